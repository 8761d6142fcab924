"""Answers from the corrected encodings of the paper's authors, and from brute force."""

import math

import numpy as np
import pytest

from causallearn_sigma import solve

from .. import reference
from ..examples import KNOWN, MODEL_CLASSES, all_graphs, noisy_statements
from .alone import PROVERS, prove_alone

SMALL = [(case, model) for case in KNOWN for model in case["expected"] if case["nodes"] <= 5]


def name(value):
    return value["name"] if isinstance(value, dict) else None


def assert_known(result, expected):
    assert result.exact
    assert result.loss == pytest.approx(expected["loss"], abs=1e-9)
    np.testing.assert_allclose(result.directed, expected["directed"], atol=1e-9)
    np.testing.assert_allclose(result.bidirected, expected["bidirected"], atol=1e-9)


@pytest.mark.parametrize("prover", PROVERS)
@pytest.mark.parametrize(("case", "model"), SMALL, ids=name)
def test_each_exact_solver_alone(case, model, prover):
    result = prove_alone(prover, case["statements"], case["nodes"], **MODEL_CLASSES[model])
    assert_known(result, case["expected"][model])


@pytest.mark.parametrize(("case", "model"), SMALL, ids=name)
def test_a_default_call(case, model):
    result = solve(case["statements"], range(case["nodes"]), **MODEL_CLASSES[model])
    assert_known(result, case["expected"][model])


@pytest.mark.parametrize("case", KNOWN, ids=name)
def test_the_search_alone_finds_the_least_loss(case):
    result = solve(case["statements"], range(case["nodes"]), solver="search", prove="none")
    assert result.loss == pytest.approx(case["expected"]["sigma"]["loss"], abs=1e-9)
    assert not result.optimal
    assert set(result.edge_table["status"]) <= {"estimate", "unstable"}


@pytest.mark.parametrize("case", [case for case in KNOWN if case["nodes"] > 5], ids=name)
def test_the_branch_and_bound_alone_proves_the_larger_optima(case):
    result = prove_alone("branch", case["statements"], case["nodes"], rivals=False)
    assert result.optimal
    assert result.loss == pytest.approx(case["expected"]["sigma"]["loss"], abs=1e-9)


@pytest.mark.parametrize("seed", range(48))
def test_every_solver_equals_brute_force_on_three_nodes(seed):
    separation, acyclic, confounders = ("sigma", "d")[seed % 2], seed % 6 > 3, seed % 8 < 6
    model = {"separation": separation, "acyclic": acyclic, "confounders": confounders}
    statements = noisy_statements(
        seed,
        3,
        regimes=1 + seed % 5,
        hard=0.2 * (seed % 8 < 2 and not acyclic and separation == "sigma"),
    )
    losses = {
        graph: reference.loss(graph, statements, separation)
        for graph in all_graphs(3)
        if not (acyclic and reference.has_cycle(graph)) and (confounders or not graph.bidirected)
    }
    results = [prove_alone(prover, statements, 3, **model) for prover in PROVERS]
    results.append(solve(statements, range(3), solver="search", prove="none", **model))
    results.append(solve(statements, range(3), solver="asp", **model))
    for result in results:
        assert result.loss == pytest.approx(min(losses.values()))
        assert losses[result.best_graph] == pytest.approx(result.loss)
        assert list(result.violated) == reference.contradicted(
            result.best_graph, statements, separation
        )
        for a, b, kind, confidence, *_ in result.edge_table.itertuples(index=False):
            expected = reference.confidence(losses, lambda g, e=(a, b), k=kind: e in getattr(g, k))
            assert confidence == pytest.approx(expected, abs=1e-9)
            assert math.isinf(confidence) == math.isinf(expected)
