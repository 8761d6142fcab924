"""Noticing that the rows of a table are a time series."""

from __future__ import annotations

import math

import numpy as np

from ..graphs.nodes import Node, listing
from .columns import NOMINAL
from .datasets import Dataset

STRONG = 0.4  # an autocorrelation; between two such columns it inflates a test's variance by 38%
ROWS_LOOKED_AT = 2000


def autocorrelation_warning(dataset: Dataset) -> str | None:
    """Say which columns resemble their previous row, unless the table holds their past."""
    rows = dataset.values[:ROWS_LOOKED_AT]
    if len(rows) < 20 or dataset.targets:
        return None
    pasts = {column[1:].tobytes() for column in rows.T}
    presents = {column[:-1].tobytes() for column in rows.T}
    least, found = max(STRONG, 4 / math.sqrt(len(rows))), list[Node]()
    for name, column in zip(dataset.columns, rows.T, strict=True):
        has_lag = column[:-1].tobytes() in pasts or column[1:].tobytes() in presents
        if (
            not has_lag
            and dataset.kinds[name].kind != NOMINAL
            and abs(_with_previous(column)) > least
        ):
            found.append(name)
    if not found:
        return None
    return (
        f"Strong autocorrelation in {dataset.title}: each row resembles the one before in "
        f"{listing(found)}. The tests need independent rows, and will find false edges in a time "
        "series. Use lagged() on one, or keep only rows that are far apart. If the rows are merely "
        "sorted or grouped, shuffle them."
    )


def _with_previous(column: np.ndarray) -> float:
    """Return the correlation of neighbouring rows, with outliers pulled in."""
    seen = np.sort(column[~np.isnan(column)])
    if not len(seen):
        return 0.0
    low, high = seen[len(seen) // 50], seen[-1 - len(seen) // 50]
    values = np.clip(column, low, high) / max(abs(low), abs(high), np.finfo(float).tiny)
    values = np.nan_to_num(values - np.nanmean(values))
    return float(values[1:] @ values[:-1] / (values @ values)) if low < high else 0.0
