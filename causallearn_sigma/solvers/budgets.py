"""How much work a call spends.

Budgets count work, not seconds, so that a seed gives the same answer on any machine. A unit of
work is about one update of one node in one block of lanes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..support.options import Settings
from .packed import PackedProblem
from .problem import Problem, edge_cells

# Numbers of nodes, and the most work of a search there. One that starts at a guess needs less.
SEARCH_WORK = (10, 20, 50), (1e8, 4e8, 4e9)
GUIDED_SEARCH_WORK = (8, 20), (1e7, 6e7)
# The most open edges (those of 5, 8 and 16 nodes), and the work for proofs up to there.
PROOF_WORK = ((30, 1e9), (84, 4e8), (400, 2e7))
GUIDED_PROOF_WORK = ((30, 1e9), (135, 5e6))  # a default call is to answer at once
# Up to so many open edges (those of 14 nodes), runs that disagree go on for so many more rounds.
PERSISTENT_CHOICES, PERSISTENCE = 273, 36
SURE_PROOF_WORK = 5e8  # with this much, every confidence of five nodes is almost always proved
SEARCH_BEFORE_SURE_PROOF = 0.1  # of the usual search; the proofs find the rivals anyway
# When clingo is asked for, or hard statements make a proof likely and an estimate risky.
GENEROUS_PROOF_WORK = 1e10


class SearchBudget(NamedTuple):
    most: float  # work, after which a search stops even if it has not settled
    patience: float  # scales how long it must find nothing before it counts as settled
    tempers: bool = True  # False when the starts are the best graphs of an earlier search
    second_looks: bool = True  # at disputes and at the joint best graph; needless before a proof
    persistence: int = 0  # further rounds, each with `most` work, while the runs disagree

    def share(self, fraction: float) -> SearchBudget:
        return self._replace(most=self.most * fraction)


def search_budget(
    problem: Problem, packed: PackedProblem, settings: Settings, *, guided: bool
) -> SearchBudget:
    """Allow a number of graphs that grows with the nodes, up to a limit of work."""
    size, blocks = problem.size, len(packed.lanes.ends)
    graphs, work_per_graph = 40 * 4.0**size, 15 + 2.5 * size * blocks
    limit = np.interp(size, *(GUIDED_SEARCH_WORK if guided else SEARCH_WORK))
    if guided:  # many datasets make each graph dearer than the one that the limit is for
        limit *= max(blocks / (1 + size / 16), 1) ** 0.75
    sure = proves_everything(problem, settings)
    graphs *= SEARCH_BEFORE_SURE_PROOF if sure else 1
    most = settings.effort * min(graphs * work_per_graph, float(limit))
    is_cheap = sum(map(problem.is_open, edge_cells(size))) <= PERSISTENT_CHOICES
    rounds = PERSISTENCE if is_cheap and not sure else 0
    return SearchBudget(most, settings.effort, True, not sure, rounds)


def proof_work(problem: Problem, settings: Settings, *, guided: bool) -> float:
    """Spend the most where a proof is within reach."""
    if settings.prove != "auto":
        return 0.0 if settings.prove == "none" else math.inf
    choices = sum(map(problem.is_open, edge_cells(problem.size)))
    is_hard = problem.claims.hard.any()
    steps = GUIDED_PROOF_WORK if guided and not is_hard else PROOF_WORK
    work = next((work for most, work in steps if choices <= most), 0.0)
    generous = settings.solver == "asp" or (work and is_hard)
    return settings.effort * (GENEROUS_PROOF_WORK if generous else work)


def proves_everything(problem: Problem, settings: Settings) -> bool:
    """Return whether all confidences will be proved, as good as certainly."""
    complete = settings.prove in ("auto", "all") and settings.solver != "asp"
    enough = problem.size <= 5 and proof_work(problem, settings, guided=False) >= SURE_PROOF_WORK
    return complete and enough
