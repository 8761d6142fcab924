"""What a fit leaves: each graph's equations, with their errors and their noise, and no rows."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from ..solvers.array_text import as_text, from_text
from ..solvers.problem import Ints
from .basis import Basis, Curve
from .encoding import Encoding

SCORES = np.linspace(-3.5, 3.5, 29)  # the normal scores at which a noise's quantiles are kept


class Equation(NamedTuple):
    """`column = level + coefficients · (terms − centre) + noise`, all standardized."""

    column: int
    basis: Basis
    coefficients: np.ndarray
    level: float
    centre: np.ndarray  # [term]
    slopes: np.ndarray  # [term, parent]: the mean derivative
    swings: np.ndarray  # [2, parent]: how much of the fitted slope rises, and how much falls
    quantiles: np.ndarray  # of the noise, at SCORES
    spread: float  # its standard deviation
    kurtosis: float
    rows: float  # the independent rows that the level rests on
    between: float  # the share of the noise's variance that lies between batches or groups

    def mean(self, parents: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        """Return `[row]` for `[parent, row]`, or `[replicate, row]` for several coefficients."""
        if coefficients is None:
            return self.level + self.coefficients @ (
                self.basis.terms(parents) - self.centre[:, None]
            )
        terms = self.basis.terms(parents.reshape(len(parents), np.prod(parents.shape[1:])))
        terms = terms.reshape(len(terms), *parents.shape[1:]) - self.centre[:, None, None]
        return self.level + np.einsum("rt,trn->rn", coefficients, terms)

    def noise(self, scores: np.ndarray) -> np.ndarray:
        return np.interp(scores, SCORES, self.quantiles)


class FittedBlock(NamedTuple):
    """The equations that a loop or hidden causes join."""

    equations: tuple[Equation, ...]
    errors: np.ndarray  # a square root of the covariance of all their coefficients
    correlation: np.ndarray  # [equation, equation]: of the noise
    ties: Ints  # [pair, 2]: the variables with a hidden common cause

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
        return any(equation.basis.curves for block in self.blocks for equation in block.equations)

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


# By the names that saved files have.
_RECORDS: dict[str, Any] = {
    record.__name__: record for record in (Basis, Curve, Encoding, Equation, Mechanisms)
}
_RECORDS["Block"] = FittedBlock


def as_document(fitted: Mechanisms) -> dict[str, Any]:
    """Return plain values, with an array as its type and shape. Names are left to the caller."""
    numbers = [np.zeros(0)]

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | float):
            numbers.append(np.ravel(value))
            return {
                "float" if isinstance(value, float) else value.dtype.kind: list(np.shape(value))
            }
        if not isinstance(value, tuple):
            return value
        parts = list(map(plain, value))
        return next(({k: parts} for k, record in _RECORDS.items() if type(value) is record), parts)

    layout = plain(fitted._replace(encoding=fitted.encoding._replace(variables=())))
    return {"layout": layout, "numbers": as_text(np.concatenate(numbers).astype("<f8"))}


def from_document(document: dict[str, Any], variables: tuple[Any, ...]) -> Mechanisms:
    numbers = io.BytesIO(from_text(document["numbers"], "<f8").tobytes())

    def read(value: Any) -> Any:
        if not isinstance(value, dict):
            return tuple(map(read, value)) if isinstance(value, list) else value
        ((kind, parts),) = value.items()
        if kind in _RECORDS:
            return _RECORDS[kind](*map(read, parts))
        found = np.frombuffer(numbers.read(8 * int(np.prod(parts))), "<f8").reshape(parts)
        return float(found) if kind == "float" else found.astype(np.int64 if kind == "i" else float)

    fitted: Mechanisms = read(document["layout"])
    return fitted._replace(encoding=fitted.encoding._replace(variables=variables))
