"""Choosing which tests to run: every conditioning set, or those that a graph makes claims about.

In any graph, two nodes that some set separates are separated by their Markov blankets among
their joint ancestors. Without loops and hidden causes these are their parents.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from ..solvers.connections import reach
from ..solvers.problem import BIDIRECTED, DIRECTED, Flags

Query = tuple[int, int, tuple[int, ...]]  # two columns, and those given

LARGEST_SET = 12  # only the closest nodes are given, unless one node has more causes than that
MANY_CAUSES = 8  # among so many, two are hardly tied by their effect unless the rest are given too
MOST_TOGGLES = 4  # for one pair
# In a wide problem, a plain independence gets no statement if its ends are further apart than this.
DISTANT = 3


def count_all_sets(variables: int, depth: int, *, context: bool = False) -> int:
    pairs, rest = (
        (variables, variables - 1) if context else (math.comb(variables, 2), variables - 2)
    )
    return pairs * sum(math.comb(rest, size) for size in range(min(depth, rest) + 1))


def pairs(variables: int, nodes: int) -> list[tuple[int, int]]:
    """Variables are numbered first, then context nodes, which pair only with variables."""
    return [(x, y) for x in range(variables) for y in range(x + 1, nodes)]


def pairs_among(chosen: Flags) -> list[list[int]]:
    return np.argwhere(np.triu(chosen, 1)).tolist()


def all_sets(variables: int, ends: Iterable[tuple[int, int]], size: int) -> list[Query]:
    return [
        (x, y, given)
        for x, y in ends
        for given in combinations([v for v in range(variables) if v not in (x, y)], size)
    ]


class GraphChecks:
    """The tests by which one graph can be checked. Sets list the closest nodes first."""

    def __init__(self, edges: Flags, variables: int, tested: int) -> None:
        self.variables = variables
        directed, size = edges[DIRECTED], len(edges[DIRECTED])
        self.above = reach(directed)
        # A loop ties its nodes together as a hidden cause does, and so does selection.
        selected = directed[:, tested:]
        tied = edges[BIDIRECTED] | (selected @ selected.T if selected.size else False)
        tied |= (directed | directed.T) & self.above & self.above.T
        tied[variables:] = tied[:, variables:] = False
        self.parents = [np.flatnonzero(flags[:variables]).tolist() for flags in directed.T]
        self.spouses = [np.flatnonzero(flags).tolist() for flags in tied]
        self.adjacent = (directed | directed.T | tied) & ~np.eye(size, dtype=bool)
        self.neighbours = [
            set(np.flatnonzero(flags[:variables]).tolist()) for flags in self.adjacent
        ]
        self.depth = self.above.sum(axis=0).tolist()
        self._heads = [
            list(dict.fromkeys(a + b)) for a, b in zip(self.parents, self.spouses, strict=True)
        ]

    def blanket(self, v: int, other: int) -> list[int]:
        district, blanket = [v], list(self.parents[v])
        for member in district:
            for u in self.spouses[member]:
                if u not in district and (self.above[u, v] or self.above[u, other]):
                    district.append(u)
                    blanket += [u, *self.parents[u]]
        return [u for u in dict.fromkeys(blanket) if u != v and u != other]

    def within(self, steps: int) -> Flags:
        """Return the pairs that so many edges join, by way of variables."""
        step = csr_array(self.adjacent | np.eye(len(self.adjacent), dtype=bool))
        found = step
        for _ in range(steps - 1):
            found = found + found[:, : self.variables] @ step[: self.variables]
        return found.toarray()

    def is_near(self, x: int, y: int) -> bool:
        return self.adjacent[x, y] or not self.neighbours[x].isdisjoint(self.neighbours[y])

    def _blankets(self, x: int, y: int) -> tuple[list[int], list[int]]:
        """Return the later node's blanket, which usually separates by itself, and the other's."""
        earlier, later = (x, y) if self.depth[x] <= self.depth[y] and y < self.variables else (y, x)
        return self.blanket(later, earlier), self.blanket(earlier, later)

    def separator(self, x: int, y: int) -> Query:
        first, second = self._blankets(x, y)
        return self._query(x, y, first + second)

    def _query(self, x: int, y: int, given: Sequence[int]) -> Query:
        most = max(LARGEST_SET, *(len(self._heads[v]) + 2 for v in (x, y, *given[:1])))
        return x, y, tuple(dict.fromkeys(given))[:most]

    def _with_other_causes(self, v: int, x: int, y: int) -> list[int]:
        others = [u for u in self._heads[v] if u != x and u != y]
        is_collider = len(others) == len(self._heads[v]) - 2
        return [v, *others] if is_collider and len(others) + 2 >= MANY_CAUSES else [v]

    def around(self, x: int, y: int, *, thorough: bool) -> Iterator[Query]:
        """Yield the tests of a pair that is adjacent or shares a neighbour."""
        first, second = self._blankets(x, y)
        shared = sorted(self.neighbours[x] & self.neighbours[y])[:MOST_TOGGLES]
        both = [v for v in shared if v in first + second] + first + second
        yield self._query(x, y, both)
        # With and without each node between them, which tells colliders from the others.
        for v in shared:
            added = [*self._with_other_causes(v, x, y), *both]
            yield self._query(x, y, [u for u in both if u != v] if v in both else added)
        if thorough:
            yield self._query(x, y, first)
            if self.adjacent[x, y]:
                yield self._query(x, y, second)

    def of_shift(self, v: int, shift: int, targets: Sequence[int]) -> Iterator[Query]:
        """Yield the tests of whether a variable shifts with a condition's targets."""
        blanket = self.blanket(v, v)
        near = [t for t in targets if self.adjacent[t, v]]
        yield _cut_short(v, shift, [t for t in near if t in blanket] + blanket)
        if v in targets or any(self.is_near(t, v) for t in targets):
            yield _cut_short(v, shift, [])
        # A cause's shift passes while it is not given, and an effect's only while it is.
        for t in near[:MOST_TOGGLES]:
            yield _cut_short(
                v, shift, [u for u in blanket if u != t] if t in blanket else [t, *blanket]
            )


def _cut_short(x: int, y: int, given: Sequence[int]) -> Query:
    return x, y, tuple(dict.fromkeys(given))[:LARGEST_SET]
