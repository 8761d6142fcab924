"""The lower bound of a node of the branch and bound, and how a decision would raise it."""

from __future__ import annotations

from typing import Any

from ..problem import ANCESTOR, BIDIRECTED, EDGE_ROWS, LOOP_MATES, Ints
from .bits import any_set, load, lowest, store
from .facts import Rules, copy_rows, derive, may_obey, set_edge
from .jit import inner
from .reach import DEPENDENT, HEAD, INDEPENDENT, SOURCE, TAIL, Lanes, connect, spread, weigh
from .skeleton import join, raise_bound, total_bound
from .tree import DEPTH, HIGH, LOW, WORK, Tree, edge_of


@inner
def _charge(lanes: Lanes, lower_bounds: Ints, paid: Ints, block: int, v: int, broken: Any) -> int:
    """Add broken independences to what each pair has paid. Return the rise of the lower bounds."""
    rise, sources = 0, lanes.sources[block]
    while sources:
        u = lowest(sources)
        sources &= sources - 1
        from_source = broken & load(lanes.masks, block, u, SOURCE)
        if any_set(from_source):
            paid[min(u, v), max(u, v)] += weigh(
                lanes, block, v, from_source, lanes.independent_planes
            )
            rise += raise_bound(lower_bounds, u, v, paid[min(u, v), max(u, v)])
    return rise


@inner
def evaluate(lanes: Lanes, tree: Tree, side: int) -> tuple[int, int]:
    """Return the loss of one side's graph, and that side's part of the bound."""
    depth, blocks = tree.counters[DEPTH], len(lanes.ends)
    graph, size, paid = tree.graphs[depth, side], tree.trial.shape[1], tree.paid[LOW]
    derive(graph)
    for u in range(size if side == LOW else 0):
        for v in range(size):
            paid[u, v] = 0
    independence = dependence = 0
    for block in range(blocks):
        slot = side * blocks + block
        tree.counters[WORK] += connect(lanes, block, graph, tree.states, slot) + 2 * size
        for v in range(size):
            connected = load(tree.states, slot, v, TAIL)
            broken = connected & load(lanes.masks, block, v, INDEPENDENT)
            if any_set(broken):
                independence += weigh(lanes, block, v, broken, lanes.independent_planes)
                if side == LOW:
                    _charge(lanes, tree.skeletons[depth], paid, block, v, broken)
            broken = ~connected & load(lanes.masks, block, v, DEPENDENT)
            if any_set(broken):
                dependence += weigh(lanes, block, v, broken, lanes.planes.shape[2])
    part = total_bound(tree.skeletons[depth]) if side == LOW else dependence
    return independence + dependence, part


@inner
def _is_ancestral(graph: Ints) -> bool:
    bad = 0
    for v in range(graph.shape[1]):
        bad |= graph[ANCESTOR, v] & (graph[BIDIRECTED, v] | (1 << v))
    return bad == 0


@inner
def probe_adjacency(tree: Tree, pair: int) -> int:
    """Return how much making a pair adjacent raises the lower bounds, which is cheap to find."""
    copy_rows(tree.trial_skeleton, tree.skeletons[tree.counters[DEPTH]], len(tree.trial_skeleton))
    tree.counters[WORK] += 3
    return join(tree.trial_skeleton, tree.costs, tree.pairs[pair, 0], tree.pairs[pair, 1])


@inner
def probe(
    lanes: Lanes, rules: Rules, tree: Tree, side: int, pair: int, edges: int, enough: int
) -> int:
    """Return how much adding a pair's `edges` to LOW, or taking them from HIGH, raises the bound.

    Counting stops at `enough`, which is also the answer when the rules forbid it.
    """
    node, trial, size = tree.graphs[tree.counters[DEPTH]], tree.trial, tree.trial.shape[1]
    copy_rows(trial, node[side], EDGE_ROWS)
    for which in range(3):
        if (edges >> which) & 1:
            kind, a, b = edge_of(tree.pairs, pair, which)
            set_edge(trial, kind, a, b, 1 - side)
    derive(trial)
    tree.counters[WORK] += size
    low, high = (trial, node[HIGH]) if side == LOW else (node[LOW], trial)
    if not may_obey(rules, low, high) or (tree.ancestral and not _is_ancestral(low)):
        return enough
    pending = (1 << tree.pairs[pair, 0]) | (1 << tree.pairs[pair, 1])
    for v in range(size):
        pending |= trial[LOOP_MATES, v] | (side << v)  # a new edge can close a loop far away
    rise = 0
    if side == LOW:
        rise = probe_adjacency(tree, pair)
        copy_rows(tree.paid[1], tree.paid[LOW], size)

    masks, states, blocks = lanes.masks, tree.states, len(lanes.ends)
    row, scratch = INDEPENDENT if side == LOW else DEPENDENT, 2 * blocks
    for block in range(blocks):
        # The trial graph contains LOW, so its walks start from LOW's.
        at_stake = 0
        for v in range(size):
            tail = load(states, block, v, TAIL)
            store(states, scratch, v, TAIL, tail)
            store(states, scratch, v, HEAD, load(states, block, v, HEAD))
            if any_set(load(states, blocks + block, v, TAIL) & ~tail & load(masks, block, v, row)):
                at_stake |= 1 << v
        tree.counters[WORK] += 1 + size // 2
        if at_stake:
            tree.counters[WORK] += spread(
                masks, lanes.sigma, block, trial, states, scratch, pending
            )
        while at_stake:
            v = lowest(at_stake)
            at_stake &= at_stake - 1
            changed = load(states, scratch, v, TAIL) ^ load(states, side * blocks + block, v, TAIL)
            broken = changed & load(masks, block, v, row)
            if not any_set(broken):
                continue
            if side == LOW:
                rise += _charge(lanes, tree.trial_skeleton, tree.paid[1], block, v, broken)
            else:
                rise += weigh(lanes, block, v, broken, lanes.planes.shape[2])
        if rise >= enough:
            break
    return rise
