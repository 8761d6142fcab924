"""Fisher's z test of partial correlation: z = √(n − |given| − 3) · artanh r, in log space."""

from __future__ import annotations

from dataclasses import replace

from ..data.datasets import Dataset
from ..data.scales import standardized
from .partial_correlation import PartialCorrelation
from .protocol import Answers, Cost, IndependenceTest


class FisherZ(IndependenceTest):
    name, cit_class, cost = "fisherz", "FisherZ", Cost.LOOKUP
    pools = True

    def read(self, dataset: Dataset) -> Dataset:
        return (
            replace(dataset, values=self.user_test.values_seen(dataset))
            if self.user_test
            else dataset
        )

    def encode(self, dataset: Dataset) -> Dataset:
        return replace(dataset, values=standardized(dataset.values))

    def prepare(self, dataset: Dataset, seed: int) -> Answers:
        return PartialCorrelation(dataset.values, dataset.strata, dataset.imposed).log_p


class MvFisherZ(FisherZ):
    """The same, on the rows that are complete for each query."""

    name, cit_class, takes_gaps = "mv_fisherz", "MV_FisherZ", True
