"""Saying what came first, and what was set from outside."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import Ancestor, Direct, Unknown, bootstrap, compare, load, sigma_cd

from ..benchmarks import families
from ..examples import chain, edge_texts


def five(seed=0, rows=1000):
    return chain(np.random.default_rng(seed), rows, 5)


def test_tiers_orient_a_chain_that_the_rows_leave_open():
    result = sigma_cd(five(), tiers=[["x0"], "x1", ["x2"], ["x3"], ["x4"]], confounders=False)
    assert edge_texts(result.G) == [f"x{k} --> x{k + 1}" for k in range(4)]
    assert not np.tril(result.probabilities).any()
    assert "5 tiers" in str(result)


@pytest.mark.parametrize("size", [8, 70])
def test_no_draw_leads_from_a_later_tier_to_an_earlier_one_through_free_columns(size):
    # The order is false, so that the rows pull against it.
    table = chain(np.random.default_rng(0), 600, size, 0.7)
    table["z"] = np.random.default_rng(1).normal(size=600)
    table[["x1", "x2", "x3"]] += np.outer(table["z"], [1, 0.7, 0.49])
    early, late = ["x3", "x4"], ["x0", "z"]
    result = sigma_cd(table, tiers=[early, late], effort=0.3)
    draws, solved = result._posterior.draws, result._posterior.solved
    graphs = [solved.named(draws.graph(k), result.nodes) for k in range(0, len(draws.present), 10)]
    for graph in (*graphs, result.best_graph):
        assert graph.ancestors(early).isdisjoint(late)
    assert not result.ancestor_probabilities.loc[late, early].to_numpy().any()
    assert result.probability(Ancestor("z", "x3")) == 0
    assert result.link_probabilities.loc["x1", "x2"] > 0.9


def test_tiers_are_the_same_knowledge_as_their_features():
    table, tiers = five(rows=400), [["x0", "x4"], ["x2"]]
    rules = [~Ancestor("x2", v) for v in tiers[0]]
    short, long = (
        sigma_cd(table, method="paper", prove="all", **own)
        for own in ({"tiers": tiers}, {"background_knowledge": rules})
    )
    pd.testing.assert_frame_equal(short.directed, long.directed)


def test_exogenous_columns_have_no_causes_but_may_be_related():
    hidden, a, b, y = np.random.default_rng(0).normal(size=(4, 1500))
    a, b = a + hidden, b + hidden
    table = pd.DataFrame({"a": a, "b": b, "y": y + a})
    for options in ({}, {"confounders": False}):
        assert edge_texts(sigma_cd(table, exogenous=["a", "b"], **options).G) == [
            "a --> y",
            "a <-> b",
        ]


def test_an_unknown_intervention_may_still_act_on_an_exogenous_column():
    rng = np.random.default_rng(0)
    data = [chain(rng, 500), chain(rng, 500, moved={0: 2})]
    result = sigma_cd(data, targets=[[], Unknown()], exogenous="x0")
    assert result.target_probabilities.iloc[0].round().tolist() == [1, 0, 0]


def test_they_last_through_refit_saving_and_bootstrap(tmp_path):
    table, options = five(), {"tiers": [["x1"], ["x2"]], "exogenous": ["x0"]}
    result = sigma_cd(table, **options)
    result.save(tmp_path / "result.json")
    others = [
        sigma_cd(table).refit(**options),
        result.refit(acyclic=True),
        load(tmp_path / "result.json").refit(table),
        pickle.loads(pickle.dumps(result)).refit(table),
        bootstrap(table, resamples=1, **options).result,
    ]
    for other in others:
        assert other.probabilities.loc["x2", "x1"] == other.probabilities["x0"].max() == 0
        assert other.probabilities.loc["x0", "x1"] > 0.9
    assert result.refit(tiers=None, exogenous=None).probabilities["x0"].max() > 0.1


def test_fci_and_pc_are_told_too():
    graphs = compare(five(), tiers=[["x3"], ["x4"]], exogenous="x0").graphs
    assert {"x0 --> x1", "x3 --> x4"} <= set(edge_texts(graphs["pc"]))
    assert "x0 o-o x1" not in edge_texts(graphs["fci"])


def test_tiers_that_the_data_speak_against_are_named():
    a, b, c = np.random.default_rng(0).uniform(size=(3, 2000))
    with pytest.warns(UserWarning, match="speak against tiers, which rules out .a --> c"):
        sigma_cd(pd.DataFrame({"a": a, "b": b, "c": a + b + c}), tiers=["c", ["a", "b"]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tiers": [["X0"], ["x1"]]}, "tiers: 'X0' is not a variable. Did you mean 'x0'"),
        ({"exogenous": "x 1"}, "exogenous: 'x 1' is not a variable. Did you mean 'x1'"),
        ({"tiers": [["x0"], ["x0", "x1"]]}, "'x0' in 2 groups"),
        ({"tiers": "x0"}, "must list groups"),
        ({"tiers": ["x0", "x1"], "background_knowledge": Direct("x1", "x0")}, "x1 --> x0\n  tiers"),
        ({"exogenous": "x0", "background_knowledge": Direct("x1", "x0")}, "exogenous: 'x0'"),
    ],
)
def test_faulty_orders_are_refused(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sigma_cd(five(rows=100), **options)


def test_inputs_that_are_named_show_their_arrows():
    found = true = 0
    for seed in range(3):
        case = families.sensors(seed)
        inputs = [v for v in case.data[0] if case.data[0][v].abs().max() <= 2]
        arrows = set(itertools.starmap("{} --> {}".format, case.truth.directed))
        shown = [e for e in edge_texts(sigma_cd(case.data[0], exogenous=inputs).G) if "-->" in e]
        found, true = found + len(shown), true + len(arrows.intersection(shown))
    assert true >= max(0.85 * found, 40)


def test_with_a_known_order_a_direct_effect_is_likelier_than_a_hidden_cause():
    table = chain(np.random.default_rng(0), 2000, 3)
    table["x2"] += 0.5 * table["x0"]
    result = sigma_cd(table, tiers=[["x0"], ["x1"], ["x2"]])
    assert result.probabilities.loc["x0", "x2"] > result.hidden_probabilities.loc["x0", "x2"]


@pytest.mark.parametrize("seed", range(3))
def test_an_interaction_and_a_later_event_leave_an_outcome_its_causes(seed):
    age, first, second, *noise = np.random.default_rng(seed).normal(size=(5, 3000))
    table = pd.DataFrame({"age": age, "sex": first > 0, "drug": age + 1.5 * second > 0}) * 1
    table["level"] = age - table.drug * (0.5 + table.sex) + noise[0]
    table["event"] = 1 * (table.level + 2 * noise[1] > 1)
    result = sigma_cd(table, exogenous=["age", "sex"], tiers=["drug", "level", "event"])
    assert result.link_probabilities.level.drop("level").min() > 0.95
