"""Noticing columns that are shares of one whole, and so depend on each other by arithmetic."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .datasets import Study

MOST_LEFT = 0.01  # of the parts' variances, in their sum; rounding leaves less
FEWEST_PARTS, MOST_ROWS, ROWS_PER_COLUMN = 3, 2000, 2


def parts_of_a_whole(columns: np.ndarray) -> np.ndarray:
    """Return the positions in `[variable, row]` of one set with a constant sum, or none."""
    columns = columns[:, :MOST_ROWS]
    usable = np.flatnonzero(
        [
            np.nanmin(column, initial=0) >= 0 and len(np.unique(column[:200])) > 3
            for column in columns
        ]
    )
    values = columns[usable][:, ~np.isnan(columns[usable]).any(axis=0)]
    if len(usable) < FEWEST_PARTS or values.shape[1] < ROWS_PER_COLUMN * len(usable):
        return usable[:0]
    values = values / values.max(initial=1e-300)
    spread = np.maximum(values.std(axis=1), 1e-100)
    direction = np.linalg.eigh(np.cov(values / spread[:, None]))[1][:, 0]
    weights = direction / spread / (direction / spread)[np.abs(direction).argmax()]
    parts = np.flatnonzero(np.abs(weights - 1) < 0.5)
    left = values[parts].sum(axis=0).var() / (spread[parts] ** 2).sum()
    return usable[parts if len(parts) >= FEWEST_PARTS and left < MOST_LEFT else parts[:0]]


def without_one_share(study: Study) -> Study:
    """Return a study for checks that refuse a column which the others determine."""
    first = max(study.datasets, key=lambda d: len(d.values))
    if not len(first.values) or not len(parts := parts_of_a_whole(first.values.T)):
        return study
    last = first.columns[parts[-1]]
    datasets = (d.with_columns([v for v in d.columns if v != last]) for d in study.datasets)
    return replace(study, datasets=tuple(datasets))
