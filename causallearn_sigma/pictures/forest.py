"""Estimates with their intervals, one a row."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from .drawing import new_figure
from .styles import CAUSE

LINE = 34  # characters of a label


def forest_size(rows: int) -> tuple[float, float]:
    return 7, 1 + 0.55 * rows


def draw_forest(
    rows: Sequence[tuple[Any, ...]],
    title: str,
    level: float,
    ax: Axes | None,
    *,
    is_ratio: bool = False,
) -> Axes:
    """Each row is a label, an estimate that may be NaN, and the ends of its interval."""
    labels = [textwrap.fill(row[0], LINE, max_lines=3, placeholder=" …") for row in rows]
    if ax is None:
        figure = new_figure(*forest_size(len(rows)))
        figure.set_layout_engine("constrained")
        ax = figure.add_subplot()
    ax.axvline(int(is_ratio), color="0.6", linewidth=0.8)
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
    ax.set_yticks(range(len(rows)), labels, parse_math=False, usetex=False)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_xlabel(
        textwrap.fill(f"{title}, with its {100 * level:g}% interval", 50),
        parse_math=False,
        usetex=False,
    )
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(left=False)
    return ax
