"""Compiling a kernel, or loading it from numba's cache, just before its first use."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from numba.core import event

from ..support.runtime import Runtime, TaskControl, run_interruptibly
from .compiled.jit import Kernel

NO_CACHE = "No cache folder is writable. Set NUMBA_CACHE_DIR to one that is."


class _Announcer(event.Listener):
    has_spoken = False  # in this process, about any kernel

    def __init__(self, kernel: Kernel, runtime: Runtime) -> None:
        self.kernel, self.runtime = kernel, runtime
        self.compiled = False

    def on_start(self, _: event.Event) -> None:
        self.compiled = True
        if not _Announcer.has_spoken:
            once = "Compiling the solver, once. This can take a minute, and is kept for later."
            again = f"Compiling the solver, for this process only. {NO_CACHE}"
            _Announcer.has_spoken = self.runtime.announce(
                once if self.kernel.cache_folder else again
            )

    def on_end(self, _: event.Event) -> None:
        """Nothing to add."""


def compile_kernel(kernel: Kernel, use: Callable[[], Any], runtime: Runtime) -> None:
    """Make a kernel ready by a small `use` of it, off the clock and open to Ctrl-C."""
    if kernel.is_ready:
        return
    began, announcer = time.time(), _Announcer(kernel, runtime)
    with event.install_listener("numba:compile", announcer):
        run_interruptibly(use, TaskControl())
    if announcer.compiled:
        runtime.started += time.time() - began  # a time limit is for the problem
