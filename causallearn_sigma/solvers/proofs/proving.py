"""Proving the least loss, and then the confidences, with the provers that the strategy names."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from ...support.runtime import Runtime, TaskControl
from ..problem import Cell, Ints, Problem
from ..scorer import Scorer
from ..strategy import Strategy
from . import asp
from .branch_and_bound import BranchAndBound, compile_prover
from .lower_bounds import LowerBounds
from .nested import prove_nested
from .protocol import Prover

# The signs take several times the optimum's work, so they are given up if that took this share.
HOPELESS_SHARE = 0.3


def prove(
    problem: Problem,
    scorer: Scorer,
    questions: Sequence[Cell],
    lower_bound: Ints,
    strategy: Strategy,
    runtime: Runtime,
    *,
    optimal: bool,
    prune: bool,
) -> bool:
    """Raise the lower bounds while the budget lasts. Return whether the best graph is optimal."""

    def provers(control: TaskControl) -> Iterator[tuple[Prover, float]]:
        if strategy.branch_work and not control.expired:
            yield BranchAndBound(problem, scorer.packed, runtime), strategy.branch_work
        if strategy.clingo_work and not control.expired:
            yield asp.Clingo(problem, control, questions), strategy.clingo_work

    if strategy.branch_work and not runtime.control.expired:
        compile_prover(runtime)
    most = max(strategy.branch_work, strategy.clingo_work)
    with (
        runtime.stage("Proving", most if most < math.inf else None) as control,
        suppress(TimeoutError),
    ):
        if strategy.by_levels:
            optimal = optimal or prove_nested(problem, scorer, runtime, control)
        for prover, work in provers(control):
            bounds = LowerBounds(scorer, prover, work, control)
            optimal = optimal or bounds.optimum()
            if not optimal:
                continue
            if prune:  # now, because a lower bound refers to the best graph's value in its cell
                scorer.prune()
            prune = False
            np.maximum(lower_bound, scorer.loss, out=lower_bound)
            if work - bounds.budget > work * HOPELESS_SHARE:
                continue
            ceilings = _ceilings(strategy.goal, scorer.loss + 1, problem.hard_cost)
            if all(bounds.rivals(questions, lower_bound, ceiling) for ceiling in ceilings):
                break
    if prune:
        scorer.prune()
    if optimal:
        np.maximum(lower_bound, scorer.loss, out=lower_bound)
    return optimal


def _ceilings(goal: str, signs: int, values: int) -> list[int]:
    """Return the losses up to which rivals are examined: a tie for signs, any for values."""
    return {"optimum": [], "signs": [signs], "all": [values], "auto": [signs, values]}[goal]
