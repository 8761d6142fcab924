"""From the ledger's p-values to weighted statements."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..citests.change import Change
from ..citests.protocol import IndependenceTest
from ..graphs.nodes import Node
from ..solvers.masks import mask_array
from ..tables.datasets import Study
from .ledger import Entry, Ledger
from .notes import note_on_batches, notes_on_tests
from .record import Evidence, TestLog
from .statement import Shift
from .weights import default_weights, weigh_tests, without_zeros


def weigh(
    ledger: Ledger,
    nodes: tuple[Node, ...],
    study: Study,
    test: IndependenceTest,
    alpha: float,
    *,
    rebalance: bool,
) -> Evidence:
    entries, sources = ledger.entries, ledger.sources
    fields: list[Any] = list(zip(*entries, strict=True)) or [()] * len(Entry._fields)
    columns = Entry(*fields)
    source, x, y, rows = (np.array(c, np.int64) for c in (*columns[:3], columns.rows))
    log_p = np.array(columns.log_p, float)
    own = np.array([not isinstance(s.prepared.test, Change) for s in sources])[source]
    log_p[own] = without_zeros(log_p[own], test.least_p)
    weight = weigh_tests(log_p, alpha, oracle=test.is_oracle)
    if rebalance and not test.is_oracle:
        size = len(ledger.position)
        groups = [
            min(len(d.values) for d in s.comparison[:2]) if s.comparison else np.inf
            for s in sources
        ]
        weight = default_weights(weight, alpha, x * size + y, source, np.array(groups)[source])
    labels = [d.label for d in study.datasets]
    dataset = np.array([labels.index(s.dataset.label) for s in sources], np.int64)[source]
    notes = tuple(notes_on_tests(study, rows, log_p))
    tests = TestLog(
        test.title,
        test.is_oracle,
        alpha,
        "",
        ledger.complete,
        tuple(labels),
        notes,
        dataset,
        rows,
        log_p,
        rebalance,
    )
    given, cut = mask_array(columns.given), mask_array(columns.intervened)  # type: ignore[arg-type]
    evidence = Evidence(nodes, x, y, given, cut, weight, tests, ledger.shifts)
    evidence = _without_unmoved_targets(evidence, ledger)
    return replace(evidence, tests=replace(tests, notes=(*notes, *note_on_batches(evidence))))


def _without_unmoved_targets(evidence: Evidence, ledger: Ledger) -> Evidence:
    """A target that is not seen to change passes nothing on, so its effects' calm says nothing."""
    weight = evidence.weight.copy()

    def shifts() -> Iterator[Shift]:
        for shift in evidence.shifts:
            moved = [
                v
                for v in shift.targets
                if v in ledger.held[shift] or evidence.change_of(v, shift.condition) >= 0
            ]
            if not moved:
                targets = [ledger.position[v] for v in shift.targets]
                weight[(evidence.y == ledger.position[shift]) & ~np.isin(evidence.x, targets)] = 0
            yield Shift(shift.condition, moved or shift.targets, shift.wording)

    return replace(evidence, shifts=tuple(shifts()), weight=weight)
