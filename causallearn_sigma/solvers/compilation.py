"""Compiling a kernel, or loading it from numba's cache, just before its first use."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable
from typing import Any

from numba.core import event

from ..runtime import Runtime, TaskControl, run_interruptibly


class _Announcer(event.Listener):
    def __init__(self, runtime: Runtime, what: str) -> None:
        self.runtime = runtime
        self.what = what
        self.compiled = False

    def on_start(self, _: event.Event) -> None:
        if not self.compiled:
            self.runtime.announce(f"Compiling {self.what}. This takes some seconds, and is cached.")
        self.compiled = True

    def on_end(self, _: event.Event) -> None:
        """Nothing to add."""


def compile_kernel(kernel: Any, what: str, use: Callable[[], Any], runtime: Runtime) -> None:
    """Make a kernel ready by a small `use` of it, off the clock and open to Ctrl-C."""
    if kernel.signatures:
        return

    def load_or_compile() -> None:
        try:
            use()
        except (pickle.UnpicklingError, EOFError):  # a cache file was cut short
            kernel.recompile()  # which empties its cache
            use()

    began, announcer = time.time(), _Announcer(runtime, what)
    with event.install_listener("numba:compile", announcer):
        run_interruptibly(load_or_compile, TaskControl())
    if announcer.compiled:
        runtime.started += time.time() - began  # a time limit is for the problem
