"""A proof is given up early if it is far beyond its budget, and only then. Budgets count work."""

import math

import pytest

from causallearn_sigma.solvers.budgets import SearchBudget
from causallearn_sigma.solvers.packed import PackedProblem
from causallearn_sigma.solvers.proofs.branch_and_bound import BranchAndBound
from causallearn_sigma.solvers.scorer import Scorer
from causallearn_sigma.solvers.search.independent_runs import search
from causallearn_sigma.support.runtime import Runtime, TaskControl

from ..examples import noisy_statements, problem_of


def proof_of_optimum(seed, size, wrong):
    """Return a function from a budget to the outcome of ruling out any better graph."""
    statements = noisy_statements(seed, size, regimes=2, wrong=wrong)
    problem = problem_of(statements, size)
    prover = BranchAndBound(problem, PackedProblem.of(problem), Runtime())
    scorer = Scorer(prover.explorer.packed)
    scorer.offer(problem.fixed[1])
    search(scorer, [], [], SearchBudget(1e7, 1), 0, Runtime(), TaskControl())
    bound = scorer.loss
    return lambda budget: prover.minimize((), bound, budget, TaskControl())


@pytest.mark.parametrize("seed", range(3))
def test_a_hopeless_proof_leaves_most_of_its_budget(seed):
    budget = 2e7
    outcome = proof_of_optimum(seed, 9, wrong=0.3)(budget)
    assert not outcome.complete
    assert outcome.work < budget / 2


@pytest.mark.parametrize("seed", range(8))
def test_a_proof_that_fits_its_budget_is_finished(seed):
    prove = proof_of_optimum(seed, 5, wrong=0.15)
    needed = prove(math.inf).work
    assert prove(2 * needed).complete
