"""Translating causal graphs to and from causal-learn and networkx."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .general_graph import CyclicGeneralGraph, MarkedEdge
from .nodes import Node, Pair
from .structure import Structure

if TYPE_CHECKING:
    import networkx as nx

KINDS, COLOURS = {"-->": "directed", "<->": "bidirected"}, {"g": "---", "r": "<->"}
Parts = tuple[list[Node], list[Pair], list[Pair]]


def mixed_edges(graph: Structure) -> list[MarkedEdge]:
    directed = [(a, "-->", b) for a, b in graph.directed]
    return directed + [(a, "<->", b) for a, b in graph.bidirected]


def to_general_graph(graph: Structure) -> CyclicGeneralGraph:
    return CyclicGeneralGraph.from_edges(graph.nodes, mixed_edges(graph))


def to_networkx(graph: Structure) -> nx.MultiDiGraph:
    import networkx as nx

    multigraph = nx.MultiDiGraph()
    multigraph.add_nodes_from(graph.nodes)
    both_ways = [*graph.bidirected, *((b, a) for a, b in graph.bidirected)]
    for kind, edges in (("directed", graph.directed), ("bidirected", both_ways)):
        multigraph.add_edges_from((a, b, kind, {"kind": kind}) for a, b in edges)
    return multigraph


def with_hidden_nodes(graph: Structure) -> nx.DiGraph:
    import networkx as nx

    digraph = nx.DiGraph()
    digraph.add_nodes_from(graph.nodes)
    digraph.add_edges_from(graph.directed, kind="directed")
    for a, b in graph.bidirected:
        hidden = f"hidden({a}, {b})"
        while hidden in digraph:
            hidden += "'"
        digraph.add_node(hidden, observed="no")
        digraph.add_edges_from([(hidden, a), (hidden, b)], kind="directed")
    return digraph


def networkx_edges(graph: nx.DiGraph) -> Parts:
    if not graph.is_directed():
        raise ValueError("The networkx graph is undirected. Pass a DiGraph or a MultiDiGraph.")
    edges: dict[str, list[Pair]] = {"directed": [], "bidirected": []}
    for a, b, facts in graph.edges(data=True):
        # Our own GraphML has marks, and causal-learn's `nx_graph` colours.
        is_paired = facts.get("color") in COLOURS and len(facts) == 1 and graph.has_edge(b, a)
        mark = facts.get("mark", COLOURS[facts["color"]] if is_paired else "-->")
        if mark not in KINDS:
            raise ValueError(
                f"The edge {a} {mark} {b} stands for several causal graphs. Orient it."
            )
        kind = facts.get("kind", KINDS[mark])
        if kind not in edges:
            raise ValueError(
                f"The edge from {a!r} to {b!r} has kind {kind!r}. Use 'directed' or 'bidirected'."
            )
        edges[kind].append((a, b))
    return list(graph.nodes), edges["directed"], edges["bidirected"]
