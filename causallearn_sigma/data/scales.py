"""Putting columns on a common scale."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..support.threads import each, products_of

COLLINEAR = 1e-11  # a share of variance that is left by rounding alone


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Map each column's ranks to normal quantiles. Ties share their mean rank; NaN stays."""
    scores = np.full(values.shape[::-1], np.nan)
    for column, target in zip(values.T, scores, strict=True):
        seen = ~np.isnan(column)
        _, position, ties = np.unique(column[seen], return_inverse=True, return_counts=True)
        ranks = np.cumsum(ties) - (ties - 1) / 2
        target[seen] = ndtri(ranks / (len(position) + 1))[position]
    return scores.T


def standardized(values: np.ndarray) -> np.ndarray:
    """Centre and scale each column, without overflow at extreme scales."""
    values = values / np.maximum(np.nanmax(np.abs(values), axis=0), np.finfo(float).tiny)
    values -= np.nanmean(values, axis=0)
    spread = np.nanstd(values, axis=0)
    return values / np.where(spread > 0, spread, 1)


def covariance(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0)
    return products_of(centred.T) / len(values)


def within_strata(values: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Return each value less its column's mean in its stratum. NaN stays."""
    centred = np.empty(values.shape[::-1])

    def centre(column: np.ndarray, target: np.ndarray) -> None:
        seen = ~np.isnan(column)
        sums, counts = np.bincount(strata, np.where(seen, column, 0)), np.bincount(strata, seen)
        target[:] = column - (sums / np.maximum(counts, 1))[strata]

    each(centre, values.T, centred, length=len(values))
    return centred.T
