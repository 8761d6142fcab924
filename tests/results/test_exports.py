from html.parser import HTMLParser

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import MixedGraph, sigma_cd, solve

from ..examples import random_graph, true_statements


def treatment_table(seed=0):
    """i, j, z → t → y ← z, where the effect of t on y is 1."""
    i, j, z, t, y = np.random.default_rng(seed).normal(size=(5, 5000))
    t = t + i + j + z
    return pd.DataFrame({"i": i, "j": j, "z": z, "t": t, "y": y + t + 2 * z})


def test_leaving_edges_out_is_said():
    with pytest.warns(UserWarning, match="leaves out.*'z o-> t'.*likely_graph"):
        assert list(sigma_cd(treatment_table()).to_networkx().edges()) == [("t", "y")]


@pytest.mark.filterwarnings("error")
def test_hidden_causes_become_parent_nodes():
    truth = MixedGraph("abc", ["ab", "bc"], ["ac"])
    result = solve(true_statements(truth, [(), "a", "b", "c"]), "abc")
    graph = result.to_networkx(hidden_as_nodes=True)
    assert nx.is_directed_acyclic_graph(graph)
    assert dict(graph.nodes(data="observed"))["hidden(a, c)"] == "no"
    assert graph.edges["hidden(a, c)", "c"]["confidence"] == np.inf
    assert MixedGraph.from_networkx(graph).latent_projection("hidden(a, c)") == truth


ODD = {"i": "<script>alert(1)</script>", "j": 'say "a\\b" & é', "z": "$z$ -> {y}"}


@pytest.fixture(scope="module")
def odd():
    return sigma_cd(treatment_table().rename(columns=ODD))


def test_graphml_has_every_edge_with_its_numbers(odd):
    graph = nx.parse_graphml(odd.to_graphml(), force_multigraph=True)
    assert list(graph) == list(odd.nodes)
    edges = {f"{a} {own['mark']} {b}": own for a, b, own in graph.edges(data=True)}
    assert edges.keys() == set(map(str, odd.edges))
    assert edges["t --> y"]["probability"] == odd.probabilities.loc["t", "y"]
    assert edges["t --> y"]["effect"] == pytest.approx(1, abs=0.05)


def test_dagitty_text_goes_both_ways(odd):
    for seed in range(20):
        graph, names = random_graph(seed, 5), [*ODD.values(), "dag", "x.1"]
        edges = (
            [(names[a], names[b]) for a, b in own] for own in (graph.directed, graph.bidirected)
        )
        graph = MixedGraph(names, *edges)
        assert MixedGraph.from_dagitty(graph.to_dagitty()) == graph
    assert odd.to_dagitty().startswith("pag {")
    with pytest.raises(ValueError, match="pag, which stands for several"):
        MixedGraph.from_dagitty(odd.to_dagitty())
    drawn = """dag { bb="-1,0,1,1"
        x [exposure,pos="0.1,-0.2"]; "u 1" [latent,pos="1,1"] y [outcome]
        "u 1" -> {x y}  x->m->y [pos="3,4"]  m <- w }"""
    assert MixedGraph.from_dagitty(drawn) == MixedGraph("xymw", ["xm", "my", "wm"], ["xy"])
    for bad in ("a -> b", "dag { a -> }", "dag { { a }", "dag { a } }"):
        with pytest.raises(ValueError, match="text"):
            MixedGraph.from_dagitty(bad)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name.endswith(("src", "href"))]

    def handle_data(self, text):
        self.texts.append(text)


def test_a_report_is_one_page_in_which_names_stay_text(odd, tmp_path):
    odd.report(tmp_path / "page.html", treatment="t", outcome="y")
    text = (tmp_path / "page.html").read_text("utf-8")
    page = Page(text)
    assert "svg" in page.tags
    assert not page.tags & {"script", "link", "img", "iframe"}
    assert all(link.startswith("#") for link in page.links)
    assert "http" not in text
    assert {*ODD.values(), odd.model.effect("t", "y").sentences[0], "numpy", "seed"} <= {
        *page.texts
    }
    assert any(own.startswith("Fit: ") for own in page.texts)
    solve(true_statements(MixedGraph("ab", ["ab"])), "ab").report(tmp_path / "page.html")
    assert "confidence" in Page((tmp_path / "page.html").read_text("utf-8")).texts
