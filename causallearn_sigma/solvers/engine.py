"""The way into the solvers, and the one place that chooses the route.

A problem is solved in one piece, by `whole.py`, if its node sets fit in a word, and else in
windows, by `windows/stitching.py`. Graphs come and go as arrays `[kind, a, b]`. `Conflict` is
raised if no graph meets the hard constraints.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..support.options import Settings
from ..support.runtime import Runtime
from .problem import WORD_NODES, Cell, Flags, Problem
from .solution import Solution
from .whole_solution import WholeSolution
from .windows.solution import WindowedSolution


def in_windows(size: int) -> bool:
    return size > WORD_NODES


@contextmanager
def _route(problem: Problem) -> Iterator[Any]:
    """Yield the module that does the work. Both have the four functions below."""
    from . import whole  # numba is slow to import
    from .windows import stitching

    try:
        yield stitching if in_windows(problem.size) else whole
    except TimeoutError:
        raise TimeoutError(
            "No graph that meets the hard constraints was found within time_limit. Raise it."
        ) from None


def draft(
    problem: Problem, starts: Sequence[Flags], settings: Settings, runtime: Runtime
) -> list[Flags]:
    """Return better graphs than the starts after a short search, the best first."""
    with _route(problem) as route:
        return route.draft(problem, starts, settings, runtime)


def sketch(
    problem: Problem, starts: Sequence[Flags], settings: Settings, runtime: Runtime
) -> Solution:
    """Find a good graph, and rough confidences, in a small part of the time of `optimize`."""
    with _route(problem) as route:
        return route.sketch(problem, starts, settings, runtime)


def optimize(
    problem: Problem, starts: Sequence[Flags], settings: Settings, runtime: Runtime
) -> Solution:
    """Find the best graph, and every edge's confidence."""
    with _route(problem) as route:
        return route.optimize(problem, starts, settings, runtime)


def follow_up(
    problem: Problem, known: Solution, cells: Sequence[Cell], settings: Settings, runtime: Runtime
) -> Solution:
    """Find the confidences of these cells, from where an earlier solution stopped."""
    with _route(problem) as route:
        return route.follow_up(problem, known, cells, settings, runtime)


def read_solution(saved: dict[str, Any], size: int) -> Solution:
    return (WindowedSolution if "edges" in saved else WholeSolution).from_document(saved, size)
