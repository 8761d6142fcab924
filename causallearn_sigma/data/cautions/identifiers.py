"""Noticing a column that says whose each row is, such as a patient's number."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..columns import CONTINUOUS, NOMINAL
from .stack import StackedColumns, spread_out

SUBJECT_NAME = re.compile(
    r"(?i:(.*[\W_])?id|id[\W_].*|(subj(ect)?|patient|participant|person|individual|respondent|user"
    r"|customer|animal|mouse|donor|family|household|site)[\W_]?(id|no|nr|num|number|code)?)"
    r"|.*[a-z](Id|ID)"
)
# Lower limits find fewer subjects with more rows each, and take ordinary categories for subjects.
FEWEST_NAMED, FEWEST_LEVELS = 8, 20  # levels, with a telling name and without one
FEWEST_ROWS, FEW_ROWS, MOST_ROWS = 1.5, 10, 50  # of a level, on average
NEARLY_ALL = 0.8  # of the levels have one size, or of the numbers in their range are in use
RESEMBLANCE = 3.5  # standard errors; less takes amounts for subjects' numbers
ROWS, COLUMNS = 2000, 12  # that are looked at for it; more see fainter levels, and take longer
FIRST_ROWS = 50  # in which most columns show a fraction


def identifier_notes(stack: StackedColumns) -> Iterator[str]:
    may_be_whole = ~(stack.values[:, :FIRST_ROWS] % 1 > 0).any(axis=1)
    for v in np.flatnonzero(may_be_whole).tolist():
        sizes = _sizes_of_subjects(stack, v)
        if sizes is not None:
            name = stack.names[v]
            yield (
                f"Column {name!r} looks like an identifier: it has {len(sizes):,} values, with "
                f"about {sizes.mean():.0f} rows each. Rows of one subject are not independent, "
                f"which gives false edges. If it names subjects, pass groups={name!r}."
            )


def _sizes_of_subjects(stack: StackedColumns, v: int) -> np.ndarray | None:
    """Return the number of rows of each level, if the column seems to name subjects."""
    kind, is_named = stack.kinds[v], SUBJECT_NAME.fullmatch(str(stack.names[v])) is not None
    are_labels = kind.kind == NOMINAL
    if not are_labels and (kind.declared or not (is_named or kind.kind == CONTINUOUS)):
        return None
    column = stack.values[v][~np.isnan(stack.values[v])]
    if len(column) < FEWEST_NAMED or not (is_named or are_labels or _may_number_subjects(column)):
        return None
    levels, sizes = np.unique(column, return_counts=True)
    if len(levels) < FEWEST_NAMED or sizes.mean() < FEWEST_ROWS or (levels % 1).any():
        return None
    if is_named:
        return sizes
    if len(levels) < FEWEST_LEVELS or sizes.mean() > MOST_ROWS:
        return None
    is_balanced = np.bincount(sizes)[2:].max() >= NEARLY_ALL * len(levels)
    if are_labels:
        is_plain = is_balanced or sizes.mean() <= FEW_ROWS
        return sizes if is_plain or _has_own_levels(stack, v) else None
    is_numbering = len(levels) >= NEARLY_ALL * (levels[-1] - levels[0] + 1)
    return sizes if (is_balanced or is_numbering) and _has_own_levels(stack, v) else None


def _may_number_subjects(column: np.ndarray) -> bool:
    """Rule out most counts and amounts without sorting them."""
    span = float(column.max()) - float(column.min()) + 1
    if span * NEARLY_ALL * FEWEST_ROWS <= len(column):
        return span * MOST_ROWS >= len(column)
    sizes = [np.count_nonzero(column == value) for value in column[:: len(column) // 4]]
    return any(size > 1 and sizes.count(size) > 2 for size in sizes)


def _has_own_levels(stack: StackedColumns, v: int) -> bool:
    """Return whether the other columns jump from each number to the next, beyond their noise.

    An amount acts smoothly, so with it they do not.
    """
    column = stack.values[v]
    rows = np.flatnonzero(column <= np.nanquantile(stack.sample[v], min(ROWS / stack.rows, 1)))
    others = np.delete(np.arange(len(stack.names)), v)[spread_out(len(stack.names) - 1, COLUMNS)]
    ranks = pd.DataFrame(stack.values[np.ix_(others, rows)].T).rank()
    by_level = ranks.groupby(column[rows])
    means, sizes = by_level.mean(), by_level.count().replace(0, np.nan)
    # Second differences, since a steep slope also moves the mean from one number to the next.
    spread = 1 / sizes + 4 / sizes.shift() + 1 / sizes.shift(2)
    jumps = means.diff().diff() ** 2 / spread
    freedom = (sizes - 1).sum()
    noise = (by_level.var() * (sizes - 1)).sum() / freedom
    # They overlap, which gives a mean square of variance 3.9 / count, where others give 2.
    errors = np.sqrt(3.9 / jumps.count() + 2 / freedom)
    scores = (np.log((jumps.mean() / noise).clip(lower=1)) / errors).dropna()
    # The median, since a column that is a function of the number also jumps.
    return bool(len(scores) and scores.median() > RESEMBLANCE)
