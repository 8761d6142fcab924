"""Searching on in a small problem whose runs disagree."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...support.runtime import Runtime, TaskControl
from ..budgets import SearchBudget
from ..packed import PackedProblem
from ..problem import BIDIRECTED, Cell, RivalTable
from ..scorer import Scorer
from ..whole_solution import confidences
from .local_search import SearchRun

HEATS = 1.0, 3.0, 1.0, 2.0  # times the usual temperatures, one for each run, in turn
# Losses for each node, in the cost of one false edge. The worse the fit, the more optima to miss.
SMOOTH = 0.5  # below it, three runs that agree are believed
RUGGED = 1.5  # beyond it, runs seldom ever agree, so searching on is not cheap
QUIET_WORK = 1.5e8  # for which the least loss must stand; that is 15 rounds at 8 nodes, and 5 at 13
DISPUTE_ROUNDS = 3


def mostly_reach(tables: Sequence[RivalTable], loss: int) -> bool:
    return 2 * sum(table.best_loss[0] == loss for table in tables) > len(tables)


def disputed_cells(
    tables: Sequence[RivalTable], questions: Sequence[Cell], hard_cost: int
) -> list[Cell]:
    signs = np.sign([confidences(table, hard_cost) for table in tables])
    differ = (signs != signs[0]).any(axis=0)
    least = min(table.best_loss[0] for table in tables)
    if mostly_reach(tables, least):
        differ &= signs[[table.best_loss[0] == least for table in tables]].all(axis=0)
    return [cell for cell in questions if differ[cell]]


def persist(
    packed: PackedProblem,
    tables: Sequence[RivalTable],
    questions: Sequence[Cell],
    budget: SearchBudget,
    seed: int,
    runtime: Runtime,
    control: TaskControl,
) -> tuple[RivalTable, ...]:
    """Start again until the least loss has stood for a while, and two runs have found it.

    Only then are the others shown that graph. Each still looks for its rivals by itself.
    """
    rng, count = np.random.default_rng(seed), len(tables)
    run_share = budget._replace(patience=4 * budget.patience).share(1 / count)

    def losses() -> list[int]:
        return sorted(int(table.best_loss[0]) for table in tables)

    def again(task: object, extras: Sequence[object]) -> list[RivalTable]:
        seeds = rng.integers(2**31, size=count).tolist()
        tasks = [
            (packed, t, questions, extra, run_share, s)
            for t, extra, s in zip(tables, extras, seeds, strict=True)
        ]
        return list(runtime.map(task, tasks, control))  # type: ignore[arg-type]

    # Required edges tie the nodes of unknown conditions, where all runs begin equally far off.
    is_tied = bool(packed.fixed[1, BIDIRECTED].any())
    misfit = losses()[0] / packed.unit / packed.size * (losses()[0] < packed.lanes.hard_cost)
    is_split = losses()[0] < losses()[2 if misfit < SMOOTH else -1]
    if not (is_tied or (is_split and misfit < RUGGED)):
        return tuple(tables)
    quiet, needed = 0, QUIET_WORK * budget.patience / budget.most * (1 + is_tied)
    for turn in range(min(budget.persistence, round(2.5 * needed))):
        least, second = losses()[:2]
        if control.expired or (least == second and quiet >= min(needed, budget.persistence / 3)):
            break
        tables = again(_start_again, np.roll(HEATS, turn)[:count].tolist())
        quiet = quiet + 1 if losses()[0] == least else 0
    if losses()[0] == losses()[1] < losses()[-1]:
        tables = again(_catch_up, [min(tables, key=lambda table: table.best_loss[0]).best] * count)
    for _ in range(DISPUTE_ROUNDS):
        disputed = disputed_cells(tables, questions, packed.lanes.hard_cost)
        if control.expired or not disputed or losses()[0] < losses()[-1]:
            break
        tables = again(_dispute, [disputed] * count)
    return tuple(tables)


def _start_again(
    packed: PackedProblem,
    table: RivalTable,
    questions: Sequence[Cell],
    heat: float,
    budget: SearchBudget,
    seed: int,
    control: TaskControl,
) -> RivalTable:
    fresh = Scorer(packed, seed=seed)
    explorer = SearchRun(fresh, questions, seed, control)
    lawful = (
        packed.fixed[1] if fresh.offer(packed.fixed[1]) < packed.lanes.hard_cost else table.best
    )
    explorer.temper(None, lawful, budget.share(2), 0.5, heat)
    run = SearchRun(Scorer(packed, table, seed), questions, seed, control)
    run.pool([fresh.table])
    return _settled(run, table, budget)


def _catch_up(
    packed: PackedProblem,
    table: RivalTable,
    questions: Sequence[Cell],
    best: np.ndarray,
    budget: SearchBudget,
    seed: int,
    control: TaskControl,
) -> RivalTable:
    run = SearchRun(Scorer(packed, table, seed), questions, seed, control)
    run.scorer.offer(best)
    return _settled(run, table, budget)


def _dispute(
    packed: PackedProblem,
    table: RivalTable,
    questions: Sequence[Cell],
    disputed: Sequence[Cell],
    budget: SearchBudget,
    seed: int,
    control: TaskControl,
) -> RivalTable:
    scorer = Scorer(packed, table, seed)
    SearchRun(scorer, disputed, seed, control).challenge(budget, 0.8)
    return _settled(SearchRun(scorer, questions, seed, control), table, budget)


def _settled(run: SearchRun, before: RivalTable, budget: SearchBudget) -> RivalTable:
    """A new best graph needs new rivals."""
    if run.scorer.loss < before.best_loss[0]:
        run.rebase(before)
        run.settle()
        run.challenge(budget, 0.8)
    return run.scorer.table
