"""A lone column's terms, made orthonormal for the tests, the shifts and the draws.

Terms are rows, so that each is contiguous.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.special import ndtr

from ..data.columns import CONTINUOUS, NOMINAL
from .terms import natural_spline

RARE = 5  # labels with fewer rows than this share one term
MOST_SKEW = 2.0  # beyond it, a positive column is tried on the log scale
FENCE = 2.0  # values further out than this many times the central 98% are pulled in
ENOUGH_ROWS = 50_000  # to place quantiles


def _thinned(values: np.ndarray) -> np.ndarray:
    return values[:: len(values) // ENOUGH_ROWS + 1]


def _skew(values: np.ndarray) -> float:
    deviations = centred(_thinned(values))
    return float(
        abs(deviations * deviations @ deviations)
        * len(deviations) ** 0.5
        / max((deviations @ deviations) ** 1.5, 1e-300)
    )


def _quantiles(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Only the two values around each quantile are put in their places, which beats a sort."""
    values = _thinned(values)
    places = shares * (len(values) - 1)
    near = np.union1d(np.floor(places), np.ceil(places)).astype(int)
    return np.interp(places, near, np.partition(values, near)[near])


def wants_logarithm(values: np.ndarray) -> bool:
    return values.min() > 0 and _skew(values) > max(MOST_SKEW, 2 * _skew(np.log(values)))


def winsorized(values: np.ndarray) -> np.ndarray:
    """Return a continuous column on a scale where no few rows outweigh all the others.

    Ranks would do that too, but they bend sums of causes, which a regression then misses.
    """
    values = values / max(np.abs(values).max(), np.finfo(float).tiny)
    return fenced(np.log(values) if wants_logarithm(values) else values)


def fenced(values: np.ndarray) -> np.ndarray:
    low, high = _quantiles(values, np.array([0.01, 0.99]))
    if low == high:
        return values
    return np.clip(values, low - FENCE * (high - low), high + FENCE * (high - low))


def orthonormal(terms: np.ndarray, least: float = 1e-9) -> np.ndarray:
    """Return uncorrelated terms of unit variance, in order, without those that add nothing."""
    rows = terms.shape[1]
    if len(terms) == 1:
        variance = float(terms[0] @ terms[0]) / rows
        return terms * variance**-0.5 if variance > least else terms[:0]
    gram = (terms @ terms.T).astype(float) / rows
    while len(gram):
        factor, failed = dpotrf(gram, lower=True)
        useless = factor.diagonal() ** 2 <= least * np.maximum(gram.diagonal(), 1)
        useless[failed - 1] |= failed > 0
        if not useless.any():
            return dtrtri(factor, lower=True)[0].astype(terms.dtype) @ terms
        kept = np.arange(len(gram)) != useless.argmax()
        terms, gram = terms[kept], gram[np.ix_(kept, kept)]
    return terms


def centred(terms: np.ndarray) -> np.ndarray:
    return terms - terms.sum(axis=-1, keepdims=True) / terms.shape[-1]


def spline_terms(values: np.ndarray, count: int) -> np.ndarray:
    """Return a straight line, and up to `count - 1` terms that bend it."""
    line = centred(winsorized(values))
    line /= max(line.std(), np.finfo(float).tiny)
    terms = [line]
    if count > 1:
        reach = 1.9 + 0.1 * count  # in standard deviations, were the column normal
        # Among the distinct values, lest a spike of ties takes all the knots.
        distinct = np.unique(_thinned(line))
        knots = np.unique(_quantiles(distinct, ndtr(np.linspace(-reach, reach, count + 1))))
        terms += list(natural_spline(line, knots)) if len(knots) > 2 else []
        # A spike at the lowest value, as in counts, is often a state of its own.
        spike = line == line.min()
        terms += [spike * 1.0] if 0.1 < spike.mean() < 1 else []
        # What winsorizing took away may still act on other columns.
        terms += [values / np.abs(values).max()] if count > 2 and values.any() else []
    return orthonormal(centred(np.array(terms)))


def level_terms(values: np.ndarray, count: int, *, ordered: bool) -> np.ndarray:
    """Return the trend of ordered levels, and then indicators of the commonest ones."""
    levels, first, codes, sizes = np.unique(
        values, return_index=True, return_inverse=True, return_counts=True
    )
    # Ties go by first appearance, so that the names of the labels do not matter.
    common = np.lexsort((first, -sizes))[: max((sizes >= RARE).sum(), 1)]
    terms = [codes == level for level in common[:count]]
    if ordered:
        trend = values / max(np.abs(levels).max(), np.finfo(float).tiny)
        trend = centred(trend) / max(trend.std(), np.finfo(float).tiny)
        terms = [trend, trend**2, *terms] if count < len(common) - 1 else [trend, *terms]
    return orthonormal(centred(np.array(terms, float)))[:count]


def terms_of(values: np.ndarray, kind: str, count: int) -> np.ndarray:
    if kind == CONTINUOUS:
        return spline_terms(values, count)
    return level_terms(values, count, ordered=kind != NOMINAL)


def terms_with_gaps(values: np.ndarray, kind: str, count: int) -> np.ndarray:
    """Return the terms of the values that are there, and 0 for the others."""
    seen = ~np.isnan(values)
    if seen.all():
        return terms_of(values, kind, count)
    found = terms_of(values[seen], kind, count) if seen.any() else np.zeros((0, 0))
    terms = np.zeros((len(found), len(values)))
    terms[:, seen] = found
    return terms
