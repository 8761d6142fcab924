import math
import sys
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from causallearn.graph.GraphNode import GraphNode
from causallearn.search.ConstraintBased.FCI import fci
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils.cit import CIT
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge
from matplotlib import pyplot

from causallearn_sigma import HasCycle, MixedGraph, compare, random_mscm, sigma_cd

from ..examples import assert_same_answer, collider_table

TRUTH = MixedGraph("abcd", ["ac", "bc", "cd"])


@pytest.mark.parametrize("seed", range(8))
def test_each_graph_is_what_its_own_function_returns(seed, capsys):
    table = random_mscm(seed=seed).sample(800, seed=seed).iloc[:, ::-1]
    test = "gsq" if seed % 2 else "fisherz"
    table = (table > table.median()).astype(int) if seed % 2 else table
    knowledge = BackgroundKnowledge().add_forbidden_by_node(GraphNode("X1"), GraphNode("X2"))
    shared = {"alpha": 0.1, "background_knowledge": knowledge, "node_names": list(table)}
    comparison = compare(table, test, **shared)
    assert capsys.readouterr() == ("", "")
    assert_same_answer(comparison.result, sigma_cd(table, test, **shared))
    assert comparison.graphs["fci"] == fci(table.to_numpy(), test, **shared)[0]
    assert comparison.graphs["pc"] == pc(table.to_numpy(), indep_test=test, **shared).G
    assert list(comparison.seconds) == ["sigma_cd", "fci", "pc"]


@pytest.mark.parametrize(
    "convert", [lambda g: g, MixedGraph.to_general_graph, lambda g: nx.DiGraph(g.directed)]
)
def test_each_graph_is_scored_by_its_own_meaning(convert):
    comparison = compare(collider_table(5000), alpha=0.01, truth=convert(TRUTH))
    assert comparison.table.to_numpy().tolist() == [
        ["a", "c", "o->", "o->", "-->", ""],
        ["b", "c", "o->", "o->", "-->", ""],
        ["c", "d", "-->", "-->", "-->", ""],
    ]
    scores = comparison.scores
    assert scores.loc["adjacencies", "f1"].tolist() == [1, 1, 1]
    assert scores.loc["ancestors", "recall"].tolist() == [0.2, 0.2, 1]
    np.testing.assert_allclose(scores.loc["direct edges", "recall"], [1 / 3, math.nan, 1])


def test_interventions_go_to_sigma_cd_only_and_disagreements_are_marked():
    truth = MixedGraph("abcu", ["ab", "bc", "cb", "ua"])
    tables, targets = [pd.DataFrame(columns=list("abc"))] * 4, [[], "a", "b", "c"]
    options = {"true_graph": truth, "targets": targets, "background_knowledge": HasCycle()}
    comparison = compare(tables, "sigma_separation", truth=truth, **options)
    assert comparison.table.to_numpy().tolist() == [
        ["a", "b", "-->", "o-o", "---", ""],
        ["a", "c", "", "o-o", "---", "adjacency"],
        ["b", "c", "--> <--", "o-o", "---", ""],
    ]
    assert comparison.scores.loc["adjacencies", "precision"].tolist() == [1, 1, 1]
    assert comparison.scores.loc["ancestors", "right"].tolist() == [4, 0, 0]
    assert "got only the observational data: dataset 0" in str(comparison)
    assert "cannot use this knowledge: the graph has a cycle" in str(comparison)
    figure = comparison.draw()
    places = [[text.get_position() for text in ax.texts] for ax in figure.axes]
    assert places == [places[0]] * 3
    legends = [[text.get_text() for text in ax.get_legend().texts] for ax in figure.axes]
    assert legends == [["direct cause"], *[["linked, direction undetermined"]] * 2]
    pyplot.close(figure)


def test_a_hidden_cause_that_pc_reads_as_a_direct_one_is_a_disagreement():
    truth = MixedGraph("abcd", ["ab", "dc"], ["bc"])
    table = compare(pd.DataFrame(columns=list("abcd")), "sigma_separation", true_graph=truth).table
    assert table["disagreement"].tolist() == ["", "direction", ""]


def test_a_test_object_serves_all_three():
    table = collider_table()
    tests = CIT(table.to_numpy()), "fisherz"
    own, named = (compare(table, test, method="paper").graphs for test in tests)
    assert own == named
    # By default, only a test that is named lets the rows weigh the graphs, and so moves marks.
    own, named = (compare(table, test).graphs["sigma_cd"] for test in tests)
    assert ((own.graph != 0) == (named.graph != 0)).all()


def test_threads_do_not_mix_up_their_tests():
    tables = [random_mscm(5, seed=seed).sample(300, seed=seed) for seed in range(6)]
    stdout = sys.stdout
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(compare, tables))
    assert [c.graphs for c in together] == [compare(table).graphs for table in tables]
    assert sys.stdout is stdout


def test_errors():
    with pytest.raises(ValueError, match="needs observational data"):
        compare(collider_table(), targets=["a"])
    with pytest.raises(ValueError, match="truth has no node for 'd'"):
        compare(collider_table(), truth=MixedGraph("abc"))
