"""Columns whose shape comes from how they were recorded, and would fake a direction."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from ...graphs.nodes import Node
from ..columns import CONTINUOUS
from ..scales import standardized
from ..shapes import has_few_ties
from .stack import StackedColumns

FEWEST_ROWS = 500
MOST_SKEW = 0.8
CUT_SHARES = np.geomspace(0.02, 0.35, 16)  # of a normal column, that a limit may have cut off
# Kolmogorov's distance times the root of the rows: a fitted normal stays below it.
FITS = 0.9
GROSS, FAR = 6.0, 3.5  # robust standard deviations
LEAST_GROSS = 0.002  # of the rows


def misshapen(stack: StackedColumns) -> list[Node]:
    """Return those that stop sharply, as at a detection limit, or have a few gross errors."""
    if len(stack.datasets) > 1 or stack.datasets[0].strata is not None:
        return []  # conditions and batches give shapes of their own, which the mechanisms know of
    sample = stack.sample
    columns = {
        v: np.sort(standardized(sample[v, :, None])[:, 0])
        for v, column in enumerate(stack.kinds)
        if column.kind == CONTINUOUS and sample.shape[1] >= FEWEST_ROWS
        if not np.isnan(sample[v]).any() and has_few_ties(sample[v])
    }
    odd = {v: column for v, column in columns.items() if _distance(column, 0.0) > FITS}
    cut = [
        stack.names[v]
        for v, column in odd.items()
        if (_is_cut(column) and not _starts_at_zero(sample[v])) or _is_cut(-column[::-1])
    ]
    return cut + [stack.names[v] for v, column in columns.items() if _has_gross_errors(column)]


def _distance(ordered: np.ndarray, cut: float) -> float:
    """Compare with a normal whose lowest share is cut off."""
    rows = len(ordered)
    shares = (np.arange(rows) + 0.5) / rows
    expected = ndtri(cut + (1 - cut) * shares)
    found = (ndtr(expected.mean() + expected.std() * ordered) - cut) / (1 - cut)
    return float(np.abs(found - shares).max() * rows**0.5)


def _starts_at_zero(column: np.ndarray) -> bool:
    """An amount that cannot be negative has a limit of its own."""
    return bool(0 <= column.min() < 0.05 * np.median(column))


def _is_cut(ordered: np.ndarray) -> bool:
    if ordered[0] < -2.6 or ordered[-1] < 2.6 or (ordered**3).mean() > MOST_SKEW:
        # It has a lower tail, or no upper one, or one that is too long.
        return False
    distance, cut = min((_distance(ordered, cut), cut) for cut in CUT_SHARES)
    few = len(ordered) // 30
    is_sharp = ordered[few] - ordered[0] < 1.7 * (ordered[2 * few] - ordered[few])
    return distance < 1.25 * FITS and cut < CUT_SHARES[-1] and is_sharp


def _has_gross_errors(ordered: np.ndarray) -> bool:
    """A long tail thins out. Slips of the pen are about as often very far out as far."""
    low, middle, high = np.quantile(ordered, [0.1, 0.5, 0.9])
    far = np.abs(ordered - middle) / max((high - low) / 2.563, 1e-12)
    gross = (far > GROSS).mean()
    return bool(
        gross >= LEAST_GROSS
        and gross > 0.6 * ((far > FAR).mean() - gross)
        and (far > FAR).mean() < 0.025
    )
