"""causal-learn's tests on a table of counts: Pearson's χ², and the likelihood ratio G².

On sparse tables both reject far too often. There G² is set against its exact mean instead, and
with too few rows for that the test is left undecided.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..data import checks
from ..data.columns import CONTINUOUS, ORDINAL
from ..data.datasets import Dataset
from ..statements.plan import Query
from .adapter import Adapter
from .counts import Counts
from .protocol import Answers
from .regression import TermTable

# Looser limits let more tests count, and reject more true independences.
MOST_BIAS = 0.5  # of the statistic under independence, in its standard deviations
MOST_EXTRA_VARIANCE = 0.25  # as a share of that of χ²
ROWS_PER_FREEDOM = 4
MOST_CELLS_PER_ROW = 20


class ChiSq(Adapter):
    name, cit_class, takes_labels, takes_amounts = "chisq", "Chisq_or_Gsq", True, False

    @classmethod
    def options_of(cls, built: Any) -> Mapping[str, Any] | None:
        return {} if cls.stands_for(type(built)) and built.method == cls.name else None

    @property
    def least_p(self) -> float:
        return float(np.finfo(float).tiny)

    def read(self, dataset: Dataset) -> Dataset:
        if not self.user_test:
            return dataset
        codes = self.user_test.values_seen(dataset)
        if codes.shape == dataset.values.shape:
            # causal-learn gives NaN a code of its own, as if it were a category.
            for column, gaps in zip(codes.T, np.isnan(dataset.values).T, strict=True):
                column[gaps & ~np.isin(column, column[~gaps])] = np.nan
        binned = {
            v: column._replace(kind=ORDINAL)
            for v, column in dataset.kinds.items()
            if column.kind == CONTINUOUS
        }
        return replace(dataset, values=codes, kinds={**dataset.kinds, **binned})

    def check(self, datasets: Sequence[Dataset], *, testwise: bool) -> None:
        for name in dict.fromkeys(name for dataset in datasets for name in dataset.columns):
            columns = [d.select([name]) for d in datasets if name in d.columns]
            checks.refuse_continuous(name, np.concatenate(columns).ravel(), self.name)
        super().check(datasets, testwise=testwise)

    def support(self, dataset: Dataset) -> Callable[[Query], bool]:
        values = np.nan_to_num(dataset.values, nan=np.nanmin(dataset.values))
        table = TermTable(values, (), dataset.strata)
        return cache(lambda query: _counts(table, query) is not None)

    def is_near_chi2(self, counts: Counts) -> bool:
        """Return whether the statistic follows the χ² distribution that its p-value assumes."""
        long_tail = counts.extra_variance_of_pearson() > MOST_EXTRA_VARIANCE * 2 * counts.freedom
        return not long_tail and _is_unbiased(counts, counts.mean_of_pearson())

    def prepare(self, dataset: Dataset, seed: int) -> Answers:
        ask = self.prepare_by_name(dataset, seed)  # `read` took all that the user's test had
        table = TermTable(dataset.values, (), dataset.strata)

        def log_p(query: Query) -> float:
            counts = _counts(table, query)
            if counts is None:
                return math.nan
            is_plain = dataset.strata is None and self.is_near_chi2(counts)
            return ask([query])[0] if is_plain else counts.log_p()

        return lambda queries: np.array([log_p(query) for query in queries])


class GSq(ChiSq):
    name = "gsq"

    def is_near_chi2(self, counts: Counts) -> bool:
        return _is_unbiased(counts, counts.mean_of_g_squared)


def _counts(table: TermTable, query: Query) -> Counts | None:
    """Return a query's tables of counts, or None if they have too few rows for their size."""
    x, y, given = query
    cells, count = table.cells
    for v in given:
        cells, count = table.crossed(cells, count, v)
    if count * table.codes(x)[1] * table.codes(y)[1] > MOST_CELLS_PER_ROW * table.rows:
        return None
    counts = Counts(cells, table.codes(x), table.codes(y))
    return counts if 0 < counts.freedom * ROWS_PER_FREEDOM <= counts.rows else None


def _is_unbiased(counts: Counts, null_mean: float) -> bool:
    return null_mean - counts.freedom <= MOST_BIAS * math.sqrt(2 * counts.freedom)
