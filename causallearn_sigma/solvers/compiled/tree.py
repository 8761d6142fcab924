"""The stack of open nodes of the branch and bound, and the decisions that narrow a node."""

from __future__ import annotations

from typing import NamedTuple

from ..problem import BIDIRECTED, DIRECTED, EDGE_ROWS, Ints
from .facts import copy_rows, pair_state, set_edge
from .jit import inner
from .skeleton import join

LOW, HIGH = 0, 1
DEPTH, BOUND, WORK = range(3)
# A pair's edges are numbered: first → second, second → first, and ↔. WHOLE is the pair itself.
WHOLE = 3


class Tree(NamedTuple):
    graphs: Ints  # [depth, LOW or HIGH]: the edges decided present, and those not decided absent
    skeletons: Ints  # [depth]: the pairs decided adjacent
    # [depth, side, pair, edge or WHOLE]: the independence loss with it (LOW), and the dependence
    # loss without it (HIGH). An old probe stays a valid lower bound.
    probes: Ints
    stale: Ints  # [depth, side, pair]: whether that side changed since the pair was probed
    splits: Ints  # [depth]: how many choices between two ways led there
    pairs: Ints  # [pair]: its two nodes
    costs: Ints  # see path_costs
    states: Ints  # [side and block, then one more for trials; node, TAIL..LOOP, word]
    paid: Ints  # [LOW's or the trial's, u, w]: the weight of the pair's broken independences
    trial_skeleton: Ints
    trial: Ints  # a graph
    found: Ints  # the best graph below the first bound
    counters: Ints  # [DEPTH..WORK]
    ancestral: bool  # whether to skip graphs with a ↔ b where a is an ancestor of b
    edge_priority: float  # of splitting on an edge, against splitting on an adjacency


@inner
def edge_of(pairs: Ints, pair: int, which: int) -> tuple[int, int, int]:
    kind = BIDIRECTED if which == 2 else DIRECTED
    return kind, pairs[pair, which & 1], pairs[pair, 1 - (which & 1)]


@inner
def choices(tree: Tree, pair: int) -> tuple[int, bool, bool]:
    """Return the pair's undecided edges, whether it is adjacent, and whether it has an edge yet."""
    depth, a, b = tree.counters[DEPTH], tree.pairs[pair, 0], tree.pairs[pair, 1]
    present = pair_state(tree.graphs[depth, LOW], a, b)
    adjacent = (tree.skeletons[depth, tree.trial.shape[1], a] >> b) & 1
    return pair_state(tree.graphs[depth, HIGH], a, b) & ~present, adjacent == 1, present > 0


@inner
def decide(tree: Tree, depth: int, side: int, pair: int, which: int) -> None:
    """Decide that an edge or a WHOLE pair is present (LOW) or absent (HIGH)."""
    if side == LOW:
        join(tree.skeletons[depth], tree.costs, tree.pairs[pair, 0], tree.pairs[pair, 1])
    for edge in range(3):
        if edge == which or (which == WHOLE and side == HIGH):
            kind, a, b = edge_of(tree.pairs, pair, edge)
            set_edge(tree.graphs[depth, side], kind, a, b, 1 - side)
    for other in range(len(tree.pairs)):
        tree.stale[depth, side, other] = 1
    tree.stale[depth, HIGH, pair] = 1


@inner
def duplicate_top(tree: Tree) -> None:
    depth = tree.counters[DEPTH]
    copy_rows(tree.stale[depth + 1], tree.stale[depth], 2)
    copy_rows(tree.skeletons[depth + 1], tree.skeletons[depth], tree.skeletons.shape[1])
    for side in range(2):
        copy_rows(tree.graphs[depth + 1, side], tree.graphs[depth, side], EDGE_ROWS)
        copy_rows(tree.probes[depth + 1, side], tree.probes[depth, side], len(tree.pairs))
    tree.splits[depth] += 1
    tree.splits[depth + 1] = tree.splits[depth]
    tree.counters[DEPTH] += 1
