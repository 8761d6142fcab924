"""A matrix of confidences as a picture."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm

from .drawing import new_figure

AXIS_NAMES = {
    "directed": ("cause", "direct effect"),
    "bidirected": ("", "shares a hidden cause with"),
    "ancestors": ("cause", "effect, direct or not"),
    "targets": ("condition", "target"),
}
MOST_ANNOTATED, MOST_SHOWN = 12, 50


def _short(value: float) -> str:
    text = f"{value:.0f}" if abs(value) >= 9.95 or value == 0 else f"{value:.1f}"
    return text.replace("inf", "∞").replace("-", "−")


def _strongest(
    matrix: pd.DataFrame, statuses: pd.DataFrame, *, is_square: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Keep as many rows and columns as can be read, those of the highest values first."""
    values = matrix.to_numpy()
    of_rows, of_columns = values.max(axis=1), values.max(axis=0)
    if is_square:
        of_rows = of_columns = np.maximum(of_rows, of_columns)
    rows, columns = (
        np.sort(np.argsort(-own, kind="stable")[:MOST_SHOWN]) for own in (of_rows, of_columns)
    )
    return matrix.iloc[rows, columns], statuses.iloc[rows, columns]


def draw_heatmap(matrix: pd.DataFrame, statuses: pd.DataFrame, kind: str, ax: Axes | None) -> Axes:
    if matrix.empty:
        raise ValueError("kind='targets' needs a result with Soft or Unknown conditions.")
    whole = matrix.shape
    matrix, statuses = _strongest(matrix, statuses, is_square=kind != "targets")
    values, unstable = matrix.to_numpy(copy=True), statuses.to_numpy() == "unstable"
    if kind != "targets":
        np.fill_diagonal(values, np.nan)
    rows, columns = ([str(name) for name in names] for names in matrix.axes)
    annotated = len(columns) <= MOST_ANNOTATED
    if ax is None:
        cell, names = 0.42 if annotated else 0.2, 0.07 * max(map(len, rows + columns))
        figure = new_figure(
            cell * len(columns) + names + 1.9, max(cell * len(rows), 1.6) + names + 0.8
        )
        figure.set_layout_engine("compressed")
        ax = figure.add_subplot()
    limit = max(np.abs(values[np.isfinite(values)]).max(initial=0), 10)
    norm = SymLogNorm(1.0, vmin=-limit, vmax=limit)
    image = ax.imshow(np.clip(values, -limit, limit), cmap="RdBu", norm=norm)
    ax.set_facecolor("#DDDDDD")
    plain: dict[str, Any] = {"parse_math": False, "usetex": False, "fontsize": 8.5}
    ax.set_xticks(
        range(len(columns)), columns, rotation=45, ha="right", rotation_mode="anchor", **plain
    )
    ax.set_yticks(range(len(rows)), rows, **plain)
    if matrix.shape != whole:
        ax.set_title(f"The {len(rows)} strongest of {whole[0]} rows", fontsize=10)
    ax.set_ylabel(AXIS_NAMES[kind][0])
    ax.set_xlabel(AXIS_NAMES[kind][1] + ("  (?: unstable)" if unstable.any() else ""))
    for (row, column), value in np.ndenumerate(values):
        text = _short(value) * annotated + "?" * bool(unstable[row, column])
        if text and not np.isnan(value):
            colour = "white" if abs(norm(np.clip(value, -limit, limit)) - 0.5) > 0.3 else "black"
            ax.text(column, row, text, ha="center", va="center", fontsize=7.5, color=colour)
    ax.figure.colorbar(image, ax=ax, label="confidence", format=lambda value, _: _short(value))
    return ax
