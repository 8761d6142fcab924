"""Noticing missing values that were filled in with their column's mean or median."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...graphs.nodes import Node, listing
from ..columns import CONTINUOUS
from .stack import StackedColumns

LEAST_SHARE, FEWEST_CELLS = 0.02, 8
SPIKE = 3.0  # times as common as the next value; less takes a favoured round number for a filling
FAVOURED = 5.0  # times as common as the other frequent values
NEAR_MEAN = 0.1  # standard deviations, which allows for rounding and for looking at a sample
FEWEST_LEVELS = 25  # a coarser count, as of years at school, may peak at its median by nature
MOST_NAMED = 6


def filling_faults(stack: StackedColumns) -> Iterator[tuple[list[Node], str]]:
    amounts = (v for v, column in enumerate(stack.kinds) if column.kind == CONTINUOUS)
    if filled := [stack.names[v] for v in amounts if _is_filled(stack.sample[v])]:
        yield (
            filled,
            f"Missing values seem to have been filled in with the mean or median in "
            f"{listing(filled, MOST_NAMED)}. A filled column blocks less than the true one, which "
            "gives false edges. Leave them missing, as with column.mask(column == "
            "column.mode()[0]), and pass missing='testwise'.",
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
