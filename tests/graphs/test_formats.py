"""Graphs and tables as other libraries write and read them."""

import io
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from causallearn.search.ConstraintBased.PC import pc

from causallearn_sigma import Confounded, Direct, MixedGraph, fit_model, sigma_cd
from causallearn_sigma.graphs.mixed import as_mixed_graph

from ..examples import as_screen, assert_same_answer, chain

NAMES = ["a b", 'say "x"', "c:\\d", "-1"]
KNOWN = MixedGraph(NAMES, [NAMES[:2], NAMES[1:3], NAMES[2:0:-1]], [NAMES[2:]])


@pytest.fixture(scope="module")
def result():
    """The knowledge leaves one graph, with a two-cycle and a hidden cause."""
    facts = [
        kind(a, b) if {(a, b), (b, a) * (kind is Confounded)} & set(edges) else ~kind(a, b)
        for kind, edges in ((Direct, KNOWN.directed), (Confounded, KNOWN.bidirected))
        for a in NAMES
        for b in NAMES
        if a != b
    ]
    table = chain(np.random.default_rng(0), 300, 4).set_axis(NAMES, axis=1)
    return sigma_cd(table, background_knowledge=facts)


def through_gml(graph):
    nx.write_gml(graph, file := io.BytesIO())
    return nx.parse_gml(file.getvalue().decode())


@pytest.mark.parametrize(
    "back",
    [
        lambda r: MixedGraph.from_dagitty(r.to_dagitty()),
        lambda r: MixedGraph.from_networkx(nx.parse_graphml(r.to_graphml())),
        lambda r: MixedGraph.from_networkx(through_gml(r.to_networkx())),
        lambda r: as_mixed_graph(through_gml(r.to_networkx(hidden_as_nodes=True)), "graph"),
        lambda r: MixedGraph.from_general_graph(r.G),
    ],
)
def test_each_export_comes_back_as_the_same_graph(result, back):
    assert back(result) == back(result.likely_graph()) == KNOWN


def test_a_circle_in_graphml_and_an_undirected_edge_of_pc_are_refused():
    table = chain(np.random.default_rng(0), 500, 3)
    with pytest.raises(ValueError, match=r"o-o .* stands for several"):
        fit_model(nx.parse_graphml(sigma_cd(table).to_graphml()), table)
    found = pc(table.to_numpy(), show_progress=False)
    found.to_nx_graph()
    with pytest.raises(ValueError, match=r"--- .* stands for several"):
        MixedGraph.from_networkx(found.nx_graph)


@pytest.mark.parametrize(
    ("text", "graph"),
    [
        ("DAG { x -> y <- z }", MixedGraph("xyz", ["xy", "zy"])),
        ("dag{x->y<-z}", MixedGraph("xyz", ["xy", "zy"])),
        ('dag { graph [bb="0,0,1,1"] x -> y }', MixedGraph("xy", ["xy"])),
        ("dag { x [label=latent] x -> y }", MixedGraph("xy", ["xy"])),
        ('dag { u [pos="1,2",latent] x <- u -> y }', MixedGraph("xy", [], ["xy"])),
        ('dag { -1 -> "a\\b" + "c" }', MixedGraph(["-1", "a\\bc"], [("-1", "a\\bc")])),
    ],
)
def test_dagitty_is_read_by_its_grammar(text, graph):
    assert MixedGraph.from_dagitty(text) == graph


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("mag { x -> y }", "is a mag"),
        ("pag { x -> y }", "is a pag"),
        ("dag { s [selected] x -> s }", "'s' as selected"),
    ],
)
def test_dagitty_text_that_is_no_causal_graph(text, words):
    with pytest.raises(ValueError, match=words):
        MixedGraph.from_dagitty(text)


@pytest.mark.parametrize("name", ["graph", "a\\", "a\nb"])
def test_names_that_dagitty_would_misread_are_not_written(name):
    with pytest.raises(ValueError, match="dagitty cannot read"):
        MixedGraph([name, "x"]).to_dagitty()


def test_raw_anndata_and_sparse_guides():
    cells = as_screen(np.random.default_rng(0), 40, 3, 40)
    labels = cells.pop("gene")
    raw = SimpleNamespace(X=cells.to_numpy(), var_names=cells.columns, obs_names=cells.index)
    expected = sigma_cd(cells, regime=labels, control="none")
    assert_same_answer(sigma_cd(raw, regime=labels.to_numpy(), control="none"), expected)
    guides = pd.get_dummies(labels).drop(columns="none").astype(float)
    expected = sigma_cd(cells, regime=guides)
    for table in guides, guides.where(guides > 0):
        assert_same_answer(sigma_cd(cells, regime=table.astype("Sparse[float]")), expected)
    with pytest.warns(UserWarning, match="no node for 'x2'"):
        assert fit_model(MixedGraph(["x0", "x1"], [("x0", "x1")]), raw).nodes == ("x0", "x1")
