"""Impulse responses and dose-response curves, as lines with bands."""

from __future__ import annotations

import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..graphs.nodes import Node
from .forest import draw_forest
from .styles import CAUSE

MOST_LINES = 8


def draw_responses(table: pd.DataFrame, cause: Node, ax: Axes | None, *, lasting: bool) -> Axes:
    def plainness(rows: pd.DataFrame) -> float:
        return float((rows.estimate.abs() / (rows.high - rows.low + 1e-12)).sum())

    ax = ax or pyplot.subplots(layout="constrained")[1]
    moved = [own for own in table.groupby("outcome", sort=False) if plainness(own[1])]
    shown = sorted(moved, key=lambda own: -plainness(own[1]))[:MOST_LINES]
    ax.axhline(0, color="grey", linewidth=0.8)
    lines = [ax.plot(rows.step, rows.estimate, marker=".")[0] for _, rows in shown]
    for line, (_, rows) in zip(lines, shown, strict=True):
        ax.fill_between(rows.step, rows.low, rows.high, color=line.get_color(), alpha=0.2, lw=0)
    title = f"{len(shown)} of {len(moved)}" if len(moved) > len(shown) else None
    for text in ax.legend(lines, [str(name) for name, _ in shown], title=title).get_texts():
        text.set_parse_math(False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="steps later", ylabel="change, in each outcome's own units")
    ax.set_title(
        f"One unit more of {cause}, {'from then on' if lasting else 'once'}", parse_math=False
    )
    return ax


def draw_doses(table: pd.DataFrame, outcome: Node, level: float, ax: Axes | None) -> Axes:
    """`table` has a row for each value or label of the cause."""
    title = f"mean of {outcome}"
    if table.index.dtype.kind != "f" or len(table) < 3 or table.estimate.isna().all():
        rows = [(f"{table.index.name} = {value}", *own) for value, *own in table.itertuples()]
        return draw_forest(rows, title, level, ax)
    ax = ax or pyplot.subplots(layout="constrained")[1]
    ax.plot(table.index, table.estimate, color=CAUSE[0])
    ax.fill_between(table.index, table.low, table.high, color=CAUSE[0], alpha=0.2, lw=0)
    ax.set_xlabel(f"{table.index.name}, if it were set", parse_math=False)
    ax.set_ylabel(f"{title}, with its {100 * level:g}% band", parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
