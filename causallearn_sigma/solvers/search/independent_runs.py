"""The search: independent runs, whose agreement means something, and then their joint best."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime import Runtime, TaskControl
from ..packed import PackedProblem
from ..problem import QUESTION, UNSEEN, Cell, Ints, Table, edge_cells
from ..scorer import Scorer
from .local_search import Run

RUNS = 4
POOLED_SHARE = 0.25  # of the work, spent on the runs' joint best graph
TEMPERING_SHARE = 0.35  # of a run's work


class Findings(NamedTuple):
    tables: Sequence[Table]  # one for each independent run
    complete: bool  # False if time ran out before every question had been looked at


def search(
    scorer: Scorer,
    questions: Sequence[Cell],
    starts: Ints | None,
    work: float,
    seed: int,
    runtime: Runtime,
    control: TaskControl,
) -> Findings:
    """Improve the table. Given `starts`, each run continues from its own instead of tempering."""
    packed = scorer.packed
    seeds = np.random.SeedSequence(seed).generate_state(2 * RUNS).tolist()
    own_work, pooled_work = work * (1 - POOLED_SHARE) / RUNS, work * POOLED_SHARE / RUNS
    # No simple change flips a formula, so a run may need to be shown a graph on either side.
    hints = [scorer.best.copy(), scorer.table.rival[QUESTION].copy()]
    # Under a time limit, each run takes its share of what is left when it starts.
    turns = [(RUNS - 1 - k) // runtime.workers + 1.5 for k in range(RUNS)]
    origins: list[Ints | None] = [None] * RUNS if starts is None else list(starts)
    tasks = [
        (packed, origins[k], hints, questions, own_work, seeds[k], turns[k]) for k in range(RUNS)
    ]
    tables, finished = zip(*runtime.map(_independent_run, tasks, control), strict=True)
    pooled = Run(scorer, questions, seed, control)
    pooled.pool(tables)
    parts = [questions[k::RUNS] or questions for k in range(RUNS)]
    shares = [
        (packed, scorer.table, parts[k], pooled_work, seeds[RUNS + k], turns[k])
        for k in range(RUNS)
    ]
    pooled.pool(list(runtime.map(_polishing_run, shares, control)))
    pooled.settle()
    return Findings(tables, all(finished) and not control.expired)


def _independent_run(
    packed: PackedProblem,
    start: Ints | None,
    hints: list[Ints],
    questions: Sequence[Cell],
    work: float,
    seed: int,
    turns_left: float,
    control: TaskControl,
) -> tuple[Table, bool]:
    control = control.share(1 / turns_left)
    scorer = Scorer(packed, seed=seed)
    run = Run(scorer, questions, seed, control)
    if start is None:
        run.temper(hints[0], work * TEMPERING_SHARE, TEMPERING_SHARE)
    else:
        scorer.offer(start)
    run.sweep()
    if QUESTION in questions:
        Run(scorer, edge_cells(packed.size), seed, control).sweep()
        for hint in hints:
            if scorer.rival_loss(QUESTION) == UNSEEN:
                scorer.offer(hint)
    for rounds_left in (3, 2, 1):
        run.challenge(max(work - scorer.work, work / 4) / rounds_left, 0.5 / rounds_left)
    run.settle()
    return scorer.table, not control.expired


def _polishing_run(
    packed: PackedProblem,
    table: Table,
    questions: Sequence[Cell],
    work: float,
    seed: int,
    turns_left: float,
    control: TaskControl,
) -> Table:
    run = Run(Scorer(packed, table, seed), questions, seed, control)
    run.challenge(work, 0.5 / turns_left)
    return run.scorer.table
