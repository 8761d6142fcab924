"""σ-connection graphs: the graphs that stay closed under marginalizing and conditioning."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

from .nodes import Node, Pair, check_edges, check_nodes, listing, node_set, query_sets
from .structure import Structure
from .walks import Step, Walk, find_walk, steps_of, survives_conditioning


@dataclass(frozen=True, init=False, eq=False)
class ConnectionGraph:
    """A mixed graph with undirected edges, undirected self-loops, and a partition into loops.

    Both operations inherit the partition, so a cycle that they create does not become a class.

    Parameters
    ----------
    nodes : iterable
        The names of the nodes.
    directed : iterable of pairs
        Each edge `a → b` as `(a, b)`.
    bidirected : iterable of pairs
        The pairs with a hidden common cause.
    undirected : iterable of pairs
        The undirected edges, which may be self-loops.
    partition : iterable of iterables, optional
        The loops, each strongly connected by directed edges inside it. By default, the strongly
        connected components.

    Examples
    --------
    >>> collider = ConnectionGraph("abc", directed=["ab", "cb"])
    >>> collider.condition("b").undirected
    (('a', 'a'), ('a', 'c'), ('c', 'c'))
    >>> collider.marginalize("b").is_separated("a", "c")
    True
    """

    nodes: tuple[Node, ...]
    directed: tuple[Pair, ...]
    bidirected: tuple[Pair, ...]
    undirected: tuple[Pair, ...]
    partition: frozenset[frozenset[Node]]

    def __init__(
        self,
        nodes: Iterable[Node],
        directed: Iterable[Any] = (),
        bidirected: Iterable[Any] = (),
        undirected: Iterable[Any] = (),
        partition: Iterable[Iterable[Node]] | None = None,
    ) -> None:
        graph = Structure(check_nodes(nodes), directed, bidirected)
        classes = graph.components if partition is None else _check_partition(partition, graph)
        object.__setattr__(self, "nodes", graph.nodes)
        object.__setattr__(self, "directed", graph.directed)
        object.__setattr__(self, "bidirected", graph.bidirected)
        object.__setattr__(self, "undirected", check_edges(undirected, graph.nodes, "undirected"))
        object.__setattr__(self, "partition", frozenset(classes))

    def _key(self) -> tuple[Any, ...]:
        unordered = (
            frozenset(map(frozenset, edges)) for edges in (self.bidirected, self.undirected)
        )
        return frozenset(self.nodes), frozenset(self.directed), *unordered, self.partition

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, ConnectionGraph) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    @cached_property
    def _loops(self) -> dict[Node, frozenset[Node]]:
        return {v: loop for loop in self.partition for v in loop}

    @cached_property
    def _steps(self) -> dict[Node, list[Step]]:
        return steps_of(self.nodes, self.directed, self.bidirected, self.undirected)

    def open_walk(self, x: Any, y: Any, given: Any = ()) -> Walk | None:
        """Return a shortest open walk from `x` to `y`, or None if they are separated.

        Parameters
        ----------
        x, y : node or iterable
            The two ends, each one node or several.
        given : node or iterable, default ()
            The nodes that are conditioned on.
        """
        return find_walk(self._steps, self._loops, *query_sets(x, y, given, self.nodes))

    def is_separated(self, x: Any, y: Any, given: Any = ()) -> bool:
        """Return whether `given` σ-separates `x` from `y`. Each is a node or several.

        Parameters
        ----------
        x, y : node or iterable
            The two ends, each one node or several.
        given : node or iterable, default ()
            The nodes that are conditioned on.
        """
        return self.open_walk(x, y, given) is None

    def marginalize(self, nodes: Any) -> ConnectionGraph:
        """Remove nodes that are neither observed nor conditioned on.

        Parameters
        ----------
        nodes : node or iterable
            One node, or several.
        """
        return self._remove_each(nodes, ConnectionGraph._joins_if_hidden)

    def condition(self, nodes: Any) -> ConnectionGraph:
        """Remove nodes that are always conditioned on.

        Parameters
        ----------
        nodes : node or iterable
            One node, or several.
        """
        return self._remove_each(nodes, ConnectionGraph._joins_if_given)

    def _joins_if_hidden(self, first: Step, second: Step) -> bool:
        has_tail = first.edge[0] == "-" or second.edge[0] == "-"
        return has_tail or (first.source, first.source) in self.undirected

    def _joins_if_given(self, first: Step, second: Step) -> bool:
        return all(survives_conditioning(step, self._loops) for step in (first, second))

    def _remove_each(self, nodes: Any, joins: Callable[..., bool]) -> ConnectionGraph:
        graph, removed = self, node_set(nodes, self.nodes, "nodes")
        for node in self.nodes:
            if node in removed:
                graph = graph._remove(node, joins)
        return graph

    def _remove(self, node: Node, joins: Callable[..., bool]) -> ConnectionGraph:
        kept = [v for v in self.nodes if v != node]
        steps = [step for v in kept for step in self._steps[v] if step.target != node]
        leaving = [step for step in self._steps[node] if step.target != node]
        for first, second in combinations_with_replacement(leaving, 2):
            if joins(self, first, second):
                edge = first.reversed().edge[0] + "-" + second.edge[2]
                joined = Step(first.target, edge, second.target)
                if joined.source != joined.target or edge == "---":
                    steps += [joined, joined.reversed()]
        directed, bidirected, undirected = (
            [(a, b) for a, edge, b in steps if edge == kind] for kind in ("-->", "<->", "---")
        )
        partition = [loop - {node} for loop in self.partition if loop != {node}]
        return ConnectionGraph(kept, directed, bidirected, undirected, partition)


def _check_partition(
    partition: Iterable[Iterable[Node]], graph: Structure
) -> list[frozenset[Node]]:
    classes = [node_set(list(loop), graph.nodes, "partition") for loop in partition]
    for node in graph.nodes:
        if (uses := sum(node in loop for loop in classes)) != 1:
            raise ValueError(f"partition has {node!r} in {uses} classes. Put each node in one.")
    for loop in classes:
        inside = Structure(loop, [edge for edge in graph.directed if loop.issuperset(edge)])
        if len(inside.components) != 1:
            members = listing(v for v in graph.nodes if v in loop)
            raise ValueError(
                f"partition: the class [{members}] is no loop. Its nodes must reach each other "
                "by directed edges inside it; otherwise split it."
            )
    return classes
