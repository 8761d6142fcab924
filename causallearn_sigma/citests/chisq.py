"""causal-learn's tests on a table of counts: Pearson's χ², and the likelihood ratio G²."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..tables import checks
from ..tables.datasets import Dataset
from .adapter import Adapter
from .protocol import Answers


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

    def prepare(self, dataset: Dataset, seed: int) -> Answers:
        return self.prepare_by_name(dataset, seed)  # `read` took all that the origin had


class GSq(ChiSq):
    name = "gsq"
