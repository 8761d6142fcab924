"""Weights that let complete rows stand for all, if gaps depend on what was recorded.

Seaman and White, "Review of Inverse Probability Weighting for Dealing with Missing Data", 2013.
"""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from ..solvers.problem import Flags

LEVEL = 0.01  # of the test that the gaps depend on anything
MOST_PREDICTORS, LEAST_CHANCE = 12, 0.02


def _chances(predictors: np.ndarray, is_complete: Flags) -> tuple[np.ndarray, float]:
    """Return each row's chance to be complete, and the deviance."""
    from sklearn.linear_model import LogisticRegression  # slow to import

    chances = np.full(len(is_complete), is_complete.mean())
    if len(predictors):
        model = LogisticRegression(max_iter=1000).fit(predictors.T, is_complete)
        chances = model.predict_proba(predictors.T)[:, 1].clip(1e-9, 1 - 1e-9)
    return chances, -2 * np.log(np.where(is_complete, chances, 1 - chances)).sum()


def _telling(columns: np.ndarray, is_complete: Flags) -> np.ndarray:
    """Return the columns, and the sizes of columns, that go most with the gaps."""
    columns = np.nan_to_num(columns).clip(-5, 5)
    both = np.vstack([columns, np.abs(columns)])
    both = (both - both.mean(axis=1, keepdims=True)) / (both.std(axis=1, keepdims=True) + 1e-9)
    return both[np.argsort(-np.abs(both @ is_complete), kind="stable")[:MOST_PREDICTORS]]


def weights_of_complete(
    is_complete: Flags, given: np.ndarray, others: np.ndarray
) -> np.ndarray | None:
    """Return a weight for each complete row, or None if the gaps need none.

    Both arrays are standardized `[column, row]`. Gaps that depend only on what a regression is
    `given` do it no harm.
    """
    if not len(others) or min(is_complete.sum(), (~is_complete).sum()) < MOST_PREDICTORS:
        return None
    given, chosen = _telling(given, is_complete), _telling(others, is_complete)
    usual, before = _chances(given, is_complete)
    chances, after = _chances(np.vstack([given, chosen]), is_complete)
    if before - after < chdtri(len(chosen), LEVEL / len(others)):
        return None
    return np.minimum(usual / chances, 1 / LEAST_CHANCE)[is_complete]
