"""Tail probabilities in log space."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtrc, gammaln


def log_chi2_tail(statistic: np.ndarray, freedom: float) -> np.ndarray:
    tail = chdtrc(freedom, statistic)
    shape, x = freedom / 2, np.maximum(statistic / 2, 1)
    far_tail = (shape - 1) * np.log(x) - x - gammaln(shape) + np.log1p(max(shape - 1, 0) / x)
    return np.where(tail > 1e-300, np.log(np.maximum(tail, 1e-300)), far_tail)


def log_tail(statistic: float, freedom: float) -> float:
    """The same for one number, without NumPy's overhead."""
    tail = chdtrc(freedom, statistic)
    return math.log(tail) if tail > 1e-300 else float(log_chi2_tail(np.array(statistic), freedom))


def combined(parts: list[tuple[float, float]]) -> float:
    """Combine `(share, log p)` pairs by Bonferroni's rule, leaving out those that are NaN."""
    parts = [(share, log_p) for share, log_p in parts if not math.isnan(log_p)]
    whole = sum(share for share, _ in parts)
    least = min((log_p - math.log(share / whole) for share, log_p in parts), default=math.nan)
    return least if math.isnan(least) else min(least, 0.0)
