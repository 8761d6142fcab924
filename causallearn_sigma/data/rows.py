"""How the rows of each dataset relate: as a series, in groups, or not at all.

Rows that are no series are put in an order of their own, so that any shuffle gives one answer.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..graphs.nodes import Node, listing
from .datasets import Dataset, Study, joined
from .lagging.past import past_columns
from .scales import within_strata
from .series import RowOrder, read_order

MOST_NAMED, CELLS_AT_ONCE = 6, 100_000
NOTABLE_INFLATION = 1.3  # from here, what a series' past does is worth a word
MOST_STEADIED, FEWEST_STEADIED, WHOLE = 100, 50, 0.7  # columns; rows; and their share
MOST_PAST, SPARE_ROWS, ROWS_PER_LAG = 1000, 10, 5  # the first is of variables times lags
LONG_SERIES = 25  # rows, from which taking out a series' level does little harm
CYCLE = (
    " They share a cycle of {0} rows, which is a hidden cause of them all. If it is a day or a "
    "season, subtract the mean of each phase: table - table.groupby(numpy.arange(len(table)) % {0})"
    ".transform('mean'). If {0} subjects take turns, name them in groups=."
)


def with_rows_read(study: Study, *, corrects: bool, reorders: bool, steadies: bool) -> Study:
    """`corrects` says whether the tests will allow for a series, and `steadies` whether its
    trends, walks and seasons can be taken out."""
    found = [
        in_own_order(d, len(study.datasets), reorders=reorders, clocks=study.clocks)
        for d in study.datasets
    ]
    datasets = [d if corrects else replace(d, memory=0, inflation=1.0) for d, _ in found]
    drifts = steadies and not study.is_lagged and _drifts(found)
    notes = [*_on_series(() if drifts else found, corrects=corrects), *_on_groups(datasets)]
    notes = [] if study.is_lagged else notes  # its series tells what it allows for
    for note in (note for note, is_warning in notes if is_warning):
        warnings.warn(note, stacklevel=5)
    return replace(study, datasets=tuple(datasets), drifts=drifts).noting(
        *(own[0] for own in notes)
    )


def has_a_past(study: Study) -> bool:
    """Return whether it is a table of `lagged`, with the rows and columns of a series."""
    past = past_columns(study.variables)
    lags, size = max((lag for _, lag in past.values()), default=0), len(study.variables) - len(past)
    return bool(past and size > 1 and lags * size <= MOST_PAST) and all(
        d.weights is None
        and d.times is not None
        and (~np.isnan(d.values)).sum(axis=0).min() >= 2 * (SPARE_ROWS + ROWS_PER_LAG * lags)
        for d in study.datasets
    )


def _drifts(found: Sequence[tuple[Dataset, RowOrder]]) -> bool:
    """Return whether most rows do, in series that are long and whole enough to have a past."""
    drifting = sum(len(d.values) for d, order in found if order.wandering or order.period)
    return 2 * drifting > sum(len(d.values) for d, _ in found) and all(
        d.weights is None
        and len(d.columns) <= MOST_STEADIED
        and len(d.values) >= FEWEST_STEADIED
        and d.freedom > WHOLE * len(d.values)
        and np.isnan(d.values).mean(axis=0).max() < 1 - WHOLE
        and not _holds_its_past(d)
        for d, _ in found
    )


def in_own_order(
    dataset: Dataset, tables: int = 1, *, reorders: bool, clocks: Sequence[Node] = ()
) -> tuple[Dataset, RowOrder]:
    if dataset.is_placeholder:
        return dataset, RowOrder()
    dataset = replace(dataset, positions=np.arange(len(dataset.values)))
    if dataset.strata is not None:
        dataset = dataset.with_rows(np.argsort(dataset.strata, kind="stable"))
    values = dataset.values
    for clock in dataset.select(clocks).T:  # what it explains is no memory
        values = within_strata(values, np.unique(clock, return_inverse=True)[1])
    order = (
        RowOrder()
        if dataset.is_counted or dataset.inflation > 1
        else read_order(values, dataset.strata, tables)
    )
    if order.memory:
        return replace(dataset, memory=order.memory, inflation=order.inflation), order
    return dataset.with_rows(_by_content(dataset)) if reorders else dataset, order


def _by_content(dataset: Dataset) -> np.ndarray:
    """Return an order that looks random, and depends on each row's values alone."""
    plain, placed = np.zeros((2, len(dataset.values)), np.uint64)
    order = np.argsort(list(map(str, dataset.columns)), kind="stable")
    powers = np.empty(len(order), np.uint64)
    powers[order] = np.uint64(31) ** np.arange(len(order), dtype=np.uint64)[::-1]
    for first in range(0, len(plain), step := CELLS_AT_ONCE // len(order) + 1):
        piece = slice(first, first + step)
        bits = _scrambled(np.nan_to_num(dataset.values[piece] + 0.0, nan=np.pi).view(np.uint64))
        plain[piece], placed[piece] = bits.sum(axis=1), (bits * powers).sum(axis=1)
    strata = [] if dataset.strata is None else [dataset.strata]
    weights = [] if dataset.weights is None else [dataset.weights]
    return np.lexsort([*weights, placed, plain, *strata])


def _scrambled(bits: np.ndarray) -> np.ndarray:
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return bits ^ (bits >> np.uint64(29))


def _on_series(
    found: Sequence[tuple[Dataset, RowOrder]], *, corrects: bool
) -> Iterator[tuple[str, bool]]:
    """Yield each note, and whether it is a warning too."""

    def named(dataset: Dataset, columns: Sequence[int]) -> str:
        return listing([dataset.columns[v] for v in columns], MOST_NAMED)

    if series := [(d, order) for d, order in found if order.memory]:
        dataset, order = max(series, key=lambda pair: pair[1].inflation)
        others = f" and {len(series) - 1} more" * (len(series) > 1)
        text = (
            f"There is autocorrelation in {dataset.title}{others}: rows resemble their neighbours "
            f"in {named(dataset, order.smooth)}. "
        )
        if not corrects:
            text += "This test counts them as independent, and will find false edges. The default "
            text += "test allows for it."
        elif order.inflation < NOTABLE_INFLATION:
            text += "Each test allows for it."
        else:
            text += f"Each test allows for it: about {order.inflation:.1f} rows count as one."
        is_notable = order.inflation >= NOTABLE_INFLATION and not _holds_its_past(dataset)
        advice = " For effects over time, pass lags='auto'." * is_notable
        if order.period:
            is_notable, advice = True, CYCLE.format(order.period)
        yield text + advice, is_notable and bool(order.period or not corrects)
    for dataset, order in [pair for pair in found if pair[1].wandering][:1]:
        yield (
            f"In {dataset.title}, {named(dataset, order.wandering)} wander or trend along the "
            "rows, and such series look related when they are not. If the rows are in time order, "
            "use their differences: table.diff().dropna().",
            True,
        )


def _holds_its_past(dataset: Dataset) -> bool:
    """Return whether a column repeats another one row later, but for the ends of series."""
    rows = dataset.values[:100]
    repeats = (rows[:-1, :, None] == rows[1:, None]).mean(axis=0)
    return bool(((repeats > 0.6) & (repeats.diagonal() < 0.5)).any())


def _on_groups(datasets: Sequence[Dataset]) -> Iterator[tuple[str, bool]]:
    groups = joined([d.groups for d in datasets])
    if groups is None or datasets[0].strata is None:  # the repairs tell of those
        return
    sizes = np.bincount(groups)
    if (sizes <= 1).all():
        raise ValueError(
            "groups: every group has one row, so nothing is left once each group's level is "
            "taken out. Leave groups out, and drop that column."
        )
    lone = f" The {(sizes == 1).sum():,} with one row add nothing." * bool((sizes == 1).any())
    yield (
        f"Groups: {len(sizes):,}, each with its own intercept. The tests allow for them.{lone}",
        False,
    )
    if sizes.mean() < LONG_SERIES and past_columns(datasets[0].columns):
        yield (
            f"The series have about {sizes.mean():.0f} rows each. With so few, taking out their "
            "levels makes each row seem to depend on the last (Nickell's bias), so the arrows from "
            "the past cannot be trusted. Study the edges within one step: pass the table without "
            "lags.",
            True,
        )
    if flat := [v for v in datasets[0].kinds if _is_flat_in_groups(v, datasets, groups)]:
        yield (
            f"Constant within groups: {listing(flat, MOST_NAMED)}. Such a column goes with the "
            "groups' levels, so its edges cannot be seen. To study it, run on one row a group, "
            "such as the groups' means.",
            True,
        )


def _is_flat_in_groups(name: Node, datasets: Sequence[Dataset], groups: np.ndarray) -> bool:
    values = np.concatenate([d.select([name])[:, 0] for d in datasets])
    low, high = np.full((2, groups.max() + 1), np.nan)
    np.fmin.at(low, groups, values)
    np.fmax.at(high, groups, values)
    return not (low < high).any() and name not in datasets[0].settings
