"""Time series, against the systems that made them."""

import pickle

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import HasCycle, bootstrap, load, sigma_cd
from causallearn_sigma.innovations.volatility import steadying_weights

from ..benchmarks.series import responses, simulated
from ..examples import edge_texts

SEEDS = range(3)


def run(slopes, noise, held=()):
    """`slopes` is `[lag, cause, outcome]`."""
    slopes, values = np.array(slopes, float), np.zeros(noise.shape)
    slopes[:, :, list(held)] = 0
    within = np.linalg.inv(np.eye(noise.shape[1]) - slopes[0])
    for t in range(len(slopes), len(noise)):
        values[t] = (
            sum(values[t - k] @ slopes[k] for k in range(1, len(slopes))) + noise[t]
        ) @ within
    return pd.DataFrame(values, columns=list("abcde")[: noise.shape[1]])


FEEDBACK = np.zeros((4, 3, 3))
FEEDBACK[1] = np.diag([0.5, 0.3, 0.4])
FEEDBACK[1, 0, 1], FEEDBACK[3, 1, 0], FEEDBACK[2, 1, 2] = 0.6, -0.3, 0.5
ARROWS = ["a --> b", "b --> a", "b --> c"]


def feedback(seed, rows=800):
    return run(FEEDBACK, np.random.default_rng(seed).normal(size=(rows, 3)))


def likely(result):
    return {tuple(row[:3]) for row in result.lag_table.query("probability > 0.8").to_numpy()}


@pytest.fixture(scope="module")
def result():
    return sigma_cd(feedback(0) * [1, 100, 1], lags=3)


@pytest.mark.parametrize("seed", SEEDS)
def test_delayed_feedback_is_a_loop_with_its_lags(seed):
    found = sigma_cd(feedback(seed), lags="auto", acyclic=True)
    assert edge_texts(found.G) == ARROWS and found.probability(HasCycle()) > 0.9
    assert likely(found) == {("a", "b", 1), ("b", "a", 3), ("b", "c", 2)}


def test_effects_and_responses_are_in_the_columns_units(result):
    effects = result.lag_table.set_index(["cause", "outcome", "lag"]).effect
    assert effects["a", "b", 1] == pytest.approx(60, abs=8)
    table = result.model.impulse_response("a", steps=8, level=0.99)
    truth = (responses(FEEDBACK, 8)[:, 0] * [1, 100, 1]).T.ravel()
    assert list(table) == ["outcome", "step", "estimate", "low", "high"]
    assert ((table.low <= truth) & (truth <= table.high)).mean() > 0.9
    assert np.allclose(table.estimate, truth, atol=0.12 * np.repeat([1, 100, 1], 9))


def test_a_lasting_change_settles_where_the_equations_do(result):
    last = result.model.impulse_response("a", 40, lasting=True).query("step == 40").estimate
    assert last.tolist() == pytest.approx([1, 60 / 0.7, 0.6 / 0.7 * 0.5 / 0.6], rel=0.25)


def test_intervals_cover_the_responses():
    covered = []
    for table, slopes in (simulated("lags", 50 + seed, size=5) for seed in range(4)):
        found = sigma_cd(table, lags=5).model.impulse_response("x0", 6)
        truth = responses(slopes, 6)[:, 0].T.ravel()
        covered += list(((found.low <= truth) & (truth <= found.high))[np.abs(truth) > 0.02])
    assert np.mean(covered) > 0.75


@pytest.mark.parametrize("seed", SEEDS)
def test_an_effect_that_passes_within_a_step_is_not_direct(seed):
    slopes = np.array([np.zeros((3, 3)), np.diag([0.5, 0.5, 0.5])])
    slopes[1, 0, 1], slopes[0, 1, 2] = 0.7, 0.8
    table = run(slopes, np.random.default_rng(seed).exponential(size=(1500, 3)) - 1)
    assert likely(sigma_cd(table, lags=2)) == {("a", "b", 1), ("b", "c", 0)}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_cause_that_passes_on_only_its_shocks_does_not_pass_on_its_causes(seed):
    noise = np.random.default_rng(seed).normal(size=(2000, 3))
    table = pd.DataFrame(noise + 0.9 * np.pad(noise[:-1, :2], (1, 0)), columns=list("abc"))
    found = sigma_cd(table, lags=3)
    assert likely(found) == {("a", "b", 1), ("b", "c", 1)}
    paths = found.model.impulse_response("a", 3).estimate.to_numpy().reshape(3, 4)
    assert np.allclose(paths, [[1, 0, 0, 0], [0, 0.9, 0, 0], [0, 0, 0, 0]], atol=0.12)


def test_calm_spells_count_for_more_and_even_noise_is_not_weighted():
    noise = np.random.default_rng(0).normal(size=2000)
    assert np.ptp(steadying_weights(noise)) == 0
    weights = steadying_weights(noise * np.tile(np.repeat([1, 8], 100), 10)).reshape(10, 2, 100)
    assert np.median(weights[:, 0]) / np.median(weights[:, 1]) == pytest.approx(8, rel=0.3)


@pytest.mark.parametrize("seed", range(1, 4))
@pytest.mark.parametrize("root", range(3))
def test_root_causes_allow_for_the_past(result, seed, root):
    noise = np.random.default_rng(seed).normal(size=(160, 3))
    calm = run(FEEDBACK, noise)[100:] * [1, 100, 1]
    noise[110:, root] += 2
    rows = run(FEEDBACK, noise)[100:] * [1, 100, 1]
    assert result.model.root_causes(calm).probability.max() < 0.5
    found = result.model.root_causes(rows, outcome="c")
    assert list(found.query("probability > 0.5").index) == ["abc"[root]] == [found.index[0]]
    assert found.contribution.sum() == pytest.approx((rows - calm).c[3:].mean(), rel=0.35)


def test_root_causes_name_what_the_rows_lack(result):
    for rows, words in (feedback(0)[:3], "only the past"), (feedback(0)[["a", "b"]], "for 'c'"):
        with pytest.raises(ValueError, match=words):
            result.model.root_causes(rows)
    rows = feedback(1, 30) * [1, 100, 1]
    with pytest.warns(UserWarning, match="count as missing"):
        found = result.model.root_causes(rows.assign(c=rows.c.mask(rows.index == 9, -999)))
    assert found.equals(result.model.root_causes(rows.assign(c=rows.c.mask(rows.index == 9))))
    found = result.model.root_causes(feedback(1, 30).assign(a=np.nan))
    assert found.index[-1] == "a" and found.loc["a"].isna().all()


def drifting(kind, seed):
    rng, time = np.random.default_rng(seed), np.arange(600)[:, None]
    noise = rng.normal(size=(600, 5))
    values = {
        "walk": noise.cumsum(axis=0),
        "trend": noise + rng.uniform(2, 6, 5) * (time / 600) ** 2,
        "season": noise + rng.uniform(2, 4, 5) * (time % 24 < 8),
    }[kind]
    return pd.DataFrame(values, columns=list("abcde")).assign(e=lambda t: t.e + t.d)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lags", [None, "auto"])
@pytest.mark.parametrize("kind", ["walk", "trend", "season"])
@pytest.mark.parametrize("seed", SEEDS)
def test_time_links_nothing_and_a_real_link_survives(seed, kind, lags):
    found = sigma_cd(drifting(kind, seed), lags=lags)
    assert np.argwhere(np.triu(found.link_probabilities) > 0.85).tolist() == [[3, 4]]
    assert {"walk": "Allowed for", "trend": "a trend", "season": "season of 24"}[kind] in str(found)


def test_without_lags_the_model_and_a_refit_keep_the_recorded_rows():
    table = drifting("trend", 0)
    found = sigma_cd(table, tiers=[["d"], ["e"]])
    assert found.model.sample(2000, seed=0).e.mean() == pytest.approx(table.e.mean(), abs=0.3)
    for again in found.refit(), pickle.loads(pickle.dumps(found)).refit(table):
        assert np.allclose(again.probabilities, found.probabilities, atol=0.2)


@pytest.mark.parametrize("kind", ["walk", "trend", "season"])
@pytest.mark.parametrize("seed", SEEDS)
def test_without_lags_time_does_not_bias_a_slope(kind, seed):
    model = sigma_cd(table := drifting(kind, seed), exogenous=["d"]).model
    assert model.effects("d", "e").total[0] == pytest.approx(1, abs=0.13)
    back = pickle.loads(pickle.dumps(model))
    for found in model.effect("d", "e"), back.effect("d", "e", data=table):
        assert found.estimate == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("lags", [None, 2])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_trend_in_a_panel_is_named_and_links_nothing(seed, lags):
    rng = np.random.default_rng(seed)
    rises = 0.2 if lags is None else rng.normal(0, 0.1, (20, 1, 3))
    values = rng.normal(size=(20, 30, 3)) + rises * np.arange(30)[:, None]
    panel = pd.DataFrame(values.reshape(-1, 3)).assign(site=np.repeat(range(20), 30))
    found = sigma_cd(panel, groups="site", lags=lags)
    assert found.link_probabilities.max(axis=None) < 0.85
    assert ("a trend" if lags is None else "own level and trend") in str(found)


@pytest.mark.parametrize("steps", [10, 20])
@pytest.mark.parametrize("seed", SEEDS)
def test_short_series_with_levels_of_their_own(seed, steps):
    slopes, rng = (
        np.array([np.zeros((4, 4)), np.diag([0.6, 0.5, 0.5, 0])]),
        np.random.default_rng(seed),
    )
    slopes[1, 0, 1], slopes[0, 2, 3] = 0.4, 0.7
    noises = rng.normal(size=(3000 // steps, 20 + steps, 4)) + rng.normal(
        size=(3000 // steps, 1, 4)
    )
    found = sigma_cd([run(slopes, noise)[20:] for noise in noises], lags=2)
    assert {cell for cell in likely(found) if cell[2]} == {("a", "b", 1)}
    paths = found.model.impulse_response("a", 1).query("step == 1").estimate
    assert paths.tolist() == pytest.approx([0.6, 0.4, 0, 0], abs=0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_lags_orient_an_arrow_within_a_step(seed):
    slopes = np.array([np.zeros((4, 4)), np.diag([0.7, 0.2, 0.7, 0.6])])
    slopes[0, [0, 2, 3], [1, 3, 2]] = 0.5, 0.7, -0.3
    found = sigma_cd(run(slopes, np.random.default_rng(seed).normal(size=(3000, 4))), lags=2)
    within = found.lag_table.query("lag == 0").set_index(["cause", "outcome"])
    assert within.probability["a", "b"] > 0.85 > 0.15 > within.probability["b", "a"]
    assert min(found.probabilities.loc["c", "d"], found.probabilities.loc["d", "c"]) > 0.85


@pytest.mark.parametrize("seed", SEEDS)
def test_a_hidden_cause_with_a_memory_gives_no_sure_arrow_within_a_step(seed):
    noise = np.random.default_rng(seed).normal(size=(3000, 3))
    driver, *own = run([np.zeros((3, 3)), np.diag([0.5, 0.5, 0.5])], noise).to_numpy().T
    found = sigma_cd(pd.DataFrame(np.transpose(own + driver)), lags=2)
    assert found.probabilities.max(axis=None) < 0.85 < found.link_probabilities.iloc[0, 1]


def rentals(seed):
    hour, noise = np.arange(2400) % 24, np.random.default_rng(seed).normal(size=(4, 2400))
    warmth = 3 * np.sin((hour - 9) * np.pi / 12) + noise[0]
    rented = 5 * np.isin(hour, [8, 17]) + 2 * (hour > 6) + noise[1]
    return pd.DataFrame(
        {
            "hour": hour,
            "warmth": warmth,
            "rented": rented,
            "flat": noise[2],
            "wear": rented + noise[3],
        }
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lags", [None, "auto"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_hour_acts(seed, lags):
    found = sigma_cd(rentals(seed), lags=lags)
    assert np.argwhere(found.probabilities > 0.85).tolist() == [[0, 1], [0, 2], [2, 4]]
    assert np.triu(found.link_probabilities > 0.85).sum() == 3
    if lags is None:
        peak, night = (found.model.predict({"hour": at}).loc["rented", "mean"] for at in (8, 3))
        assert peak - night == pytest.approx(7, abs=1)


@pytest.mark.parametrize("seed", SEEDS)
def test_labels_have_a_past(seed):
    rng = np.random.default_rng(seed)
    a, b, c, pull = rng.normal(size=(4, 1500))
    state = np.digitize(pull + np.roll(a, 1) + b, [-0.7, 0.7])
    table = pd.DataFrame({"a": a, "b": b, "c": c + np.roll(state == 1, 2)})
    found = sigma_cd(table.assign(state=np.array(list("xyz"))[state]), lags=2)
    assert {cell for cell in likely(found) if cell[2]} == {("a", "state", 1), ("state", "c", 2)}
    assert found.link_probabilities.loc["b", "state"] > 0.9 and "by category" in str(found)


@pytest.mark.parametrize("seed", SEEDS)
def test_labels_that_follow_one_past_are_not_linked_within_a_step(seed):
    table = feedback(seed, 2000).apply(lambda own: pd.qcut(own, 3, list("xyz")).astype(str))
    assert sigma_cd(table, lags=3).lag_table.query("lag == 0").probability.max() < 0.3


@pytest.mark.parametrize("seed", SEEDS)
def test_a_stock_does_not_follow_the_causes_of_its_flow(seed):
    found = sigma_cd(feedback(seed).assign(stock=lambda t: t.a.cumsum()), lags=3)
    assert found.probabilities.loc["b", "stock"] < 0.85 < found.link_probabilities.loc["a", "stock"]


def test_equal_rows_at_other_times_are_no_copies():
    table = feedback(0)
    table[np.arange(800) % 97 > 80] = 0.0
    assert sigma_cd(table, lags=3).repairs.query("problem == 'duplicate rows'").empty


@pytest.mark.parametrize("seed", SEEDS)
def test_a_trait_that_explains_the_levels_acts(seed):
    heights = np.random.default_rng(seed).normal(size=60)
    runs = [feedback(60 * seed + k, 40)[10:].assign(height=own) for k, own in enumerate(heights)]
    found = sigma_cd([own.assign(c=own.c + own.height) for own in runs], lags=3)
    assert found.link_probabilities.loc["height", "c"] > 0.85


def test_a_shuffled_panel_with_levels_gaps_and_codes():
    runs = [feedback(k, 150).assign(day=pd.date_range("2020", periods=150)) for k in range(6)]
    panel = pd.concat(t.assign(a=t.a + 5 * k, c=t.c - 4 * k, site=k) for k, t in enumerate(runs))
    panel = panel.sample(frac=0.97, random_state=0).reset_index(drop=True)
    panel.loc[:5, "b"] = -999
    found = sigma_cd(panel.assign(unit="kg"), lags=3, groups="site", time="day")
    assert edge_texts(found.G) == ARROWS and found.nodes == ("a", "b", "c", "unit")
    assert "Series: 6, with" in str(found) and "own level" in str(found)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_intervention_orients_an_edge_within_a_step(seed):
    slopes, rng = (
        np.array([np.zeros((3, 3)), np.diag([0.5, 0.5, 0.5])]),
        np.random.default_rng(seed),
    )
    slopes[1, 0, 1], slopes[0, 1, 2] = 0.7, 0.8
    data = [run(slopes, rng.normal(size=(600, 3)), held) for held in ((), (1,), (2,))]
    found = sigma_cd(data, lags=1, targets=[[], ["b"], ["c"]])
    assert likely(found) == {("a", "b", 1), ("b", "c", 0)}
    table = pd.concat(t.assign(arm=arm) for t, arm in zip(data, "xyz", strict=True))
    same = sigma_cd(table, lags=1, regime="arm", targets={"x": [], "y": ["b"], "z": ["c"]})
    assert likely(same) == likely(found)


def test_a_column_of_subjects_stops_the_call_and_short_series_get_their_lags():
    panel = pd.concat(
        [feedback(k, 16)[6:].assign(patient=k) for k in range(400)], ignore_index=True
    )
    with pytest.raises(ValueError, match="groups='patient'"):
        sigma_cd(panel, lags="auto")
    assert edge_texts(sigma_cd(panel, lags="auto", groups="patient").G) == ARROWS


@pytest.mark.parametrize("seed", SEEDS)
def test_a_panel_of_walks_without_lags(seed):
    panel = pd.concat(drifting("walk", 10 * seed + k)[:200].assign(site=k) for k in range(4))
    links = sigma_cd(panel, groups="site").link_probabilities
    assert np.argwhere(np.triu(links) > 0.85).tolist() == [[3, 4]]


def test_knowledge_holds_at_every_lag():
    assert sigma_cd(feedback(0), lags=3, exogenous=["a"]).probabilities.a.max() == 0


def test_a_label_acts_within_a_step_beside_an_age():
    table = feedback(0).assign(shift=np.random.default_rng(1).choice(list("xyz"), 800))
    table = table.assign(c=table.c + 1.5 * (table["shift"] == "x"), age=np.arange(800) / 52)
    found = sigma_cd(table, lags=3)
    assert found.link_probabilities.loc["shift", "c"] > 0.9
    assert likely(found) >= {("a", "b", 1), ("b", "a", 3), ("b", "c", 2)}
    assert "shift" not in set(found.model.impulse_response("a").outcome)


def test_it_is_saved_drawn_and_reported(result, tmp_path):
    result.save(tmp_path / "r.json")
    for back in load(tmp_path / "r.json"), pickle.loads(pickle.dumps(result)):
        assert str(back) == str(result) and back.lag_table.equals(result.lag_table)
        assert back.model.impulse_response("b").equals(result.model.impulse_response("b"))
    assert pickle.loads(pickle.dumps(result.model)).nodes == result.nodes
    assert any("lag 3" in text.get_text() for text in result.draw().texts)
    assert len(result.model.draw_response("a").get_legend().get_texts()) == 3
    result.report(tmp_path / "r.html", treatment="a", outcome="c")
    assert "lags up to 3" in (tmp_path / "r.html").read_text()
    assert result.edge_table.probability.max() > 0.99 and len(result.likely_graph().edge_table) == 3
    assert "lag 3" in str(result.explain("b", "a"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lags": 0}, "whole number from 1"),
        ({"lags": True}, "whole number from 1"),
        ({"lags": 30}, "leaves 70 row"),
        ({"lags": 400}, "limit is 1,000"),
        ({"lags": 1, "time": "twice"}, "more than one row at"),
        ({"lags": 1, "time": "said"}, "order is unclear"),
        ({"time": "twice"}, "Pass lags too"),
        ({"lags": 1, "method": "paper"}, "lagged"),
        ({"lags": 1, "sample_weight": "twice"}, "sample_weight cannot"),
    ],
)
def test_bad_input(options, words):
    table = feedback(0, 100).assign(
        twice=np.arange(100) // 2, said=[f"week {k}" for k in range(100)]
    )
    with pytest.raises(ValueError, match=words):
        sigma_cd(table[["a", "b", "c", *({"twice", "said"} & set(options.values()))]], **options)


def test_what_a_series_lacks_is_named(result):
    with pytest.raises(AttributeError, match="impulse_response"):
        result.model.effects()
    with pytest.raises(ValueError, match="cannot be refitted"):
        result.refit()
    with pytest.raises(ValueError, match="Only sigma_cd"):
        bootstrap(feedback(0), lags=1)
    with pytest.raises(ValueError, match="no lags"):
        _ = sigma_cd(feedback(0)).lag_table
