import json
import pickle
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
import pydot
import pytest

from causallearn_sigma import (
    MSCM,
    Ancestor,
    Confounded,
    Direct,
    Statement,
    load,
    neural,
    sigma_cd,
    solve,
)
from causallearn_sigma.results.probabilities import model
from causallearn_sigma.results.probabilities.figures import figures_of
from causallearn_sigma.results.wording import percent

from ..benchmarks import families, fitting
from ..examples import CHAIN, chain, collider_table, edge_texts, knockout_study

DATA = Path(__file__).parents[1] / "data"


def off_diagonal(table):
    return table.to_numpy()[~np.eye(len(table), dtype=bool)]


def assert_coherent(result):
    arrows, hidden, links = (
        own.to_numpy()
        for own in (result.probabilities, result.hidden_probabilities, result.link_probabilities)
    )
    assert (np.maximum.reduce([arrows, arrows.T, hidden]) <= links + 1e-9).all()
    assert (links <= np.minimum(arrows + arrows.T + hidden, 1) + 1e-9).all()
    assert (hidden == hidden.T).all()
    assert not arrows.diagonal().any()
    assert result.probabilities.axes[0].equals(result.directed.index)
    certain = np.isinf(off_diagonal(result.directed))
    assert (np.isin(off_diagonal(result.probabilities), (0, 1)) == certain).all()


@pytest.mark.parametrize("test", ["residual", "fisherz", "chisq"])
def test_every_test_gives_probabilities_that_favour_the_true_arrows(test):
    a, b, c, d = np.random.default_rng(0).integers(2, size=(4, 2000))
    counts = pd.DataFrame({"a": a, "b": b, "c": a + b + c, "d": a + b + c + d})
    result = sigma_cd(counts if test == "chisq" else collider_table(2000), test)
    assert_coherent(result)
    likeliest = result.probabilities.stack().nlargest(3).index
    assert set(likeliest) == {("a", "c"), ("b", "c"), ("c", "d")}


@pytest.mark.parametrize("name", ["result-v1.json", "result-v2.json", "result-v2-wide.json"])
def test_older_files_have_probabilities(name):
    result = load(DATA / name)
    if result.tests.empty:
        assert result.edge_table["probability"].isna().all()
    else:
        assert_coherent(result)
        assert result.probabilities.to_numpy().max() > 0.6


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
    assert percent(chances.b.a) in [text.get_text() for text in likely.draw().texts]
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
    assert sum(text.get_text().endswith("%") for text in result.draw().texts) == 2


def test_only_certainty_reads_as_certain():
    assert list(map(percent, (0, 1e-9, 0.704, 0.9999, 1))) == ["0%", "<1%", "70%", "99%", "100%"]


def test_a_poor_fit_is_told_and_lowers_the_probabilities():
    clean = sigma_cd(collider_table())
    assert "Fit: good" in str(clean)
    muddled = sigma_cd(families.regulation(1, size=25).data[0], shapes=False)
    assert "Fit: poor" in str(muddled)
    assert "Warning" in str(muddled)

    def of_arrows(result):
        return np.mean([result.probabilities.loc[edge] for edge in result.best_graph.directed])

    assert of_arrows(muddled) < of_arrows(clean) - 0.1


def test_the_coefficients_belong_to_todays_figures():
    saved = json.loads(files(model.__package__).joinpath("coefficients.json").read_text())
    assert saved["figures"] == figures_of(sigma_cd(collider_table())._solved).names


def test_the_probabilities_come_true_on_fresh_seeds():
    stated, true = [], []
    for name in ("linear Gaussian", "shaped", "distorted", "bent", "screen, five rows"):
        for seed in range(40, 44):
            case = families.FAMILIES[name](seed, size=15)
            chances = sigma_cd(case.data, targets=case.targets).probabilities.stack()
            stated += chances.tolist()
            true += chances.index.isin(case.truth.directed).tolist()
    mean, frequency, count = fitting.reliability(np.array(stated), np.array(true))
    assert count.min() > 25
    assert (np.abs(mean - frequency) < 0.02 + 3 * np.sqrt(mean * (1 - mean) / count)).all()


def test_the_fitting_recovers_known_chances():
    rng, rows = np.random.default_rng(0), 4000
    forward, backward = rng.normal(size=(2, rows, 2)).astype(np.float32)
    straight = rng.normal(size=(3, 5))
    scores = model.Coefficients(np.zeros((3, 1)), np.zeros((1, 5)), straight).scores(
        forward, backward
    )
    allowed, state = np.ones((rows, 8), bool), (scores + rng.gumbel(size=(rows, 8))).argmax(axis=1)
    found = fitting.fit(
        fitting.Examples(forward, backward, allowed, state, np.ones(rows)), steps=60
    )
    chances = [
        model.state_probabilities(own, allowed) for own in (scores, found.scores(forward, backward))
    ]
    assert np.abs(chances[0] - chances[1]).mean() < 0.015
