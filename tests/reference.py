"""Slow, literal versions of the definitions. They share no code with the package."""

import itertools
import math
from functools import cache, lru_cache


def descendants(directed, node):
    found = {node}
    while more := {b for a, b in directed if a in found} - found:
        found |= more
    return found


def components(nodes, directed):
    return _components(tuple(nodes), tuple(directed))


@lru_cache(256)  # the statements of one regime share them
def _components(nodes, directed):
    below = {v: descendants(directed, v) for v in nodes}
    return {v: {w for w in below[v] if v in below[w]} for v in nodes}


def passes(v, before, after, given, sigma):
    """The table of the definition. An edge is (mark at v, mark at the far end, far end)."""
    if before[0] == after[0] == "head":
        return v in given
    if v not in given:
        return True
    for near, far, w in (before, after):
        if near == "tail" and (far == "tail" or w not in sigma[v]):
            return False
    return True


def connected(nodes, directed, bidirected, xs, ys, given, sigma=None, undirected=()):
    """Whether an open walk joins the sets. No walk needs to cross an edge twice the same way."""
    sigma = sigma or components(nodes, directed)
    at = {v: set() for v in nodes}
    for edges, first, second in (
        (directed, "tail", "head"),
        (bidirected, "head", "head"),
        (undirected, "tail", "tail"),
    ):
        for a, b in edges:
            at[a].add((first, second, b))
            at[b].add((second, first, a))
    tried = set()

    def extends(v, edge):
        if (v, edge) in tried:
            return False
        tried.add((v, edge))
        near, far, w = edge
        if w in ys and w not in given:
            return True
        return any(passes(w, (far, near, v), e, given, sigma) and extends(w, e) for e in at[w])

    starts = [x for x in xs if x not in given]
    return any(x in ys or any(extends(x, edge) for edge in at[x]) for x in starts)


@cache
def separated(graph, x, y, given=frozenset(), intervened=frozenset(), separation="sigma"):
    directed = [(a, b) for a, b in graph.directed if b not in intervened]
    bidirected = [edge for edge in graph.bidirected if not set(edge) & set(intervened)]
    nodes = list(graph.nodes)
    if hasattr(y, "targets"):  # a shift is a new node, and a parent of its targets
        nodes.append(y)
        directed += [(y, target) for target in y.targets]
    sigma = {v: {v} for v in nodes} if separation == "d" else None
    return not connected(nodes, directed, bidirected, {x}, {y}, given, sigma)


def contradicted(graph, statements, separation="sigma"):
    return [
        s
        for s in statements
        if s.weight
        and separated(graph, s.x, s.y, s.given, s.intervened, separation) != (s.weight > 0)
    ]


def loss(graph, statements, separation="sigma"):
    return sum(abs(s.weight) for s in contradicted(graph, statements, separation))


def subsets(items, most=math.inf):
    items = list(items)
    sizes = range(int(min(len(items), most)) + 1)
    return [frozenset(part) for size in sizes for part in itertools.combinations(items, size)]


def has_cycle(graph):
    return any(a in descendants(graph.directed, b) for a, b in graph.directed)


def confidence(losses, feature):
    """The definition, given each allowed graph's loss."""
    least = [
        min((value for graph, value in losses.items() if feature(graph) == side), default=math.inf)
        for side in (False, True)
    ]
    return least[0] - least[1]
