"""Time series: noticing one, and turning it into rows that tests can use."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from ..graphs.features import Direct, Feature
from ..graphs.nodes import Node, listing
from ..options import check_whole
from .columns import NOMINAL
from .datasets import Dataset
from .frames import as_frame

STRONG = 0.4  # an autocorrelation; between two such columns it inflates a test's variance by 38%
ROWS_LOOKED_AT = 2000


def lagged(series: Any, lags: int = 1) -> tuple[pd.DataFrame, list[Feature]]:
    """Return a table with a column for each variable and lag, and what time forbids.

    Rows must be in time order, at equal steps. The first `lags` rows appear only as the past of
    later ones. Pass the knowledge as `background_knowledge`: it says that nothing acts backward
    in time, and leaves loops within one step possible.

    >>> table, knowledge = lagged(pd.DataFrame({"a": [1, 2, 3]}))
    >>> table
       a  a[t-1]
    1  2       1
    2  3       2
    >>> print(*knowledge)
    not a --> a[t-1]
    """
    check_whole("lags", lags, 1)
    frame, _ = as_frame(series, "series")
    if lags >= len(frame):
        raise ValueError(f"lags={lags} leaves none of the {len(frame)} rows. Use fewer lags.")
    names = [list(frame), *([f"{v}[t-{k}]" for v in frame] for k in range(1, lags + 1))]
    if taken := [name for own in names[1:] for name in own if name in frame.columns]:
        raise ValueError(f"series already has a column {taken[0]!r}. Rename it.")
    steps = [
        frame.iloc[lags - k : len(frame) - k].set_axis(own, axis=1).reset_index(drop=True)
        for k, own in enumerate(names)
    ]
    table = pd.concat(steps, axis=1).set_axis(frame.index[lags:])
    backward = [
        (a, b) for k, now in enumerate(names) for past in names[k + 1 :] for a in now for b in past
    ]
    return table, [~Direct(a, b) for a, b in backward]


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
