"""Compiling the kernels, or loading them from numba's cache, before the clock runs."""

from __future__ import annotations

import math
import time

import numpy as np
from numba.core import event

from ..runtime import Runtime, Watch, run_interruptibly
from .board import Board, Landscape
from .branch_and_bound import BranchAndBound
from .compiled.branch import explore
from .connections import connected
from .problem import Problem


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
    board = Board(Landscape.of(problem))
    board.offer(board.best)
    connected(problem, board.best)
    BranchAndBound(problem, board.landscape, Runtime()).minimize((), 1, math.inf, Watch())


def compile_kernels(runtime: Runtime) -> None:
    if explore.signatures:
        return
    began, announcer = time.time(), _Announcer(runtime)
    with event.install_listener("numba:compile", announcer):
        run_interruptibly(_exercise, Watch())
    if announcer.compiled:
        runtime.started += time.time() - began  # a time limit is for the problem
