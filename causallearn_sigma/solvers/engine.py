"""Solving a problem: in one piece if its node sets fit in a word, and else in windows.

Graphs come and go as arrays `[kind, a, b]`. `Conflict` is raised if no graph meets the hard
constraints.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..options import Settings
from ..runtime import Runtime
from . import whole
from .problem import WORD_NODES, Flags, Problem, edge_cells
from .solution import Solution
from .windows import stitching
from .windows.solution import WideSolution


def draft(
    problem: Problem, starts: Sequence[Flags], settings: Settings, runtime: Runtime
) -> list[Flags]:
    """Return better graphs than the starts after a short search, the best first."""
    solver = whole.draft if problem.size <= WORD_NODES else stitching.draft
    return solver(problem, starts, settings, runtime)


def optimize(
    problem: Problem, starts: Sequence[Flags], settings: Settings, runtime: Runtime
) -> Solution | WideSolution:
    """Find the best graph, and every edge's confidence."""
    if problem.size > WORD_NODES:
        return stitching.optimize(problem, starts, settings, runtime)
    return whole.optimize(problem, edge_cells(problem.size), settings, runtime, starts=starts)
