"""Solving a problem in one piece: find a graph that obeys the rules, search, then prove."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..support.options import Settings
from ..support.runtime import Runtime, TaskControl
from .budgets import SearchBudget, search_budget
from .conflicts import check_for_conflict
from .connections import Connections
from .packed import PackedProblem
from .problem import (
    BIDIRECTED,
    EDGE_ROWS,
    FORMULA,
    UNSEEN,
    Cell,
    Flags,
    Ints,
    Problem,
    edge_cells,
    pack,
    unpack,
)
from .proofs import asp
from .proofs.proving import prove
from .scorer import Scorer, compile_search
from .search.independent_runs import agreement, search
from .search.local_search import SearchRun
from .search.parts import search_apart
from .strategy import choose_strategy
from .whole_solution import WholeSolution

DRAFT_SHARE = 0.15  # of the search's work and time, for each round of a guided plan
SKETCH_EFFORT = 0.03  # the draws do no better from a longer search
SEARCH_TIME_SHARE = 0.9


def sketch(
    problem: Problem, starts: Sequence[Flags], settings: Settings, runtime: Runtime
) -> WholeSolution:
    quick = replace(settings, prove="none", effort=settings.effort * SKETCH_EFFORT)
    return solve(problem, edge_cells(problem.size), quick, runtime, starts=starts, persists=False)


def optimize(
    problem: Problem, starts: Sequence[Flags], settings: Settings, runtime: Runtime
) -> WholeSolution:
    return solve(problem, edge_cells(problem.size), settings, runtime, starts=starts)


def follow_up(
    problem: Problem,
    known: WholeSolution,
    cells: Sequence[Cell],
    settings: Settings,
    runtime: Runtime,
) -> WholeSolution:
    return solve(problem, cells, settings, runtime, known=known)


def solve(
    problem: Problem,
    questions: Sequence[Cell],
    settings: Settings,
    runtime: Runtime,
    *,
    starts: Sequence[Flags] = (),
    known: WholeSolution | None = None,
    persists: bool = True,
) -> WholeSolution:
    """Find the best graph and the questions' rivals, from `starts` or a `known` solution."""
    if settings.solver == "asp" and (size := asp.ground_size(problem)) > asp.MAX_GROUND_RULES:
        raise ValueError(
            f"solver='asp' would ground about {size:,} rules, and its limit is "
            f"{asp.MAX_GROUND_RULES:,}. Use solver='auto', a lower depth or fewer variables."
        )
    compile_search(runtime)
    scorer = Scorer(PackedProblem.of(problem))
    lower_bound = np.where(unpack(problem.fixed[0] | problem.fixed[1]), UNSEEN, 0)
    questions = [cell for cell in questions if problem.is_open(cell)]
    if known is None:
        _start(scorer, problem, runtime.control)
    else:
        _resume(scorer, problem, known, runtime.control)
        formulas = [cell for cell in questions if cell.kind == FORMULA]
        _find_missing_rivals(scorer, problem, formulas, lower_bound, runtime.control)
    resumed = known is not None
    strategy = choose_strategy(problem, scorer, settings, guided=len(starts) > 0, resumed=resumed)
    budget = strategy.search if persists else strategy.search._replace(persistence=0)

    with runtime.stage("Searching", budget.most) as control:
        origins = list(map(pack, starts) if known is None else known.finalists)
        job = questions, origins, budget, settings.seed, runtime, control.share(SEARCH_TIME_SHARE)
        parts = strategy.parts
        runs = search(scorer, *job) if parts is None else search_apart(scorer, problem, parts, *job)
    runtime.log(f"the search reached a loss of {(scorer.loss + problem.claims.offset) / 1000:.3f}")
    if scorer.loss >= problem.hard_cost:
        _meet_hard_statements(scorer, problem, runtime.control)
    _find_missing_rivals(scorer, problem, questions, lower_bound, runtime.control)

    optimal = scorer.loss == 0 or (known is not None and known.optimal)
    optimal = prove(
        problem,
        scorer,
        questions,
        lower_bound,
        strategy,
        runtime,
        optimal=optimal,
        prune=not resumed,
    )
    runtime.log(f"the least loss is {'proved' if optimal else 'not proved'}")
    lower_bound[BIDIRECTED] = np.maximum(lower_bound[BIDIRECTED], lower_bound[BIDIRECTED].T)
    return WholeSolution(
        scorer.table,
        lower_bound,
        agreement(scorer.table, runs, problem.hard_cost),
        optimal,
        np.array([table.best[:EDGE_ROWS] for table in runs.tables]),
        problem.hard_cost,
        problem.claims.offset,
    )


def draft(
    problem: Problem, starts: Sequence[Flags], settings: Settings, runtime: Runtime
) -> list[Flags]:
    """Return each start after a short search, the best first. No rivals are looked for."""
    compile_search(runtime)
    packed = PackedProblem.of(problem)
    budget = search_budget(problem, packed, settings, guided=True).share(DRAFT_SHARE / len(starts))
    lawful = Scorer(packed)
    _start(lawful, problem, runtime.control)
    seeds = np.random.SeedSequence([settings.seed, len(problem.x)]).generate_state(len(starts))
    tasks = [
        (packed, pack(s), lawful.best, budget, int(seed))
        for s, seed in zip(starts, seeds, strict=True)
    ]
    found = runtime.map(_drafted, tasks, runtime.control.share(DRAFT_SHARE))
    return [unpack(graph[:EDGE_ROWS]) for _, graph in sorted(found, key=lambda pair: pair[0])]


def _drafted(
    packed: PackedProblem,
    start: Ints,
    lawful: Ints,
    budget: SearchBudget,
    seed: int,
    control: TaskControl,
) -> tuple[int, Ints]:
    scorer = Scorer(packed, seed=seed)
    SearchRun(scorer, (), seed, control).temper(start, lawful, budget, 1.0)
    scorer.prune()
    return scorer.loss, scorer.best


def _start(scorer: Scorer, problem: Problem, control: TaskControl) -> None:
    if scorer.offer(problem.fixed[1]) == UNSEEN:
        scorer.offer(asp.satisfy(problem, control, with_statements=False))


def _resume(scorer: Scorer, problem: Problem, known: WholeSolution, control: TaskControl) -> None:
    table = known.table
    scorer.offer(table.best)
    if problem.question is None:
        scorer.absorb(table)
        return
    # The old table knows nothing of the new question, so its graphs are scored again.
    for graph in np.unique(table.rival[table.rival_loss < UNSEEN], axis=0):
        if not control.expired:
            scorer.offer(graph)


def _meet_hard_statements(scorer: Scorer, problem: Problem, control: TaskControl) -> None:
    connected = Connections(problem).connected(unpack(scorer.best[:EDGE_ROWS]))
    check_for_conflict(problem, connected == (problem.weight > 0), control)
    if asp.ground_size(problem, hard_only=True) > asp.MAX_GROUND_RULES:
        raise ValueError(
            "The search found no graph that meets all hard statements, and there are too many to "
            "tell whether one exists. Raise effort, or give the statements finite weights."
        )
    scorer.offer(asp.satisfy(problem, control, with_statements=True))


def _find_missing_rivals(
    scorer: Scorer,
    problem: Problem,
    questions: Sequence[Cell],
    lower_bound: Ints,
    control: TaskControl,
) -> None:
    """Where no rival was seen, find one that obeys the rules, or prove that there is none."""
    missing = [q for q in questions if scorer.rival_loss(q) == UNSEEN and lower_bound[q] < UNSEEN]
    if not missing or control.expired:
        return
    with suppress(TimeoutError):
        rulebook = asp.Rulebook(problem, scorer.best, control, questions=missing)
        for cell in missing:
            if scorer.rival_loss(cell) == UNSEEN and not control.expired:
                outcome = rulebook.find(scorer.flipped(cell), control)
                if outcome.graph is not None:
                    scorer.offer(outcome.graph)
                elif outcome.complete:
                    lower_bound[cell] = UNSEEN
