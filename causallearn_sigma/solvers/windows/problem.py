"""A problem of many nodes: scoring a whole graph, and cutting out a window's own problem."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..connections import Connections, loop_labels, on_paths
from ..cutting import only_nodes, only_statements
from ..masks import listed
from ..problem import (
    ANCESTOR,
    BIDIRECTED,
    DIRECTED,
    EDGE_ROWS,
    SCALE,
    Cell,
    Conflict,
    Flags,
    Ints,
    Literal,
    Problem,
    conjuncts,
    none_of,
)


def square_of(nodes: Ints) -> Any:
    """Return the index of a graph's cells among these nodes."""
    return np.ix_(np.arange(EDGE_ROWS), nodes, nodes)


class WideProblem:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.size = problem, problem.size
        # A window cannot tell a conflict from what it does not see, so to it a hard statement is
        # merely heavy. Only a rival that breaks one costs more than half of this.
        self.hard_weight = 2 * (int(np.abs(problem.weight[~problem.hard]).sum()) + SCALE)
        self.weight = problem.weight * np.where(problem.hard, self.hard_weight, 1)
        self.is_shift = problem.entered != 0
        self._connections = Connections(problem)
        self._scored: dict[bytes, Flags] = {}
        # The rule, if any, that makes each edge false, [0], or true, [1].
        self.rule = np.full((2, EDGE_ROWS, self.size, self.size), -1, np.int32)
        self.acyclic: int | None = None
        for k, rule in enumerate(problem.rules):
            for (kind, a, b), value in cast(Iterable[Literal], conjuncts(rule)):
                if kind == ANCESTOR:
                    self.acyclic = k
                else:
                    self.rule[int(value), kind, a, b] = k
        self.no_path, self.ordered = np.zeros((self.size, self.size), bool), list[int]()
        for k, cells in enumerate(problem.bans, len(problem.rules)):
            self.rule[0][cells[:EDGE_ROWS]] = k
            self.no_path |= cells[ANCESTOR]
            self.ordered += [k] * bool(cells[ANCESTOR].any())
        self.rule[:, BIDIRECTED] = np.maximum(
            self.rule[:, BIDIRECTED], self.rule[:, BIDIRECTED].swapaxes(1, 2)
        )
        self.forbidden, self.required = self.rule >= 0

    def connected(self, graph: Flags) -> Flags:
        """Return whether a graph connects each statement's ends. The last answer is kept."""
        key = np.packbits(graph).tobytes()
        if key not in self._scored:
            self._scored = {key: self._connections.connected(graph)}
        return self._scored[key]

    def broken(self, graph: Flags) -> Flags:
        return self.connected(graph) == (self.weight > 0)

    def lawful(self, graph: Flags) -> Flags:
        """Return a graph near this one that obeys the rules."""
        if (clashes := self.rule[:, self.forbidden & self.required]).size:
            raise Conflict([], sorted(clashes[:, 0].tolist()))
        graph = (graph & ~self.forbidden) | self.required
        graph[DIRECTED] &= ~self._on_banned_paths(graph) | self.required[DIRECTED]
        if (stuck := self._on_banned_paths(graph)).any():
            rules = self.ordered + ([] if self.acyclic is None else [self.acyclic])
            raise Conflict([], sorted({*self.rule[1, DIRECTED][stuck].tolist(), *rules}))
        return graph

    def obeys(self, graph: Flags) -> bool:
        return not self._on_banned_paths(graph).any()

    def _on_banned_paths(self, graph: Flags) -> Flags:
        arrows = graph[DIRECTED]
        found = on_paths(arrows, self.no_path) if self.ordered else np.zeros_like(arrows)
        if self.acyclic is not None:
            labels = loop_labels(arrows)
            found |= arrows & (labels[:, None] == labels)
        return found

    def pairs(self, chosen: Flags) -> Flags:
        """Return the pairs that these statements are about."""
        found = np.zeros((self.size, self.size), bool)
        found[self.problem.x[chosen], self.problem.y[chosen]] = True
        return (found | found.T) & ~np.eye(self.size, dtype=bool)

    @cached_property
    def never_separated(self) -> Flags:
        plain = ~self.is_shift
        return self.pairs(plain & (self.weight < 0)) & ~self.pairs(plain & (self.weight > 0))

    def links(self, graph: Flags) -> Flags:
        """Return the pairs that have an edge, or a dependence that the graph does not explain."""
        edges = graph[DIRECTED] | (graph[BIDIRECTED] & ~self._ties)
        unexplained = self.pairs(~self.connected(graph) & (self.weight < 0))
        return edges | edges.T | self.never_separated | unexplained

    @cached_property
    def _ties(self) -> Flags:
        """The `↔` that the rules put between nodes that can have no parents, as contexts are."""
        rootlike = self.forbidden[DIRECTED].sum(axis=0) >= self.size - 1
        return self.required[BIDIRECTED] & rootlike & rootlike[:, None]

    def window(self, nodes: Ints, graph: Flags) -> Problem:
        """Return the problem on these nodes, without what the rest of the graph decides."""
        local, chosen = only_nodes(self.problem, nodes)
        square = square_of(nodes)
        rules = [
            Literal(Cell(kind, a, b), value)
            for value, cells in ((False, self.forbidden), (True, self.required))
            for kind, a, b in np.argwhere(cells[square]).tolist()
            if kind == DIRECTED or a < b
        ]
        if self.acyclic is not None:
            rules += [Literal(Cell(ANCESTOR, v, v), False) for v in range(len(nodes))]
        paths = np.zeros((ANCESTOR + 1, len(nodes), len(nodes)), bool)
        paths[ANCESTOR] = self.no_path[np.ix_(nodes, nodes)]
        rules += none_of(paths).parts
        soft = np.zeros(len(chosen), bool)
        local = replace(local, weight=self.weight[chosen], hard=soft, rules=tuple(rules))
        same = Connections(local).connected(graph[square]) == self.connected(graph)[chosen]
        return only_statements(local, same)

    def lone_edge_costs(self, connected: Flags) -> np.ndarray:
        """Return what each absent edge would cost by its own pair's statements alone."""
        problem, costs = self.problem, np.zeros((EDGE_ROWS, self.size, self.size))
        x, y = problem.x, problem.y
        weight = np.where(connected | self.is_shift, 0, self.weight)
        (k, cut), (into_x, into_y) = (
            listed(problem.intervened, self.size),
            np.ones((2, len(x)), bool),
        )
        into_x[k[cut == x[k]]] = into_y[k[cut == y[k]]] = False
        np.add.at(costs[DIRECTED], (x, y), weight * into_y)
        np.add.at(costs[DIRECTED], (y, x), weight * into_x)
        np.add.at(costs[BIDIRECTED], (x, y), weight * (into_x & into_y))
        costs[BIDIRECTED] += costs[BIDIRECTED].T
        # A held target is never an end, but its edge would pass its shift on.
        calm = np.flatnonzero(self.is_shift & ~connected)
        k, target = listed(problem.entered[calm] & ~problem.given[calm], self.size)
        k = calm[k]
        np.add.at(costs[DIRECTED], (target, y[k]), self.weight[k] * into_y[k])
        if problem.cleared is not None:
            costs += np.minimum.outer(problem.cleared, problem.cleared) * ~self.pairs(
                ~self.is_shift
            )
        return costs
