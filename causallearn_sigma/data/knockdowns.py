"""Noticing targets that were lowered or raised, and not cut off from their causes.

Whatever follows a target that is cut off is its effect, and so moves with it. A variable that
follows the target within its condition, but has not moved, is still acting on it.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from ..graphs.nodes import Node, listing
from .columns import NOMINAL
from .datasets import Dataset, Study
from .scales import within_strata
from .targets import Soft

FALSE_ALARM = 0.002  # for one target, over all the variables that it may follow
LEAST_ROWS = 8
ENOUGH_CONDITIONS = 5  # to see how much they differ anyway
ALIKE = 0.25  # once this share of the varying targets is seen to listen, the others are read alike
MOST_NAMED = 5


def with_knockdowns_soft(study: Study) -> Study:
    varying = [d for d in study.datasets if d.perfect_targets - d.held and not d.is_placeholder]
    if not varying or len(study.datasets) < 2:
        return study
    names = [v for v in study.variables if varying[0].kinds[v].kind != NOMINAL]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of columns that a dataset lacks
        means = np.array([np.nanmean(d.select(names), axis=0) for d in study.datasets])
        found = {d: _listening(d, study, names, means) for d in varying}
    seen = {d: changed for d, changed in found.items() if changed}
    if not seen:
        return study
    chosen = varying if len(seen) > max(1, ALIKE * len(varying)) else list(seen)
    datasets = (
        replace(d, intervention=Soft(sorted(d.perfect_targets, key=str))) if d in chosen else d
        for d in study.datasets
    )
    targets = sorted({v for d in chosen for v in d.perfect_targets}, key=str)
    first, (target, cause) = next(iter(seen.items()))
    return replace(study, datasets=tuple(datasets)).noting(
        f"Read {listing(targets, MOST_NAMED)} as Soft (changed, not cut off): in {first.title}, "
        f"{target!r} still follows {cause!r}, which did not move with it."
    )


def _listening(
    dataset: Dataset, study: Study, names: list[Node], means: np.ndarray
) -> tuple[Node, Node] | None:
    """Return a target and a variable that it still follows, if there is one."""
    rows = len(dataset.values)
    others = [k for k, d in enumerate(study.datasets) if d is not dataset]
    controls = [k for k in others if study.datasets[k].is_observational]
    if rows < LEAST_ROWS or not (controls or len(others) >= 3):
        return None
    baseline = controls or others
    moved = means[study.datasets.index(dataset)] - np.nanmedian(means[baseline], axis=0)
    strata = np.zeros(rows, np.intp) if dataset.strata is None else dataset.strata
    centred = np.nan_to_num(within_strata(dataset.select(names), strata))
    freedom, squares = max(rows - len(np.unique(strata)) - 1, 1), (centred * centred).sum(axis=0)
    pool = sum(len(study.datasets[k].values) for k in baseline)
    error = squares / freedom * (1 / rows + 1 / pool)
    if len(others) >= ENOUGH_CONDITIONS:
        distances = np.abs(means[others] - np.nanmedian(means[others], axis=0))
        error = np.maximum(error, (np.nanquantile(distances, 0.3, axis=0) / 0.385) ** 2)
    least = -stdtrit(freedom, FALSE_ALARM / len(names) / 2)
    for target in sorted((dataset.perfect_targets - dataset.held) & set(names), key=str):
        t = names.index(target)
        slopes = centred.T @ centred[:, t] / squares[t]
        slope_errors = np.maximum(squares - slopes**2 * squares[t], 0) / freedom / squares[t]
        expected = slopes * moved[t]
        missing = np.abs(expected - moved) / np.sqrt(slope_errors * moved[t] ** 2 + error)
        stayed = (np.abs(moved) < np.abs(expected) / 2) & (moved**2 < 9 * error)
        z = np.where(stayed & (np.abs(slopes) > least * np.sqrt(slope_errors)), missing, 0)
        if z.max() > 0.7 * least:
            return target, names[int(z.argmax())]
    return None
