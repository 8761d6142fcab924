"""Branch and bound, first over which pairs are adjacent and then over their edges.

A node is a pair of graphs: LOW holds the edges decided present, and HIGH those not decided absent.
Adding an edge never closes a walk, so every graph between the two breaks the independences that
LOW breaks and the dependences that HIGH breaks. Adjacent pairs whose edges are still open put
bounds under the first of these. Each open choice is probed both ways, and a way that reaches the
best loss known is closed.
"""

from __future__ import annotations

from ..problem import EDGE_ROWS
from .bounds import evaluate, probe, probe_adjacency
from .facts import Rules, copy_rows, may_obey, neighbours
from .jit import Kernel, inner
from .reach import Lanes
from .skeleton import join
from .tree import BOUND, DEPTH, HIGH, LOW, WHOLE, WORK, Tree, choices, decide, duplicate_top

# The branching score is the product of the two rises, as shares of the gap, each plus this much.
HEAD_START = 0.02


@inner
def _lost_adjacency(tree: Tree) -> bool:
    for pair in range(len(tree.pairs)):
        edges, adjacent, has_edge = choices(tree, pair)
        if adjacent and not (edges or has_edge):
            return True
    return False


@inner
def _probe_adjacencies(tree: Tree, independence: int) -> None:
    probes = tree.probes[tree.counters[DEPTH], LOW]
    for pair in range(len(tree.pairs)):
        edges, adjacent, _ = choices(tree, pair)
        if edges and not adjacent:
            probes[pair, WHOLE] = max(
                probes[pair, WHOLE], independence + probe_adjacency(tree, pair)
            )


@inner
def _probe_stale(
    lanes: Lanes, rules: Rules, tree: Tree, side: int, loss: int, gap: int, work_limit: int
) -> None:
    depth = tree.counters[DEPTH]
    probes, stale = tree.probes[depth, side], tree.stale[depth, side]
    # Until some edge is present, single edges tell no more than their pairs do.
    oriented = 0 if len(tree.costs) else 1
    for v in range(tree.trial.shape[1]):
        oriented |= neighbours(tree.graphs[depth, LOW], v)
    for pair in range(len(stale)):
        if not stale[pair]:
            continue
        stale[pair] = 0
        edges, adjacent, has_edge = choices(tree, pair)
        if not edges or (side == LOW and not adjacent and not oriented):
            continue
        whole, least = 0, gap
        if side == HIGH:
            must_have_edge = adjacent and not has_edge
            whole = gap if must_have_edge else probe(lanes, rules, tree, side, pair, edges, gap)
        for which in range(3):
            if (edges >> which) & 1:
                rise = whole if edges == (1 << which) else 0
                # One edge matters no more than its whole pair.
                if side == LOW or (whole >= gap and not rise and oriented):
                    rise = probe(lanes, rules, tree, side, pair, 1 << which, gap)
                probes[pair, which] = loss + rise
                least = min(least, rise)
        probes[pair, WHOLE] = max(probes[pair, WHOLE], loss + (least if side == LOW else whole))
        forced = side == HIGH and not adjacent and whole >= gap and len(tree.costs) > 0
        if forced or tree.counters[WORK] >= work_limit:
            break


@inner
def _close(tree: Tree, side: int, ceiling: int) -> bool:
    """Decide the choices whose probe on one side reached the ceiling. Return whether any did."""
    depth, closed = tree.counters[DEPTH], False
    for pair in range(len(tree.pairs)):
        edges, adjacent, _ = choices(tree, pair)
        if edges and not adjacent and len(tree.costs):
            edges |= 1 << WHOLE
        for which in range(WHOLE + 1):
            if (edges >> which) & 1 and tree.probes[depth, side, pair, which] >= ceiling:
                decide(tree, depth, 1 - side, pair, which)
                closed = True
    return closed


@inner
def _split(tree: Tree, independence: int, dependence: int) -> None:
    """Replace the top node by its two children, on the choice that promises the smallest tree."""
    depth = tree.counters[DEPTH]
    probes, gap = tree.probes[depth], tree.counters[BOUND] - independence - dependence
    best_score, best_pair, best_which, absent_first = -1.0, -1, 0, True
    for pair in range(len(tree.pairs)):
        edges, adjacent, _ = choices(tree, pair)
        by_pairs = not adjacent and len(tree.costs) > 0
        if by_pairs and edges:
            edges = 1 << WHOLE
        for which in range(WHOLE + 1):
            if (edges >> which) & 1:
                present = max(probes[LOW, pair, which] - independence, 0) / gap
                absent = max(probes[HIGH, pair, which] - dependence, 0) / gap
                score = (present + HEAD_START) * (absent + HEAD_START)
                if not by_pairs:
                    # Dropping one of a pair's edges costs little until the others go too.
                    whole = min(max(probes[HIGH, pair, WHOLE] - dependence, 0) / gap, 1.0)
                    score = tree.edge_priority * (score + (present + HEAD_START) * whole / 2)
                if score > best_score:
                    best_score, best_pair, best_which = score, pair, which
                    absent_first = present > absent
    if best_pair < 0:
        tree.counters[DEPTH] -= 1
        return
    duplicate_top(tree)
    # The child that raises the bound less goes on top, where better graphs are found sooner.
    for side in range(2):
        decide(tree, depth + (absent_first == (side == HIGH)), side, best_pair, best_which)


@Kernel
def explore(lanes: Lanes, rules: Rules, tree: Tree, work_limit: int) -> None:
    """Work through the stack until it is empty or full, or the work limit is passed."""
    counters = tree.counters
    for pair in range(len(tree.pairs)):
        if choices(tree, pair)[2]:  # a required edge
            join(
                tree.skeletons[counters[DEPTH]],
                tree.costs,
                tree.pairs[pair, 0],
                tree.pairs[pair, 1],
            )
    known = 0  # one bit for each side whose loss and walks are up to date
    independence = dependence = 0
    while 0 <= counters[DEPTH] < len(tree.graphs) - 1:
        if counters[WORK] >= work_limit:
            return
        node = tree.graphs[counters[DEPTH]]
        for side in range(2):
            if not (known >> side) & 1:
                loss, part = evaluate(lanes, tree, side)
                independence = part if side == LOW else independence
                dependence = part if side == HIGH else dependence
                if loss < counters[BOUND] and may_obey(rules, node[side], node[side]):
                    counters[BOUND] = loss
                    copy_rows(tree.found, node[side], EDGE_ROWS)
        gap = counters[BOUND] - independence - dependence
        if gap <= 0 or _lost_adjacency(tree) or not may_obey(rules, node[LOW], node[HIGH]):
            counters[DEPTH] -= 1
            known = 0
            continue
        if known != (1 << LOW):
            _probe_adjacencies(tree, independence)
        known = 3
        for side in range(2):
            loss = independence if side == LOW else dependence
            if not _close(tree, side, loss + gap):
                _probe_stale(lanes, rules, tree, side, loss, gap, work_limit)
                if counters[WORK] >= work_limit:
                    return
                if not _close(tree, side, loss + gap):
                    continue
            known = 1 << side
            break
        else:
            _split(tree, independence, dependence)
            known = 0
