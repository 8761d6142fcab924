import itertools
import math
import random

import numpy as np
import pandas as pd
import pytest
from causallearn.graph.GeneralGraph import GeneralGraph

from causallearn_sigma import (
    Ancestor,
    Confounded,
    Direct,
    HasCycle,
    MixedGraph,
    SameLoop,
    Statement,
    sigma_cd,
    solve,
)

from .. import reference
from ..examples import (
    FOUR_CYCLE,
    all_graphs,
    assert_same_answer,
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
    assert list(result.edge_table) == ["source", "target", "kind", "confidence", "status"]
    assert not np.diag(result.directed).any()
    pd.testing.assert_frame_equal(result.bidirected, result.bidirected.T)
    assert "proved to be the least" in str(result)
    assert result.pag == result.best_graph.to_pag() == g
    assert_same_answer(result, solve(result.statements, result.nodes))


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


def reaches(graph, a, b):
    return b in reference.descendants(graph.directed, a)


FEATURES = [
    (Direct(0, 1), lambda g: (0, 1) in g.directed),
    (~Confounded(2, 0), lambda g: (0, 2) not in g.bidirected),
    (Ancestor(2, 1), lambda g: reaches(g, 2, 1)),
    (SameLoop(0, 2), lambda g: reaches(g, 0, 2) and reaches(g, 2, 0)),
    (HasCycle(), reference.has_cycle),
    (Ancestor(0, 1) & ~Direct(0, 1), lambda g: reaches(g, 0, 1) and (0, 1) not in g.directed),
    (
        ~(HasCycle() | Confounded(1, 2)),
        lambda g: not reference.has_cycle(g) and (1, 2) not in g.bidirected,
    ),
    (Direct(0, 1) | ~Ancestor(0, 1) | Direct(2, 1), lambda g: True),
]


@pytest.mark.parametrize("options", [{}, {"solver": "asp"}, {"prove": "none"}], ids=str)
@pytest.mark.parametrize("seed", range(8))
def test_features_equal_brute_force_as_questions_and_as_knowledge(seed, options):
    statements = noisy_statements(seed, 3, regimes=4, hard=0.15 * (seed == 0))
    losses = {graph: reference.loss(graph, statements) for graph in all_graphs(3)}
    result = solve(statements, range(3), **options)
    for feature, meaning in FEATURES:
        assert all(feature.holds(graph) == meaning(graph) for graph in all_graphs(3))
        confidence = result.confidence(feature)
        assert confidence == pytest.approx(reference.confidence(losses, meaning))
        assert confidence.proved or "prove" in options
    for a, b in itertools.permutations(range(3), 2):
        expected = reference.confidence(losses, lambda g, a=a, b=b: reaches(g, a, b))
        assert result.ancestors.loc[a, b] == pytest.approx(expected)
        assert (result.ancestor_status.loc[a, b] == "exact") == result.confidence(
            Ancestor(a, b)
        ).proved
    known, meaning = FEATURES[seed]
    allowed = {graph: loss for graph, loss in losses.items() if meaning(graph)}
    informed = result.refit(background_knowledge=known)
    assert informed.loss == pytest.approx(min(allowed.values()))
    for feature, meaning in FEATURES[:5]:
        assert informed.confidence(feature) == pytest.approx(reference.confidence(allowed, meaning))


def test_an_unproved_feature_says_so():
    result = solve(noisy_statements(1, 4), range(4), prove="none")
    assert result.confidence(HasCycle()).status == "estimate"
    assert not result.confidence(HasCycle()).proved
    assert result.confidence(HasCycle(), prove="all").proved


def test_features_refuse_the_wrong_operators_and_names():
    with pytest.raises(TypeError, match="not with `and`"):
        assert Direct(0, 1) and Direct(1, 0)
    with pytest.raises(ValueError, match="feature: 'z' is not a variable"):
        solve([], "ab").confidence(Ancestor("a", "z"))


@pytest.mark.parametrize("seed", range(6))
def test_an_explanation_adds_up_to_the_confidence(seed):
    statements = noisy_statements(seed, 4)
    result = solve(statements, range(4))
    for why in (
        result.explain(0, 1),
        result.explain(3, 2, "bidirected"),
        result.explain(~HasCycle()),
    ):
        assert why.feature.holds(why.graph_with)
        assert not why.feature.holds(why.graph_without)
        with_it, without = (
            set(reference.contradicted(g, statements)) for g in (why.graph_with, why.graph_without)
        )
        assert (set(why.supporting), set(why.opposing)) == (without - with_it, with_it - without)
        assert why.table["effect"].sum() == pytest.approx(why.confidence)
        assert list(why.supporting) == sorted(why.supporting, key=lambda s: -abs(s.weight))
    assert "No graph with it" in str(result.refit(confounders=False).explain(0, 1, "bidirected"))


@pytest.mark.parametrize(
    "change",
    [
        {"alpha": 0.3},
        {"separation": "d"},
        {"acyclic": True},
        {"background_knowledge": Direct("d", "a")},
    ],
    ids=str,
)
def test_refit_equals_a_fresh_call_without_testing_again(change):
    calls = []

    def counted(data):
        def test(x, y, given):
            calls.append(x)
            return random.Random(f"{x}{y}{given}").random() ** 4

        return test

    table = collider_table()
    result, tested = sigma_cd(table, counted), len(calls)
    refitted = result.refit(**change)
    assert len(calls) == tested
    assert_same_answer(refitted, sigma_cd(table, counted, **change))
    with pytest.raises(TypeError, match="'depth' cannot be changed"):
        result.refit(depth=1)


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
