"""A greedy search that lets an acyclic guess close its loops, to give the chains a start.

An acyclic graph mimics a loop by turning some arrows and adding many others, which a chain cannot
undo one at a time. Here both ends of a link choose all their causes anew, in a linear model whose
other equations stay as they are. So a step costs the same in a loop of any size.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..solvers.problem import Flags, Ints
from ..support.runtime import TaskControl
from .compiled.equations import Moments
from .likelihood import rows_against

MOST_PASSES, MOST_CANDIDATES = 8, 60
LEAST_GAIN = 1.0  # in log odds; an equivalent graph gains 0
MOST_FEEDBACK = 0.95  # the share of a push that may come back to a variable


class _Equation(NamedTuple):
    """One node's choice of causes, among a few nodes."""

    effect: int
    products: np.ndarray
    rows: float
    penalties: np.ndarray  # of each cause, or infinite

    def score(self, slopes: np.ndarray, response: np.ndarray) -> float:
        """`response` is each node's to holding this one higher, and gives the log-determinant."""
        weights = -slopes
        weights[self.effect] = 1
        squares = max(weights @ self.products @ weights, 1e-9)
        fit = self.rows * math.log(max(weights @ response, 1e-9) / math.sqrt(squares))
        return fit - self.penalties[slopes != 0].sum()

    def best(self, response: np.ndarray, banned: int | None = None) -> np.ndarray:
        """Return the slopes that backward elimination leaves."""
        is_kept = np.isfinite(self.penalties)
        is_kept[banned if banned is not None else self.effect], is_kept[self.effect] = False, True
        at = np.flatnonzero(is_kept)
        inverse = np.linalg.inv(self.products[at[:, None], at])
        pull, least = response[at], -np.expm1(-2 * self.penalties[at] / self.rows)
        while True:
            weights = inverse @ pull
            shares = weights**2 / np.maximum(inverse.diagonal(), 1e-300) / (weights @ pull)
            excess = np.where(is_kept[at] & (at != self.effect), shares - least, np.inf)
            if excess[k := excess.argmin()] > 0:
                break
            inverse = inverse - np.outer(inverse[k], inverse[k] / inverse[k, k])
            is_kept[at[k]] = False
        slopes = np.zeros(len(response))
        slopes[at] = -weights / weights[at == self.effect]
        slopes[~is_kept], slopes[self.effect] = 0, 0
        return slopes if abs(slopes @ response) < MOST_FEEDBACK else 0 * slopes


def _changed(totals: np.ndarray, v: int, step: np.ndarray) -> np.ndarray:
    """Return the inverse of I - B after a step in a node's slopes (Sherman and Morrison)."""
    moved = step[step != 0] @ totals[step != 0]
    return totals + np.outer(totals[:, v], moved / (1 - moved[v]))


class _Search:
    def __init__(self, moments: Moments, arrows: Flags, penalties: np.ndarray) -> None:
        self.moments, self.penalties, size = moments, penalties, len(arrows)
        self.slopes = np.zeros((size, size))  # [effect, cause]
        for v in range(size):
            nodes = np.append(v, np.flatnonzero(arrows[:, v]))
            products = self._equation(nodes, 0).products
            self.slopes[v, nodes[1:]] = np.linalg.solve(products[1:, 1:], products[0, 1:])
        self.totals = np.linalg.inv(np.eye(size) - self.slopes)

    def _equation(self, nodes: Ints, effect: int) -> _Equation:
        terms, count = np.append(0, self.moments.first_term[nodes]), self.moments.total
        products = self.moments.products[terms[:, None], terms]
        for rows, lost in rows_against(self.moments, nodes[effect]):
            products, count = products - rows[:, terms].T @ rows[:, terms], count - lost
        products = products + np.eye(len(terms)) * (1e-7 * self.moments.total)
        products = products[1:, 1:] - np.outer(products[0, 1:], products[0, 1:] / products[0, 0])
        return _Equation(effect, products, max(count, 1.0), self.penalties[nodes, nodes[effect]])

    def turn(self, a: int, b: int) -> bool:
        """Try the effect `b` without its cause `a`, then let both choose. Keep what gains."""
        others = np.flatnonzero(self.slopes[[a, b]].any(axis=0))
        nodes = np.array([a, b, *others[(others != a) & (others != b)]])
        if len(nodes) > MOST_CANDIDATES:
            return False
        equations = self._equation(nodes, 0), self._equation(nodes, 1)
        slopes, totals = self.slopes[nodes[:2, None], nodes], self.totals[nodes[:, None], nodes]
        gain = 0.0
        for step, k in enumerate((1, 0, 1, 0)):
            equation, response = equations[k], totals[:, k] / totals[k, k]
            new = equation.best(response, None if step else 0)
            gain += equation.score(new, response) - equation.score(slopes[k], response)
            totals, slopes[k] = _changed(totals, k, new - slopes[k]), new
        if not gain > LEAST_GAIN:
            return False
        for v, new in zip(nodes, slopes, strict=False):
            before = self.slopes[v].copy()
            self.slopes[v, nodes] = new
            self.totals = _changed(self.totals, v, self.slopes[v] - before)
        return True


def with_loops(
    moments: Moments, arrows: Flags, penalties: np.ndarray, control: TaskControl
) -> Flags:
    """`arrows` must be acyclic. Those with an infinite penalty in `[cause, effect]` stay.

    Only nodes with a single term take part.
    """
    is_line = np.diff(moments.first_term) == 1
    is_free = np.isfinite(penalties) & np.outer(is_line, is_line) & ~np.eye(len(arrows), dtype=bool)
    first = np.where(np.append(is_line, False), moments.first_term, 0)
    penalties = np.where(is_free, np.maximum(penalties, LEAST_GAIN), np.inf)
    search = _Search(moments._replace(first_term=first), arrows & is_free, penalties)
    is_stale = is_line
    for _ in range(MOST_PASSES):
        links, is_stale = (search.slopes != 0) & (is_stale | is_stale[:, None]), is_line & False
        for b, a in np.argwhere(links).tolist():
            if search.slopes[b, a] and not control.expired and search.turn(a, b):
                is_stale[[a, b]] = True
    return (search.slopes.T != 0) | arrows & ~is_free
