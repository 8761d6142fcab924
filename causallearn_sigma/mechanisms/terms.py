"""The terms of one equation: a line in each parent, and whatever else the rows ask for.

A term takes `[parent, row]` and gives `[regressor, row]`. All columns are standardized.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..solvers.problem import Ints

STEP = 0.01  # to either side, in standard deviations: the reach of a finite difference
ACROSS_JUMPS = 0.25  # the reach beside a jump, so that enough rows cross it
PLATEAU = 0.1  # the share of the way to the next value in which a level stays flat


def natural_spline(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return a cubic spline's terms besides the line, on a new axis before the rows."""
    values, knots = values[..., None, :], knots[:, None].astype(values.dtype)
    inside = np.minimum(values, knots[-1])  # cubes of larger values would lose their digits
    cubes = np.maximum(inside - knots, 0)
    cubes *= cubes * cubes
    ramps = np.diff(cubes, axis=-2) / (knots[1:] - knots[:-1])
    return np.diff(ramps, axis=-2) / (3 * (knots[2:] - knots[:-2])) + (values - inside)


class Curve(NamedTuple):
    """A natural cubic spline of a weighted sum. Each coefficient turns the slope at one knot."""

    weights: np.ndarray  # [parent]
    knots: np.ndarray

    @property
    def inputs(self) -> Ints:
        return np.flatnonzero(self.weights)

    @property
    def size(self) -> int:
        return len(self.knots) - 2

    def __call__(self, parents: np.ndarray) -> np.ndarray:
        return natural_spline(self.weights @ parents, self.knots)


class Levels(NamedTuple):
    """A free level at each value of a parent, such as an hour or the number of a site."""

    inputs: Ints
    values: np.ndarray

    @property
    def size(self) -> int:
        return len(self.values)

    def __call__(self, parents: np.ndarray) -> np.ndarray:
        ranks = np.arange(self.size)
        distance = np.abs(np.interp(parents[self.inputs[0]], self.values, ranks) - ranks[:, None])
        return ((1 - PLATEAU - distance) / (1 - 2 * PLATEAU)).clip(0, 1)


class Jump(NamedTuple):
    inputs: Ints
    cut: float

    @property
    def size(self) -> int:
        return 1

    def __call__(self, parents: np.ndarray) -> np.ndarray:
        return (parents[self.inputs] > self.cut) * 1.0


class Logarithm(NamedTuple):
    """Of a parent that is never negative. Below `unit` it is a line, so that 0 is allowed."""

    inputs: Ints
    zero: float
    unit: float

    @property
    def size(self) -> int:
        return 1

    def __call__(self, parents: np.ndarray) -> np.ndarray:
        return np.arcsinh((parents[self.inputs] - self.zero) / self.unit)


class Product(NamedTuple):
    inputs: Ints

    @property
    def size(self) -> int:
        return 1

    def __call__(self, parents: np.ndarray) -> np.ndarray:
        return parents[self.inputs].prod(axis=0, keepdims=True)


class Surface(NamedTuple):
    """A smooth function of two parents: the products of overlapping bumps in each."""

    inputs: Ints
    knots: tuple[np.ndarray, ...]

    @property
    def size(self) -> int:
        return len(self.knots[0]) * len(self.knots[1])

    def __call__(self, parents: np.ndarray) -> np.ndarray:
        first, second = map(_bumps, parents[self.inputs], self.knots)
        return (first[:, None] * second).reshape(self.size, -1)


def _bumps(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return Gaussian bumps that add up to one."""
    away = (values.clip(-50, 50) - knots[:, None]) * (len(knots) - 1) / (knots[-1] - knots[0])
    bumps = np.exp((away * away).min(axis=0) - away * away)
    return bumps / bumps.sum(axis=0)


Term = Curve | Levels | Jump | Logarithm | Product | Surface


def _reach(term: Term) -> float:
    """Return how far to either side a parent must move to show a term's slope."""
    if isinstance(term, Levels):
        return float(np.median(np.diff(term.values)))
    return ACROSS_JUMPS if isinstance(term, Jump) else STEP


class Move(NamedTuple):
    """One parent, set in turn to a few rising values. `weights` turn what follows into a slope."""

    parent: int
    regressors: Ints  # those that it enters
    changes: np.ndarray  # [value, regressor, row]
    weights: np.ndarray  # [value]


class Basis(NamedTuple):
    parents: Ints  # columns
    terms: tuple[Term, ...] = ()

    def __call__(self, parents: np.ndarray) -> np.ndarray:
        """Return `[regressor, row]`: the lines, and then each term's regressors."""
        return np.vstack([parents, *(t(parents) for t in self.terms)]) if self.terms else parents

    def moves(self, parents: np.ndarray, supports: Sequence[np.ndarray]) -> Iterator[Move]:
        """A column with a support goes through it. Any other moves a little from where it is."""
        ends = np.cumsum([len(parents), *(term.size for term in self.terms)])
        usual, moved = self(parents), parents.copy()
        for j, column in enumerate(self.parents):
            using = [k for k, term in enumerate(self.terms) if j in term.inputs]
            at = np.concatenate([[j], *(np.arange(ends[k], ends[k + 1]) for k in using)])
            values, weights = supports[column]
            if not len(values):
                reach = max((_reach(self.terms[k]) for k in using), default=STEP)
                values, weights = parents[j] + [[-reach], [reach]], np.array([-0.5, 0.5]) / reach
            changes = []
            for moved[j] in values:
                changes.append(np.vstack([moved[j], *(self.terms[k](moved) for k in using)]))
            moved[j] = parents[j]
            yield Move(j, at, changes - usual[at], weights)
