"""Survey weights, and counts of rows that stand for several.

Either way a dataset's weights sum to the number of independent rows that it is worth. For survey
weights that is Kish's effective sample size.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..graphs.nodes import plain
from .datasets import Dataset

SAMPLE_WEIGHT, COUNTS = WEIGHINGS = "sample_weight", "counts"
# Counts are split over about so many rows, so that whatever looks at plain rows, such as a quantile
# or a kind of column, sees what it would in the expanded table.
SPLIT_ROWS = 5000


def read_weights(values: np.ndarray, index: pd.Index, argument: str, title: str) -> np.ndarray:
    numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(float, na_value=np.nan)
    faults = [
        (pd.isna(values), "missing", "Fill it in, or drop the row"),
        (~np.isfinite(numbers), "no finite number", "Correct it"),
        (numbers < 0, "negative", "Correct it, or drop the row"),
    ]
    if argument == COUNTS:
        is_part = np.where(np.isfinite(numbers), numbers, 0) % 1 > 0
        faults.append((is_part, "no whole number", "Pass shares and weights as sample_weight"))
    for is_faulty, what, remedy in faults:
        if is_faulty.any():
            row = is_faulty.argmax()
            raise ValueError(
                f"{argument} is {what} at index {plain(index[row])!r} of {title}: "
                f"{plain(values[row])!r}. {remedy}."
            )
    if not numbers.any():
        raise ValueError(f"{argument} is zero in all rows of {title}. Check the column.")
    return numbers


def weighted_rows(weights: np.ndarray, argument: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows to use, each as often as it is split, and their weights."""
    if argument == SAMPLE_WEIGHT:
        rows = np.flatnonzero(weights)
        shares = weights[rows] / weights.max(initial=0)
        return rows, shares * shares.sum() / (shares @ shares) if len(rows) else shares
    parts = np.ceil(weights / np.ceil(max(weights.sum(), 1) / SPLIT_ROWS)).astype(np.int64)
    rows = np.repeat(np.arange(len(weights)), parts)
    place = np.arange(len(rows)) - np.repeat(np.cumsum(parts) - parts, parts)
    return rows, weights[rows] // parts[rows] + (place < weights[rows] % parts[rows])


def notes_on_weights(datasets: Sequence[Dataset], unused: int) -> Iterator[str]:
    """`unused` rows had no weight."""
    if datasets[0].weights is None:
        return
    rows, size = sum(len(d.values) for d in datasets), sum(d.size for d in datasets)
    text = f"Weights: the {rows:,} rows are worth {size:,.0f} of equal weight."
    if datasets[0].is_counted:
        text = f"Counts: the rows stand for {size:,.0f}."
    yield text + f" The {unused:,} with a 0 add nothing." * bool(unused)
