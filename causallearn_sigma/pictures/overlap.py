"""Whether rows that differ in a cause are alike in what foretells it."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from .styles import CAUSE

MOST_DOTS = 600


def draw_overlap(cause: np.ndarray, expected: np.ndarray, name: str, ax: Axes) -> Axes:
    """Of a cause with two values, `expected` is the chance of the higher one."""
    values = np.unique(cause)
    if len(values) == 2:
        bins = np.histogram_bin_edges(expected, 25).tolist()
        for value, label in zip(values, ("untreated", "treated"), strict=True):
            own = expected[cause == value]
            ax.hist(own, bins, weights=np.full(len(own), 1 / len(own)), alpha=0.5, label=label)
        ax.legend(frameon=False)
        labels = f"propensity score: the chance of {name}, given the covariates", "share of rows"
    else:
        shown = slice(None, None, -(-len(cause) // MOST_DOTS))
        ax.plot(expected[shown], cause[shown], ".", color=CAUSE[0], alpha=0.3)
        labels = f"{name}, as the covariates foretell it", name
    ax.set_xlabel(labels[0], parse_math=False)
    ax.set_ylabel(labels[1], parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
