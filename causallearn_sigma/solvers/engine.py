"""Solving a problem: find a graph that obeys the rules, search, then prove what the budget allows.

Budgets count work, not seconds, so that a seed gives the same answer on any machine. A unit of
work is about one update of one node in one block of lanes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ..options import Settings
from ..runtime import Runtime, Watch
from . import asp
from .board import Board, Landscape
from .branch_and_bound import BranchAndBound
from .problem import (
    ANCESTOR,
    BIDIRECTED,
    EDGE_ROWS,
    FORMULA,
    UNSEEN,
    Cell,
    Flags,
    Ints,
    Problem,
    Table,
    edge_cells,
    unpack,
)
from .proofs import Proofs
from .prover import Prover
from .search import Findings, search
from .solution import Solution, margins
from .warm_up import compile_kernels

FOLLOW_UP_SHARE = 0.25  # of the search's work, for a question asked of a finished result
SEARCH_TIME_SHARE = 0.9
GROUNDING_WORK = 100  # for each of clingo's rules


def search_work(problem: Problem, landscape: Landscape, settings: Settings) -> float:
    """Allow a number of graphs that grows with the edges to choose, up to a limit of work."""
    size, blocks = problem.size, len(landscape.lanes.ends)
    graphs = 40 * 4.0**size
    limit = np.interp(size, [10, 20, 50], [1e8, 4e8, 4e9])
    return settings.effort * min(graphs * (15 + 2.5 * size * blocks), float(limit))


def proof_work(problem: Problem, settings: Settings) -> float:
    """Spend the most where a proof is within reach."""
    if settings.prove != "auto":
        return 0.0 if settings.prove == "none" else math.inf
    choices = sum(map(problem.is_open, edge_cells(problem.size)))
    if settings.solver == "asp" or (problem.claims.hard.any() and choices <= 400):
        return settings.effort * 1e10
    return settings.effort * (
        1e9 if choices <= 30 else 4e8 if choices <= 84 else 2e7 * (choices <= 400)
    )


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
    optimal = _prove(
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
        rulebook = asp.Rulebook(problem, board.best, watch, ancestry=_asks_ancestry(missing))
        for cell in missing:
            if board.rival_loss(cell) == UNSEEN and not watch.expired:
                outcome = rulebook.find(board.flipped(cell), watch)
                if outcome.graph is not None:
                    board.offer(outcome.graph)
                elif outcome.complete:
                    floor[cell] = UNSEEN


def _asks_ancestry(questions: Sequence[Cell]) -> bool:
    return any(cell.kind == ANCESTOR for cell in questions)


def _prove(
    problem: Problem,
    board: Board,
    questions: Sequence[Cell],
    floor: Ints,
    settings: Settings,
    runtime: Runtime,
    *,
    optimal: bool,
    prune: bool,
) -> bool:
    """Raise the floors as far as the budget goes. Return whether the best graph is optimal."""
    budget = proof_work(problem, settings)
    with (
        runtime.stage("Proving", budget if budget < math.inf else None) as watch,
        suppress(TimeoutError),
    ):
        for prover, share in _provers(problem, board, questions, settings, budget, watch):
            proofs = Proofs(board, prover, share, runtime, watch)
            optimal = optimal or proofs.optimum()
            if not optimal:
                continue
            if prune:  # now, because a floor refers to the best graph's value in its cell
                board.prune()
            prune = False
            np.maximum(floor, board.loss, out=floor)
            ceilings = _ceilings(problem, board.loss, settings.prove)
            if all(proofs.rivals(questions, floor, ceiling) for ceiling in ceilings):
                break
    if prune:
        board.prune()
    if optimal:
        np.maximum(floor, board.loss, out=floor)
    return optimal


def _provers(
    problem: Problem,
    board: Board,
    questions: Sequence[Cell],
    settings: Settings,
    budget: float,
    watch: Watch,
) -> Iterator[tuple[Prover, float]]:
    """Yield the exact solvers to try, each with its budget.

    The branch and bound is much faster on weighted statements. On hard ones it is usually done
    before clingo has grounded, but now and then gets lost where clingo's learning does not.
    """
    rules = asp.ground_size(problem) if budget and problem.claims.hard.any() else math.inf
    with_clingo = settings.solver == "asp" or (
        settings.solver == "auto" and rules <= asp.MAX_GROUND_RULES
    )
    if settings.solver != "asp" and budget and not watch.expired:
        share = min(budget, GROUNDING_WORK * rules) if with_clingo else budget
        yield BranchAndBound(problem, board.landscape), share
    if with_clingo and budget and not watch.expired:
        yield asp.Clingo(problem, watch, ancestry=_asks_ancestry(questions)), budget


def _ceilings(problem: Problem, loss: int, prove: str) -> list[int]:
    """Return the losses up to which rivals are examined: a tie for signs, any for values."""
    signs, values = loss + 1, problem.hard_cost
    return {"optimum": [], "signs": [signs], "all": [values], "auto": [signs, values]}[prove]


def _agreement(table: Table, findings: Findings, hard_cost: int) -> Flags:
    sign = np.sign(margins(table, hard_cost))
    same = [np.sign(margins(own, hard_cost)) == sign for own in findings.tables]
    return np.all(same, axis=0) & findings.complete
