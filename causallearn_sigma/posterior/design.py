"""Noticing columns whose values were chosen, as in an experiment. They are seldom effects."""

from __future__ import annotations

import numpy as np

from ..data.columns import CONTINUOUS, ORDINAL
from ..mechanisms.rows import Rows
from ..support.threads import each

AGAINST_CAUSES = 2.5  # in log odds
FEWEST_LEVELS, ROWS_PER_LEVEL = 4, 10
SPARSE_GRID = 1.5  # rounding fills its grid; chosen values use less than one place in so many
EVEN_COUNTS = 0.15  # the spread of the levels' counts over their mean


def penalty_of_design(rows: Rows) -> np.ndarray:
    """Return `[cause, effect]`. A chosen column may still follow from one with fewer levels."""
    levels = np.array(each(_chosen_levels, rows.values, rows.kinds, length=len(rows.condition)))
    is_variable = np.array([kind is not None for kind in rows.kinds])
    return AGAINST_CAUSES * (
        (levels[:, None] >= levels) & np.isfinite(levels) & is_variable[:, None]
    )


def _chosen_levels(column: np.ndarray, kind: str | None) -> float:
    """Return how many values a column has, or infinity if they look measured."""
    if kind not in (CONTINUOUS, ORDINAL):
        return np.inf
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < FEWEST_LEVELS or np.quantile(counts, 0.25) < ROWS_PER_LEVEL:
        return np.inf
    gaps = np.diff(values)
    # A scale such as the logarithm spreads a grid smoothly; a choice leaves gaps of any size.
    is_ragged = (
        np.ptp(values) / gaps.min() > SPARSE_GRID * len(gaps)
        and (np.abs(np.diff(np.log(gaps))) > 0.6).any()
    )
    is_even = counts.std() < EVEN_COUNTS * counts.mean() and len(values) > FEWEST_LEVELS + 1
    return len(values) if is_ragged or is_even else np.inf
