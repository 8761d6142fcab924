"""The loss that adjacencies alone imply, before the kinds of their edges are chosen.

A skeleton is a square array of bounds, one for the independences of each pair, with one more row
that holds each node's adjacent nodes. Pairs share no statements, so their bounds add up.
"""

from __future__ import annotations

from ..problem import Ints
from .bits import lowest
from .jit import inner


@inner
def raise_bound(skeleton: Ints, u: int, w: int, lower_bound: int) -> int:
    rise = max(lower_bound - skeleton[u, w], 0)
    skeleton[u, w] += rise
    skeleton[w, u] += rise
    return rise


@inner
def _add_path(skeleton: Ints, costs: Ints, u: int, a: int, b: int, w: int) -> int:
    return raise_bound(skeleton, u, w, costs[u, a, b, w])


@inner
def join(skeleton: Ints, costs: Ints, x: int, y: int) -> int:
    """Make two nodes adjacent, and return the rise from the new paths of up to three edges."""
    adjacent = skeleton[skeleton.shape[1]]
    if (adjacent[x] >> y) & 1 or not len(costs):
        return 0
    rise = _add_path(skeleton, costs, x, x, y, y)
    for _ in range(2):
        x, y = y, x
        beyond = adjacent[y]
        while beyond:
            b = lowest(beyond)
            beyond &= beyond - 1
            rise += _add_path(skeleton, costs, x, y, y, b)
            further = adjacent[b] & ~((1 << x) | (1 << y))
            while further:
                rise += _add_path(skeleton, costs, x, y, b, lowest(further))
                further &= further - 1
            before = adjacent[x] & ~(1 << b) if x < y else 0
            while before:
                rise += _add_path(skeleton, costs, lowest(before), x, y, b)
                before &= before - 1
    adjacent[x] |= 1 << y
    adjacent[y] |= 1 << x
    return rise


@inner
def total_bound(skeleton: Ints) -> int:
    lower_bound = 0
    for u in range(skeleton.shape[1]):
        for w in range(u):
            lower_bound += skeleton[u, w]
    return lower_bound
