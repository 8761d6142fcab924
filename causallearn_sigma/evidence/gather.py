"""From datasets to statements: run the plan's tests on every source."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..citests.protocol import Cost, IndependenceTest
from ..graphs.nodes import listing
from ..options import EvidenceOptions
from ..runtime import Runtime
from ..solvers.problem import MAX_NODES
from ..tables.datasets import Study
from . import plan
from .ledger import Ledger, refuse_too_many, without_zeros
from .record import Evidence, TestLog, weigh_tests
from .sources import build_sources, comparisons
from .statement import Context, Selection


def gather(
    study: Study, test: IndependenceTest, options: EvidenceOptions, seed: int, runtime: Runtime
) -> Evidence:
    alpha, depth, selection = float(options.alpha), options.depth, int(options.selection)
    variables = sorted(study.variables, key=str)
    contexts = [Context(d.label) for d in study.datasets if d.is_context]
    if len(variables) + len(contexts) + selection > MAX_NODES:
        raise ValueError(
            f"{len(variables)} variables, {len(contexts)} soft or unknown conditions and "
            f"{selection} selection nodes are more than the limit of {MAX_NODES}. Drop some."
        )
    tested = len(variables) + len(contexts)
    nodes = (*variables, *contexts, *(Selection(k + 1) for k in range(selection)))
    if alpha <= test.least_p:
        raise ValueError(f"{test.title} resolves no p below {test.least_p:g}. Raise alpha.")
    breadth = plan.SLOW if test.cost == Cost.SLOW else plan.FAST
    if depth == -1 or (depth is None and len(variables) <= breadth.all_sets_up_to):
        depth = len(variables)
    planned = _count_tests(study, depth)
    sources = build_sources(study, test, replace(options, depth=depth), seed, runtime)
    with runtime.stage("Testing", None if depth is None else planned) as control:
        ledger = Ledger(nodes, len(variables), sources, test, alpha, runtime, control)
        if depth is None:
            plan.Neighbourhoods(len(variables), tested, breadth, ledger.ask).ask_all()
            description = "sets from each pair's neighbourhood"
        else:
            plan.ask_all_sets(len(variables), tested, depth, ledger.ask)
            every = depth >= len(variables) - (1 if contexts else 2)
            description = "all conditioning sets" if every else f"all sets up to size {depth}"
    table, log_p = np.concatenate(ledger.tables), without_zeros(np.concatenate(ledger.log_p), test)
    source, x, y, given, intervened, rows = table.T.copy()
    labels = [d.label for d in study.datasets]
    dataset = np.array([labels.index(s.dataset.label) for s in sources], np.int64)[source]
    tests = TestLog(
        test.title,
        test.is_oracle,
        alpha,
        plan=description,
        complete=ledger.complete,
        labels=tuple(labels),
        notes=_notes(study, rows, log_p),
        dataset=dataset,
        rows=rows,
        log_p=log_p,
    )
    runtime.log(f"ran {len(log_p):,} {test.title} tests on {description}")
    weight = weigh_tests(log_p, alpha, oracle=test.is_oracle)
    return Evidence(nodes, x, y, given, intervened, weight, tests)


def _count_tests(study: Study, depth: int | None) -> int:
    """Count the tests that will certainly be run, and refuse too many."""
    count = sum(plan.count_all_sets(len(d.columns), depth or 0) for d in study.datasets)
    for baseline, dataset in comparisons(study.datasets):
        shared = len(set(baseline.columns) & set(dataset.columns))
        count += plan.count_all_sets(shared, depth or 0, context=True)
    refuse_too_many(count, "Lower depth or leave it at None" if depth else "Pool or drop datasets")
    return count


def _notes(study: Study, rows: np.ndarray, log_p: np.ndarray) -> tuple[str, ...]:
    notes = []
    for dataset in study.datasets:
        absent = [v for v in study.variables if v not in dataset.columns]
        if absent:
            notes.append(f"Not measured in {dataset.title}: {listing(absent)}.")
    if len(rows) and any(np.isnan(d.values).any() for d in study.datasets):
        notes.append(f"Values are missing: each test used {rows.min():,} to {rows.max():,} rows.")
    if np.isnan(log_p).any():
        notes.append(f"{np.isnan(log_p).sum():,} tests had too little data, and weigh nothing.")
    return tuple(notes)
