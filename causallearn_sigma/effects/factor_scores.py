"""The factors' values in new rows, in which some mechanisms may have changed."""

from __future__ import annotations

import numpy as np

from ..mechanisms.equations import Mechanisms
from .new_rows import MISFIT, NewRows
from .simulation import correlated

FREEDOM, STEPS = 2.0, 30  # of the t distribution that lets a few mechanisms change; and its fit
FARTHEST = 1e4


def with_factor_scores(fitted: Mechanisms, rows: np.ndarray) -> np.ndarray:
    """Add a row of `[variable, row]` for each factor, drawn under the likeliest graph."""
    encoding, (known, count) = fitted.encoding, rows.shape
    if not len(factors := encoding.first_columns[known:]):
        return rows
    new = NewRows(fitted, np.vstack([rows, np.tile(encoding.centre[factors, None], count)]))
    errors, loadings = np.zeros((factors[0], count)), np.zeros((factors[0], len(factors)))
    noise = np.ones(factors[0])
    for column, e in fitted.equations(0).items():
        if column < factors[0]:
            parents, noise[column] = e.basis.parents, e.scatter.spread**2 + 1e-6
            errors[column] = new.values[column] - e.mean(new.filled[parents])
            loadings[column] = e.linearized.slopes(e.coefficients) @ (parents[:, None] == factors)
    is_seen = ~np.isnan(errors) & ~new.is_new[: factors[0]]
    errors, seen = np.where(is_seen, errors, 0).clip(-FARTHEST, FARTHEST), is_seen.sum(axis=1)
    means = errors.sum(axis=1) / seen.clip(1)
    errors = (errors - means[:, None]) * is_seen
    root = correlated(fitted, 0, np.eye(len(new.values))[:, factors])[factors]
    shared = ((loadings @ root) ** 2).sum(axis=1)
    weights = loadings.T / np.maximum(noise, (errors**2).sum(axis=1) / seen.clip(1) - shared)
    doubts = np.linalg.inv(np.linalg.inv(root @ root.T) + (weights * is_seen.T[:, None]) @ loadings)
    deviates = np.random.default_rng(0).normal(size=(count, len(factors), 1))
    values = doubts @ (weights @ errors).T[..., None] + np.linalg.cholesky(doubts) @ deviates
    variances = np.append(noise / seen.clip(1e-9), np.full(len(factors), 1 / count)) + MISFIT**2
    level = _level(
        np.vstack([loadings, np.eye(len(factors))]), np.pad(means, (0, len(factors))), variances
    )
    values = values[..., 0] - values.mean(axis=0).T + level
    return np.vstack(
        [rows, encoding.centre[factors, None] + encoding.scale[factors, None] * values.T]
    )


def _level(loadings: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the factors' means that leave few mechanisms changed, their own among them."""
    found = []
    for is_free in False, True:  # from no change in the factors, and from none in the others
        weights = np.where(np.arange(len(means)) < len(means) - loadings.shape[1], 1, 1e6)
        weights = 1 / variances * (1 / weights if is_free else weights)
        for _ in range(STEPS):
            level = np.linalg.solve(loadings.T * weights @ loadings, loadings.T * weights @ means)
            excess = (means - loadings @ level) ** 2 / variances / FREEDOM
            weights = 1 / variances / (1 + excess)
        found.append((np.log1p(excess).sum(), level))
    return min(found, key=lambda pair: pair[0])[1]
