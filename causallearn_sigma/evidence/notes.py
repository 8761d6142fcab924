"""What the user should know about the data behind the statements."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..citests.protocol import IndependenceTest
from ..data.columns import KINDS
from ..data.datasets import Study
from ..data.targets import Soft
from ..graphs.nodes import listing
from ..solvers.masks import mask_array, node_mask
from ..statements.comparisons import wants_shifts
from ..statements.record import Evidence
from ..support.options import EvidenceOptions
from .independences.tested_tables import TestedTable
from .shifts.source import Shifts

MOST_NAMED, MOST_DATASETS = 6, 3
MOST_UNEXPLAINED = 0.5  # the share of variables that may shift whichever others are given


def notes_on_data(study: Study, test: IndependenceTest) -> Iterator[str]:
    by_kind = defaultdict(list)
    for name in study.variables:
        column = study.datasets[0].kinds[name]
        by_kind[test.reading(column._replace(kind=column.recorded_as or column.kind))].append(name)
    if len(by_kind) == 1 and None not in by_kind:
        yield f"Columns: all {next(iter(by_kind))}"
    elif None not in by_kind:
        read = [f"{kind} {listing(by_kind[kind], MOST_NAMED)}" for kind in KINDS if by_kind[kind]]
        yield f"Columns: {'; '.join(read)}"
    for words, is_soft in ("held or randomized", False), ("shifted", True):
        datasets = (d for d in study.datasets if isinstance(d.intervention, Soft) == is_soft)
        targets = set().union(*(d.targets for d in datasets))
        if targets:
            named = listing((v for v in study.variables if v in targets), MOST_NAMED)
            yield f"Intervened on ({words}): {named}"
    lacking = [d for d in study.datasets if len(d.columns) < len(study.variables)]
    for dataset in lacking[:MOST_DATASETS]:
        absent = [v for v in study.variables if v not in dataset.measured]
        yield f"Not measured in {dataset.title}: {listing(absent, MOST_NAMED)}."
    if len(lacking) > MOST_DATASETS:
        yield f"{len(lacking) - MOST_DATASETS} more datasets lack some variables."


def notes_on_shifts(
    study: Study,
    tables: Sequence[TestedTable],
    shifts: Sequence[Shifts],
    evidence: Evidence,
    options: EvidenceOptions,
) -> Iterator[str]:
    has_control = any(d.is_observational for d in study.datasets)
    for pool in (s for s in tables if s.members):
        rows = sum(len(d.values) for d in pool.members)
        yield f"Pooled: {rows:,} rows of {len(pool.members):,} datasets, each with an intercept."
    if shifts and not has_control:
        yield "There is no control, so each condition is compared with the others."
    if (drift := max((source.visible_drift for source in shifts), default=0)) > 0:
        yield (
            f"Conditions differ by about {drift:.2g} standard deviations where nothing acts, as "
            "batches do. Shifts are weighed against that."
        )
    if not shifts:
        lost = [d.label for d in study.datasets if wants_shifts(d, options.shifts)]
        if lost and not has_control:
            yield (
                f"No dataset is a baseline, so what shifts in {listing(lost, MOST_NAMED)} is not "
                "seen, and the edges out of their targets may stay open. Add a control condition "
                "with the targets []."
            )
        yield from _note_on_batches(evidence)


def notes_on_tests(
    study: Study, rows: np.ndarray, log_p: np.ndarray, inflation_factor: float
) -> Iterator[str]:
    if inflation_factor > 1:
        yield (
            "Most variables are faintly related, as through cell size or depth, so a link must "
            f"stand out from that: the rows count 1/{inflation_factor:.0f} as much for links."
        )
    if len(rows) and (gappy := study.incomplete):
        yield (
            f"Values are missing in {listing(gappy, MOST_NAMED)}: each test used {rows.min():,} to "
            f"{rows.max():,} rows."
        )
    if np.isnan(log_p).any():
        yield f"{np.isnan(log_p).sum():,} tests had too little data, and weigh nothing."


def _note_on_batches(evidence: Evidence) -> Iterator[str]:
    """An intervention reaches most variables only through others. A batch reaches them directly."""
    size = len(evidence.nodes)
    position = {node: k for k, node in enumerate(evidence.nodes)}
    targets = [node_mask(map(position.__getitem__, shift.targets)) for shift in evidence.shifts]
    # Given a held target a test sees little, so those tests would excuse any shift.
    spared = (evidence.given & mask_array([0] * size + targets)[evidence.y]) == 0
    is_shift = (evidence.y >= size) & (evidence.weight != 0) & spared
    pairs = evidence.y[is_shift] * size + evidence.x[is_shift]
    stubborn = np.setdiff1d(pairs, pairs[evidence.weight[is_shift] > 0]).tolist()
    others = [
        p
        for p in stubborn
        if evidence.nodes[p % size] not in evidence.shifts[p // size - size].targets
    ]
    if len(others) > max(MOST_UNEXPLAINED * len(np.unique(pairs)), 5):
        yield (
            "Many variables shift from the baseline whatever else is given. If the conditions also "
            "differ by batch, pass shifts=False."
        )
