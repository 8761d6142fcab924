"""The default test on every kind of column, and the tests on tables of counts."""

import itertools
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from causallearn.search.ConstraintBased.FCI import fci
from causallearn.search.ConstraintBased.PC import pc
from scipy import stats

from causallearn_sigma import ResidualTest, lagged, sigma_cd
from causallearn_sigma.citests.counts import Counts

from ..benchmarks import levels
from ..examples import adjacencies, assert_same_answer, collider_table, edge_texts, pairs

TABLE = collider_table()


@pytest.mark.parametrize("null", levels.NULLS)
def test_a_true_independence_is_seldom_rejected(null):
    p = levels.p_values(levels.NULLS[null], 400, 120)
    assert (p < 0.05).mean() <= 0.1
    assert (p < 0.001).sum() <= 1
    assert np.isnan(p).mean() < 0.1


def test_a_weak_line_is_found_about_as_often_as_by_fishers_z():
    ours, fisher = (levels.p_values(levels.weak_line, 500, 300, fisher=f) < 0.05 for f in (0, 1))
    assert ours.mean() > fisher.mean() - 0.05


def test_on_a_line_it_is_the_score_test_with_a_sandwich_variance():
    x, noise = np.random.default_rng(0).uniform(-1, 1, (2, 50_000))
    y = 0.04 * x + noise * (1 + x * x)  # the two agree on many rows and a faint slope
    products = (x - x.mean()) * (y - y.mean())
    z = products.sum() / np.sqrt(products @ products)
    expected = np.log(2 / 0.8) + stats.norm.logsf(z)
    assert ResidualTest(np.column_stack([x, y])).log_p(0, 1) == pytest.approx(expected, rel=0.01)


def test_log_p_stays_finite_and_single_precision_changes_little():
    table = collider_table(100_000)
    for query in ((2, 3, []), (0, 3, [2]), (0, 3, [1, 2])):
        single, double = (ResidualTest(rows).log_p(*query) for rows in (table, table[1:]))
        assert single == pytest.approx(double, rel=0.01, abs=0.05)
    assert -np.inf < ResidualTest(table).log_p(2, 3) < -5000


def test_a_square_is_an_edge():
    x, z, noise = np.random.default_rng(0).normal(size=(3, 500))
    assert adjacencies(sigma_cd(pd.DataFrame({"x": x, "y": x * x + noise, "z": z}))) == pairs("x y")


def test_an_effect_that_only_shows_within_cells_is_found():
    x, z, noise = np.random.default_rng(0).random((3, 1000)) < [[0.5], [0.5], [0.2]]
    test = ResidualTest(np.column_stack([x, x ^ z ^ noise, z]))
    assert test(0, 1) > 0.01 > 1e-20 > test(0, 1, [2])


@pytest.mark.parametrize("form", ["text", "categorical", "declared"])
def test_labels_are_not_amounts(form):
    rng = np.random.default_rng(0)
    codes = rng.integers(3, size=600)
    price, sales = np.array([0, 2, 0.5])[codes] + rng.normal(size=(2, 600))
    region = {"text": np.array(list("nse"))[codes], "categorical": pd.Categorical(codes)}
    table = pd.DataFrame({"region": region.get(form, codes), "price": price, "sales": sales})
    result = sigma_cd(table, kinds={"region": "nominal"} if form == "declared" else None)
    assert adjacencies(result) == pairs("region price", "region sales")
    assert "Columns: continuous 'price', 'sales'; nominal 'region'" in str(result)


@pytest.mark.parametrize("test", ["residual", "rank_fisherz"])
def test_ordered_categories_are_read_in_their_order(test):
    words = ["low", "mid", "high", "top"]
    expected = sigma_cd(TABLE.assign(c=pd.qcut(TABLE.c, 4, labels=False)), test)
    named = TABLE.assign(c=pd.qcut(TABLE.c, 4, labels=words))
    polar = pl.from_dict(named.to_dict("list")).cast({"c": pl.Enum(words)})
    for table in (TABLE.assign(c=pd.qcut(TABLE.c, 4)), named, polar):
        assert_same_answer(expected, sigma_cd(table, test))


@pytest.mark.parametrize("labels", [["1_12", "11_2", "2_11"], ["INF", "SUP", "MID"]])
def test_labels_that_python_would_read_as_numbers_stay_labels(labels):
    codes = pd.qcut(TABLE.c, 3, labels=False)
    expected = sigma_cd(TABLE.assign(c=codes.map(dict(enumerate("xyz")))))
    assert_same_answer(expected, sigma_cd(TABLE.assign(c=codes.map(dict(enumerate(labels))))))


def test_missing_values_are_taken_with_a_warning():
    gappy = TABLE.assign(b=TABLE.b.mask(TABLE.index < 50))
    expected = sigma_cd(gappy, missing="testwise")
    for table in (gappy, gappy.astype(object).fillna("*")):
        with pytest.warns(UserWarning, match="missing in 'b'"):
            assert_same_answer(expected, sigma_cd(table))
    row = expected.tests.query("rows == 350").iloc[-1]
    columns = [row.x, row.y, *row.given]
    alone = ResidualTest(gappy[columns].dropna()).log_p(0, 1, range(2, len(columns)))
    assert row.log_p == pytest.approx(alone)


def test_fci_and_pc_can_use_it():
    data = TABLE.assign(d=np.tanh(TABLE.d)).to_numpy()
    assert edge_texts(fci(data, "residual", 0.01)[0]) == ["X1 o-> X3", "X2 o-> X3", "X3 --> X4"]
    assert edge_texts(pc(data, 0.01, "residual").G) == ["X1 --> X3", "X2 --> X3", "X3 --> X4"]


def test_the_null_means_of_a_sparse_table_are_those_of_all_permutations():
    x, y, cells = np.array([0, 0, 0, 1, 1, 2]), np.array([0, 0, 1, 1, 1, 1]), np.zeros(6, int)
    tables = [Counts(cells, (x, 3), (np.array(own), 2)) for own in itertools.permutations(y)]
    pearson = [stats.chi2_contingency(t.counts[0], correction=False)[0] for t in tables]
    assert tables[0].mean_of_pearson() == pytest.approx(np.mean(pearson))
    assert tables[0].mean_of_g_squared == pytest.approx(np.mean([t.g_squared() for t in tables]))


@pytest.mark.parametrize("test", ["gsq", "chisq", "residual"])
@pytest.mark.parametrize("depth", [None, 5])
def test_discrete_noise_gives_no_edge(test, depth):
    noise = np.random.default_rng(0).integers(0, 3, (1000, 7))
    result = sigma_cd(noise, test, depth=depth, prove="none")
    assert result.edges == []
    assert ("too little data" in str(result)) == (depth is not None and test != "residual")


def test_rare_levels_do_not_break_the_level_of_chisq():
    rare = np.random.default_rng(0).choice(3, (300, 30), p=[0.96, 0.02, 0.02])
    tests = sigma_cd(rare, "chisq", depth=0, prove="none", effort=1e-3).tests
    assert (tests.log_p < np.log(0.001)).mean() < 0.01 < (tests.log_p < np.log(0.2)).mean()


@pytest.mark.parametrize("test", ["chisq", "gsq", "residual"])
def test_a_chain_of_ratings(test):
    rng = np.random.default_rng(0)
    ratings = rng.integers(5, size=(8, 500))
    for k in range(1, 8):
        ratings[k] = np.where(rng.random(500) < 0.5, ratings[k - 1], ratings[k])
    assert adjacencies(sigma_cd(ratings.T, test)) == pairs(*(f"X{k} X{k + 1}" for k in range(1, 8)))


def series(rows=1000):
    values = np.random.default_rng(0).normal(size=(rows, 3))
    for t in range(1, rows):
        values[t] += 0.9 * values[t - 1]
    return pd.DataFrame(values, columns=list("xyz"))


def test_a_time_series_gets_a_warning_and_a_remedy_that_works():
    assert re.search(r"autocorrelation.*'x', 'y', 'z'.*lags='auto'", str(sigma_cd(series())))
    table, knowledge = lagged(series())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = sigma_cd(table, background_knowledge=knowledge)
    assert adjacencies(result) >= pairs(*(f"{v} {v}[t-1]" for v in "xyz"))
    assert not any(set(pair) <= set("xyz") for pair in adjacencies(result))
    assert result.directed.loc["x", "y[t-1]"] == -np.inf < result.directed.loc["x", "y"]


def test_lagged_keeps_values_and_types():
    frame = pd.DataFrame({"a": [1, 2, 3, 4], "b": pd.Categorical(list("xyxz"))}, index=[7] * 4)
    table, knowledge = lagged(frame, 2)
    assert table.to_numpy().tolist() == [[3, "x", 2, "y", 1, "x"], [4, "z", 3, "x", 2, "y"]]
    assert (table["b[t-2]"].dtype, len(knowledge)) == (frame["b"].dtype, 12)
    with pytest.raises(ValueError, match="lags=4 leaves none"):
        lagged(frame, 4)
