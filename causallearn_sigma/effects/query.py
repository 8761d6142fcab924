"""What one effect is asked of, and the form that an estimator's answer takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..mechanisms.encoding import Encoding
from ..mechanisms.rows import Rows
from ..mechanisms.terms import Basis
from ..solvers.problem import Flags

DIFFERENCE, RATIO, ODDS = SCALES = "difference", "ratio", "odds"
SMALL_STEP = 1e-6


class Weighing(NamedTuple):
    """How an adjusted estimate compares the rows. Arrays are `[row]`."""

    cause: np.ndarray
    expected: np.ndarray  # the cause, or its chance, as the covariates foretell it
    before: np.ndarray  # the weights of a plain comparison
    after: np.ndarray
    covariates: np.ndarray  # [column, row]
    columns: np.ndarray  # of the first so many of those


class EffectSize(NamedTuple):
    """An effect in the outcome's standard deviations, or a log ratio. NaN without overlap."""

    estimate: float
    error: float
    freedom: float
    rows: int = 0
    is_curved: bool = False
    unmatched: float = 0.0  # the share of rows with hardly any like them at the cause's other value
    is_trimmed: bool = False  # whether those were left out
    fewest: int = 0  # the rows at the rarer of the cause's two values
    is_between_groups: bool = False  # the cause is the same throughout each group
    exposure: float = np.nan  # a hidden cause's bias is at most this times a function of its R²
    weighing: Weighing | None = None


NO_OVERLAP = EffectSize(np.nan, np.inf, np.inf)


class UsedConditions(NamedTuple):
    """Which conditions an estimate uses, as `[condition]`."""

    rows: Flags
    means: Flags
    experiments: Flags | None = None  # then only what these did to the cause counts


@dataclass(frozen=True, eq=False)
class EffectQuery:
    """Variables are positions. `between` has two values of the cause, or is None for a slope."""

    encoding: Encoding
    rows: Rows
    drift: float
    cause: int
    outcome: int
    between: tuple[float, float] | None
    scale: str = DIFFERENCE
    groups: frozenset[int] = frozenset()  # the variables by which the rows were chosen
    treated: float | None = None  # the mean is over the rows with this value of the cause

    def linked(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return standardized means of the outcome on the scale asked for, and the gradient."""
        if self.scale == DIFFERENCE:
            return means, np.ones_like(means)
        column = self.encoding.first_columns[self.outcome]
        own, unit = self.encoding.restored(column, means), self.encoding.scale[column]
        rest = 1 - own if self.scale == ODDS else np.ones_like(own)
        own, rest = (np.where((own > 1e-9 * unit) & (rest > 1e-9), x, np.nan) for x in (own, rest))
        return np.log(own / rest), unit / own / rest

    def on_scale(
        self, basis: Basis, lines: np.ndarray, mean: float, effect: Callable[[np.ndarray], float]
    ) -> tuple[float, np.ndarray, float]:
        """Return the estimate and, for its error, its gradient in the contrasts and in `mean`."""
        if self.scale == DIFFERENCE:
            return effect(contrasts := self.contrasts(basis, lines)), contrasts, 0.0
        if self.between:
            ends = basis(self.encoding.standardized(self.cause, self.between)).T[..., None]
            moves, step = ends - basis(lines), 1.0
        else:
            step = SMALL_STEP * self.encoding.scale[self.encoding.first_columns[self.cause]]
            moves = np.multiply.outer([0, step], self.contrasts(basis, lines))
        linked, slopes = self.linked(mean + np.array([effect(move) for move in moves]))
        signs = np.array([-1, 1]) / step
        return signs @ linked, np.tensordot(signs * slopes, moves, 1), signs @ slopes

    def contrasts(self, basis: Basis, lines: np.ndarray) -> np.ndarray:
        """Return `[regressor, row]`: how the change that is asked for moves the cause's terms."""
        if self.between:
            ends = basis(self.encoding.standardized(self.cause, self.between))
            return np.diff(ends).repeat(lines.shape[1], axis=1)
        (move,) = basis.moves(lines, self.encoding.supports)
        return np.tensordot(move.weights, move.changes, 1) / self.encoding.scale[basis.parents[0]]
