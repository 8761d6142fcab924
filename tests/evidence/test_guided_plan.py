"""The guide, the tests that it chooses, the default weights and the margins of `G`."""

import itertools
import math

import numpy as np
import pytest

from causallearn_sigma import MSCM, Direct, Statement, Unknown, neural, sigma_cd, solve
from causallearn_sigma.data.reading import read_study
from causallearn_sigma.evidence.first_guess import find_guesses
from causallearn_sigma.searching.marks import Margin, settled_marks
from causallearn_sigma.statements.plan import GraphChecks
from causallearn_sigma.support.runtime import Runtime

from .. import reference
from ..examples import (
    adjacencies,
    as_array,
    assert_same_answer,
    assert_sound,
    collider_table,
    confidence_graph,
    edge_texts,
    linear_system,
    pairs,
    random_graph,
)

SYSTEM = linear_system(
    a={}, b={}, c={"a": 0.7, "b": 0.7}, d={"c": 0.7}, e={}, f={"d": 0.7, "e": -0.7}, g={"f": 0.7}
)
TABLE = SYSTEM.sample(1000, seed=0)
EDGES = pairs(*map(" ".join, SYSTEM.graph.directed))


@pytest.mark.parametrize("seed", range(40))
def test_the_planned_set_separates_whenever_any_set_does(seed):
    graph = random_graph(seed, 6, 0.17, 0.1)
    claims = GraphChecks(as_array(graph), 6, 6)
    for x, y in itertools.combinations(range(6), 2):
        sets = reference.subsets(set(range(6)) - {x, y})
        separable = any(reference.separated(graph, x, y, given) for given in sets)
        assert reference.separated(graph, x, y, frozenset(claims.separator(x, y)[2])) == separable


@pytest.mark.parametrize("seed", range(12))
def test_exact_statements_confirm_nothing_false_even_under_a_wrong_guide(seed):
    truth, guide = random_graph(seed, 6, 0.17, 0.07), random_graph(seed + 99, 6, 0.2, 0)
    claims, statements = GraphChecks(as_array(guide), 6, 6), []
    for pair, cut in itertools.product(itertools.combinations(range(6), 2), ((), (0,))):
        for x, y, given in claims.around(*pair, thorough=True):
            separated = reference.separated(truth, x, y, frozenset(given), frozenset(cut))
            statements.append(Statement(x, y, given, cut, math.inf if separated else -math.inf))
    assert_sound(solve(statements, range(6)), truth)


def bic(values, parents):
    total = 0
    for v, own in enumerate(parents.T):
        design = np.column_stack([np.ones(len(values)), values[:, own]])
        left = values[:, v] - design @ np.linalg.lstsq(design, values[:, v], rcond=None)[0]
        total += len(values) * math.log(left.var()) + own.sum() * 11.635  # χ² at 0.01, plus 5
    return total


@pytest.mark.parametrize("seed", range(6))
def test_the_guide_has_the_least_score_of_all_acyclic_graphs(seed):
    rng = np.random.default_rng(seed)
    slopes = np.triu(rng.uniform(0.3, 0.9, (4, 4)) * (rng.random((4, 4)) < 0.6), 1)
    values = rng.normal(size=(500, 4)) @ np.linalg.inv(np.eye(4) - slopes)
    study = read_study(values, None, None, None, allow_gaps=False)
    guide = find_guesses(
        study.datasets, study.variables, np.ones((4, 4), bool), 0.01, seed, Runtime(), {}
    ).graphs[0]
    graphs = set()
    for order, chosen in itertools.product(itertools.permutations(range(4)), range(64)):
        forward = itertools.combinations(order, 2)
        graphs.add(frozenset(edge for k, edge in enumerate(forward) if (chosen >> k) & 1))
    matrices = (np.array([[(a, b) in own for b in range(4)] for a in range(4)]) for own in graphs)
    assert bic(values, guide) == pytest.approx(min(bic(values, own) for own in matrices), abs=1e-3)


def test_a_default_call_finds_the_pattern_with_few_tests():
    result = sigma_cd(TABLE)
    assert adjacencies(result) == EDGES
    assert edge_texts(result.to_general_graph(0)) == [
        "a o-> c",
        "b o-> c",
        "c --> d",
        "d --> f",
        "e o-> f",
        "f --> g",
    ]
    assert len(result.tests) < 60
    assert_same_answer(result, sigma_cd(TABLE))
    assert result.statements == sigma_cd(TABLE, seed=1).statements


def test_neither_the_order_nor_the_names_of_the_columns_matter():
    order = [3, 6, 0, 2, 5, 1, 4]
    first, second = sigma_cd(TABLE.to_numpy()), sigma_cd(TABLE.to_numpy()[:, order])
    np.testing.assert_allclose(first.directed.iloc[order, order], second.directed, atol=0.01)


@pytest.mark.parametrize("case", ["gaps", "chisq", "overlap", "selection", "knowledge"])
def test_the_plan_serves(case):
    gaps = np.random.default_rng(0).random(TABLE.shape) < 0.1
    result = {
        "gaps": lambda: sigma_cd(TABLE.mask(gaps), missing="testwise"),
        "chisq": lambda: sigma_cd(TABLE[:400] > 0, "chisq"),
        "overlap": lambda: sigma_cd([TABLE[:500], TABLE[500:].drop(columns="g")], targets=[[], []]),
        "selection": lambda: sigma_cd(TABLE, selection=1),
        "knowledge": lambda: sigma_cd(
            TABLE, background_knowledge=[~Direct("c", "a")], acyclic=True
        ),
    }[case]()
    assert adjacencies(result) >= EDGES
    assert len(adjacencies(result) - EDGES) <= (
        3 if case == "chisq" else 0
    )  # a coarse z blocks less


def test_the_plan_finds_an_unknown_target():
    changed = SYSTEM.sample(1000, {"d": lambda rng, n: rng.normal(1, 1, n)}, seed=1)
    result = sigma_cd([TABLE, changed], targets=[[], Unknown()])
    assert list(result.targets.columns[result.targets.loc[1] > 0]) == ["d"]


def test_noise_gives_few_edges():
    tables = np.random.default_rng(0).normal(size=(8, 500, 20))
    assert np.mean([len(sigma_cd(table, prove="none").edges) for table in tables]) <= 2


def test_the_chosen_alpha_falls_with_rows_and_pairs():
    def alpha(rows, columns):
        table = np.random.default_rng(0).normal(size=(rows, columns))
        text = str(sigma_cd(table, "fisherz", depth=0, prove="none", effort=1e-3))
        return float(text.split("alpha ")[1].split(" (chosen)")[0])

    assert alpha(100, 4) > alpha(2000, 4) > alpha(2000, 30) > alpha(20_000, 30)


def test_the_margin_is_for_data_and_can_be_lifted():
    result = sigma_cd(collider_table(25, 5), alpha=0.05)
    weak = result.edge_table.query("0 < confidence < 2 and kind == 'directed'")
    arrows = {f"{a} --> {b}" for a, b in zip(weak.source, weak.target, strict=True)}
    plain = solve(result.statements, result.nodes)
    assert arrows
    assert not arrows & set(edge_texts(confidence_graph(result)))
    assert arrows <= set(edge_texts(plain.G))
    assert result.to_general_graph(0) == plain.G
    assert "Margin" not in str(result) + str(plain)  # neither one's G has one


@pytest.mark.parametrize(
    ("forward", "backward", "expected"),
    [(-1, -2, "o-o"), (-4, -20, "o->"), (-4, -4, "o-o"), (-9, -20, "<->")],
)
def test_two_arrows_that_lose_narrowly_are_no_hidden_cause(forward, backward, expected):
    exact = np.full((2, 2), "exact")
    directed, hidden = np.array([[0, forward], [backward, 0]]), np.zeros((2, 2))
    marks = settled_marks(
        "ab",
        (directed, exact),
        (hidden, exact),
        lambda a, b: True,
        Margin(3, 3, 8),
        lambda a, b: 0,
        True,
    )
    assert [mark[:3] for mark in marks] == [("a", expected, "b")]


def test_an_observed_hidden_cause_is_shown_only_where_the_graph_fits():
    system = MSCM(
        {
            **{v: neural({}) for v in "ad"},
            "b": neural({"a": 1, "u": 1}, activation="linear"),
            "c": neural({"d": 1, "u": 1}, activation="linear"),
        },
        ["u"],
    )
    result = sigma_cd(system.sample(2000, seed=0))
    assert "b <-> c" in edge_texts(confidence_graph(result))
    assert "b <-> c" in edge_texts(result.G)
    exact, directed = np.full((2, 2), "exact"), np.array([[0, -20], [-30, 0]])
    marks = settled_marks(
        "ab",
        (directed, exact),
        (np.full((2, 2), 20), exact),
        lambda a, b: True,
        Margin(3, 3, 8),
        lambda a, b: 13,
        True,
    )
    assert [mark[:3] for mark in marks] == [("a", "o->", "b")]


def test_a_pair_that_no_test_separates_is_linked_even_if_a_best_graph_separates_it(monkeypatch):
    steps = list(itertools.pairwise("abcdefg"))
    result = sigma_cd(linear_system(a={}, **{b: {a: 0.8} for a, b in steps}).sample(2000, seed=0))
    monkeypatch.setattr(type(result.best_graph), "is_separable", lambda *_, **__: True)
    marks = result._solved.marks(None)
    assert {mark[:3] for mark in marks} == {(a, "o-o", b) for a, b in steps}
