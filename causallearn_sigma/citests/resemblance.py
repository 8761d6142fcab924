"""How much rows that resemble each other widen the spread of a test: in a series, or in groups."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ..data.datasets import Dataset
from ..data.series import MEMORIES_SUMMED, summed_lags
from ..mechanisms.bases import orthonormal
from .regression import Regression, TermTable


def inflation(table: TermTable, a: np.ndarray, b: np.ndarray) -> float:
    """Return how many rows are worth one, for the products of two sets of unit residuals."""
    if not (table.has_related_rows and len(a) and len(b)):
        return 1.0
    factor = 0.0
    if table.memory:
        factor = _of_series(a, b, summed_lags(table.memory, table.rows))
    # Taking out levels ties a stratum's rows too, which the degrees of freedom have counted.
    counted = table.rows / max(table.rows - table.cells[1] + 1, 1)
    of_groups = 1.0 if table.groups is None else _of_groups(table.groups, a[:3], b[:3], counted)
    return max(factor / counted, of_groups, 1.0)


def _of_series(a: np.ndarray, b: np.ndarray, lags: int) -> float:
    """Bartlett's formula. A true link must not pass for memory, so `b` is first freed of `a`."""
    rows = a.shape[1]
    b = b - (b @ a.T / rows) @ a
    length = next_fast_len(rows + lags, real=True)
    of_a, of_b = rfft(a, length), rfft(b, length)
    spectra = [(spectrum.real**2 + spectrum.imag**2).mean(axis=0) for spectrum in (of_a, of_b)]
    first, second, cross = irfft(np.array([*spectra, of_a[0] * of_b[0].conj()]), length)
    # Products so far apart are fewer, which each of the two sums has counted.
    scale = max(first[0] * second[0], 1e-30) * (1 - np.arange(1, lags + 1) / rows)
    summed = np.cumsum(first[1 : lags + 1] * second[1 : lags + 1] / scale)
    across = cross[1 : lags + 1] @ (cross[: -lags - 1 : -1] / scale)
    return 1 + 2 * float(max(summed[-1], summed[lags // MEMORIES_SUMMED]) + max(across, 0))


def _of_groups(groups: np.ndarray, a: np.ndarray, b: np.ndarray, counted: float) -> float:
    """Compare the spread of whole groups' sums with that of single rows."""
    sizes = np.bincount(groups)
    freedom = sizes.sum() ** 2 / (sizes @ sizes) - 1  # unequal groups are worth fewer equal ones
    if freedom < 0.5:
        return 1.0
    products = (a[:, None] * b).reshape(-1, len(groups))
    products = products - products.mean(axis=1, keepdims=True)
    between = sum(np.square(np.bincount(groups, product)).sum() for product in products)
    ratio = between / max(np.square(products).sum(), 1e-12) * (1 + 1 / freedom) / counted
    return 1 + beyond_chance(ratio - 1, 2 / freedom) * (1 + 3 / freedom)


def beyond_chance(excess: float, variance: float) -> float:
    """Shrink an excess as far as chance, with this variance, explains it."""
    return excess**3 / (excess**2 + variance) if excess > 0 else 0.0


def inflations(dataset: Dataset, queries: Sequence[tuple[int, int, Sequence[int]]]) -> np.ndarray:
    """Return each query's inflation, for a test that has no residuals of its own."""
    table, factors = TermTable.of(dataset), []
    for x, y, given in queries:
        ends = [table.main_terms(v)[:1] for v in (x, y)]
        if not all(map(len, ends)):
            factors.append(1.0)
            continue
        a, b = Regression(table, given, np.concatenate(ends)).residuals(np.concatenate(ends))
        factors.append(inflation(table, orthonormal(a[None]), orthonormal(b[None])))
    return np.array(factors)
