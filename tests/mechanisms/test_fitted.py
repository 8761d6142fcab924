"""Fitted mechanisms, against the functions and the distributions that made their rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, ndtr

from causallearn_sigma import MSCM, MixedGraph, fit_model, neural

from ..benchmarks.trials import TRIALS, coin
from ..examples import linear_system

ROWS = 2000


def of_y(table, **options):
    causes = [v for v in table if v not in ("y", "g")]
    return fit_model(MixedGraph([*causes, "y"], [(v, "y") for v in causes]), table, **options)


CURVES = {
    "ties": (lambda rng: rng.poisson(3, ROWS), lambda x: -((x - 3) ** 2) / 2, 1, 6),
    "a heap of zeros": (
        lambda rng: (rng.random(ROWS) < 0.3) * rng.exponential(15, ROWS),
        lambda x: 500 * np.exp(-x / 12),
        10,
        20,
    ),
    "spikes": (lambda rng: rng.integers(24, size=ROWS), lambda x: 500 * np.isin(x, [8, 17]), 20, 8),
    "a jump": (lambda rng: rng.uniform(20, 90, ROWS), lambda x: 3 * (x > 65), 1, 67),
    "a cycle": (lambda rng: rng.uniform(0, 24, ROWS), lambda x: np.sin(np.pi * x / 6), 0.5, 15),
}


@pytest.mark.parametrize("name", CURVES)
def test_a_prediction_follows_the_curve(name):
    (draw, curve, noise, at), rng = CURVES[name], np.random.default_rng(0)
    x = draw(rng)
    model = of_y(pd.DataFrame({"x": x, "y": curve(x) + noise * rng.normal(size=ROWS)}))
    assert model.predict({"x": at})["mean"].y == pytest.approx(curve(at), abs=noise / 3)


@pytest.mark.parametrize("others", [0, 2, 8])
def test_two_parents_interact_among_many(others):
    a, b, noise, *rest = np.random.default_rng(0).normal(size=(3 + others, ROWS))
    table = pd.DataFrame({"a": a, "b": b, **{f"c{k}": own for k, own in enumerate(rest)}})
    model = of_y(table.assign(y=a * b + sum(rest) + noise))
    assert model.predict({"a": 1.5, "b": -1.5})["mean"].y == pytest.approx(-2.25, abs=0.3)


def test_a_line_mostly_stays_a_line():
    tables = (TRIALS["linear, a dose"](np.random.default_rng(k), n=500).table for k in range(40))
    assert sum("non-linear" in repr(of_y(table)) for table in tables) <= 3


KINDS = {
    "binary": lambda rng, x: coin(rng, expit(2 * x - 2)),
    "count": lambda rng, x: rng.poisson(np.exp(0.7 * x + 0.5)),
    "overdispersed": lambda rng, x: rng.negative_binomial(2, 2 / (2 + np.exp(0.7 * x + 1))),
    "lognormal": lambda rng, x: np.exp(0.7 * x + 0.6 * rng.normal(size=len(x))),
    "costs": lambda rng, x: coin(rng, expit(x)) * rng.gamma(2, 50 * np.exp(x / 3)),
    "ordered": lambda rng, x: np.digitize(1.5 * x + rng.logistic(size=len(x)), [-2, 0, 1, 3]),
    "skewed": lambda rng, x: x + rng.exponential(size=len(x)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_samples_have_the_columns_own_distribution(kind):
    rng = np.random.default_rng(0)
    x = rng.normal(size=5000)
    y = KINDS[kind](rng, x)
    model = of_y(pd.DataFrame({"x": x, "y": y}))
    drawn, true = model.sample(5000, {"x": 1}, seed=0).y, KINDS[kind](rng, np.ones(20_000))
    assert stats.ks_2samp(drawn, true, method="asymp").statistic < 0.07
    assert drawn.min() >= min(y.min(), 0)
    assert (drawn % 1 == 0).all() == (y % 1 == 0).all()
    assert model.predict({"x": 1})["mean"].y == pytest.approx(true.mean(), abs=true.std() / 8)


@pytest.mark.parametrize("kind", KINDS)
def test_the_noise_of_a_drawn_value_holds_the_score_that_drew_it(kind):
    rng = np.random.default_rng(0)
    x, scores = rng.normal(size=ROWS), rng.uniform(-2, 2, ROWS)
    equation = of_y(pd.DataFrame({"x": x, "y": KINDS[kind](rng, x)}))._fitted.equations(0)[1]
    family, predictor = equation.family, equation.predictor(x[None])
    low, high = ndtr(family.noise(predictor, family.draw(predictor, scores), np.ones(ROWS)))
    assert ((low - 0.01 < ndtr(scores)) & (ndtr(scores) < high + 0.01)).all()
    assert (high - low).mean() < 0.8


def test_fifty_labels_are_all_told_apart():
    trial = TRIALS["50 labels confound"](np.random.default_rng(0))
    shares = trial.model().sample(10_000, seed=0).label.value_counts(normalize=True)
    true = trial.table.label.value_counts(normalize=True)
    assert (shares - true).abs().max(skipna=False) < 0.01


def test_a_mean_over_groups_is_covered():
    covered, group = 0, np.repeat(np.arange(20), 25)
    for rng in map(np.random.default_rng, range(60)):
        x, noise = rng.normal(size=(2, 500))
        table = pd.DataFrame({"x": x, "y": x + rng.normal(size=20)[group] + noise, "g": group})
        row = of_y(table, groups="g").predict({"x": 1}).loc["y"]
        covered += row.low < 1 < row.high
    assert covered >= 47  # three standard errors below 90%


def test_a_loop_with_strong_negative_feedback_has_its_one_solution():
    slopes = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 1.5], [0, 1, -2, 0]])
    noise = np.random.default_rng(0).normal(size=(4, 5000))
    table = pd.DataFrame(np.linalg.solve(np.eye(4) - slopes, noise).T, columns=list("ijxy"))
    model = fit_model(MixedGraph("ijxy", ["ix", "jy", "xy", "yx"]), table)
    np.testing.assert_allclose(model.sample(5000, seed=0).cov(), table.cov(), atol=0.07)
    assert model.predict({"i": 1})["mean"].y == pytest.approx(-0.5, abs=0.06)
    assert model.effects("x", "y").total[0] == pytest.approx(-2, abs=0.15)


@pytest.mark.filterwarnings("ignore:Values are missing")
def test_a_parent_that_is_hardly_recorded_spoils_only_what_it_could_confound():
    for confounds in False, True:
        system = linear_system(r={}, x={"r": 0.8} if confounds else {}, y={"x": 0.5, "r": 0.5})
        table = system.sample(ROWS, seed=0)
        model = fit_model(system.graph, table.assign(r=table.r[:3]))
        totals = model.effects(outcome="y").set_index("cause").total
        assert np.isnan(totals.r)
        assert totals.x == pytest.approx(np.nan if confounds else 0.5, abs=0.1, nan_ok=True)


def test_a_curved_loop_with_a_weak_instrument_gets_its_mean_slope():
    x = neural({"y": 0.9}, -0.5, outer={"z": 0.25})
    system = MSCM({"z": neural({}), "x": x, "y": neural({"x": 0.9}, -0.5)})
    true = (0.9 / np.cosh(0.9 * system.sample(50_000, seed=0).x - 0.5) ** 2).mean()
    models = (fit_model(system.graph, system.sample(2000, seed=seed)) for seed in range(1, 25))
    found = pd.concat([model.effects("x", "y") for model in models])
    assert ((found.total - true) ** 2).mean() ** 0.5 < 0.07
    assert ((found.low < true) & (true < found.high)).sum() >= 17


@pytest.mark.parametrize("joined", ["a <-> b; b <-> c", "c -> b"])
def test_samples_keep_to_a_columns_values_beside_hidden_causes_and_in_loops(joined):
    table = linear_system(a={}, b={"a": 0.8}, c={"b": 0.8}).sample(1000, seed=0).round().clip(-1, 1)
    drawn = fit_model(f"dag {{ a -> b -> c; {joined} }}", table).sample(500, seed=0)
    assert set(drawn.to_numpy().ravel()) == {-1, 0, 1}


@pytest.mark.filterwarnings("ignore:Values are missing")
def test_an_empty_confounder_is_named():
    table = linear_system(z={}, x={"z": 1}, y={"x": 1, "z": 1}).sample(200, seed=0).assign(z=np.nan)
    effect = fit_model("dag { z -> x -> y; z -> y }", table).effect("x", "y")
    assert np.isnan(effect.estimate)
    assert "Hardly any rows have a value of 'z'" in str(effect)


def test_a_multiplied_noise_that_goes_with_the_cause_gets_its_means_and_slope():
    z, u, e = np.random.default_rng(0).normal(size=(3, 8000))
    x = 0.7 * z + 0.7 * u
    table = pd.DataFrame({"z": z, "x": x, "y": np.exp(0.8 * x - u + 0.2 * e)})
    model = fit_model("dag { z -> x -> y; x <-> y }", table)
    assert model.predict()["mean"].y == pytest.approx(table.y.mean(), rel=0.05)
    assert model.predict({"x": 0})["mean"].y == pytest.approx(np.exp(0.52), rel=0.08)
    doubled = model.root_causes(table.assign(y=2 * table.y))
    assert doubled["size"].y == pytest.approx(table.y.mean(), rel=0.05)
    found = model.effects("x", "y").iloc[0]
    assert [found.direct, found.total] == pytest.approx([0.8 * table.y.mean()] * 2, rel=0.1)


@pytest.mark.filterwarnings("ignore:This extrapolates")
@pytest.mark.parametrize("seed", range(3))
def test_a_sum_stays_a_sum_although_its_noise_grows_with_it(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(0, 1, (2, 3000))
    table = pd.DataFrame({"a": a, "b": b, "y": (0.2 + a + b) * rng.normal(1, 0.05, 3000)})
    found = fit_model("dag { a -> y; b -> y }", table).predict({"a": 3})["mean"].y
    assert found == pytest.approx(3.7, rel=0.03)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("power", [0.8, 1])
def test_a_few_far_values_of_a_cause_do_not_blow_up_a_multiplied_effect(power, seed):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(0, 0.8, 7000)
    x[:3] *= 60
    model = of_y(pd.DataFrame({"x": x, "y": x**power * rng.lognormal(-0.125, 0.5, 7000)}))
    slope = np.mean(power * x ** (power - 1))
    assert model.effects("x", "y").total[0] == pytest.approx(slope, rel=0.1)
    assert model.predict({"x": 3})["mean"]["y"] == pytest.approx(3**power, rel=0.1)
