"""A table that trends, wanders or has a season, in a call without lags.

No test can allow for those, so the graph is drawn from what is new in each row. The model keeps
the recorded rows, and its slopes are fitted beside what the past foretells.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.datasets import Study
from ..data.rows import in_own_order
from .design import LagDesign
from .nuisance import beside_calendar, with_nuisance
from .timing import Timing
from .unfolding import unfolded


def steadied(study: Study) -> tuple[Study, Study]:
    """Return what is new in each row, and the recorded rows that have a past."""
    ordered, datasets, starts, count = [], [], [], 0
    for d in study.datasets:
        strata = np.zeros(len(d.values), int) if d.strata is None else d.strata
        ordered.append(d.with_rows(order := np.lexsort((np.asarray(d.positions), strata))))
        datasets.append(replace(ordered[-1], positions=count + np.arange(len(order))))
        starts.append(np.diff(strata[order], prepend=-1) != 0)
        count += len(order)
    follows = ~np.concatenate(starts)
    timing = Timing(np.cumsum(~follows), np.arange(count), follows)
    in_time = replace(study, datasets=tuple(datasets))
    design = LagDesign(in_time, timing._replace(steps=timing.depth()), "auto")
    new = design.innovations(np.random.default_rng(0))
    for k, (d, own) in enumerate(zip(datasets, new.datasets, strict=True)):
        kept = ordered[k].with_rows(np.isin(np.asarray(d.positions), design.rows))
        ordered[k] = replace(kept, values=np.where(np.isnan(own.values), np.nan, kept.values))
    recorded = with_nuisance(
        replace(study, datasets=tuple(ordered)), design.foretold - design.by_clock
    )
    fresh = (replace(d, memory=0, inflation=1.0) for d in new.datasets)
    fresh = (in_own_order(d, reorders=True, clocks=new.clocks)[0] for d in fresh)
    allowed = ", ".join([f"the last {design.lags} row(s)", *design.calendar.found])
    return replace(new, datasets=tuple(fresh), drifts=False).noting(
        "The rows are a series that wanders, trends or has a season, so the graph is about what "
        f"is new in each row. Allowed for: {allowed}. For effects over time, pass lags='auto'."
    ), recorded


def for_effects(study: Study) -> Study:
    """Return the rows as the call that read them gave them to its model."""
    if study.is_lagged:
        return beside_calendar(*unfolded(study))
    return steadied(study)[1] if study.drifts else study
