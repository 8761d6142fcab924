"""Terms for what a smooth curve in a given column misses: a jump, a fast cycle, a site's level.

If both ends of a test keep some of that, they look related although they are not. It shows in that
one row's residual goes with the other residual of its neighbours in that column.
"""

from __future__ import annotations

import numpy as np

from ..mechanisms.bases import centred, orthonormal
from ..mechanisms.proposals import finest_regressors
from .regression import Regression

CHANCE_Z = 2.0  # from which neighbours are taken to go together; less only costs time
LEAST_SHARE = 0.1  # of the ends' covariance, that the neighbours must have too
ROWS_PER_FINER_TERM = 3


def finer_terms(regression: Regression, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return `[term, row]`, mostly none. `a` and `b` are the ends' residuals, of unit variance."""
    table, found, products = regression.table, [np.zeros((0, a.shape[1]))], a @ b.T
    i, j = np.unravel_index(np.abs(products).argmax(), products.shape)
    weights = np.ones(table.rows) if table.roots is None else table.roots**2
    ends = np.array([a[i], b[j] * np.sign(products[i, j])]) * weights**0.5
    for v in filter(table.is_continuous, regression.given):
        bins = table.bins(v)
        of_a, of_b, own, sizes = (np.bincount(bins, x) for x in (*ends, ends.prod(axis=0), weights))
        shared = (of_a * of_b - own) @ (1 / sizes.clip(1e-9))
        chance = np.count_nonzero(sizes) ** 0.5
        if shared > max(CHANCE_Z * chance, LEAST_SHARE * abs(products[i, j])):
            line = table.main_terms(v).astype(float)
            terms = finest_regressors(line, np.vstack([ends, ends.sum(axis=0)]), slice(None))
            found.append(orthonormal(centred(terms), 1e-12))
            if sum(map(len, found)) * ROWS_PER_FINER_TERM > regression.freedom:
                found.pop()
    return np.vstack(found)
