"""Which of a problem's statements a graph connects, for any number of nodes.

This is the walk of `compiled/reach.py`, with one bit of a Python integer for each statement.
"""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from .problem import BIDIRECTED, DIRECTED, Flags, Ints, Problem


def lanes_by_node(masks: Any, size: int) -> list[int]:
    """Turn a node set for each statement into a set of statements for each node."""
    width = size // 8 + 1
    raw = b"".join((mask % (1 << size)).to_bytes(width, "little") for mask in masks.tolist())
    columns = np.frombuffer(raw, np.uint8).reshape(-1, width).T.copy()
    return [_lanes(columns[v // 8] & (1 << (v % 8))) for v in range(size)]


def _lanes(chosen: np.ndarray) -> int:
    return int.from_bytes(np.packbits(chosen, bitorder="little").tobytes(), "little")


def loop_labels(directed: Flags) -> Ints:
    """Give two nodes the same label exactly if they share a loop."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    return connected_components(csr_array(directed), connection="strong")[1]


class Connections:
    def __init__(self, problem: Problem) -> None:
        size, self.count, self.sigma = problem.size, len(problem.x), problem.sigma
        everything = (1 << self.count) - 1
        self.given = lanes_by_node(problem.given, size)
        self.open = [everything ^ lanes for lanes in self.given]
        self.free = [everything ^ lanes for lanes in lanes_by_node(problem.intervened, size)]
        self.sources = [_lanes(problem.x == v) for v in range(size)]
        self.ends = [_lanes(problem.y == v) for v in range(size)]

    def _inside_loops(self, directed: Flags, children: list[list[int]]) -> list[dict[int, int]]:
        """Return, for the two ends of each edge on a cycle, the lanes in which the cycle stays."""
        labels = loop_labels(directed)
        mates: list[dict[int, int]] = [{} for _ in children]
        for start in np.flatnonzero(np.bincount(labels)[labels] > 1).tolist():
            reached, queue = {start: self.free[start]}, deque([start])
            while queue:
                v = queue.popleft()
                for child in children[v]:
                    lanes = reached.get(child, 0) | (reached[v] & self.free[child])
                    if labels[child] == labels[v] and lanes != reached.get(child, 0):
                        reached[child] = lanes
                        queue.append(child)
            for v, lanes in reached.items():
                if directed[v, start]:
                    mates[v][start] = mates[start][v] = lanes | mates[v].get(start, 0)
        return mates

    def connected(self, edges: Flags) -> Flags:
        """Return whether each statement's ends are connected. `edges` is `[kind, a, b]`."""
        parents, children, spouses = (
            [np.flatnonzero(row).tolist() for row in rows]
            for rows in (edges[DIRECTED].T, edges[DIRECTED], edges[BIDIRECTED])
        )
        size = len(parents)
        mates = self._inside_loops(edges[DIRECTED], children) if self.sigma else [{}] * size
        tail = list(self.sources)
        head = [lanes & free for lanes, free in zip(tail, self.free, strict=True)]
        pending = dict.fromkeys(range(size))
        while pending:
            v = next(iter(pending))
            del pending[v]
            by_head = by_tail = 0
            for u in parents[v]:
                by_head |= tail[u]
            for u in spouses[v]:
                by_head |= head[u]
            for u, shared in mates[v].items():
                by_head |= head[u] & shared
            for u in children[v]:
                by_tail |= head[u]
            by_head, by_tail = by_head & self.free[v], by_tail & self.open[v]
            new_tail = tail[v] | (by_head & self.open[v]) | by_tail
            new_head = head[v] | (by_head & self.given[v]) | (by_tail & self.free[v])
            if new_tail != tail[v]:
                pending.update(dict.fromkeys(children[v]))
            if new_head != head[v]:
                pending.update(dict.fromkeys([*parents[v], *spouses[v], *mates[v]]))
            tail[v], head[v] = new_tail, new_head
        found = 0
        for reached, ends in zip(tail, self.ends, strict=True):
            found |= reached & ends
        raw = np.frombuffer(found.to_bytes(self.count // 8 + 1, "little"), np.uint8)
        return np.unpackbits(raw, count=self.count, bitorder="little").astype(bool)
