"""What time does to the recorded rows, for a model to fit its slopes beside."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..data.datasets import Study
from ..data.scales import standardized
from .design import LINE, SHOCK, LagDesign

ROWS_PER_NUISANCE = 10


def beside_calendar(table: Study, design: LagDesign, shocked: ArrayLike = ()) -> Study:
    """The nuisance is what levels, trends, seasons and the factors' past explain of each column.

    Of the `shocked` variables it is also what the table's oldest step was expected to be.
    """
    values = np.vstack([d.select(table.variables) for d in table.datasets])
    values, everywhere = np.nan_to_num(standardized(values)), np.ones(len(values), bool)
    calendar = design.calendar._replace(terms=design.calendar.terms[:, design.pastless.shape[1] :])
    is_oldest = np.isin(design.cause, shocked) & (design.lag == design.lags - 1)
    oldest, new = (design.candidates[:, is_oldest & (design.form == k)] for k in (LINE, SHOCK))
    explained = values - calendar.without(values, everywhere, 1.0 * everywhere)[0]
    return with_nuisance(table, np.c_[explained, oldest - new])


def with_nuisance(study: Study, terms: np.ndarray) -> Study:
    """Give the datasets the main axes of `[row, term]`, whose rows are theirs in order."""
    ends = np.cumsum([len(d.values) for d in study.datasets])[:-1]
    centred = np.vstack([part - part.mean(axis=0) for part in np.split(terms, ends) if len(part)])
    axes, sizes, _ = np.linalg.svd(centred / len(terms) ** 0.5, full_matrices=False)
    axes = axes[:, sizes > 1e-6][:, : len(terms) // ROWS_PER_NUISANCE] * len(terms) ** 0.5
    datasets = (
        replace(d, nuisance=own if own.shape[1] else None)
        for d, own in zip(study.datasets, np.split(axes, ends), strict=True)
    )
    return replace(study, datasets=tuple(datasets))
