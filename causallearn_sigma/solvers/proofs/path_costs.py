"""What a path of adjacent nodes must cost, whichever edges join them.

Whatever its marks, a path is open under some conditioning sets, and so breaks some of the
independences between its ends. The cheapest choice of marks is a lower bound on that pair's loss.
"""

from __future__ import annotations

import numpy as np

from ..problem import BIT, Ints, Problem

MAX_SIZE = 20  # the table has size**4 entries

# Whether each kind of edge has an arrowhead at its first and at its second node.
_HEAD_FIRST, _HEAD_SECOND = np.array([0, 1, 1]), np.array([1, 0, 1])


def path_costs(problem: Problem) -> Ints:
    """Return the bound for each path `[u, a, b, w]`, or an empty array for a large problem.

    The path u - a - w is `[u, a, a, w]`, and the edge u - w is `[u, u, w, w]`.
    """
    size = problem.size if problem.size <= MAX_SIZE else 0
    costs = np.zeros((size,) * 4, np.int64)
    claims, nodes = problem.claims, np.arange(size)
    independent = np.flatnonzero((claims.weight > 0) & (claims.entered == 0)) if size else nodes
    pairs = claims.x[independent] * size + claims.y[independent]
    for pair in np.unique(pairs):
        (u, w), of_pair = divmod(pair, size), independent[pairs == pair]
        weight = problem.claim_costs[of_pair]
        given = (claims.given[of_pair, None] & BIT[:size]) != 0
        free = (claims.intervened[of_pair, None] & BIT[:size]) == 0
        # Whether an inner node lets the path through, by its number of arrowheads.
        passes = np.stack([~given, ~given & free, given & free]).astype(np.int64)
        inner = passes[
            _HEAD_SECOND[:, None] + _HEAD_FIRST
        ]  # [edge before, edge after, claim, node]
        leaves = weight * np.where(_HEAD_FIRST[:, None], free[:, u], 1)
        arrives = np.where(_HEAD_SECOND[:, None], free[:, w], 1)
        first, last = inner * leaves[:, None, :, None], inner * arrives[None, :, :, None]
        table = (first.swapaxes(2, 3)[:, :, None] @ last[None]).min(axis=(0, 1, 2))
        table[nodes, nodes] = (first * arrives[None, :, :, None]).sum(axis=2).min(axis=(0, 1))
        table[[u, w]] = table[:, [u, w]] = 0
        table[u, w] = (leaves * arrives).sum(axis=1).min()
        costs[u, :, :, w], costs[w, :, :, u] = table, table.T
    return costs
