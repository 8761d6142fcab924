"""A causal-learn `GeneralGraph` that can hold any of a pair's edges at once.

The raw matrix keeps causal-learn's codes and stays the only record of the edges. A two-cycle is
stored as tail-tail, the PAG convention for mutual ancestors, and the methods here read it as two
directed edges. They replace those of the base class that lose or misread parallel edges.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from causallearn.graph.Edge import Edge
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.GraphNode import GraphNode
from causallearn.graph.Node import Node

from .nodes import Pair, reachable
from .structure import Structure

TAIL, ARROW, CIRCLE, TAIL_AND_ARROW, ARROW_AND_ARROW = -1, 1, 2, 4, 5
Marks = tuple[int, int]
MarkedEdge = tuple[Any, str, Any]  # such as ("a", "o->", "b")
FORWARD, BACKWARD, CONFOUNDED = (TAIL, ARROW), (ARROW, TAIL), (ARROW, ARROW)

# The matrix entries at two nodes, and the edges that they stand for, where that is not one edge.
_EDGES: dict[Marks, list[Marks]] = {
    (0, 0): [],
    (TAIL, TAIL): [FORWARD, BACKWARD],
    (TAIL_AND_ARROW, ARROW_AND_ARROW): [FORWARD, CONFOUNDED],
    (ARROW_AND_ARROW, TAIL_AND_ARROW): [BACKWARD, CONFOUNDED],
    (TAIL_AND_ARROW, TAIL_AND_ARROW): [FORWARD, BACKWARD, CONFOUNDED],
}
_ENTRIES = {frozenset(edges): entries for entries, edges in _EDGES.items()}
_LEFT, _RIGHT = {TAIL: "-", ARROW: "<", CIRCLE: "o"}, {TAIL: "-", ARROW: ">", CIRCLE: "o"}
_MARKS = {symbol: mark for side in (_LEFT, _RIGHT) for mark, symbol in side.items()}


def edge_text(first: int, second: int) -> str:
    """Write the marks at an edge's two ends, as in `o->`."""
    return f"{_LEFT[first]}-{_RIGHT[second]}"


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


def general_graph_edges(graph: Any) -> tuple[list[Any], list[Pair], list[Pair]]:
    edges = marked_edges(graph)
    for a, edge, b in edges:
        if edge not in ("-->", "<->"):
            raise ValueError(
                f"The edge {a} {edge} {b} stands for several causal graphs. Orient it from what "
                "you know. For effects, result.model averages over all of them."
            )
    directed = [(a, b) for a, edge, b in edges if edge == "-->"]
    return graph.get_node_names(), directed, [(a, b) for a, edge, b in edges if edge == "<->"]


def _marks_of(edge: Edge) -> Marks:
    return edge.get_endpoint1().value, edge.get_endpoint2().value


class CyclicGeneralGraph(GeneralGraph):
    @classmethod
    def from_edges(cls, nodes: Iterable[Any], edges: Iterable[tuple[Any, str, Any]]) -> Any:
        """Build a graph from edges such as `("a", "o->", "b")`. Names become strings."""
        by_label = {label: GraphNode(str(label)) for label in nodes}
        graph = cls(list(by_label.values()))
        if len(graph.node_map) < len(by_label):
            raise ValueError("Two nodes have the same name as text. Give them different names.")
        for position, node in enumerate(graph.nodes):
            node.add_attribute("id", position)
        for a, edge, b in edges:
            ends = by_label[a], by_label[b]
            graph._store(*ends, {*graph._marks(*ends), (_MARKS[edge[0]], _MARKS[edge[2]])})
        graph.reconstitute_dpath()
        return graph

    def _marks(self, a: Node, b: Node) -> list[Marks]:
        i, j = self.node_map[a], self.node_map[b]
        entries = int(self.graph[i, j]), int(self.graph[j, i])
        return _EDGES.get(entries, [entries])

    def _store(self, a: Node, b: Node, edges: set[Marks]) -> bool:
        entries = next(iter(edges)) if len(edges) == 1 else _ENTRIES.get(frozenset(edges))
        if entries is None or a == b:
            return False
        i, j = self.node_map[a], self.node_map[b]
        self.graph[i, j], self.graph[j, i] = entries
        return True

    def _edit(self, a: Node, b: Node, edges: set[Marks]) -> bool:
        stored = self._store(a, b, edges)
        self.reconstitute_dpath()
        return stored

    def reconstitute_dpath(self, edges: Any = None) -> None:
        is_parent = np.isin(self.graph.T, (TAIL, TAIL_AND_ARROW)) & (self.graph != CIRCLE)
        parents = {j: np.flatnonzero(flags).tolist() for j, flags in enumerate(is_parent)}
        self.dpath = np.zeros((self.num_vars, self.num_vars), int)
        for j in parents:
            self.dpath[j, np.array([*reachable([j], parents)]).astype(int)] = 1  # type: ignore[arg-type]

    def add_edge(self, edge: Edge) -> bool:
        a, b = edge.get_node1(), edge.get_node2()
        new = set(_EDGES.get(_marks_of(edge), [_marks_of(edge)]))
        return not new.issubset(self._marks(a, b)) and self._edit(a, b, {*self._marks(a, b), *new})

    def add_directed_edge(self, node1: Node, node2: Node) -> None:
        settled = {marks for marks in self._marks(node1, node2) if CIRCLE not in marks}
        self._edit(node1, node2, settled | {FORWARD})

    def remove_edge(self, edge: Edge) -> None:
        a, b = edge.get_node1(), edge.get_node2()
        self._edit(a, b, set(self._marks(a, b)) - {_marks_of(edge)})

    def remove_connecting_edges(self, node1: Node, node2: Node) -> None:
        self._edit(node1, node2, set())

    remove_connecting_edge = remove_connecting_edges

    def contains_edge(self, edge: Edge) -> bool:
        return _marks_of(edge) in self._marks(edge.get_node1(), edge.get_node2())

    def get_edges(self, node1: Node, node2: Node) -> list[Edge]:
        """Return all the edges between two nodes."""
        return [Edge(node1, node2, *map(Endpoint, marks)) for marks in self._marks(node1, node2)]

    def get_edge(self, node1: Node, node2: Node) -> Edge | None:
        """Return one edge between two nodes: `-->` if there is one, else `<--`, else the other."""
        return next(iter(self.get_edges(node1, node2)), None)

    def get_directed_edge(self, node1: Node, node2: Node) -> Edge | None:
        return self.get_edge(node1, node2) if self.is_parent_of(node1, node2) else None

    def get_endpoint(self, node1: Node, node2: Node) -> Endpoint | None:
        """Return the mark at `node2`: an arrowhead if any edge from `node1` has one there."""
        marks = [at_second for _, at_second in self._marks(node1, node2)]
        return Endpoint(max(marks)) if marks else None

    def get_node_edges(self, node: Node) -> list[Edge]:
        others = self.get_adjacent_nodes(node)
        return [edge for other in others for edge in self.get_edges(node, other)]

    def get_graph_edges(self) -> list[Edge]:
        pairs = np.argwhere(np.triu(self.graph))
        return [edge for i, j in pairs for edge in self.get_edges(self.nodes[i], self.nodes[j])]

    def get_num_edges(self) -> int:
        return len(self.get_graph_edges())

    def _ends(self, node: Node) -> list[tuple[int, int, Node]]:
        """Return, for each edge at a node, the mark there, the far mark and the far node."""
        others = self.get_adjacent_nodes(node)
        return [(near, far, other) for other in others for near, far in self._marks(node, other)]

    def get_degree(self, node: Node) -> int:
        return len(self._ends(node))

    get_num_connected_edges = get_degree

    def get_indegree(self, node: Node) -> int:
        return sum(near == ARROW for near, _, _ in self._ends(node))

    def get_outdegree(self, node: Node) -> int:
        return sum(near == TAIL for near, _, _ in self._ends(node))

    def get_nodes_into(self, node: Node, endpoint: Endpoint) -> list[Node]:
        return list(dict.fromkeys(v for near, _, v in self._ends(node) if near == endpoint.value))

    def get_nodes_out_of(self, node: Node, endpoint: Endpoint) -> list[Node]:
        return list(dict.fromkeys(v for _, far, v in self._ends(node) if far == endpoint.value))

    def get_parents(self, node: Node) -> list[Node]:
        return [other for near, far, other in self._ends(node) if (near, far) == BACKWARD]

    def get_children(self, node: Node) -> list[Node]:
        return [other for near, far, other in self._ends(node) if (near, far) == FORWARD]

    def is_parent_of(self, node1: Node, node2: Node) -> bool:
        return FORWARD in self._marks(node1, node2)

    is_directed_from_to = is_parent_of

    def is_child_of(self, node1: Node, node2: Node) -> bool:
        return self.is_parent_of(node2, node1)

    def is_undirected_from_to(self, node1: Node, node2: Node) -> bool:
        return False

    def is_ancestor_of(self, node1: Node, node2: Node) -> bool:
        return node1 in self.get_ancestors([node2])

    def is_def_collider(self, node1: Node, node2: Node, node3: Node) -> bool:
        return all(self.get_endpoint(end, node2) == Endpoint.ARROW for end in (node1, node3))

    def exists_directed_cycle(self) -> bool:
        return any(node in self.get_ancestors(self.get_parents(node)) for node in self.nodes)

    def is_dconnected_to(self, node1: Node, node2: Node, z: list[Node]) -> bool:
        """Decide d-connection. This needs a graph without circles."""
        x, y, *given = (node.get_name() for node in (node1, node2, *z))
        return not Structure(*general_graph_edges(self)).is_separated(x, y, given, separation="d")

    def subgraph(self, nodes: list[Node]) -> CyclicGeneralGraph:
        positions = [self.node_map[node] for node in nodes]
        part = CyclicGeneralGraph(list(nodes))
        part.graph = self.graph[np.ix_(positions, positions)]
        part.reconstitute_dpath()
        return part
