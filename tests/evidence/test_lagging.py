"""`lagged` follows time, and never reaches across a gap or into another series."""

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import lagged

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
