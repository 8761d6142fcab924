"""A table that trends, wanders or has a season, in a call without lags.

No test can allow for those, so the graph is drawn from what is new in each row.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.datasets import Study
from ..data.rows import in_own_order
from .design import LagDesign
from .timing import Timing


def steadied(study: Study) -> Study:
    if not study.drifts:
        return study
    datasets, starts, count = [], [], 0
    for d in study.datasets:
        strata = np.zeros(len(d.values), int) if d.strata is None else d.strata
        order = np.lexsort((np.asarray(d.positions), strata))
        datasets.append(replace(d.with_rows(order), positions=count + np.arange(len(order))))
        starts.append(np.diff(strata[order], prepend=-1) != 0)
        count += len(order)
    follows = ~np.concatenate(starts)
    timing = Timing(np.cumsum(~follows), np.arange(count), follows)
    design = LagDesign(
        replace(study, datasets=tuple(datasets)), timing._replace(steps=timing.depth()), "auto"
    )
    new = design.innovations(np.random.default_rng(0))
    fresh = (
        in_own_order(replace(d, memory=0, inflation=1.0), reorders=True)[0] for d in new.datasets
    )
    allowed = ", ".join([f"the last {design.lags} row(s)", *design.calendar.found])
    return replace(new, datasets=tuple(fresh), drifts=False).noting(
        "The rows are a series that wanders, trends or has a season, so the graph is about what "
        f"is new in each row. Allowed for: {allowed}. For effects over time, pass lags='auto'."
    )
