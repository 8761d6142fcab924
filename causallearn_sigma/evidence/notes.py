"""What the user should know about the data behind the statements."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..citests.protocol import IndependenceTest
from ..graphs.nodes import listing
from ..solvers.masks import mask_array, node_mask
from ..tables.columns import KINDS
from ..tables.datasets import Study
from .comparisons import note_on_lost_shifts
from .record import Evidence

MOST_NAMED = 6
MOST_UNEXPLAINED = 0.5  # the share of variables that may shift whichever others are given


def notes_on_data(study: Study, test: IndependenceTest, shifts: bool | None) -> Iterator[str]:
    by_kind = defaultdict(list)
    for name in study.variables:
        by_kind[test.reading(study.datasets[0].kinds[name])].append(name)
    if len(by_kind) == 1 and None not in by_kind:
        yield f"Columns: all {next(iter(by_kind))}"
    elif None not in by_kind:
        read = [f"{kind} {listing(by_kind[kind], MOST_NAMED)}" for kind in KINDS if by_kind[kind]]
        yield f"Columns: {'; '.join(read)}"
    for dataset in study.datasets:
        if absent := [v for v in study.variables if v not in dataset.columns]:
            yield f"Not measured in {dataset.title}: {listing(absent)}."
    if lost := note_on_lost_shifts(study.datasets, shifts):
        yield lost


def notes_on_tests(study: Study, rows: np.ndarray, log_p: np.ndarray) -> Iterator[str]:
    if len(rows) and (gappy := study.incomplete):
        yield (
            f"Values are missing in {listing(gappy, MOST_NAMED)}: each test used {rows.min():,} to "
            f"{rows.max():,} rows."
        )
    if np.isnan(log_p).any():
        yield f"{np.isnan(log_p).sum():,} tests had too little data, and weigh nothing."


def note_on_batches(evidence: Evidence) -> Iterator[str]:
    """An intervention reaches most variables only through others. A batch reaches them directly."""
    size = len(evidence.nodes)
    position = {node: k for k, node in enumerate(evidence.nodes)}
    targets = [node_mask(map(position.__getitem__, shift.targets)) for shift in evidence.shifts]
    # Given a held target a test sees little, so those tests would excuse any shift.
    spared = (evidence.given & mask_array([0] * size + targets)[evidence.y]) == 0
    own = (evidence.y >= size) & (evidence.weight != 0) & spared
    pairs = evidence.y[own] * size + evidence.x[own]
    stubborn = np.setdiff1d(pairs, pairs[evidence.weight[own] > 0]).tolist()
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
