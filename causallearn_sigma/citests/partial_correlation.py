"""Partial correlation tests, for many pairs at once and in log space."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import log_ndtr

from ..data.scales import COLLINEAR, covariance, within_strata
from ..statements.plan import Query
from ..support.threads import products_of

TINY = np.finfo(float).eps
BATCH_CELLS = 2_000_000


def residual_covariances(block: np.ndarray, variances: np.ndarray, kept: int) -> np.ndarray:
    """For each matrix in `block`, return the covariance of its first `kept` given the others.

    An entry is NaN where a column is determined by those given, or those by each other.
    """
    least = COLLINEAR * np.maximum(variances, TINY)
    for last in range(block.shape[1] - 1, kept - 1, -1):
        pivot = np.where(block[:, last, last] > least[:, last], block[:, last, last], np.nan)
        edge = block[:, :last, last]
        block = block[:, :last, :last] - edge[:, :, None] * (edge / pivot[:, None])[:, None, :]
    lost = ~(np.diagonal(block, axis1=1, axis2=2) > least[:, :kept]).all(axis=1)
    block[lost] = np.nan
    return block


class PartialCorrelation:
    """Fisher's z test of partial correlation, on a table without missing values."""

    _centred: np.ndarray | None = None  # kept only if some queries leave rows out

    def __init__(
        self,
        values: np.ndarray,
        strata: np.ndarray | None = None,
        imposed: np.ndarray | None = None,
    ) -> None:
        self.rows = len(values)  # as many as one stratum would need for the same precision
        if strata is None:
            self.matrix = covariance(values)
            return
        centred, sizes = within_strata(values, strata), np.bincount(strata)
        self.rows -= int(np.count_nonzero(sizes)) - 1
        self.matrix = products_of(centred.T)
        if imposed is not None:
            self._centred, self._worth = centred, 1 - 1 / sizes[strata]
            self._imposed = [np.flatnonzero(flags) for flags in imposed.T]

    def log_p(self, queries: Sequence[Query]) -> np.ndarray:
        """Return each query's log p-value, or NaN where the rows cannot decide it."""
        result = np.full(len(queries), np.nan)
        sizes = np.array([len(given) for _, _, given in queries])
        for size in np.unique(sizes[sizes + 3 < self.rows]).tolist():
            positions = np.flatnonzero(sizes == size)
            batches = len(positions) * (size + 2) ** 2 // BATCH_CELLS + 1
            for batch in np.array_split(positions, batches):
                chosen = map(queries.__getitem__, batch.tolist())
                result[batch] = self._test(np.array([(x, y, *given) for x, y, given in chosen]))
        return result

    def of_residuals(self, parents: Mapping[int, Sequence[int]]) -> np.ndarray:
        """Return the log p-value of each pair, once each column is freed of its own parents."""
        left = np.eye(len(self.matrix))
        for v, causes in ((v, list(causes)) for v, causes in parents.items()):
            left[v, causes] = -np.linalg.lstsq(
                self.matrix[np.ix_(causes, causes)], self.matrix[causes, v], rcond=None
            )[0]
        matrix = left @ self.matrix @ left.T
        spread = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
        return math.log(2) + log_ndtr(-np.abs(matrix) / spread / spread[:, None] * self.rows**0.5)

    def _test(self, columns: np.ndarray) -> np.ndarray:
        block = self.matrix[columns[:, :, None], columns[:, None, :]]
        freedom = np.full(len(columns), self.rows - columns.shape[1] - 1.0)
        if self._centred is not None:
            for k, query_columns in enumerate(columns):
                lost = np.union1d(self._imposed[query_columns[0]], self._imposed[query_columns[1]])
                part = self._centred[lost[:, None], query_columns]
                block[k] -= part.T @ part
                freedom[k] -= self._worth[lost].sum()
        pair = residual_covariances(block, np.diagonal(self.matrix)[columns], 2)
        correlation = np.abs(pair[:, 0, 1]) / np.sqrt(pair[:, 0, 0] * pair[:, 1, 1])
        z = np.arctanh(np.minimum(correlation, 1 - TINY))
        return math.log(2) + log_ndtr(-z * np.sqrt(np.where(freedom > 0.5, freedom, np.nan)))
