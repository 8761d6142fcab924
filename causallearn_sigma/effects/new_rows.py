"""Rows that a model has not seen: reading them, and how far its equations can be trusted there."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import ORDINAL
from ..data.frames import as_frame
from ..graphs.nodes import listing
from ..mechanisms.encoding import Encoding
from ..mechanisms.equations import Equation, Mechanisms
from .simulation import in_order

NEW_LABEL = -1.0  # the code of a label that the model has never seen
# A fitted mechanism is never quite right. It may be off by the first share of how far a parent
# moves it, and by the second of the way beyond that parent's range. So what only follows a cause
# that went far out is not blamed.
MISFIT, MISFIT_BEYOND = 0.05, 0.5
FAR, FARTHEST = 1e9, 1e100  # a value where there was no other; one whose square is still a float


def read_rows(rows: Any, encoding: Encoding, labels: tuple[Any, ...]) -> np.ndarray:
    """Return `[variable, row]`. `labels` may name columns that were no variables."""
    if isinstance(rows, pd.Series) or (
        isinstance(rows, Mapping) and not any(map(np.ndim, rows.values()))
    ):
        rows = pd.DataFrame([dict(rows)])
    rows = pd.DataFrame(rows) if isinstance(rows, Mapping) else rows
    frame, has_names = as_frame(rows[None] if getattr(rows, "ndim", 2) == 1 else rows, "rows")
    names = encoding.variables
    if not has_names and frame.shape[1] == len(names):
        frame = frame.set_axis(pd.Index(names, tupleize_cols=False), axis=1)
    if absent := [v for v in names if v not in frame.columns]:
        raise ValueError(f"rows lacks {listing(absent)}. Give every variable, as NaN if unknown.")
    if frame.empty:
        raise ValueError("rows is empty. Pass at least one row.")
    if others := [v for v in frame.columns if v not in names and v not in labels]:
        warnings.warn(
            f"rows: the model has no variable {listing(others)}, so it is not used.", stacklevel=3
        )
    values = np.full((len(names), len(frame)), np.nan)
    for v, name in enumerate(names):
        column = frame[name]
        if column.dtype.kind in "biuf" and not encoding.labels[v]:
            values[v] = column.to_numpy(float, na_value=np.nan)
        else:
            codes, found = pd.factorize(column)
            values[v] = np.append([_number(encoding, v, entry) for entry in found], np.nan)[codes]
        if np.isinf(values[v]).any():
            raise ValueError(f"rows: {name!r} is infinite. Correct the value, or make it NaN.")
    return values


def _number(encoding: Encoding, v: int, entry: Any) -> float:
    labels = encoding.labels[v]
    if labels:
        return labels.index(str(entry)) if str(entry) in labels else NEW_LABEL
    if not isinstance(entry, Real | np.bool_):
        raise ValueError(f"rows: give {encoding.variables[v]!r} numbers, not {entry!r}.")
    return float(entry)


class Batch(NamedTuple):
    """The new rows that have one equation's column."""

    values: np.ndarray
    parents: np.ndarray
    wider: np.ndarray  # [row]: the factor on its noise, for parents that are missing or far out
    is_new: np.ndarray  # [row]: a discrete value that the mechanism cannot give


class NewRows:
    """Arrays are `[column, row]`, and standardized."""

    def __init__(self, fitted: Mechanisms, rows: np.ndarray) -> None:
        self.fitted, encoding = fitted, fitted.encoding
        with np.errstate(over="ignore"):
            self.values = encoding.table(rows).clip(-FARTHEST, FARTHEST)
        low, high = ((encoding.limits - encoding.centre[:, None]) / encoding.scale[:, None]).T
        self.is_new = np.array(list(map(self._is_new, range(len(rows)), rows)))[encoding.owner]
        beyond = np.abs(self.values - self.values.clip(low[:, None], high[:, None]))
        has_scale = (encoding.is_number[encoding.owner] & (low < high))[:, None]
        self.beyond = np.where(self.is_new & ~has_scale, FAR, np.nan_to_num(beyond))
        self.filled, self.vague = np.nan_to_num(self.values), np.zeros_like(self.values)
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
        wider = np.sqrt(1 + self.doubts(equation).sum(axis=0) / spread**2).clip(1, FARTHEST**0.5)
        parts = self.values[column], self.filled[equation.basis.parents], wider, self.is_new[column]
        return Batch(*(part[..., seen] for part in parts))
