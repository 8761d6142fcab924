"""Numbers such as -999 that stand for a missing value."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from ..columns import MOST_ORDINAL_LEVELS, NOMINAL
from ..datasets import MIN_ROWS
from ..repair import CODE, Repair
from .stack import StackedColumns

CUSTOMARY = re.compile(
    r"-?(9+[6-9]|[89]|9+\.9+|77+|88+|666+|9999+0+)|-([1-7]|111+|100+|32768|2147483648)"
    r"|32767|65535|2147483647"
)
HUGE = 1e20  # fill values of file formats lie beyond
# A code's distance from the other values, in their range: if it is customary and recurs, and if it
# is only one of the two. Less finds more codes, and takes long tails and high doses for codes.
APART, FAR_APART = 0.5, 3.0
RECURS = 3  # rows
MOST_CODES = 4  # at either end of a column
# -1 beside 0 is an ordinary value, unless the column has so many levels and this share of -1.
MANY_LEVELS, COMMON = 20, 0.01
LONG_CODE = 999  # a dataset that holds nothing else was not merely at a constant level
CHANCE_Z, LEAST_TOLD = 2.0, 0.02  # the second is a share of its variance that other columns tell


def missing_codes(stack: StackedColumns) -> Iterator[Repair]:
    for v in _suspects(stack):
        codes, name = _codes(stack.values[v]), stack.names[v]
        for code, count in codes.items():
            if (abs(code) >= LONG_CODE or not _is_a_level(stack, v, code)) and not _is_real(
                stack, v, code, list(codes)
            ):
                action = f"In {name!r}, {count:,} cell(s) with {_text(code)} count as missing."
                yield Repair(name, CODE, count, action, (code,))


def _is_real(stack: StackedColumns, v: int, code: float, codes: list[float]) -> bool:
    """A real extreme shows in the other columns, while a gap leaves them as they usually are."""
    column = stack.sample[v]
    is_usual, is_code = ~np.isnan(column) & np.isin(column, codes, invert=True), column == code
    if is_usual.sum() < MIN_ROWS or not is_code.any():
        return not is_customary(code)
    predicted, share = stack.told(v, is_usual)
    side = np.sign(code - np.median(column[is_usual]))
    outer = is_usual & (side * column >= np.quantile(side * column[is_usual], 0.9))
    found = side * predicted[is_code].mean() - CHANCE_Z / is_code.sum() ** 0.5
    if share < LEAST_TOLD:  # then only the odd rows themselves can show that the value acts
        ranks = np.delete(stack.ranks, v, axis=0)
        z = np.abs(ranks[:, is_code].mean(axis=1) - ranks[:, is_usual].mean(axis=1))
        return not is_customary(code) or z.max() > 0.25 + 1 / is_code.sum() ** 0.5
    if found > (at_the_end := side * predicted[outer].mean()) or (
        found > at_the_end / 2 and not is_customary(code)
    ):
        return True
    if found > at_the_end / 2 or (code == 0 and found < 0):
        name = stack.names[v]
        raise ValueError(
            f"Column {name!r} has {_text(code)} in {(stack.values[v] == code).sum():,} rows, "
            "far from its other values, and the graph depends on what that means. If it is a code "
            "for a "
            f"missing value, pass table.replace({{{name!r}: {_text(code)}}}, numpy.nan). If it was "
            "measured, pass repair=False."
        )
    return code == 0


def _text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def is_customary(value: float) -> bool:
    # Six digits also recognise -999.9 after it was stored in single precision.
    text = _text(value) if value % 1 == 0 else f"{value:.6g}"
    return abs(value) >= HUGE or CUSTOMARY.fullmatch(text) is not None


def _suspects(stack: StackedColumns) -> Iterator[int]:
    """Yield the columns whose extremes may be codes, so that no others have to be sorted."""
    low, high = np.fmin.reduce(stack.values, axis=1), np.fmax.reduce(stack.values, axis=1)
    inner = np.where(
        (stack.sample > low[:, None]) & (stack.sample < high[:, None]), stack.sample, np.nan
    )
    ends = low, np.fmin.reduce(inner, axis=1), np.fmax.reduce(inner, axis=1), high
    for v, (least, second, last_but_one, most) in enumerate(np.transpose(ends).tolist()):
        is_far = max(second - least, most - last_but_one) > FAR_APART * (last_but_one - second)
        is_amount = stack.kinds[v].kind != NOMINAL and not stack.kinds[v].levels
        if is_amount and second < most and (is_far or is_customary(least) or is_customary(most)):
            yield v


def _codes(column: np.ndarray) -> dict[float, int]:
    """Return a column's codes with their counts: the most outer values that can all be codes."""
    levels, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    size = len(levels)

    def run(outermost: range) -> int:
        may_be = (is_customary(levels[k]) or counts[k] >= RECURS for k in outermost[:MOST_CODES])
        return [*may_be, False].index(False)

    for below in range(run(range(size)), -1, -1):
        for above in range(run(range(size)[::-1]), -1, -1):
            rest, outer = levels[below : size - above], [*range(below), *range(size - above, size)]
            if len(rest) > 1 and all(
                _is_code(float(levels[k]), counts[k], rest, len(column)) for k in outer
            ):
                return {float(levels[k]): int(counts[k]) for k in outer}
    return {}


def _is_code(value: float, count: int, rest: np.ndarray, rows: int) -> bool:
    """`rest` has the column's ordinary values, each once and in order."""
    low, high = float(rest[0]), float(rest[-1])
    gap, is_fine = max(low - value, value - high), len(rest) > MOST_ORDINAL_LEVELS
    is_far, recurs = gap > FAR_APART * (high - low), count >= RECURS
    if not is_customary(value):
        return is_far and recurs and is_fine
    if is_far and (recurs or abs(value) > 10 or (is_fine and value < 0 <= low)):
        return True
    # A few uneven levels, such as 0, 1, 3 and 9, are doses and no scale of answers.
    if not recurs or not (is_fine or (np.diff(rest) == 1).all()):
        return False
    if value < 0 <= low:
        is_next_step = gap == rest[1] - low
        return not is_next_step or (len(rest) > MANY_LEVELS and count >= COMMON * rows)
    return gap > max(APART * (high - low), 2)


def _is_a_level(stack: StackedColumns, v: int, value: float) -> bool:
    """Return whether a value occurs only in datasets that have no other, as after a knockout."""
    owners = np.unique(stack.owners(np.flatnonzero(stack.values[v] == value)))
    return all(stack.names[v] in stack.datasets[k].constants for k in owners)
