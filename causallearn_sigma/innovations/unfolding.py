"""From a table of `lagged` back to the series that it was made of."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.datasets import Dataset, Study
from ..data.lagging.past import past_columns
from ..data.targets import Soft
from .design import LagDesign
from .timing import Timing


def unfolded(study: Study) -> tuple[Study, LagDesign]:
    """Return the table in the order of time, and a design that has the same rows.

    A row whose past is not the row before, as after a gap, brings its past with it.
    """
    past = past_columns(study.variables)
    present = tuple(v for v in study.variables if v not in past)
    named, lags = {cell: v for v, cell in past.items()}, max(lag for _, lag in past.values())
    ordered, datasets, parts, count = [], [], [], 0
    for d, series, steps in map(_in_time, study.datasets):
        windows = np.stack(
            [d.select([named.get((v, k), v) for v in present]) for k in range(lags + 1)], axis=1
        )
        is_held = np.array([[(v, k + 1) in named for v in present] for k in range(lags)])
        earlier, before = windows[1:, 1:][:, is_held], windows[:-1, :-1][:, is_held]
        is_same = np.isclose(earlier, before, 1e-9, 0) | np.isnan(earlier - before)
        follows = (np.diff(series) == 0) & (np.diff(steps) == 1) & is_same.all(axis=1)
        is_new = np.c_[np.tile(np.append(True, ~follows)[:, None], lags), np.ones(len(steps), bool)]
        row, place = np.nonzero(is_new)
        parts.append([series[row] + count, steps[row] - lags + place, place > 0])
        values, positions = windows[row, lags - place], count + np.arange(len(row))
        done = d.intervention
        done = done.difference(past) if isinstance(done, frozenset) else done
        done = Soft([v for v in done.targets if v not in past]) if isinstance(done, Soft) else done
        new = Dataset(d.label, d.title, present, values, done, d.kinds, positions=positions)
        new = replace(new, settings=d.settings.difference(past), stuck=d.stuck.difference(past))
        datasets.append(new.with_columns([v for v in present if v in d.measured]))
        ordered.append(d)
        count += len(row)
    series, steps, follows = np.hstack(parts)
    timing = Timing(np.unique(series, return_inverse=True)[1] + 1, steps, follows > 0)
    design = LagDesign(Study(present, tuple(datasets)), timing, lags)
    return replace(study, datasets=tuple(ordered)), design


def _in_time(dataset: Dataset) -> tuple[Dataset, np.ndarray, np.ndarray]:
    """Return it with each row's series and step. Groups and batches are series too."""
    assert dataset.times is not None
    (indexed, steps), strata = dataset.times.T, dataset.strata
    series = np.unique(indexed + 1j * (0 if strata is None else strata), return_inverse=True)[1]
    order = np.lexsort((steps, series))
    series, steps = series[order], steps[order]
    if not np.ptp(indexed):  # which may then only count the rows
        steps = steps - steps[np.searchsorted(series, series)]
    return dataset.with_rows(order), series, steps
