"""Drawing a graph with matplotlib alone.

The drawing is laid out in inches and shown at whatever scale its axes allow; labels follow.
"""

from __future__ import annotations

import math
import re
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend_handler import HandlerBase
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyBboxPatch, Polygon
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from scipy.spatial.distance import cdist

from ..graphs.nodes import Node, listing
from ..searching.marks import Mark
from ..wording import percent
from .placement import place

FONT_SIZE = 10.0
LINE_CHARACTERS = 14
ROOM_FOR_NUMBERS = 1.25
HEAD_LENGTH, CIRCLE_RADIUS, CORNER, MARGIN = 0.13, 0.04, 0.14, 0.25  # inches
# From Okabe and Ito's colour-blind-safe palette: proved, and not proved.
CAUSE, CONFOUNDER, OPEN = ("#0072B2", "#56B4E9"), ("#D55E00", "#E69F00"), ("#222222", "#8C8C8C")


class Style(NamedTuple):
    edge: str
    colour: str
    width: float
    filled: bool = True
    label: str = ""

    @property
    def line(self) -> dict[str, Any]:
        dashes = (0, (4 / self.width + 1, 1.2 / self.width + 0.8)) if self.edge == "<->" else "-"
        return {
            "color": self.colour,
            "linewidth": self.width,
            "linestyle": dashes,
            "solid_capstyle": "butt",
        }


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
    points = 6.5


class Canvas:
    """Nodes at fixed places, on which any set of edges can be drawn."""

    def __init__(
        self, nodes: Sequence[Node], marks: Sequence[Mark], pos: Mapping[Node, Any] | None = None
    ) -> None:
        self.index = {node: k for k, node in enumerate(nodes)}
        self.labels = [wrapped(node) for node in nodes]
        self.half = np.array([_half_size(label) for label in self.labels])
        pairs = [(self.index[mark.source], self.index[mark.target]) for mark in marks]
        self.centres = place(self.half, pairs) if pos is None else self._scaled(pos)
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

    def draw(self, ax: Axes, marks: Sequence[Mark], styles: Sequence[Style]) -> None:
        for label, centre, half in zip(self.labels, self.centres, self.half, strict=True):
            corner, rounding = centre - half, f"round,pad=0,rounding_size={CORNER}"
            look: dict[str, Any] = {
                "facecolor": "#F4F4F4",
                "edgecolor": "#444444",
                "linewidth": 0.9,
                "zorder": 3,
            }
            ax.add_patch(
                FancyBboxPatch(corner, 2 * half[0], 2 * half[1], boxstyle=rounding, **look)
            )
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
        _write_chances(ax, drawn)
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


def _write_chances(ax: Axes, edges: Sequence[tuple[np.ndarray, Style]]) -> None:
    """Put each number on its edge, clear of other edges and numbers."""
    box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
    look: dict[str, Any] = {"bbox": box, "usetex": False, "color": "black", "zorder": 2.7}
    points = np.concatenate([np.zeros((0, 2)), *(curve[::12] for curve, _ in edges)])
    owner = np.repeat(np.arange(len(edges)), [len(curve[::12]) for curve, _ in edges])
    taken = np.full((1, 2), np.inf)
    for k, (curve, style) in enumerate(edges):
        if style.label and len(curve):
            places = curve[(np.array([0.5, 0.4, 0.6, 0.3, 0.7]) * len(curve)).astype(int)]
            near = cdist(places, points[owner != k]).min(axis=1, initial=0.12)
            room = near + 2 * np.minimum(cdist(places, taken).min(axis=1), 0.25)
            x, y = places[room.round(2).argmax()]
            taken = np.vstack([taken, (x, y)])
            ax.add_artist(_Chance(x, y, style.label, ha="center", va="center", **look))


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
        curve = curve[::-1]
    ax.add_line(Line2D(*curve.T, zorder=2, **style.line))


def styles_of(marks: Sequence[Mark]) -> list[Style]:
    finite = [m.confidence for m in marks if m.confidence and 0 < m.confidence < math.inf]
    strongest = math.log1p(max(finite, default=1))
    styles = []
    for mark in marks:
        colours = OPEN if mark.confidence is None else CONFOUNDER if mark.edge == "<->" else CAUSE
        if mark.probability is None:
            proved, width = mark.status in ("exact", "sign"), 1.0
            if mark.confidence is not None:
                width = 0.8 + 2.2 * min(math.log1p(mark.confidence) / strongest, 1)
            styles.append(Style(mark.edge, colours[not proved], width, proved))
        else:  # the number says how sure it is, so one shade serves
            chance = mark.probability_link or mark.probability
            width = 0.6 + (0.7 if mark.confidence is None else 1.6) * chance**2
            styles.append(Style(mark.edge, colours[0], width, True, percent(chance)))
    return styles


class _EdgeSample(HandlerBase):
    def create_artists(  # type: ignore[override]
        self,
        legend: Any,
        style: Style,
        left: float,
        bottom: float,
        width: float,
        height: float,
        *rest: Any,
    ) -> list[Line2D]:
        ends, y = (3 - left, width - left - 3), height / 2 - bottom
        artists = [Line2D(ends, [y, y], **style.line)]
        for x, mark in zip(ends, style.edge[::2], strict=True):
            fill = style.colour if style.filled and mark != "o" else "white"
            if mark != "-":
                artists.append(Line2D([x], [y], marker=mark, ms=6, mfc=fill, mec=style.colour))
        for artist in artists:
            artist.set_transform(rest[-1])
        return artists


def _legend_entries(styles: Sequence[Style]) -> dict[str, Style]:
    entries = {}
    for colours, edge, meaning in (
        (CAUSE, "-->", "direct cause"),
        (CONFOUNDER, "<->", "hidden common cause"),
        (OPEN, "o-o", "linked, kind open"),
    ):
        for colour, note in zip(colours, ("", ", not proved"), strict=True):
            if any(style.colour == colour for style in styles):
                entries[meaning + note] = Style(
                    edge, colour, 1.0 if colours is OPEN else 1.6, not note
                )
    return entries


def add_legend(ax: Axes, styles: Sequence[Style]) -> None:
    if entries := _legend_entries(styles):
        varied = len({style.width for style in styles if style.colour not in OPEN}) > 1
        title = "thicker is more confident" * varied
        if any(style.label for style in styles):
            is_open = any(style.edge[0] == "o" for style in styles)
            title = "% is the probability" + " of the edge, or with circles of any link" * is_open
        handles: list[Any] = list(entries.values())
        ax.legend(
            handles,
            list(entries),
            handler_map={Style: _EdgeSample()},
            title=title or None,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=_legend_columns(
                ax.figure.bbox.width / ax.figure.dpi * ax.get_position(True).width
            ),
            frameon=False,
            fontsize=8.5,
            title_fontsize=8.5,
            handlelength=3.4,
        )


def new_figure(width: float, height: float, figure: Figure | None = None) -> Figure:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(width, height)
    return figure


def _legend_columns(width: float) -> int:
    return min(max(int(width / 2.6), 1), 3)


def legend_height(styles: Sequence[Style], width: float) -> float:
    return 0.4 + 0.19 * math.ceil(len(_legend_entries(styles)) / _legend_columns(width))


def draw_marks(
    nodes: Sequence[Node],
    marks: Sequence[Mark],
    ax: Axes | None,
    pos: Mapping[Node, Any] | None,
    *,
    legend: bool = True,
    figure: Figure | None = None,
    title: str = "",
) -> Axes:
    canvas, styles = Canvas(nodes, marks, pos), styles_of(marks)
    if ax is None:
        width, height = max(canvas.size[0], 3.0), canvas.size[1]
        below = legend_height(styles, width) if legend else 0.0
        total = height + below + 0.3 * bool(title)
        figure = new_figure(width, total, figure)
        ax = figure.add_axes((0, below / total, 1, height / total))
    canvas.draw(ax, marks, styles)
    if title:
        ax.set_title(title, fontsize=FONT_SIZE, parse_math=False)
    if legend:
        add_legend(ax, styles)
    return ax
