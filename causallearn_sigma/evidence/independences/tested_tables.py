"""The tables that tests run on: datasets, their pool, and conditions stacked on a baseline.

Every statement is given all the other context nodes. For two variables that means testing within
conditions, and for a condition it means comparing it with the baseline alone. So no test sees a
mixture of conditions, and no indicator is collinear with others.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...citests.change import Change
from ...citests.prepared import PreparedTest
from ...citests.protocol import IndependenceTest
from ...data import checks
from ...data.datasets import MIN_ROWS, Dataset, Study
from ...graphs.nodes import Node
from ...statements.comparisons import Contrast, comparisons
from ...support.options import EvidenceOptions
from ...support.runtime import Runtime, TaskControl
from .pooling import members_of_pool, pooled

CLEAR_MOVE = 6.0  # standard errors; a target that moved so far shows its effects by their shifts


@dataclass(frozen=True, eq=False)
class TestedTable:
    prepared: PreparedTest
    fixed: frozenset[Node]  # constant here, and so always given
    comparison: Contrast | None = None
    members: tuple[Dataset, ...] = ()  # of a pool
    is_member: bool = False  # then it is asked only about its own targets

    @property
    def dataset(self) -> Dataset:
        return self.prepared.dataset

    @property
    def stands_alone(self) -> bool:
        """Whether it is a dataset or a pool that may be asked about any pair."""
        return not (self.comparison or self.is_member)


def tested_tables(
    study: Study,
    test: IndependenceTest,
    options: EvidenceOptions,
    depth: int,
    seed: int,
    runtime: Runtime,
) -> list[TestedTable]:
    testwise = options.missing == "testwise" or test.takes_gaps
    apart = options.apart or test.is_oracle
    members = [] if apart or test.user_test or not test.pools else members_of_pool(study.datasets)
    compared = [
        c._replace(
            baseline=_ordered(study, test, c.baseline), condition=_ordered(study, test, c.condition)
        )
        for c in (comparisons(study.datasets, options.shifts) if apart or test.compares else ())
        if set(c.condition.columns) & set(c.baseline.columns) and (apart or _can_compare(test, c))
    ]
    # A condition with a few rows has no tests of its own, but can still be compared.
    compares_all = (
        not apart
        and options.shifts is not False
        and not all(d.is_observational and not d.settings for d in study.datasets)
    )
    excused = {c.condition.label for c in compared}
    alone = [
        test.read(_ordered(study, test, d))
        for d in study.datasets
        if d not in members
        and (
            test.is_oracle
            or not 0 < len(d.values) < MIN_ROWS
            or not (d.label in excused or (compares_all and len(study.datasets) > 1))
        )
    ]
    for dataset in () if test.is_oracle else [*alone, *(d for d in members if not len(d.values))]:
        checks.check_size(dataset, depth)
    if not testwise and not test.user_test:
        for dataset in study.datasets:
            checks.refuse_missing(dataset, test.title)
    test.check(alone, testwise=testwise)
    tasks: list[tuple[object, ...]] = [(d, test, testwise, seed, {}) for d in alone]
    if members:
        pool = _ordered(study, test, pooled(members))
        test.check([pool], testwise=True)
        if pool.freedom + 1 >= MIN_ROWS:
            tasks.append((pool, test, True, seed, {"members": tuple(members)}))
        elif not compares_all:
            checks.refuse_single_rows(pool)
        for dataset in members:
            if _needs_own_tests(dataset, pool, compares=compares_all):
                tasks.append(
                    (_ordered(study, test, dataset), test, testwise, seed, {"is_member": True})
                )
    for comparison in compared:
        comparer = test if _can_compare(test, comparison) else Change()
        stacked = comparison.condition.compared_with(comparison.baseline, comparison.marker)
        tasks.append(
            (
                comparer.read(stacked),
                comparer,
                testwise or comparer is not test,
                seed,
                {"comparison": comparison},
            )
        )
    return list(runtime.map(partial(_prepared, not apart), tasks, runtime.control))


def _needs_own_tests(member: Dataset, pool: Dataset, *, compares: bool) -> bool:
    """A target that is drawn anew around its usual level shows its effects only by its own rows."""
    drawn = list(member.perfect_targets.intersection(member.columns) - member.held - pool.cut)
    if not drawn or len(member.values) < MIN_ROWS:
        return False
    values, usual = member.select(drawn), pool.select(drawn)
    moved = np.abs(np.nanmean(values, axis=0) - np.nanmedian(usual, axis=0)) * len(values) ** 0.5
    return not (compares and (moved > CLEAR_MOVE * np.nanstd(usual, axis=0)).all())


def _can_compare(test: IndependenceTest, comparison: Contrast) -> bool:
    """Only the change test knows when to abstain, which held targets and few rows call for."""
    condition = comparison.condition
    is_plain = not (condition.cut or len(condition.values) < MIN_ROWS)
    return test.is_oracle or (test.compares and is_plain and not test.has_objects)


def _ordered(study: Study, test: IndependenceTest, dataset: Dataset) -> Dataset:
    if test.has_objects:
        return dataset
    measured = [v for v in study.variables if v in dataset.measured]
    # The user's own code may know columns by position. Ours should not depend on it.
    return dataset.with_columns(measured if test.user_test else sorted(measured, key=str))


def _prepared(
    is_quick: bool,
    dataset: Dataset,
    test: IndependenceTest,
    testwise: bool,
    seed: int,
    role: dict[str, Any],
    control: TaskControl,
) -> TestedTable:
    members = role.get("members") or [dataset]
    fixed = frozenset.intersection(*(d.held for d in members)) | dataset.settings.intersection(
        dataset.constants
    )
    if "comparison" in role:
        fixed = frozenset(dataset.constants)
    return TestedTable(
        PreparedTest(test, test.encode(test.levelled(dataset)), seed, testwise, is_quick),
        fixed,
        **role,
    )
