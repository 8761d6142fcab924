"""The kernel test on random Fourier features of Strobl et al. (2019), from causal-learn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.datasets import Dataset
from .adapter import Adapter
from .protocol import Cost

PERMUTATIONS, BANDWIDTH_ROWS = 1000, 500


class Rcit(Adapter):
    name, cit_class, cost = "rcit", "RCIT", Cost.SLOW
    option_names = ("approx", "num_f", "num_f2", "rcit")

    @classmethod
    def options_of(cls, built: Any) -> Mapping[str, Any] | None:
        return {"approx": built.rit.approx} if cls.stands_for(type(built)) else None

    @property
    def least_p(self) -> float:
        return 1 / PERMUTATIONS if self.options.get("approx") == "perm" else super().least_p

    def encode(self, dataset: Dataset) -> Dataset:
        """RCIT takes its bandwidths from the first 500 rows, so a column must vary in those."""
        first = dataset.values[:BANDWIDTH_ROWS]
        if (first == first[:1]).all(axis=0).sum() <= len(dataset.constants):
            return dataset
        # Each column's extremes go first, and the other rows are shuffled.
        extremes = np.union1d(np.nanargmin(dataset.values, 0), np.nanargmax(dataset.values, 0))
        others = np.setdiff1d(np.arange(len(dataset.values)), extremes)
        order = [*extremes, *np.random.default_rng(0).permutation(others)]
        return replace(dataset, values=dataset.values[order])
