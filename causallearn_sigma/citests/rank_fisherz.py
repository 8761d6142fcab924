"""The paper's test: Fisher's z after mapping each column's ranks to normal quantiles."""

from __future__ import annotations

from dataclasses import replace

from ..tables import checks
from ..tables.datasets import Dataset
from ..tables.scales import normal_scores
from .fisherz import FisherZ


class FisherZOnRanks(FisherZ):
    name, cit_class = "rank_fisherz", "RankFisherZ"

    def encode(self, dataset: Dataset) -> Dataset:
        scores = normal_scores(dataset.values)
        checks.refuse_collinear(scores, dataset.columns, dataset.title, "a monotone function")
        return replace(dataset, values=scores)
