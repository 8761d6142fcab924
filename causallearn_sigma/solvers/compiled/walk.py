"""A Metropolis walk over graphs that records what it sees in a table."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..problem import EDGE_ROWS, GRAPH_ROWS, UNSEEN, Ints, RivalTable
from .bits import any_set, count, load, lowest, store
from .facts import Rules, copy_rows, derive, may_obey
from .jit import Kernel, inner
from .moves import below, pick, propose
from .reach import DEPENDENT, SOURCE, TAIL, Lanes, connect, contradicted, weigh
from .table import record

CURRENT, PROPOSED = 0, 1
LONGEST_WALK = 10_000_000  # in work, so that Ctrl-C is answered even on the largest problems


class Walker(NamedTuple):
    """A walk's scratch space. Its CURRENT half always describes the last graph accepted."""

    state: Ints  # [1, node, TAIL..LOOP, word]
    broken: Ints  # [block, node, half, word]: the contradicted statements
    losses: Ints  # [block, node, half]: and their weight
    changes: Ints  # [block]: the nodes at which the halves differ
    loss: Ints  # one number: the sum of the CURRENT losses
    proposal: Ints  # a graph
    likely: Ints  # [node]: the nodes that no test separates from it
    random: Ints  # one number
    work: Ints  # one number


@inner
def _score(lanes: Lanes, walker: Walker, graph: Ints, touched: int, give_up: int) -> int:
    """Return the loss of a graph, reweighing only what differs from the current one.

    Blocks with a touched source come first. After them, a loss above `give_up` is unlikely to
    recover, and is returned as UNSEEN. So is one among them that is past recovering.
    """
    loss, work = walker.loss[0], 8
    for home in range(1, -1, -1):
        for block in range(len(lanes.ends)):
            if ((lanes.sources[block] & touched) != 0) != home:
                continue
            if loss - home * walker.loss[0] > give_up:
                walker.work[0] += work
                return UNSEEN
            work += connect(lanes, block, graph, walker.state, 0)
            changes, ends = 0, lanes.ends[block]
            while ends:
                v = lowest(ends)
                ends &= ends - 1
                broken = contradicted(lanes.masks, block, v, load(walker.state, 0, v, TAIL))
                if any_set(broken ^ load(walker.broken, block, v, CURRENT)):
                    changes |= 1 << v
                    store(walker.broken, block, v, PROPOSED, broken)
                    weight = weigh(lanes, block, v, broken, lanes.planes.shape[2])
                    walker.losses[block, v, PROPOSED] = weight
                    loss += weight - walker.losses[block, v, CURRENT]
            walker.changes[block] = changes
            work += 2 * count(changes)
    walker.work[0] += work
    return loss


@inner
def _accept(walker: Walker, loss: int) -> None:
    walker.loss[0] = loss
    for block in range(len(walker.changes)):
        changes = walker.changes[block]
        while changes:
            v = lowest(changes)
            changes &= changes - 1
            store(walker.broken, block, v, CURRENT, load(walker.broken, block, v, PROPOSED))
            walker.losses[block, v, CURRENT] = walker.losses[block, v, PROPOSED]


@inner
def _unexplained(lanes: Lanes, walker: Walker, v: int) -> int:
    """Return some of the nodes that the tests connect to `v` and the current graph does not."""
    block = below(walker.random, len(lanes.ends))
    missing = load(walker.broken, block, v, CURRENT) & load(lanes.masks, block, v, DEPENDENT)
    nodes, sources = 0, lanes.sources[block] if any_set(missing) else 0
    while sources:
        if any_set(missing & load(lanes.masks, block, lowest(sources), SOURCE)):
            nodes |= sources & -sources
        sources &= sources - 1
    return nodes


@Kernel
def walk(
    lanes: Lanes,
    rules: Rules,
    table: RivalTable,
    walker: Walker,
    graphs: Ints,
    steps: int,
    focus: int,
    temperature: float,
    cooling: float,
    patience: int,
    wins_ties: bool,
) -> int:
    """Walk from each graph in turn, and return the last one's final loss."""
    loss = UNSEEN
    for k in range(len(graphs)):
        loss = _walk_from(
            lanes,
            rules,
            table,
            walker,
            graphs[k],
            steps,
            focus,
            temperature,
            cooling,
            patience,
            wins_ties,
        )
    return loss


@inner
def _walk_from(
    lanes: Lanes,
    rules: Rules,
    table: RivalTable,
    walker: Walker,
    graph: Ints,
    steps: int,
    focus: int,
    temperature: float,
    cooling: float,
    patience: int,
    wins_ties: bool,
) -> int:
    """Walk from `graph`, changing it around the `focus` nodes, and return its final loss.

    With no steps this just records the graph. A start that breaks the rules returns UNSEEN.
    """
    size, proposal, random = graph.shape[1], walker.proposal, walker.random
    everyone = ~(-2 << (size - 1))
    copy_rows(proposal, graph, EDGE_ROWS)
    enough = walker.work[0] + LONGEST_WALK
    for step in range(steps + 1):
        if walker.work[0] > enough:
            break
        touched, limit = everyone, UNSEEN
        walker.work[0] += 2 + size // 4
        if step:
            copy_rows(proposal, graph, EDGE_ROWS)
            a = pick(random, focus)
            wanted = _unexplained(lanes, walker, a) | walker.likely[a]
            propose(random, graph, proposal, a, wanted, everyone & ~(1 << a))
            touched = 0
            for kind in range(EDGE_ROWS):
                for v in range(size):
                    edges = (proposal[kind, v] & ~rules.fixed[0, kind, v]) | rules.fixed[1, kind, v]
                    proposal[kind, v] = edges
                    if edges != graph[kind, v]:
                        touched |= (edges ^ graph[kind, v]) | (1 << v)
            temperature *= cooling
            if not touched:
                continue
            chance = (1 + below(random, 1 << 30)) / (1 << 30)
            limit = walker.loss[0] + int(min(-temperature * math.log(chance), UNSEEN / 4))
        derive(proposal)
        if not may_obey(rules, proposal, proposal):
            if step:
                continue
            return UNSEEN
        loss = _score(lanes, walker, proposal, touched, limit + patience)
        if loss < UNSEEN:
            record(table, proposal, loss, wins_ties)
            if loss <= limit:
                _accept(walker, loss)
                copy_rows(graph, proposal, GRAPH_ROWS)
    return walker.loss[0]
