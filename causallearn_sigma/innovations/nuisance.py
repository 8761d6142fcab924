"""What time does to the recorded rows, for a model to fit its slopes beside."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..data.columns import CONTINUOUS
from ..data.datasets import Study
from ..data.scales import standardized
from ..graphs.nodes import Node
from .design import LINE, SHOCK, LagDesign

ROWS_PER_NUISANCE = 10


def beside_calendar(table: Study, design: LagDesign, shocked: ArrayLike = ()) -> Study:
    """The nuisance is what levels, trends, seasons and the factors' past explain of each column.

    Of the `shocked` variables it is also what the table's oldest step was expected to be.
    """
    values = np.vstack([d.select(table.variables) for d in table.datasets])
    values, calendar = np.nan_to_num(standardized(values)), design.of_time
    is_oldest = np.isin(design.cause, shocked) & (design.lag == design.lags - 1)
    oldest, new = (design.candidates[:, is_oldest & (design.form == k)] for k in (LINE, SHOCK))
    explained = values - calendar.left_of(values)[0]
    if design.level_share:  # the slopes are to be free of Nickell's bias too
        lost = np.nan_to_num(design.now - design.present) * design.scale
        table = _plus(table, design.study.variables, calendar.left_of(lost)[0])
    return with_nuisance(table, np.c_[explained, oldest - new])


def _plus(table: Study, names: Sequence[Node], changes: np.ndarray) -> Study:
    """Add `[row, name]` to those columns that are continuous."""
    kinds, datasets = table.datasets[0].kinds, []
    at = {v: k for k, v in enumerate(names) if kinds[v].kind == CONTINUOUS}
    for d, own in zip(table.datasets, _by_dataset(table, changes), strict=True):
        added = np.pad(own, ((0, 0), (0, 1)))[:, [at.get(v, -1) for v in d.columns]]
        datasets.append(replace(d, values=d.values + added))
    return replace(table, datasets=tuple(datasets))


def _by_dataset(study: Study, rows: np.ndarray) -> list[np.ndarray]:
    return np.split(rows, np.cumsum([len(d.values) for d in study.datasets])[:-1])


def with_nuisance(study: Study, terms: np.ndarray) -> Study:
    """Give the datasets the main axes of `[row, term]`, whose rows are theirs in order."""
    centred = np.vstack(
        [part - part.mean(axis=0) for part in _by_dataset(study, terms) if len(part)]
    )
    axes, sizes, _ = np.linalg.svd(centred / len(terms) ** 0.5, full_matrices=False)
    axes = axes[:, sizes > 1e-6][:, : len(terms) // ROWS_PER_NUISANCE] * len(terms) ** 0.5
    datasets = (
        replace(d, nuisance=own if own.shape[1] else None)
        for d, own in zip(study.datasets, _by_dataset(study, axes), strict=True)
    )
    return replace(study, datasets=tuple(datasets))
