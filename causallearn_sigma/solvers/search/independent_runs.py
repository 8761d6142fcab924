"""The search: independent runs, whose agreement means something, and then their joint best."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...support.runtime import Runtime, TaskControl
from ..budgets import SearchBudget
from ..packed import PackedProblem
from ..problem import QUESTION, UNSEEN, Cell, Flags, Ints, RivalTable, edge_cells
from ..scorer import Scorer
from ..whole_solution import confidences
from .local_search import SearchRun
from .persistence import disputed_cells, mostly_reach, persist

RUNS = 4
POOLED_SHARE = 0.25  # of the work, spent on the runs' joint best graph
TEMPERING_SHARE = 0.35  # of a run's work


class RunTables(NamedTuple):
    tables: Sequence[RivalTable]  # one for each independent run
    complete: bool  # False if time ran out before every question had been looked at


def search(
    scorer: Scorer,
    questions: Sequence[Cell],
    starts: Sequence[Ints],
    budget: SearchBudget,
    seed: int,
    runtime: Runtime,
    control: TaskControl,
) -> RunTables:
    """Improve the scorer's table. Each run begins at its own start, or else at a random guess."""
    packed = scorer.packed
    seeds = np.random.SeedSequence(seed).generate_state(2 * RUNS).tolist()
    run_share, pooled_share = (
        budget.share((1 - POOLED_SHARE) / RUNS),
        budget.share(POOLED_SHARE / RUNS),
    )
    # No simple change flips a formula, so a run may need to be shown a graph on either side.
    hints = [scorer.best.copy(), scorer.table.rival[QUESTION].copy()]
    # Under a time limit, each run takes its share of what is left when it starts.
    turns = [(RUNS - 1 - k) // runtime.workers + 1.5 for k in range(RUNS)]
    origins = [starts[k % len(starts)] if len(starts) else None for k in range(RUNS)]
    tasks = [
        (packed, origins[k], hints, questions, run_share, seeds[k], turns[k]) for k in range(RUNS)
    ]
    tables, finished = zip(*runtime.map(_independent_run, tasks, control), strict=True)
    if budget.second_looks and (
        disputed := disputed_cells(tables, questions, packed.lanes.hard_cost)
    ):
        # A run is told which cells are in dispute and if it lags, but never shown another's graphs.
        least = min(table.best_loss[0] for table in tables)
        again = [
            (
                packed,
                table,
                disputed,
                table.best_loss[0] > least,
                pooled_share,
                seeds[k] + 1,
                turns[k],
            )
            for k, table in enumerate(tables)
        ]
        tables = tuple(runtime.map(_second_look, again, control.share(0.4)))
    if budget.persistence:
        tables = persist(packed, tables, questions, budget, seed, runtime, control.share(0.7))
    pooled = SearchRun(scorer, questions, seed, control)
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
    if budget.second_looks:
        pooled.pool(list(runtime.map(_polishing_run, shares, control)))
    pooled.settle()
    return RunTables(tables, all(finished) and not control.expired)


def _independent_run(
    packed: PackedProblem,
    start: Ints | None,
    hints: list[Ints],
    questions: Sequence[Cell],
    budget: SearchBudget,
    seed: int,
    turns_left: float,
    control: TaskControl,
) -> tuple[RivalTable, bool]:
    control = control.share(1 / turns_left)
    scorer = Scorer(packed, seed=seed)
    run = SearchRun(scorer, questions, seed, control)
    if budget.tempers:
        run.temper(start, hints[0], budget.share(TEMPERING_SHARE), TEMPERING_SHARE)
    elif start is None or scorer.offer(start) == UNSEEN:
        scorer.offer(hints[0])
    run.sweep()
    if QUESTION in questions:
        SearchRun(scorer, edge_cells(packed.size), seed, control).sweep()
        for hint in hints:
            if scorer.rival_loss(QUESTION) == UNSEEN:
                scorer.offer(hint)
    run.challenge(budget._replace(most=max(budget.most - scorer.work, budget.most / 4)), 0.8)
    run.settle()
    return scorer.table, not control.expired


def agreement(table: RivalTable, runs: RunTables, hard_cost: int) -> Flags:
    """Return the cells whose sign in the joint table the runs bear out.

    A tie rests on two real graphs, so it can be wrong only if a better graph exists. There it is
    enough that most runs reached the least loss.
    """
    sign = np.sign(confidences(table, hard_cost))
    same = np.all([np.sign(confidences(found, hard_cost)) == sign for found in runs.tables], axis=0)
    return (same | ((sign == 0) & mostly_reach(runs.tables, table.best_loss[0]))) & runs.complete


def _second_look(
    packed: PackedProblem,
    table: RivalTable,
    disputed: Sequence[Cell],
    lags: bool,
    budget: SearchBudget,
    seed: int,
    turns_left: float,
    control: TaskControl,
) -> RivalTable:
    scorer = Scorer(packed, table, seed)
    run = SearchRun(scorer, disputed, seed, control.share(1 / turns_left))
    if lags and budget.tempers:
        run.temper(
            table.best, table.best, budget._replace(patience=2 * budget.patience).share(0.5), 0.5
        )
    run.challenge(budget._replace(patience=2 * budget.patience), 0.8)
    everything = SearchRun(scorer, edge_cells(packed.size), seed, control)
    if scorer.loss < table.best_loss[0]:
        everything.rebase(table)
        everything.settle()
    return scorer.table


def _polishing_run(
    packed: PackedProblem,
    table: RivalTable,
    questions: Sequence[Cell],
    budget: SearchBudget,
    seed: int,
    turns_left: float,
    control: TaskControl,
) -> RivalTable:
    run = SearchRun(Scorer(packed, table, seed), questions, seed, control)
    run.challenge(budget, 0.5 / turns_left)
    return run.scorer.table
