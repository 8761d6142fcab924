"""For effects, the past columns of `lagged` get the present's graph, some steps earlier."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ..data.lagging.past import past_columns
from ..graphs.nodes import Node
from ..solvers.problem import BIDIRECTED, DIRECTED, Flags, Ints

LEAST_SHARE = 0.2  # of the graphs, from which an edge of the past is fitted
MOST_FITTED = 30  # past columns, each tied to all the others


def with_shared_past(
    edges: Ints, present: Flags, variables: Sequence[Node], *, to_fit: bool = False
) -> tuple[Ints, Flags]:
    """Edges are `[edge, (kind, a, b)]`, and `present` is `[graph, edge]`.

    The past columns that have a cause which the table lacks may all share a hidden one. So that
    it is fitted once, all graphs `to_fit` get the same past, and a wide one gets no edges.
    """
    at = {v: k for k, v in enumerate(variables)}
    if not (past := {at[name]: (at[v], k) for name, (v, k) in past_columns(variables).items()}):
        return edges, present
    column, lags = {cell: k for k, cell in past.items()}, max(lag for _, lag in past.values())
    is_kept, nowhere = ~np.isin(edges[:, 1:], list(past)).all(axis=1), np.zeros(len(present), bool)
    edges, present, is_open = edges[is_kept], present[:, is_kept], dict.fromkeys(past, nowhere)
    if to_fit and len(past) > MOST_FITTED:
        return edges, present

    def earlier(k: int, steps: int) -> int | None:
        v, lag = past.get(k, (k, 0))
        is_trait = k < len(variables) and k not in past and (v, 1) not in column
        return column.get((v, lag + steps), k if is_trait else None)

    shares = dict(zip(map(tuple, edges.tolist()), present.mean(axis=0), strict=True))
    added: dict[tuple[int | None, ...], Flags] = defaultdict(nowhere.copy)
    for (drawn, a, b), having in zip(edges.tolist(), present.T, strict=True):
        flags = nowhere | (having.mean() >= LEAST_SHARE) if to_fit else having
        # Of an edge that may point either way, only the likelier arrow is fitted, beside a tie.
        is_lesser = (having.mean(), a) < min((shares.get((drawn, b, a), 0), b), (0.5, 0))
        kind = BIDIRECTED if to_fit and is_lesser else drawn
        for ends in ((earlier(a, k), earlier(b, k)) for k in range(1, lags + 1) if flags.any()):
            if None not in ends and ends[1] in past and kind == DIRECTED:
                added[kind, ends[0], ends[1]] |= flags
            else:
                is_open |= {v: is_open[v] | flags for v in past.keys() & ends[kind == DIRECTED :]}
    for a, b in combinations(sorted(past), 2):
        if (both := is_open[a] & is_open[b]).any():
            added[BIDIRECTED, a, b] = both
    edges = np.vstack([edges, np.array(list(added), np.int64).reshape(-1, 3)])
    return edges, np.column_stack([present, *added.values()])


def through_unfitted(variables: Sequence[Node], paths: np.ndarray) -> Flags:
    """Return `[cause, outcome]`: whether a likely path leads through a past too wide to fit."""
    past = past_columns(variables)
    is_unfitted = np.array([v in past for v in variables]) & (len(past) > MOST_FITTED)
    is_likely = (paths[: len(variables), : len(variables)] > 0.5) * 1.0
    return np.asarray((is_likely * is_unfitted) @ (is_likely + np.eye(len(variables))) > 0)
