"""Factors are found where they are, and not invented."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import Confounded, MixedGraph, load, sigma_cd

from ..benchmarks.hidden import dense_factors, kinds_of_row, questionnaire

NAMES = list("abcdefgh")


def one_factor(seed, rows=1500, level=0.0, push=0.0):
    """It acts on all of eight columns, among which a → b and c → d."""
    rng = np.random.default_rng([60, seed])
    values = rng.normal(size=(8, rows)) + 0.8 * rng.normal(level, 1, rows)
    values[2] += push
    values[[1, 3]] += 0.6 * values[[0, 2]]
    return pd.DataFrame(values.T, columns=NAMES)


def links(result, least=0.5):
    both = (result.probabilities + result.probabilities.T).stack()
    return {frozenset(pair) for pair, chance in both.items() if chance > least}


@pytest.fixture(scope="module")
def found():
    return sigma_cd(one_factor(0), tiers=[["a", "c"], ["b", "d"]])


def test_the_loadings_are_the_standardized_direct_effects(found):
    assert list(found.factors) == ["factor 1"]
    due = 0.8 / one_factor(0).std()
    assert found.factors["factor 1"].to_dict() == pytest.approx(due.to_dict(), abs=0.08)
    assert links(found) == {frozenset("ab"), frozenset("cd")}


def test_a_factor_is_a_hidden_cause_of_each_pair(found):
    assert found.hidden_probabilities.to_numpy()[np.triu_indices(8, 1)].min() > 0.9
    assert found.probability(Confounded("e", "f")) == found.hidden_probabilities.loc["e", "f"]
    assert len(MixedGraph.from_general_graph(found.G).bidirected) == 28
    assert [node.get_name() for node in found.G.nodes] == NAMES


def test_it_is_shown_as_one_node(found, tmp_path):
    assert "Hidden factor 1 (99%)" in repr(found)
    assert "e <-> f" not in repr(found)
    likely = found.likely_graph()
    assert MixedGraph.from_dagitty(likely.to_dagitty()) == MixedGraph.from_general_graph(likely.G)
    for graph in likely.to_networkx(), nx.parse_graphml(found.to_graphml()):
        assert graph.nodes["factor 1"]["observed"] == "no"
        assert (set(graph["factor 1"]), graph.number_of_edges()) == (set(NAMES), 10)
    for shown in found, likely:
        assert '"factor 1" [latent]' in shown.to_dagitty()
        assert shown.to_dot().count("->") == 10
        assert "factor 1" in [text.get_text() for text in shown.draw().texts]
    places = {v: (k, k % 2) for k, v in enumerate(NAMES)}
    assert len(found.draw(pos=places, around="a").patches) > 3
    found.report(tmp_path / "page.html")
    assert "<h2>Hidden factors</h2>" in (tmp_path / "page.html").read_text("utf-8")


def test_it_is_saved_whole(found, tmp_path):
    found.save(tmp_path / "result.json")
    for back in load(tmp_path / "result.json"), pickle.loads(pickle.dumps(found)):
        assert repr(back) == repr(found)
        assert back.factors.equals(found.factors)
        assert back.hidden_probabilities.equals(found.hidden_probabilities)
    model = pickle.loads(pickle.dumps(found.model))
    assert model.effect("a", "b", data=one_factor(0)) == found.model.effect("a", "b")
    assert back.refit(one_factor(0)).probabilities.equals(found.probabilities)


def test_effects_allow_for_it(found):
    model, table = found.model, one_factor(0)
    assert np.polyfit(table.a, table.b, 1)[0] > 0.9  # what no allowance would give
    effect, (_, row) = model.effect("a", "b"), next(model.effects("a", "b").iterrows())
    assert (effect.estimate, row.total) == pytest.approx((0.6, 0.6), abs=0.08)
    assert "factor 1" in effect.adjust_for
    means = model.predict({"a": 2.0})["mean"]
    assert list(means.index) == list(model.sample(5)) == list(model.nodes) == NAMES
    assert means[["b", "e"]].tolist() == pytest.approx([1.2, 0], abs=0.2)
    assert model.sample(4000, seed=0).corr().loc["e", "f"] == pytest.approx(0.39, abs=0.07)


def test_intervals_allow_for_what_is_unknown_of_it():
    results = [sigma_cd(one_factor(s, 400), tiers=[["a", "c"], ["b", "d"]]) for s in range(1, 9)]
    rows = pd.concat(r.model.effects(*pair) for r in results for pair in ("ab", "cd"))
    assert ((rows.low < 0.6) & (rows.high > 0.6)).sum() >= 12  # of 16, at 90%
    effects = [r.model.effect("a", "b") for r in results]
    assert sum(e.low < 0.6 < e.high for e in effects) >= 6
    # Were the factor measured, the width would be 2 × 1.645 / √400.
    assert np.median([e.high - e.low for e in effects]) > 1.08 * 0.1645


@pytest.mark.parametrize(
    ("change", "blamed"), [({}, []), ({"level": 1.0}, ["factor 1"]), ({"push": 1.0}, ["c"])]
)
def test_root_causes_tell_the_factor_from_its_effects(found, change, blamed):
    causes = found.model.root_causes(one_factor(20, 200, **change))
    assert list(causes.index[causes.probability > 0.5]) == blamed
    assert set(causes.index) == {*NAMES, *blamed}


def test_the_knowledge_rules_factors_out(found):
    table = one_factor(0)
    for result in sigma_cd(table, confounders=False), found.refit(confounders=False):
        assert result.factors.shape == (8, 0)
        assert not result.hidden_probabilities.to_numpy().any()
    assert sigma_cd(table, method="paper", depth=0).factors.shape == (8, 0)
    assert not sigma_cd(table, exogenous=["h"]).hidden_probabilities["h"].any()
    apart = sigma_cd(table, background_knowledge=~Confounded("g", "h"))
    assert apart.hidden_probabilities.loc["g", "h"] == 0
    assert apart.hidden_probabilities.loc["e", "f"] > 0.9


def test_a_column_may_have_a_factors_name():
    result = sigma_cd(one_factor(0).rename(columns={"a": "factor 1"}))
    assert list(result.factors) == ["hidden factor 1"]


def test_several_factors_beside_loops():
    cases = [dense_factors(seed, 2, 20) for seed in range(3)]
    results = [sigma_cd(case.data[0]) for case in cases]
    assert sum(result.factors.shape[1] == 2 for result in results) >= 2
    true = {(k, frozenset(e)) for k, case in enumerate(cases) for e in case.truth.directed}
    shown = {(k, link) for k, result in enumerate(results) for link in links(result)}
    assert 2 * len(true & shown) / (len(true) + len(shown)) > 0.87


def test_ratings_with_gaps_show_their_related_traits():
    table = questionnaire(0, 3, 5, 1000).data[0]
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.05)
    result = sigma_cd(table, missing="testwise")
    traits = result.factors.abs().to_numpy().argmax(axis=1).reshape(3, 5)
    assert sorted(map(tuple, traits)) == [(0,) * 5, (1,) * 5, (2,) * 5]
    assert "Columns: all ordinal" in repr(result)
    assert "Related: factor" in repr(result)


def _hub(effect):
    return lambda rng: np.vstack(
        [hub := rng.normal(size=1500), effect(hub) + rng.normal(size=(7, 1500))]
    )


def _linear(slopes):
    return lambda rng: np.linalg.solve(np.eye(8) - slopes(rng), rng.normal(size=(8, 1500)))


WITHOUT = {
    "hub": _hub(lambda x: x),
    "curved hub": _hub(np.square),
    "hub with a jump": _hub(lambda x: 3.0 * (x > 0.5)),
    "hub of labels": lambda rng: np.vstack(
        [
            site := rng.integers(5, size=1500),
            rng.normal(0, 2, (7, 5))[:, site] + rng.normal(size=(7, 1500)),
        ]
    ),
    "chain": _linear(lambda _: 0.9 * np.eye(8, k=-1)),
    "dense": _linear(
        lambda rng: np.tril(rng.uniform(0.3, 0.7, (8, 8)) * rng.choice([-1, 0, 0, 1], (8, 8)), -1)
    ),
}


@pytest.mark.parametrize("name", WITHOUT)
def test_none_is_invented(name):
    for seed in range(2):
        table = pd.DataFrame(WITHOUT[name](np.random.default_rng(seed)).T, columns=NAMES)
        assert sigma_cd(table).factors.shape == (8, 0)


def test_three_related_columns_leave_it_open():
    result = sigma_cd(one_factor(0)[["e", "f", "g"]])
    assert result.probabilities.to_numpy().max() < 0.7
    assert 0.1 < result.hidden_probabilities.loc["e", "f"] < 0.9


@pytest.mark.parametrize("seed", range(4))
def test_kinds_of_row_give_no_false_link(seed):
    case = kinds_of_row(seed)
    assert links(sigma_cd(case.data[0]), 0.9) <= set(map(frozenset, case.truth.directed))


@pytest.mark.parametrize(("kinds", "size"), [(2, 4), (2, 3), (3, 3), (3, 4)])
def test_kinds_are_a_hidden_cause_of_a_few_columns_too(kinds, size):
    rng = np.random.default_rng([kinds, size])
    levels = np.array([[0, 0, 0, 0], [4, 3, 4, 3], [7, -2, 0, 6]])[rng.integers(kinds, size=2000)]
    result = sigma_cd(levels[:, :size] + rng.normal(size=(2000, size)))
    assert not links(result)
    assert result.hidden_probabilities.iloc[0, 1] > 0.9
    assert f"of {kinds} kinds" in repr(result)


@pytest.mark.parametrize("size", [3, 4, 8])
def test_independent_amounts_as_shares_have_no_edge(size):
    amounts = np.random.default_rng(size).gamma(2, size=(2000, size))
    result = sigma_cd(100 * amounts / amounts.sum(axis=1, keepdims=True))
    assert not result.edges
    assert "are shares of one whole" in repr(result)


def test_an_edge_between_amounts_shows_in_their_shares():
    logs = np.random.default_rng(0).normal(0, 0.5, (2000, 8))
    logs[:, 1] += 0.8 * logs[:, 0]
    table = pd.DataFrame(np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True), columns=NAMES)
    assert links(sigma_cd(table)) == {frozenset("ab")}
    with pytest.raises(ValueError, match="have a constant sum"):
        sigma_cd(table, method="paper")


@pytest.mark.parametrize("errors", [(0.7, 0.3), (0.5, 0.5), (0.6, 0.4)])
def test_two_readings_of_one_thing_get_no_sure_arrow(errors):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        level = rng.uniform(-1.7, 1.7, (2000, 1)) if seed % 2 else rng.exponential(size=(2000, 1))
        result = sigma_cd(level + rng.normal(0, errors, (2000, 2)))
        assert result.probabilities.to_numpy().max() < 0.85
        assert result.link_probabilities.iloc[0, 1] > 0.99


def test_a_factor_is_found_in_a_screen():
    rng, parts = np.random.default_rng(0), []
    for target in None, 0, 2, 4:
        values = rng.normal(size=(8, 600)) + 0.8 * rng.normal(size=600)
        values[[target] * (target is not None)] = -2
        values[[1, 3]] += 0.6 * values[[0, 2]]
        parts.append(pd.DataFrame(values.T, columns=NAMES))
    result = sigma_cd(parts, targets=[[], ["a"], ["c"], ["e"]])
    assert result.factors.shape == (8, 1)
    sure = result.probabilities.stack()
    assert set(sure.index[sure > 0.5]) == {("a", "b"), ("c", "d")}
