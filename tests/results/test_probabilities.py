import pickle
import re
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pydot
import pytest
from matplotlib import pyplot

from causallearn_sigma import (
    MSCM,
    Ancestor,
    Confounded,
    Direct,
    HasCycle,
    MixedGraph,
    SameLoop,
    Statement,
    Unknown,
    check_graph,
    load,
    neural,
    sigma_cd,
    solve,
)
from causallearn_sigma.statements import weights
from causallearn_sigma.support.wording import percent

from ..benchmarks import families
from ..benchmarks.levels import NULLS
from ..benchmarks.reliability import reliability
from ..examples import CHAIN, chain, collider_table, edge_texts, knockout_study

DATA = Path(__file__).parents[1] / "data"


def assert_coherent(result):
    arrows, hidden, links, ancestors = (
        getattr(result, f"{name}probabilities").to_numpy()
        for name in ("", "hidden_", "link_", "ancestor_")
    )
    assert (np.maximum.reduce([arrows, arrows.T, hidden]) <= links + 1e-9).all()
    assert (links <= np.minimum(arrows + arrows.T + hidden, 1) + 1e-9).all()
    assert (arrows <= ancestors + 1e-9).all()
    assert (hidden == hidden.T).all()
    assert not arrows.diagonal().any()
    assert result.probabilities.axes[0].equals(result.directed.index)


@pytest.mark.parametrize("test", ["residual", "fisherz", "chisq"])
def test_every_test_gives_probabilities_that_favour_the_true_arrows(test):
    a, b, c, d = np.random.default_rng(0).integers(2, size=(4, 2000))
    counts = pd.DataFrame({"a": a, "b": b, "c": a + b + c, "d": a + b + c + d})
    result = sigma_cd(counts if test == "chisq" else collider_table(2000), test)
    assert_coherent(result)
    likeliest = result.probabilities.stack().nlargest(3).index
    assert set(likeliest) == {("a", "c"), ("b", "c"), ("c", "d")}


@pytest.mark.parametrize("name", ["result-v2.json", "result-v3.json"])
def test_older_files_get_probabilities_from_the_loss_and_say_so(name):
    result = load(DATA / name)
    with pytest.warns(UserWarning, match="differ from those of 0.2.0"):
        assert result.probabilities.to_numpy().max() > 0.6
    assert_coherent(result)


@pytest.mark.parametrize("seed", range(3))
def test_g_is_a_view_of_the_probabilities(seed):
    result = sigma_cd(families.FAMILIES["shaped"](seed, size=8).data[0])
    tables = {"-->": result.probabilities, "<->": result.hidden_probabilities}
    for a, mark, b in map(str.split, edge_texts(result.G)):
        assert tables.get(mark, result.link_probabilities).loc[a, b] >= 0.5
    sure = result.probabilities.stack().loc[lambda own: own > 0.95]
    assert len(sure)
    assert {f"{a} --> {b}" for a, b in sure.index} <= set(edge_texts(result.G))


def test_a_features_probability_is_its_share_of_the_draws():
    result = sigma_cd(collider_table(60))
    solved, draws = result._solved, result._posterior.draws
    graphs = [solved.named(draws.graph(k), result.nodes) for k in range(len(draws.present))]
    for feature in (
        Ancestor("a", "d"),
        Ancestor("a", "d") & ~Direct("a", "d"),
        Confounded("a", "c") | Direct("c", "b"),
        SameLoop("c", "d"),
        ~HasCycle(),
    ):
        share = np.mean([feature.holds(graph) for graph in graphs])
        assert result.probability(feature) == pytest.approx(share, abs=1 / len(graphs))
        assert result.probability(~feature) == pytest.approx(1 - result.probability(feature))
    assert result.probability(Ancestor("a", "d")) == pytest.approx(
        result.ancestor_probabilities.loc["a", "d"]
    )


def test_the_probabilities_of_a_split_add_up():
    result = sigma_cd(collider_table(60))
    features = Direct("a", "c"), Ancestor("b", "d"), Confounded("c", "d"), HasCycle()
    for whole, by in permutations(features, 2):
        parts = result.probability(whole & by) + result.probability(whole & ~by)
        assert parts == pytest.approx(result.probability(whole), abs=1e-12)


def test_the_fit_is_of_the_tests_that_the_summary_counts():
    result = sigma_cd(families.shaped(0, size=5).data[0])
    counts = re.search(r"Evidence: (\d+) .*contradicts \d+ of (\d+)", str(result), re.DOTALL)
    assert int(counts[1]) == int(counts[2]) < len(result.statements)


def test_new_names_change_nothing():
    table = families.FAMILIES["distorted"](0, size=7).data[0]
    renamed = table.set_axis(table.columns[::-1], axis=1)
    first, second = (sigma_cd(own).probabilities.to_numpy() for own in (table, renamed))
    np.testing.assert_allclose(first, second, atol=1e-9)


@pytest.mark.parametrize("cause", ["a jump at age 65", "a fast cycle", "20 numbered sites"])
def test_two_effects_of_a_rough_cause_are_not_linked(cause):
    rng, graph = np.random.default_rng(0), MixedGraph("xyz", ["zx", "zy"])
    tables = [
        pd.DataFrame(np.transpose(NULLS[cause](rng, 2000)), columns=[*"xyz"]) for _ in range(6)
    ]
    links = np.array([sigma_cd(table).link_probabilities for table in tables])
    assert np.median(links[:, 0, 1]) < 0.1
    assert links[:, 0, 1].max() < 0.85 < links[:, :2, 2].min()
    assert sum(check_graph(graph, table).rejected for table in tables) <= 2


@pytest.mark.parametrize("effect", [lambda z, w: z + 0.35 * z * z, lambda z, w: z + w + z * w])
def test_what_a_line_misses_is_no_link_between_two_effects(effect):
    """The discrete column leaves the chains only lines."""
    z, w, a, b, coin = np.random.default_rng(0).normal(size=(5, 3000))
    z += coin > 0
    table = pd.DataFrame({"x": effect(z, w) + a, "y": effect(z, w) + b, "z": z, "w": w})
    assert sigma_cd(table.assign(g=coin > 0)).link_probabilities.x.y < 0.5


def test_an_unknown_target_gets_its_probability():
    rng = np.random.default_rng(0)
    result = sigma_cd([chain(rng, 500), chain(rng, 500, moved={1: 2})], targets=[[], Unknown()])
    chances = result.target_probabilities.loc[1]
    assert chances["x1"] > 0.9
    assert chances.drop("x1").max() < 0.3


def test_workers_give_the_same_draws():
    one, two = (sigma_cd(collider_table(), n_jobs=count).probabilities for count in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_saved_result_has_its_draws_and_needs_the_rows_again(tmp_path):
    table = collider_table(5000)
    result = sigma_cd(table)
    result.save(tmp_path / "result.json")
    assert len(pickle.dumps(result)) < table.to_numpy().nbytes / 3
    for twin in load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result)):
        pd.testing.assert_frame_equal(twin.probabilities, result.probabilities)
        with pytest.warns(UserWarning, match="loss alone"):
            assert "Mechanisms: none" in str(twin.refit(acyclic=True))
        pd.testing.assert_frame_equal(
            twin.refit(table, acyclic=True).probabilities, result.refit(acyclic=True).probabilities
        )
        with pytest.raises(ValueError, match="has 100 rows"):
            twin.refit(table[:100])


def test_the_papers_procedure_has_a_name():
    named = sigma_cd(collider_table(), method="paper")
    implied = sigma_cd(collider_table(), alpha=0.001, depth=-1)
    assert str(named) == str(implied)
    assert "'paper'" in str(named)
    assert named.to_general_graph(1.0) == named.G


def test_a_two_cycle_that_interventions_show_is_likely_both_ways():
    loop = MSCM({"a": neural({"b": -0.8}), "b": neural({"a": 0.8}), "c": neural({"b": 0.8})})
    targets = [[], ["a"], ["b"]]
    data = [loop.sample(2000, do, seed) for seed, do in enumerate(targets)]
    likely = sigma_cd(data, targets=targets).likely_graph(0.8)
    assert edge_texts(likely.G) == ["a --> b", "b --> a", "b --> c"]


def test_hard_knowledge_gives_0_and_1():
    knowledge = [Direct("d", "a"), ~Ancestor("c", "b"), ~Confounded("a", "c")]
    result = sigma_cd(collider_table(), background_knowledge=knowledge)
    assert_coherent(result)
    assert result.probabilities.loc["d", "a"] == result.link_probabilities.loc["a", "d"] == 1
    assert result.probabilities.loc["c", "b"] == result.hidden_probabilities.loc["a", "c"] == 0
    plain = sigma_cd(collider_table(), acyclic=True, confounders=False)
    assert not plain.hidden_probabilities.to_numpy().any()
    np.testing.assert_allclose(
        plain.probabilities + plain.probabilities.T, plain.link_probabilities
    )


def test_the_order_of_the_columns_does_not_matter():
    table = collider_table()
    first, second = sigma_cd(table).probabilities, sigma_cd(table[list("dbca")]).probabilities
    pd.testing.assert_frame_equal(first, second.loc[first.index, first.columns], atol=1e-5)


def test_solve_says_that_it_has_none():
    result = solve([Statement("a", "b", weight=-3)], "ab")
    for ask in (lambda: result.probabilities, result.likely_graph):
        with pytest.raises(ValueError, match=r"no probabilities.*no known scale"):
            ask()
    assert "%" not in str(result)


def test_the_edge_table_repeats_the_matrices_and_a_caller_cannot_spoil_them():
    result = sigma_cd(collider_table())
    spoiled = result.probabilities
    spoiled.iloc[:] = 7
    for row in result.edge_table.itertuples():
        own = result.probabilities if row.kind == "directed" else result.hidden_probabilities
        assert row.probability == own.loc[row.source, row.target] < 1
        assert row.link_probability == result.link_probabilities.loc[row.source, row.target]


def test_the_likely_graph_and_its_exports():
    result = sigma_cd(**knockout_study(CHAIN))
    likely, chances = result.likely_graph(0.6), result.probabilities
    assert edge_texts(likely.G) == ["a --> b", "b --> c"]
    assert likely.expected_false_edges == pytest.approx(2 - chances.b.a - chances.c.b)
    assert likely.to_networkx()["a"]["b"]["directed"]["probability"] == chances.b.a
    assert len(pydot.graph_from_dot_data(likely.to_dot())[0].get_edges()) == 2
    assert percent(chances.b.a) in [text.get_text().split()[0] for text in likely.draw().texts]
    assert str(pickle.loads(pickle.dumps(likely))) == str(likely)
    assert len(result.likely_graph(1e-9).edge_table) == 9
    assert result.likely_graph(1).edge_table.empty
    for threshold in (0, 70, "high"):
        with pytest.raises(ValueError, match="threshold must be"):
            result.likely_graph(threshold)


def test_an_open_edge_reads_both_ways():
    result = sigma_cd(chain(np.random.default_rng(0), 500, 2))
    for a, b in (("x0", "x1"), ("x1", "x0")):
        assert 0.3 < result.probabilities.loc[a, b] < 0.7
        assert f"{a} → {b} {result.probabilities.loc[a, b]:.0%}" in str(result)


def test_a_likely_graph_with_parallel_edges_can_be_drawn():
    likely = sigma_cd(collider_table(60)).likely_graph(1e-9)
    assert len(likely.edge_table) == 18
    assert {"a", "b", "c", "d"} <= {text.get_text() for text in likely.draw().texts}
    pyplot.close("all")


def test_only_certainty_reads_as_certain():
    assert list(map(percent, (0, 1e-9, 0.704, 0.9999, 1))) == ["0%", "<1%", "70%", "99%", "100%"]


@pytest.mark.parametrize("seed", range(3))
def test_a_poor_fit_is_told(seed):
    """No graph has a chain in one dataset and no edge in another."""
    rng = np.random.default_rng(seed)
    first, alike, unlike = (chain(rng, 1000, 5, slope) for slope in (0.7, 0.7, 0))
    assert "Fit: good" in str(sigma_cd([first, alike], targets=[[], []]))
    assert "Fit: poor" in str(sigma_cd([first, unlike], targets=[[], []]))


def test_counting_dependences_more_keeps_faint_edges(monkeypatch):
    def true_links():
        found = 0
        for case in (families.weak(seed, size=12) for seed in range(40, 52)):
            best = sigma_cd(case.data[0], shapes=False, prove="none", effort=0.2).best_graph
            links = {frozenset(edge) for edge in (*best.directed, *best.bidirected)}
            found += len(links & set(map(frozenset, case.truth.directed)))
        return found

    usual = true_links()
    monkeypatch.setattr(weights, "DEPENDENCE_FACTOR", 1.0)
    assert usual > true_links()


def test_the_probabilities_come_true_on_fresh_seeds():
    stated, true = [], []
    names = "linear Gaussian", "shaped", "distorted", "bent", "screen, five rows"
    for k, name in enumerate(names):
        # One seed gives the first three the same graph, and the bound is for independent errors.
        for seed in range(40 + 4 * k, 44 + 4 * k):
            case = families.FAMILIES[name](seed, size=15)
            chances = sigma_cd(case.data, targets=case.targets).probabilities.stack()
            stated += chances.tolist()
            true += chances.index.isin(case.truth.directed).tolist()
    mean, frequency, count = reliability(np.array(stated), np.array(true))
    assert count.min() > 10
    assert (np.abs(mean - frequency) < 0.02 + 3 * np.sqrt(mean * (1 - mean) / count)).all()


def test_paths_too_faint_to_see_do_not_make_a_fit_poor():
    rng = np.random.default_rng(0)
    slopes = np.tril(rng.random((25, 25)) < 0.14, -1) * 0.22
    values = np.linalg.solve(np.eye(25) - slopes, rng.normal(size=(25, 1000)))
    summary = str(sigma_cd(values.T))
    assert "miss an indirect path" in summary
    assert "Fit: poor" not in summary
