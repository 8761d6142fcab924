"""The search: independent runs, whose agreement means something, and then their joint best."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..runtime import Runtime, Watch
from .board import Board, Landscape
from .problem import QUESTION, UNSEEN, Cell, Ints, Table, edge_cells
from .run import Run

RUNS = 4
POOLED_SHARE = 0.25  # of the work, spent on the runs' joint best graph
TEMPERING_SHARE = 0.35  # of a run's work


class Findings(NamedTuple):
    tables: Sequence[Table]  # one for each independent run
    complete: bool  # False if time ran out before every question had been looked at


def search(
    board: Board,
    questions: Sequence[Cell],
    starts: Ints | None,
    work: float,
    seed: int,
    runtime: Runtime,
    watch: Watch,
) -> Findings:
    """Improve the board. Given `starts`, each run continues from its own instead of tempering."""
    landscape = board.landscape
    seeds = np.random.SeedSequence(seed).generate_state(2 * RUNS).tolist()
    own_work, pooled_work = work * (1 - POOLED_SHARE) / RUNS, work * POOLED_SHARE / RUNS
    # No simple change flips a formula, so a run may need to be shown a graph on either side.
    hints = [board.best.copy(), board.table.rival[QUESTION].copy()]
    # Under a time limit, each run takes its share of what is left when it starts.
    turns = [(RUNS - 1 - k) // runtime.workers + 1.5 for k in range(RUNS)]
    origins: list[Ints | None] = [None] * RUNS if starts is None else list(starts)
    tasks = [
        (landscape, origins[k], hints, questions, own_work, seeds[k], turns[k]) for k in range(RUNS)
    ]
    tables, finished = zip(*runtime.map(_independent_run, tasks, watch), strict=True)
    pooled = Run(board, questions, seed, watch)
    pooled.pool(tables)
    parts = [questions[k::RUNS] or questions for k in range(RUNS)]
    shares = [
        (landscape, board.table, parts[k], pooled_work, seeds[RUNS + k], turns[k])
        for k in range(RUNS)
    ]
    pooled.pool(list(runtime.map(_polishing_run, shares, watch)))
    pooled.settle()
    return Findings(tables, all(finished) and not watch.expired)


def _independent_run(
    landscape: Landscape,
    start: Ints | None,
    hints: list[Ints],
    questions: Sequence[Cell],
    work: float,
    seed: int,
    turns_left: float,
    watch: Watch,
) -> tuple[Table, bool]:
    watch = watch.share(1 / turns_left)
    board = Board(landscape, seed=seed)
    run = Run(board, questions, seed, watch)
    if start is None:
        run.temper(hints[0], work * TEMPERING_SHARE, TEMPERING_SHARE)
    else:
        board.offer(start)
    run.sweep()
    if QUESTION in questions:
        Run(board, edge_cells(landscape.size), seed, watch).sweep()
        for hint in hints:
            if board.rival_loss(QUESTION) == UNSEEN:
                board.offer(hint)
    for rounds_left in (3, 2, 1):
        run.challenge(max(work - board.work, work / 4) / rounds_left, 0.5 / rounds_left)
    run.settle()
    return board.table, not watch.expired


def _polishing_run(
    landscape: Landscape,
    table: Table,
    questions: Sequence[Cell],
    work: float,
    seed: int,
    turns_left: float,
    watch: Watch,
) -> Table:
    run = Run(Board(landscape, table, seed), questions, seed, watch)
    run.challenge(work, 0.5 / turns_left)
    return run.board.table
