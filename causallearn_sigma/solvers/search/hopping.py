"""Hopping from one local optimum to the next, for graphs that no short walk connects."""

from __future__ import annotations

import numpy as np

from ..problem import BIT, DIRECTED, Cell, Literal, holds, put
from .local_search import SearchRun

# Temperatures, in the packed problem's unit: of a repair's start and end, and of taking its result.
HOT, COLD, TOLERANCE = 0.15, 0.02, 0.1
STEPS_PER_FOCUS = 100
FORCED_SHARE = 0.5  # of the hops; the others may undo a forced edge that did not pay


def hop(run: SearchRun, work: float, heat: float = 1.0) -> None:
    """Flip any edge, rebuild the graph around its ends, and go on from there unless much worse."""
    scorer, packed, random = run.scorer, run.scorer.packed, run.random
    effects = np.flatnonzero(~packed.fixed[0, DIRECTED] & ~BIT[: run.size] & run.everyone).tolist()
    current, loss, until = scorer.best.copy(), scorer.loss, scorer.work + work
    while len(effects) > 1 and scorer.work < until and not run.control.expired:
        ends = random.sample(effects, 2)
        graph, cell, forced = scorer.graph(current), Cell(DIRECTED, *ends), []
        if random.random() < FORCED_SHARE and not any(holds(cells, cell) for cells in packed.fixed):
            forced = [Literal(cell, not holds(graph, cell))]
            put(graph, *forced[0])
        focus = int(np.bitwise_or.reduce(packed.likely[ends] | BIT[ends]) & BIT[effects].sum())
        steps = STEPS_PER_FOCUS * focus.bit_count()
        cooling, rules = (COLD / HOT) ** (1 / steps), packed.rules(*forced)
        found = scorer.walk(graph, steps, focus, HOT * run.unit, cooling=cooling, rules=rules)
        if found <= loss + heat * TOLERANCE * run.unit * random.expovariate(1):
            current, loss = graph, found
