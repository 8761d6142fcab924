"""From the runner's p-values to weighted statements."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...citests.change import Change
from ...citests.protocol import IndependenceTest
from ...graphs.nodes import Node
from ...solvers.masks import mask_array
from ...solvers.problem import Flags
from ...statements.findings import Findings
from ...statements.record import Evidence
from ...statements.statement import Shift
from ...statements.weights import (
    Layout,
    are_few_and_discrete,
    default_weights,
    weigh_tests,
    without_zeros,
)
from .pooling import Regimes, has_uncut_rows
from .runner import Entry, TestRunner

PLAIN_SHIFT = 30.0  # a weight that shows a condition to have acted


def weigh(
    runner: TestRunner,
    labels: Sequence[Node],
    test: IndependenceTest,
    alpha: float,
    graph: Flags | None,
    *,
    rebalance: bool,
) -> Findings:
    """`graph` is the best guess so far, and `labels` are those of the datasets and their pool."""
    entries, tables = runner.entries, runner.tables
    if not entries:
        return Findings.none(complete=runner.complete)._replace(shifts=runner.shifts)
    fields: list[Any] = list(zip(*entries, strict=True))
    columns = Entry(*fields)
    table, x, y, rows = (np.array(c, np.int64) for c in (*columns[:3], columns.rows))
    given, cut = mask_array(columns.given), mask_array(columns.intervened)  # type: ignore[arg-type]
    log_p = np.array(columns.log_p, float)
    is_chosen_test = np.array([not isinstance(s.prepared.test, Change) for s in tables])[table]
    log_p[is_chosen_test] = without_zeros(log_p[is_chosen_test], test.least_p)
    weight = weigh_tests(log_p, alpha, oracle=test.is_oracle)
    if rebalance and not test.is_oracle:
        groups = [
            min(len(d.values) for d in s.comparison[:2]) if s.comparison else np.inf for s in tables
        ]
        pair = x * len(runner.position) + y
        is_discrete = are_few_and_discrete(tables[0].dataset.kinds.values())
        layout = Layout(pair, table, np.array(groups)[table], is_discrete)
        weight = default_weights(weight, alpha, layout)
    for s, pool in enumerate(tables):
        if pool.members and graph is not None and not has_uncut_rows(pool.members):
            regimes = Regimes(pool.members, runner.position, graph)
            for k in np.flatnonzero((table == s) & (weight > 0)).tolist():
                regime = regimes.of(int(x[k]), int(y[k]), given[k])
                if regime is None:
                    weight[k] = 0
                else:
                    cut[k], given[k] = regime[0], given[k] | regime[1]
    at = {label: k for k, label in enumerate(labels)}
    dataset = np.array([at[s.dataset.label] for s in tables], np.int64)[table]
    return Findings(x, y, given, cut, weight, log_p, rows, dataset, runner.shifts, runner.complete)


def without_unmoved_targets(evidence: Evidence, sure: Mapping[Node, Collection[Node]]) -> Evidence:
    """A target that is not seen to change may pass nothing on, so its effects' calm says nothing.

    What does shift still counts, since a reagent can act without changing its target's amount.
    `sure` lists each condition's targets that certainly changed.
    """
    size, shifts = len(evidence.nodes), list(evidence.shifts)
    position, y, weight = (
        {v: k for k, v in enumerate(evidence.nodes)},
        evidence.y.copy(),
        evidence.weight.copy(),
    )
    order = np.argsort(y, kind="stable")
    bounds = np.searchsorted(y[order], size + np.arange(len(shifts) + 1))
    for k, shift in enumerate(evidence.shifts):
        of_shift = order[bounds[k] : bounds[k + 1]]
        calm, x = of_shift[weight[of_shift] > 0], evidence.x
        still = [
            v for v in shift.targets if v not in sure[shift.condition] and position[v] in x[calm]
        ]
        calm = calm[~np.isin(x[calm], [position[v] for v in shift.targets])]
        if len(still) == len(shift.targets):
            weight[calm] *= weight[of_shift].min() < -PLAIN_SHIFT
        elif still:
            y[calm] = size + len(shifts)
            shifts.append(Shift(shift.condition, set(shift.targets) - set(still), shift.wording))
    return replace(evidence, y=y, weight=weight, shifts=tuple(shifts))
