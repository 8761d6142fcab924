"""`root_causes`, on systems in which the mechanism that changed is known."""

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import MixedGraph, fit_model, sigma_cd

from ..benchmarks import incidents
from ..examples import CHAIN, linear_system


def blamed(table):
    return set(table.index[table.probability > 0.5])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", incidents.SYSTEMS)
def test_the_faulty_service_is_first_and_unchanged_batches_seldom_alarm(name):
    alarms, _, *firsts, _ = np.mean([incidents.measure(name, k) for k in range(6)], axis=(0, 1))
    assert alarms <= 3 / 18
    assert min(firsts) >= 15 / 18


def test_what_follows_a_cause_along_a_curve_is_not_blamed():
    def rows(seed, count, shift=0):
        a, noise = np.random.default_rng(seed).normal(size=(2, count))
        return pd.DataFrame({"a": a + shift, "b": np.exp(0.7 * (a + shift) + 0.4 * noise)})

    for seed in range(5):
        model = fit_model(MixedGraph("ab", ["ab"]), rows(seed, 2000))
        assert blamed(model.root_causes(rows(seed + 5, 200, 2))) == {"a"}


def test_a_second_change_shows_behind_a_large_first_and_each_has_its_part():
    model = fit_model(CHAIN.graph, CHAIN.sample(2000, seed=0))
    rows = CHAIN.sample(200, seed=1) + np.array([4, 3.2, 2.56 + 1])
    assert blamed(model.root_causes(rows)) == {"a", "c"}
    parts = model.root_causes(rows, outcome="c").contribution
    assert parts.to_dict() == pytest.approx({"a": 2.56, "c": 1, "b": 0}, abs=0.35)


def test_a_larger_change_that_cannot_reach_the_symptom_does_not_explain_it():
    system = linear_system(i={}, j={}, x={"i": 0.8, "y": 0.6}, y={"j": 0.8, "x": -0.5}, z={"y": 1})
    model = fit_model(system.graph, system.sample(3000, seed=0))
    moved = np.array([2, 0, 1.6 / 1.3, -0.8 / 1.3, -0.8 / 1.3 + 9])
    rows = system.sample(300, seed=1) + moved
    assert model.root_causes(rows).index[0] == "z"
    parts = model.root_causes(rows, outcome="y").contribution
    assert (parts.index[0], parts.z) == ("i", 0)
    assert parts.i == pytest.approx(moved[3], abs=0.15)


@pytest.mark.parametrize(
    "change", [{"state": "down"}, {"errors": 3}, {"load": 1e200}, {"age": 900}, {"wait": -1e200}]
)
def test_a_value_that_was_never_seen_is_first(change):
    rng = np.random.default_rng(0)
    load, noise = rng.normal(size=(2, 600))
    state, age = rng.choice(["up", "slow", "busy"], 600), rng.integers(20, 60, 600)
    table = pd.DataFrame({"state": state, "errors": 0, "load": load, "age": age})
    table["wait"] = load + (state == "slow") + noise
    graph = MixedGraph(table, [(v, "wait") for v in table.columns[:-1]])
    found = fit_model(graph, table).root_causes({**table.iloc[0], **change})
    assert blamed(found) == {found.index[0]} == set(change)


def test_a_column_that_the_new_rows_lack_has_no_probability():
    model = sigma_cd(CHAIN.sample(1000, seed=0), exogenous="a").model
    found = model.root_causes(CHAIN.sample(50, seed=1).assign(b=np.nan) + 3 * np.eye(3)[2])
    assert (list(found.index), blamed(found)) == (["c", "a", "b"], {"c"})
    assert np.isnan(found.probability.b)
