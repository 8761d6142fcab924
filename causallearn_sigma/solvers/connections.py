"""Which of a problem's statements a graph connects, for any number of nodes.

This is the walk of `compiled/reach.py`, with one bit of a Python integer for each statement. It
exists because that kernel ends at 64 nodes, and so that reading a result compiles nothing.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from .masks import listed
from .problem import BIDIRECTED, DIRECTED, Flags, Ints, Problem


def _lanes(statements: Ints, nodes: Ints, size: int) -> list[int]:
    """Return each node's statements as a set."""
    packed = np.zeros((size, statements.max(initial=0) // 8 + 1), np.uint8)
    np.add.at(
        packed.ravel(),
        nodes * packed.shape[1] + statements // 8,
        (1 << statements % 8).astype(np.uint8),
    )
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def _lists(matrix: Flags) -> list[list[int]]:
    lists: list[list[int]] = [[] for _ in matrix]
    for row, column in np.argwhere(matrix).tolist():
        lists[row].append(column)
    return lists


def reach(directed: Flags) -> Flags:
    """Return whether each row is an ancestor of each column, or the same node."""
    above = directed | np.eye(len(directed), dtype=bool)
    for via in range(len(above)):
        above[above[:, via]] |= above[via]
    return above


def widest_paths(values: np.ndarray, floor: float = -np.inf) -> np.ndarray:
    """Return the weakest arrow of the strongest path. Only paths above `floor` go on."""
    widest = values.copy()
    for via in range(len(widest)):
        rows = np.flatnonzero(widest[:, via] > floor)
        widest[rows] = np.maximum(widest[rows], np.minimum(widest[rows, via, None], widest[via]))
    return widest


def on_paths(directed: Flags, ends: Flags) -> Flags:
    """Return the arrows on a directed path from a to b, for any a and b with `ends[a, b]`."""
    above, found = reach(directed), np.zeros_like(directed)
    joined = ends & above
    for a in np.flatnonzero(joined.any(axis=1)):
        found |= np.outer(above[a], above[:, joined[a]].any(axis=1))
    return found & directed


def loop_labels(directed: Flags) -> Ints:
    """Give two nodes the same label exactly if they share a loop: the first of that loop."""
    labels = connected_components(csr_matrix(directed), connection="strong")[1]
    return np.unique(labels, return_index=True)[1][labels]


def _labels(above: Flags) -> Ints:
    return (above & above.T).argmax(axis=1)


def _sweeps(above: Flags, pending: set[int]) -> Iterator[int]:
    """Take nodes out of `pending`, from effects to causes and back, as most walks go."""
    order = np.argsort(above.sum(axis=0), kind="stable").tolist()
    while pending:
        order.reverse()
        for v in order:
            if v in pending:
                pending.remove(v)
                yield v


class Connections:
    def __init__(self, problem: Problem) -> None:
        size, self.count, self.sigma = problem.size, len(problem.x), problem.sigma
        everything = (1 << self.count) - 1
        self.given, cut, self.entered = (
            _lanes(*listed(masks, size), size)
            for masks in (problem.given, problem.intervened, problem.entered)
        )
        self.open = [everything ^ lanes for lanes in self.given]
        self.free = [everything ^ lanes if lanes else everything for lanes in cut]
        plain = np.flatnonzero(problem.entered == 0)
        self.sources = _lanes(plain, problem.x[plain], size)
        self.ends = _lanes(np.arange(self.count), problem.y, size)

    def _inside_loops(
        self, directed: Flags, above: Flags, children: list[list[int]]
    ) -> list[dict[int, int]]:
        """Return, for the two ends of each edge on a cycle, the lanes in which the cycle stays."""
        labels = _labels(above)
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
        found = 0
        for reached, ends in zip(self._walk(edges)[0], self.ends, strict=True):
            found |= reached & ends
        return self._flags(found)

    def entrances(self, edges: Flags) -> Flags:
        """Return `[statement, node]`: whether a new parent of the node is connected to `x`."""
        return np.array([self._flags(lanes) for lanes in self._walk(edges)[1]]).T

    def _flags(self, lanes: int) -> Flags:
        raw = np.frombuffer(lanes.to_bytes(self.count // 8 + 1, "little"), np.uint8)
        return np.unpackbits(raw, count=self.count, bitorder="little").astype(bool)

    def _walk(self, edges: Flags) -> tuple[list[int], list[int]]:
        """Return the lanes in which an open walk can leave each node by a tail, and by a head."""
        parents, children, spouses = (
            _lists(rows) for rows in (edges[DIRECTED].T, edges[DIRECTED], edges[BIDIRECTED])
        )
        size, above = len(parents), reach(edges[DIRECTED])
        mates = self._inside_loops(edges[DIRECTED], above, children) if self.sigma else [{}] * size
        tail = [self.sources[v] | (self.entered[v] & self.open[v]) for v in range(size)]
        head = [
            (self.sources[v] | (self.entered[v] & self.given[v])) & self.free[v]
            for v in range(size)
        ]
        pending = set(range(size))
        for v in _sweeps(above, pending):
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
                pending.update(children[v])
            if new_head != head[v]:
                pending.update(parents[v], spouses[v], mates[v])
            tail[v], head[v] = new_tail, new_head
        return tail, head
