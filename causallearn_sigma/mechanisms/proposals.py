"""The terms that are worth trying on what an equation still leaves unexplained."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ..solvers.problem import Ints
from .terms import STEP, Basis, Curve, Jump, Levels, Logarithm, Product, Surface, Term

KNOTS = 6, 18  # of a smooth curve, and of a fine one
SURFACE_KNOTS, MOST_LEVELS, ROWS_PER_LEVEL = 5, 128, 4
PRODUCTS, SURFACES = 8, 2  # that are tried at a time, of all pairs
PLACES_TO_JUMP = 20  # about so many are distinct enough to fit noise by chance
TURNS, BENT_CHI2 = 6, 25.0  # steps to better weights, for a sum whose curve gains so much

Projection = Callable[[np.ndarray], np.ndarray]  # from regressors to the rows of a regression
Proposal = tuple[Term, float]  # with the log of the number of terms that it was picked from


def knots_of(distinct: np.ndarray, count: int) -> np.ndarray:
    """Return knots near the quantiles of the sorted distinct values, so that ties take just one."""
    if len(distinct) <= count:
        return distinct
    even = np.linspace(0, 1, count)
    shares = (ndtr(5 * even - 2.5) + even.clip(0.005, 0.995)) / 2
    found = distinct[(shares * len(distinct)).astype(int)]
    return 0.9 * found + 0.1 * (found[0] + (found[-1] - found[0]) * even)


def curves_of(values: np.ndarray, count: int) -> tuple[Curve, ...]:
    """Return a spline of a lone column, unless it has too few values for one."""
    knots = knots_of(np.unique(values.round(9)), count)
    return (Curve(np.ones(1), knots),) if len(knots) > 2 else ()


def curves_of_sums(
    parents: np.ndarray, response: np.ndarray, slopes: np.ndarray, project: Projection
) -> Iterator[Proposal]:
    """Yield `g(w · parents)`: with the lines' slopes as `w`, and if that bends, with better ones.

    Those come from Gauss and Newton's method, as in projection pursuit regression.
    """
    curves, weights, least = list[Curve](), slopes, np.inf
    for _ in range(TURNS if len(parents) > 1 else 0):
        weights = weights / ((weights @ parents).std() + 1e-12)
        if not (lone := curves_of(sums := weights @ parents, KNOTS[0] + 2)):
            break
        basis = Basis(np.zeros(1, np.int64), lone)
        regressors = project(basis(sums[None]))
        left = response - (coefficients := _least_squares(regressors, response)) @ regressors
        if not left @ left < least * (1 - 2 / len(left)):
            break
        curves, least = [*curves[:1], lone[0]._replace(weights=weights)], left @ left
        straight = response - _least_squares(regressors[:1], response) @ regressors[:1]
        if len(left) * (straight @ straight - least) < BENT_CHI2 * least:
            break
        rises = coefficients @ (basis(sums[None] + STEP) - basis(sums[None])) / STEP
        both = np.vstack([project(rises * parents), regressors])
        weights = weights + _least_squares(both, left)[: len(parents)]
    yield from zip(curves, (0.0, float(len(parents))), strict=False)


def _least_squares(regressors: np.ndarray, response: np.ndarray) -> np.ndarray:
    gram = regressors @ regressors.T
    return np.linalg.solve(gram + np.diag(1e-6 * gram.diagonal() + 1e-12), regressors @ response)


class Proposals:
    """`zeros` has each parent's own 0, or NaN if the parent can be negative."""

    def __init__(self, parents: np.ndarray, zeros: np.ndarray) -> None:
        self.parents, self.zeros = parents, zeros
        self.orders = np.argsort(parents, kind="stable")
        ranked = np.take_along_axis(parents, self.orders, axis=1)
        self.is_new = np.diff(ranked, prepend=-np.inf) > 1e-9
        self.distinct = [own[flags] for own, flags in zip(ranked, self.is_new, strict=True)]
        self.bending = [j for j, values in enumerate(self.distinct) if len(values) > 2]

    @cached_property
    def fixed(self) -> list[Proposal]:
        """The terms of single parents, which do not depend on the residual."""
        terms: list[Term] = []
        for j in self.bending:
            values, weights = self.distinct[j], np.eye(len(self.parents))[j]
            counts = sorted({min(count, len(values)) for count in KNOTS})
            terms += [Curve(weights, knots_of(values, count)) for count in counts]
            if len(values) <= min(MOST_LEVELS, self.parents.shape[1] / ROWS_PER_LEVEL):
                terms.append(Levels(np.array([j]), values))
            if not np.isnan(zero := float(self.zeros[j])):
                least = values[values > zero + 1e-9][0] - zero
                is_positive = values[0] > zero + 1e-9
                terms.append(Logarithm(np.array([j]), zero, float(least / (1 + 9 * is_positive))))
        return [(term, 0.0) for term in terms]

    def __call__(self, pull: np.ndarray) -> Iterator[Proposal]:
        """`pull` is each row's residual times its weight."""
        yield from self.fixed
        for j in self.bending:
            yield self.jump(j, pull), math.log(min(len(self.distinct[j]) - 1, PLACES_TO_JUMP))
        if len(self.parents) > 1:
            yield from self._pairs(pull)

    def jump(self, j: int, pull: np.ndarray) -> Jump:
        """Return the jump that explains most beside a smooth curve, by running sums."""
        order, distinct = self.orders[j], self.distinct[j]
        ranks = np.linspace(-1, 1, len(order))
        smooth = np.vstack([np.vander(ranks, 4).T, self.parents[j, order]])
        axes = np.linalg.qr(smooth.T)[0]
        left = pull[order] - axes @ (pull[order] @ axes)
        before = np.flatnonzero(self.is_new[j])[1:]
        sizes = before - (axes.cumsum(axis=0)[before - 1] ** 2).sum(axis=1)
        best = int((left.cumsum()[before - 1] ** 2 / np.maximum(sizes, 0.1)).argmax())
        return Jump(np.array([j]), float(distinct[best : best + 2].mean()))

    def _pairs(self, pull: np.ndarray) -> Iterator[Proposal]:
        """Screen all pairs by score tests: of their product, and of products with their sizes."""
        count = len(self.parents)
        lines = self.parents - self.parents.mean(axis=1, keepdims=True)
        sizes = np.abs(lines[self.bending])
        both = np.vstack([lines, sizes - sizes.mean(axis=1, keepdims=True)])
        pulled = both * pull
        scores = (pulled @ both.T) ** 2 / ((pulled * pulled) @ (both * both).T + 1e-12)
        owner = np.eye(count)[[*range(count), *self.bending]]
        pairs = np.transpose(np.triu_indices(count, 1))
        of_lines, of_all = scores[tuple(pairs.T)], (owner.T @ scores @ owner)[tuple(pairs.T)]
        cost = math.log(len(pairs) / count + 0.5)
        for pair in pairs[np.argsort(-of_lines, kind="stable")[:PRODUCTS]]:
            yield Product(pair), cost
        for pair in pairs[np.argsort(of_lines - of_all, kind="stable")[:SURFACES]]:
            knots = tuple(knots_of(self.distinct[j], SURFACE_KNOTS) for j in pair)
            if min(map(len, knots)) > 1 and max(map(len, knots)) > 2:
                yield Surface(pair, knots), cost


def finest_regressors(line: np.ndarray, pulls: np.ndarray, rows: Ints | slice) -> np.ndarray:
    """Return a column's levels or, if they are too many, a fine curve and each pull's jump.

    `line` is `[1, row]`, and the pulls are those of some of its `rows`.
    """
    proposals = Proposals(line[:, rows], np.full(1, np.nan))
    terms = [term for term, _ in proposals.fixed][-1:]
    if terms and not isinstance(terms[0], Levels):
        terms += [proposals.jump(0, pull) for pull in pulls]
    return Basis(np.zeros(1, np.int64), tuple(terms))(line)
