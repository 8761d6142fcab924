"""A proof by levels finds the least loss that clingo does, even from a poor first graph."""

import math
import random

import numpy as np
import pytest

from causallearn_sigma import Shift, Statement, sigma_cd
from causallearn_sigma.solvers.budgets import SearchBudget
from causallearn_sigma.solvers.connections import Connections
from causallearn_sigma.solvers.packed import PackedProblem
from causallearn_sigma.solvers.proofs import nested
from causallearn_sigma.solvers.scorer import Scorer
from causallearn_sigma.solvers.search.independent_runs import search
from causallearn_sigma.support.runtime import Runtime, TaskControl

from ..benchmarks.families import weak
from ..examples import as_array, noisy_statements, problem_of, random_graph
from .alone import prove_alone

SIZE = 5


@pytest.fixture(autouse=True)
def always_by_levels(monkeypatch):
    monkeypatch.setattr(nested, "INNERMOST", 3)
    monkeypatch.setattr(nested, "TRIAL_WORK", 0)


def few_statements(seed):
    """Small sets, as in a guided plan, so that much of the loss survives hiding a node."""
    rng = random.Random(seed)
    statements = noisy_statements(seed, SIZE, regimes=1 + seed % 2, wrong=0.3)
    statements = [s for s in statements if rng.random() < 0.6 ** len(s.given)]
    for k in range(6 if seed % 3 == 0 else 0):
        y, target, other = rng.sample(range(SIZE), 3)
        shift = Shift(k, [target, other][: rng.choice([1, 2])])
        statements.append(Statement(y, shift, weight=rng.uniform(-6, 6)))
    return statements


def start(statements, separation="sigma"):
    problem = problem_of(statements, SIZE, separation=separation)
    scorer = Scorer(PackedProblem.of(problem))
    scorer.offer(problem.fixed[1])
    return problem, scorer


@pytest.mark.parametrize("seed", range(40))
def test_the_least_loss_is_clingos(seed, monkeypatch):
    statements, separation = few_statements(seed), "d" if seed % 5 == 0 else "sigma"
    least = prove_alone("clingo", statements, SIZE, rivals=False, separation=separation).loss
    # With next to no search, the levels' losses are overestimated.
    monkeypatch.setattr(nested, "ESTIMATE", SearchBudget(1e4 if seed % 4 else 1, 0.01))
    # Few statements bind unless the bound is near the least loss, so try one just above it.
    for near in (False, True):
        problem, scorer = start(statements, separation)
        if near:
            search(scorer, [], [], SearchBudget(3e5, 1), 0, Runtime(), TaskControl())
            scorer.table.best_loss[0] += 1
        assert nested.prove_nested(problem, scorer, Runtime(), TaskControl())
        assert scorer.loss + problem.claims.offset == round(1000 * least)


@pytest.mark.parametrize("seed", range(0, 60, 3))
def test_hiding_a_node_changes_no_statement_that_is_kept(seed, monkeypatch):
    def connected(problem, graph):
        return Connections(problem).connected(as_array(graph))

    monkeypatch.setattr(nested, "ESTIMATE", SearchBudget(1, 0.01))
    problem, scorer = start(few_statements(seed), "d" if seed % 5 == 0 else "sigma")
    whole = nested.Level(problem, scorer, np.arange(len(problem.x)))
    for node in range(SIZE):
        level = nested._without(whole, node, TaskControl())
        for k in range(5):
            graph = random_graph(5 * seed + k, SIZE)
            hidden = connected(level.problem, graph.latent_projection([node]))
            assert (hidden == connected(problem, graph)[level.statements]).all()


def test_nothing_is_proved_once_time_is_up():
    problem, scorer = start(few_statements(1))
    assert not nested.prove_nested(problem, scorer, Runtime(), TaskControl(deadline=0))


def test_rules_and_hard_statements_are_proved_in_one_step():
    statements = few_statements(1)
    assert nested.can_nest(problem_of(statements, SIZE))
    assert not nested.can_nest(problem_of(statements, SIZE, acyclic=True))
    assert not nested.can_nest(problem_of([*statements, Statement(0, 1, weight=-math.inf)], SIZE))


def test_a_guided_call_is_proved_by_levels(monkeypatch):
    table, sizes, prove = weak(1001, 6).data[0], [], nested._prove
    monkeypatch.setattr(nested, "_prove", lambda p, *rest: sizes.append(p.size) or prove(p, *rest))
    result = sigma_cd(table, prove="optimum")
    assert result.optimal
    assert min(sizes) < 6
    assert result.loss == sigma_cd(table, solver="asp", prove="optimum").loss
