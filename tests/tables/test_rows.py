"""Rows that are few, in a series, in groups, or merely sorted."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from causallearn_sigma import lagged, sigma_cd
from causallearn_sigma.data.series import read_order

from ..benchmarks import families, levels
from ..examples import adjacencies, assert_same_answer, chain, pairs

CHAIN = pairs("x0 x1", "x1 x2", "x2 x3")


def smooth(rng, rows, size, memory):
    return lfilter([1], [1, -memory], rng.normal(size=(rows + 100, size)), axis=0)[100:]


def patients(rng, count=200, each=3):
    who = np.repeat(np.arange(count), each)
    table = chain(rng, count * each, 4) + rng.normal(0, 2, (count, 4))[who]
    return table.assign(patient=[f"p{k}" for k in who])


@pytest.mark.parametrize("name", ["20 rows", "AR(1) 0.9", "groups of 2", "groups of 50 that drift"])
def test_the_default_test_keeps_its_level(name):
    assert 0.015 < levels.share_rejected(*levels.RELATED[name], repeats=250, seed=3) < 0.09


def test_plain_pairs_are_found_in_few_rows():
    first, noise = np.random.default_rng(0).normal(size=(2, 30, 30))
    found = adjacencies(sigma_cd(np.hstack([first, first + 0.1 * noise])))
    twins = pairs(*(f"X{k} X{k + 30}" for k in range(1, 31)))
    assert twins <= found
    assert len(found - twins) <= 3


def test_an_outcome_with_many_causes_is_found_whole():
    values = np.random.default_rng(0).normal(size=(2000, 31))
    values[:, 30] += values[:, :30].sum(axis=1) / 2
    found, causes = adjacencies(sigma_cd(values)), pairs(*(f"X{k} X31" for k in range(1, 31)))
    assert causes <= found
    assert len(found - causes) <= 2


@pytest.mark.parametrize("test", ["residual", "fisherz"])
def test_smooth_series_give_their_own_edges_and_few_others(test):
    values = smooth(np.random.default_rng(0), 1500, 8, 0.9)
    values[:, 1] += values[:, 0]
    result = sigma_cd(values, test)
    assert "allows for it" in str(result) and "lags='auto'" in str(result)
    assert pairs("X1 X2") <= adjacencies(result)
    assert len(result.edges) <= 3
    assert "rows count as one" in str(result)


@pytest.mark.parametrize("kind", ["walk", "trend"])
def test_series_that_wander_get_a_word_on_differences_in_the_papers_procedure(kind):
    noise = np.random.default_rng(0).normal(size=(400, 3))
    values = noise.cumsum(axis=0) if kind == "walk" else noise + np.arange(400)[:, None] / 50
    with pytest.warns(UserWarning, match=r"diff\(\)|autocorrelation") as caught:
        sigma_cd(values, method="paper")
    assert any("diff()" in str(warning.message) for warning in caught)


def test_many_short_tables_of_noise_show_no_trend():
    tables = np.random.default_rng(0).normal(size=(300, 30, 300))
    assert [own for table in tables if (own := read_order(table, None, 300).wandering)] == []
    tables[0, :, 7] += np.arange(30)
    assert read_order(tables[0], None, 300).wandering == (7,)


@pytest.mark.parametrize("order", ["shuffled", "by one column", "by a rating, then a column"])
def test_the_order_of_independent_rows_changes_nothing(order):
    table = families.linear(0, size=7).data[0][:600]
    table = table.assign(X7=np.round(table["X7"].clip(-2, 2)))
    keys = ["X2"] if order == "by one column" else ["X7", "X3"]
    other = table.sample(frac=1, random_state=0) if order == "shuffled" else table.sort_values(keys)
    assert_same_answer(sigma_cd(table), sigma_cd(other))


@pytest.mark.parametrize("test", ["residual", "fisherz"])
def test_each_groups_level_is_taken_out(test):
    table = patients(np.random.default_rng(0)).sample(frac=1, random_state=0)
    result = sigma_cd(table, test, groups="patient")
    assert (adjacencies(result), result.nodes) == (CHAIN, ("x0", "x1", "x2", "x3"))
    assert "Groups: 200" in str(result)
    assert_same_answer(result, sigma_cd(table.set_index("patient"), test, groups="patient"))


def test_a_column_that_is_constant_within_groups_is_named_and_gets_no_edge():
    table = patients(np.random.default_rng(1))
    table["age"] = table.groupby("patient")["x0"].transform("mean")
    with pytest.warns(UserWarning, match="Constant within groups: 'age'.*one row a group"):
        result = sigma_cd(table, groups="patient")
    assert adjacencies(result) == CHAIN


def test_groups_of_one_row_are_refused():
    with pytest.raises(ValueError, match="groups: every group has one row"):
        sigma_cd(patients(np.random.default_rng(0), each=1), groups="patient")


def test_a_lagged_panel_takes_its_sites_as_groups():
    rain, noise = np.random.default_rng(0).normal(size=(2, 40, 30))
    river = noise + np.roll(rain, 1, axis=1)
    index = pd.MultiIndex.from_product([range(40), range(30)], names=["site", "day"])
    panel = pd.DataFrame({"rain": rain.ravel(), "river": river.ravel()}, index)
    table, knowledge = lagged(panel, groups="site", time="day")
    result = sigma_cd(table, groups="site", background_knowledge=knowledge)
    assert result.probabilities.loc["rain[t-1]", "river"] > 0.5
