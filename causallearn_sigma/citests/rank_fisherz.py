"""The paper's test: Fisher's z after mapping each column's ranks to normal quantiles."""

from __future__ import annotations

from dataclasses import replace

from ..data import checks
from ..data.datasets import Dataset
from ..data.scales import normal_scores
from .fisherz import FisherZ


class FisherZOnRanks(FisherZ):
    name, cit_class = "rank_fisherz", "RankFisherZ"

    def encode(self, dataset: Dataset) -> Dataset:
        scores = normal_scores(dataset.values)
        checks.refuse_collinear(scores, dataset.columns, dataset.title, "a monotone function")
        return replace(dataset, values=scores)
