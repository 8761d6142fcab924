"""Checking nodes, sets of nodes and edges, with errors that name the culprit."""

from __future__ import annotations

import difflib
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

Node = Hashable
Pair = tuple[Node, Node]


def suggestion(wrong: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the nearest choice, or lists them."""
    by_text = {str(choice).casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(wrong).strip().casefold(), by_text, 1, 0.7)
    if nearest:
        return f"Did you mean {by_text[nearest[0]]!r}?"
    return f"Choose from {listing(by_text.values())}." if by_text else "There are none."


def listing(items: Iterable[object], most: int = 12) -> str:
    items = list(items)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(repr, items[:most])) + more


def plain(label: Any) -> Any:
    """Turn a NumPy number or string into Python's own, which prints and compares as expected."""
    return label.item() if isinstance(label, np.number | np.str_) else label


def check_nodes(nodes: Iterable[Node]) -> tuple[Node, ...]:
    if not isinstance(nodes, Iterable):
        raise TypeError(f"nodes must be a list of labels, such as range(3), not {nodes!r}.")
    nodes = tuple(map(plain, nodes))
    for node, uses in Counter(nodes).items():
        if uses > 1:
            raise ValueError(f"nodes lists {node!r} {uses} times. Give each node its own label.")
    return nodes


def _is_node(value: Any, nodes: Collection[Node]) -> bool:
    try:
        return value in set(nodes)
    except TypeError:  # unhashable, so a collection
        return False


def node_set(value: Any, nodes: Collection[Node], argument: str) -> frozenset[Node]:
    """Read one node, or a collection of nodes."""
    if not isinstance(value, set) and _is_node(value, nodes):
        return frozenset([value])
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    chosen = frozenset(value if several else [value])
    if strangers := chosen.difference(nodes):
        unknown = min(strangers, key=str)
        raise ValueError(f"{argument}: {unknown!r} is not a node. {suggestion(unknown, nodes)}")
    return chosen


def query_sets(
    x: Any, y: Any, given: Any, nodes: Collection[Node]
) -> tuple[frozenset[Node], frozenset[Node], frozenset[Node]]:
    return node_set(x, nodes, "x"), node_set(y, nodes, "y"), node_set(given, nodes, "given")


def check_edges(edges: Iterable[Any], nodes: tuple[Node, ...], kind: str) -> tuple[Pair, ...]:
    """Return the distinct edges in the order of the nodes. Only directed ones have a direction."""
    position = {node: k for k, node in enumerate(nodes)}
    found = set()
    for edge in edges:
        ends = tuple(edge) if isinstance(edge, Iterable) else (edge,)
        if len(ends) != 2:
            raise ValueError(f"{kind}: {edge!r} is not an edge. Give a list of pairs of nodes.")
        for end in ends:
            if end not in position:
                raise ValueError(f"{kind}: {end!r} is not a node. {suggestion(end, nodes)}")
        a, b = position[ends[0]], position[ends[1]]
        if a == b and kind != "undirected":
            raise ValueError(f"{kind}: {ends[0]!r} cannot be joined to itself. Leave the edge out.")
        found.add((a, b) if kind == "directed" else (min(a, b), max(a, b)))
    return tuple((nodes[a], nodes[b]) for a, b in sorted(found))


def reachable(start: Iterable[Node], links: Mapping[Node, Iterable[Node]]) -> frozenset[Node]:
    seen = set(start)
    frontier = list(seen)
    while frontier:
        new = set(links[frontier.pop()]) - seen
        seen |= new
        frontier += new
    return frozenset(seen)


def one_or_several(nodes: Any) -> tuple[Any, ...]:
    several = isinstance(nodes, Iterable) and not isinstance(nodes, str)
    return tuple(nodes) if several else (nodes,)
