"""Translating causal graphs to and from causal-learn and networkx."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .general_graph import CyclicGeneralGraph, edge_text
from .nodes import Node, Pair

if TYPE_CHECKING:
    import networkx as nx

    from .mixed import MixedGraph

Parts = tuple[list[Node], list[Pair], list[Pair]]
MarkedEdge = tuple[Node, str, Node]  # such as ("a", "o->", "b")


def mixed_edges(graph: MixedGraph) -> list[MarkedEdge]:
    directed = [(a, "-->", b) for a, b in graph.directed]
    return directed + [(a, "<->", b) for a, b in graph.bidirected]


def marked_edges(graph: Any) -> list[MarkedEdge]:
    """List a `GeneralGraph`'s edges, by the names of their nodes."""
    return [
        (
            edge.get_node1().get_name(),
            edge_text(edge.get_endpoint1().value, edge.get_endpoint2().value),
            edge.get_node2().get_name(),
        )
        for edge in graph.get_graph_edges()
    ]


def to_general_graph(graph: MixedGraph) -> CyclicGeneralGraph:
    return CyclicGeneralGraph.from_edges(graph.nodes, mixed_edges(graph))


def general_graph_edges(graph: Any) -> Parts:
    edges = marked_edges(graph)
    for a, edge, b in edges:
        if edge not in ("-->", "<->"):
            raise ValueError(
                f"The edge {a} {edge} {b} stands for several causal graphs. Orient it, or use "
                "result.best_graph."
            )
    directed = [(a, b) for a, edge, b in edges if edge == "-->"]
    return graph.get_node_names(), directed, [(a, b) for a, edge, b in edges if edge == "<->"]


def to_networkx(graph: MixedGraph) -> nx.MultiDiGraph:
    import networkx as nx

    multigraph = nx.MultiDiGraph()
    multigraph.add_nodes_from(graph.nodes)
    both_ways = [*graph.bidirected, *((b, a) for a, b in graph.bidirected)]
    for kind, edges in (("directed", graph.directed), ("bidirected", both_ways)):
        multigraph.add_edges_from((a, b, kind, {"kind": kind}) for a, b in edges)
    return multigraph


def networkx_edges(graph: nx.DiGraph) -> Parts:
    if not graph.is_directed():
        raise ValueError("The networkx graph is undirected. Pass a DiGraph or a MultiDiGraph.")
    edges: dict[str, list[Pair]] = {"directed": [], "bidirected": []}
    for a, b, kind in graph.edges(data="kind", default="directed"):
        if kind not in edges:
            raise ValueError(
                f"The edge from {a!r} to {b!r} has kind {kind!r}. Use 'directed' or 'bidirected'."
            )
        edges[kind].append((a, b))
    return list(graph.nodes), edges["directed"], edges["bidirected"]
