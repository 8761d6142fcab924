"""Noticing series with levels of their own, which pass for effects of the past."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ...graphs.nodes import listing
from ..scales import standardized

LAG = re.compile(r"\[t-\d+\]$")  # ends the name of a column of the past
LONG_SERIES = 25  # rows, from which taking out a series' level does little harm
PLAIN_Z, LEAST_CORRELATION, MOST_NAMED = 5.0, 0.1, 6
SHORT_PANEL = "Study the edges within one step: pass the table without lags, and groups=."


def note_on_levels(table: pd.DataFrame, series: np.ndarray, lags: int) -> str | None:
    """Given the lags, a row must not follow the mean of its series' still earlier rows."""
    numbers = table.select_dtypes("number").astype(float)
    numbers = numbers.loc[:, numbers.nunique() > 1].reset_index(drop=True)
    present = [v for v in numbers if f"{v}[t-{lags}]" in numbers]
    if series[0] == series[-1] or not present or len(table) < 10 * numbers.shape[1]:
        return None
    numbers[:] = np.nan_to_num(standardized(numbers.to_numpy()))
    oldest = numbers[[f"{v}[t-{lags}]" for v in present]]
    count = oldest.groupby(series).cumcount().to_numpy()
    earlier = (oldest.groupby(series).cumsum() - oldest).to_numpy()[count > 0] / count[
        count > 0, None
    ]
    given = numbers.drop(columns=present).assign(**{" ": 1.0}).to_numpy()[count > 0]
    now, before = (
        values - given @ np.linalg.lstsq(given, values, rcond=None)[0]
        for values in (numbers[present].to_numpy()[count > 0], earlier)
    )
    products = now * before
    z = products.sum(axis=0) / (np.linalg.norm(products, axis=0) + 1e-9)
    scale = np.linalg.norm(now, axis=0) * np.linalg.norm(before, axis=0)
    is_found = (z > PLAIN_Z) & (products.sum(axis=0) > LEAST_CORRELATION * scale)
    if not is_found.any():
        return None
    is_long = len(series) >= LONG_SERIES * len(np.unique(series))
    return (
        f"The series seem to have levels of their own in "
        f"{listing(np.array(present, object)[is_found], MOST_NAMED)}, or a memory beyond {lags} "
        "step(s). Either gives false arrows from the past. "
        + (
            "Pass groups= to sigma_cd() too, or use more lags."
            if is_long
            else f"They are too short to take their levels out. {SHORT_PANEL}"
        )
    )
