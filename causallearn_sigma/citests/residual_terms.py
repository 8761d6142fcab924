"""Comparing what regressions leave of two columns."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dsyev

from ..tables.columns import NOMINAL
from .bases import orthonormal
from .regression import Regression
from .tails import log_tail

# How alpha is split. More for the trend finds weaker straight effects, and fewer bent ones.
TREND_SHARE, BEND_SHARE, TABLE_SHARE = 0.8, 0.1, 0.4
LEAST_FREEDOM = 6
ROWS_PER_PRODUCT = 10
DETERMINED = 1e-7  # a share of variance that is left only by the regression's own error


def trend_and_bends(
    regression: Regression, v: int, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Split what is left of a column into its trend and its bends. Labels are all trend."""
    if regression.table.kinds[v] == NOMINAL:
        return residuals, residuals[:0]
    if not regression.table.is_continuous(v):
        return residuals[:1], residuals[1:]
    # Bounded, as ranks are, but without sorting.
    squashed = np.tanh(0.6 * residuals)
    square = squashed * squashed
    powers = regression.residuals(np.concatenate([square, square * squashed]))
    return residuals, orthonormal(np.concatenate([residuals, powers]), 1e-4)[1:]


def uncorrelated(a: np.ndarray, b: np.ndarray, freedom: int) -> float:
    """Return the log p-value that all products of two sets of unit residuals have mean 0.

    In each direction the variance is the larger of the products' own (the sandwich estimate) and
    that under a constant spread. The first fails on rare events, and the second on uneven noise.
    """
    while len(a) * len(b) > max(freedom // ROWS_PER_PRODUCT, 2):
        a, b = (
            (a[:-1], b) if len(a) > len(b) else (a, b[:-1]) if len(b) > len(a) else (a[:-1], b[:-1])
        )
    if not len(a) or not len(b):
        return math.nan
    rows = a.shape[1]
    products = (a[:, None] * b).reshape(-1, rows)
    means, squares = products.sum(axis=1) / rows, products @ products.T / rows
    if len(means) == 1:
        return log_tail(freedom * float(means[0]) ** 2 / max(float(squares[0, 0]), 1), 1)
    variances, directions = dsyev(squares)[:2]
    statistic = freedom * ((means @ directions) ** 2 / np.maximum(variances, 1)).sum()
    return log_tail(float(statistic), len(means))
