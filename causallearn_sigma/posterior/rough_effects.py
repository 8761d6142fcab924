"""Terms for a cause that acts by jumps, a fast cycle or a level for each value.

No smooth curve follows those, and two of its effects would then be linked by what both have left.
"""

from __future__ import annotations

import numpy as np

from ..data.columns import CONTINUOUS
from ..mechanisms.bases import centred, orthonormal
from ..mechanisms.proposals import finest_regressors
from ..mechanisms.rows import Rows
from ..solvers.problem import Flags

BINS, FEWEST_ROWS, MOST_ROWS = 48, 200, 2500
DEGREE = 6  # of a polynomial in the bins' ranks, which stands for any smooth curve
LEAST_SHARE, PLAIN_RATIO = 0.1, 3.0  # of an effect's noise; and of its χ² to the degrees of freedom
MOST_TERMS = 3


def rough_terms(rows: Rows, links: Flags) -> dict[int, np.ndarray]:
    """Return `[term, row]` for each such cause: its fitted effects on the columns linked to it."""
    is_whole = (rows.missing == 0) & np.array([kind == CONTINUOUS for kind in rows.kinds])
    chosen = rows.sampled(MOST_ROWS)
    chosen = chosen[~rows.treatment[rows.condition[chosen]].any(axis=1)]
    if len(chosen) < FEWEST_ROWS:
        return {}
    values, found = rows.values[:, chosen], {}
    links = links & np.outer(is_whole, is_whole)
    for v in np.unique(np.nonzero(links)[0]).tolist():
        effects = _standardized(values[links[v]], values[links[v]])
        if len(effects := effects[_is_rough(values[v], effects, rows.inflation)][:MOST_TERMS]):
            line = _standardized(rows.values[[v]], values[[v]])
            regressors = finest_regressors(line, effects, chosen)
            slopes = np.linalg.lstsq(centred(regressors[:, chosen]).T, effects.T, rcond=None)[0]
            found[v] = orthonormal(centred(np.vstack([line, slopes.T @ regressors])), 0.02)[1:]
    return {v: terms for v, terms in found.items() if len(terms)}


def _standardized(columns: np.ndarray, sample: np.ndarray) -> np.ndarray:
    unit = np.abs(sample).max(axis=1, keepdims=True).clip(1e-300)
    sample = sample / unit
    return (columns / unit - sample.mean(axis=1)[:, None]) / (sample.std(axis=1)[:, None] + 1e-12)


def _is_rough(cause: np.ndarray, effects: np.ndarray, inflation: float) -> Flags:
    """Compare the effects' means in bins of the cause with a smooth curve through them."""
    edges = np.sort(cause)[np.arange(1, BINS) * len(cause) // BINS]
    bins = np.searchsorted(np.unique(edges), cause)
    sizes = np.bincount(bins)
    if (freedom := np.count_nonzero(sizes) - DEGREE - 3) < 1:
        return np.zeros(len(effects), bool)
    roots, line = np.sqrt(sizes.clip(1)), _standardized(cause[None], cause[None])[0]
    means = np.array([np.bincount(bins, own) for own in (*effects, line, line**2)]) / roots
    smooth = np.vander(np.linspace(-1, 1, len(sizes)), DEGREE + 1).T * np.sqrt(sizes)
    smooth, means = np.vstack([smooth, means[-2:]]), means[:-2]
    left = ((means - np.linalg.lstsq(smooth.T, means.T, rcond=None)[0].T @ smooth) ** 2).sum(axis=1)
    noise = len(cause) - (means**2).sum(axis=1)
    return left > noise * max(LEAST_SHARE, PLAIN_RATIO * inflation * freedom / len(cause))
