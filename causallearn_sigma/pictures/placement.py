"""Placing a graph's nodes so that labels, edges and arrowheads stay clear of each other."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx
import numpy as np

GAP = 0.62  # inches between two joined labels
CLEARANCE = 0.17  # inches around a label that edges and other labels avoid
MOVES_PER_NODE = 150


def place(
    half_sizes: np.ndarray, pairs: Sequence[tuple[int, int]], rows: Sequence[Sequence[int]] = ()
) -> np.ndarray:
    """Return a centre, in inches, for each label of the given half width and half height.

    The labels of each of the `rows` stay above those of the next.
    """
    graph = nx.empty_graph(len(half_sizes))
    graph.add_edges_from(pairs)
    if rows:
        return _Component(nx.to_numpy_array(graph), half_sizes).arrange(rows)
    parts = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
    centres, boxes = np.zeros_like(half_sizes), []
    for part in parts:
        layout = _Component(nx.to_numpy_array(graph, part), half_sizes[part]).arrange()
        centres[part] = layout - (layout - half_sizes[part]).min(axis=0)
        boxes.append((centres[part] + half_sizes[part]).max(axis=0) + 2 * CLEARANCE)
    # Components fill rows, the largest first.
    width = max(max(box[0] for box in boxes), 1.3 * sum(map(np.prod, boxes)) ** 0.5)
    left = top = row_height = 0.0
    for part, (box_width, box_height) in zip(parts, boxes, strict=True):
        if left + box_width > width + 1e-9:
            left, top, row_height = 0.0, top - row_height, 0.0
        centres[part] += (left, top - box_height)
        left, row_height = left + box_width, max(row_height, box_height)
    return centres


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class _Component:
    """Starts from a spring layout, then moves one node at a time while that looks better."""

    def __init__(self, adjacency: np.ndarray, half_sizes: np.ndarray) -> None:
        self.graph = nx.from_numpy_array(adjacency)
        self.half = half_sizes
        self.first, self.second = np.nonzero(np.triu(adjacency))
        hops = nx.floyd_warshall_numpy(self.graph)
        self.hops = np.minimum(hops, max(hops[np.isfinite(hops)].max(), 2))
        np.fill_diagonal(self.hops, np.inf)
        nodes = np.arange(len(adjacency))
        self.is_end = (self.first[:, None] == nodes) | (self.second[:, None] == nodes)
        self.shared = self.is_end @ self.is_end.T
        crowding = max(1.0, adjacency.sum() / max(adjacency.any(axis=0).sum(), 1) / 3)
        self.step = (GAP + 2 * half_sizes.mean(axis=0)) * crowding**0.7

    def arrange(self, rows: Sequence[Sequence[int]] = ()) -> np.ndarray:
        size, rng = len(self.half), np.random.default_rng(0)
        if size == 1:
            return np.zeros((1, 2))
        distances = dict(
            enumerate(
                dict(enumerate(distances)) for distances in np.nan_to_num(self.hops, posinf=0)
            )
        )
        points = np.array(list(nx.kamada_kawai_layout(self.graph, distances).values()))
        lengths = np.linalg.norm(points[self.first] - points[self.second], axis=1)
        points /= lengths.mean() if len(lengths) else 1
        points = points @ np.linalg.svd(points - points.mean(axis=0))[2].T * self.step
        low, high = self._bands(rows)
        for row in map(np.array, rows):
            row, lines = row[np.argsort(points[row, 0], kind="stable")], np.arange(len(row)) % 2
            points[row, 0] = (np.arange(len(row)) - (len(row) - 1) / 2) * self.step[0]
            points[row, 1] = np.where(lines, low[row], high[row])
        cost, moves = self._cost(points), MOVES_PER_NODE * size
        for move in range(moves if len(self.first) <= 150 else 0):
            trial, reach = points.copy(), 0.9 * (1 - move / moves) ** 2 + 0.03
            trial[move % size] += rng.normal(size=2) * self.step * reach * (1 + bool(rows))
            trial[:, 1] = trial[:, 1].clip(low, high)
            if (trial_cost := self._cost(trial)) < cost:
                points, cost = trial, trial_cost
        return points * max(1.0, 1 / self._room(points).min())

    def _bands(self, rows: Sequence[Sequence[int]]) -> np.ndarray:
        """Return each label's least and greatest height. A row with edges of its own is taller."""
        bands, top = np.full((2, len(self.half)), np.inf) * [[-1], [1]], 0.0
        for row in rows:
            inner = (np.isin(self.first, row) & np.isin(self.second, row)).sum()
            bottom = top - self.step[1] * 0.6 * inner**0.5 * (inner > 1)
            leaving = (np.isin(self.first, row) != np.isin(self.second, row)).sum()
            gap = self.step[1] * max(leaving / 8, 1) ** 0.6
            bands[:, row], top = [[bottom], [top]], bottom - gap
        shift = -bands[:, np.isfinite(bands[0])].mean() if rows else 0
        return bands + shift

    def _room(self, points: np.ndarray) -> np.ndarray:
        """Return how far apart each two labels are, where 1 is just clear."""
        needed = self.half[:, None] + self.half + 2 * CLEARANCE
        room = (np.abs(points[:, None] - points) / needed).max(axis=2)
        return np.maximum(room, 1e-3) + np.eye(len(points)) * 9

    def _cost(self, points: np.ndarray) -> float:
        apart = np.linalg.norm((points[:, None] - points) / self.step, axis=2)
        stress = ((apart / self.hops - 1) ** 2 / self.hops**0.5).sum()
        overlap = (np.maximum(1.15 - self._room(points), 0)).sum()

        start, along = points[self.first], points[self.second] - points[self.first]
        offset = points - start[:, None]  # [edge, node]
        lengths = np.linalg.norm(along, axis=1) + 1e-9
        share = np.clip((offset * along[:, None]).sum(axis=2) / lengths[:, None] ** 2, 0, 1)
        miss = np.abs(offset - share[..., None] * along[:, None]) / (self.half + CLEARANCE)
        pierced = np.maximum(1.2 - miss.max(axis=2), 0)[~self.is_end].sum()

        side = _cross(along[:, None], offset)
        straddles = side[:, self.first] * side[:, self.second] < 0
        crossings = (straddles & straddles.T & ~self.shared).sum()

        # Edges that leave a node in nearly one direction pile up their arrowheads.
        unit = along / lengths[:, None]
        same_way = np.where(
            (self.first[:, None] == self.first) | (self.second[:, None] == self.second), 1, -1
        )
        cosines = np.triu(unit @ unit.T * same_way * self.shared, 1)
        narrow = np.maximum(cosines - 0.8, 0).sum()
        return float(stress + 20 * overlap + 12 * pierced + 0.7 * crossings + 8 * narrow)
