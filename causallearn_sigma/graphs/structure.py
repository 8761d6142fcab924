"""Ancestors, loops and separation: what every kind of graph here is built on."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .nodes import Node, Pair, check_edges, check_nodes, node_set, query_sets, reachable
from .walks import Step, Walk, find_walk, steps_of

SEPARATIONS = ("sigma", "d")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Structure:
    """Nodes with directed and bidirected edges. `MixedGraph` adds operations and conversions."""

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

    @cached_property
    def _parents(self) -> dict[Node, frozenset[Node]]:
        parents: dict[Node, set[Node]] = {v: set() for v in self.nodes}
        for a, b in self.directed:
            parents[b].add(a)
        return {v: frozenset(causes) for v, causes in parents.items()}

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
        """Return the direct causes of a node, or of any of several.

        Parameters
        ----------
        nodes : node or iterable
            One node, or several.
        """
        return self._union(self._parents, nodes)

    def ancestors(self, nodes: Any) -> frozenset[Node]:
        """Return the nodes themselves and all that have a directed path to one of them.

        Parameters
        ----------
        nodes : node or iterable
            One node, or several.
        """
        return self._union(self._ancestors, nodes)

    @property
    def components(self) -> tuple[frozenset[Node], ...]:
        """The strongly connected components, causes before effects."""
        order = sorted(self.nodes, key=lambda v: len(self._ancestors[v]))
        return tuple(dict.fromkeys(self._loops[v] for v in order))

    @property
    def is_acyclic(self) -> bool:
        """Whether the graph has no directed cycle."""
        return len(self.components) == len(self.nodes)

    def open_walk(
        self, x: Any, y: Any, given: Any = (), *, separation: str = "sigma"
    ) -> Walk | None:
        """Return a shortest open walk from `x` to `y`, or None if they are separated.

        Parameters
        ----------
        x, y : node or iterable
            The two ends, each one node or several.
        given : node or iterable, default ()
            The nodes that are conditioned on.
        separation : {"sigma", "d"}, default "sigma"
            σ-separation holds in any loop; d-separation only in linear or discrete ones.

        Examples
        --------
        >>> print(Structure("abc", ["ab"], ["bc"]).open_walk("a", "c", given="b"))
        a --> b <-> c
        """
        if separation not in SEPARATIONS:
            raise ValueError(f"separation must be 'sigma' or 'd', not {separation!r}.")
        loops = self._loops if separation == "sigma" else {}
        return find_walk(self._steps, loops, *query_sets(x, y, given, self.nodes))

    def is_separated(self, x: Any, y: Any, given: Any = (), *, separation: str = "sigma") -> bool:
        """Return whether `given` separates `x` from `y`. Each is a node or a collection of them.

        Parameters
        ----------
        x, y : node or iterable
            The two ends, each one node or several.
        given : node or iterable, default ()
            The nodes that are conditioned on.
        separation : {"sigma", "d"}, default "sigma"
            σ-separation holds in any loop; d-separation only in linear or discrete ones.
        """
        return self.open_walk(x, y, given, separation=separation) is None

    def is_separable(self, x: Node, y: Node, given: Any = (), *, separation: str = "sigma") -> bool:
        """Return whether some set that contains `given` separates two nodes.

        Parameters
        ----------
        x, y : node
            The two ends.
        given : node or iterable, default ()
            The nodes that every set must contain.
        separation : {"sigma", "d"}, default "sigma"
            σ-separation holds in any loop; d-separation only in linear or discrete ones.
        """
        # If any such set does, the ancestors do.
        ancestors = self.ancestors([x, y, *node_set(given, self.nodes, "given")])
        return self.is_separated([x], [y], ancestors - {x, y}, separation=separation)


def acyclic_edges(graph: Structure) -> tuple[list[Pair], list[Pair]]:
    """Return the directed and bidirected edges that replace each loop by hidden common causes."""
    loop = graph._loops
    directed = [(a, c) for a, b in graph.directed if a not in loop[b] for c in loop[b]]
    joined = [*graph.bidirected, *((v, v) for v in graph.nodes)]
    bidirected = [(u, v) for a, b in joined for u in loop[a] for v in loop[b] if u != v]
    return directed, bidirected
