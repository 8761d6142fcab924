"""A table of `lagged` gets the answer of its series, on its own columns."""

import pickle

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import (
    Ancestor,
    Direct,
    Soft,
    Unknown,
    bootstrap,
    compare,
    lagged,
    load,
    sigma_cd,
)

from ..benchmarks.series import responses
from ..examples import edge_texts
from .test_series import FEEDBACK, SEEDS, drifting, feedback, rentals, run

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ARROWS = {f"{'abc'[a]}[t-{k}] --> {'abc'[b]}" for k, a, b in np.argwhere(FEEDBACK)}


def by_columns(series, lags, *more, **options):
    table, knowledge = lagged(series, lags)
    return sigma_cd(table, background_knowledge=[*knowledge, *more], **options)


def sure(result):
    chances = result.probabilities.stack()
    return {f"{a} --> {b}" for a, b in chances[chances > 0.85].index}


@pytest.mark.parametrize("seed", SEEDS)
def test_the_past_is_given_and_agrees_with_lags(seed):
    found, series = by_columns(feedback(seed), 3), sigma_cd(feedback(seed), lags=3)
    assert sure(found) == ARROWS and not found.link_probabilities.iloc[3:, 3:].any(axis=None)
    for row in series.lag_table.query("lag > 0").itertuples():
        own = found.probabilities.loc[f"{row.cause}[t-{row.lag}]", row.outcome]
        assert own == pytest.approx(row.probability, abs=0.15)


def test_the_tests_are_given_the_rest_of_the_past():
    table, found = lagged(feedback(0), 3)[0], by_columns(feedback(0), 3)
    (own,) = (s for s in found.statements if {s.x, s.y} == {"a[t-1]", "b"})
    assert own.given == set(table.columns[3:]) - {"a[t-1]"} and own.weight < -20
    assert found.directed.loc["a[t-1]", "b"] > 0 > found.directed.loc["c[t-1]", "b"]
    chances = np.exp(found.tests.log_p[found.tests.log_p > -12])
    assert len(table) == found.tests.rows.max() and 0.3 < chances.mean() < 0.7


@pytest.mark.parametrize("kind", ["walk", "trend", "season"])
@pytest.mark.parametrize("lags", [1, 2])
@pytest.mark.parametrize("seed", SEEDS)
def test_time_links_nothing_and_biases_no_slope(seed, kind, lags):
    table = drifting(kind, seed).assign(e=lambda t: t.e - t.d + t.d.shift(1))[1:]
    found = by_columns(table, lags)
    assert {edge[0] + edge[-1] for edge in sure(found) if edge[0] != edge[-1]} == {"de"}
    assert found.model.effects("d[t-1]", "e").total[0] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_effect_of_an_old_lag_is_right_or_not_identified(seed):
    slopes = np.array([np.zeros((2, 2)), [[0.8, 0.6], [0, 0.7]], [[0, -0.4], [0, 0]]])
    model = by_columns(run(slopes, np.random.default_rng(seed).normal(size=(2000, 2))), 2).model
    truth, found = responses(slopes, 2)[2, 0, 1], model.effects("a[t-2]", "b").iloc[0]
    assert model.effect("a[t-1]", "b").answers[0].estimate == pytest.approx(0.6, abs=0.1)
    assert not abs(model.effect("a[t-2]", "b").estimate - truth) > 0.1
    assert found.low < truth < found.high


def test_an_effect_passes_through_the_later_past_unless_that_is_too_wide_to_fit():
    found = by_columns(feedback(0, 3000), 3).model.effects("c[t-2]", "c").iloc[0]
    assert found.total == pytest.approx(0.4**2, abs=0.03) and found.probability > 0.9
    found = by_columns(feedback(0, 3000), 11).model.effects(outcome="c").set_index("cause").total
    assert np.isnan(found["c[t-2]"]) and found["c[t-1]"] == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_levels_of_short_series_bias_no_slope(seed):
    slopes, rng = np.array([np.zeros((2, 2)), [[0.5, 0.4], [0, 0.5]]]), np.random.default_rng(seed)
    noises = rng.normal(size=(400, 28, 2)) + rng.normal(size=(400, 1, 2))
    found = by_columns([run(slopes, noise)[20:] for noise in noises], 1)
    assert sure(found) == {"a[t-1] --> a", "a[t-1] --> b", "b[t-1] --> b"}
    assert found.model.effects("a[t-1]").total[:2].tolist() == pytest.approx([0.5, 0.4], abs=0.08)


def test_formulas_hold_within_a_step_and_none_acts_backward():
    found = by_columns(feedback(0).assign(stock=lambda t: t.c.cumsum()), 3)
    assert not found.probabilities.iloc[:, 4:].any(axis=None)
    found = by_columns(feedback(0).assign(total=lambda t: t.a + t.c), 3)
    assert {edge for edge in sure(found) if "total" not in edge} == ARROWS


@pytest.mark.parametrize("labels", ["xy", "xyz"])
def test_labels_follow_their_own_past(labels):
    table = feedback(0, 2000)
    found = by_columns(table.assign(c=pd.qcut(table.c, len(labels), list(labels)).astype(str)), 3)
    assert sure(found) >= ARROWS


def test_a_shuffled_table_with_gaps_and_without_a_column():
    table = lagged(feedback(0, 1200), 3)[0].drop(columns="c[t-3]")
    assert sure(sigma_cd(table.sample(frac=0.8, random_state=0))) == ARROWS


def test_the_hour_acts_and_its_past_does_not():
    found = by_columns(rentals(0), 1)
    assert edge_texts(found.G) == ["hour --> rented", "hour --> warmth", "rented --> wear"]


def test_knowledge_holds_lag_by_lag():
    found = by_columns(feedback(0), 3, ~Direct("a[t-1]", "b"), Direct("c[t-2]", "a"))
    assert found.probabilities.loc["a[t-1]", "b"] == 0 and "a[t-2] --> b" in sure(found)
    assert found.probabilities.loc["c[t-2]", "a"] == 1
    with pytest.warns(UserWarning, match="needs a graph among the columns of the past"):
        found = by_columns(feedback(0), 1, Ancestor("a[t-1]", "b"))
    assert found.probability(Ancestor("a[t-1]", "b")) == 1


@pytest.mark.parametrize("done", [["b"], Soft(["b"]), Unknown()])
def test_conditions(done):
    noise = np.random.default_rng(0).normal(size=(2, 800, 3))
    changed = run(FEEDBACK, noise[1] + [0, 1, 0], [1] * (done == ["b"]))
    tables = [lagged(own, 3)[0] for own in (run(FEEDBACK, noise[0]), changed)]
    assert sure(sigma_cd(tables, targets=[[], done])) == ARROWS


def test_a_hidden_factor_with_a_memory():
    rng = np.random.default_rng(0)
    driver = np.convolve(rng.normal(size=1500), 0.6 ** np.arange(20))[:1500]
    table = pd.DataFrame(rng.normal(size=(1500, 8)) + driver[:, None], columns=list("abcdefgh"))
    found = by_columns(table.assign(b=table.b + 0.6 * table.a.shift(1))[1:], 1)
    assert {edge for edge in sure(found) if edge[0] != edge[-1]} == {"a[t-1] --> b"}
    assert found.factors.shape[1] and "the factors' past" in str(found)


def test_it_is_saved_refitted_resampled_and_compared(tmp_path):
    table, knowledge = lagged(feedback(0), 3)
    found = sigma_cd(table, background_knowledge=knowledge)
    found.save(tmp_path / "r.json")
    for back in load(tmp_path / "r.json"), pickle.loads(pickle.dumps(found)):
        assert str(back) == str(found) == str(back.refit(table))
    assert sure(found.refit(acyclic=True, alpha=0.01)) == ARROWS
    assert "probability 99%" in str(found.explain("a[t-1]", "b"))
    stable = bootstrap(table, background_knowledge=knowledge, resamples=3).table
    assert stable.query("source == 'a[t-1]' and target == 'b'").confirmed.max() == 1
    assert sure(compare(table, background_knowledge=knowledge).result) == ARROWS
