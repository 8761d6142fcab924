"""σ-separation for 512 queries at once: the form that the search and the branch and bound repeat.

A *lane* is one bit position, and asks which nodes one source is connected to, given one set, under
one intervention. A *block* is a vector of lanes; all lanes of a word share their intervention.
For each node, TAIL holds the lanes in which an open walk can leave it by a tail, and HEAD those
in which one can leave by an arrowhead. The source is connected to the nodes whose TAIL is set.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from ..problem import BIDIRECTED, CHILDREN, DIRECTED, LOOP_MATES, Ints
from .bits import any_set, counts, load, lowest, splat, store, total, where_equal
from .facts import neighbours
from .jit import inner

# FREE: not intervened on. A walk starts at its SOURCE, or in a shift at several nodes.
SOURCE, FIRST_TAIL, FIRST_HEAD, GIVEN, FREE, INDEPENDENT, DEPENDENT, HARD = range(8)
TAIL, HEAD, LOOP = range(3)


class Lanes(NamedTuple):
    masks: Ints  # [block, node, SOURCE..HARD, word]
    planes: Ints  # [block, node, k, word]: bit k of the weight of each soft statement
    sources: Ints  # [block]: the nodes at which a walk starts
    ends: Ints  # [block]: the nodes at which a statement ends
    independent_planes: int  # independences weigh little, so they need fewer planes
    hard_cost: int
    sigma: bool


@inner
def start(masks: Ints, block: int, state: Ints, slot: int) -> None:
    for v in range(masks.shape[1]):
        store(state, slot, v, TAIL, load(masks, block, v, FIRST_TAIL))
        store(state, slot, v, HEAD, load(masks, block, v, FIRST_HEAD))


@inner
def _label_loops(masks: Ints, block: int, graph: Ints, state: Ints, slot: int) -> None:
    """Give two nodes the same LOOP word exactly where they share a loop after the intervention.

    The label is the node with its ancestors, among the nodes on any cycle.
    """
    cyclic = needed = 0
    for v in range(graph.shape[1]):
        cyclic |= graph[LOOP_MATES, v]
        needed |= graph[LOOP_MATES, v] & ~graph[BIDIRECTED, v]
    if not needed:
        return
    rest = cyclic
    while rest:
        v = lowest(rest)
        rest &= rest - 1
        parents = splat(graph[DIRECTED, v] & cyclic) & load(masks, block, v, FREE)
        store(state, slot, v, LOOP, parents | splat(1 << v))
    vias = cyclic
    while vias:
        via, above = splat(vias & -vias), load(state, slot, lowest(vias), LOOP)
        vias &= vias - 1
        rest = cyclic
        while rest:
            v = lowest(rest)
            rest &= rest - 1
            label = load(state, slot, v, LOOP)
            store(state, slot, v, LOOP, label | (above & where_equal(label & via, via)))


@inner
def _gather(state: Ints, slot: int, nodes: int, exit_kind: int) -> Any:
    lanes = splat(0)
    while nodes:
        lanes |= load(state, slot, lowest(nodes), exit_kind)
        nodes &= nodes - 1
    return lanes


@inner
def spread(
    masks: Ints, sigma: bool, block: int, graph: Ints, state: Ints, slot: int, pending: int
) -> int:
    """Extend the walks in `state[slot]` as far as they go, and return the work done.

    Only the `pending` nodes may be out of date with their neighbours.
    """
    if sigma:
        _label_loops(masks, block, graph, state, slot)
    work = 0
    ahead = pending
    while pending:
        # Sweep the nodes in turn, so that each visit gathers as much news as possible.
        ahead = pending & ahead or pending
        v = lowest(ahead)
        ahead = -2 << v
        pending &= ~(1 << v)
        work += 1
        spouses = graph[BIDIRECTED, v]
        by_head = _gather(state, slot, graph[DIRECTED, v], TAIL)
        by_head |= _gather(state, slot, spouses, HEAD)
        # The σ-extension: a directed edge inside a loop is also a bidirected one.
        mates = graph[LOOP_MATES, v] & ~spouses if sigma else 0
        while mates:
            mate = lowest(mates)
            mates &= mates - 1
            shared = where_equal(load(state, slot, v, LOOP), load(state, slot, mate, LOOP))
            by_head |= load(state, slot, mate, HEAD) & shared
        by_tail = _gather(state, slot, graph[CHILDREN, v], HEAD)
        given, free = load(masks, block, v, GIVEN), load(masks, block, v, FREE)
        by_head &= free
        old_tail, old_head = load(state, slot, v, TAIL), load(state, slot, v, HEAD)
        tail = old_tail | ((by_head | by_tail) & ~given)
        head = old_head | (by_head & given) | (by_tail & ~given & free)
        store(state, slot, v, TAIL, tail)
        store(state, slot, v, HEAD, head)
        if any_set(tail ^ old_tail):
            pending |= graph[CHILDREN, v]
        if any_set(head ^ old_head):
            pending |= graph[DIRECTED, v] | spouses | graph[LOOP_MATES, v]
    return work


@inner
def connect(lanes: Lanes, block: int, graph: Ints, state: Ints, slot: int) -> int:
    """Find all walks of a block from scratch, and return the work done."""
    start(lanes.masks, block, state, slot)
    pending, sources = 0, lanes.sources[block]
    while sources:
        pending |= neighbours(graph, lowest(sources))
        sources &= sources - 1
    work = spread(lanes.masks, lanes.sigma, block, graph, state, slot, pending)
    return work + graph.shape[1] // 3 + 1


@inner
def contradicted(masks: Ints, block: int, v: int, connected: Any) -> Any:
    broken = connected & load(masks, block, v, INDEPENDENT)
    return broken | (~connected & load(masks, block, v, DEPENDENT))


@inner
def weigh(lanes: Lanes, block: int, v: int, statements: Any, planes: int) -> int:
    """Return the total weight of these statements, which all end at `v`."""
    weight = splat(0)
    for plane in range(planes - 1, -1, -1):
        weight = weight + weight + counts(statements & load(lanes.planes, block, v, plane))
    hard = statements & load(lanes.masks, block, v, HARD)
    return total(weight) + (lanes.hard_cost * total(counts(hard)) if any_set(hard) else 0)
