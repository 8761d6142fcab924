"""The adapter for any test in causal-learn's style: `test(x, y, given)` returns a p-value."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..data.datasets import Dataset
from ..statements.plan import Query
from ..statements.statement import set_text
from .protocol import Answers, IndependenceTest
from .user_test import borrowed_random_state, explaining


class Adapter(IndependenceTest):
    compares = True  # through a 0/1 column

    @property
    def least_p(self) -> float:
        return float(np.finfo(float).eps)  # what `1 - cdf` can resolve

    def build(self, values: np.ndarray) -> Any:
        from causallearn.utils.cit import CIT

        return CIT(values, self.name, **self.options)

    def prepare(self, dataset: Dataset, seed: int) -> Answers:
        if self.user_test:
            return partial(self.ask, self.user_test.build(dataset, seed), dataset, seed)
        return self.prepare_by_name(dataset, seed)

    def prepare_by_name(self, dataset: Dataset, seed: int) -> Answers:
        with explaining(self.title, dataset, "could not be set up"), borrowed_random_state(seed):
            return partial(self.ask, self.build(dataset.values.copy()), dataset, seed)

    def ask(self, built: Any, dataset: Dataset, seed: int, queries: Sequence[Query]) -> np.ndarray:
        names, log_p = dataset.columns, []
        with borrowed_random_state(seed):
            for x, y, given in queries:
                asked = f"{names[x]} and {names[y]} given {set_text(names[v] for v in given)}"
                # A seed of its own makes a test's answer independent of who runs it, and when.
                np.random.seed(zlib.crc32(f"{seed} {asked}".encode()))
                with explaining(self.title, dataset, f"failed for {asked}"):
                    p = float(built(x, y, list(given)))
                    if not -1e-3 <= p <= 1 + 1e-3:
                        raise ValueError(f"it returned {p}, which is no p-value")
                log_p.append(math.log(min(p, 1)) if p > 0 else -math.inf)
        return np.array(log_p)
