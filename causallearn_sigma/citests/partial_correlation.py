"""Partial correlation tests, for many pairs at once and in log space."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr

from ..tables.scales import COLLINEAR, covariance
from .protocol import Query
from .tails import log_chi2_tail

TINY = np.finfo(float).eps
BATCH_CELLS = 2_000_000


def residual_covariances(matrix: np.ndarray, columns: np.ndarray, kept: int) -> np.ndarray:
    """For each row of `columns`, return the covariance of its first `kept` given the others.

    An entry is NaN where a column is determined by those given, or those by each other.
    """
    block = matrix[columns[:, :, None], columns[:, None, :]]
    least = COLLINEAR * np.maximum(np.diagonal(matrix), TINY)[columns]
    for last in range(columns.shape[1] - 1, kept - 1, -1):
        pivot = np.where(block[:, last, last] > least[:, last], block[:, last, last], np.nan)
        edge = block[:, :last, last]
        block = block[:, :last, :last] - edge[:, :, None] * (edge / pivot[:, None])[:, None, :]
    lost = ~(np.diagonal(block, axis1=1, axis2=2) > least[:, :kept]).all(axis=1)
    block[lost] = np.nan
    return block


class PartialCorrelation:
    """Fisher's z test of partial correlation, on a table without missing values."""

    def __init__(self, values: np.ndarray) -> None:
        self.rows = len(values)
        self.matrix = covariance(values)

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

    def _test(self, columns: np.ndarray) -> np.ndarray:
        pair = residual_covariances(self.matrix, columns, 2)
        correlation = np.abs(pair[:, 0, 1]) / np.sqrt(pair[:, 0, 0] * pair[:, 1, 1])
        z = np.arctanh(np.minimum(correlation, 1 - TINY))
        return math.log(2) + log_ndtr(-z * math.sqrt(self.rows - columns.shape[1] - 1))


class MechanismChange(PartialCorrelation):
    """Tests whether a column depends on the last one, which marks the rows of one condition.

    A correlation would see only a shift of the mean. This is the likelihood ratio test that the
    regression on the given columns is the same in both groups: intercept, slopes and variance.
    """

    def __init__(self, values: np.ndarray) -> None:
        marked = values[:, -1] > values[:, -1].min()
        self.groups = [
            PartialCorrelation(part) for part in (values[~marked], values[marked]) if len(part)
        ]
        self.pooled = PartialCorrelation(values)
        self.rows = min(int(marked.sum()), int((~marked).sum()))

    def _test(self, columns: np.ndarray) -> np.ndarray:
        columns = np.column_stack([columns[:, :2].min(axis=1), columns[:, 2:]])
        fitted = columns.shape[1]  # the slopes and the intercept

        def squares(part: PartialCorrelation) -> np.ndarray:
            return part.rows * residual_covariances(part.matrix, columns, 1)[:, 0, 0]

        # A column that is constant in just one group has certainly changed.
        together = squares(self.pooled)
        own = []
        for group in self.groups:
            is_constant = np.diagonal(group.matrix)[columns[:, 0]] < COLLINEAR
            own.append(np.where(is_constant, TINY * together, squares(group)))
        freedom = [group.rows - fitted for group in self.groups]
        apart, both = own[0] + own[1], sum(freedom)
        coefficients = (both + fitted / 2 - 1) * np.log(together / apart)
        # Bartlett's test of equal variances, which is independent of the part above.
        spread = sum(f * np.log(apart / both / (s / f)) for f, s in zip(freedom, own, strict=True))
        spread /= 1 + (1 / freedom[0] + 1 / freedom[1] - 1 / both) / 3
        return log_chi2_tail(np.maximum(coefficients + spread, 0), fitted + 1)
