"""The causal graph: direct causes, hidden common causes, and cycles."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .nodes import Node, Pair, check_edges, check_nodes, node_set, query_sets, reachable
from .walks import Step, Walk, find_walk, steps_of

if TYPE_CHECKING:
    import networkx as nx
    from causallearn.graph.GeneralGraph import GeneralGraph

    from .connection import ConnectionGraph

SEPARATIONS = ("sigma", "d")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class MixedGraph:
    """An immutable graph with directed edges `a → b` and bidirected edges `a ↔ b`.

    A pair may hold any of its three edges at once. Cycles are allowed, self-loops are not.
    Edges are kept in the order of `nodes`; equality ignores that order.

    >>> loop = MixedGraph("abcd", directed=["ab", "bc", "cd", "da"])
    >>> loop.is_separated("a", "c", given=["b", "d"])
    False
    >>> loop.is_separated("a", "c", given=["b", "d"], separation="d")
    True
    >>> loop.intervene("a").is_separated("a", "c", given="b")
    True
    """

    nodes: tuple[Node, ...]
    directed: tuple[Pair, ...]
    bidirected: tuple[Pair, ...]

    def __init__(
        self, nodes: Iterable[Node], directed: Iterable[Any] = (), bidirected: Iterable[Any] = ()
    ) -> None:
        nodes = check_nodes(nodes)
        object.__setattr__(self, "nodes", nodes)
        object.__setattr__(self, "directed", check_edges(directed, nodes, "directed"))
        object.__setattr__(self, "bidirected", check_edges(bidirected, nodes, "bidirected"))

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

    @cached_property
    def _parents(self) -> dict[Node, frozenset[Node]]:
        return {v: frozenset(a for a, b in self.directed if b == v) for v in self.nodes}

    @cached_property
    def _ancestors(self) -> dict[Node, frozenset[Node]]:
        return {v: reachable([v], self._parents) for v in self.nodes}

    @cached_property
    def _loops(self) -> dict[Node, frozenset[Node]]:
        above = self._ancestors
        return {v: frozenset(a for a in above[v] if v in above[a]) for v in self.nodes}

    @cached_property
    def _steps(self) -> dict[Node, list[Step]]:
        return steps_of(self.nodes, self.directed, self.bidirected)

    def _union(self, table: dict[Node, frozenset[Node]], nodes: Any) -> frozenset[Node]:
        return frozenset().union(*(table[v] for v in node_set(nodes, self.nodes, "nodes")))

    def parents(self, nodes: Any) -> frozenset[Node]:
        """Return the direct causes of a node, or of any of several."""
        return self._union(self._parents, nodes)

    def ancestors(self, nodes: Any) -> frozenset[Node]:
        """Return the nodes themselves and all that have a directed path to one of them."""
        return self._union(self._ancestors, nodes)

    @property
    def components(self) -> tuple[frozenset[Node], ...]:
        """The strongly connected components, causes before effects."""
        order = sorted(self.nodes, key=lambda v: len(self._ancestors[v]))
        return tuple(dict.fromkeys(self._loops[v] for v in order))

    @property
    def is_acyclic(self) -> bool:
        return len(self.components) == len(self.nodes)

    def intervene(self, targets: Any) -> MixedGraph:
        """Remove every edge with an arrowhead at a target, as a perfect intervention does."""
        cut = node_set(targets, self.nodes, "targets")
        return MixedGraph(
            self.nodes,
            [edge for edge in self.directed if edge[1] not in cut],
            [edge for edge in self.bidirected if cut.isdisjoint(edge)],
        )

    def open_walk(
        self, x: Any, y: Any, given: Any = (), *, separation: str = "sigma"
    ) -> Walk | None:
        """Return a shortest open walk from `x` to `y`, or None if they are separated.

        >>> print(MixedGraph("abc", ["ab"], ["bc"]).open_walk("a", "c", given="b"))
        a --> b <-> c
        """
        if separation not in SEPARATIONS:
            raise ValueError(f"separation must be 'sigma' or 'd', not {separation!r}.")
        loops = self._loops if separation == "sigma" else {}
        return find_walk(self._steps, loops, *query_sets(x, y, given, self.nodes))

    def is_separated(self, x: Any, y: Any, given: Any = (), *, separation: str = "sigma") -> bool:
        """Return whether `given` separates `x` from `y`. Each is a node or a collection of them."""
        return self.open_walk(x, y, given, separation=separation) is None

    def is_separable(self, x: Node, y: Node, given: Any = (), *, separation: str = "sigma") -> bool:
        """Return whether some set that contains `given` separates two nodes."""
        # If any such set does, the ancestors do.
        ancestors = self.ancestors([x, y, *node_set(given, self.nodes, "given")])
        return self.is_separated([x], [y], ancestors - {x, y}, separation=separation)

    def latent_projection(self, hidden: Any) -> MixedGraph:
        """Return the causal graph of the other nodes when the `hidden` ones are not observed."""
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

    def acyclify(self) -> MixedGraph:
        """Return an acyclic graph whose d-separations are this graph's σ-separations."""
        loop = self._loops
        directed = [(a, c) for a, b in self.directed if a not in loop[b] for c in loop[b]]
        joined = [*self.bidirected, *((v, v) for v in self.nodes)]
        bidirected = [(u, v) for a, b in joined for u in loop[a] for v in loop[b] if u != v]
        return MixedGraph(self.nodes, directed, bidirected)

    def to_connection_graph(self) -> ConnectionGraph:
        """Return the σ-connection graph whose classes are the strongly connected components."""
        from .connection import ConnectionGraph

        return ConnectionGraph(
            self.nodes, self.directed, self.bidirected, partition=self.components
        )

    def to_pag(self) -> GeneralGraph:
        """Return the partial ancestral graph: what FCI finds with perfect tests of σ-separation."""
        from .pag import partial_ancestral_graph

        return partial_ancestral_graph(self)

    def to_general_graph(self) -> GeneralGraph:
        """Return a causal-learn graph that keeps two-cycles and parallel edges."""
        from .conversions import to_general_graph

        return to_general_graph(self)

    @classmethod
    def from_general_graph(cls, graph: GeneralGraph) -> MixedGraph:
        """Read a causal-learn graph that has only `-->` and `<->` edges."""
        from .conversions import general_graph_edges

        return cls(*general_graph_edges(graph))

    def to_networkx(self) -> nx.MultiDiGraph:
        """Return a multigraph whose edges have a `kind`. A bidirected edge is listed both ways."""
        from .conversions import to_networkx

        return to_networkx(self)

    @classmethod
    def from_networkx(cls, graph: nx.DiGraph) -> MixedGraph:
        """Read a directed networkx graph. Edges with `kind="bidirected"` are confounders."""
        from .conversions import networkx_edges

        return cls(*networkx_edges(graph))
