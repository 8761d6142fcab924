"""Drawing a graph with matplotlib alone.

The drawing is laid out in inches and shown at whatever scale its axes allow; labels follow.
"""

from __future__ import annotations

import re
import textwrap
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyBboxPatch, Polygon
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from ..graphs.nodes import Node, listing
from ..searching.marks import Mark
from .placement import place
from .styles import Style, add_legend, box_of, legend_height, styles_of

FONT_SIZE = 10.0
LINE_CHARACTERS = 14
ROOM_FOR_NUMBERS = 1.35
HEAD_LENGTH, CIRCLE_RADIUS, CORNER, MARGIN = 0.13, 0.04, 0.14, 0.25  # inches
NUMBER_POINTS, NUMBER_PLACES = 6.5, (0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74, 0.18, 0.82)
LEGEND_WIDTH = 3.9  # inches that its title needs


def wrapped(name: Node) -> str:
    """Break a long name into lines, after spaces, underscores and hyphens where there are any."""
    lines = [""]
    for word in re.findall(r"[^ _-]*[ _-]*", str(name).replace("\n", " ")):
        for piece in textwrap.wrap(word, LINE_CHARACTERS + 6, drop_whitespace=False):
            if lines[-1] and len((lines[-1] + piece).rstrip()) > LINE_CHARACTERS:
                lines.append("")
            lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)


def _half_size(label: str) -> tuple[float, float]:
    font, lines = FontProperties(size=FONT_SIZE), label.split("\n")
    width = max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines)
    return max(width / 144 + 0.09, 0.18), len(lines) * FONT_SIZE * 1.2 / 144 + 0.07


class _Label(Text):
    """Text whose size follows the scale of its axes."""

    points = FONT_SIZE

    def draw(self, renderer: Any) -> None:
        (origin, _), (one_inch, _) = self.get_transform().transform([(0, 0), (1, 0)])
        self.set_fontsize(self.points * (one_inch - origin) / self.figure.dpi)
        super().draw(renderer)


class _Chance(_Label):
    points = NUMBER_POINTS


class Canvas:
    """Nodes at fixed places, on which any set of edges can be drawn."""

    def __init__(
        self,
        nodes: Sequence[Node],
        marks: Sequence[Mark],
        pos: Mapping[Node, Any] | None = None,
        tiers: Sequence[Collection[Node]] = (),
    ) -> None:
        """Each of the `tiers` becomes a row, the first on top."""
        self.index = {node: k for k, node in enumerate(nodes)}
        self.labels = [wrapped(node) for node in nodes]
        self.half = np.array([_half_size(label) for label in self.labels])
        pairs = [(self.index[mark.source], self.index[mark.target]) for mark in marks]
        rows = ([self.index[v] for v in tier if v in self.index] for tier in tiers)
        self.rows = [row for row in rows if row and pos is None]
        self.centres = place(self.half, pairs, self.rows) if pos is None else self._scaled(pos)
        if any(mark.probability is not None for mark in marks):
            self.centres = self.centres * ROOM_FOR_NUMBERS
        self.low = (self.centres - self.half).min(axis=0) - MARGIN
        self.size = (self.centres + self.half).max(axis=0) + MARGIN - self.low

    def _scaled(self, pos: Mapping[Node, Any]) -> np.ndarray:
        if absent := [node for node in self.index if node not in pos]:
            raise ValueError(f"pos has no place for {listing(absent)}. Give every node an (x, y).")
        points = np.array([pos[node] for node in self.index], float)
        room = (np.abs(points[:, None] - points) / (self.half[:, None] + self.half + 0.55)).max(
            axis=2
        )
        closest = room[np.triu_indices(len(points), 1)].min() if len(points) > 1 else 1.0
        if not closest > 0:
            raise ValueError("pos puts two nodes in the same place. Move one of them.")
        return points / closest

    def draw(
        self,
        ax: Axes,
        marks: Sequence[Mark],
        styles: Sequence[Style],
        roles: Mapping[Node, str] = {},
    ) -> None:
        for row in self.rows:
            low, high = ((self.centres + way * (self.half + 0.12))[row, 1] for way in (-1, 1))
            ax.axhspan(low.min(), high.max(), color="#F1F1EA", linewidth=0, zorder=0)
        for node, label, centre, half in zip(
            self.index, self.labels, self.centres, self.half, strict=True
        ):
            corner, rounding = centre - half, f"round,pad=0,rounding_size={CORNER}"
            look = {"boxstyle": rounding, "zorder": 3, **box_of(roles.get(node))}
            ax.add_patch(FancyBboxPatch(corner, 2 * half[0], 2 * half[1], **look))
            plain: dict[str, Any] = {
                "parse_math": False,
                "usetex": False,
                "color": "black",
                "zorder": 4,
            }
            ax.add_artist(_Label(centre[0], centre[1], label, ha="center", va="center", **plain))
        by_pair, drawn = defaultdict(list), []
        for mark, style in zip(marks, styles, strict=True):
            ends = self.index[mark.source], self.index[mark.target]
            by_pair[min(ends), max(ends)].append((ends, style))
        for (a, b), edges in by_pair.items():
            edges.sort(key=lambda item: 1 if item[1].edge == "<->" else 2 * (item[0][0] == a))
            for (ends, style), curve in zip(edges, self._curves(a, b, len(edges)), strict=True):
                drawn.append((curve if ends[0] == a else curve[::-1], style))
                _draw_edge(ax, *drawn[-1])
        _write_numbers(ax, drawn, np.hstack([self.centres, self.half + 0.05]))
        ax.set(xlim=(self.low[0], self.low[0] + self.size[0]), aspect="equal")
        ax.set_ylim(self.low[1], self.low[1] + self.size[1])
        ax.set_axis_off()

    def _distances(self, points: np.ndarray) -> np.ndarray:
        """Return each point's distance from each label's rounded box, negative inside."""
        beyond = np.abs(points[:, None] - self.centres) - self.half + CORNER
        return np.linalg.norm(np.maximum(beyond, 0), axis=2) - CORNER

    def _curves(self, a: int, b: int, count: int) -> list[np.ndarray]:
        """Return side-by-side arcs between two labels, bent around any label in the way."""
        start, end = self.centres[a], self.centres[b]
        length = float(np.linalg.norm(end - start))
        normal = np.array([start[1] - end[1], end[0] - start[0]]) / length
        t = np.linspace(0, 1, 400)[:, None]

        def arcs(detour: float) -> list[np.ndarray]:
            lanes = np.arange(count) - (count - 1) / 2
            bows = [
                0.05 * k + (detour + (0.12 + 0.05 * length) * k) * 4 * t * (1 - t) for k in lanes
            ]
            return [start + t * (end - start) + bow * normal for bow in bows]

        def clearance(detour: float) -> float:
            distances = self._distances(np.concatenate(arcs(detour))[::5])
            return float(np.delete(distances, [a, b], axis=1).min(initial=0.06))

        best = max((0.0, 0.15, -0.15, 0.3, -0.3, 0.45, -0.45), key=clearance)
        return [arc[self._distances(arc)[:, [a, b]].min(axis=1) > 0.02] for arc in arcs(best)]


def _write_numbers(ax: Axes, edges: Sequence[tuple[np.ndarray, Style]], boxes: np.ndarray) -> None:
    """Put each edge's numbers on it, clear of other edges and of `boxes` (centre, half size)."""
    box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
    look: dict[str, Any] = {"bbox": box, "usetex": False, "color": "black", "zorder": 2.7}
    points = np.concatenate([np.zeros((0, 2)), *(curve[::6] for curve, _ in edges)])
    owner = np.repeat(np.arange(len(edges)), [len(curve[::6]) for curve, _ in edges])
    labelled = [k for k, (curve, style) in enumerate(edges) if style.label and len(curve)]
    placed = np.full((len(edges), 4), -1e6)
    for k in labelled * 2:  # the second time, each knows where all the others are
        curve, lines = edges[k][0], edges[k][1].label.split("\n")
        half = (
            np.array([0.34 * max(map(len, lines)) + 0.2, 0.55 * len(lines) + 0.15])
            * NUMBER_POINTS
            / 72
        )
        places = curve[(np.array(NUMBER_PLACES) * len(curve)).astype(int)]
        others = np.vstack([boxes, np.delete(placed, k, axis=0)])
        overlap = (others[:, 2:] + half - np.abs(places[:, None] - others[:, :2])).min(axis=2)
        crossed = np.abs(places[:, None] - points[owner != k]) / (half + 0.04)
        cost = (overlap > 0).sum(axis=1) + overlap.clip(0).sum(axis=1)
        cost += 0.3 * (1 - crossed.max(axis=2).min(axis=1, initial=1))
        placed[k] = *places[cost.round(2).argmin()], *half
    for k in labelled:
        ax.add_artist(
            _Chance(
                placed[k, 0],
                placed[k, 1],
                edges[k][1].label,
                ha="center",
                va="center",
                linespacing=1,
                **look,
            )
        )


def _draw_edge(ax: Axes, curve: np.ndarray, style: Style) -> None:
    for mark in (style.edge[0], style.edge[2]):
        size = {"-": 0.0, "o": 2 * CIRCLE_RADIUS}.get(mark, HEAD_LENGTH + 0.008 * style.width)
        tip, rest = curve[0], curve[np.linalg.norm(curve - curve[0], axis=1) >= size]
        curve = rest if len(rest) > 1 else curve
        look: dict[str, Any] = {"edgecolor": style.colour, "linewidth": 1.1, "zorder": 2.5}
        if mark == "o":
            ax.add_patch(Circle((tip + curve[0]) / 2, CIRCLE_RADIUS, facecolor="white", **look))
        elif mark != "-":
            wing = (tip - curve[0])[::-1] * (0.36, -0.36)
            fill = style.colour if style.filled else "white"
            ax.add_patch(Polygon([tip, curve[0] + wing, curve[0] - wing], facecolor=fill, **look))
            if style.sign == "-":
                middle = curve[0] - 0.3 * (tip - curve[0])
                bar = np.transpose([middle + 1.5 * wing, middle - 1.5 * wing])
                ax.add_line(Line2D(*bar, color=style.colour, linewidth=1.6, zorder=2.5))
        curve = curve[::-1]
    ax.add_line(Line2D(*curve.T, zorder=2, **style.line))


def new_figure(width: float, height: float, figure: Figure | None = None) -> Figure:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(width, height)
    return figure


def draw_marks(
    nodes: Sequence[Node],
    marks: Sequence[Mark],
    ax: Axes | None,
    pos: Mapping[Node, Any] | None,
    *,
    legend: bool = True,
    figure: Figure | None = None,
    title: str = "",
    tiers: Sequence[Collection[Node]] = (),
    roles: Mapping[Node, str] = {},
) -> Axes:
    canvas, styles = Canvas(nodes, marks, pos, tiers), styles_of(marks)
    named = [role for node, role in roles.items() if node in canvas.index]
    if ax is None:
        width, height = max(canvas.size[0], LEGEND_WIDTH), canvas.size[1]
        below = legend_height(styles, width, named) if legend else 0.0
        total = height + below + 0.3 * bool(title)
        figure = new_figure(width, total, figure)
        ax = figure.add_axes((0, below / total, 1, height / total))
    canvas.draw(ax, marks, styles, roles)
    if title:
        ax.set_title(title, fontsize=FONT_SIZE, parse_math=False)
    if legend:
        add_legend(ax, styles, named)
    return ax
