"""What every independence test is: one class that knows its columns, options, cost and limits."""

from __future__ import annotations

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from ..data import checks
from ..data.columns import CONTINUOUS, Column
from ..data.datasets import Dataset, Study
from ..data.scales import within_strata
from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node
from ..statements.plan import Query
from ..support.runtime import TaskControl
from .screen import Screen
from .user_test import UserTest

CIT_MODULE = "causallearn.utils.cit"
ROWS_PER_GIVEN = 5

# Each query's log p-value: NaN where the rows cannot decide it, and -inf where p rounded to 0.
Answers = Callable[[Sequence[Query]], np.ndarray]


class Cost(IntEnum):
    """What one query costs, which decides how many are planned and whether workers share them."""

    LOOKUP = 0  # nothing that grows with the rows
    SCAN = 1  # a few passes over the rows
    SLOW = 2


@dataclass(frozen=True, eq=False)
class IndependenceTest(ABC):
    """A test with its options. A new one needs a `name` and `prepare`; the rest has defaults."""

    options: Mapping[str, Any] = field(default_factory=dict)
    user_test: UserTest | None = None  # the user's class, factory or objects, if it came as one

    name: ClassVar[str]
    option_names: ClassVar[tuple[str, ...]] = ()
    cit_class: ClassVar[str] = ""  # the name of its class for causal-learn
    cost: ClassVar[Cost] = Cost.SCAN
    takes_labels: ClassVar[bool] = False  # nominal columns
    takes_amounts: ClassVar[bool] = True  # continuous columns
    takes_gaps: ClassVar[bool] = False  # missing values, whatever `missing` says
    gaps_by_default: ClassVar[bool] = False  # the same, unless it says "error"
    compares: ClassVar[bool] = False  # a condition with its baseline; else the change test does
    pools: ClassVar[bool] = False  # it heeds a dataset's `strata` and `imposed`
    allows_for_related_rows: ClassVar[bool] = False  # else its p-values are corrected afterwards
    is_oracle: ClassVar[bool] = False  # it reads no values, and is never wrong

    @classmethod
    def options_of(cls, built: Any) -> Mapping[str, Any] | None:
        """Return the options of one of causal-learn's objects, or None if it is another test."""
        return {} if cls.stands_for(type(built)) else None

    @classmethod
    def stands_for(cls, kind: type) -> bool:
        """Return whether this is the test of a causal-learn class. A subclass is the user's own."""
        known = kind.__module__ in (CIT_MODULE, f"{__package__}.cit_classes")
        return known and kind.__name__ == cls.cit_class

    @property
    def title(self) -> str:
        return self.name

    @property
    def has_objects(self) -> bool:
        """Whether it came as objects, each of which knows only its own table."""
        return bool(self.user_test and self.user_test.objects)

    @property
    def is_users_own(self) -> bool:
        """Whether the user's code decides what the values mean, as it may by changing them."""
        return self.user_test is not None

    @property
    def least_p(self) -> float:
        """The least p-value that it can tell from 0."""
        return 0.0

    def for_study(self, study: Study) -> IndependenceTest:
        """Return the test to run on these datasets."""
        return self

    def read(self, dataset: Dataset) -> Dataset:
        """Return the values that the test is about, which the user's factory may have changed."""
        return dataset

    def check(self, datasets: Sequence[Dataset], *, testwise: bool) -> None:
        """Refuse data on which the test would fail, or would quietly be wrong."""
        for dataset in datasets:
            if not self.takes_labels:
                checks.refuse_labels(dataset)
            if not testwise:
                checks.refuse_missing(dataset, self.title)
            checks.refuse_linear_functions(dataset)

    def reading(self, column: Column) -> str | None:
        """Return the kind that it takes a column for, if kinds make a difference to it."""
        return None

    def levelled(self, dataset: Dataset) -> Dataset:
        """Take out the level of each stratum, as far as the test does not do that itself."""
        if dataset.strata is None:
            return dataset
        if self.has_objects:
            raise ValueError(
                "A test object knows only its own table, and cannot allow for batch or groups. "
                "Pass the test's name, class or factory."
            )
        dataset = dataset.with_rows(np.bincount(dataset.strata)[dataset.strata] > 1)
        if self.pools or self.takes_labels or dataset.strata is None:
            return dataset
        is_amount = [dataset.kinds[v].kind == CONTINUOUS for v in dataset.columns]
        centred = within_strata(dataset.values, dataset.strata)
        return replace(dataset, values=np.where(is_amount, centred, dataset.values))

    def encode(self, dataset: Dataset) -> Dataset:
        """Transform whole columns, before any incomplete rows are left out."""
        return dataset

    def support(self, dataset: Dataset) -> Callable[[Query], bool]:
        """Return a quick check that a query has enough rows, so that a plan can do without it."""
        most = math.inf if self.is_oracle else dataset.size // ROWS_PER_GIVEN
        return lambda query: len(query[2]) <= most

    def known_graph(self, variables: Sequence[Node]) -> MixedGraph | None:
        """Return the graph that guesses the tests, for a test that has no values to search."""
        return None

    def deletes_rows(self) -> bool:
        """Return whether it can be prepared again on just the rows that are complete."""
        return True

    def screen(
        self, dataset: Dataset, parents: Mapping[int, Sequence[int]], control: TaskControl
    ) -> Screen | None:
        """Test all pairs of these columns at once, given both ones' parents, if it has a way to."""
        return None

    def prepare_quickly(self, dataset: Dataset, seed: int) -> Answers:
        """As `prepare`, with any shortcuts that the paper's procedure does without."""
        return self.prepare(dataset, seed)

    @abstractmethod
    def prepare(self, dataset: Dataset, seed: int) -> Answers:
        """Return the function that answers queries about the columns of a table."""


def registered_tests() -> Mapping[str, Any]:
    # Until causal-learn's slow test module is imported, nothing can have been registered.
    return getattr(sys.modules.get(CIT_MODULE), "_custom_ci_tests", {})
