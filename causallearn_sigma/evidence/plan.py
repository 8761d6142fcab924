"""Choosing which tests to run.

Small problems get every conditioning set. Larger ones get sets from each pair's neighbourhood, in
three steps: screening finds the pairs that can be separated, probing shows how the nodes around
such a pair behave, and balancing gives the pairs that matter comparable numbers of tests.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from ..citests.protocol import Query

# Runs the queries on every dataset, and returns the sum of each one's weights.
Ask = Callable[[Sequence[Query]], np.ndarray]


class Breadth(NamedTuple):
    all_sets_up_to: int  # variables
    depth: int  # the largest set tried in screening
    sets_per_depth: int  # the most sets of each size tried in screening
    sets_if_adjacent: int
    sets_if_separated: int


FAST = Breadth(
    all_sets_up_to=8, depth=3, sets_per_depth=12, sets_if_adjacent=32, sets_if_separated=6
)
SLOW = Breadth(all_sets_up_to=4, depth=2, sets_per_depth=2, sets_if_adjacent=2, sets_if_separated=0)
LARGEST_SET = 12  # around a hub, only the closest nodes are given
CLEAR_DEPENDENCE = 1.0  # a weight; below it, a pair has too little to gain from an edge


def count_all_sets(variables: int, depth: int, *, context: bool = False) -> int:
    pairs, rest = (
        (variables, variables - 1) if context else (math.comb(variables, 2), variables - 2)
    )
    return pairs * sum(math.comb(rest, size) for size in range(min(depth, rest) + 1))


def _pairs(variables: int, nodes: int) -> list[tuple[int, int]]:
    """Variables are numbered first, then context nodes, which pair only with variables."""
    return [(x, y) for x in range(variables) for y in range(x + 1, nodes)]


def ask_all_sets(variables: int, nodes: int, depth: int, ask: Ask) -> None:
    for size in range(min(depth, variables - 1) + 1):
        ask(
            [
                (x, y, given)
                for x, y in _pairs(variables, nodes)
                for given in combinations([v for v in range(variables) if v not in (x, y)], size)
            ]
        )


def _subsets(ranked: Sequence[int], sizes: range) -> Iterator[tuple[int, ...]]:
    """Yield non-empty subsets, using up the best-ranked nodes before the next one joins."""
    for k, newest in enumerate(ranked):
        for size in sizes:
            for rest in combinations(ranked[:k], size - 1):
                yield (*rest, newest)


class Neighbourhoods:
    """Every step depends only on the steps before it, so the order of the pairs does not matter."""

    def __init__(self, variables: int, nodes: int, breadth: Breadth, ask: Ask) -> None:
        self.variables = variables
        self.breadth = breadth
        self.ask = ask
        self.pairs = _pairs(variables, nodes)
        # Each pair's evidence for dependence, in its least and in its most favourable test.
        self.weakest = np.full((nodes, nodes), np.nan)
        self.strongest = np.zeros((nodes, nodes))
        self.separator: dict[tuple[int, int], tuple[int, ...]] = {}  # the set of the weakest test

    def ask_all(self) -> None:
        self._run(lambda x, y: [()])
        for size in range(1, self.breadth.depth + 1):
            self._run(partial(self._screen, size))
        self._run(self._probe)
        self._run(self._balance)

    def _run(self, choose: Callable[[int, int], Iterable[Iterable[int]]]) -> None:
        queries = [(x, y, tuple(sorted(given))) for x, y in self.pairs for given in choose(x, y)]
        for (x, y, given), weight in zip(queries, self.ask(queries).tolist(), strict=True):
            if math.isnan(weight):
                continue
            if not self.weakest[x, y] <= -weight:
                self.weakest[x, y] = self.weakest[y, x] = -weight
                self.separator[x, y] = given
            self.strongest[x, y] = self.strongest[y, x] = max(self.strongest[x, y], -weight)

    def _around(self, x: int, y: int) -> list[int]:
        """Rank the variables next to either node, those next to both first."""
        ties = np.fmax(self.weakest[[x, y], : self.variables], 0)
        ranked = np.lexsort((-ties.max(axis=0), -ties.min(axis=0)))
        return [v for v in ranked[ties.any(axis=0)[ranked]].tolist() if v not in (x, y)]

    def _others(self, x: int, y: int, taken: Sequence[int]) -> list[int]:
        """Rank the remaining variables, from the most related to the pair to the least."""
        related = self.strongest[[x, y], : self.variables].max(axis=0)
        return [v for v in np.argsort(-related, kind="stable").tolist() if v not in (x, y, *taken)]

    def _screen(self, size: int, x: int, y: int) -> Iterable[Iterable[int]]:
        if not self.weakest[x, y] > 0:
            return []
        sets = _subsets(self._around(x, y), range(size, size + 1))
        return islice(sets, self.breadth.sets_per_depth)

    def _probe(self, x: int, y: int) -> Iterable[Iterable[int]]:
        if not self.weakest[x, y] <= 0:
            return []
        around = self._around(x, y)[:LARGEST_SET]
        at_x, at_y = ({v for v in around if self.weakest[end, v] > 0} for end in (x, y))
        if at_x & at_y:  # with and without the nodes between them, which tells colliders apart
            return [at_x & at_y, at_x ^ at_y, around]
        return [at_x, at_y, around] if self.breadth.sets_if_separated else []

    def _balance(self, x: int, y: int) -> Iterable[Iterable[int]]:
        """Keep a weak edge from being outvoted by the many pairs that it barely connects, and a
        separated pair from being joined for the sake of its other tests."""
        if self.weakest[x, y] > 0:
            around = self._around(x, y)
            sets = _subsets(around + self._others(x, y, around), range(1, LARGEST_SET))
            return islice(sets, self.breadth.sets_if_adjacent - 1)
        if self.strongest[x, y] > CLEAR_DEPENDENCE:
            separator = self.separator[x, y]
            unrelated = self._others(x, y, separator)[::-1]
            return [(*separator, v) for v in unrelated[: self.breadth.sets_if_separated]]
        return []
