"""Random changes to a graph, aimed where a change is likely to matter."""

from __future__ import annotations

import numpy as np

from ..problem import BIDIRECTED, CHILDREN, DIRECTED, Ints
from .bits import count, lowest
from .facts import neighbours, pair_state, set_edge
from .jit import inner

# The bits of a `pair_state`.
FORWARD, BACKWARD, CONFOUNDED = 1, 2, 4


@inner
def below(random: Ints, limit: int) -> int:
    """Draw an integer from 0 to `limit - 1`, with Knuth's 64-bit linear congruential generator."""
    state = np.uint64(random[0]) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    random[0] = state
    return np.int64(((state >> np.uint64(32)) * np.uint64(limit)) >> np.uint64(32))  # type: ignore[return-value]


@inner
def pick(random: Ints, nodes: int) -> int:
    for _ in range(below(random, count(nodes))):
        nodes &= nodes - 1
    return lowest(nodes)


@inner
def _set_state(graph: Ints, a: int, b: int, state: int) -> None:
    set_edge(graph, DIRECTED, a, b, state & 1)
    set_edge(graph, DIRECTED, b, a, (state >> 1) & 1)
    set_edge(graph, BIDIRECTED, a, b, (state >> 2) & 1)


@inner
def _partner(random: Ints, graph: Ints, a: int, wanted: int, others: int) -> int:
    """Choose a neighbour of `a`, a wanted node, a node two steps away, or any other."""
    near, draw = neighbours(graph, a), below(random, 20)
    if draw < 10:
        choices = near
    elif draw < 16:
        choices = wanted
    elif draw < 19 and near:
        choices = neighbours(graph, pick(random, near))
    else:
        choices = others
    return pick(random, choices & others or others)


@inner
def _swap_nodes(graph: Ints, changed: Ints, a: int, b: int, rows: int) -> None:
    """Let `a` and `b` trade places: in their parents and spouses, or in all their edges."""
    for c in range(graph.shape[1]):
        if c != a and c != b:
            at_a, at_b = pair_state(graph, c, a), pair_state(graph, c, b)
            traded = (at_a ^ at_b) & rows
            _set_state(changed, c, a, at_a ^ traded)
            _set_state(changed, c, b, at_b ^ traded)


@inner
def propose(random: Ints, graph: Ints, changed: Ints, a: int, wanted: int, others: int) -> None:
    """Change the edges of `changed`, a copy of `graph`, around `a` and one of the `others`."""
    b = _partner(random, graph, a, wanted, others)
    state, draw = pair_state(graph, a, b), below(random, 100)
    single = 1 << below(random, 3)
    near_a, near_b = neighbours(graph, a) & ~(1 << b), neighbours(graph, b) & ~(1 << a)
    reverse = (state & CONFOUNDED) | ((state & FORWARD) << 1) | ((state & BACKWARD) >> 1)
    if draw < 30:
        _set_state(changed, a, b, state ^ single)
    elif draw < 55 or not near_a:
        _set_state(changed, a, b, 0 if state == single else single)
    elif draw < 67:  # change the kind of two pairs at a node, which makes or breaks a collider
        _set_state(changed, a, b, single)
        _set_state(changed, a, pick(random, near_a), 1 << below(random, 3))
    elif draw < 80:  # exchange one edge at a node for another
        c = pick(random, near_a)
        moved = pair_state(graph, a, c)
        moved = moved & single or moved
        _set_state(changed, a, c, pair_state(graph, a, c) & ~moved)
        _set_state(changed, a, b, state | (moved if below(random, 2) else single))
    elif draw < 90:  # flip two edges of a triple
        _set_state(changed, a, b, state ^ single)
        c, end = pick(random, near_a | near_b), a if below(random, 2) else b
        _set_state(changed, c, end, pair_state(graph, c, end) ^ (1 << below(random, 3)))
    elif draw < 96:
        _set_state(changed, a, b, reverse)
        _swap_nodes(graph, changed, a, b, 7 if draw < 93 else FORWARD | CONFOUNDED)
    else:  # turn a directed path round, from `a` back to where it starts
        end = a
        for _ in range(1 + below(random, 5)):
            parents = changed[DIRECTED, end] & ~graph[CHILDREN, end] & graph[DIRECTED, end]
            if parents:
                parent = pick(random, parents)
                set_edge(changed, DIRECTED, parent, end, 0)
                set_edge(changed, DIRECTED, end, parent, 1)
                end = parent
