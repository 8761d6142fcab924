"""Perfect answers about independence, read off a known graph."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node, listing, node_set
from ..runtime import Watch
from .adapters import UNTESTED
from .fisher import Query


def as_mixed_graph(graph: Any, argument: str) -> MixedGraph:
    if isinstance(graph, MixedGraph):
        return graph
    if hasattr(graph, "get_graph_edges"):
        return MixedGraph.from_general_graph(graph)
    if hasattr(graph, "is_multigraph"):
        return MixedGraph.from_networkx(graph)
    raise TypeError(
        f"{argument} must be a MixedGraph, a GeneralGraph or a networkx graph, not {graph!r}."
    )


def observed_nodes(graph: MixedGraph, observed: Any, columns: int) -> tuple[Node, ...]:
    """Return the node behind each column: those named, or else the graph's first ones."""
    nodes = graph.nodes[:columns] if observed is None else tuple(observed)
    if len(node_set(list(nodes), graph.nodes, "observed")) != columns or len(nodes) != columns:
        raise ValueError(
            f"observed must name a different node of true_graph for each of the {columns} "
            f"columns, but gives {listing(nodes)}."
        )
    return nodes


@dataclass(frozen=True)
class OracleTester:
    """Stands in for a `Tester`, with log p-values of 0 and -inf."""

    graph: MixedGraph
    nodes: Sequence[Node]
    always_given: frozenset[Node]

    def run(self, queries: Sequence[Query], watch: Watch) -> tuple[np.ndarray, np.ndarray]:
        log_p, rows = np.full(len(queries), np.nan), np.full(len(queries), UNTESTED)
        for k, (x, y, given) in enumerate(queries):
            if watch.expired:
                break
            nodes = [*self.always_given, *(self.nodes[v] for v in given)]
            separated = self.graph.is_separated([self.nodes[x]], [self.nodes[y]], nodes)
            log_p[k], rows[k] = 0.0 if separated else -math.inf, 0
            watch.advance(1)
        return log_p, rows
