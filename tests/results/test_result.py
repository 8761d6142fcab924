import itertools
import math
import random

import numpy as np
import pandas as pd
import pytest
from causallearn.graph.GeneralGraph import GeneralGraph

from causallearn_sigma import (
    MixedGraph,
    Statement,
    sigma_cd,
    solve,
)

from .. import reference
from ..examples import (
    FOUR_CYCLE,
    assert_same_answer,
    assert_same_confidences,
    collider_table,
    edge_texts,
    noisy_statements,
    true_statements,
)

ALL_PAIRS = [f"{a} o-o {b}" for a, b in itertools.combinations("1234", 2)]


@pytest.mark.parametrize("solver", ["auto", "asp", "search"])
@pytest.mark.parametrize(
    ("graph", "regimes", "expected"),
    [
        (MixedGraph([1, 2, 3], [(1, 2), (2, 3)]), [()], ["1 o-o 2", "2 o-o 3"]),
        (MixedGraph([1, 2, 3], [(1, 2), (3, 2)]), [()], ["1 o-> 2", "3 o-> 2"]),
        (
            MixedGraph([1, 2, 3, 4], [(1, 2), (4, 3)], [(2, 3)]),
            [()],
            ["1 o-> 2", "2 <-> 3", "4 o-> 3"],
        ),
        (FOUR_CYCLE, [()], ALL_PAIRS),
        (FOUR_CYCLE, [(), [1], [2], [3], [4]], ["1 --> 2", "2 --> 3", "3 --> 4", "4 --> 1"]),
    ],
)
def test_g_shows_what_exact_statements_settle(graph, regimes, expected, solver):
    result = solve(true_statements(graph, regimes), graph.nodes, solver=solver)
    assert edge_texts(result.G) == expected
    assert set(result.edge_table["confidence"]) <= {0, math.inf, -math.inf}
    assert (result.exact, result.loss, result.violated) == (True, 0, ())


def test_it_unpacks_like_fci_and_reads_like_pc():
    result = sigma_cd(collider_table().to_numpy(), alpha=0.01)
    g, edges = result
    assert isinstance(g, GeneralGraph)
    assert g is result.G is result[0]
    assert list(map(str, edges)) == ["X1 o-> X3", "X2 o-> X3", "X3 --> X4"]
    assert list(result.edge_table) == [
        *("source", "target", "kind", "confidence", "status"),
        *("probability", "link_probability", "rests_on_shape"),
        *("sign", "effect", "strength"),
    ]
    assert not np.diag(result.directed).any()
    pd.testing.assert_frame_equal(result.bidirected, result.bidirected.T)
    assert result.optimal
    assert result.pag == result.best_graph.to_pag() == g
    assert_same_confidences(result, solve(result.statements, result.nodes))


@pytest.mark.parametrize("seed", range(25))
def test_exact_results_do_not_depend_on_the_order_of_the_nodes(seed):
    statements, rng = noisy_statements(seed, 4), random.Random(seed)
    first = solve(statements, range(4))
    second = solve(rng.sample(statements, len(statements)), rng.sample(range(4), 4))
    assert_same_answer(first, second)
    assert first.best_graph == second.best_graph


def test_nor_on_the_order_of_an_arrays_columns():
    data = collider_table(60).to_numpy()
    expected = sigma_cd(data)
    for order in itertools.permutations(range(4)):
        result = sigma_cd(data[:, order])
        np.testing.assert_array_equal(result.G.graph, expected.G.graph[np.ix_(order, order)])
        np.testing.assert_array_equal(
            result.directed, expected.directed.iloc[list(order), list(order)]
        )


@pytest.mark.parametrize("prove", ["auto", "none"])
@pytest.mark.parametrize("seed", range(10))
def test_no_edge_of_the_best_graph_can_be_dropped_for_free(seed, prove):
    statements = noisy_statements(seed, 4)
    result = solve(statements, range(4), prove=prove)
    directed, bidirected = set(result.best_graph.directed), set(result.best_graph.bidirected)
    smaller = [(directed - {e}, bidirected) for e in directed] + [
        (directed, bidirected - {e}) for e in bidirected
    ]
    for edges in smaller:
        assert reference.loss(MixedGraph(range(4), *edges), statements) > result.loss + 1e-6


def test_prove_says_how_much_is_proved():
    statements = noisy_statements(1, 5, wrong=0.05)
    levels = ("none", "optimum", "signs", "all")
    none, optimum, signs, everything = (solve(statements, range(5), prove=p) for p in levels)
    assert [r.optimal for r in (none, optimum, signs, everything)] == [False, True, True, True]
    assert [r.exact for r in (none, optimum, signs, everything)] == [False, False, False, True]
    assert "estimate" in set(optimum.edge_table["status"])
    assert set(signs.edge_table["status"]) <= {"sign", "exact"}


def test_an_unstable_edge_is_never_confirmed():
    result = solve(noisy_statements(0, 7, wrong=0.3), range(7), prove="none", effort=1e-4)
    doubtful = result.edge_table.query(
        "status == 'unstable' and confidence > 0 and kind == 'directed'"
    )
    assert len(doubtful)
    assert not {
        f"{a} --> {b}" for a, b in zip(doubtful.source, doubtful.target, strict=True)
    } & set(edge_texts(result.G))


def test_a_minimum_confidence_turns_weak_claims_into_circles():
    statements = [
        Statement("a", "b", weight=-9),
        Statement("a", "b", (), "a", -4),
        Statement("a", "b", (), "b", 2),
    ]
    result = solve(statements, "ab")
    assert [edge_texts(result.to_general_graph(least)) for least in (0, 4, 5)] == [
        ["a --> b"],
        ["a --> b"],
        ["a o-o b"],
    ]
    assert list(result.to_networkx().edges(data=True)) == [
        ("a", "b", {"kind": "directed", "confidence": 4, "status": "exact"})
    ]
    assert not result.to_networkx(5).edges
