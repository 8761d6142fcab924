"""How much work a call spends.

Budgets count work, not seconds, so that a seed gives the same answer on any machine. A unit of
work is about one update of one node in one block of lanes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..options import Settings
from .packed import PackedProblem
from .problem import Problem, edge_cells

# The most open edges (those of 5, 8 and 16 nodes), and the work for proofs up to there.
PROOF_WORK = ((30, 1e9), (84, 4e8), (400, 2e7))
# When clingo is asked for, or hard statements make a proof likely and an estimate risky.
GENEROUS_PROOF_WORK = 1e10


class SearchBudget(NamedTuple):
    most: float  # work, after which a search stops even if it has not settled
    patience: float  # scales how long it must find nothing before it counts as settled
    tempers: bool = True  # False when the starts are the best graphs of an earlier search

    def share(self, fraction: float) -> SearchBudget:
        return self._replace(most=self.most * fraction)


def search_budget(problem: Problem, packed: PackedProblem, settings: Settings) -> SearchBudget:
    """Allow a number of graphs that grows with the nodes, up to a limit of work."""
    size, blocks = problem.size, len(packed.lanes.ends)
    graphs, work_per_graph = 40 * 4.0**size, 15 + 2.5 * size * blocks
    limit = np.interp(size, [10, 20, 50], [1e8, 2e8, 6e8])
    return SearchBudget(
        settings.effort * min(graphs * work_per_graph, float(limit)), settings.effort
    )


def proof_work(problem: Problem, settings: Settings) -> float:
    """Spend the most where a proof is within reach."""
    if settings.prove != "auto":
        return 0.0 if settings.prove == "none" else math.inf
    choices = sum(map(problem.is_open, edge_cells(problem.size)))
    work = next((work for most, work in PROOF_WORK if choices <= most), 0.0)
    generous = settings.solver == "asp" or (work and problem.claims.hard.any())
    return settings.effort * (GENEROUS_PROOF_WORK if generous else work)
