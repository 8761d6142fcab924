"""Removing from some columns whatever a conditioning set explains of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import combinations

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..tables.columns import CONTINUOUS
from ..tables.datasets import Dataset
from .bases import bends, terms_of

ROWS_PER_TERM = 12  # fewer terms keep a test's level on few rows; more fit the effects better
ROWS_PER_CELL = 8  # on average, when discrete columns are crossed
MOST_LEVEL_TERMS = 12
MOST_PRODUCTS = 6
SINGLE_PRECISION_ROWS = 100_000  # from here, halving the memory matters more than the last digits


class Table:
    """Columns, with their terms and codes made on first use."""

    def __init__(self, values: np.ndarray, kinds: Sequence[str]) -> None:
        self.values, self.kinds, self.rows = values, kinds, len(values)
        self.dtype = np.float32 if self.rows >= SINGLE_PRECISION_ROWS else np.float64
        # A spline's error must shrink faster than the noise of a mean does.
        self.spline_terms = int(np.clip(self.rows**0.22, 4 if self.rows >= 100 else 2, 8))
        self._terms: dict[tuple[int, int], np.ndarray] = {}
        self._codes: dict[int, tuple[np.ndarray, int]] = {}

    @classmethod
    def of(cls, dataset: Dataset) -> Table:
        return cls(dataset.values, [dataset.kinds[v].kind for v in dataset.columns])

    def is_continuous(self, v: int) -> bool:
        return self.kinds[v] == CONTINUOUS

    def terms(self, v: int, most: int = MOST_LEVEL_TERMS) -> np.ndarray:
        count = min(most, self.spline_terms if self.is_continuous(v) else MOST_LEVEL_TERMS)
        if (v, count) not in self._terms:
            column = np.ascontiguousarray(self.values[:, v])
            self._terms[v, count] = terms_of(column, self.kinds[v], count).astype(self.dtype)
        return self._terms[v, count]

    def main_terms(self, v: int) -> np.ndarray:
        """Return a continuous column's line, or all contrasts of a discrete one."""
        return self.terms(v)[:1] if self.is_continuous(v) else self.terms(v)

    def codes(self, v: int) -> tuple[np.ndarray, int]:
        if v not in self._codes:
            levels, codes = np.unique(self.values[:, v], return_inverse=True)
            self._codes[v] = codes, len(levels)
        return self._codes[v]

    def crossed(self, cells: np.ndarray, count: int, v: int) -> tuple[np.ndarray, int]:
        """Split cells by a column. Return each row's new cell, and how many are occupied."""
        codes, levels = self.codes(v)
        cells = cells * levels + codes
        if count * levels > 4 * self.rows:
            kept, cells = np.unique(cells, return_inverse=True)
            return cells, len(kept)
        occupied = np.bincount(cells) > 0
        return (np.cumsum(occupied) - 1)[cells], int(occupied.sum())


class Regression:
    """Least squares on a conditioning set.

    Discrete columns are crossed into cells, as far as the rows go, and each cell has its own mean.
    The others add splines, some products, and a spline of each target's linear fit, which follows
    effects such as f(z1 + z2).
    """

    def __init__(self, table: Table, given: Sequence[int], targets: np.ndarray) -> None:
        self.table, self.given = table, given
        self.cells, self.cell_count, smooth = np.zeros(table.rows, np.intp), 1, []
        discrete = [v for v in given if not table.is_continuous(v)]
        for v in sorted(discrete, key=lambda v: -table.codes(v)[1]):
            cells, count = table.crossed(self.cells, self.cell_count, v)
            # Labels cannot be smoothed, so the column with the most may take many more cells.
            if count <= table.rows / (2 if self.cell_count == 1 else ROWS_PER_CELL):
                self.cells, self.cell_count = cells, count
            else:
                smooth.append(v)
        smooth += [v for v in given if table.is_continuous(v)]
        self.is_saturated = not smooth
        self.design = self._design(smooth, targets) if smooth else np.zeros((0, table.rows))
        self.freedom = table.rows - self.cell_count - len(self.design)

    def _design(self, smooth: list[int], targets: np.ndarray) -> np.ndarray:
        table, spare = self.table, (self.table.rows - self.cell_count) // ROWS_PER_TERM
        bent = (
            min(table.spline_terms - 1, spare // (len(smooth) + 2) - 1)
            if len(self.given) > 1
            else 0
        )
        each = max(1, (spare - len(targets) * max(bent, 0)) // len(smooth))
        blocks = [table.terms(v, each) for v in smooth]
        if bent > 0:
            lines = np.concatenate([table.main_terms(v)[:4] for v in self.given])
            fits = _fitted(lines, _factor(lines), targets)
            fits /= np.sqrt(np.einsum("ij,ij->i", fits, fits) / table.rows)[:, None] + 1e-12
            blocks.append(bends(fits, _even_knots(bent, table.dtype)).reshape(-1, table.rows))
            firsts = {v: own for v in self.given if len(own := table.terms(v)[:1])}
            pairs = [(u, v) for u, v in combinations(firsts, 2) if u in smooth or v in smooth]
            if len(pairs) <= min(MOST_PRODUCTS, spare - sum(map(len, blocks))):
                blocks += [firsts[u] * firsts[v] for u, v in pairs]
        return self._within_cells(np.concatenate(blocks))

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.cells)

    @cached_property
    def _factor(self) -> np.ndarray:
        return _factor(self.design)

    def _within_cells(self, terms: np.ndarray) -> np.ndarray:
        """Centre the terms in each cell, in place."""
        if self.cell_count == 1:
            terms -= terms.sum(axis=1, keepdims=True) / terms.shape[1]
        else:
            for term in terms:
                term -= (np.bincount(self.cells, term) / self._sizes)[self.cells]
        return terms

    def residuals(self, terms: np.ndarray) -> np.ndarray:
        terms = self._within_cells(terms.astype(self.table.dtype))
        if len(self.design) and len(terms):
            terms -= _fitted(self.design, self._factor, terms)
        return terms


@cache
def _even_knots(count: int, dtype: type) -> np.ndarray:
    return (np.linspace(-1, 1, count + 2) * (1.3 + 0.15 * count)).astype(dtype)


def _factor(design: np.ndarray) -> np.ndarray:
    """Factor the normal equations, with just enough ridge for terms that repeat each other."""
    gram = (design @ design.T).astype(float)
    ridge = (1e-11 if design.dtype == np.float64 else 1e-6) * (gram.diagonal() + 1)
    while True:
        factor, failed = dpotrf(gram + np.diag(ridge))
        if not failed:
            return factor
        ridge *= 100


def _fitted(design: np.ndarray, factor: np.ndarray, targets: np.ndarray) -> np.ndarray:
    if not len(design):
        return np.zeros_like(targets)
    return dpotrs(factor, design @ targets.T)[0].T.astype(design.dtype) @ design
