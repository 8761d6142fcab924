"""Compiling the kernels, or loading them from numba's cache, before the clock runs."""

from __future__ import annotations

import math
import pickle
import time

import numpy as np
from numba.core import config, event

from ..runtime import Runtime, TaskControl, run_interruptibly
from .compiled.jit import ENTRIES
from .connections import connected
from .packed import PackedProblem
from .problem import Problem
from .proofs.branch_and_bound import BranchAndBound
from .scorer import Scorer


class _Announcer(event.Listener):
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.compiled = False

    def on_start(self, _: event.Event) -> None:
        if not self.compiled:
            self.runtime.announce("Compiling the solver. This takes some seconds, and is cached.")
        self.compiled = True

    def on_end(self, _: event.Event) -> None:
        """Nothing to add."""


def _exercise() -> None:
    zero, one = np.zeros(1, np.int64), np.ones(1, np.int64)
    problem = Problem(2, zero, one, zero, zero, one, np.zeros(1, bool))
    scorer = Scorer(PackedProblem.of(problem))
    scorer.offer(scorer.best)
    connected(problem, scorer.best)
    BranchAndBound(problem, scorer.packed, Runtime()).minimize((), 1, math.inf, TaskControl())


def _load_or_compile() -> None:
    try:
        _exercise()
    except (pickle.UnpicklingError, EOFError):  # a cache file was cut short
        for kernel in ENTRIES:
            if not kernel.signatures:
                kernel.recompile()  # which empties its cache
        _exercise()


def compile_kernels(runtime: Runtime) -> None:
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RuntimeError(
            "The solver uses processor instructions that only compiled code has, and numba's "
            "compiler is switched off. Unset the environment variable NUMBA_DISABLE_JIT."
        )
    if all(kernel.signatures for kernel in ENTRIES):
        return
    began, announcer = time.time(), _Announcer(runtime)
    with event.install_listener("numba:compile", announcer):
        run_interruptibly(_load_or_compile, TaskControl())
    if announcer.compiled:
        runtime.started += time.time() - began  # a time limit is for the problem
