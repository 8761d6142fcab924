"""Solving a problem: find a graph that obeys the rules, search, then prove."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..options import Settings
from ..runtime import Runtime, Watch
from . import asp
from .board import Board, Landscape
from .budgets import search_work
from .problem import (
    BIDIRECTED,
    EDGE_ROWS,
    FORMULA,
    UNSEEN,
    Cell,
    Flags,
    Ints,
    Problem,
    Table,
    unpack,
)
from .proving import prove
from .search import Findings, search
from .solution import Solution, margins
from .warm_up import compile_kernels

FOLLOW_UP_SHARE = 0.25  # of the search's work, for a question asked of a finished result
SEARCH_TIME_SHARE = 0.9


def optimize(
    problem: Problem,
    questions: Sequence[Cell],
    settings: Settings,
    runtime: Runtime,
    known: Solution | None = None,
) -> Solution:
    """Find the best graph and the questions' rivals, building on a `known` solution if given.

    Raises `Conflict` if no graph meets the hard constraints.
    """
    if settings.solver == "asp" and (size := asp.ground_size(problem)) > asp.MAX_GROUND_RULES:
        raise ValueError(
            f"solver='asp' would ground about {size:,} rules, and its limit is "
            f"{asp.MAX_GROUND_RULES:,}. Use solver='auto', a lower depth or fewer variables."
        )
    compile_kernels(runtime)
    try:
        return _optimize(problem, questions, settings, runtime, known)
    except TimeoutError:
        raise TimeoutError(
            "No graph that meets the hard constraints was found within time_limit. Raise it."
        ) from None


def _optimize(
    problem: Problem,
    questions: Sequence[Cell],
    settings: Settings,
    runtime: Runtime,
    known: Solution | None,
) -> Solution:
    board = Board(Landscape.of(problem))
    floor = np.where(unpack(problem.fixed[0] | problem.fixed[1]), UNSEEN, 0)
    questions = [cell for cell in questions if problem.is_open(cell)]
    work = search_work(problem, board.landscape, settings)
    if known is None:
        _start(board, problem, runtime.watch)
    else:
        work *= FOLLOW_UP_SHARE
        _resume(board, problem, known, runtime.watch)
        _find_missing_rivals(
            board, problem, [q for q in questions if q.kind == FORMULA], floor, runtime.watch
        )

    with runtime.stage("Searching", work) as watch:
        starts = None if known is None else known.finalists
        findings = search(
            board, questions, starts, work, settings.seed, runtime, watch.share(SEARCH_TIME_SHARE)
        )
    runtime.log(f"the search reached a loss of {(board.loss + problem.claims.offset) / 1000:.3f}")
    if board.loss >= problem.hard_cost:
        _meet_hard_statements(board, problem, runtime.watch)
    _find_missing_rivals(board, problem, questions, floor, runtime.watch)

    optimal = board.loss == 0 or (known is not None and known.optimal)
    optimal = prove(
        problem, board, questions, floor, settings, runtime, optimal=optimal, prune=known is None
    )
    runtime.log(f"the least loss is {'proved' if optimal else 'not proved'}")
    floor[BIDIRECTED] = np.maximum(floor[BIDIRECTED], floor[BIDIRECTED].T)
    return Solution(
        board.table,
        floor,
        _agreement(board.table, findings, problem.hard_cost),
        optimal,
        np.array([table.best[:EDGE_ROWS] for table in findings.tables]),
        problem.hard_cost,
        problem.claims.offset,
    )


def _start(board: Board, problem: Problem, watch: Watch) -> None:
    if board.offer(problem.fixed[1]) == UNSEEN:
        board.offer(asp.satisfy(problem, watch, with_statements=False))


def _resume(board: Board, problem: Problem, known: Solution, watch: Watch) -> None:
    table = known.table
    board.offer(table.best)
    if problem.question is None:
        board.absorb(table)
        return
    # The old table knows nothing of the new question, so its graphs are scored again.
    for graph in np.unique(table.rival[table.rival_loss < UNSEEN], axis=0):
        if not watch.expired:
            board.offer(graph)


def _meet_hard_statements(board: Board, problem: Problem, watch: Watch) -> None:
    if asp.ground_size(problem, hard_only=True) > asp.MAX_GROUND_RULES:
        raise ValueError(
            "The search found no graph that meets all hard statements, and there are too many to "
            "tell whether one exists. Raise effort, or give the statements finite weights."
        )
    board.offer(asp.satisfy(problem, watch, with_statements=True))


def _find_missing_rivals(
    board: Board, problem: Problem, questions: Sequence[Cell], floor: Ints, watch: Watch
) -> None:
    """Where no rival was seen, find one that obeys the rules, or prove that there is none."""
    missing = [q for q in questions if board.rival_loss(q) == UNSEEN and floor[q] < UNSEEN]
    if not missing or watch.expired:
        return
    with suppress(TimeoutError):
        rulebook = asp.Rulebook(problem, board.best, watch, questions=missing)
        for cell in missing:
            if board.rival_loss(cell) == UNSEEN and not watch.expired:
                outcome = rulebook.find(board.flipped(cell), watch)
                if outcome.graph is not None:
                    board.offer(outcome.graph)
                elif outcome.complete:
                    floor[cell] = UNSEEN


def _agreement(table: Table, findings: Findings, hard_cost: int) -> Flags:
    sign = np.sign(margins(table, hard_cost))
    same = [np.sign(margins(own, hard_cost)) == sign for own in findings.tables]
    return np.all(same, axis=0) & findings.complete
