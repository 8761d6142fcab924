"""How a column's noise behaves in groups of rows, and in rows that follow each other."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri, stdtrit

from .design import RowDesign
from .equations import BATCH_SIZES, Scatter
from .rows import Rows

# The share of a column's variance that its parents must leave, for like rows to differ in it.
LEAST_FREE_BINARY, LEAST_FREE = 0.05, 0.002
SERIAL_Z, FEWEST_BATCHES = 3.0, 8


def least_free_share(has_two_values: bool) -> float:
    return LEAST_FREE_BINARY if has_two_values else LEAST_FREE


def scatter_of(noise: np.ndarray, weights: np.ndarray, design: RowDesign) -> Scatter:
    rows, shares = design.rows, weights / weights.sum()
    variance, count = max(noise**2 @ shares, 1e-16), weights.sum() / rows.inflation
    if rows.cluster is not None:
        sums = np.bincount(rows.cluster, noise * shares)[np.bincount(rows.cluster, shares) > 0]
        if (units := len(sums)) > 1:
            widening = (stdtrit(units - 1, 0.95) / ndtri(0.95)) ** 2 * units / (units - 1)
            count = min(count, variance / (sums @ sums * widening + 1e-300))
    between = 0.0
    if len(rows.starts) > 2 and (freedom := design.counts[: len(shares)] @ (shares > 0)):
        between = max(1 - rows.within(noise) ** 2 @ weights / freedom / variance, 0.0)
    of_batches = np.maximum(between + (1 - between) / BATCH_SIZES, _serial(noise, weights, rows))
    return Scatter(float(variance**0.5), float(weights.sum()), float(count), of_batches, False)


def _serial(noise: np.ndarray, weights: np.ndarray, rows: Rows) -> np.ndarray | float:
    """Return the variance of batch means, if the rows resemble those that came just before."""
    used = np.flatnonzero(weights)
    if rows.position is None or len(used) < 4 * FEWEST_BATCHES:
        return 0.0
    noise = noise[used[np.lexsort((rows.position[used], rows.batch[used], rows.condition[used]))]]
    noise = noise.clip(*np.quantile(noise, [0.02, 0.98]))
    scores, count = (noise - noise.mean()) / (noise.std() + 1e-12), len(noise)
    if scores[1:] @ scores[:-1] < SERIAL_Z * count**0.5:
        return 0.0
    sizes = np.minimum(BATCH_SIZES, count // FEWEST_BATCHES).astype(int)
    sums = np.append(0, scores.cumsum())
    factors = np.array([((sums[k:] - sums[:-k]) ** 2).mean() / (k - k * k / count) for k in sizes])
    factors = np.maximum.accumulate(factors)
    return factors / BATCH_SIZES + factors[-1] / count  # the level is one batch's mean too
