"""Which of the windows' changes enter the whole graph."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..connections import Connections, loop_labels
from ..cutting import only_statements
from ..problem import Flags, Ints, Problem
from .problem import WideProblem, square_of

NEAR_STEPS = 4  # a change is checked against the pairs that are at most this far apart


def gains(problem: Problem, start: Flags, found: Flags, owned: Flags) -> list[Flags]:
    """Return the window's graph with each connected piece of its changes that pays by itself."""
    changed = np.logical_or(*(found ^ start))
    changed |= changed.T
    pieces, cost = loop_labels(changed), _costing(problem, problem.weight)
    touched = np.unique(pieces[owned.any(axis=0) & changed.any(axis=0)])
    trials = (np.where(pieces == piece, found, start) for piece in touched)
    return [trial for trial in trials if cost(trial) < cost(start)]


def _costing(problem: Problem, weight: Ints) -> Callable[[Flags], tuple[int, int]]:
    """Return what ranks graphs: their loss, up to a constant, and then their number of edges."""
    connections = Connections(problem)
    return lambda edges: (int(weight[connections.connected(edges)].sum()), int(edges.sum()))


class Adoption:
    """A graph that takes each change by which it gains as a whole."""

    def __init__(self, wide: WideProblem, start: Flags) -> None:
        self.wide, self.start, self.graph = wide, start, start
        self._least: tuple[int, int] | None = None

    @cached_property
    def _cost(self) -> Callable[[Flags], tuple[int, int]]:
        wide, problem = self.wide, self.wide.problem
        near = wide.links(self.start) | np.eye(wide.size, dtype=bool)
        walks = np.linalg.matrix_power(near.astype(np.float32), NEAR_STEPS)
        checked = walks[problem.x, problem.y] > 0
        checked = checked | wide.is_shift | problem.hard | (problem.weight < 0)
        return _costing(only_statements(problem, checked), wide.weight[checked])

    def consider(self, nodes: Ints, proposal: Flags) -> None:
        """`proposal` is the start among these nodes, with some pairs changed."""
        square, trial = square_of(nodes), self.graph.copy()
        changed = np.logical_or(*(proposal ^ self.start[square]))
        trial[square] = np.where(changed | changed.T, proposal, trial[square])
        if np.array_equal(trial, self.graph) or not self.wide.obeys(trial):
            return
        self._least = self._least or self._cost(self.graph)
        if (cost := self._cost(trial)) < self._least:
            self.graph, self._least = trial, cost
