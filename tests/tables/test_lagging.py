"""`lagged` follows time, and never reaches across a gap or into another series."""

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import lagged, sigma_cd

pytestmark = pytest.mark.filterwarnings("error")

CLOCKS = {
    "days": pd.date_range("2021-01-01", periods=40),
    "months": pd.date_range("2021-01-01", periods=40, freq="MS"),
    "month ends": pd.date_range("2021-01-01", periods=40, freq=pd.offsets.BMonthEnd()),
    "quarters": pd.date_range("2021-01-01", periods=40, freq="QS"),
    "years": pd.date_range("1980-01-01", periods=40, freq="YS"),
    "business days": pd.bdate_range("2021-01-01", periods=40),
    "summer time, days": pd.date_range("2021-03-10", periods=40, tz="Europe/Berlin"),
    "summer time, hours": pd.date_range("2021-10-30", periods=40, freq="h", tz="Europe/Berlin"),
    "periods": pd.period_range("2021-01", periods=40, freq="M"),
    "durations": pd.to_timedelta(np.arange(40), unit="ms"),
    "text": pd.date_range("2021-01-01", periods=40).strftime("%Y-%m-%d"),
    "quarters as text": pd.period_range("2001", periods=40, freq="Q").astype(str),
    "date objects": pd.Index(pd.date_range("2021-01-01", periods=40).date),
    "numbers": pd.Index(range(1800, 2000, 5), name="year"),
    "jitter": pd.Index(np.arange(40) / 10 + np.random.default_rng(0).uniform(0, 0.005, 40)),
}


def panel():
    index = pd.MultiIndex.from_product([list("abc"), range(5)], names=["site", "day"])
    return pd.DataFrame({"v": [100 * s + t for s in range(3) for t in range(5)]}, index)


@pytest.mark.parametrize("clock", CLOCKS)
def test_time_is_followed_in_any_order_and_no_lag_crosses_a_gap(clock):
    frame = pd.DataFrame({"v": range(40)}, CLOCKS[clock])
    for given in (frame, frame[::-1], frame.sample(frac=1, random_state=0)):
        table, _ = lagged(given, 2)
        assert table.to_numpy().tolist() == [[t, t - 1, t - 2] for t in range(2, 40)]
        assert table.index.equals(frame.index[2:])
    with pytest.warns(UserWarning, match=r"1 gap.*costs 2 row"):
        table, _ = lagged(frame[frame.v != 17], 2)
    assert table.v.tolist() == [*range(2, 17), *range(20, 40)]


FORMS = {
    "index": lambda p: lagged(p),
    "swapped": lambda p: lagged(p.swaplevel().sort_index()),
    "levels": lambda p: lagged(p[::-1], groups="site", time="day"),
    "columns": lambda p: lagged(p[::-1].reset_index(), groups="site", time="day"),
    "column and index": lambda p: lagged(p[::-1].reset_index("site"), groups="site"),
    "no time": lambda p: lagged(p.reset_index("site").reset_index(drop=True), groups="site"),
    "interleaved": lambda p: lagged(
        p.swaplevel().sort_index().reset_index().drop(columns="day"), groups="site"
    ),
    "dict": lambda p: lagged({s: p.loc[s][::-1] for s in "abc"}),
    "list": lambda p: lagged([p.loc[s].reset_index() for s in "abc"], time="day"),
    "unnamed": lambda p: lagged(p.rename_axis([None, None])),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_panel_is_lagged_within_each_series(form):
    given = panel()
    table, knowledge = FORMS[form](given)
    assert table.to_numpy().tolist() == [[v, v - 1] for v in given.v if v % 100]
    assert table.index.names[0] == ("series" if form in ("dict", "list", "unnamed") else "site")
    assert list(map(str, knowledge)) == ["not v --> v[t-1]"]
    pd.testing.assert_frame_equal(given, panel())


def test_a_list_of_arrays_is_a_panel_and_a_list_of_rows_is_not():
    assert lagged([np.eye(3), np.eye(3)])[0].index.tolist() == [(0, 1), (0, 2), (1, 1), (1, 2)]
    assert lagged([[1, 2], [3, 4]])[0].to_numpy().tolist() == [[3, 4, 1, 2]]


def test_row_numbers_that_may_not_be_times_get_a_warning():
    frame = pd.DataFrame({"v": range(4)})
    with pytest.warns(UserWarning, match="sorted by their index"):
        assert lagged(frame[::-1])[0].v.tolist() == [1, 2, 3]
    with pytest.warns(UserWarning, match="index repeats.*groups="):
        assert len(lagged(pd.concat([frame, frame]))[0]) == 7


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        (panel().droplevel("site"), {}, "more than one row at 0.*groups="),
        (pd.concat([panel(), panel()[:1]]), {}, "more than one row at a, 0"),
        (pd.concat([pd.DataFrame({"v": [1, 2]})] * 2, keys=[0, 1]), {}, "unclear.*rename_axis"),
        (panel(), {"groups": "sit"}, "Did you mean 'site'"),
        (panel(), {"groups": "day", "time": "day"}, "both groups and time"),
        (panel(), {"lags": 5}, "no series has 6 in a row"),
        (panel().assign(at=np.nan), {"time": "at"}, "'at' is missing in 15"),
        (panel().assign(of=None), {"groups": "of"}, "'of' is missing in 15"),
        (pd.DataFrame({"v": [1, 2]}, ["01/02/2024", "02/02/2024"]), {}, "to_datetime"),
        ([panel(), panel().assign(w=1)], {}, "differ in the columns 'w'"),
    ],
)
def test_what_is_unclear_is_refused_with_a_remedy(series, options, message):
    with pytest.raises(ValueError, match=message):
        lagged(series, **options)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("form", ["columns", "index", "swapped", "list"])
def test_an_unbalanced_panel_on_any_clock(clock, form):
    spans = {"a": range(40), "b": range(5, 12), "c": [12], "d": [20, 21, 22, 24, 25]}
    parts = [
        pd.DataFrame(
            {"site": site, "when": CLOCKS[clock][list(span)], "v": np.add(span, 100 * k)}
        ).iloc[::-1]
        for k, (site, span) in enumerate(spans.items())
    ]
    whole = pd.concat(parts, ignore_index=True)
    series, options = {
        "columns": (whole, {"groups": "site", "time": "when"}),
        "index": (whole.set_index(["site", "when"]), {}),
        "swapped": (whole.set_index(["when", "site"]), {}),
        "list": ([part.set_index("when")[["v"]] for part in parts], {}),
    }[form]
    with pytest.warns(UserWarning, match="1 gap"):
        table, _ = lagged(series, **options)
    expected = [*range(1, 40), *range(106, 112), 321, 322, 325]
    assert table.to_numpy().tolist() == [[v, v - 1] for v in expected]


def test_only_even_steps_of_irregular_times_are_lagged():
    frame = pd.DataFrame({"v": range(8)}, [0.0, 1.0, 2.0, 2.4, 3.4, 9.0, 10.0, 11.0])
    with pytest.warns(UserWarning, match="2 gap.*or uneven.*number the rows"):
        assert lagged(frame)[0].v.tolist() == [1, 2, 4, 6, 7]


def test_a_polars_panel():
    polars = pytest.importorskip("polars")
    days = pd.date_range("2021-01-01", periods=3).date.tolist()[::-1]
    frame = polars.DataFrame({"site": list("aaabbb"), "day": days * 2, "v": [2, 1, 0, 12, 11, 10]})
    expected = [[1, 0], [2, 1], [11, 10], [12, 11]]
    assert lagged(frame, groups="site", time="day")[0].to_numpy().tolist() == expected
    parts = frame.partition_by("site", include_key=False)
    assert lagged(parts, time="day")[0].to_numpy().tolist() == expected


def test_a_column_that_differs_only_between_series_has_no_past():
    table, knowledge = lagged(panel().assign(height=np.repeat([3.0, 7.0, 4.0], 5)))
    assert list(table) == ["v", "height", "v[t-1]"]
    assert table.height.tolist() == [3] * 4 + [7] * 4 + [4] * 4
    assert list(map(str, knowledge)) == ["not v --> v[t-1]", "not v --> height"]


def test_a_panel_of_short_series_gives_the_true_edges():
    values = np.random.default_rng(0).normal(size=(100, 10, 2))
    for t in range(1, 10):
        values[:, t] += values[:, t - 1] @ [[0.6, 0.6], [0.0, 0.5]]
    index = pd.MultiIndex.from_product([range(100), range(10)], names=["site", "day"])
    frame = pd.DataFrame(values.reshape(-1, 2), index, ["rain", "river"])
    table, knowledge = lagged(frame.swaplevel().sort_index(ascending=False))
    edges = map(str.split, map(str, sigma_cd(table, background_knowledge=knowledge).edges))
    assert {(a, b) for a, _, b in edges if b in frame} == {
        ("rain[t-1]", "rain"),
        ("rain[t-1]", "river"),
        ("river[t-1]", "river"),
    }
