"""A mended table gives the clean table's answer, and says what was done."""

import io
import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from causallearn_sigma import (
    Ancestor,
    Direct,
    MixedGraph,
    bootstrap,
    check_graph,
    compare,
    fit_model,
    load,
    sigma_cd,
)

from ..examples import adjacencies, chain, pairs

pytestmark = pytest.mark.filterwarnings("error::UserWarning:causallearn_sigma.discovery")
CHAIN = pairs(*(f"x{k} x{k + 1}" for k in range(4)))
GRAPH = MixedGraph([f"x{k}" for k in range(5)], [(f"x{k}", f"x{k + 1}") for k in range(4)])


def clean(seed=0, rows=600):
    return chain(np.random.default_rng([70, seed]), rows, 5).round(3)


def with_gaps(seed, share=0.1):
    return clean(seed, 1500).mask(np.random.default_rng(seed).random((1500, 5)) < share)


def same(result, expected):
    names = list(expected.nodes)
    return result.probabilities.loc[names, names].equals(expected.probabilities)


@pytest.fixture(scope="module")
def plain():
    return sigma_cd(clean())


@pytest.fixture(scope="module")
def untidy():
    table = clean().assign(site=3, total=lambda t: t.x0 + t.x4, hot=lambda t: 1.8 * t.x2 + 32)
    table.insert(0, "id", np.arange(600))
    return table, sigma_cd(table, tiers=[["id", "x0"], ["x1"], ["x2"], ["x3"], ["x4", "total"]])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("filler", [-999, "mean", "median", "#DIV/0!"])
def test_codes_fillings_and_error_cells_are_missing(seed, filler):
    table = with_gaps(seed)
    filled = table.astype(object).fillna(
        table.agg(filler) if filler in ("mean", "median") else filler
    )
    result = sigma_cd(filled.infer_objects())
    assert adjacencies(result) == CHAIN
    gappy = table.mask(table == table.median()) if filler == "median" else table
    assert same(result, sigma_cd(gappy, missing="testwise"))
    assert (result.repairs.cells - table.isna().sum().to_numpy()).between(0, 3).all()


@pytest.mark.parametrize("seed", range(3))
def test_blank_rows_and_a_stray_gap_cost_no_arrow(seed):
    table = pd.DataFrame(np.random.default_rng(seed).exponential(size=(600, 3)).cumsum(axis=1))
    expected = sigma_cd(table)
    assert set(map(str, expected.edges)) == {"0 --> 1", "1 --> 2"}
    spaced = sigma_cd(table.reindex([-1, *range(300), -2, *range(300, 600)]))
    assert same(spaced, expected) and spaced.repairs.cells.tolist() == [2]
    assert same(sigma_cd(pd.concat([table, table.sum().to_frame().T])), expected)
    table.loc[5, 1] = -999
    assert set(map(str, sigma_cd(table).edges)) == set(map(str, expected.edges))


@pytest.mark.parametrize("seed", range(3))
def test_a_few_gaps_in_a_tail_lend_no_direction(seed):
    table = chain(np.random.default_rng(seed), 20_000, 3, 0.8)
    table["x1"] = table.x1.mask(table.x1.rank(pct=True) > 0.992)
    assert sigma_cd(table, missing="testwise").probabilities.to_numpy().max() < 0.75


EXTRAS = {
    "constant": lambda t: 5,
    "empty": lambda t: np.nan,
    "identifier or free text": lambda t: [f"remark {k}" for k in t.index],
    "dates": lambda t: pd.date_range("2020", periods=len(t)),
    "copy": lambda t: 1.8 * t.x2 + 32,
    "formula": lambda t: t.x0 + t.x1 + t.x3,
}


@pytest.mark.parametrize("problem", EXTRAS)
def test_a_column_that_is_set_aside_stays_a_node_and_changes_nothing(plain, problem):
    table = clean().assign(extra=EXTRAS[problem])
    before, result = table.copy(), sigma_cd(table)
    assert same(result, plain)
    assert [node.get_name() for node in result.G.nodes] == list(table)
    arrows = pairs("x0 extra", "x1 extra", "x3 extra") if problem == "formula" else set()
    assert adjacencies(result) == CHAIN | arrows
    assert result.repairs[["column", "problem"]].to_numpy().tolist() == [["extra", problem]]
    assert "Repair: 'extra'" in repr(result)
    pd.testing.assert_frame_equal(table, before)


SAVED = {
    "an index": lambda t: t.to_csv(),
    "a trailing separator": lambda t: t.to_csv(index=False).replace("\n", ",\n"),
    "copied rows": lambda t: pd.concat([t, t[:200], t[:50]]).to_csv(index=False),
    "a typographic minus": lambda t: t.to_csv(index=False).replace("-", "−"),
    "decimal commas": lambda t: t.to_csv(index=False, decimal=","),
    "a currency": lambda t: t.assign(x1=t.x1.map("${:,.3f}".format)).to_csv(index=False),
    "per cent": lambda t: t.assign(x1=t.x1.map("{} %".format)).to_csv(index=False),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_as_it_was_saved(plain, form):
    result = sigma_cd(pd.read_csv(io.StringIO(SAVED[form](clean()))))
    assert same(result, plain)
    assert len(result.repairs)


def test_commas_that_may_be_either_are_refused():
    table = clean().assign(x1=lambda t: (t.x1 + 20).map("{:.3f}".format).str.replace(".", ","))
    with pytest.raises(ValueError, match=r"'x1'.*decimal=','.*thousands=','"):
        sigma_cd(table)


def test_spellings_are_one_label():
    table = clean().assign(x1=lambda t: np.where(t.x1 > 0, "Oui é", "no"), arm=["a", "b"] * 300)
    typed = table.copy()
    typed.loc[::7, "x1"] = table.x1.map({"Oui é": " oui e\u0301", "no": "\uff2e\uff2f\u00a0"})
    typed.loc[::9, "arm"] = table.arm.str.upper()
    options = {"regime": "arm", "targets": {"a": [], "b": []}}
    result = sigma_cd(typed, **options)
    assert same(result, sigma_cd(table, **options))
    assert result.repairs.problem.tolist() == ["spelling"] * 2
    first = result.model.root_causes(typed.head(50))
    pd.testing.assert_frame_equal(first, result.model.root_causes(table.head(50)))


@pytest.mark.parametrize("seed", range(2))
def test_subjects_give_the_groups(seed):
    number = np.repeat(np.arange(150), 4)
    table = clean(seed) + 2 * np.random.default_rng(seed).normal(size=(150, 5))[number]
    table = table.assign(patient=number)
    result = sigma_cd(table)
    assert same(result, sigma_cd(table, groups="patient"))
    assert adjacencies(result) == CHAIN
    with pytest.warns(UserWarning, match="Repair: 'patient' names 150"):
        assert not check_graph(GRAPH, table, alpha=0.01).rejected
    assert sigma_cd(table, kinds={"patient": "continuous"}).repairs.empty


def test_subjects_keep_the_edges_of_what_differs_only_between_them():
    rng, number = np.random.default_rng(0), np.repeat(np.arange(200), 4)
    age, other, own = rng.normal(size=(3, 200))[:, number]
    table = pd.DataFrame({"subject": number, "age": age, "other": other})
    result = sigma_cd(table.assign(pain=age + own + rng.normal(size=800)))
    assert adjacencies(result) == pairs("age pain")


def test_every_view_has_the_columns_that_are_set_aside(untidy, tmp_path):
    table, result = untidy
    names = list(table)
    assert (
        list(result.nodes) == list(result.best_graph.nodes) == list(result.factors.index) == names
    )
    for name in "probabilities", "hidden_probabilities", "link_probabilities", "directed":
        assert list(getattr(result, name)) == list(getattr(result, name).index) == names
    assert not result.link_probabilities[["id", "site", "hot"]].to_numpy().any()
    assert result.probabilities.loc["x0", "total"] == result.probability(Direct("x4", "total")) == 1
    paths = result.ancestor_probabilities
    assert paths.loc["x2", "total"] == paths.loc["x2", "x4"] > 0.5
    assert result.probability(Ancestor("x2", "total")) == pytest.approx(paths.loc["x2", "x4"])
    assert result.confidence(Direct("id", "x1")) == result.directed.loc["id", "x1"] == -math.inf
    assert result.edge_table.query("target == 'total'").effect.tolist() == pytest.approx(
        [1, 1], 0.01
    )
    assert set(result.likely_graph().to_networkx()) == set(names)
    assert len(result.draw().texts) >= len(names)
    with pytest.raises(ValueError, match="'hot' is a copy of 'x2'"):
        result.explain("hot", "x3")
    result.report(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text("utf-8").count("is set aside") == 3


def test_the_model_has_formulas_as_outcomes_only(untidy):
    table, result = untidy
    model = result.model
    assert model.effect("x3", "total").estimate == pytest.approx(
        model.effect("x3", "x4").estimate, 0.15
    )
    assert set(model.effects().cause) == set(GRAPH.nodes)
    for ask in lambda: model.effect("total", "x1"), lambda: model.predict({"hot": 1}):
        with pytest.raises(ValueError, match="list it in kinds"):
            ask()
    assert model.root_causes(table.head(20).assign(site=4)).index[0] == "site"
    with pytest.warns(UserWarning, match="1 cell.* with a code"):
        causes = model.root_causes(table.head(20).assign(x2=[-999, *table.x2[1:20]]))
    assert causes.probability.max() < 0.5


def test_repairs_are_saved_and_repeated(untidy, tmp_path):
    table, result = untidy
    result.save(tmp_path / "result.json")
    for back in load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result)):
        assert repr(back) == repr(result)
        pd.testing.assert_frame_equal(back.repairs, result.repairs)
    assert same(back.refit(table), result)
    assert back.model.effect("x3", "x4", data=table) == result.model.effect("x3", "x4")
    assert result.refit(exogenous=["id", "x0"]).probabilities.loc["x0", "x1"] > 0.9


def test_compare_and_bootstrap_mend_too(untidy):
    found = compare(untidy[0], truth=GRAPH)
    assert found.table["fci"].ne("").sum() >= 4
    assert len(found.scores) and found.draw()
    table = bootstrap(untidy[0], resamples=2).table
    assert table.query("target == 'total'").confirmed.tolist() == [1, 1]


def test_knowledge_may_not_need_a_column_that_is_set_aside(untidy):
    with pytest.raises(ValueError, match=r"'hot' is set aside.*kinds"):
        sigma_cd(untidy[0], background_knowledge=Direct("hot", "x3"))
    with pytest.raises(ValueError, match=r"only 'x0'. 'site' is constant"):
        sigma_cd(untidy[0][["x0", "site"]])


@pytest.mark.parametrize("options", [{"repair": False}, {"method": "paper"}])
def test_values_can_be_taken_as_they_are(options):
    result = sigma_cd(with_gaps(0).fillna(-999), **options)
    assert result.repairs.empty
    assert result.tests.rows.min() == 1500


def test_a_test_without_gaps_leaves_out_the_mended_cells():
    assert adjacencies(sigma_cd(with_gaps(0).fillna(-999), "fisherz")) == CHAIN


def test_fit_model_mends_and_says_so():
    with pytest.warns(UserWarning, match="Repair: In 'x.', .* with -999 count as missing"):
        model = fit_model(GRAPH, with_gaps(0).fillna(-999))
    expected = fit_model(GRAPH, clean(0, 1500)).effects("x0", "x1").total[0]
    assert model.effects("x0", "x1").total[0] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    "form", [lambda t: t, lambda t: pl.from_dict(t.to_dict("list")), lambda t: [t]]
)
def test_spare_columns_do_not_stop_a_given_graph(form):
    table = clean().assign(note="1,5 or 2", again=lambda t: t.x0)
    with pytest.warns(UserWarning, match="no node for 'note', 'again'"):
        model = fit_model(GRAPH, form(table))
    pd.testing.assert_frame_equal(model.effects(), fit_model(GRAPH, clean()).effects())
    assert model.effect("x0", "x1", data=form(table)) == model.effect("x0", "x1")
