"""The default test: are two columns still related once the given ones are regressed out?

It is a generalised covariance measure (Shah and Peters, 2020). With residuals a and b, it asks
whether the mean of a·b is 0, and the same of each against spline terms of the other.
A discrete column has one residual for each contrast of its levels. When all columns are discrete,
a G² test with its exact mean adds the effects that differ from cell to cell. If both
residuals still follow a given column, as around a jump, the regression gets finer terms in it.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..data import checks
from ..data.columns import CONTINUOUS, NOMINAL, Column
from ..data.datasets import Dataset
from ..mechanisms.bases import orthonormal, winsorized
from ..statements.plan import Query
from ..support.runtime import TaskControl
from ..support.threads import each
from .counts import Counts
from .finer_terms import finer_terms
from .partial_correlation import PartialCorrelation
from .protocol import Answers, IndependenceTest
from .regression import Regression, TermTable
from .residual_terms import (
    DETERMINED,
    LEAST_FREEDOM,
    SPLINE_SHARE,
    TABLE_SHARE,
    TREND_SHARE,
    trend_and_splines,
    uncorrelated,
)
from .screen import Screen, screen
from .tails import combined

ROWS_PER_TABLE_FREEDOM = 5
WORTH_REFINING = math.log(0.2)
# On a long table a test first looks at a sample. Below this log p, more rows would add no weight.
FIRST_LOOK_ROWS, CONCLUSIVE = 60_000, -1050.0
# Outside the paper's procedure, curves are first fitted to so many rows of a table, or of a pool
# with many strata. Between these log p-values the test goes on to use them all.
SCREEN_ROWS, POOL_LOOK_ROWS, MANY_STRATA = 10_000, 2500, 50
PLAINLY_DEPENDENT, PLAINLY_INDEPENDENT = -15.0, -4.0
MOST_TABLE_SIZE = 1_000_000


class Residual(IndependenceTest):
    name, cit_class, takes_labels = "residual", "ResidualTest", True

    gaps_by_default = pools = allows_for_related_rows = True
    more_terms = 0  # for each spline, where one false dependence costs more than a missed one

    def read(self, dataset: Dataset) -> Dataset:
        if not self.user_test:
            return dataset
        kinds = dict(zip(dataset.columns, self.user_test.build(dataset).kinds, strict=True))
        # A factory sees codes, so it cannot know which were labels.
        kinds |= {v: column for v, column in dataset.kinds.items() if column.kind == NOMINAL}
        return replace(dataset, values=self.user_test.values_seen(dataset), kinds=kinds)

    def check(self, datasets: Sequence[Dataset], *, testwise: bool) -> None:
        checks.refuse_identifiers([d for d in datasets if d.groups is None])
        super().check(datasets, testwise=testwise)

    def reading(self, column: Column) -> str:
        return column.kind

    def screen(
        self, dataset: Dataset, parents: Mapping[int, Sequence[int]], control: TaskControl
    ) -> Screen | None:
        table = TermTable.of(dataset)
        if table.size != table.rows or table.roots is not None:
            return None
        if dataset.has_related_rows or np.isnan(dataset.values).any():
            found = screen(table, parents, control)
            return found._replace(is_gaussian=found.is_gaussian & False)
        lines, part = _lines(dataset), _part(dataset, SCREEN_ROWS)
        found = screen(TermTable.of(part) if part else table, parents, control)._replace(
            lines=lines
        )
        if not part:
            return found
        of_lines = lines.of_residuals(parents)  # which sees the faint effects that a part misses
        log_p = np.where(
            of_lines < PLAINLY_INDEPENDENT, np.fmin(of_lines, found.log_p), found.log_p
        )
        return found._replace(log_p=log_p)

    def prepare(self, dataset: Dataset, seed: int) -> Answers:
        table, is_long = TermTable.of(dataset), len(dataset.values) >= 4 * FIRST_LOOK_ROWS
        table.spline_terms += self.more_terms
        sample = (
            TermTable.of(dataset.thinned(FIRST_LOOK_ROWS))
            if is_long and _are_alike(dataset)
            else None
        )

        def answer(query: Query) -> float:
            first_look = log_p(sample, *query) if sample else 0.0
            return first_look if first_look < CONCLUSIVE else log_p(table, *query)

        return lambda queries: np.array([answer(query) for query in queries])

    def prepare_quickly(self, dataset: Dataset, seed: int) -> Answers:
        is_pool = dataset.strata is not None and dataset.strata.max() >= MANY_STRATA
        if part := _part(dataset, POOL_LOOK_ROWS if is_pool else SCREEN_ROWS):
            return partial(
                _in_two_looks, TermTable.of(dataset), TermTable.of(part), _lines(dataset).log_p
            )
        return self.prepare(dataset, seed)


def _are_alike(dataset: Dataset) -> bool:
    """Whether a part of the rows shows what all do."""
    return not dataset.has_related_rows and dataset.weights is None


def _part(dataset: Dataset, rows: int) -> Dataset | None:
    """Return about so many rows of a far longer table of continuous columns, in whole strata."""
    step = len(dataset.values) // rows
    is_plain = all(dataset.kinds[v].kind == CONTINUOUS for v in dataset.columns)
    if step < 3 or not (is_plain and _are_alike(dataset)):
        return None
    if dataset.strata is None or dataset.strata.max() < MANY_STRATA:
        return dataset.thinned(rows)
    return dataset.with_rows(dataset.strata % step == 0)


def _lines(dataset: Dataset) -> PartialCorrelation:
    """The screen and the tests both need it, so it stays with the dataset, also for the workers."""
    if "lines" not in (kept := vars(dataset)):
        columns = map(np.ascontiguousarray, dataset.values.T)
        values = np.array(each(winsorized, columns, length=len(dataset.values))).T
        kept["lines"] = PartialCorrelation(values, dataset.strata, dataset.imposed)
    return kept["lines"]


def _in_two_looks(
    whole: TermTable, part: TermTable, straight: Answers, queries: Sequence[Query]
) -> np.ndarray:
    """Where a part of the rows agrees with a straight line through them all, take its word."""

    def answer(query: Query, of_line: float) -> float:
        if PLAINLY_DEPENDENT * whole.rows / part.rows <= of_line <= PLAINLY_INDEPENDENT:
            return log_p(whole, *query)
        first = log_p(part, *query)
        if max(first, of_line) < PLAINLY_DEPENDENT:
            return first * whole.rows / part.rows
        return first if min(first, of_line) > PLAINLY_INDEPENDENT else log_p(whole, *query)

    return np.array(list(map(answer, queries, straight(queries))))


def log_p(table: TermTable, x: int, y: int, given: Sequence[int]) -> float:
    table = table.unimposed(x, y)
    of_x, of_y = table.main_terms(x), table.main_terms(y)
    if table.rows <= LEAST_FREEDOM or not len(of_x) or not len(of_y):
        return math.nan
    regression = Regression(table, given, np.array([of_x[0], of_y[0]]))
    if regression.freedom < LEAST_FREEDOM:
        return math.nan
    found, a, b = _of_residuals(regression, x, y)
    if found < WORTH_REFINING and len(finer := finer_terms(regression, a, b)):
        regression.add(finer)
        return _of_residuals(regression, x, y)[0]
    return found


def _of_residuals(regression: Regression, x: int, y: int) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log p-value, and both ends' residuals."""
    table = regression.table
    of_x, of_y = table.main_terms(x), table.main_terms(y)
    both = regression.residuals(np.concatenate([of_x, of_y]))
    a, b = orthonormal(both[: len(of_x)], DETERMINED), orthonormal(both[len(of_x) :], DETERMINED)
    if not len(a) or not len(b):
        return math.nan, a, b
    (a, a_splines), (b, b_splines) = (
        trend_and_splines(regression, v, residual) for v, residual in ((x, a), (y, b))
    )
    parts = [
        (TREND_SHARE, uncorrelated(regression, a, b)),
        (SPLINE_SHARE, uncorrelated(regression, a, b_splines)),
        (SPLINE_SHARE, uncorrelated(regression, a_splines, b)),
    ]
    if not (table.is_continuous(x) or table.is_continuous(y)):
        parts.append((SPLINE_SHARE, uncorrelated(regression, a_splines, b_splines)))
        if not table.has_related_rows and (table.is_counted or table.roots is None):
            parts.append((TABLE_SHARE, _by_counts(regression, x, y)))
    return combined(parts), a, b


def _by_counts(regression: Regression, x: int, y: int) -> float:
    of_x, of_y = regression.table.codes(x), regression.table.codes(y)
    if not regression.is_saturated or regression.cell_count * of_x[1] * of_y[1] > MOST_TABLE_SIZE:
        return math.nan
    table = regression.table
    counts = Counts(regression.cells, of_x, of_y, table.weights if table.is_counted else None)
    if not 0 < counts.freedom * ROWS_PER_TABLE_FREEDOM <= counts.rows:
        return math.nan
    return counts.log_p()
