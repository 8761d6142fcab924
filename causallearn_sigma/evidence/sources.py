"""The tables that tests run on: each dataset, and each soft condition pooled with a baseline.

Every statement is given all the other context nodes. For two variables that means testing within
one dataset, and for a context node it means comparing its condition with the baseline alone.
So no test sees a mixture of conditions, and no indicator is collinear with others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..citests.prepared import PreparedTest
from ..citests.protocol import IndependenceTest
from ..graphs.nodes import Node
from ..options import EvidenceOptions
from ..runtime import Runtime, TaskControl
from ..tables import checks
from ..tables.datasets import Dataset, Study
from .statement import Context


@dataclass(frozen=True, eq=False)
class Source:
    prepared: PreparedTest
    fixed: frozenset[Node]  # constant here, and so always given

    @property
    def dataset(self) -> Dataset:
        return self.prepared.dataset

    @property
    def context(self) -> Node | None:
        return self.dataset.columns[-1] if self.dataset.is_comparison else None


def comparisons(datasets: Sequence[Dataset]) -> list[tuple[Dataset, Dataset]]:
    baselines = [d for d in datasets if d.is_observational]
    return [(base, d) for d in datasets if d.is_context for base in baselines]


def build_sources(
    study: Study, test: IndependenceTest, options: EvidenceOptions, seed: int, runtime: Runtime
) -> list[Source]:
    testwise = options.missing == "testwise" or test.takes_gaps
    ordered = [d.with_columns(_column_order(study, test, d)) for d in study.datasets]
    datasets = [test.read(dataset) for dataset in ordered]
    for dataset in () if test.is_oracle else datasets:
        checks.check_size(dataset, options.depth or 0)
    test.check(datasets, testwise=testwise)
    datasets += [
        test.read(dataset.compared_with(baseline, Context(dataset.label)))
        for baseline, dataset in comparisons(ordered)
        if set(dataset.columns) & set(baseline.columns)
    ]
    tasks = [(dataset, test, testwise, seed) for dataset in datasets]
    return list(runtime.map(_source, tasks, runtime.control))


def _column_order(study: Study, test: IndependenceTest, dataset: Dataset) -> Sequence[Node]:
    if test.origin and test.origin.objects:
        return dataset.columns
    measured = [v for v in study.variables if v in dataset.columns]
    # The user's own code may know columns by position. Ours should not depend on it.
    return measured if test.origin else sorted(measured, key=str)


def _source(
    dataset: Dataset, test: IndependenceTest, testwise: bool, seed: int, control: TaskControl
) -> Source:
    varies = test.is_oracle or dataset.is_comparison
    fixed = frozenset() if varies else checks.fixed_columns(dataset)
    return Source(PreparedTest(test, test.encode(dataset), seed, testwise), fixed)
