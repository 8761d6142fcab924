"""Choosing windows, so that every linked pair is inside one with its whole neighbourhood."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..problem import WORD_NODES, Flags, Ints

WINDOW_NODES = 26  # larger windows see more of the graph, and each move in them costs more


class Window(NamedTuple):
    nodes: Ints
    owned: Flags  # the pairs of these nodes that this window decides


def cover(linked: Flags) -> list[Window]:
    """`linked` is symmetric. A pair that is not linked goes to the first window around one end."""
    size = len(linked)
    near = [{v, *np.flatnonzero(linked[v]).tolist()} for v in range(size)]
    open_links, taken, windows = linked.copy(), linked | np.eye(size, dtype=bool), []
    while open_links.any():
        members, inner = _grown(near, open_links)
        nodes = np.array(sorted(members))
        is_inner, square = np.isin(nodes, list(inner)), np.ix_(nodes, nodes)
        owned = open_links[square] & is_inner & is_inner[:, None]
        owned |= ~taken[square] & (is_inner | is_inner[:, None])
        open_links[square] &= ~owned
        taken[square] |= owned
        windows.append(Window(nodes, owned))
    return windows


def _grown(near: list[set[int]], open_links: Flags) -> tuple[set[int], set[int]]:
    """Begin at the busiest node, and take in whichever closes most links for the room it needs."""
    waiting = open_links.sum(axis=1)
    first = int(waiting.argmax())
    second = int(np.where(open_links[first], waiting, 0).argmax())
    inner = {first, second}
    around = sorted((near[first] | near[second]) - inner, key=lambda v: not open_links[first, v])
    members = inner | set(around[: WORD_NODES - 2])

    def options() -> Iterator[tuple[float, int]]:
        for v in sorted(members - inner):
            closes = sum(open_links[v, u] for u in near[v] & inner)
            extra = len(near[v] - members)
            if (closes or not extra) and len(members) + extra <= max(WINDOW_NODES, len(members)):
                yield (extra + 0.5) / max(closes, 0.5), v

    while best := min(options(), default=None):
        inner.add(best[1])
        members |= near[best[1]]
    return members, inner
