"""The search: independent runs, whose agreement means something, and then their joint best."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime import Runtime, TaskControl
from ..budgets import SearchBudget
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
    starts: Sequence[Ints],
    budget: SearchBudget,
    seed: int,
    runtime: Runtime,
    control: TaskControl,
) -> Findings:
    """Improve the scorer's table. Each run begins at its own start, or else at a random guess."""
    packed = scorer.packed
    seeds = np.random.SeedSequence(seed).generate_state(2 * RUNS).tolist()
    own, pooled_share = budget.share((1 - POOLED_SHARE) / RUNS), budget.share(POOLED_SHARE / RUNS)
    # No simple change flips a formula, so a run may need to be shown a graph on either side.
    hints = [scorer.best.copy(), scorer.table.rival[QUESTION].copy()]
    # Under a time limit, each run takes its share of what is left when it starts.
    turns = [(RUNS - 1 - k) // runtime.workers + 1.5 for k in range(RUNS)]
    origins = [starts[k % len(starts)] if len(starts) else None for k in range(RUNS)]
    tasks = [(packed, origins[k], hints, questions, own, seeds[k], turns[k]) for k in range(RUNS)]
    tables, finished = zip(*runtime.map(_independent_run, tasks, control), strict=True)
    pooled = Run(scorer, questions, seed, control)
    pooled.pool(tables)
    shares = [
        (
            packed,
            scorer.table,
            questions[k::RUNS] or questions,
            pooled_share,
            seeds[RUNS + k],
            turns[k],
        )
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
    budget: SearchBudget,
    seed: int,
    turns_left: float,
    control: TaskControl,
) -> tuple[Table, bool]:
    control = control.share(1 / turns_left)
    scorer = Scorer(packed, seed=seed)
    run = Run(scorer, questions, seed, control)
    if budget.tempers:
        run.temper(start, hints[0], budget.share(TEMPERING_SHARE), TEMPERING_SHARE)
    elif start is None or scorer.offer(start) == UNSEEN:
        scorer.offer(hints[0])
    run.sweep()
    if QUESTION in questions:
        Run(scorer, edge_cells(packed.size), seed, control).sweep()
        for hint in hints:
            if scorer.rival_loss(QUESTION) == UNSEEN:
                scorer.offer(hint)
    run.challenge(budget._replace(most=max(budget.most - scorer.work, budget.most / 4)), 0.8)
    run.settle()
    return scorer.table, not control.expired


def _polishing_run(
    packed: PackedProblem,
    table: Table,
    questions: Sequence[Cell],
    budget: SearchBudget,
    seed: int,
    turns_left: float,
    control: TaskControl,
) -> Table:
    run = Run(Scorer(packed, table, seed), questions, seed, control)
    run.challenge(budget, 0.5 / turns_left)
    return run.scorer.table
