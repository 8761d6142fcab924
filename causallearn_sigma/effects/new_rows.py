"""Rows that a model has not seen: how far its equations can be trusted there."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..data.columns import ORDINAL
from ..mechanisms.equations import Equation, Mechanisms
from .simulation import in_order

# A fitted mechanism is never quite right. It may be off by the first share of how far a parent
# moves it, and by the second of the way beyond that parent's range. So what only follows a cause
# that went far out is not blamed.
MISFIT, MISFIT_BEYOND = 0.05, 0.5
FAR, FARTHEST = 1e9, 1e100  # a value where there was no other; one whose square is still a float


class Batch(NamedTuple):
    """The new rows that have one equation's column."""

    values: np.ndarray
    parents: np.ndarray
    wider: np.ndarray  # [row]: the factor on its noise, for parents that are missing or far out
    is_new: np.ndarray  # [row]: a discrete value that the mechanism cannot give
    blur: np.ndarray  # [row]: a further factor, for errors of measurement, which average out


class NewRows:
    """Arrays are `[column, row]`, and standardized."""

    def __init__(
        self, fitted: Mechanisms, rows: np.ndarray, errors: Mapping[int, np.ndarray] = {}
    ) -> None:
        """`errors` are the variances with which some variables are measured."""
        self.fitted, encoding = fitted, fitted.encoding
        with np.errstate(over="ignore"):
            self.values = encoding.table(rows).clip(-FARTHEST, FARTHEST)
        low, high = ((encoding.limits - encoding.centre[:, None]) / encoding.scale[:, None]).T
        self.is_new = np.array(list(map(self._is_new, range(len(rows)), rows)))[encoding.owner]
        beyond = np.abs(self.values - self.values.clip(low[:, None], high[:, None]))
        has_scale = (encoding.is_number[encoding.owner] & (low < high))[:, None]
        self.beyond = np.where(self.is_new & ~has_scale, FAR, np.nan_to_num(beyond))
        self.filled, self.vague = np.nan_to_num(self.values), np.zeros_like(self.values)
        self.errors = np.zeros_like(self.values)
        for v, variances in errors.items():
            column = encoding.first_columns[v]
            self.errors[column] = variances / encoding.scale[column] ** 2
        if np.isnan(self.values).any():
            self._fill()

    def _is_new(self, v: int, values: np.ndarray) -> np.ndarray:
        levels, encoding = self.fitted.encoding.levels[v], self.fitted.encoding
        if not len(levels):
            return np.zeros(len(values), bool)
        if encoding.kinds[v] == ORDINAL and len(levels) > 2:
            return (values < levels.min()) | (values > levels.max())
        return ~np.isnan(values) & np.isin(values, levels, invert=True)

    def _fill(self) -> None:
        """Put in each gap what the likeliest graph expects, and note the variance of that."""
        equations, encoding = self.fitted.equations(0), self.fitted.encoding
        for loop in in_order(equations, encoding.owner):
            for column in (c for v in loop * len(loop) for c in encoding.columns(v)):
                equation, gaps = equations[column], np.isnan(self.values[column])
                parents = self.filled[equation.basis.parents][:, gaps]
                self.filled[column, gaps] = equation.mean(parents).clip(-FAR, FAR)
                variances = equation.scatter.spread**2 + self.doubts(equation).sum(axis=0)
                self.vague[column, gaps] = variances[gaps]

    def means(self) -> np.ndarray:
        """Return `[column]`: of what was seen, or else of what was expected."""
        is_seen = ~np.isnan(self.values)
        return self.filled.mean(axis=1, where=is_seen | ~is_seen.any(axis=1, keepdims=True))

    def doubts(self, equation: Equation) -> np.ndarray:
        """Return `[parent, row]`: the variance that each adds to the column's expected value."""
        parents, slopes = equation.basis.parents, equation.linearized.swings.sum(axis=0)[:, None]
        inside = slopes**2 * (self.vague[parents] + (MISFIT * self.filled[parents]) ** 2)
        outside = (MISFIT_BEYOND * np.maximum(slopes, 1) * self.beyond[parents]) ** 2
        return np.minimum(inside + outside, FARTHEST**2)

    def batch(self, equation: Equation) -> Batch:
        column, seen = equation.column, ~np.isnan(self.values[equation.column])
        spread = equation.scatter.spread if np.ptp(self.fitted.encoding.limits[column]) else 1.0
        parents, slopes = equation.basis.parents, equation.linearized.swings.sum(axis=0)
        wider = np.sqrt(1 + self.doubts(equation).sum(axis=0) / spread**2).clip(1, FARTHEST**0.5)
        blur = np.sqrt(1 + (self.errors[column] + slopes**2 @ self.errors[parents]) / spread**2)
        parts = self.values[column], self.filled[parents], wider, self.is_new[column], blur
        return Batch(*(part[..., seen] for part in parts))
