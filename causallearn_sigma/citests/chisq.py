"""causal-learn's tests on a table of counts: Pearson's χ², and the likelihood ratio G²."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ..tables import checks
from ..tables.datasets import Dataset
from .adapter import Adapter
from .counts import Counts
from .protocol import Answers, Query
from .regression import Table

# Looser limits let more tests count, and reject more true independences.
MOST_BIAS = 0.75  # of the statistic under independence, in its standard deviations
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
        if np.isnan(dataset.values).any():
            dataset = replace(
                dataset, values=np.nan_to_num(dataset.values, nan=np.nanmin(dataset.values))
            )
        return cache(partial(self._supports, Table(dataset.values, ())))

    def _supports(self, table: Table, query: Query) -> bool:
        """The χ² distribution must be near the truth: sparse tables push the statistic above it."""
        x, y, given = query
        cells, count = np.zeros(table.rows, np.intp), 1
        for v in given:
            cells, count = table.crossed(cells, count, v)
        if count * table.codes(x)[1] * table.codes(y)[1] > MOST_CELLS_PER_ROW * table.rows:
            return False
        counts = Counts(cells, table.codes(x), table.codes(y))
        if not 0 < counts.freedom * ROWS_PER_FREEDOM <= counts.rows:
            return False
        return self.null_mean(counts) - counts.freedom <= MOST_BIAS * math.sqrt(2 * counts.freedom)

    def null_mean(self, counts: Counts) -> float:
        return counts.mean_of_pearson()

    def prepare(self, dataset: Dataset, seed: int) -> Answers:
        ask = self.prepare_by_name(dataset, seed)  # `read` took all that the origin had
        supports = self.support(dataset)

        def answers(queries: Sequence[Query]) -> np.ndarray:
            return np.array([ask([query])[0] if supports(query) else np.nan for query in queries])

        return answers


class GSq(ChiSq):
    name = "gsq"

    def null_mean(self, counts: Counts) -> float:
        return counts.mean_of_g_squared()
