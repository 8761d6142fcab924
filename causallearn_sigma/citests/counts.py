"""Tables of counts of two discrete columns, one for each cell of a conditioning set."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import gammaln, xlogy

from .tails import log_tail

SMALL_COUNT, LARGEST_SUMMED = 8, 32  # above the first, a count is as good as normal


class Counts:
    def __init__(
        self,
        cells: np.ndarray,
        x: tuple[np.ndarray, int],
        y: tuple[np.ndarray, int],
        repeats: np.ndarray | None = None,
    ) -> None:
        (x_codes, x_levels), (y_codes, y_levels) = x, y
        size = (int(cells.max()) + 1) * x_levels * y_levels
        flat = np.bincount((cells * x_levels + x_codes) * y_levels + y_codes, repeats, size)
        counts = flat.astype(float).reshape(-1, x_levels, y_levels)
        freedoms = (counts.any(axis=2).sum(axis=1) - 1) * (counts.any(axis=1).sum(axis=1) - 1)
        # A cell in which either column is constant says nothing.
        self.counts, self.freedoms = counts[freedoms > 0], freedoms[freedoms > 0]
        self.freedom, self.rows = int(self.freedoms.sum()), int(self.counts.sum())
        self.of_x = self.counts.sum(axis=2, keepdims=True)
        self.of_y = self.counts.sum(axis=1, keepdims=True)
        self.totals = self.of_x.sum(axis=1, keepdims=True)

    @cached_property
    def expected(self) -> np.ndarray:
        return self.of_x * self.of_y / self.totals

    def g_squared(self) -> float:
        return 2 * float(xlogy(self.counts, self.counts / np.maximum(self.expected, 1e-300)).sum())

    def mean_of_pearson(self) -> float:
        """Return the exact mean of Pearson's statistic under independence, given the margins."""
        totals = self.totals.ravel()
        return float((self.freedoms * totals / (totals - 1)).sum())

    def extra_variance_of_pearson(self) -> float:
        """Return about how far rare levels raise its variance above that of χ²."""

        def unevenness(margin: np.ndarray) -> np.ndarray:
            inverse = np.where(margin > 0, self.totals / np.maximum(margin, 1), 0).sum(axis=(1, 2))
            return inverse - (margin > 0).sum(axis=(1, 2)) ** 2

        return float((unevenness(self.of_x) * unevenness(self.of_y) / self.totals.ravel()).sum())

    def log_p(self) -> float:
        """Return the log p-value of G², with its exact mean as the degrees of freedom."""
        return log_tail(max(self.g_squared(), 0), max(self.mean_of_g_squared, 1))

    @cached_property
    def mean_of_g_squared(self) -> float:
        """The exact mean of G² under independence: each count is hypergeometric."""
        seen = self.expected > 0
        r, c, n = (
            np.broadcast_to(a, seen.shape)[seen] for a in (self.of_x, self.of_y, self.totals)
        )
        mean, small = self.expected[seen], self.expected[seen] < SMALL_COUNT
        large = ((n - r) * (n - c) / (n * (n - 1.0)) * (1 + 1 / (6 * mean)))[~small].sum()
        r, c, n, mean = (a[small, None] for a in (r, c, n, mean))
        k = np.arange(1, LARGEST_SUMMED)
        possible = (k <= np.minimum(r, c)) & (k >= r + c - n)
        above = sum(gammaln(a + 1) for a in (r, c, n - r, n - c)) - gammaln(n + 1)
        below = sum(gammaln(np.maximum(a, 0) + 1) for a in (k, r - k, c - k, n - r - c + k))
        chance = np.exp(np.where(possible, above - below, -np.inf))
        return float(large + 2 * (chance * k * np.log(k / mean)).sum())
