"""Missing values that were filled in with their column's mean or median."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..columns import CONTINUOUS
from ..repair import FILLED, Repair
from .stack import StackedColumns

LEAST_SHARE, FEWEST_CELLS = 0.02, 8
SPIKE = 3.0  # times as common as the next value; less takes a favoured round number for a filling
FAVOURED = 5.0  # times as common as the other frequent values
NEAR_MEAN = 0.1  # standard deviations, which allows for rounding and for looking at a sample
FEWEST_LEVELS = 25  # a coarser count, as of years at school, may peak at its median by nature
PLAIN_ODDS = 3.0


def fillings(stack: StackedColumns) -> Iterator[Repair]:
    for v in (v for v, column in enumerate(stack.kinds) if column.kind == CONTINUOUS):
        if _is_filled(column := stack.sample[v]):
            levels, counts = np.unique(column[~np.isnan(column)], return_counts=True)
            if not _is_real(stack, v, value := float(levels[counts.argmax()])):
                name, count = stack.names[v], int((stack.values[v] == value).sum())
                action = (
                    f"In {name!r}, {count:,} cells with {value:.6g} were filled in with its mean "
                    "or median, and count as missing."
                )
                yield Repair(name, FILLED, count, action, (value,))


def _is_real(stack: StackedColumns, v: int, value: float) -> bool:
    """Rows that truly share a value are more alike in the other columns than any rows are."""
    is_spike = stack.sample[v] == value
    predicted, share = stack.told(v, ~is_spike & ~np.isnan(stack.sample[v]))
    left = max(1 - share, 0.02)
    return (
        -is_spike.sum() / 2 * (np.log(left) + predicted[is_spike].var() * (1 / left - 1))
        > PLAIN_ODDS
    )


def _is_filled(column: np.ndarray) -> bool:
    column = column[~np.isnan(column)]
    levels, counts = np.unique(column, return_counts=True)
    if len(levels) < (FEWEST_LEVELS if (levels % 1 == 0).all() else 3):
        return False
    (second, most), value = np.sort(counts)[-2:], levels[counts.argmax()]
    if most < max(LEAST_SHARE * len(column), FEWEST_CELLS, SPIKE * second):
        return False
    rest = column[column != value] / np.abs(levels).max()
    value, below = value / np.abs(levels).max(), (levels < value) @ counts / len(rest)
    # People round to favoured numbers, of which the commonest often lies in the middle.
    if len(levels) < len(rest) / 4 and second > FAVOURED * np.sort(counts)[-len(counts) // 3]:
        return False
    # A zero amid both signs, as of a day without trade, is a value of its own.
    if value == 0 and abs(rest.mean()) > 1e-9:
        return False
    is_median = abs(below - 0.5) < max(0.03, second / len(rest))
    return bool(is_median or abs(value - rest.mean()) < NEAR_MEAN * rest.std())
