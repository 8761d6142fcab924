"""Running an exact solver from a blank table, so that the search cannot do its work for it."""

import math

import numpy as np

from causallearn_sigma import Result
from causallearn_sigma.results.posterior import Posterior
from causallearn_sigma.searching.hypotheses import Hypotheses, build_problem
from causallearn_sigma.searching.solved import Solved
from causallearn_sigma.solvers.packed import PackedProblem
from causallearn_sigma.solvers.problem import BIDIRECTED, UNSEEN, edge_cells
from causallearn_sigma.solvers.proofs.asp import Clingo
from causallearn_sigma.solvers.proofs.branch_and_bound import BranchAndBound
from causallearn_sigma.solvers.proofs.lower_bounds import LowerBounds
from causallearn_sigma.solvers.scorer import Scorer
from causallearn_sigma.solvers.whole_solution import WholeSolution
from causallearn_sigma.statements.record import Evidence
from causallearn_sigma.support.options import Settings
from causallearn_sigma.support.runtime import Runtime, TaskControl

PROVERS = ("clingo", "branch")


def prove_alone(prover, statements, size, *, rivals=True, n_jobs=1, in_slices=False, **model):
    """Return the result, or None if no graph meets the hard constraints."""
    evidence, hypotheses = (
        Evidence.from_statements(statements, tuple(range(size))),
        Hypotheses(**model),
    )
    problem = build_problem(evidence, hypotheses)
    scorer = Scorer(PackedProblem.of(problem))
    solver = (
        Clingo(problem, TaskControl())
        if prover == "clingo"
        else BranchAndBound(problem, scorer.packed, Runtime(n_jobs=n_jobs))
    )
    if in_slices:
        solver.slice_work = 3000
    proofs = LowerBounds(scorer, solver, math.inf, TaskControl())
    assert proofs.optimum()
    if scorer.loss == UNSEEN:
        return None
    lower_bound = np.full(scorer.table.rival_loss.shape, scorer.loss)
    if rivals:
        assert proofs.rivals(edge_cells(size), lower_bound, problem.hard_cost)
    lower_bound[BIDIRECTED] = np.maximum(lower_bound[BIDIRECTED], lower_bound[BIDIRECTED].T)
    no_runs = np.zeros(lower_bound.shape, bool)
    solution = WholeSolution(
        scorer.table, lower_bound, no_runs, True, None, problem.hard_cost, problem.claims.offset
    )
    return Result(Posterior(Solved(evidence.nodes, evidence, hypotheses, Settings(), {}, solution)))
