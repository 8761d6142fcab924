"""Choosing what to prove, and with which exact solver."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ...options import Settings
from ...runtime import Runtime, TaskControl
from ..budgets import proof_work, proves_everything
from ..problem import Cell, Ints, Problem
from ..scorer import Scorer
from . import asp
from .branch_and_bound import BranchAndBound, compile_prover
from .lower_bounds import Proofs
from .nested import can_nest, prove_nested
from .protocol import Prover

GROUNDING_WORK = 100  # for each of clingo's rules
# The signs take several times the optimum's work, so they are given up if that took this share.
HOPELESS_SHARE = 0.3


def prove(
    problem: Problem,
    scorer: Scorer,
    questions: Sequence[Cell],
    lower_bound: Ints,
    settings: Settings,
    runtime: Runtime,
    *,
    optimal: bool,
    prune: bool,
    guided: bool,
) -> bool:
    """Raise the lower bounds while the budget lasts. Return whether the best graph is optimal."""
    budget = proof_work(problem, settings, guided=guided)
    if budget and settings.solver != "asp" and not runtime.control.expired:
        compile_prover(runtime)
    with (
        runtime.stage("Proving", budget if budget < math.inf else None) as control,
        suppress(TimeoutError),
    ):
        if budget == math.inf and guided and settings.solver != "asp" and can_nest(problem):
            optimal = optimal or prove_nested(problem, scorer, runtime, control)
        for prover, share in _provers(
            problem, scorer, questions, settings, budget, runtime, control
        ):
            proofs = Proofs(scorer, prover, share, control)
            optimal = optimal or proofs.optimum()
            if not optimal:
                continue
            if prune:  # now, because a lower bound refers to the best graph's value in its cell
                scorer.prune()
            prune = False
            np.maximum(lower_bound, scorer.loss, out=lower_bound)
            ceilings = _ceilings(problem, scorer.loss, settings)
            if share - proofs.budget > share * HOPELESS_SHARE:
                continue
            if all(proofs.rivals(questions, lower_bound, ceiling) for ceiling in ceilings):
                break
    if prune:
        scorer.prune()
    if optimal:
        np.maximum(lower_bound, scorer.loss, out=lower_bound)
    return optimal


def _provers(
    problem: Problem,
    scorer: Scorer,
    questions: Sequence[Cell],
    settings: Settings,
    budget: float,
    runtime: Runtime,
    control: TaskControl,
) -> Iterator[tuple[Prover, float]]:
    """Yield the exact solvers to try, each with its budget.

    The branch and bound is much faster on weighted statements. On hard ones it is usually done
    before clingo has grounded, but now and then gets lost where clingo's learning does not.
    """
    rules = asp.ground_size(problem) if budget and problem.claims.hard.any() else math.inf
    with_clingo = settings.solver == "asp" or (
        settings.solver == "auto" and rules <= asp.MAX_GROUND_RULES
    )
    if settings.solver != "asp" and budget and not control.expired:
        share = min(budget, GROUNDING_WORK * rules) if with_clingo else budget
        yield BranchAndBound(problem, scorer.packed, runtime), share
    if with_clingo and budget and not control.expired:
        yield asp.Clingo(problem, control, questions), budget


def _ceilings(problem: Problem, loss: int, settings: Settings) -> list[int]:
    """Return the losses up to which rivals are examined: a tie for signs, any for values."""
    signs, values = loss + 1, problem.hard_cost
    prove = "all" if proves_everything(problem, settings) else settings.prove
    return {"optimum": [], "signs": [signs], "all": [values], "auto": [signs, values]}[prove]
