"""The evidence that one mechanism has changed, from the noise that it needs for new rows.

Under the usual mechanism that noise is standard normal: these are quantile residuals (Dunn and
Smyth, 1996). The Bayes factor sets this against a change in their level, their spread, or both.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from ..data.datasets import MIN_ROWS
from ..mechanisms.equations import BATCH_SIZES, Equation, Mechanisms
from .new_rows import MISFIT, Batch

SHIFT_WIDTH, SPREAD_WIDTH = 2.0, 1.0  # of the Cauchy priors on a change
WAYS = np.log([0.5, 0.25, 0.25])  # the prior of a change in level, in spread, and in both
SPREAD_MISFIT = 0.15  # by which the logarithm of a noise's variance may be off without a change
NO_TRUST = 10.0  # a noise that may be so many times wider tells nothing of new values
DRAWS = 16  # of the noise behind a discrete value
NEW_SHARES = np.linspace(0.025, 0.975, 20)[:, None]  # of the rows, that a change may make new


def log_ratio(value: np.ndarray, variance: float | np.ndarray, width: float) -> np.ndarray:
    """Compare a statistic's density under a change with its normal one."""
    square = width**2 + variance
    usual = -(value**2 / variance + np.log(2 * np.pi * variance)) / 2
    return np.log(square**0.5 / np.pi / (square + value**2)) - usual


def _scores(equation: Equation, batch: Batch) -> np.ndarray:
    """Return `[draw, row]`. A discrete value leaves its noise anywhere in an interval."""
    wider = batch.wider * batch.blur
    low, high = equation.family.noise(equation.predictor(batch.parents), batch.values, wider)
    if not (is_open := high - low > 1e-3).any():
        return low[None]
    order = np.lexsort((batch.wider, high, low))  # so that the order of the rows does not matter
    shares = np.empty((DRAWS, len(low)))
    shares[:, order] = np.random.default_rng(0).random(shares.shape)
    inside = ndtri(ndtr(low) + shares * (ndtr(high) - ndtr(low))).clip(low, high)
    return np.where(is_open, inside, low)


def log_bayes_factor(
    fitted: Mechanisms, equation: Equation, errors: np.ndarray, batch: Batch
) -> float:
    """`errors` is a square root of the covariance of the equation's coefficients."""
    if equation.scatter.fitted_rows < MIN_ROWS:
        return 0.0
    encoding, rest = fitted.encoding, Batch(*(part[..., ~batch.is_new] for part in batch))
    found = _of_new_values(encoding.novelty[encoding.owner[equation.column]], batch)
    return found + (_of_noise(fitted, equation, errors, rest) if len(rest.values) else 0)


def _of_new_values(novelty: float, batch: Batch) -> float:
    """Beside parents that are themselves new, a new value is no surprise."""
    is_new = batch.is_new & (batch.wider < NO_TRUST)
    if not is_new.any():
        return 0.0
    usual = novelty ** (batch.wider**-2.0)
    ratios = np.where(is_new, NEW_SHARES / usual, 1 - NEW_SHARES)[:, batch.wider < NO_TRUST]
    return max(float(logsumexp(np.log(ratios).sum(axis=1)) - np.log(len(NEW_SHARES))), 0.0)


def _of_noise(fitted: Mechanisms, equation: Equation, errors: np.ndarray, batch: Batch) -> float:
    scores, weights, scatter = _scores(equation, batch), batch.wider**-2.0, equation.scatter
    count, shares = weights.sum() ** 2 / (weights @ weights), weights / weights.sum()
    of_batch = np.exp(np.interp(np.log(count), np.log(BATCH_SIZES), np.log(scatter.of_batches)))
    of_batch = min(max(of_batch, fitted.inflation / count + fitted.drift), 1 + fitted.drift)
    away = (equation.basis(batch.parents) - equation.centre[:, None]) @ (shares / batch.wider)
    doubt = ((errors @ away) ** 2).sum() + (MISFIT * equation.coefficients @ away) ** 2
    doubt *= (equation.sensitivity / scatter.spread) ** 2
    shared = (shares @ (1 - weights)) ** 2  # what is off beside far parents is off in all such rows
    variance = of_batch + 1 / scatter.rows + doubt + shared
    level = log_ratio(scores @ shares, variance, SHIFT_WIDTH)
    ways, usual = level[None], scores[:, weights > 0.5]
    if (count := usual.shape[1]) > 2:
        # Wilson and Hilferty's cube root makes a variance normal. Related rows differ less.
        chance = 2 * max(of_batch, 1 / (count - 1)) + 2 / scatter.rows
        ratio = usual.var(axis=1) / max(1 - of_batch, 0.1)
        excess = 3 * (np.cbrt(ratio) - 1) + min(chance, 3) / 3
        spread = log_ratio(excess, chance + SPREAD_MISFIT**2 + min(doubt, 1), SPREAD_WIDTH)
        ways = np.array([level, spread, level + spread]) + WAYS[:, None]
    return float(logsumexp(ways) - np.log(len(scores)))
