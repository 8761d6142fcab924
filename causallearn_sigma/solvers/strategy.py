"""Which search and which provers run on a problem in one piece."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..support.options import Settings
from .budgets import SearchBudget, proof_work, proves_everything, search_budget
from .problem import Ints, Problem
from .proofs import asp
from .proofs.nested import can_nest
from .scorer import Scorer
from .search.parts import independent_parts

FOLLOW_UP_SHARE = 0.25  # of the search's work, for a question asked of a finished result
GROUNDING_WORK = 100  # for each of clingo's rules


class Strategy(NamedTuple):
    """The steps, in the order in which they run. A prover without work does not run."""

    search: SearchBudget
    parts: list[Ints] | None  # the nodes of each part, if parts are searched apart
    by_levels: bool  # whether the least loss is first proved on fewer nodes
    branch_work: float
    clingo_work: float
    goal: str  # what to prove, in the words of the option `prove`


def choose_strategy(
    problem: Problem, scorer: Scorer, settings: Settings, *, guided: bool, resumed: bool
) -> Strategy:
    """`scorer` holds a graph that obeys the rules. A `guided` search has graphs to start at."""
    search = search_budget(problem, scorer.packed, settings, guided=guided)
    if resumed:
        search = search.share(FOLLOW_UP_SHARE)._replace(tempers=False, persistence=0)
    parts = None if resumed else independent_parts(problem, scorer.best)

    work = proof_work(problem, settings, guided=guided)
    rules = asp.ground_size(problem) if work and problem.claims.hard.any() else math.inf
    if settings.solver == "asp":
        branch_work, clingo_work = 0.0, work
    elif settings.solver == "auto" and rules <= asp.MAX_GROUND_RULES:
        # On hard statements the branch and bound is usually done before clingo has grounded,
        # but now and then gets lost where clingo's learning does not.
        branch_work, clingo_work = min(work, GROUNDING_WORK * rules), work
    else:
        branch_work, clingo_work = work, 0.0
    by_levels = work == math.inf and branch_work > 0 and guided and can_nest(problem)
    goal = "all" if proves_everything(problem, settings) else settings.prove
    return Strategy(search, parts, by_levels, branch_work, clingo_work, goal)
