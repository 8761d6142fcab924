"""The causal graph: direct causes, hidden common causes, and cycles."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .connection import ConnectionGraph
from .conversions import (
    mixed_edges,
    networkx_edges,
    to_general_graph,
    to_networkx,
    with_hidden_nodes,
)
from .dagitty import DagittyReader, as_dagitty
from .general_graph import general_graph_edges
from .identification import adjusts, minimal_adjustment
from .nodes import Node, node_set, reachable
from .pag import partial_ancestral_graph
from .structure import Structure, acyclic_edges

if TYPE_CHECKING:
    import networkx as nx
    from causallearn.graph.GeneralGraph import GeneralGraph


@dataclass(frozen=True, init=False, eq=False, repr=False)
class MixedGraph(Structure):
    """An immutable graph with directed edges `a → b` and bidirected edges `a ↔ b`.

    A pair may hold any of its three edges at once. Cycles are allowed, self-loops are not.
    Edges are kept in the order of `nodes`; equality ignores that order.

    Parameters
    ----------
    nodes : iterable
        The names of the nodes.
    directed : iterable of pairs
        Each edge `a → b` as `(a, b)`.
    bidirected : iterable of pairs
        The pairs with a hidden common cause.

    Examples
    --------
    >>> loop = MixedGraph("abcd", directed=["ab", "bc", "cd", "da"])
    >>> loop.is_separated("a", "c", given=["b", "d"])
    False
    >>> loop.is_separated("a", "c", given=["b", "d"], separation="d")
    True
    >>> loop.intervene("a").is_separated("a", "c", given="b")
    True
    """

    def _key(self) -> Hashable:
        confounded = frozenset(map(frozenset, self.bidirected))
        return frozenset(self.nodes), frozenset(self.directed), confounded

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, MixedGraph) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        edges = f"directed={list(self.directed)}, bidirected={list(self.bidirected)}"
        return f"MixedGraph({list(self.nodes)}, {edges})"

    def intervene(self, targets: Any) -> MixedGraph:
        """Remove every edge with an arrowhead at a target, as a perfect intervention does.

        Parameters
        ----------
        targets : node or iterable
            What is intervened on.
        """
        cut = node_set(targets, self.nodes, "targets")
        return MixedGraph(
            self.nodes,
            [edge for edge in self.directed if edge[1] not in cut],
            [edge for edge in self.bidirected if cut.isdisjoint(edge)],
        )

    def latent_projection(self, hidden: Any) -> MixedGraph:
        """Return the causal graph of the other nodes when the `hidden` ones are not observed.

        Parameters
        ----------
        hidden : node or iterable
            The nodes to leave out.
        """
        hidden = node_set(hidden, self.nodes, "hidden")
        kept = [v for v in self.nodes if v not in hidden]
        through_hidden = {v: self._parents[v] & hidden for v in self.nodes}
        behind = {v: reachable([v], through_hidden) for v in kept}
        directed = [(a, b) for b in kept for a in self.parents(behind[b]) - hidden - {b}]
        confounded = {*self.bidirected, *((b, a) for a, b in self.bidirected)}
        bidirected = [
            (a, b)
            for k, a in enumerate(kept)
            for b in kept[k + 1 :]
            if behind[a] & behind[b]
            or any((u, v) in confounded for u in behind[a] for v in behind[b])
        ]
        return MixedGraph(kept, directed, bidirected)

    def is_adjustment_set(self, cause: Node, outcome: Node, given: Any = ()) -> bool:
        """Return whether adjusting for a set gives the effect of `cause` on `outcome`.

        The test is sound in non-linear loops too. No set passes if the cause is in a loop that
        leads to the outcome. Without loops, every valid set passes.

        Parameters
        ----------
        cause, outcome : node
            The two ends.
        given : node or iterable, default ()
            The set.

        Raises
        ------
        ValueError
            If a name is no node, or the two ends are the same.

        References
        ----------
        Shpitser, VanderWeele and Robins, "On the Validity of Covariate Adjustment for Estimating
        Causal Effects", UAI 2010.

        Forré and Mooij, "Causal Calculus in the Presence of Cycles, Latent Confounders and
        Selection Bias", UAI 2019.
        """
        self._check_ends(cause, outcome)
        return adjusts(self, cause, outcome, node_set(given, self.nodes, "given"))

    def adjustment_set(self, cause: Node, outcome: Node) -> frozenset[Node] | None:
        """Return an adjustment set from which no node can be dropped, or None if there is none.

        Parameters
        ----------
        cause, outcome : node
            The two ends.

        Examples
        --------
        >>> MixedGraph("xyz", ["zx", "zy", "xy"]).adjustment_set("x", "y")
        frozenset({'z'})
        >>> print(MixedGraph("xy", ["xy", "yx"]).adjustment_set("x", "y"))
        None
        """
        self._check_ends(cause, outcome)
        return minimal_adjustment(self, cause, outcome)

    def _check_ends(self, cause: Node, outcome: Node) -> None:
        if node_set([cause], self.nodes, "cause") == node_set([outcome], self.nodes, "outcome"):
            raise ValueError(f"cause and outcome are both {cause!r}. Name two nodes.")

    def acyclify(self) -> MixedGraph:
        """Return an acyclic graph whose d-separations are this graph's σ-separations."""
        return MixedGraph(self.nodes, *acyclic_edges(self))

    def to_connection_graph(self) -> ConnectionGraph:
        """Return the σ-connection graph whose classes are the strongly connected components."""
        return ConnectionGraph(
            self.nodes, self.directed, self.bidirected, partition=self.components
        )

    def to_pag(self) -> GeneralGraph:
        """Return the partial ancestral graph: what FCI finds with perfect tests of σ-separation."""
        return partial_ancestral_graph(self)

    def to_general_graph(self) -> GeneralGraph:
        """Return a causal-learn graph that keeps two-cycles and parallel edges."""
        return to_general_graph(self)

    @classmethod
    def from_general_graph(cls, graph: GeneralGraph) -> MixedGraph:
        """Read a causal-learn graph that has only `-->` and `<->` edges.

        Parameters
        ----------
        graph : GeneralGraph
            The graph to read.
        """
        return cls(*general_graph_edges(graph))

    def to_networkx(self, *, hidden_as_nodes: bool = False) -> nx.DiGraph:
        """Return a multigraph whose edges have a `kind`. A bidirected edge is listed both ways.

        Parameters
        ----------
        hidden_as_nodes : bool, default False
            Return a plain `DiGraph`, as DoWhy takes, in which each hidden cause is a parent of its
            two ends that has `observed="no"`.
        """
        return with_hidden_nodes(self) if hidden_as_nodes else to_networkx(self)

    @classmethod
    def from_networkx(cls, graph: nx.DiGraph) -> MixedGraph:
        """Read a directed networkx graph. Edges with `kind="bidirected"` are confounders.

        Parameters
        ----------
        graph : networkx.DiGraph
            The graph to read.
        """
        return cls(*networkx_edges(graph))

    def to_dagitty(self) -> str:
        """Return the graph in dagitty's text format."""
        return as_dagitty(self.nodes, mixed_edges(self))

    @classmethod
    def from_dagitty(cls, text: str) -> MixedGraph:
        """Read dagitty's text format. A node that is marked `latent` becomes hidden causes.

        Parameters
        ----------
        text : str
            A graph with only `->`, `<-` and `<->` edges.

        Raises
        ------
        ValueError
            If the text cannot be read, or an edge has no direction.

        Examples
        --------
        >>> MixedGraph.from_dagitty("dag { u [latent]; x <- u -> y; x -> y }")
        MixedGraph(['x', 'y'], directed=[('x', 'y')], bidirected=[('x', 'y')])
        """
        read = DagittyReader(text)
        return cls(read.nodes, read.directed, read.bidirected).latent_projection(read.latent)


def as_mixed_graph(graph: Any, argument: str) -> MixedGraph:
    if isinstance(graph, MixedGraph):
        return graph
    if isinstance(graph, str) and "{" in graph:
        return MixedGraph.from_dagitty(graph)
    if hasattr(graph, "get_graph_edges"):
        return MixedGraph.from_general_graph(graph)
    if hasattr(graph, "is_multigraph"):
        hidden = [v for v, mark in graph.nodes(data="observed") if mark in ("no", False)]
        whole = MixedGraph.from_networkx(graph)
        return whole.latent_projection(hidden) if hidden else whole
    raise TypeError(
        f"{argument} must be a MixedGraph, a GeneralGraph or a networkx graph, not {graph!r}."
    )
