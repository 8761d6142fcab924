import copy
import pickle

import networkx as nx
import pytest
from causallearn.graph.ArrowConfusion import ArrowConfusion
from causallearn.graph.Edge import Edge
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.GraphNode import GraphNode
from causallearn.utils.GraphUtils import GraphUtils

from causallearn_sigma import MixedGraph

from .. import reference
from ..examples import FOUR_CYCLE, all_graphs, edge_texts, random_graph

PAIRS = all_graphs(2)


def names(nodes):
    return sorted(int(node.get_name()) for node in nodes)


@pytest.mark.parametrize("graph", PAIRS, ids=str)
def test_all_eight_combinations_of_a_pair(graph):
    g = graph.to_general_graph()
    texts = sorted(
        [f"{a} --> {b}" for a, b in graph.directed] + ["0 <-> 1"] * len(graph.bidirected)
    )
    assert isinstance(g, GeneralGraph)
    assert edge_texts(g) == texts
    assert g.get_num_edges() == len(texts)
    assert sorted(line.split(". ")[1] for line in str(g).splitlines() if ". " in line) == texts
    assert g.exists_directed_cycle() == (len(graph.directed) == 2)
    for a, b in ((0, 1), (1, 0)):
        first, second = g.nodes[a], g.nodes[b]
        causes = (a, b) in graph.directed
        assert names(g.get_children(first)) == [b] * causes
        assert names(g.get_parents(second)) == [a] * causes
        assert names(g.get_ancestors([second])) == sorted([b] + [a] * causes)
        assert g.is_parent_of(first, second) == g.is_child_of(second, first) == causes
        assert g.is_ancestor_of(first, second) == g.is_directed_from_to(first, second) == causes
        assert str(g.get_directed_edge(first, second)) == (f"{a} --> {b}" if causes else "None")
        assert g.get_degree(first) == len(g.get_node_edges(first)) == len(texts)
        assert g.get_indegree(second) == causes + len(graph.bidirected)
        assert g.is_adjacent_to(first, second) == bool(texts)
    for twin in (copy.copy(g), copy.deepcopy(g), pickle.loads(pickle.dumps(g))):
        assert twin == g
        assert edge_texts(twin) == texts
    assert [other.to_general_graph() == g for other in PAIRS] == [other == graph for other in PAIRS]
    symbols = {("none", "normal"): "-->", ("normal", "normal"): "<->"}
    drawn = [
        f"{e.get_source()} {symbols[e.get('arrowtail'), e.get('arrowhead')]} {e.get_destination()}"
        for e in GraphUtils.to_pydot(g).get_edges()
    ]
    assert sorted(drawn) == texts


@pytest.mark.parametrize("graph", PAIRS, ids=str)
def test_edges_can_be_removed_and_added_one_at_a_time(graph):
    g = graph.to_general_graph()
    for edge in g.get_graph_edges():
        rest = [text for text in edge_texts(g) if text != str(edge)]
        g.remove_edge(edge)
        assert edge_texts(g) == rest
        assert not g.contains_edge(edge)
        assert g.add_edge(edge)
        assert g == graph.to_general_graph()


@pytest.mark.parametrize("seed", range(40))
def test_ancestors_cycles_and_subgraphs(seed):
    graph = random_graph(seed, 6, 0.18, 0.3)
    g = graph.to_general_graph()
    assert g.exists_directed_cycle() == reference.has_cycle(graph)
    for a in graph.nodes:
        below = names(v for v in g.nodes if g.is_ancestor_of(g.nodes[a], v))
        assert below == sorted(reference.descendants(graph.directed, a))
    assert g.subgraph(g.nodes[::-1]) == g
    expected = reference.separated(graph, 0, 1, frozenset([2, 3]), separation="d")
    assert g.is_dseparated_from(g.nodes[0], g.nodes[1], g.nodes[2:4]) == expected


def test_arrow_confusion_sees_parallel_edges():
    g = MixedGraph("abc", ["ab", "bc", "cb"], ["ab"]).to_general_graph()
    assert ArrowConfusion(g, g).get_arrows_tp() == 4


@pytest.mark.parametrize("seed", range(20))
def test_conversions_keep_every_edge(seed):
    graph = random_graph(seed, 4, 0.5, 0.5)
    assert MixedGraph.from_networkx(graph.to_networkx()) == graph
    as_text = MixedGraph(
        "0123", *([(str(a), str(b)) for a, b in e] for e in (graph.directed, graph.bidirected))
    )
    assert MixedGraph.from_general_graph(graph.to_general_graph()) == as_text


def test_plain_graphs_convert():
    assert MixedGraph.from_networkx(nx.DiGraph(FOUR_CYCLE.directed)) == FOUR_CYCLE
    a, b = GraphNode("a"), GraphNode("b")
    plain = GeneralGraph([a, b])
    plain.add_edge(Edge(a, b, Endpoint.TAIL, Endpoint.ARROW))
    plain.add_edge(Edge(a, b, Endpoint.ARROW, Endpoint.ARROW))
    assert MixedGraph.from_general_graph(plain) == MixedGraph("ab", ["ab"], ["ab"])


def test_graphs_with_open_marks_are_refused():
    with pytest.raises(ValueError, match="1 o-o 2 stands for several"):
        MixedGraph.from_general_graph(FOUR_CYCLE.to_pag())
    with pytest.raises(ValueError, match="undirected"):
        MixedGraph.from_networkx(nx.Graph([(1, 2)]))
