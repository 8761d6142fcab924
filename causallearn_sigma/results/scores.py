"""Scoring a method's claims against a known graph."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, permutations
from typing import Any, NamedTuple

import pandas as pd

from ..graphs.mixed import MixedGraph, as_mixed_graph
from ..graphs.nodes import Node, Pair, listing


class Assertions(NamedTuple):
    adjacencies: set[frozenset[Node]]
    ancestors: set[Pair]
    direct: set[Pair] | None  # None for a graph that makes no such claims


def adjacent_pairs(pairs: Iterable[Pair]) -> set[frozenset[Node]]:
    return set(map(frozenset, pairs))


def ancestor_pairs(graph: MixedGraph) -> set[Pair]:
    return {(a, b) for a, b in permutations(graph.nodes, 2) if a in graph.ancestors([b])}


def read_truth(truth: Any, variables: Sequence[Node], header: Sequence[Node]) -> MixedGraph:
    """Return the true graph of the variables, matched by name. Its other nodes are hidden."""
    graph = as_mixed_graph(truth, "truth")
    node = {str(v): v for v in graph.nodes}
    if absent := [v for v in variables if str(v) not in node]:
        raise ValueError(
            f"truth has no node for {listing(absent)}. Its nodes are {listing(graph.nodes)}; "
            "name the columns alike, as with node_names."
        )
    name = {node[str(v)]: v for v in variables}
    graph = graph.latent_projection([v for v in graph.nodes if v not in name])
    edges = ([(name[a], name[b]) for a, b in kind] for kind in (graph.directed, graph.bidirected))
    return MixedGraph(header, *edges)


def score(claims: Mapping[str, Assertions], truth: MixedGraph) -> pd.DataFrame:
    adjacent = adjacent_pairs(truth.directed + truth.bidirected)
    # Without an edge but inseparable: showing such a pair as adjacent is neither right nor wrong.
    excused = adjacent_pairs(p for p in combinations(truth.nodes, 2) if not truth.is_separable(*p))
    rows = {}
    for method, (adjacencies, ancestors, direct) in claims.items():
        rows["adjacencies", method] = _counts(adjacencies - (excused - adjacent), adjacent)
        rows["ancestors", method] = _counts(ancestors, ancestor_pairs(truth))
        rows["direct edges", method] = _counts(direct, set(truth.directed))
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["claimed", "right", "precision", "recall", "f1"]
    )
    table.index = pd.MultiIndex.from_tuples(table.index, names=["feature", "method"])
    return table.sort_index(level="feature", sort_remaining=False)


def _counts(found: set[Any] | None, true: set[Any]) -> tuple[float, ...]:
    if found is None:
        return 0, 0, math.nan, math.nan, math.nan
    right, sizes = len(found & true), (len(found), len(true), (len(found) + len(true)) / 2)
    return len(found), right, *(right / size if size else math.nan for size in sizes)
