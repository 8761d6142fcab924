"""What one effect is asked of, and the form that an estimator's answer takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..mechanisms.encoding import Encoding
from ..mechanisms.rows import Rows
from ..mechanisms.terms import Basis
from ..solvers.problem import Flags


class EffectSize(NamedTuple):
    """An effect in the outcome's standard deviations. Without overlap, the estimate is NaN."""

    estimate: float
    error: float
    freedom: float
    rows: int = 0
    is_curved: bool = False
    unmatched: float = 0.0  # the share of rows with hardly any like them at the cause's other value
    is_trimmed: bool = False  # whether those were left out
    fewest: int = 0  # the rows at the rarer of the cause's two values
    is_between_groups: bool = False  # the cause is the same throughout each group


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

    def contrasts(self, basis: Basis, lines: np.ndarray) -> np.ndarray:
        """Return `[regressor, row]`: how the change that is asked for moves the cause's terms."""
        if self.between:
            ends = basis(self.encoding.standardized(self.cause, self.between))
            return np.diff(ends).repeat(lines.shape[1], axis=1)
        (move,) = basis.moves(lines, self.encoding.supports)
        return np.tensordot(move.weights, move.changes, 1) / self.encoding.scale[basis.parents[0]]
