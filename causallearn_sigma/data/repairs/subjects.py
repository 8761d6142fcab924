"""Columns that number the rows, or say whose each row is, such as a patient's number."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ...graphs.nodes import Node, listing
from ..columns import CONTINUOUS, NOMINAL
from ..datasets import MIN_ROWS, Study, joined
from ..repair import IDENTIFIER, SUBJECTS, Repair
from .stack import StackedColumns, spread_out

SUBJECT_NAME = re.compile(
    r"(?i)(subj(ect)?|patient|participant|person|individual|respondent|user|customer|animal|mouse"
    r"|rat|donor|family|household|pupil|student)[\W_]?(id|no|nr|num|number|code)?|id"
)
KEY_NAME = re.compile(r"(^|[\W_])(?i:id|key|index)$|[a-z](Id|ID)$|^(?i:id)[\W_]|^Unnamed: 0$")
# Lower limits find fewer subjects with more rows each, and take sites and the like for subjects.
FEWEST_NAMED, FEWEST_LEVELS = 8, 30  # levels, with a telling name and without one
FEWEST_ROWS, FEW_ROWS, MOST_ROWS = 1.5, 10, 25  # of a level, on average
NEARLY_ALL = 0.8  # of the levels have one size, or of the numbers in their range are in use
RESEMBLANCE = 3.5  # standard errors; less takes amounts for subjects' numbers
ROWS, COLUMNS = 2000, 12  # that are looked at for it; more see fainter levels, and take longer
FIRST_ROWS = 50  # in which most columns show a fraction


def may_name_subjects(name: Node) -> bool:
    return bool(KEY_NAME.search(str(name)) or SUBJECT_NAME.fullmatch(str(name)))


def _whole_columns(stack: StackedColumns, kept: Collection[Node]) -> list[int]:
    may_be_whole = ~(stack.values[:, :FIRST_ROWS] % 1 > 0).any(axis=1)
    return [v for v in np.flatnonzero(may_be_whole).tolist() if stack.names[v] not in kept]


def numbers_the_rows(name: Node, column: np.ndarray) -> bool:
    """Return whether whole numbers count the rows, or hardly repeat and are named like a key."""
    column = column[~np.isnan(column)]
    if len(column) < 2 * MIN_ROWS or (column[:99] % 1).any() or len(set(column[:20])) < 5:
        return False
    is_named = may_name_subjects(name)
    if not is_named and np.ptp(column) >= 1.25 * len(column):
        return False
    levels = len(np.unique(column))
    return bool(levels == len(column) or (is_named and levels * FEWEST_ROWS > len(column)))


def identifiers(stack: StackedColumns, kept: Collection[Node]) -> Iterator[Repair]:
    for v in _whole_columns(stack, kept):
        name, parts = stack.names[v], np.split(stack.values[v], stack.ends[:-1])
        # One that the datasets share names subjects, unless it only counts their rows.
        is_shared = SUBJECT_NAME.fullmatch(str(name)) is not None
        if stack.kinds[v].kind == CONTINUOUS and (
            numbers_the_rows(name, stack.values[v])
            or (not is_shared and numbers_the_rows(name, max(parts, key=len)))
        ):
            yield Repair.aside(name, IDENTIFIER, stack.rows, "numbers the rows")


def subjects(stack: StackedColumns, kept: Collection[Node]) -> Iterator[Repair]:
    """Yield the columns that name subjects, the one with most of them first."""
    found = {v: _sizes_of_subjects(stack, v) for v in _whole_columns(stack, kept)}
    counts = {stack.names[v]: len(sizes) for v, sizes in found.items() if sizes is not None}
    for name in sorted(counts, key=lambda name: -counts[name]):
        yield Repair(name, SUBJECTS, stack.rows, f"{name!r} names {counts[name]:,} subjects")


def with_groups(study: Study, repair: Repair) -> tuple[Study, list[Repair]]:
    """Take them as `groups`. Intercepts would hide a column that differs only between them."""
    name, datasets = repair.column, study.datasets
    labels, levels = (
        np.concatenate([d.select([name])[:, 0] for d in datasets]),
        datasets[0].kinds[name].levels,
    )
    # In the order that `groups=` gives. A row without a label is a subject by itself.
    texts = [
        f"?{k}" if x != x else levels[int(x)] if levels else str(int(x))
        for k, x in enumerate(labels)
    ]
    codes = np.unique(texts, return_inverse=True)[1]
    others = [v for v in study.variables if v != name]
    table = pd.DataFrame(np.vstack([d.select(others) for d in datasets])).rank(pct=True)
    between = (1 - (table - table.groupby(codes).transform("mean")).var() / table.var()).to_numpy()
    strata: np.ndarray | None = codes
    inflation = 1.0
    if (batch := joined([d.batch for d in datasets])) is not None:
        strata = np.unique(batch * (codes.max() + 1) + codes, return_inverse=True)[1]
    action = f"{repair.action}, and gives the groups."
    if flat := [v for v, share in zip(others, between, strict=True) if share > 1 - 1e-12]:
        strata, inflation = batch, 1 + (len(codes) / (codes.max() + 1) - 1) * np.nanmean(between)
        action = (
            f"{repair.action}. The tests allow for them, but they get no intercepts, which would "
            f"hide {listing(flat, 4)}; for those, pass groups={name!r}."
        )
    ends = np.cumsum([len(d.values) for d in datasets])[:-1]
    parts = zip(
        datasets,
        np.split(codes, ends),
        [None] * len(datasets) if strata is None else np.split(strata, ends),
        strict=True,
    )
    datasets = tuple(
        replace(d, groups=g, batch=s, strata=s, inflation=inflation) for d, g, s in parts
    )
    return replace(study, datasets=datasets), [repair._replace(action=action)]


def _sizes_of_subjects(stack: StackedColumns, v: int) -> np.ndarray | None:
    """Return the number of rows of each level, if the column seems to name subjects."""
    kind, is_named = stack.kinds[v], SUBJECT_NAME.fullmatch(str(stack.names[v])) is not None
    are_labels = kind.kind == NOMINAL
    if not are_labels and (kind.declared or not (is_named or kind.kind == CONTINUOUS)):
        return None
    column = stack.values[v][~np.isnan(stack.values[v])]
    is_key = KEY_NAME.search(str(stack.names[v])) is not None
    if len(column) < FEWEST_NAMED or not (
        is_named or is_key or are_labels or _may_number_subjects(column)
    ):
        return None
    levels, sizes = np.unique(column, return_counts=True)
    if len(levels) < FEWEST_NAMED or sizes.mean() < FEWEST_ROWS or (levels % 1).any():
        return None
    if is_named or (is_key and len(levels) >= FEWEST_LEVELS):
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
