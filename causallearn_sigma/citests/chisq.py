"""causal-learn's tests on a table of counts: Pearson's χ², and the likelihood ratio G²."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..tables import checks
from ..tables.datasets import Dataset
from .adapter import Adapter
from .counts import Counts
from .protocol import Answers, Query
from .regression import Table
from .tails import log_tail

# Looser limits let more tests count, and reject more true independences.
MOST_BIAS = 0.5  # of the statistic under independence, in its standard deviations
ROWS_PER_FREEDOM = 4
MOST_CELLS_PER_ROW = 20


class ChiSq(Adapter):
    name, cit_class, takes_labels = "chisq", "Chisq_or_Gsq", True

    @classmethod
    def options_of(cls, built: Any) -> Mapping[str, Any] | None:
        return {} if cls.stands_for(type(built)) and built.method == cls.name else None

    @property
    def least_p(self) -> float:
        return float(np.finfo(float).tiny)

    def read(self, dataset: Dataset) -> Dataset:
        if not self.origin:
            return dataset
        codes = self.origin.values_seen(dataset)
        if codes.shape == dataset.values.shape:
            # causal-learn gives NaN a code of its own, as if it were a category.
            for column, gaps in zip(codes.T, np.isnan(dataset.values).T, strict=True):
                column[gaps & ~np.isin(column, column[~gaps])] = np.nan
        return replace(dataset, values=codes)

    def check(self, datasets: Sequence[Dataset], *, testwise: bool) -> None:
        for name in dict.fromkeys(name for dataset in datasets for name in dataset.columns):
            columns = [d.select([name]) for d in datasets if name in d.columns]
            checks.refuse_continuous(name, np.concatenate(columns).ravel(), self.name)
        super().check(datasets, testwise=testwise)

    def support(self, dataset: Dataset) -> Callable[[Query], bool]:
        values = np.nan_to_num(dataset.values, nan=np.nanmin(dataset.values))
        table = Table(values, ())
        return cache(lambda query: self.can_decide(_counts(table, query)))

    def can_decide(self, counts: Counts | None) -> bool:
        return counts is not None and _is_near_chi2(counts, counts.mean_of_pearson())

    def prepare(self, dataset: Dataset, seed: int) -> Answers:
        ask = self.prepare_by_name(dataset, seed)  # `read` took all that the origin had
        table = Table(dataset.values, ())
        return lambda queries: np.array([self.log_p(ask, q, _counts(table, q)) for q in queries])

    def log_p(self, ask: Answers, query: Query, counts: Counts | None) -> float:
        return ask([query])[0] if self.can_decide(counts) else math.nan


class GSq(ChiSq):
    """G² drifts from χ² on far fuller tables, so there it is set against its exact mean."""

    name = "gsq"

    def can_decide(self, counts: Counts | None) -> bool:
        return counts is not None

    def log_p(self, ask: Answers, query: Query, counts: Counts | None) -> float:
        if counts is None:
            return math.nan
        mean = counts.mean_of_g_squared()
        return (
            ask([query])[0] if _is_near_chi2(counts, mean) else log_tail(counts.g_squared(), mean)
        )


def _counts(table: Table, query: Query) -> Counts | None:
    """Return a query's tables of counts, or None if they have too few rows for their size."""
    x, y, given = query
    cells, count = np.zeros(table.rows, np.intp), 1
    for v in given:
        cells, count = table.crossed(cells, count, v)
    if count * table.codes(x)[1] * table.codes(y)[1] > MOST_CELLS_PER_ROW * table.rows:
        return None
    counts = Counts(cells, table.codes(x), table.codes(y))
    return counts if 0 < counts.freedom * ROWS_PER_FREEDOM <= counts.rows else None


def _is_near_chi2(counts: Counts, null_mean: float) -> bool:
    """Sparse tables push a statistic above the χ² distribution that its p-value assumes."""
    return null_mean - counts.freedom <= MOST_BIAS * math.sqrt(2 * counts.freedom)
