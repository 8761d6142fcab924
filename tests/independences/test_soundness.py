"""With exact statements, nothing confirmed is false and nothing ruled out is true."""

import math
import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from causallearn.search.ConstraintBased.PC import pc
from scipy import stats

from causallearn_sigma import (
    MSCM,
    Context,
    MixedGraph,
    SigmaOracle,
    Soft,
    Unknown,
    neural,
    sigma_cd,
    solve,
)

from .. import reference
from ..examples import (
    assert_same_answer,
    assert_same_confidences,
    assert_sound,
    confidence_graph,
    edge_texts,
    random_graph,
)


def ask_oracle(graph, columns, targets, **options):
    tables = [pd.DataFrame(columns=list(own)) for own in columns]
    result = sigma_cd(tables, "sigma_separation", true_graph=graph, targets=targets, **options)
    assert (result.loss, result.exact) == (0, True)
    assert all(math.isinf(s.weight) for s in result.statements)
    return result


def assert_right(confidences, true):
    for node, value in confidences.items():
        assert value in (0, math.inf if node in true else -math.inf)


def in_order_of(result, graph):
    return MixedGraph(result.nodes, graph.directed, graph.bidirected)


@pytest.mark.parametrize("seed", range(40))
def test_hidden_nodes_and_perfect_interventions(seed):
    graph, rng = random_graph(seed, 7, 0.17, 0.04), random.Random(seed)
    targets = [[], *(rng.sample(range(5), rng.choice([1, 1, 2])) for _ in range(seed % 4))]
    result = ask_oracle(graph, [range(5)] * len(targets), targets)
    truth = graph.latent_projection([5, 6])
    assert_sound(result, truth)
    for a in range(5):
        assert_right(result.ancestors.loc[a].drop(a), reference.descendants(truth.directed, a))
    for s in result.statements:
        assert (s.weight > 0) == reference.separated(graph, s.x, s.y, s.given, s.intervened)


@pytest.mark.parametrize("seed", range(8))
def test_the_guided_plan(seed):
    graph = random_graph(seed, 9, 0.1, 0.03)
    assert_sound(ask_oracle(graph, [range(9)] * 3, [[], [0], [1]], effort=0.05), graph)


def test_soft_and_unknown_interventions_mixed_with_perfect_ones():
    confirmed = 0
    for seed in range(30):
        system, rng = random_graph(seed, 4, 0.25, 0.1), random.Random(seed)
        hit = {k: rng.sample(range(4), rng.choice([1, 1, 2])) for k in (1, 2)}
        edges = [*system.directed, *((Context(k), v) for k in hit for v in hit[k])]
        graph = MixedGraph([*system.nodes, *map(Context, hit)], edges, system.bidirected)
        result = ask_oracle(graph, [range(4)] * 4, [[], Soft(hit[1]), Unknown(), [seed % 4]])
        assert_sound(result, system)
        for k in hit:
            assert_right(result.targets.loc[k], hit[k])
        assert result.G.get_node_names() == list("0123")
        confirmed += (result.targets.loc[2] > 0).sum()
    assert confirmed > 10


@pytest.mark.parametrize("count", [1, 2])
def test_selection(count):
    confirmed = wrong_without = 0
    for seed in range(15):
        system, rng = random_graph(seed, 4, 0.2, 0.08), random.Random(seed)
        causes = [(v, f"S{k}") for k in range(count) for v in rng.sample(range(4), 2)]
        selected = sorted({s for _, s in causes})
        graph = MixedGraph(
            [*system.nodes, *selected], [*system.directed, *causes], system.bidirected
        )
        design = [range(4)] * 5, [[], [0], [1], [2], [3]]
        result = ask_oracle(graph, *design, selected=selected, selection=count)
        assert_sound(result, system)
        assert_right(result.selection, {v for v, _ in causes})
        confirmed += (result.selection > 0).sum()
        try:
            assert_sound(ask_oracle(graph, *design, selected=selected), system)
        except (AssertionError, ValueError):
            wrong_without += 1
    assert confirmed > 3
    assert wrong_without > 3


@pytest.mark.parametrize("seed", range(25))
def test_overlapping_variables(seed):
    graph = random_graph(seed, 5, 0.2, 0.1)
    assert_sound(ask_oracle(graph, [[0, 1, 2, 3], [1, 2, 3, 4], [0, 2, 4]], [[], [1], [3]]), graph)


def test_every_way_to_pass_an_oracle():
    dag, data = nx.DiGraph([(0, 2), (1, 2), (2, 3)]), np.zeros((9, 4))
    graph = MixedGraph(range(4), dag.edges)
    expected = sigma_cd([data] * 2, "sigma_separation", targets=[[], [2]], true_graph=graph)
    assert edge_texts(expected.G) == ["X1 o-> X3", "X2 o-> X3", "X3 --> X4"]
    assert_same_answer(expected, sigma_cd([data] * 2, SigmaOracle(data, graph), targets=[[], [2]]))
    assert_same_answer(
        expected, sigma_cd([data] * 2, "d_separation", targets=[[], [2]], true_dag=dag)
    )
    found = pc(data[:, :3], indep_test="sigma_separation", true_graph=graph, observed=[0, 1, 3])
    assert edge_texts(found.G) == ["X1 --> X3", "X2 --> X3"]


def chain(b):
    return MSCM({"a": neural({}), "b": b, "c": neural({"b": 1}, 0, "linear")})


@pytest.mark.parametrize(
    "changed",
    [
        neural({"a": 1}, 1, "linear"),
        neural({"a": 1}, 0, "linear", noise=2),
        neural({"a": 2}, 0, "linear"),
    ],
    ids=["mean", "variance", "slope"],
)
def test_an_unknown_change_is_located_in_data(changed):
    data = [
        chain(neural({"a": 1}, 0, "linear")).sample(2000, seed=0),
        chain(changed).sample(2000, seed=1),
    ]
    result = sigma_cd(data, "fisherz", 0.001, targets=[[], Unknown()])
    assert np.sign(result.targets.loc[1]).to_dict() == {"a": -1, "b": 1, "c": -1}
    assert edge_texts(confidence_graph(result)) == ["a o-> b", "b --> c"]
    chances = result.probabilities
    assert chances.loc["b", "a"] < 0.2 < 0.7 < chances.loc["b", "c"]
    assert_same_confidences(result, solve(result.statements, result.nodes))


def test_the_test_of_change_is_calibrated():
    model, p = chain(neural({"a": 1}, 0, "linear")), []
    for seed in range(150):
        data = [model.sample(rows, seed=[seed, rows]) for rows in (60, 25)]
        tests = sigma_cd(data, "fisherz", targets=[[], Unknown()], prove="none", effort=1e-3).tests
        p.append(np.exp(tests[tests.y == Context(1)].log_p.iloc[[0, -1]]))
    for column in np.transpose(p):
        assert stats.kstest(column, "uniform").pvalue > 0.01
