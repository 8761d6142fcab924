"""Ordinary tables that once gave a wrong graph without a word. Each remedy is followed."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from joblib import parallel_config
from scipy.signal import lfilter

from causallearn_sigma import Direct, bootstrap, lagged, sigma_cd

from ..benchmarks import families
from ..examples import adjacencies, as_screen, assert_same_answer, chain, edge_texts, pairs

CHAIN = pairs(*(f"x{k} x{k + 1}" for k in range(5)))


@pytest.fixture
def rng():
    return np.random.default_rng(24)


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return sigma_cd(*arguments, **options)


def likely_arrows(result):
    return int((result.probabilities > 0.7).to_numpy().sum())


@pytest.mark.parametrize("argument", ["groups", "batch"])
def test_ten_thousand_twins_give_the_chain(rng, argument):
    table = chain(rng, 20_002, 6, 0.7).assign(pair=np.arange(20_002) // 2)
    assert adjacencies(sigma_cd(table, **{argument: "pair"})) == CHAIN


def test_the_rows_of_a_design_are_no_series(rng):
    t, dose = np.arange(600) % 2, np.arange(600) // 2 % 3
    table = pd.DataFrame({"t": t, "dose": dose, "y": 3 * t + dose + rng.normal(size=600)})
    result = quietly(table.assign(z=table["y"] + rng.normal(size=600)))
    assert adjacencies(result) == pairs("t y", "dose y", "y z")
    assert "autocorrelation" not in str(result)


def test_expanded_counts_and_rows_sorted_by_their_sum_are_no_series(rng):
    table = families.discrete(2, 5, 2000).data[0]
    counts = table.value_counts()
    assert_same_answer(quietly(counts.index.repeat(counts).to_frame(index=False)), quietly(table))
    table = chain(rng, 1000, 4)
    assert_same_answer(quietly(table.loc[table.sum(axis=1).sort_values().index]), quietly(table))


def slow_drift(rng):
    drift = lfilter([0.045], [1, -0.999], rng.normal(size=(23_000, 5)), axis=0)[3000:]
    return drift + rng.normal(size=drift.shape)


def seasons(rng):
    return lfilter([1], [1, *[0] * 23, -0.95], rng.normal(size=(3000, 5)), axis=0)


def following_each_other(rng):
    values = rng.normal(size=(3000, 4))
    for t in range(1, len(values)):
        values[t] += 0.8 * values[t - 1, [1, 0, 3, 2]]
    return values


def panel_by_date(rng):
    return (rng.normal(size=(1, 50, 5)) + rng.normal(size=(40, 50, 5))).reshape(-1, 5)


@pytest.mark.parametrize("make", [slow_drift, seasons, following_each_other, panel_by_date])
def test_series_of_any_kind_are_noticed_and_link_nothing(rng, make):
    result = quietly(make(rng))
    assert "lags='auto'" in str(result)
    assert result.link_probabilities.to_numpy().max() < 0.9


def test_subjects_that_take_turns_are_cured_by_groups(rng):
    with pytest.warns(UserWarning, match="If 50 subjects take turns, name them in groups="):
        sigma_cd(table := panel_by_date(rng), method="paper")
    assert not quietly(table, groups=np.arange(len(table)) % 50).edges


def test_a_daily_cycle_is_named_and_links_no_lagged_columns(rng):
    hours = np.arange(2000)[:, None]
    table = pd.DataFrame(np.sin(hours * np.pi / 12 + np.arange(4)) + rng.normal(size=(2000, 4)))
    table, knowledge = lagged(table.add_prefix("x"))
    result = quietly(table, background_knowledge=knowledge)
    assert "season of 24" in str(result) and not result.edges


def sites(rng, count, days):
    values = rng.normal(size=(count, 1, 2)) + rng.normal(size=(count, days, 2))
    index = pd.MultiIndex.from_product([range(count), range(days)], names=["site", "day"])
    return pd.DataFrame(values.reshape(-1, 2), index, ["a", "b"])


@pytest.mark.parametrize("groups", [None, "site"])
@pytest.mark.parametrize("shape", [(300, 8), (30, 60)])
def test_the_levels_of_series_are_named_and_link_no_lagged_columns(rng, shape, groups):
    table, knowledge = lagged(sites(rng, *shape))
    result = quietly(table, groups=groups, background_knowledge=knowledge)
    assert "own level" in str(result) and not result.edges


def test_an_age_appears_once(rng):
    panel = pd.DataFrame(rng.normal(size=(800, 2)), sites(rng, 100, 8).index, ["a", "b"])
    panel["age"] = np.repeat(rng.uniform(20, 60, 100), 8) + np.tile(range(8), 100)
    table, knowledge = lagged(panel)
    assert list(table) == ["a", "b", "age", "a[t-1]", "b[t-1]"]
    assert not sigma_cd(table, background_knowledge=knowledge).edges


def test_shares_give_no_edge_and_their_log_ratios_no_arrow(rng):
    amounts = pd.DataFrame(rng.lognormal(0, 0.5, (500, 8)), columns=list("abcdefgh"))
    shares = amounts.div(amounts.sum(axis=1), axis=0)
    assert not quietly(shares).edges
    assert not quietly((100 * shares).round()).edges
    assert not likely_arrows(quietly(np.log(shares.drop(columns="h").div(shares["h"], axis=0))))
    assert not quietly(amounts).edges


def test_a_correlation_matrix_is_refused(rng):
    for matrix in (chain(rng, 200, 20).corr().round(2), chain(rng, 200, 12).cov().to_numpy()):
        with pytest.raises(ValueError, match="correlation or covariance matrix"):
            sigma_cd(matrix)


def test_an_outcome_is_told_from_a_target(rng):
    with pytest.raises(TypeError, match=r"An outcome needs no argument.*targets= only for"):
        sigma_cd(chain(rng, 100), target="x2")
    assert "Intervened on (held or randomized): 'x2'" in str(sigma_cd(chain(rng, 99), targets="x2"))


def test_a_typographic_minus_is_named_and_the_remedy_works(rng):
    table = chain(rng, 500, 6).round(3)
    text = table["x0"].astype(str).str.replace("-", "−")
    with pytest.raises(ValueError, match=r"'x0'.*numbers that were read as text.*typographic"):
        sigma_cd(table.assign(x0=text), repair=False)
    mended = table.assign(x0=pd.to_numeric(text.replace("−", "-", regex=True)))
    assert adjacencies(sigma_cd(mended)) == CHAIN


@pytest.mark.parametrize("method", ["paper", "posterior"])
def test_a_required_edge_is_shown_though_time_runs_out(rng, method):
    options = {"background_knowledge": Direct("x1", "x0"), "time_limit": 1e-4, "method": method}
    assert "x1 --> x0" in edge_texts(sigma_cd(chain(rng, 2000, 6), **options).G)


def test_a_series_of_labels_is_aligned_by_its_index(rng):
    cells = as_screen(rng, 40, 3, 40)
    labels = cells.pop("gene")
    expected = sigma_cd(cells, regime=labels, control="none")
    shuffled = cells.sample(frac=1, random_state=0)
    assert_same_answer(sigma_cd(shuffled, regime=labels, control="none"), expected)
    with pytest.raises(ValueError, match=r"regime cannot be aligned.*lacks 0"):
        sigma_cd(cells, regime=labels.set_axis(labels.index + 1), control="none")
    for form in (labels.astype("category").values, pd.array(labels), pl.Series(list(labels))):
        assert_same_answer(sigma_cd(cells, regime=form, control=np.array(["none"])), expected)


def test_a_control_is_found_among_labels_of_another_type(rng):
    table = chain(rng, 400).assign(dose=np.repeat([0.0, 0.5], 200))
    assert list(sigma_cd(table, regime="dose", control=0).targets.index) == [0.5]


def test_no_lag_crosses_a_gap_in_a_regular_index():
    site = np.repeat(["a", "b", "a"], 4)
    panel = pd.DataFrame(
        {"x": np.arange(12.0) ** 2, "site": site}, pd.date_range("2020", periods=12)
    )
    with pytest.warns(UserWarning, match="1 gap"):
        assert len(lagged(panel, groups="site")[0]) == 9


DAYS = pd.bdate_range("2021-03-15", periods=20, tz="Europe/Berlin")
YEARS = [str(year) for year in range(1700, 2020)]
CLOCKS = {
    "days before": lambda: pd.Categorical([3, 2, 1, 0], [3, 2, 1, 0], ordered=True),
    "text with an offset": lambda: [day.isoformat() for day in DAYS],
    "Arrow dates": lambda: pd.array(DAYS.date, "date32[pyarrow]"),
    "periods": lambda: pd.PeriodIndex(YEARS, freq="Y"),
    "nanoseconds": lambda: pd.to_datetime(YEARS).as_unit("ns"),
    "small integers": lambda: np.arange(-120, 120, dtype=np.int8),
}


@pytest.mark.parametrize("name", CLOCKS)
def test_times_of_any_type_step_forward_without_gaps(name):
    times = CLOCKS[name]()
    table = pd.DataFrame({"x": np.arange(len(times)) ** 2, "t": times})
    found = lagged(table[::-1], time="t")[0]
    assert found["x[t-1]"].tolist() == table["x"][:-1].tolist()


def test_business_days_with_a_zone_in_polars():
    days = pl.Series(DAYS.tz_localize(None).to_numpy()).dt.replace_time_zone("Europe/Berlin")
    assert len(lagged(pl.DataFrame({"x": np.arange(20) ** 2, "t": days}), time="t")[0]) == 19


def test_an_ordered_arrow_dictionary_is_ordinal(rng):
    import pyarrow

    table = chain(rng, 300)
    rating = pyarrow.array(pd.qcut(table["x2"], 3, ["low", "fair", "high"]))
    assert "ordinal 'x2'" in str(sigma_cd(table.assign(x2=pd.arrays.ArrowExtensionArray(rating))))


def test_workers_that_must_share_memory(rng):
    with parallel_config(require="sharedmem"):
        assert bootstrap(chain(rng, 100), resamples=2, n_jobs=2).resamples == 2
