"""The tables that tests run on: each dataset, and each condition stacked on a baseline.

Every statement is given all the other context nodes. For two variables that means testing within
one dataset, and for a condition it means comparing it with the baseline alone. So no test sees a
mixture of conditions, and no indicator is collinear with others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..citests.change import Change
from ..citests.prepared import PreparedTest
from ..citests.protocol import IndependenceTest
from ..graphs.nodes import Node
from ..options import EvidenceOptions
from ..runtime import Runtime, TaskControl
from ..tables import checks
from ..tables.datasets import MIN_ROWS, Dataset, Study
from .comparisons import Comparison, comparisons


@dataclass(frozen=True, eq=False)
class Source:
    prepared: PreparedTest
    fixed: frozenset[Node]  # constant here, and so always given
    comparison: Comparison | None = None

    @property
    def dataset(self) -> Dataset:
        return self.prepared.dataset


def build_sources(
    study: Study, test: IndependenceTest, options: EvidenceOptions, seed: int, runtime: Runtime
) -> list[Source]:
    testwise = options.missing == "testwise" or test.takes_gaps
    ordered = [d.with_columns(_column_order(study, test, d)) for d in study.datasets]
    compared = [
        c
        for c in comparisons(ordered, options.shifts)
        if set(c.condition.columns) & set(c.baseline.columns)
    ]
    # A condition with a few rows has no tests of its own, but can still be compared.
    excused = {c.condition.label for c in compared if 0 < len(c.condition.values) < MIN_ROWS}
    datasets = [test.read(d) for d in ordered if test.is_oracle or d.label not in excused]
    for dataset in () if test.is_oracle else datasets:
        checks.check_size(dataset, options.depth or 0)
    test.check(datasets, testwise=testwise)
    tasks: list[tuple[object, ...]] = [(d, test, testwise, seed, None) for d in datasets]
    for comparison in compared:
        own = test if _can_compare(test, comparison) else Change()
        stacked = comparison.condition.compared_with(comparison.baseline, comparison.marker)
        if not (testwise or test.origin):
            checks.refuse_missing(comparison.condition, test.title)
        tasks.append((own.read(stacked), own, testwise or own is not test, seed, comparison))
    return list(runtime.map(_source, tasks, runtime.control))


def _can_compare(test: IndependenceTest, comparison: Comparison) -> bool:
    """Only the change test knows when to abstain, which held targets and few rows call for."""
    condition = comparison.condition
    is_plain = not (condition.cut or len(condition.values) < MIN_ROWS)
    return test.is_oracle or (test.compares and is_plain and not test.has_objects)


def _column_order(study: Study, test: IndependenceTest, dataset: Dataset) -> Sequence[Node]:
    if test.has_objects:
        return dataset.columns
    measured = [v for v in study.variables if v in dataset.columns]
    # The user's own code may know columns by position. Ours should not depend on it.
    return measured if test.origin else sorted(measured, key=str)


def _source(
    dataset: Dataset,
    test: IndependenceTest,
    testwise: bool,
    seed: int,
    comparison: Comparison | None,
    control: TaskControl,
) -> Source:
    prepared = PreparedTest(test, test.encode(dataset), seed, testwise)
    return Source(prepared, frozenset(dataset.constants), comparison)
