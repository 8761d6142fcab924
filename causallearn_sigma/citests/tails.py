"""Tail probabilities in log space."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc, gammaln, log_ndtr, ndtri_exp


def log_tail(statistic: float, freedom: float) -> float:
    """Return the log of the χ² distribution's upper tail, also where that rounds to 0."""
    tail = chdtrc(freedom, statistic)
    if tail > 1e-300:
        return math.log(tail)
    shape, x = freedom / 2, np.maximum(statistic / 2, 1)
    return float((shape - 1) * np.log(x) - x - gammaln(shape) + np.log1p(max(shape - 1, 0) / x))


def log_skewed_tail(z: float, skew: float) -> float:
    """Return the two-sided log p of a standardized sum, allowing for a long tail on its side."""
    normal, lean = log_tail(z * z, 1), skew * math.copysign(1, z)
    if lean < 0.01:
        return normal
    freedom = 8 / lean**2  # of the χ² distribution with that skew
    return max(
        normal, min(math.log(2) + log_tail(freedom + abs(z) * math.sqrt(2 * freedom), freedom), 0)
    )


def combined(parts: list[tuple[float, float]]) -> float:
    """Combine `(share of alpha, log p)` pairs by Šidák's rule, leaving out those that are NaN."""
    parts = [(share, log_p) for share, log_p in parts if not math.isnan(log_p)]
    whole = sum(share for share, _ in parts)
    least = min((log_p - math.log(share / whole) for share, log_p in parts), default=math.nan)
    if not least > -20:  # the rule is then Bonferroni's, to nine digits
        return least
    return math.log(
        1 - math.prod(max(1 - share / whole * math.exp(least), 0) for share, _ in parts)
    )


def deflated(log_p: np.ndarray, factor: float | np.ndarray) -> np.ndarray:
    """Return the log p-values of z-scores whose squares are smaller by this factor."""
    if np.all(factor == 1):
        return log_p
    return math.log(2) + log_ndtr(ndtri_exp(log_p - math.log(2)) / np.sqrt(factor))
