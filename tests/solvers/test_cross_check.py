"""The solvers against each other."""

import math
import random
from functools import cache

import pandas as pd
import pytest

from causallearn_sigma import Ancestor, Confounded, Direct, HasCycle, SameLoop, Statement, solve

from .. import reference
from ..examples import noisy_statements
from .alone import prove_alone


def random_feature(rng, size, depth=2):
    if depth and rng.random() < 0.5:
        first, second = (random_feature(rng, size, depth - 1) for _ in range(2))
        feature = first & second if rng.random() < 0.4 else first | second
    else:
        kind = rng.choice([Direct, Direct, Confounded, Ancestor, Ancestor, SameLoop, HasCycle])
        feature = kind() if kind is HasCycle else kind(*rng.sample(range(size), 2))
    return ~feature if rng.random() < 0.5 else feature


def random_problem(seed):
    rng = random.Random(seed)
    size = 5 if seed % 20 == 0 else 4
    statements = noisy_statements(
        seed, size, rng.choice([1, 1, 2, 3]), rng.choice([0, 0, 0.2, 1]), 0.2 if size == 4 else 0.03
    )
    model = {
        "separation": rng.choice(["sigma", "sigma", "d"]),
        "acyclic": rng.random() < 0.2,
        "confounders": rng.random() < 0.8,
        "knowledge": tuple(random_feature(rng, size) for _ in range(rng.choice([0, 0, 1, 3]))),
    }
    return statements, size, model


@pytest.mark.parametrize("seed", range(300))
def test_the_exact_solvers_agree_under_every_option(seed):
    statements, size, model = random_problem(seed)
    by_clingo = prove_alone("clingo", statements, size, **model)
    by_branching = prove_alone(
        "branch", statements, size, n_jobs=1 + (seed % 30 == 1), in_slices=seed % 3 == 1, **model
    )
    model["background_knowledge"] = model.pop("knowledge")
    if by_clingo is None:
        assert by_branching is None
        with pytest.raises(ValueError, match="conflict"):
            solve(statements, range(size), **model)
        return
    for result in (by_branching, solve(statements, range(size), **model)):
        assert result.exact
        assert result.loss == by_clingo.loss
        pd.testing.assert_frame_equal(result.edge_table, by_clingo.edge_table)
        assert all(feature.holds(result.best_graph) for feature in model["background_knowledge"])


@cache
def proved(seed):
    statements = noisy_statements(seed, 5, wrong=0.08)
    return statements, solve(statements, range(5), prove="all")


@pytest.mark.parametrize("solver", ["asp", "search"])
def test_what_a_small_budget_calls_proved_is_true(solver):
    seen = set()
    for seed in range(12):
        statements, truth = proved(seed)
        for effort in (3e-6, 1e-4, 1e-3):
            result = solve(statements, range(5), solver=solver, effort=effort)
            assert result.loss == truth.loss if result.optimal else result.loss >= truth.loss
            table = result.edge_table.assign(true=truth.edge_table["confidence"])
            exact, signed = (table[table["status"] == status] for status in ("exact", "sign"))
            assert (exact["confidence"] == exact["true"]).all()
            assert (signed["confidence"] * signed["true"] > 0).all()
            assert result.exact == (len(exact) == len(table))
            seen |= set(table["status"])
    assert seen == {"exact", "sign", "estimate", "unstable"}


@pytest.mark.parametrize("seed", range(4))
def test_the_search_reports_the_losses_of_real_graphs(seed):
    statements = noisy_statements(seed, 7, regimes=3, wrong=0.05)
    result = solve(statements, range(7), prove="none", effort=0.05)
    assert result.loss == pytest.approx(reference.loss(result.best_graph, statements))
    for a, b in [(0, 1), (2, 6), (5, 3)]:
        why = result.explain(a, b)
        assert (a, b) in set(why.graph_with.directed) - set(why.graph_without.directed)
        gap = reference.loss(why.graph_without, statements) - reference.loss(
            why.graph_with, statements
        )
        assert result.directed.loc[a, b] == pytest.approx(gap, abs=1e-6)


@pytest.mark.parametrize("prover", ["clingo", "branch"])
def test_weights_beyond_32_bits(prover):
    # In a pair of nodes, all of these depend on equivalent atoms.
    statements = [Statement(0, 1, weight=-1.5e6)] * 4 + [
        Statement(0, 1, intervened=[1], weight=2e6)
    ]
    statements += [
        Statement(0, 1, intervened=[0], weight=-3e6),
        Statement(0, 1, intervened=[0, 1], weight=-4e6),
    ]
    result = prove_alone(prover, statements, 2)
    assert result.loss == 4e6
    assert result.directed.to_numpy().tolist() == [[0, 3e6], [-2e6, 0]]


@pytest.mark.parametrize("solver", ["auto", "asp", "search"])
def test_repeats_add_up_and_no_statements_decide_nothing(solver):
    repeats = [Statement("a", "b", weight=2)] * 3 + [Statement("b", "a", weight=-1)]
    result = solve(repeats, "ab", solver=solver)
    assert (result.loss, result.directed.loc["a", "b"]) == (1, -5)
    result = solve([*repeats, Statement("a", "b", weight=-math.inf)], "ab", solver=solver)
    assert (result.loss, result.directed.loc["a", "b"]) == (6, 0)
    empty = solve([], "abc", solver=solver)
    assert (empty.loss, empty.exact, empty.edges) == (0, True, [])
    assert not empty.edge_table["confidence"].any()
