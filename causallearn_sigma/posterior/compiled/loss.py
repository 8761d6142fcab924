"""A graph's σ-separation loss, summed over windows of at most 64 nodes each."""

from __future__ import annotations

from typing import NamedTuple

from ...solvers.compiled.bits import any_set, load, lowest
from ...solvers.compiled.facts import Rules, derive, may_obey, set_edge
from ...solvers.compiled.jit import inner
from ...solvers.compiled.reach import TAIL, Lanes, connect, contradicted, weigh
from ...solvers.problem import BIDIRECTED, DIRECTED, Ints

DISOBEYED = 1 << 50  # the loss of a graph that breaks a rule; a hard statement costs as much
LOSS, PROPOSED, IS_CHANGED = range(3)


class Windows(NamedTuple):
    lanes: Lanes  # all the windows' blocks of statements
    first_block: Ints  # [window]
    place: Ints  # [node, window]: its position there, or -1


class Views(NamedTuple):
    """A chain's graph as each window sees it."""

    graphs: Ints  # [window, row, position]
    losses: Ints  # [window, LOSS..IS_CHANGED]
    walks: Ints  # scratch
    rules: Rules  # on the first window, which has all nodes if there are any rules on paths


@inner
def show(place: Ints, views: Views, a: int, b: int, state: int) -> None:
    for window in range(place.shape[1]):
        i, j = place[a, window], place[b, window]
        if i >= 0 and j >= 0:
            graph = views.graphs[window]
            set_edge(graph, DIRECTED, i, j, state & 1)
            set_edge(graph, DIRECTED, j, i, (state >> 1) & 1)
            set_edge(graph, BIDIRECTED, i, j, (state >> 2) & 1)
            views.losses[window, IS_CHANGED] = 1


@inner
def _loss_of(windows: Windows, views: Views, window: int, give_up: float) -> int:
    graph, lanes, loss = views.graphs[window], windows.lanes, 0
    derive(graph)
    if not window and not may_obey(views.rules, graph, graph):
        return DISOBEYED
    for block in range(windows.first_block[window], windows.first_block[window + 1]):
        if loss > give_up:
            break
        connect(lanes, block, graph, views.walks, 0)
        ends = lanes.ends[block]
        while ends:
            v = lowest(ends)
            ends &= ends - 1
            broken = contradicted(lanes.masks, block, v, load(views.walks, 0, v, TAIL))
            if any_set(broken):
                loss = min(loss + weigh(lanes, block, v, broken, lanes.planes.shape[2]), DISOBEYED)
    return loss


@inner
def loss_change(windows: Windows, views: Views, most: float) -> int:
    """Return by how much the loss has risen, or just some number above `most` if it is more."""
    losses, change = views.losses, 0
    for window in range(len(losses)):
        change -= losses[window, LOSS] * losses[window, IS_CHANGED]
    for window in range(len(losses)):
        if losses[window, IS_CHANGED] and change <= most:
            losses[window, PROPOSED] = _loss_of(windows, views, window, most - change)
            change += losses[window, PROPOSED]
    return change


@inner
def settle(losses: Ints, is_accepted: bool) -> None:
    for window in range(len(losses)):
        if losses[window, IS_CHANGED] and is_accepted:
            losses[window, LOSS] = losses[window, PROPOSED]
        losses[window, IS_CHANGED] = 0
