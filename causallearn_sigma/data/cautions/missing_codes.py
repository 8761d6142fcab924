"""Noticing numbers such as -999 that stand for a missing value."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from ...graphs.nodes import Node, listing
from ..columns import MOST_ORDINAL_LEVELS, NOMINAL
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
MOST_NAMED = 4


def missing_code_notes(stack: StackedColumns) -> Iterator[str]:
    columns: dict[float, list[Node]] = defaultdict(list)
    cells: Counter[float] = Counter()
    for v in _suspects(stack):
        for code, count in _codes(stack.values[v]).items():
            if abs(code) >= LONG_CODE or not _is_a_level(stack, v, code):
                columns[code].append(stack.names[v])
                cells[code] += count
    if not cells:
        return
    codes = [code for code, _ in cells.most_common()]
    places = [
        f"{_text(code)} in {listing(columns[code])} ({cells[code]:,} cell(s))"
        for code in codes[:MOST_NAMED]
    ]
    more = f"; and {len(codes) - MOST_NAMED} more" * (len(codes) > MOST_NAMED)
    yield (
        f"Possible codes for missing values: {'; '.join(places)}{more}. They lie apart from the "
        "other values, and the tests take them for measurements. If they mean missing, make them "
        f"NaN, as with table.replace({{{columns[codes[0]][0]!r}: {_text(codes[0])}}}, numpy.nan), "
        "and pass missing='testwise'."
    )


def _text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _is_customary(value: float) -> bool:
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
        if is_amount and second < most and (is_far or _is_customary(least) or _is_customary(most)):
            yield v


def _codes(column: np.ndarray) -> dict[float, int]:
    """Return a column's codes with their counts: the most outer values that can all be codes."""
    levels, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    size = len(levels)

    def run(outermost: range) -> int:
        may_be = (_is_customary(levels[k]) or counts[k] >= RECURS for k in outermost[:MOST_CODES])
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
    if not _is_customary(value):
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
