"""`fit_model` and `check_graph`, against textbook estimators and simulated interventions."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import MSCM, ConvergenceError, MixedGraph, check_graph, fit_model, neural

from ..benchmarks import families
from ..examples import CHAIN, linear_system, random_graph

CONFOUNDED = linear_system(z={}, x={"z": 0.8}, m={"x": 0.5}, y={"m": 0.6, "x": 0.3, "z": -0.9})
TWO_CYCLE = linear_system(i={}, j={}, x={"i": 0.8, "y": 0.6}, y={"j": 0.8, "x": -0.3})


def least_squares(table, outcome, *causes):
    design = np.column_stack([table[list(causes)], np.ones(len(table))])
    return np.linalg.lstsq(design, table[outcome], rcond=None)[0]


def total(model, cause, outcome):
    return model.effects(cause, outcome).iloc[0]


def test_effects_are_those_of_least_squares_in_the_columns_own_units():
    table = CONFOUNDED.sample(3000, seed=0) * [1, 1000, 1, 0.01] + 50
    model = fit_model(CONFOUNDED.graph, table)
    direct, through_m = least_squares(table, "y", "x", "m", "z")[:2]
    row = total(model, "x", "y")
    assert row.direct == pytest.approx(direct, rel=2e-3)
    assert row.total == pytest.approx(
        direct + through_m * least_squares(table, "m", "x")[0], rel=2e-3
    )
    effect = model.effect("x", "y")
    assert (effect.adjust_for, effect.method, effect.identified) == (("z",), "adjustment", 1)
    assert effect.estimate == pytest.approx(least_squares(table, "y", "x", "z")[0], rel=0.02)
    assert list(model.effects(outcome="y").cause) == ["x", "m", "z"]
    assert list(total(model, "y", "x"))[2:] == [0] * 5


def test_in_a_loop_the_instrument_gives_the_sign_that_regression_gets_wrong():
    table = TWO_CYCLE.sample(4000, seed=0)
    assert least_squares(table, "y", "x")[0] > 0
    model = fit_model(TWO_CYCLE.graph, table)
    effect, covariance = model.effect("x", "y"), table.cov()
    assert (effect.method, effect.instruments) == ("instrument", ("i",))
    assert effect.estimate == pytest.approx(covariance.i.y / covariance.i.x, abs=0.03)
    assert total(model, "x", "y").total == pytest.approx(-0.3, abs=0.05)


def in_groups(rng):
    """Each group has levels of its own, which are related, and a slope of its own."""
    group = np.repeat(np.arange(60), 8)
    level, slope = rng.normal(size=(2, 60))[:, group]
    x = level + rng.normal(size=480)
    y = (0.5 + 0.3 * slope) * (x - level) - level + rng.normal(size=480)
    return (
        MixedGraph("xy", ["xy"]),
        pd.DataFrame({"x": x, "y": y, "g": group}),
        {"groups": "g"},
        0.5,
    )


def oversampled(rng):
    x, noise = rng.normal(size=(2, 1500))
    chance = np.where(0.5 * x + noise > 0.5, 0.9, 0.15)
    table = pd.DataFrame({"x": x, "y": 0.5 * x + noise, "w": 1 / chance})
    return MixedGraph("xy", ["xy"]), table[rng.random(1500) < chance], {"sample_weight": "w"}, 0.5


def looped(rng):
    return TWO_CYCLE.graph, TWO_CYCLE.sample(500, seed=rng), {}, -0.3


@pytest.mark.parametrize("study", [in_groups, oversampled, looped])
def test_intervals_cover_as_often_as_they_say(study):
    covered, runs = np.zeros(2), 150
    for seed in range(runs):
        graph, table, options, true = study(np.random.default_rng(seed))
        model = fit_model(graph, table, **options)
        covered += [
            k.low <= true <= k.high for k in (total(model, "x", "y"), model.effect("x", "y"))
        ]
    assert covered / runs == pytest.approx([0.9, 0.9], abs=0.07)  # three standard errors


def test_an_effect_that_is_not_identified_gets_no_number():
    graph = MixedGraph("abc", ["ab", "bc"], ["ab"])
    effect = fit_model(graph, CHAIN.sample(500, seed=0)).effect("a", "b")
    assert np.isnan(effect.estimate)
    assert (effect.identified, effect.high) == (0, np.inf)
    assert "not identified" in str(effect)


def test_an_experiment_tells_what_adjustment_cannot():
    system = MSCM(
        {"x": neural({"u": 1}, 0, "linear"), "y": neural({"x": 0.5, "u": -2}, 0, "linear")}, "u"
    )
    data = [system.sample(2000, do, seed=k) for k, do in enumerate([[], ["x"]])]
    effect = fit_model(system.graph, data, targets=[[], ["x"]]).effect("x", "y")
    assert effect.method == "experiment"
    assert effect.estimate == pytest.approx(0.5, abs=0.15)


def test_categories_have_contrasts_and_shares():
    rng = np.random.default_rng(0)
    kind = rng.choice(["red", "green", "blue"], 3000)
    y = pd.Series(kind).map({"red": 0, "green": 2, "blue": -1}) + rng.normal(size=3000)
    table = pd.DataFrame({"kind": kind, "y": y})
    model, means = fit_model(nx.DiGraph([("kind", "y")]), table), table.groupby("kind").y.mean()
    effect = model.effect("kind", "y", between=("blue", "green"))
    assert effect.estimate == pytest.approx(means.green - means.blue)
    predicted = model.predict({"kind": "green"})["mean"]
    assert (predicted["kind=green"], predicted.y) == pytest.approx((1, means.green), abs=0.02)
    assert set(model.sample(200, seed=0).kind) == set(kind)
    with pytest.raises(ValueError, match="between must name two values of 'kind'"):
        model.effect("kind", "y")


BENT_LOOP = MSCM(
    {
        "i": neural({}),
        "j": neural({}),
        "x": neural({"i": 1.2, "y": 0.7}, noise=0.4),
        "y": neural({"j": 1.2, "x": -0.9}, noise=0.4),
    }
)


@pytest.mark.parametrize("do", [{"i": 1.5}, {"x": -1.0}, {"i": -1.0, "j": 1.0}])
def test_predictions_and_samples_match_simulated_interventions(do):
    model = fit_model(BENT_LOOP.graph, BENT_LOOP.sample(4000, seed=0))
    true = BENT_LOOP.sample(20_000, do, seed=1)
    np.testing.assert_allclose(model.predict(do)["mean"], true.mean(), atol=0.07)
    for rows in model.sample(4000, do, seed=2), model.mscm.sample(4000, do, seed=2):
        np.testing.assert_allclose(rows.agg(["mean", "std"]), true.agg(["mean", "std"]), atol=0.1)
    assert model.mscm.graph == BENT_LOOP.graph


def test_a_shifted_target_still_follows_its_causes():
    model = fit_model(TWO_CYCLE.graph, TWO_CYCLE.sample(20_000, seed=0))
    moved = model.predict(shift={"x": 1})["mean"] - model.predict()["mean"]
    np.testing.assert_allclose(moved, np.array([0, 0, 1, -0.3]) / (1 + 0.3 * 0.6), atol=0.02)


def test_beyond_the_data_curves_go_on_straight_and_say_so():
    x, noise = np.random.default_rng(0).uniform(-2, 2, (2, 2000))
    model = fit_model(MixedGraph("xy", ["xy"]), pd.DataFrame({"x": x, "y": x**2 + noise / 4}))
    assert model.effect("x", "y", between=(0, 1.5)).estimate == pytest.approx(2.25, abs=0.15)
    with pytest.warns(UserWarning, match="extrapolates: 'x' was seen from -2 to 2"):
        far = [model.sample(50, {"x": value}, seed=0).y.mean() for value in (5, 6, 7)]
    with pytest.warns(UserWarning, match="extrapolates: 'x' was seen from -2 to 2"):
        assert model.predict({"x": 7})["mean"].y == pytest.approx(far[2], abs=0.15)
    assert far[2] - far[1] == pytest.approx(far[1] - far[0]) == pytest.approx(3.5, abs=0.7)


def test_a_loop_that_does_not_settle_is_an_error():
    noise = np.random.default_rng(0).normal(size=(4, 3000))
    slopes = np.array([[0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 0, 1.5], [0, 1, 1.5, 0]])
    table = pd.DataFrame(np.linalg.solve(np.eye(4) - slopes, noise).T, columns=list("ijxy"))
    model = fit_model(TWO_CYCLE.graph, table)
    with pytest.raises(ConvergenceError, match="'x', 'y' does not settle"):
        model.predict({"i": 1})
    assert model.predict({"x": 1})["mean"].y == pytest.approx(1.5, abs=0.1)


@pytest.mark.parametrize(("count", "change"), [(1, 7), (30, 1.5), (1000, 0.5)])
def test_root_causes_blame_the_mechanism_and_not_what_follows(count, change):
    model = fit_model(CONFOUNDED.graph, CONFOUNDED.sample(3000, seed=0))
    rows = CONFOUNDED.sample(count, seed=1)
    found = model.root_causes(rows + change * np.array([0, 1, 0.5, 0.6]))
    assert (found.index[0], list(found.probability > 0.5)) == ("x", [True, False, False, False])
    assert found.loc["x", "size"] == pytest.approx(change, abs=3.5 / count**0.5)
    batches = (CONFOUNDED.sample(count, seed=seed) for seed in range(2, 42))
    assert sum(model.root_causes(own).probability.max() > 0.5 for own in batches) <= 2


def test_a_pickled_model_keeps_no_rows_and_asks_for_them():
    table = CONFOUNDED.sample(50_000, seed=0)
    model = fit_model(CONFOUNDED.graph, table)
    pickled = pickle.dumps(model)
    assert len(pickled) < 10_000
    twin = pickle.loads(pickled)
    pd.testing.assert_frame_equal(twin.effects(), model.effects())
    with pytest.raises(ValueError, match="Pass data="):
        twin.effect("x", "y")
    assert twin.effect("x", "y", data=table) == model.effect("x", "y")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.effects("aa"), "cause: 'aa' is not a variable"),
        (lambda m: m.effects(level=90), "level must be"),
        (lambda m: m.effect("a", "a"), "both 'a'"),
        (lambda m: m.predict({"a": "high"}), "do: give 'a' a finite number"),
        (lambda m: m.predict({"a": 1}, shift={"a": 1}), "both do and shift"),
        (lambda m: m.root_causes({"a": 1, "b": 2}), "rows lacks 'c'"),
        (lambda m: fit_model(MixedGraph("ax", ["ax"]), m.sample(50)), "'x' is not a column"),
        (lambda m: fit_model(CHAIN.graph, m.sample(0)), "data has 0 rows"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(fit_model(CHAIN.graph, CHAIN.sample(200, seed=0)))


def test_adjustment_sets_match_simulated_interventions_in_non_linear_loops():
    """A valid set's formula, by a flexible regression, gives the intervened mean."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    system = MSCM(
        {
            "a": neural({"b": 0.9}),
            "b": neural({"a": -0.9}),
            "x": neural({"a": 2.0}, noise=0.8),
            "m": neural({"x": 1.0, "y": 0.8}, noise=0.5),
            "y": neural({"m": 1.0, "b": 1.5, "a": -1.5}, noise=0.5),
        }
    )
    graph, table = system.graph, system.sample(12_000, seed=0)
    true = system.sample(40_000, {"x": 1.0}, seed=1).y.mean()
    for given in [], ["a"], ["b"], ["a", "b"], ["a", "m"]:
        fit = HistGradientBoostingRegressor(max_iter=50, max_depth=4, random_state=0)
        mean = (
            fit.fit(table[["x", *given]], table.y)
            .predict(table[["x", *given]].assign(x=1.0))
            .mean()
        )
        assert (abs(mean - true) < 0.04) == graph.is_adjustment_set("x", "y", given), given
    assert set(graph.adjustment_set("x", "y")) == {"a"}
    assert graph.adjustment_set("m", "y") is None


def test_an_adjustment_set_is_found_whenever_brute_force_finds_one():
    from ..reference import subsets

    found = []
    for seed in range(150):
        graph = random_graph(seed, 5, 0.2, 0.1)
        chosen = graph.adjustment_set(0, 1)
        found.append(chosen is not None)
        assert found[-1] == any(graph.is_adjustment_set(0, 1, own) for own in subsets([2, 3, 4]))
        assert chosen is None or graph.is_adjustment_set(0, 1, chosen)
    assert 0.2 < np.mean(found) < 0.9


def test_a_set_adjusts_just_when_its_regression_gives_the_linear_effect():
    """Loops that are not linear allow fewer sets, so there this holds only one way."""
    from ..reference import subsets

    harmless = 0
    for seed in range(300):
        graph, rng = random_graph(seed, 5, 0.2, 0.08), np.random.default_rng(seed)
        slopes, noise = np.zeros((5, 5)), np.eye(5)
        for a, b in graph.directed:
            slopes[b, a] = rng.uniform(0.2, 0.45)
        for a, b in graph.bidirected:
            noise[a, b] = noise[b, a] = rng.uniform(0.1, 0.24)
        totals = np.linalg.inv(np.eye(5) - slopes)
        covariance, effect = totals @ noise @ totals.T, totals[1, 0] / totals[0, 0]
        is_acyclic = not np.linalg.matrix_power(slopes, 5).any()
        for given in subsets([2, 3, 4]):
            inputs, adjusts = [0, *given], graph.is_adjustment_set(0, 1, given)
            slope = np.linalg.solve(covariance[np.ix_(inputs, inputs)], covariance[inputs, 1])[0]
            if adjusts or is_acyclic:
                assert adjusts == (abs(slope - effect) < 1e-11), (seed, given)
            harmless += adjusts and np.abs(totals[list(given), 0]).sum() > 1e-9
    assert harmless > 30


def test_true_graphs_are_rejected_about_as_often_as_alpha_says():
    cases = (families.shaped(seed, 6, 400, two_cycles=seed % 2) for seed in range(200))
    rejected = [check_graph(case.truth, case.data[0], alpha=0.1).rejected for case in cases]
    assert 0.03 < np.mean(rejected) < 0.16


def test_a_graph_without_a_strong_edge_is_rejected_and_the_edge_is_named():
    arrows = [edge for edge in CONFOUNDED.graph.directed if edge != ("z", "y")]
    check = check_graph(MixedGraph("zxmy", arrows), CONFOUNDED.sample(1000, seed=0))
    assert check.rejected
    assert set(check.table.iloc[0][["x", "y"]]) == {"z", "y"}
    assert list(check.suggested_edges.iloc[0])[:3] == ["z", "y", "directed"]
    assert "z --> y" in str(check)


def test_columns_outside_the_graph_need_not_be_readable():
    table = CHAIN.sample(300, seed=0)
    untidy = table.assign(remark="ok", day=pd.date_range("2020", periods=300))
    with pytest.warns(UserWarning, match="no node for 'remark', 'day'"):
        model, check = fit_model(CHAIN.graph, untidy), check_graph(CHAIN.graph, untidy)
    assert model.effect("a", "c", data=untidy) == fit_model(CHAIN.graph, table).effect("a", "c")
    assert check.p_value == check_graph(CHAIN.graph, table).p_value


def test_a_wide_graph_is_checked_as_a_narrow_one_is():
    values = np.random.default_rng(0).normal(size=(70, 500))
    for v in range(1, 70):
        values[v] += 0.6 * values[v - 1]
    table, arrows = pd.DataFrame(values.T), [(v, v + 1) for v in range(69)]
    assert check_graph(MixedGraph(range(70), arrows), table).p_value > 0.001
    table[69] += 0.5 * table[3]
    found = check_graph(MixedGraph(range(70), arrows), table).table.iloc[0]
    assert {found.x, found.y} == {3, 69}


def test_a_heap_of_zeros_does_not_turn_a_slope_around():
    rng = np.random.default_rng(0)
    x = (rng.random(6000) < 0.3) * rng.normal(3, 0.5, 6000)
    table = pd.DataFrame(
        {"x": x, "y": 2 * (x > 0) - 0.6 * (x > 0) * (x - 3) ** 2 + rng.normal(size=6000)}
    )
    model, slope = fit_model(MixedGraph("xy", ["xy"]), table), least_squares(table, "y", "x")[0]
    for found in total(model, "x", "y").total, model.effect("x", "y").estimate:
        assert found == pytest.approx(slope, abs=0.02)


def test_a_loop_with_hidden_causes_is_fitted_to_the_end():
    """Newton's method needs dozens of steps on this one, and an unfinished fit looks sure."""
    case = families.shaped(1004, gaussian=True)
    table, names = fit_model(case.truth, case.data).effects(), list(case.data[0])
    true = pd.DataFrame(case.effects(), names, names).rename_axis(index="cause", columns="outcome")
    assert (table.set_index(["cause", "outcome"]).total - true.stack()).abs().max() < 0.2


@pytest.mark.parametrize("rows", [15, 40, 90])
def test_a_small_table_gets_an_estimate(rows):
    effect = fit_model(CONFOUNDED.graph, CONFOUNDED.sample(rows, seed=0)).effect("x", "y")
    assert effect.low < effect.estimate < effect.high
    assert effect.estimate == pytest.approx(0.6, abs=4 / rows**0.5)
