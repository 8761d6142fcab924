"""Which pairs the moves are about, and how often. This decides speed, but not what is drawn."""

from __future__ import annotations

from itertools import combinations, islice

import networkx as nx
import numpy as np

from ..solvers.problem import Flags
from .compiled.moves import Neighbourhoods
from .likelihood import whole

LINKED_TURNS, MOST_TURNS = 8, 6  # for a pair that a start links, and for the likeliest others
LOADING_TURNS = 2
RIVALS = 4  # for each node, among the pairs that no start links
ALL_PAIRS_UP_TO = 6  # nodes
MOST_CLIQUES = 200


def neighbourhoods(
    linked: Flags, odds: np.ndarray, movable: Flags, measured: int
) -> Neighbourhoods:
    """`odds` are the log odds of adding each arrow. Nodes after the `measured` are factors."""
    size, odds = len(linked), np.where(movable & ~linked, np.maximum(odds, odds.T), -np.inf)
    rank = np.argsort(-odds, axis=1, kind="stable")[:, : RIVALS if size > ALL_PAIRS_UP_TO else size]
    turns = np.zeros((size, size), int)
    np.put_along_axis(turns, rank, 1, axis=1)
    turns = np.maximum(turns, np.clip(MOST_TURNS + odds, 0, MOST_TURNS).astype(int))
    turns = np.where(linked, LINKED_TURNS, np.maximum(turns, turns.T))
    turns[measured:] = turns[:, measured:] = LOADING_TURNS
    turns *= movable
    owner, partner = (np.repeat(ends, turns[turns > 0]) for ends in np.nonzero(turns))
    close = nx.from_edgelist(np.argwhere(np.triu(linked & movable)[:measured, :measured]).tolist())
    cliques = [
        sorted(clique)
        for clique in islice((c for c in nx.find_cliques(close) if len(c) > 2), MOST_CLIQUES)
    ]
    if size <= ALL_PAIRS_UP_TO:
        cliques += map(list, combinations(range(size), 4))
    return Neighbourhoods(
        whole(np.searchsorted(owner, np.arange(size + 1))),
        whole(owner),
        whole(partner),
        whole(np.cumsum([0, *map(len, cliques)])),
        whole([v for clique in cliques for v in clique]),
    )
