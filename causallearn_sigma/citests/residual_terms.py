"""Comparing what regressions leave of two columns."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.lapack import dsyev

from ..data.columns import NOMINAL
from ..mechanisms.bases import orthonormal
from .regression import Regression
from .resemblance import beyond_chance, inflation
from .tails import log_tail

# How alpha is split. More for the trend finds weaker straight effects, and fewer bent ones.
TREND_SHARE, SPLINE_SHARE, TABLE_SHARE = 0.8, 0.1, 0.4
LEAST_FREEDOM = 6
ROWS_PER_PRODUCT = 10
# Rows' worth of belief in even noise. More finds more on few rows, and errs more on uneven noise.
EVEN_PRIOR = 4.0
DETERMINED = 1e-7  # a share of variance that is left only by the regression's own error


def trend_and_splines(
    regression: Regression, v: int, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Split what is left of a column into its trend and its spline terms. Labels are all trend."""
    if regression.table.kinds[v] == NOMINAL:
        return residuals, residuals[:0]
    if not regression.table.is_continuous(v):
        return residuals[:1], residuals[1:]
    # Bounded, as ranks are, but without sorting.
    roots = regression.table.roots
    squashed = np.tanh(0.6 * (residuals if roots is None else residuals / roots))
    square = squashed * squashed
    powers = regression.residuals(np.concatenate([square, square * squashed]))
    return residuals, orthonormal(np.concatenate([residuals, powers]), 1e-4)[1:]


def uncorrelated(regression: Regression, a: np.ndarray, b: np.ndarray) -> float:
    """Return the log p-value that all products of two sets of unit residuals have mean 0.

    In each direction the variance is the larger of the products' own (the sandwich estimate) and
    that under a constant spread. The first fails on rare events, and the second on uneven noise.
    """
    freedom: float = regression.freedom
    while len(a) * len(b) > max(freedom // ROWS_PER_PRODUCT, 2):
        a, b = (
            (a[:-1], b) if len(a) > len(b) else (a, b[:-1]) if len(b) > len(a) else (a[:-1], b[:-1])
        )
    if not len(a) or not len(b):
        return math.nan
    rows, factor = a.shape[1], inflation(regression.table, a, b)
    # In a series, each of the regression's smooth terms takes up several rows.
    taken = len(regression.design) * (factor - 1) * bool(regression.table.memory)
    freedom = max(freedom - taken, freedom / 2) / factor
    products = (a[:, None] * b).reshape(-1, rows)
    means, roots = products.sum(axis=1) / rows, regression.table.roots
    if roots is not None and regression.table.is_counted:
        products /= roots  # a row that stands for several adds their squares, not their sum's
    elif roots is not None:
        effect = _design_effect(roots * roots, a, b)
        products, freedom = products / effect**0.5, freedom / effect
    squares = products @ products.T / rows
    if len(means) == 1:
        return _of_one_product(float(means[0]), float(squares[0, 0]), freedom)
    variances, directions = dsyev(squares)[:2]
    statistic = freedom * ((means @ directions) ** 2 / np.maximum(variances, 1)).sum()
    return log_tail(float(statistic), len(means))


def _design_effect(weights: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """Return by how much survey weights raise the products' variance, if the spread is even."""
    of_a, of_b = (float((terms * terms @ weights).mean()) for terms in (a, b))
    return of_a * of_b / len(weights) / float(weights @ weights)


def _of_one_product(correlation: float, square: float, freedom: float) -> float:
    """Fisher's z test, held back as far as the products vary more than normal columns' would."""
    unevenness = square / (1 + 2 * correlation**2)
    shared = correlation**2 / (1 + beyond_chance(unevenness - 1, EVEN_PRIOR / freedom))
    z = math.atanh(min(math.sqrt(shared), 1 - 1e-15))
    return log_tail(max(freedom - 2, freedom / 2) * z * z, 1)
