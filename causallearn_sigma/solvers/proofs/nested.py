"""Proving a least loss on a few nodes first, and then on one more at a time.

Hiding a node leaves a graph with the same separations among the others. So the least loss of the
statements that do not mention it is a lower bound on what any graph pays for those. A graph that is
to beat a bound has only the difference left to spend, and must obey every dearer statement.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...support.runtime import Runtime, TaskControl
from ..budgets import SearchBudget
from ..cutting import among, only_nodes, only_statements, without_repeats
from ..packed import PackedProblem
from ..problem import BIT, Ints, Problem
from ..scorer import Scorer
from ..search.independent_runs import search
from .branch_and_bound import BranchAndBound
from .lower_bounds import LowerBounds

INNERMOST = 5  # nodes, which are proved at once
OUTERMOST = 16  # nodes; choosing the levels takes a search for each node of each
TRIAL_WORK = 2e7  # for a proof in one step, which is quicker where the loss is small
ESTIMATE = SearchBudget(5e6, patience=0.3)  # of a smaller problem's least loss
EDGE_PRIORITY = 2.0  # with few statements, adjacency alone settles little


class Level(NamedTuple):
    problem: Problem
    scorer: Scorer  # holds the best graph known
    statements: Ints  # their positions in the outermost problem


def can_nest(problem: Problem) -> bool:
    """Rules may not survive hiding a node, and hard statements cost differently at each level."""
    return INNERMOST < problem.size <= OUTERMOST and not (problem.rules or problem.hard.any())


def prove_nested(problem: Problem, scorer: Scorer, runtime: Runtime, control: TaskControl) -> bool:
    """Find a best graph, however long it takes. Return whether it is proved before time is up."""
    if _prove(problem, scorer, TRIAL_WORK, runtime, control):
        return True
    whole = without_repeats(problem)
    levels = [Level(whole, scorer, np.arange(len(whole.x)))]
    while levels[-1].problem.size > INNERMOST and not control.expired:
        options = (_without(levels[-1], v, control) for v in range(levels[-1].problem.size))
        levels.append(max(options, key=lambda level: level.scorer.loss))
    # For each statement, the proved loss of the largest level that leaves it out.
    paid_elsewhere = np.zeros(len(whole.x), np.int64)
    for level in reversed(levels):
        weight, bound = level.problem.weight, level.scorer.loss
        binding = np.abs(weight) + paid_elsewhere[level.statements] >= bound
        raised = np.where(binding, np.sign(weight) * np.maximum(np.abs(weight), bound), weight)
        is_settled = bound <= paid_elsewhere.max()
        harder = replace(level.problem, weight=raised)
        if not (is_settled or _prove(harder, level.scorer, math.inf, runtime, control)):
            return False
        paid_elsewhere[np.setdiff1d(levels[0].statements, level.statements)] = level.scorer.loss
    return True


def _prove(
    problem: Problem, scorer: Scorer, budget: float, runtime: Runtime, control: TaskControl
) -> bool:
    prover = BranchAndBound(problem, PackedProblem.of(problem), runtime, EDGE_PRIORITY)
    return LowerBounds(scorer, prover, budget, control).optimum()


def _without(level: Level, node: int, control: TaskControl) -> Level:
    """Return the statements that do not mention a node, and the best graph found for them."""
    outer, nodes = level.problem, np.delete(np.arange(level.problem.size), node)
    silent = ((outer.given | outer.intervened | outer.entered) & BIT[node]) == 0
    problem, kept = only_nodes(only_statements(outer, silent), nodes)
    scorer, start = Scorer(PackedProblem.of(problem)), among(level.scorer.best, nodes)
    scorer.offer(start)
    search(scorer, [], [start], ESTIMATE, 0, Runtime(), control)
    return Level(problem, scorer, level.statements[silent][kept])
