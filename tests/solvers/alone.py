"""Running an exact solver from a blank table, so that the search cannot do its work for it."""

import math

import numpy as np

from causallearn_sigma import Result
from causallearn_sigma.evidence.record import Evidence
from causallearn_sigma.hypotheses import Hypotheses, build_problem
from causallearn_sigma.options import Settings
from causallearn_sigma.results.fitted import Fitted
from causallearn_sigma.runtime import Runtime, Watch
from causallearn_sigma.solvers.asp import Clingo
from causallearn_sigma.solvers.board import Board, Landscape
from causallearn_sigma.solvers.branch_and_bound import BranchAndBound
from causallearn_sigma.solvers.problem import BIDIRECTED, UNSEEN, edge_cells
from causallearn_sigma.solvers.proofs import Proofs
from causallearn_sigma.solvers.solution import Solution

PROVERS = ("clingo", "branch")


def prove_alone(prover, statements, size, *, rivals=True, n_jobs=1, in_slices=False, **model):
    """Return the result, or None if no graph meets the hard constraints."""
    evidence, hypotheses = (
        Evidence.from_statements(statements, tuple(range(size))),
        Hypotheses(**model),
    )
    problem = build_problem(evidence, hypotheses)
    board = Board(Landscape.of(problem))
    solver = (
        Clingo(problem, Watch())
        if prover == "clingo"
        else BranchAndBound(problem, board.landscape, Runtime(n_jobs=n_jobs))
    )
    if in_slices:
        solver.slice_work = 3000
    proofs = Proofs(board, solver, math.inf, Watch())
    assert proofs.optimum()
    if board.loss == UNSEEN:
        return None
    floor = np.full(board.table.rival_loss.shape, board.loss)
    if rivals:
        assert proofs.rivals(edge_cells(size), floor, problem.hard_cost)
    floor[BIDIRECTED] = np.maximum(floor[BIDIRECTED], floor[BIDIRECTED].T)
    no_runs = np.zeros(floor.shape, bool)
    solution = Solution(
        board.table, floor, no_runs, True, None, problem.hard_cost, problem.claims.offset
    )
    return Result(Fitted(evidence.nodes, evidence, hypotheses, Settings(), {}, solution))
