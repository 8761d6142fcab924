"""Survey weights, and rows that stand for several."""

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import bootstrap, compare, load, sigma_cd

from ..benchmarks import families, levels
from ..examples import adjacencies, as_screen, chain, pairs


def survey(seed, rows=12_000):
    """a and b are unrelated in the population, but those in whom both are high answer more."""
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(3, rows))
    chance = np.where(a + b > 0.5, 1, 0.1)
    table = pd.DataFrame({"a": a, "b": b, "c": c + 0.8 * a, "w": 1 / chance})
    return table[rng.random(rows) < chance]


def tallied(table):
    return table.value_counts().rename("n").reset_index()


@pytest.mark.parametrize("name", levels.WEIGHTED)
def test_the_default_test_keeps_its_level_with_weights(name):
    assert 0.025 <= levels.share_rejected(*levels.RELATED[name], repeats=500, seed=3) <= 0.08


@pytest.mark.parametrize("seed", range(3))
def test_the_graph_is_the_populations(seed):
    table = survey(seed)
    assert pairs("a b") <= adjacencies(sigma_cd(table.drop(columns="w")))
    result = sigma_cd(table, sample_weight="w")
    assert adjacencies(result) == pairs("a c")
    assert "rows are worth" in str(result)


def test_only_the_ratios_of_weights_matter():
    table = survey(0, 3000)
    first, second = (sigma_cd(table.assign(w=table["w"] * k), sample_weight="w") for k in (1, 1e6))
    assert np.allclose(first.tests["log_p"], second.tests["log_p"])
    even, plain = sigma_cd(table.assign(w=7), sample_weight="w"), sigma_cd(table.drop(columns="w"))
    assert np.allclose(even.tests["log_p"], plain.tests["log_p"])


@pytest.mark.parametrize("rows", [2000, 50_000])
def test_counts_give_the_tests_and_the_graph_of_the_expanded_table(rows):
    table = families.discrete(1, 5, rows).data[0]
    short, long = sigma_cd(tallied(table), counts="n"), sigma_cd(table)
    pd.testing.assert_frame_equal(short.tests, long.tests, rtol=1e-3)
    assert np.abs(short.probabilities - long.probabilities).to_numpy().max() < 0.1


def test_counts_of_amounts_and_of_a_screen_work_too():
    cells = as_screen(np.random.default_rng(0), 3000, 3, 3000, moved=-2).round()
    short = sigma_cd(tallied(cells), counts="n", regime="gene", control="none")
    assert short.G == sigma_cd(cells, regime="gene", control="none").G


def test_billions_of_rows_are_not_expanded():
    cells = pd.DataFrame(np.indices((2, 2, 2)).reshape(3, -1).T, columns=list("abc"))
    chance = np.where(cells["a"] == cells["b"], 0.7, 0.3) * np.where(
        cells["b"] == cells["c"], 0.8, 0.2
    )
    result = sigma_cd(cells.assign(n=np.round(chance * 1e10)), counts="n")
    assert adjacencies(result) == pairs("a b", "b c")


def test_bootstrap_compare_and_refit_honour_them(tmp_path):
    table = survey(0, 6000)
    linked = bootstrap(table, sample_weight="w", resamples=8).table.set_index(["source", "target"])
    assert linked.loc[("a", "b"), "linked"].max() < 0.5 < linked.loc[("a", "c"), "linked"].min()
    assert len(compare(table, sample_weight="w", alpha=0.001).table) == 1
    coins = tallied(chain(np.random.default_rng(0), 20_000) > 0)
    assert bootstrap(coins, counts="n", resamples=3).table["linked"].max() == 1
    result = sigma_cd(table, sample_weight="w")
    result.save(tmp_path / "result.json")
    assert adjacencies(load(tmp_path / "result.json").refit(table)) == adjacencies(result)


def test_rows_without_weight_are_counted_in_the_summary():
    table = survey(0, 2000).reset_index(drop=True)
    table.loc[:9, "w"] = 0
    assert "The 10 with a 0 add nothing" in str(sigma_cd(table, sample_weight="w"))


@pytest.mark.parametrize(
    ("argument", "value", "message"),
    [
        ("sample_weight", -1, "sample_weight is negative at index 3"),
        ("sample_weight", np.nan, "sample_weight is missing at index 3"),
        ("sample_weight", np.inf, "no finite number"),
        ("counts", 0.5, "counts is no whole number.*sample_weight"),
    ],
)
def test_faulty_weights_are_refused(argument, value, message):
    table = chain(np.random.default_rng(0), 50).assign(w=1.0)
    table.loc[3, "w"] = value
    with pytest.raises(ValueError, match=message):
        sigma_cd(table, **{argument: "w"})
    with pytest.raises(ValueError, match=f"{argument} is zero in all rows"):
        sigma_cd(table.assign(w=0), **{argument: "w"})
    with pytest.raises(ValueError, match=f"{argument}: fisherz counts every row once"):
        sigma_cd(table, "fisherz", **{argument: "w"})
