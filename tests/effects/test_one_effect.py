"""`effect` on the difficulties of ordinary data, against the effects that were simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from causallearn_sigma import MixedGraph, fit_model, sigma_cd

from ..benchmarks import treatments, trials
from ..benchmarks.trials import TRIALS, Trial, coin
from ..examples import linear_system

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # those about the tables

ANSWERED = [name for name in TRIALS if name not in ("no overlap", "four treated rows")]


def errors_in_standard_errors(numbers, true):
    estimate, low, high = np.transpose(numbers)
    return (estimate - true) / (high - low) * 2 * 1.645


@pytest.mark.parametrize("name", ANSWERED)
def test_an_estimate_is_within_its_errors_of_the_mean_effect(name):
    """Drawn graphs now and then leave `effects` without a number, so those get several studies."""
    rng, totals = np.random.default_rng(0), []
    for _ in range(4 if name == "300 rows, from tiers" else 1):
        trial = TRIALS[name](rng)
        model = trial.model()
        effect, row = model.effect("x", "y"), model.effects("x", "y").iloc[0]
        numbers = [[effect.estimate, effect.low, effect.high], [row.total, row.low, row.high]]
        of_effect, of_total = np.abs(errors_in_standard_errors(numbers, trial.effect))
        assert of_effect < 3.5
        assert of_total < 3.5 or row.high == np.inf
        assert effect.high - effect.low < 30 / len(trial.table) ** 0.5
        assert not set(effect.adjust_for) & set(trial.mediators)
        totals.append(row.total)
    assert np.isnan(totals).mean() <= 0.25


def test_on_linear_data_the_interval_is_about_a_regressions():
    trial = TRIALS["linear, a dose"](np.random.default_rng(0))
    np.testing.assert_allclose(treatments.ours(trial), treatments.regression(trial), atol=0.01)


def test_four_treated_rows_show_no_effect_on_a_rare_event():
    found = [treatments.ours(trials.few_treated(np.random.default_rng(k))) for k in range(20)]
    assert sum(low <= 0 <= high for _, low, high in found) >= 17
    assert "Only 4 rows" in str(
        trials.few_treated(np.random.default_rng(0)).model().effect("x", "y")
    )


def test_without_overlap_nothing_gives_a_number():
    model = trials.no_overlap(np.random.default_rng(0)).model()
    effect = model.effect("x", "y")
    assert np.isnan([effect.estimate, model.effects("x", "y").total[0]]).all()
    assert np.isnan(model.predict({"x": 1})["mean"].y)
    assert "no overlap: x is all but determined by 'z'" in str(effect)


@pytest.mark.parametrize("name", ["linear, a treatment", "a curved effect"])
def test_the_order_of_the_rows_does_not_matter(name):
    trial = TRIALS[name](np.random.default_rng(0), n=500)
    ordered = trial._replace(table=trial.table.sort_values("y"))
    np.testing.assert_allclose(treatments.ours(ordered), treatments.ours(trial), atol=1e-6)


def test_counted_rows_give_the_interval_of_the_rows_that_they_stand_for():
    trial = trials.uneven(np.random.default_rng(0), event=True)
    counted = trial.table.value_counts().rename("n").reset_index()
    short = trial._replace(table=counted, options={"counts": "n"})
    np.testing.assert_allclose(treatments.ours(short), treatments.ours(trial), atol=0.02)


def test_weights_give_the_populations_mean_of_an_uneven_effect():
    rng = np.random.default_rng(0)
    table = trials.uneven(rng, 8000).table
    table = table.assign(w=np.where(table.z, 5.0, 1.0))[
        rng.random(8000) < np.where(table.z, 0.2, 1)
    ]
    found = treatments.ours(Trial(table, -0.5, ("z",), options={"sample_weight": "w"}))
    assert found[0] == pytest.approx(-0.5, abs=0.2)


def test_a_treatment_of_whole_groups_rests_on_the_groups():
    found = []
    for seed in range(30):
        rng, group = np.random.default_rng(seed), np.repeat(np.arange(40), 15)
        y = 0.5 * (group % 2) + rng.normal(size=40)[group] + rng.normal(size=600)
        table = pd.DataFrame({"x": group % 2, "y": y, "g": group})
        found.append(treatments.ours(Trial(table, 0.5, options={"groups": "g"})))
    assert errors_in_standard_errors(found, 0.5).std() == pytest.approx(1, abs=0.4)


def test_two_labels_of_a_cause_are_compared_over_all_rows():
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=4000)
    drug = (rng.random(4000) > np.where(z, 0.2, 0.7)) * (1 + coin(rng, expit(2 * z - 1)))
    y = (drug == 2) * np.where(z, 3, -1) + (drug == 1) + z + rng.normal(size=4000)
    table = pd.DataFrame({"z": z, "x": np.array(["none", "old", "new"])[drug], "y": y})
    effect = Trial(table, 1, ("z",)).model().effect("x", "y", between=("none", "new"))
    assert effect.estimate == pytest.approx(1, abs=0.25)


def test_a_change_beyond_the_data_says_so():
    model = TRIALS["linear, 100 rows"](np.random.default_rng(0)).model()
    with pytest.warns(UserWarning, match="extrapolates: 'x' was seen"):
        assert "This extrapolates" in str(model.effect("x", "y", between=(0, 50)))


def test_an_instrument_may_be_further_up():
    rng = np.random.default_rng(0)
    i, u, v, *noise = rng.normal(size=(6, 4000))
    a = i + v + noise[0]
    x = a + u + noise[1]
    table = pd.DataFrame({"i": i, "a": a, "x": x, "y": 0.5 * x - u + v + noise[2]})
    effect = fit_model(MixedGraph("iaxy", ["ia", "ax", "xy"], ["xy", "ay"]), table).effect("x", "y")
    assert (effect.method, effect.instruments) == ("instrument", ("i",))
    assert effect.estimate == pytest.approx(table.cov().i.y / table.cov().i.x, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_with_tiers_a_small_confounded_table_gets_the_adjusted_estimate(seed):
    table = linear_system(z={}, x={"z": 0.5}, y={"z": 0.5, "x": 1.0}).sample(150, seed=seed)
    effect = sigma_cd(table, tiers=[["z"], ["x"], ["y"]]).model.effect("x", "y")
    adjusted = treatments.regression(Trial(table, 1, ("z",)))
    assert effect.estimate == pytest.approx(adjusted[0], abs=np.ptp(adjusted) / 4)
    assert "assumes that no other cause" in " ".join(effect.sentences)


@pytest.mark.parametrize("strength", [0.0, 0.02])
def test_nothing_is_sure_of_a_loop_that_the_rows_cannot_identify(strength):
    system = linear_system(i={}, x={"y": -0.5, "i": strength}, y={"x": 0.7})
    model = fit_model(system.graph, system.sample(2000, seed=0))
    row = model.effects("x", "y").iloc[0]
    assert np.isnan([model.effect("x", "y").estimate, row.total]).all()
    assert (row.low, row.high) == (-np.inf, np.inf)
    assert np.isnan(model.predict({"x": 1})["mean"].y)
