"""A start for the chains from independent component analysis, as in LiNG-D (Lacerda et al., 2008).

Where effects are linear and the noise is not Gaussian, unmixing the columns gives all slopes at
once, those of loops too. A chain would have to find them one pair at a time.
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..solvers.problem import Flags

MOST_COLUMNS, ROWS_PER_COLUMN = 60, 20  # beyond these the slopes are too rough
PLAIN_Z = 4.5  # in the standard errors of a regression, which are smaller than those of unmixing


def unmixed_arrows(columns: np.ndarray) -> Flags | None:
    """Return `[cause, effect]` for centred `[column, row]`, or None if unmixing cannot tell."""
    from sklearn.decomposition import FastICA  # slow to import

    size, rows = columns.shape
    if not 2 <= size <= min(MOST_COLUMNS, rows / ROWS_PER_COLUMN):
        return None
    if np.linalg.matrix_rank(columns @ columns.T, hermitian=True) < size:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Gaussian components never settle
        search = FastICA(whiten="unit-variance", max_iter=60, tol=1e-3, w_init=np.eye(size))
        weights = search.fit(columns.T).components_
    # Each noise goes to one column. The greatest product of their weights keeps the loops stable.
    weights = np.abs(weights[linear_sum_assignment(-np.log(np.abs(weights.T) + 1e-12))[1]])
    unexplained = np.linalg.inv(columns @ columns.T).diagonal() ** -0.5
    return (weights * unexplained).T * ~np.eye(size, dtype=bool) > PLAIN_Z
