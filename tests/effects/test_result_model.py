"""`result.model`: effects that allow for the doubt about the graph."""

import pickle

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import load, sigma_cd, solve

from ..benchmarks import effects, families
from ..examples import CHAIN, chain, collider_table, knockout_study, linear_system


def test_every_view_of_an_arrow_has_its_sign_and_size():
    table = collider_table(3000).assign(b=lambda t: -10 * t.b)
    result = sigma_cd(table, exogenous=["a", "b"])
    row = result.edge_table.set_index(["source", "target", "kind"]).loc["b", "c", "directed"]
    assert (row.sign, row.effect) == ("-", pytest.approx(-0.1, rel=0.05))
    assert row.strength == pytest.approx(3**-0.5, rel=0.05)
    assert result.to_networkx(hidden_as_nodes=True).edges["b", "c"]["effect"] == row.effect
    assert f"{row.effect:+.2g}" in str(result)
    assert f"{row.effect:+.2g}" in result.to_dot()


def test_a_curve_that_goes_both_ways_says_so():
    x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    result = sigma_cd(pd.DataFrame({"x": x, "y": x**2 + noise}))
    assert result.edge_table.sign[0] == "±"
    assert "rises and falls" in str(result)


def test_an_open_direction_gets_the_answer_each_way_and_no_bare_number():
    table = chain(np.random.default_rng(0), 1000, 2)
    effect = sigma_cd(table).model.effect("x0", "x1")
    assert np.isnan(effect.estimate)
    assert effect.low < 0 < 0.75 < effect.high
    assert [own.estimate for own in effect.answers] == pytest.approx([0.8, 0], abs=0.1)
    assert "The direction between x0 and x1 is open" in str(effect)
    assert len(effect.plot().get_yticklabels()) == 3


def test_a_faint_effect_gets_an_interval_and_no_confident_zero():
    system = linear_system(z={}, t={"z": 0.7}, y={"z": 0.7, "t": 0.03})
    table = system.sample(600, seed=0)
    model = sigma_cd(table, tiers=[["z"], ["t"], ["y"]], confounders=False).model
    effect, row = model.effect("t", "y"), model.effects("t", "y").iloc[0]
    slope = np.linalg.lstsq(table[["t", "z"]].assign(one=1), table.y, rcond=None)[0][0]
    assert effect.estimate == pytest.approx(slope, abs=0.25 / 600**0.5)  # of a standard error
    assert effect.high - effect.low == pytest.approx(2 * 1.645 / 600**0.5, rel=0.2)
    assert row.low < 0.03 < row.high
    assert "0 by assumption" in str(model.effect("y", "t"))


def test_total_effects_are_close_and_covered():
    rows = pd.DataFrame([effects.measure(families.shaped(seed, 8), {}) for seed in range(6)]).sum()
    assert 1 - rows["ours"] / rows["size"] > 0.8
    assert rows["ours covers"] / rows["real"] > 0.8


def test_a_saved_result_keeps_its_model_and_asks_for_rows(tmp_path):
    study = knockout_study(CHAIN)
    result = sigma_cd(**study)
    result.save(tmp_path / "result.json")
    rows, effect = CHAIN.sample(20, seed=1), result.model.effect("a", "c")
    assert (effect.method, effect.estimate) == ("experiment", pytest.approx(0.64, abs=0.15))
    for twin in load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result)):
        for ask in (
            lambda model: model.effects(),
            lambda model: model.predict({"a": 1}),
            lambda model: model.sample(9, seed=0),
            lambda model: model.root_causes(rows),
        ):
            pd.testing.assert_frame_equal(ask(twin.model), ask(result.model))
        with pytest.raises(ValueError, match="Pass data="):
            twin.model.effect("a", "c")
        assert twin.model.effect("a", "c", data=study["dataset"]) == effect


def test_a_result_without_rows_says_why_it_has_no_model():
    with pytest.raises(ValueError, match="no rows, so it has no model"):
        _ = solve([], "ab").model
    with pytest.raises(ValueError, match="Under selection"):
        _ = sigma_cd(CHAIN.sample(300, seed=0), selection=1).model


def test_a_reagent_that_leaves_its_targets_amount_alone_gives_no_slope():
    rng = np.random.default_rng(0)
    gene = np.repeat(["none", "kinase", "factor", "other"], 300)
    cells = pd.DataFrame(rng.normal(size=(1200, 3)), columns=["kinase", "factor", "other"])
    cells["factor"] -= 3 * np.isin(gene, ["kinase", "factor"])
    cells["other"] -= 3 * (gene == "other")
    result = sigma_cd(cells.assign(gene=gene), regime="gene", control="none")
    row = result.model.effects("kinase", "factor").iloc[0]
    assert row.probability > 0.5
    assert abs(row.total) < 0.08


def test_an_arrow_whose_graphs_differ_on_its_sign_says_so():
    """Given b, the slope of c in x is negative, and without b it is positive."""
    x, b, c = np.random.default_rng(0).normal(size=(3, 3000))
    table = pd.DataFrame({"x": x, "b": x + b, "c": 1.5 * (x + b) - 0.7 * x + c})
    result = sigma_cd(table, exogenous=["x"])
    signs = result.edge_table.set_index(["source", "target", "kind"]).sign
    assert (signs["x", "c", "directed"], signs["x", "b", "directed"]) == ("?", "+")
    assert "sign undetermined" in str(result)
    legend = result.draw().get_legend().get_texts()
    assert "sign undetermined (?)" in [text.get_text() for text in legend]


def test_a_weak_instrument_in_a_few_graphs_does_not_swamp_the_interval():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(4000, 8)), columns=list("zxyabcde"))
    table["x"] += 0.08 * table.z
    table["y"] += 0.3 * table.x
    effect = sigma_cd(table, exogenous=["z"], tiers=[["x"], ["y"]]).model.effect("x", "y")
    assert 0.25 < effect.low < 0.3 < effect.high < 0.35
    assert 0.6 < effect.identified < 0.97
