"""Estimates with their intervals, one a row."""

from __future__ import annotations

import math
from collections.abc import Sequence

from matplotlib.axes import Axes

from .drawing import new_figure
from .styles import CAUSE


def draw_forest(
    rows: Sequence[tuple[str, float, float, float]], title: str, level: float, ax: Axes | None
) -> Axes:
    """Each row is a label, an estimate that may be NaN, and the ends of its interval."""
    if ax is None:
        figure = new_figure(4 + 0.07 * max(len(row[0]) for row in rows), 0.9 + 0.35 * len(rows))
        figure.set_layout_engine("constrained")
        ax = figure.add_subplot()
    ax.axvline(0, color="0.6", linewidth=0.8)
    for k, (_, estimate, low, high) in enumerate(rows):
        if math.isfinite(high - low):
            ax.plot([low, high], [k, k], "|-", color=CAUSE[0], linewidth=1.8)
            ax.plot(estimate, k, "s", color=CAUSE[0])
        else:
            ax.text(
                0.5,
                k,
                "not identified",
                transform=ax.get_yaxis_transform(),
                ha="center",
                va="center",
            )
    ax.set_yticks(range(len(rows)), [row[0] for row in rows], parse_math=False, usetex=False)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_xlabel(f"{title}, with its {100 * level:g}% interval", parse_math=False, usetex=False)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(left=False)
    return ax
