"""Untidy tables give the result of the clean one."""

import contextlib
import copy
import warnings
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from causallearn.utils.cit import CIT
from hypothesis import given, settings
from hypothesis import strategies as st

from causallearn_sigma import Soft, Unknown, sigma_cd
from causallearn_sigma.citests.catalogue import DEFAULT_TEST

from .. import reference
from ..examples import assert_same_answer, assert_same_confidences, collider_table

CLEAN = (collider_table() * 64).round() / 64  # exact in float32
OTHER = collider_table(seed=1)


@cache
def clean_result(test):
    return sigma_cd(CLEAN, test)


def read_only(table):
    array = table.to_numpy(copy=True)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("test", ["residual", "rank_fisherz", "fisherz"])
@pytest.mark.parametrize(
    "untidy",
    [
        lambda t: t.astype(object),
        lambda t: t.astype(str),
        lambda t: " " + t.astype("string"),
        lambda t: t.map(Decimal),
        lambda t: t.astype("Float64"),
        lambda t: (t * 64).astype("Int64"),
        lambda t: t.astype("category"),
        lambda t: t.astype("float32"),
        lambda t: t[["c", "a", "d", "b"]],
        lambda t: t.set_axis([0] * len(t)),
        lambda t: t * [1e300, 1e-300, 1, -1e150],
        lambda t: t + 1e6,
        read_only,
        lambda t: pl.from_dict(t.to_dict("list")),
        lambda t: t.to_numpy().tolist(),
        lambda t: np.asfortranarray(t, "float32"),
        lambda t: t.to_records(index=False),
    ],
)
def test_the_same_numbers_in_another_form(untidy, test):
    table = untidy(CLEAN)
    before = copy.deepcopy(table)
    result = sigma_cd(table, test, node_names=None if isinstance(table, pd.DataFrame) else "abcd")
    assert_same_answer(clean_result(test), result)
    assert pd.DataFrame(table).equals(pd.DataFrame(before))


@pytest.mark.parametrize(
    "names",
    [
        [3, 2, 10, 0],
        ["t", "T", "u", "v"],
        ["größe", "体重", "é", "a b"],
        [("a", 1), ("a", 2), 0.5, "x"],
    ],
)
def test_any_column_names(names):
    result = sigma_cd(CLEAN.set_axis(pd.Index(names, tupleize_cols=False), axis=1))
    np.testing.assert_array_equal(result.directed, clean_result(DEFAULT_TEST).directed)
    assert list(result.directed.index) == names
    assert str(names[2]) in str(result.G)


def test_labels_are_coded_jointly_across_datasets():
    codes = [(table > 0).astype(int) + (table > 1) for table in (CLEAN, OTHER)]
    codes[1]["a"] = codes[1]["a"].clip(lower=1)  # this dataset lacks the first label
    words = [table.map(["low", "mid", "high"].__getitem__) for table in codes]
    words[1] = words[1].astype("category")
    options = {"indep_test": "gsq", "targets": [[], Unknown()]}
    expected, result = sigma_cd(codes, **options), sigma_cd(words, **options)
    assert_same_confidences(expected, result)
    pd.testing.assert_frame_equal(expected.targets, result.targets)


@pytest.mark.parametrize("test", ["chisq", "rank_fisherz", "residual"])
def test_booleans_and_two_labels_are_zeros_and_ones(test):
    flags = CLEAN > 0
    expected = sigma_cd(flags.astype(int), test)
    for table in (flags, flags.astype("boolean"), flags.map({True: "no", False: "yes"}.get)):
        assert_same_answer(expected, sigma_cd(table, test))


def test_a_list_a_dict_and_a_regime_column_are_the_same_study():
    expected = sigma_cd([CLEAN, OTHER], targets=[[], ["a", "b"]])
    table = pd.concat([CLEAN.assign(lab="x"), OTHER.assign(lab="y")]).sample(frac=1, random_state=0)
    targets = {"y": {"b", "a"}, "x": []}
    numbered = np.column_stack([table["lab"] == "y", table[list("abcd")]])
    for result in (
        sigma_cd([CLEAN, OTHER.iloc[:, ::-1]], targets=[(), [0, 1]]),
        sigma_cd({"x": CLEAN, "y": OTHER}, targets=targets),
        sigma_cd(table, regime="lab", targets=targets),
        sigma_cd(table[list("abcd")], regime=table["lab"], targets=targets),
        sigma_cd(numbered, regime=0, targets={0: [], 1: [0, 1]}, node_names="abcd"),
    ):
        assert_same_answer(expected, result)
    assert {s.intervened for s in expected.statements} == {frozenset(), frozenset("ab")}


def test_a_fixed_target_is_never_an_end_and_always_given():
    tests = sigma_cd(CLEAN.assign(c=2.0), targets=["c"]).tests
    assert "c" not in {*tests.x, *tests.y}
    assert all("c" in given for given in tests.given)
    np.testing.assert_allclose(tests.log_p, sigma_cd(CLEAN.drop(columns="c")).tests.log_p)


def test_a_dataset_says_nothing_about_what_it_does_not_measure():
    result = sigma_cd([CLEAN.drop(columns="a"), OTHER.drop(columns="d")], targets=[[], []])
    assert result.nodes == ("b", "c", "d", "a")
    for row in result.tests.itertuples():
        assert "ad"[row.dataset] not in {row.x, row.y, *row.given}
    assert "Not measured in dataset 0: 'a'" in str(result)
    table = pd.concat(
        [CLEAN.drop(columns="a").assign(lab=0), OTHER.drop(columns="d").assign(lab=1)]
    )
    assert_same_answer(result, sigma_cd(table, regime="lab", targets={0: [], 1: []}))


@pytest.mark.parametrize(
    ("test", "theirs"), [("mv_fisherz", "fisherz"), ("fisherz", "fisherz"), ("gsq", "gsq")]
)
def test_each_test_uses_the_rows_that_are_complete_for_it(test, theirs):
    table = (CLEAN > 0) + 0.0 if test == "gsq" else CLEAN
    table = table.mask(np.random.default_rng(0).random(table.shape) < [0.2, 0, 0.3, 0.1])
    result = sigma_cd(table, test, missing="error" if test == "mv_fisherz" else "testwise")
    for row in result.tests.itertuples():
        part = table[[row.x, row.y, *row.given]].dropna().to_numpy()
        assert row.rows == len(part)
        assert np.exp(row.log_p) == pytest.approx(
            CIT(part, theirs)(0, 1, range(2, part.shape[1])), abs=1e-9
        )
    assert f"each test used {len(table.dropna())} to " in str(result)


def test_test_wise_deletion_passes_over_empty_rows():
    padded = sigma_cd(CLEAN.reindex(range(-2, 405)), missing="testwise")
    assert_same_answer(clean_result(DEFAULT_TEST), padded)


def test_columns_that_are_never_seen_together_stay_undecided():
    table = CLEAN[["a", "b", "c"]].copy()
    table.loc[:199, "a"] = table.loc[200:, "b"] = np.nan
    result = sigma_cd(table, missing="testwise")
    assert result.directed.loc["a", "b"] == result.bidirected.loc["a", "b"] == 0
    assert "4 tests had too little data" in str(result)


COLUMNS = {
    "normal": lambda rng, rows, last: rng.normal(size=rows) + last,
    "huge": lambda rng, rows, last: rng.normal(size=rows) * 1e307,
    "count": lambda rng, rows, last: rng.integers(3, size=rows),
    "rare": lambda rng, rows, last: rng.random(rows) < 0.05,
    "words": lambda rng, rows, last: rng.choice(["x", "y", None], rows),
    "gappy": lambda rng, rows, last: np.where(
        rng.random(rows) < 0.4, np.nan, rng.normal(size=rows)
    ),
    "copy": lambda rng, rows, last: last,
}
ENTRIES = [[], [], [0], [0, 1], Soft([1]), Unknown()]


@settings(max_examples=200)
@given(
    st.lists(
        st.sampled_from(["normal"] * 6 + ["count"] * 3 + list(COLUMNS)), min_size=2, max_size=4
    ),
    st.lists(
        st.tuples(st.sampled_from([3, 10, 12, 60, 60, 60]), st.sampled_from(ENTRIES)), max_size=2
    ),
    st.fixed_dictionaries(
        {"missing": st.sampled_from(["testwise", "testwise", "error"])},
        optional={
            "indep_test": st.sampled_from(["fisherz", "mv_fisherz", "chisq"]),
            "depth": st.integers(-1, 2),
            "selection": st.integers(0, 1),
            "separation": st.just("d"),
            "acyclic": st.booleans(),
            "confounders": st.booleans(),
            "solver": st.sampled_from(["asp", "search"]),
            "prove": st.sampled_from(["none", "optimum"]),
        },
    ),
)
@pytest.mark.filterwarnings("error", "ignore:Values are missing", "ignore:Strong autocorr")
def test_any_table_gives_a_consistent_result_or_one_of_our_errors(kinds, more, options):
    rng, tables = np.random.default_rng(len(kinds)), []
    for rows in [40, *(rows for rows, _ in more)]:
        last = rng.normal(size=rows)
        tables.append(
            pd.DataFrame({f"v{k}": COLUMNS[kind](rng, rows, last) for k, kind in enumerate(kinds)})
        )
    with ours_or_nothing():
        result = sigma_cd(
            tables, targets=[[], *(entry for _, entry in more)], effort=0.01, **options
        )
        table = result.edge_table
        assert (
            np.isfinite(table["confidence"]).all()
            or not options.get("confounders", True)
            or options.get("acyclic")
        )
        assert result.loss == pytest.approx(sum(abs(s.weight) for s in result.violated))
        for a, b, kind, confidence, *_ in table.itertuples(index=False):
            assert confidence == 0 or (confidence > 0) == (
                (a, b) in getattr(result.best_graph, kind)
            )
        if not options.get("selection") and result.targets.empty:
            separation = options.get("separation", "sigma")
            assert result.loss == pytest.approx(
                reference.loss(result.best_graph, result.statements, separation)
            )
        assert f"G has {len(result.edges)} edge" in str(result)


@contextlib.contextmanager
def ours_or_nothing():
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Columns that seem to measure one thing")
            yield
    except ValueError as error:
        raised_in = error.__traceback__
        while raised_in.tb_next:
            raised_in = raised_in.tb_next
        assert "causallearn_sigma" in raised_in.tb_frame.f_code.co_filename
        assert error.__cause__ is None
        assert "dataset" in str(error) or "Column" in str(error)
