"""What each kind of line looks like, and the legend that says so.

No meaning rests on colour alone, so a picture can be printed in grey.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.legend_handler import HandlerBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..data.imputed import Factor
from ..searching.marks import Mark
from ..support.wording import percent, signed

# From Okabe and Ito's colour-blind-safe palette: proved, and not proved.
CAUSE, CONFOUNDER, OPEN = ("#0072B2", "#56B4E9"), ("#A8467F", "#CC79A7"), ("#222222", "#8C8C8C")
SIGNS = {
    "+": (CAUSE[0], "raises"),
    "-": ("#D55E00", "lowers"),
    "±": ("#00785A", "rises and falls (±)"),
    "?": (OPEN[1], "sign undetermined (?)"),
}
ROLES = {"treatment": ("#FFE9A8", 2.2, "-"), "outcome": ("#BFE3F7", 2.2, (0, (1, 0.8)))}
ROLES["hidden factor"] = "#FBEAF3", 1.1, (0, (3, 1.5))
MEANINGS = {
    "-->": "direct cause",
    "<->": "hidden common cause",
    "o->": "cause, or hidden common cause",
    "o-o": "linked, direction undetermined",
}
OF_FACTOR = "effect of a hidden factor"
LIKELY_READING = 0.5  # of an edge with circles, from which its arrow's effect is shown


class Style(NamedTuple):
    edge: str
    colour: str
    width: float
    filled: bool = True
    label: str = ""
    sign: str = ""  # one that lowers has a bar behind its head
    meaning: str = ""

    @property
    def line(self) -> dict[str, Any]:
        dashes = (0, (4 / self.width + 1, 1.2 / self.width + 0.8)) if self.edge == "<->" else "-"
        return {
            "color": self.colour,
            "linewidth": self.width,
            "linestyle": dashes,
            "solid_capstyle": "butt",
        }


def styles_of(marks: Sequence[Mark]) -> list[Style]:
    finite = [m.confidence for m in marks if m.confidence and 0 < m.confidence < math.inf]
    strongest = math.log1p(max(finite, default=1))
    return [
        _by_confidence(mark, strongest) if mark.probability is None else _by_probability(mark)
        for mark in marks
    ]


def _colours(mark: Mark) -> tuple[str, str]:
    return OPEN if mark.confidence is None else CONFOUNDER if mark.edge == "<->" else CAUSE


def _by_confidence(mark: Mark, strongest: float) -> Style:
    proved, width = mark.status in ("exact", "sign"), 1.0
    if mark.confidence is not None:
        width = 0.8 + 2.2 * min(math.log1p(mark.confidence) / strongest, 1)
    meaning = MEANINGS.get(mark.edge, MEANINGS["o-o"]) + ", not proved" * (not proved)
    return Style(mark.edge, _colours(mark)[not proved], width, proved, meaning=meaning)


def _by_probability(mark: Mark) -> Style:
    if isinstance(mark.source, Factor) and mark.edge == "-->":  # many, so they keep quiet
        width = 0.5 + 1.5 * min(mark.strength or 0, 1)
        return Style("-->", CONFOUNDER[1], width, meaning=OF_FACTOR)
    label, meaning = percent(mark.probability_link or mark.probability or 0), MEANINGS[mark.edge]
    label += f" lag {mark.lags}" * bool(mark.lags)
    style = Style(mark.edge, _colours(mark)[0], 1.0, True, label, meaning=meaning)
    if mark.strength is None or mark.effect is None or (mark.probability or 0) < LIKELY_READING:
        return style
    style = style._replace(width=0.7 + 2.8 * min(mark.strength, 1))
    if mark.edge == "o-o":  # a slope would claim a direction
        return style
    if not mark.sign:  # beside a category
        return style._replace(colour=OPEN[0])
    effect = signed(mark.effect).replace("-", "−") if mark.sign in "+-" else mark.sign
    return style._replace(colour=SIGNS[mark.sign][0], label=f"{label}\n{effect}", sign=mark.sign)


def box_of(role: str | None) -> dict[str, Any]:
    fill, width, dashes = ROLES.get(role or "", ("#F4F4F4", 0.9, "-"))
    return {"facecolor": fill, "edgecolor": "#444444", "linewidth": width, "linestyle": dashes}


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
        if style.sign == "-":
            artists.append(Line2D([ends[1] - 6], [y], marker="|", ms=8, mew=1.4, mec=style.colour))
        for artist in artists:
            artist.set_transform(rest[-1])
        return artists


def _legend_entries(styles: Sequence[Style], roles: Sequence[str]) -> dict[str, Any]:
    signs = [sign for sign in SIGNS if any(style.sign == sign for style in styles)]
    entries: dict[str, Any] = {}
    for style in sorted(styles, key=lambda style: (style.edge[0] == "o", style.meaning)):
        colour = OPEN[0] if signs and style.colour not in CONFOUNDER else style.colour
        entries[style.meaning] = style._replace(colour=colour, width=1.3, sign="")
    entries |= {SIGNS[sign][1]: Style("-->", SIGNS[sign][0], 1.8, sign=sign) for sign in signs}
    return entries | {role: Patch(**box_of(role)) for role in ROLES if role in roles}


def _title(styles: Sequence[Style]) -> list[str]:
    if not any(style.label for style in styles):
        varied = len({style.width for style in styles if style.colour not in OPEN}) > 1
        return ["thicker is more confident"] * varied
    is_open = any(style.edge[0] == "o" for style in styles)
    effects = ["below it, the effect of one unit; thicker is stronger"]
    chances = "% is the probability" + " of the edge, or with circles of any link" * is_open
    return [chances, *effects * any(style.sign for style in styles)]


def _columns(width: float) -> int:
    return min(max(int(width / 2.7), 1), 4)


def legend_height(styles: Sequence[Style], width: float, roles: Sequence[str] = ()) -> float:
    lines = math.ceil(len(_legend_entries(styles, roles)) / _columns(width))
    return 0.25 + 0.19 * (lines + len(_title(styles)))


def add_legend(ax: Axes, styles: Sequence[Style], roles: Sequence[str] = ()) -> None:
    if entries := _legend_entries(styles, roles):
        ax.legend(
            list(entries.values()),
            list(entries),
            handler_map={Style: _EdgeSample()},
            title="\n".join(_title(styles)) or None,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=_columns(ax.figure.bbox.width / ax.figure.dpi * ax.get_position(True).width),
            frameon=False,
            fontsize=8.5,
            title_fontsize=8.5,
            handlelength=3.4,
        )
