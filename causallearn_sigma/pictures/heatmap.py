"""A matrix of probabilities, effects or confidences as a picture."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm

from ..support.wording import percent
from .drawing import new_figure

AXIS_NAMES = {
    "directed": ("cause", "direct effect"),
    "bidirected": ("", "shares a hidden cause with"),
    "ancestors": ("cause", "effect, direct or not"),
    "targets": ("condition", "target"),
    "probabilities": ("cause", "direct effect"),
    "hidden_probabilities": ("", "shares a hidden cause with"),
    "link_probabilities": ("", "is linked to"),
    "ancestor_probabilities": ("cause", "effect, direct or not"),
    "target_probabilities": ("condition", "target"),
    "effects": ("cause", "outcome"),
}
MOST_ANNOTATED, MOST_SHOWN = 12, 50


def _short(value: float) -> str:
    text = f"{value:.0f}" if abs(value) >= 9.95 or value == 0 else f"{value:.1f}"
    return text.replace("inf", "∞").replace("-", "−")


class Shades(NamedTuple):
    title: str
    colours: str
    norm: Normalize
    text: Callable[[float], str]


def _shades(kind: str, values: np.ndarray) -> Shades:
    most = float(np.abs(values[np.isfinite(values)]).max(initial=0))
    if kind == "effects":
        norm = Normalize(-max(most, 0.1), max(most, 0.1))
        return Shades("total effect, in standard deviations", "RdBu", norm, _two_places)
    if kind.endswith("probabilities"):
        return Shades("probability", "Blues", Normalize(0, 1), percent)
    return Shades(
        "confidence", "RdBu", SymLogNorm(1.0, vmin=-max(most, 10), vmax=max(most, 10)), _short
    )


def _two_places(value: float) -> str:
    return f"{value:+.2f}".replace("-", "−") if abs(value) >= 0.005 else "0"


def _strongest(values: np.ndarray, *, is_square: bool) -> list[np.ndarray]:
    """Return as many rows and columns as can be read, those of the highest values first."""
    of_rows, of_columns = values.max(axis=1), values.max(axis=0)
    if is_square:
        of_rows = of_columns = np.maximum(of_rows, of_columns)
    return [
        np.sort(np.argsort(-sizes, kind="stable")[:MOST_SHOWN]) for sizes in (of_rows, of_columns)
    ]


def draw_heatmap(
    matrix: pd.DataFrame, statuses: pd.DataFrame | None, kind: str, ax: Axes | None
) -> Axes:
    if matrix.empty:
        raise ValueError(f"kind={kind!r} needs a result with Soft or Unknown conditions.")
    whole, is_square, values = (
        matrix.shape,
        not kind.startswith("target"),
        matrix.to_numpy(copy=True),
    )
    if is_square:
        np.fill_diagonal(values, np.nan)
    sizes = np.nan_to_num(np.abs(values) if kind == "effects" else values)
    kept = _strongest(sizes, is_square=is_square)
    matrix, values = matrix.iloc[kept[0], kept[1]], values[np.ix_(*kept)]
    unstable = (np.full(whole, "") if statuses is None else statuses.to_numpy())[
        np.ix_(*kept)
    ] == "unstable"
    rows, columns = ([str(name) for name in names] for names in matrix.axes)
    annotated = len(columns) <= MOST_ANNOTATED
    if ax is None:
        cell, names = 0.42 if annotated else 0.2, 0.07 * max(map(len, rows + columns))
        figure = new_figure(
            cell * len(columns) + names + 1.9, max(cell * len(rows), 1.6) + names + 0.8
        )
        figure.set_layout_engine("compressed")
        ax = figure.add_subplot()
    shades = _shades(kind, values)
    shown = np.clip(values, shades.norm.vmin, shades.norm.vmax)
    image = ax.imshow(shown, cmap=shades.colours, norm=shades.norm)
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
        if not np.isnan(value) and (
            text := shades.text(value) * annotated + "?" * bool(unstable[row, column])
        ):
            colour = "white" if sum(image.to_rgba(shown[row, column])[:3]) < 1.4 else "black"
            ax.text(column, row, text, ha="center", va="center", fontsize=7.5, color=colour)
    ax.figure.colorbar(image, ax=ax, label=shades.title, format=lambda value, _: shades.text(value))
    return ax
