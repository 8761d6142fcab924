"""What a fit leaves: each graph's equations, with their errors and their noise, and no rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..solvers.problem import Ints
from .encoding import Encoding
from .families import Additive, Family
from .terms import Basis

BATCH_SIZES = 4.0 ** np.arange(7)


class Linearized(NamedTuple):
    """The mean slope in each parent is `offsets + coefficients · gradient`, near the estimate."""

    gradient: np.ndarray  # [regressor, parent]
    offsets: np.ndarray
    swings: np.ndarray  # [2, parent]: how much of the fitted slope rises, and how much falls

    def slopes(self, coefficients: np.ndarray) -> np.ndarray:
        return self.offsets + coefficients @ self.gradient


class Scatter(NamedTuple):
    """How much a column varies around its fitted mean."""

    spread: float  # the standard deviation
    fitted_rows: float
    rows: float  # the independent rows that the level rests on
    of_batches: np.ndarray  # the variance of a batch's mean score, at BATCH_SIZES
    is_determined: bool  # its parents leave next to nothing, and no experiment has moved it


class Equation(NamedTuple):
    """One column given its parents. Its predictor is `level + coefficients · (basis − centre)`."""

    column: int
    basis: Basis
    family: Family
    coefficients: np.ndarray
    level: float
    centre: np.ndarray  # [regressor]
    sensitivity: float  # the mean slope of the column in the predictor
    linearized: Linearized
    scatter: Scatter

    @property
    def is_linear(self) -> bool:
        is_plain = isinstance(self.family, Additive) or not len(self.basis.parents)
        return is_plain and not self.basis.terms

    @property
    def level_error(self) -> float:
        """The standard error of the column's mean."""
        return float(self.scatter.spread / self.scatter.rows**0.5)

    def predictor(self, parents: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        """Return `[row]` for `[parent, row]`, or `[replicate, row]` for several coefficients."""
        if coefficients is None:
            return self.level + self.coefficients @ (self.basis(parents) - self.centre[:, None])
        terms = self.basis(parents.reshape(len(parents), np.prod(parents.shape[1:])))
        terms = terms.reshape(len(terms), *parents.shape[1:]) - self.centre[:, None, None]
        return self.level + np.einsum("rt,trn->rn", coefficients, terms)

    def mean(self, parents: np.ndarray) -> np.ndarray:
        return self.family.mean(self.predictor(parents))

    def slopes_by_row(
        self, parents: np.ndarray, supports: Sequence[np.ndarray], coefficients: np.ndarray
    ) -> np.ndarray:
        """Return `[replicate, row, parent]` for `[replicate, coefficient]`."""
        if self.is_linear:
            return coefficients[:, None].repeat(parents.shape[1], axis=1)
        usual = self.level + coefficients @ (self.basis(parents) - self.centre[:, None])
        found = np.zeros((*usual.shape, len(parents)))
        for j, at, changes, weights in self.basis.moves(parents, supports):
            means = self.family.mean(usual + coefficients[:, at] @ changes)
            found[..., j] = np.tensordot(weights, means, 1)
        return found

    def linearize(
        self, parents: np.ndarray, supports: Sequence[np.ndarray], shares: np.ndarray
    ) -> Linearized:
        """Average the slopes over rows, whose `shares` add up to one."""
        count, coefficients = len(parents), self.coefficients
        if self.is_linear:
            swings = np.maximum([coefficients, -coefficients], 0)
            return Linearized(np.eye(count), np.zeros(count), swings)
        regressors = self.basis(parents) - self.centre[:, None]
        usual = self.level + coefficients @ regressors
        gradient, swings = np.zeros((len(regressors), count)), np.zeros((2, count))
        for j, at, changes, weights in self.basis.moves(parents, supports):
            predictors = usual + coefficients[at] @ changes
            pieces = np.diff(self.family.mean(predictors), axis=0) * -weights.cumsum()[:-1, None]
            swings[:, j] = np.maximum([pieces, -pieces], 0).sum(axis=1) @ shares
            pulls = self.family.slope(predictors) * weights[:, None] * shares
            gradient[:, j] = regressors @ pulls.sum(axis=0)
            gradient[at, j] += np.einsum("ktn,kn->t", changes, pulls)
        return Linearized(gradient, swings[0] - swings[1] - coefficients @ gradient, swings)


class FittedBlock(NamedTuple):
    """The equations that a loop or hidden causes join."""

    equations: tuple[Equation, ...]
    errors: np.ndarray  # a square root of the covariance of all their coefficients
    correlation: np.ndarray  # [equation, equation]: of the noise
    confounded: Ints  # [pair, 2]: the variables with a hidden common cause
    unidentified: np.ndarray  # [direction, coefficient]: changes that the rows would not notice

    def split(self, values: np.ndarray) -> Iterator[tuple[Equation, np.ndarray]]:
        """Yield each equation with its part of `[..., coefficient]`."""
        end = 0
        for equation in self.equations:
            start, end = end, end + len(equation.coefficients)
            yield equation, values[..., start:end]


class Mechanisms(NamedTuple):
    encoding: Encoding
    blocks: tuple[FittedBlock, ...]
    graphs: tuple[Ints, ...]  # each one's blocks; the likeliest graph is first
    drift: float  # see `RowDesign`
    inflation: float  # the rows of a series that are worth one

    @property
    def has_curves(self) -> bool:
        return not all(e.is_linear for block in self.blocks for e in block.equations)

    def equations(self, graph: int) -> dict[int, Equation]:
        """Return one graph's equations by their columns."""
        return {e.column: e for k in self.graphs[graph] for e in self.blocks[k].equations}

    def users(self) -> list[Ints]:
        """Return the graphs that have each block."""
        blocks = np.concatenate(self.graphs)
        graph = np.repeat(np.arange(len(self.graphs)), list(map(len, self.graphs)))
        ends = np.cumsum(np.bincount(blocks))[:-1]
        return np.split(graph[np.argsort(blocks, kind="stable")], ends)

    def replicates(self, each: int) -> Iterator[tuple[int, Ints, Equation, np.ndarray]]:
        """Draw coefficients so often for each graph, by Latin hypercube sampling.

        Yield each block, its replicates, an equation and its `[replicate, coefficient]`.
        """
        rng = np.random.default_rng(0)
        for k, (block, graphs) in enumerate(zip(self.blocks, self.users(), strict=True)):
            numbers = (graphs[:, None] * each + np.arange(each)).ravel()
            deviates = even_normal(rng, len(block.errors), len(numbers))
            for equation, offsets in block.split(deviates.T @ block.errors):
                yield k, numbers, equation, equation.coefficients + offsets


def even_normal(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Return `[count, size]`: the normal quantiles, in an order of their own in each row."""
    quantiles = ndtri((np.arange(size) + 0.5) / size)
    return rng.permuted(np.tile(quantiles / (quantiles.std() or 1), (count, 1)), axis=1)
