"""Bad input is refused before any search, in words that name the cause."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from causallearn.utils import cit

from causallearn_sigma import Ancestor, Direct, Soft, Statement, Unknown, sigma_cd, solve
from causallearn_sigma.solvers import whole

from ..examples import collider_table

T = collider_table(100)
BY_REGIME = T.assign(lab=["one", "two"] * 50)
BOTH = {"one": [], "two": ["a"]}
AS_IS = {"repair": False}
WIDE = np.random.default_rng(0).normal(size=(100, 3001))


def spoiled(value):
    return T.assign(b=[*T["b"][:7], value, *T["b"][8:]])


def reloaded(read=None, **write):
    return pd.read_csv(io.StringIO(T.to_csv(**write)), **(read or {}))


CASES = [
    (
        spoiled(np.nan),
        {"missing": "error"},
        "Column 'b' of the dataset has 1 missing.*missing='testwise'",
    ),
    (spoiled(np.nan), {"indep_test": "kci"}, "Column 'b'.*kci cannot take"),
    ((T > 0).astype(float).mask(spoiled(np.nan).isna()), {"indep_test": "gsq"}, "'b'.*missing"),
    (spoiled(np.nan), {"indep_test": lambda data: cit.CIT(data)}, "'b' has missing.*testwise"),
    (spoiled(np.inf), {}, "Column 'b' of the dataset is infinite at index 7"),
    (spoiled("oops"), {}, "Column 'b'.*text, such as 'oops'"),
    (spoiled("2,436.0"), AS_IS, "Column 'b'.*thousands=','"),
    (spoiled("*"), {"missing": "error"}, r"Column 'b'.*na_values=\['\*'\]"),
    (
        T.assign(b=list("xyzw") * 25),
        {"indep_test": "fisherz"},
        "Column 'b'.*default test or 'chisq'",
    ),
    (T.assign(b=[f"row {k}" for k in range(100)]), AS_IS, "Column 'b'.*identifier or free text"),
    (T.assign(b=range(100)), AS_IS, "Column 'b'.*identifier"),
    (T.assign(user_id=np.arange(100) * 37 % 101), AS_IS, "Column 'user_id'.*identifier"),
    (T.assign(b=[f"2020-01-{k % 25 + 1:02}" for k in range(100)]), AS_IS, "Column 'b'.*dates"),
    (T.assign(b=[f"{k % 30}%" for k in range(100)]), AS_IS, "Column 'b'.*numbers and text"),
    (T.assign(b=[[1]] * 100), {}, "Column 'b'.*lists"),
    (T.assign(a=1, b=spoiled("x").b, d=0), AS_IS, "(?s)3 columns.*'b'.*'a'.*constant.*'d'"),
    (T, {"kinds": {"z": "nominal"}}, "kinds: 'z' is not a variable"),
    (T, {"kinds": {"a": "text"}}, "kinds must be among 'continuous'"),
    (T, {"kinds": {"a": "binary"}}, "kinds: 'a' has 100 different values"),
    (T.assign(b=list("xyzw") * 25), {"kinds": {"b": "ordinal"}}, "'b'.*no order.*Categorical"),
    (pl.from_dict(T.to_dict("list")).lazy(), {}, r"table.collect\(\)"),
    (T.assign(b=["yes", "Yes "] * 50), AS_IS, "'Yes ' and 'yes' differ only in case"),
    (T.assign(b=pd.date_range("2020", periods=100)), AS_IS, "Column 'b'.*datetime"),
    (T.assign(b=np.nan), AS_IS, "'b' has no values"),
    (T.assign(b=3.0), AS_IS, "Column 'b' of the dataset is constant.*targets"),
    (
        [T.assign(b=3.0)] * 2,
        {"targets": [[], ["a"]], **AS_IS},
        "Column 'b' of every dataset is constant",
    ),
    (
        BY_REGIME,
        {"regime": "lab", "control": "One", **AS_IS},
        "no row is labelled 'One'. Did you mean 'one'",
    ),
    (
        T.assign(lab=["A", "b"] * 50),
        {"regime": "lab", **AS_IS},
        "'A' differs from the column 'a' only in",
    ),
    ([T, T], {"targets": [[], []], "control": 0}, "control names labels"),
    (T, {"batch": "plate"}, "batch: 'plate' is not a column"),
    (T.assign(plate=[None, 1] * 50), {"batch": "plate"}, "batch is missing at index 0"),
    ([T] * 3001, {"targets": [[]] * 3001}, "3,001 tables, and the limit is 3,000 conditions"),
    ([T[k : k + 1] for k in range(20)], {"targets": [[]] * 20}, "too few rows.*one table"),
    (T.assign(e=T.a - 2 * T.c), AS_IS, "Column 'e'.*collinear.*'a', 'c'"),
    (
        T.assign(e=T.a + T.b).astype("float32"),
        {"indep_test": "fisherz", **AS_IS},
        "'e'.*collinear.*'a', 'b'",
    ),
    (
        T.assign(e=np.exp(T.a)),
        {"indep_test": "rank_fisherz", **AS_IS},
        "Column 'e'.*monotone function of 'a'",
    ),
    (T[:4], {}, "too few rows in the dataset: 4"),
    (T[:0], {}, "too few rows in the dataset: 0"),
    (WIDE[:11, :10], {"depth": -1}, "too few rows.*lower depth"),
    (T, {"indep_test": "chisq"}, "Column 'a'.*looks continuous"),
    (T, {"indep_test": lambda data: cit.CIT(data, "gsq")}, "Column 'a'.*looks continuous"),
    (T.set_axis(list("abca"), axis=1), {}, "more than one column named 'a'"),
    (T.set_axis(["a", "b", "c", "a "], axis=1), {}, "'a' and 'a ' differ only in case"),
    ([T, T.rename(columns={"a": "A"})], {"targets": [[], []], **AS_IS}, "'a' and 'A' differ only"),
    (T, {"node_names": "aabc"}, "node_names must be 4 different names"),
    (T, {"node_names": "dcba"}, "node_names would give the name 'd' to another column"),
    (T[["a"]], {}, "at least two variables"),
    (T["a"].to_numpy(), {}, "2-D array"),
    ("table.csv", {}, "file name"),
    ([], {}, "2-D array"),
    ([T, T.to_numpy()], {"targets": [[], []]}, "mixes arrays and DataFrames"),
    ([WIDE[:, :3], WIDE[:, :4]], {"targets": [[], []]}, "different numbers of columns"),
    (reloaded(), AS_IS, "'Unnamed: 0'.*index_col=0"),
    (reloaded(index=False, sep="\t"), {}, r"whole lines.*sep='\\t'"),
    (reloaded(index=False, sep=";", decimal=","), {}, "whole lines.*sep=';'"),
    (reloaded({"sep": ";"}, index=False, sep=";", decimal=","), AS_IS, "Column 'a'.*decimal=','"),
    (T.reindex(range(102)), {"missing": "error", **AS_IS}, "2 empty row.*index 100.*dropna"),
    ([T, T], {}, "targets must have one entry for each of the 2"),
    ([T, T], {"targets": [[]]}, "targets must have one entry for each of the 2"),
    ([T, T], {"targets": [[], ["A"]]}, "dataset 1: 'A' is not a variable. Did you mean 'a'"),
    ([T, T], {"targets": [[], [4]]}, "dataset 1: 4 is not a variable"),
    ([T, T], {"targets": [[], Soft(["z"])]}, "'z' is not a variable"),
    ([T, T], {"targets": [[], Unknown]}, "with its parentheses"),
    ([T, T], {"targets": [["a"], Unknown()]}, "no dataset is observational"),
    ([T, T], {"targets": [[], []], "regime": "a"}, "regime splits one table"),
    (BY_REGIME, {"regime": "labs", "targets": BOTH}, "Did you mean 'lab'"),
    (BY_REGIME, {"regime": "lab"}, "no entry for 'one', 'two', and no column"),
    (BY_REGIME, {"regime": "lab", "targets": {"one": []}}, "no entry for 'two'"),
    (BY_REGIME, {"regime": "lab", "targets": {**BOTH, "Two ": []}}, "'Two '.*Did you mean 'two'"),
    (
        T.assign(lab=["one", "One"] * 50),
        {"regime": "lab", "targets": BOTH, **AS_IS},
        "'one' and 'One' differ",
    ),
    (
        T.assign(lab=["one"] * 97 + ["two"] * 3),
        {"regime": "lab", "targets": BOTH, "shifts": False, "indep_test": "kci"},
        "rows in condition 'two': 3",
    ),
    (
        T.assign(lab=["one"] * 99 + [None]),
        {"regime": "lab", "targets": BOTH},
        "regime is missing at index 99",
    ),
    (T, {"independence_test_method": 0.01}, "Write alpha=0.01"),
    (T, {"independence_test_method": "fisher_z"}, "Did you mean 'fisherz'"),
    (T, {"independence_test_method": "kci", "indep_test": "kci"}, "Give the test once"),
    (T, {"indep_test": "mc_fisherz"}, "Use 'mv_fisherz'"),
    (T, {"indep_test": "fastkci", "alpha": 1e-5}, "resolves no p below"),
    (T, {"indep_test": lambda data: 0.5}, "A factory must return a test"),
    (T, {"indep_test": lambda data: lambda x, y, z: np.nan}, "[a-d] and [a-d].*no p-value"),
    ([T, T], {"targets": [[], []], "indep_test": cit.CIT(T.to_numpy())}, "one for each of the 2"),
    (T, {"indep_test": cit.CIT(T[:50].to_numpy())}, r"shape \(50, 4\)"),
    (T, {"acylic": True}, "Did you mean 'acyclic'"),
    (T, {"indep_test": "kci", "kernelx": "Linear"}, "Did you mean 'kernelX'"),
    (
        T,
        {"indep_test": lambda data, **_: cit.CIT(data), "time_limt": 1},
        "Did you mean 'time_limit'",
    ),
    (T, {"cache_path": "p.json"}, "cache_path can mix up"),
    (T, {"background_knowledge": Direct("a", "z")}, "background_knowledge: 'z' is not"),
    (T, {"background_knowledge": [("a", "b")]}, "background_knowledge must be"),
    (collider_table(15_001), {"indep_test": "kci"}, "limit is 15,000 rows.*'rcit'"),
    (collider_table(3001), {"regime": "a"}, "regime has 3,001 different values, and the limit"),
    (WIDE, {}, "3001 variables, and the limit is 3000"),
    (WIDE[:, :3000], {"selection": 1}, "more than the limit of 3000"),
    (WIDE[:, :65], {"prove": "optimum"}, "Beyond 64 nodes.*nothing can be proved"),
    (WIDE[:, :65], {"background_knowledge": Ancestor("X1", "X2")}, "Beyond 64.*Leave out 'X1 is"),
    (WIDE[:, :30], {"depth": -1}, "limit is 1,000,000 statements. Lower depth"),
    *(
        (T, {name: value}, f"^{name} ")
        for name, values in {
            "alpha": [0, 1, "0.05", np.nan],
            "depth": [-2, 1.5],
            "separation": ["Sigma"],
            "acyclic": ["no"],
            "confounders": [None],
            "selection": [-1, True],
            "missing": ["drop"],
            "shifts": ["on"],
            "repair": ["yes"],
            "kinds": [["a"]],
            "solver": ["clingo"],
            "prove": [True],
            "effort": [0, np.inf],
            "time_limit": [-1],
            "seed": [-1, 0.5],
            "n_jobs": [0, 1.5],
        }.items()
        for value in values
    ),
]


@pytest.fixture(autouse=True)
def no_search(monkeypatch):
    monkeypatch.setattr(whole, "search", lambda *_: pytest.fail("the search began"))


@pytest.mark.parametrize(("data", "options", "message"), CASES, ids=[case[2] for case in CASES])
def test_sigma_cd(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sigma_cd(data, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Statement("a", "a"), "two different nodes"),
        (lambda: Statement("a", "b", "a"), "outside `given`"),
        (lambda: Statement("a", "b", weight=np.nan), "must be a number"),
        (lambda: solve([Statement("a", "b", "c")], "ab"), "mentions 'c', which is not in nodes"),
        (lambda: solve([Statement("a", "b")] * 1_000_001, "ab"), "limit is 1,000,000"),
        (lambda: solve([], "aab"), "'a' 2 times"),
        (lambda: solve([], range(3001)), "limit is 3000"),
        (lambda: solve([Statement("a", "b", weight=1e20)], "ab"), "too large"),
        (
            lambda: sigma_cd(WIDE[:, :40], "fisherz", solver="asp", depth=1),
            "solver='asp' would ground",
        ),
    ],
)
def test_statements_and_nodes(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("column", [2, 70, 199])
@pytest.mark.parametrize("noise", [0, 1e-6])
def test_a_collinear_column_is_found_anywhere_in_a_wide_table(column, noise):
    values = np.random.default_rng(column).normal(size=(400, 200))
    values[:, column] = noise * values[:, column] + values[:, 0] - 2 * values[:, column - 1]
    with pytest.raises(ValueError, match=f"'X{column + 1}'.*collinear.*'X1', 'X{column}'"):
        sigma_cd(values, repair=False)
