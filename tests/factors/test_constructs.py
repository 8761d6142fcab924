"""Constructs: the graph and the effects of what items measure."""

import pickle

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import MixedGraph, check_graph, fit_model, sigma_cd

CONSTRUCTS = {name: [f"{name[0]}{k}" for k in (1, 2, 3)] for name in ("stress", "worry")}
CHAIN = MixedGraph(["stress", "worry", "days"], [("stress", "worry"), ("worry", "days")])


def survey(seed, rows=2000, push=0.0):
    """stress → worry → days. Each item is its construct plus as much noise."""
    rng = np.random.default_rng([61, seed])
    stress = rng.normal(size=rows)
    worry = 0.7 * stress + rng.normal(push, 0.7, rows)
    items = {
        item: level + rng.normal(size=rows)
        for level, own in zip((stress, worry), CONSTRUCTS.values(), strict=True)
        for item in own
    }
    return pd.DataFrame(items | {"days": 0.8 * worry + rng.normal(0, 0.5, rows)})


@pytest.fixture(scope="module")
def found():
    return sigma_cd(survey(0), constructs=CONSTRUCTS, exogenous=["stress"])


def test_the_graph_and_the_slopes_are_those_of_the_constructs(found):
    assert found.nodes == CHAIN.nodes
    assert found.link_probabilities.loc["stress", "days"] < 0.5
    assert found.model.effect("stress", "worry").estimate == pytest.approx(0.7, abs=0.08)
    assert found.model.effect("worry", "days").estimate == pytest.approx(0.8, abs=0.08)
    table = survey(0)
    sums = pd.DataFrame({k: table[own].mean(axis=1) for k, own in CONSTRUCTS.items()})
    sums = sigma_cd(sums.assign(days=table.days), exogenous=["stress"])
    assert sums.link_probabilities.loc["stress", "days"] > 0.9  # which is why


def test_intervals_cover():
    models = [fit_model(CHAIN, survey(s, 300), constructs=CONSTRUCTS) for s in range(20)]
    effects = [model.effect("stress", "worry") for model in models]
    assert sum(e.low < 0.7 < e.high for e in effects) >= 15
    rows = pd.concat(model.effects("worry", "days") for model in models)
    assert ((rows.low < 0.8) & (rows.high > 0.8)).sum() >= 15


def test_a_true_graph_of_constructs_passes_its_check_and_a_false_one_fails():
    checks = [check_graph(CHAIN, survey(s, 500), constructs=CONSTRUCTS) for s in range(12)]
    assert sum(check.rejected for check in checks) <= 2
    fork = MixedGraph(CHAIN.nodes, [("stress", "worry"), ("stress", "days")])
    assert check_graph(fork, survey(0, 500), constructs=CONSTRUCTS).rejected


def test_items_may_be_ordinal_reverse_keyed_and_partly_missing():
    table, words = survey(1), ["never", "seldom", "sometimes", "often", "always"]
    table["s1"] *= -1
    items = table.columns[:6]
    table[items] = (table[items] + 2).round().clip(0, 4)
    table[items] = table[items].mask(np.random.default_rng(0).random((2000, 6)) < 0.1)
    table["w2"] = pd.Categorical.from_codes(table.w2.fillna(-1).astype(int), words, ordered=True)
    before = table.copy()
    result = sigma_cd(table, constructs=CONSTRUCTS, exogenous=["stress"])
    assert "in the units of 's2'; reverse-keyed: 's1'" in repr(result)
    assert result.model.effect("stress", "worry").estimate == pytest.approx(0.7, abs=0.12)
    assert result.link_probabilities.loc["stress", "days"] < 0.5
    assert result.model.root_causes(table.head(100)).probability.max() < 0.5
    pd.testing.assert_frame_equal(table, before)


def test_a_saved_model_reads_items(found):
    model = pickle.loads(pickle.dumps(found.model))
    assert model.effect("worry", "days", data=survey(0)) == found.model.effect("worry", "days")
    causes = model.root_causes(survey(5, 300, push=1.5)).probability
    assert list(causes.index[causes > 0.5]) == ["worry"]
    with pytest.raises(ValueError, match="rows lacks 's1'"):
        model.root_causes(survey(5).drop(columns="s1"))


def test_a_condition_may_move_a_construct():
    table = pd.concat(
        [survey(2).assign(arm=0), survey(3, push=1.0).assign(arm=1)], ignore_index=True
    )
    result = sigma_cd(table, constructs=CONSTRUCTS, exogenous=["arm", "stress"])
    assert result.model.effect("arm", "worry").estimate == pytest.approx(1, abs=0.12)
    assert result.link_probabilities.loc["arm", "days"] < 0.5


@pytest.mark.parametrize(
    ("constructs", "words"),
    [
        ({"a": ["s1", "s2", "s9"]}, "constructs.*'s9'"),
        ({"a": ["s1", "s2", "s2", "s3"]}, "'s2' more than once"),
        ({"a": ["s1", "s2", "s3"], "b": ["s3", "w1", "w2"]}, "'s3' more than once"),
        ({"a": ["s1", "s2"]}, "'a' needs at least 3 items"),
        ({"a": "s1"}, "'a' needs at least 3 items"),
        ({"days": ["s1", "s2", "s3"]}, "'days' is also a column"),
        ({"a": ["s1", "s2", "site"]}, "'site' of 'a' has labels in no order"),
        ({"a": ["u0", "u1", "u2"]}, "items of 'a' have too little in common"),
    ],
)
def test_bad_constructs_are_refused(constructs, words):
    rng = np.random.default_rng(0)
    others = {f"u{k}": rng.normal(size=500) for k in range(3)}
    table = survey(0, 500).assign(site=rng.choice(list("xyz"), 500), **others)
    with pytest.raises(ValueError, match=words):
        sigma_cd(table, constructs=constructs)


def test_constructs_must_be_a_dict():
    with pytest.raises(TypeError, match="constructs must be a dict"):
        sigma_cd(survey(0), constructs=["s1", "s2", "s3"])
