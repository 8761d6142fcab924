"""The questions that follow an effect, against interventions on the systems that made the rows."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from causallearn_sigma import MixedGraph, fit_model, sigma_cd
from causallearn_sigma.data.imputed import Factor
from causallearn_sigma.effects.identifier import Identifier
from causallearn_sigma.effects.inquiry import Inquiry

from ..benchmarks.questions import GRAPH, TIERS, answers, behind_a_door, clinic, truths
from ..examples import linear_system


@pytest.fixture(scope="module")
def table():
    return clinic().sample(6000, seed=0)


@pytest.fixture(scope="module")
def model(table):
    return fit_model(GRAPH, table)


@pytest.mark.parametrize("is_dose", [False, True])
def test_each_answer_is_that_of_an_intervention(is_dose):
    tables = (clinic(is_dose).sample(4000, seed=seed) for seed in range(4))
    each = [answers(fit_model(GRAPH, own), is_dose) for own in tables]
    for name in each[0]:
        found, truth = sum(own[name] for own in each) / 4, truths(is_dose, rows=100_000)[name]
        assert ((found.low < truth) & (truth < found.high)).all(), name
        assert (found.high - found.low < 0.5 * np.maximum(np.abs(truth), 1)).all(), name


def test_groups_differ_only_where_they_do(model):
    by_sex, by_other = (model.effect("x", "y", by=v) for v in "sw")
    assert list(by_sex.table.index) == [0, 1] and by_sex.p_value < 1e-6 < 0.001 < by_other.p_value
    assert len(by_other.table) == 5 and "These differ" in str(by_sex)
    assert by_sex.table.estimate[1] == pytest.approx(
        model.effect("x", "y", among={"s": 1}).estimate
    )
    assert pickle.loads(pickle.dumps(by_sex)).table.equals(by_sex.table)
    assert [text.get_text() for text in by_sex.plot().get_yticklabels()] == ["0", "1"]


@pytest.mark.parametrize("groups", [None, "site"])
def test_the_treated_and_the_untreated_have_effects_of_their_own(groups):
    z, u, e = np.random.default_rng(0).normal(size=(3, 4000))
    x, site = z + u > 0, np.arange(4000) % 200
    table = pd.DataFrame({"z": z, "x": np.where(x, "yes", "no"), "y": x * (1 + z) + z + e})
    model = fit_model("dag { z -> x -> y; z -> y }", table.assign(site=site), groups=groups)
    for label, rows in ("yes", x), ("no", ~x):
        found = model.effect("x", "y", among={"x": label})
        assert found.estimate == pytest.approx(1 + z[rows].mean(), abs=0.2)


@pytest.mark.parametrize("rows", [50, 4000])
def test_a_ratio_for_one_unit_is_that_of_the_mean(rows):
    x, e = np.random.default_rng(0).normal(size=(2, rows))
    model = fit_model("dag { x -> y }", pd.DataFrame({"x": 10 * x, "y": np.exp(0.3 * x + e / 9)}))
    assert np.log(model.effect("x", "y", scale="ratio").estimate) == pytest.approx(0.03, abs=0.006)


def test_a_mediated_slope_is_the_product_of_its_steps():
    system = linear_system(x={}, m={"x": 0.8}, y={"m": 0.5, "x": -0.3})
    model = fit_model(system.graph, system.sample(5000, seed=0) * [10, 1, 2])
    found = model.effect("x", "y", through="m").table.estimate
    assert found.tolist() == pytest.approx([0.08, -0.06, 0.02], abs=0.01)
    assert model.effect("x", "y", through="m").estimate == found["indirect"]


def test_beside_a_hidden_cause_there_is_no_split_and_no_counterfactual(table):
    model = fit_model(MixedGraph("xmy", ["xm", "my", "xy"], ["my"]), table[list("xmy")])
    found = model.effect("x", "y", through="m")
    assert found.table.estimate.isna().tolist() == [True, True, False]
    assert "through m is not identified" in str(found)
    assert model.counterfactual(table[list("xmy")][:3], {"m": 1}).y.isna().all()
    assert model.response("m", "y").estimate.isna().all()
    with pytest.warns(UserWarning, match="no shares"):
        assert model.contributions("y").isna().all()


def test_an_open_direction_gives_no_indirect_effect():
    rows = linear_system(x={}, m={"x": 0.8}, y={"m": 0.5}).sample(1000, seed=0)
    found = sigma_cd(rows).model.effect("x", "y", through="m")
    assert np.isnan(found.estimate) and "tiers=" in str(found)


def test_a_factor_is_adjusted_for_only_in_the_graphs_that_have_it():
    z, u, a, b = np.random.default_rng(0).normal(size=(4, 500))
    table = pd.DataFrame({"x": z + a, "y": z + a + b, "h": z + u})
    model = fit_model("dag { h -> x -> y; h -> y }", table)
    asked, _ = Inquiry(model, model._study).question("x", "y", None)
    names = tuple(Factor(1) if v == "h" else v for v in model.nodes)
    asked, h = (
        replace(asked, encoding=asked.encoding._replace(variables=names)),
        names.index(Factor(1)),
    )
    present = np.array([model._graphs.edges[:, 1] != h] * 3 + [[True] * 3])
    graphs = model._graphs._replace(present=present, is_given=False)
    shares = {own.given: p for own, p in Identifier(graphs, asked, np.zeros(3, bool)).shares()}
    assert shares == {frozenset(): 0.75, frozenset([h]): 0.25}


def test_the_front_door_serves_where_nothing_else_does():
    found = behind_a_door(0, 8000).effect("x", "y")
    assert found.method == "front door" and found.estimate == pytest.approx(0.4, abs=0.06)


def test_a_hidden_cause_of_the_stated_strength_undoes_the_effect():
    z, u, a, b = np.random.default_rng(0).normal(size=(4, 20_000))
    x, y = z + 0.5 * u + a, 2 * z + 0.5 * u + b  # u explains a fifth of what z leaves of each
    model = fit_model("dag { z -> x -> y; z -> y }", pd.DataFrame({"z": z, "x": x, "y": y}))
    needed, of_x, of_y = map(int, re.findall(r"(\d+)%", model.effect("x", "y").sentences[2]))
    left = [v - np.polyval(np.polyfit(x, v, 1), x) for v in (y, z)]
    assert 100 / 6 - 1 <= needed <= 100 / 5 + 1  # given x too, it explains a sixth of y
    assert (of_x, of_y) == pytest.approx((100 / 2.25, 100 * np.corrcoef(left)[0, 1] ** 2), abs=2)


def test_the_response_follows_a_curve_and_is_drawn():
    x, e = np.random.default_rng(0).normal(size=(2, 3000))
    model = fit_model("dag { x -> y }", pd.DataFrame({"x": x, "y": x**2 + e}))
    curve = model.response("x", "y")
    assert np.allclose(curve.estimate, curve.index**2, atol=0.25) and curve.index[0] < -1.8
    assert np.allclose(model.draw_response("x", "y").lines[0].get_ydata(), curve.estimate)


def test_counterfactual_rows_keep_their_noise_through_a_loop(model, table):
    rows = table[:200].set_axis(range(200, 400))
    found, truth = model.counterfactual(rows, {"x": 1}), clinic().sample(6000, {"x": 1}, 0)[:200]
    assert found.index.equals(rows.index) and found[list("asw")].equals(rows[list("asw")])
    assert np.abs(found[list("mky")] - truth[list("mky")].to_numpy()).mean().max() < 0.08
    assert (found.e == truth.e.to_numpy()).mean() > 0.8 and set(found.e) == {0, 1}
    assert np.allclose(found[rows.x == 1], rows[rows.x == 1], atol=1e-3)
    assert model.counterfactual(rows).equals(rows)


def test_counterfactuals_of_labels_counts_amounts_and_gaps():
    rng = np.random.default_rng(0)
    x, u, e = rng.normal(size=(3, 3000))
    table = pd.DataFrame({"x": x, "cost": np.exp(0.5 * x + e / 2), "n": rng.poisson(np.exp(x))})
    table["kind"] = np.where(rng.random(3000) < expit(3 * x), "a", np.where(u > 0, "b", "c"))
    model = fit_model("dag { x -> cost; x -> n; x -> kind }", table)
    rows = table[:100].assign(cost=table.cost.where(table.index > 0))
    found = model.counterfactual(rows, shift={"x": 1.0})
    assert np.isnan(found.cost[0]) and (found.cost / rows.cost).median() == pytest.approx(1.65, 0.1)
    assert (found.n >= rows.n).all() and not (found.n % 1).any()
    assert (found.kind == "a").mean() > (rows.kind == "a").mean() + 0.15
    same = model.counterfactual(rows, shift={"x": 0.0})
    assert list(same.kind) == list(rows.kind) and np.allclose(same.n, rows.n)
    assert list(model.response("kind", "cost").index) == ["a", "b", "c"]


def test_shares_of_variance_and_of_a_change_in_a_loop():
    system = linear_system(a={}, w={}, m={"a": 0.8, "k": 0.4}, k={"m": 0.6, "w": 1}, y={"m": 1})
    model, gain = fit_model(system.graph, system.sample(8000, seed=0)), 1 / (1 - 0.24)
    reach = pd.Series({"a": 0.8 * gain, "w": 0.4 * gain, "m": gain, "k": 0.4 * gain, "y": 1})
    shares = model.contributions("y")
    assert shares.sum() == pytest.approx(1) and np.allclose(
        shares[reach.index], reach**2 / (reach**2).sum(), atol=0.03
    )
    rows = (
        system.sample(2000, seed=1)
        + 6 * pd.Series({"a": 0, "w": 0, "m": 0.4 * gain, "k": gain, "y": 0.4 * gain})
        + [0, 0, 0, 0, 1]
    )
    whole = 6 * reach.k + 1
    assert model.contributions("y", rows)[["k", "y"]].tolist() == pytest.approx(
        [1 - 1 / whole, 1 / whole], abs=0.04
    )
    with pytest.warns(UserWarning, match="by chance"):
        model.contributions("y", system.sample(3, seed=1) * 0)


def test_a_u_shape_has_its_share():
    x, e = np.random.default_rng(0).normal(size=(2, 5000))
    model = fit_model("dag { x -> y }", pd.DataFrame({"x": x, "y": x**2 + e}))
    assert model.contributions("y")["x"] == pytest.approx(2 / 3, abs=0.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"among": {"m": 1}}, "may affect 'm'"),
        ({"by": "k"}, "may affect 'k'"),
        ({"among": {"a": 99}}, "0 row"),
        ({"among": {"x": [0, 1]}}, "Name one"),
        ({"scale": "ratio"}, "from 0 up"),
        ({"scale": "log"}, "scale"),
        ({"through": "y"}, "third variable"),
        ({"through": "m", "by": "s"}, "go with by"),
        ({"cause": ["x", "k"]}, "two settings"),
        ({"cause": ["x", "k"], "between": ([0], [1])}, "each with a value"),
    ],
)
def test_bad_questions(model, options, words):
    with pytest.raises(ValueError, match=words):
        model.effect(**{"cause": "x", "outcome": "y", **options})


def test_the_report_opens_with_the_doubts_and_checks_the_adjustment(table, tmp_path):
    result = sigma_cd(table[:1500], tiers=TIERS)
    result.report(tmp_path / "r.html", treatment="x", outcome="y", by="s")
    page = (tmp_path / "r.html").read_text("utf-8")
    headings = re.findall("<h2>(.*?)</h2>", page)
    assert headings[0] == "What to doubt" and page.index("Fit: ") < page.index("<svg")
    assert {"Overlap and balance", "Placebo check", "Where the variance of y starts"} < {*headings}
    assert "Where s is 1" in page
    before, after = re.search(r"<td>a</td><td>(.*?)</td><td>(.*?)</td>", page).groups()
    assert float(before) > 0.5 and abs(float(after)) < 0.15
