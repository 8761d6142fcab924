"""Noticing columns that are shares of one whole, and so depend on each other by arithmetic."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..graphs.nodes import Node, listing

MOST_LEFT = 0.01  # of the parts' variances, in their sum; rounding leaves less
FEWEST_PARTS, MOST_ROWS, ROWS_PER_COLUMN, MOST_NAMED = 3, 2000, 2, 8


def constant_sums(columns: np.ndarray, names: Sequence[Node]) -> Iterator[tuple[list[Node], str]]:
    """Yield at most one set of columns, and what to say of it. `columns` is `[variable, row]`."""
    columns = columns[:, :MOST_ROWS]
    usable = np.flatnonzero(
        [
            np.nanmin(column, initial=0) >= 0 and len(np.unique(column[:200])) > 3
            for column in columns
        ]
    )
    values = columns[usable][:, ~np.isnan(columns[usable]).any(axis=0)]
    if len(usable) < FEWEST_PARTS or values.shape[1] < ROWS_PER_COLUMN * len(usable):
        return
    values = values / values.max(initial=1e-300)
    spread = np.maximum(values.std(axis=1), 1e-100)
    direction = np.linalg.eigh(np.cov(values / spread[:, None]))[1][:, 0]
    weights = direction / spread / (direction / spread)[np.abs(direction).argmax()]
    parts = np.flatnonzero(np.abs(weights - 1) < 0.5)
    left = values[parts].sum(axis=0).var() / (spread[parts] ** 2).sum()
    if len(parts) >= FEWEST_PARTS and left < MOST_LEFT:
        shares = [names[v] for v in usable[parts]]
        whole = np.nanmedian(columns[usable[parts]].sum(axis=0))
        yield (
            shares,
            f"Columns {listing(shares, MOST_NAMED)} have a constant sum, {whole:.4g}. Shares of a "
            "whole depend on each other by arithmetic alone, which gives false edges even if one "
            "is dropped. Use the amounts themselves, or log-ratios to a steady part r: "
            "numpy.log(shares.drop(columns=r).div(shares[r], axis=0)). Those all share r, so read "
            "no arrow into a set of them that are all linked.",
        )
