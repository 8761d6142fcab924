"""Removing from some columns whatever a conditioning set explains of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property
from itertools import combinations

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from ..data.columns import CONTINUOUS
from ..data.datasets import Dataset
from ..mechanisms.bases import orthonormal, terms_with_gaps
from ..mechanisms.terms import natural_spline

ROWS_PER_TERM = 12  # fewer terms keep a test's level on few rows; more fit the effects better
ROWS_PER_CELL = 8  # on average, when discrete columns are crossed
MOST_LEVEL_TERMS, MOST_JOINT_LEVELS = 12, 48
MOST_PRODUCTS, BINS = 6, 48
MOST_RIDGES = 8  # each a hundred times the last; by then any finite matrix has a factor
SINGLE_PRECISION_ROWS = 100_000  # from here, halving the memory matters more than the last digits
SINGLE_PRECISION_POOL = 3000  # the same for a pool, whose terms are copied for every test


def _spline_terms(rows: float) -> int:
    """A spline's error must shrink faster than the noise of a mean does."""
    return int(np.clip(rows**0.22, 4 if rows >= 100 else 2, 8))


class TermTable:
    """Columns, with their terms and codes made on first use. A missing value's terms are 0."""

    groups: np.ndarray | None = None  # these four are as in a dataset
    memory = 0
    weights: np.ndarray | None = None
    is_counted = False

    def __init__(
        self,
        values: np.ndarray,
        kinds: Sequence[str],
        strata: np.ndarray | None = None,
        imposed: np.ndarray | None = None,
    ) -> None:
        self.values, self.kinds, self.rows = values, kinds, len(values)
        self.strata, self.imposed = strata, imposed
        most = SINGLE_PRECISION_ROWS if imposed is None else SINGLE_PRECISION_POOL
        self.dtype = np.float32 if self.rows >= most else np.float64
        self.spline_terms = _spline_terms(self.rows)
        self._terms: dict[tuple[int, int], np.ndarray] = {}
        self._bins: dict[int, np.ndarray] = {}
        self._codes: dict[int, tuple[np.ndarray, int]] = {}

    @classmethod
    def of(cls, dataset: Dataset) -> TermTable:
        kinds = [dataset.kinds[v].kind for v in dataset.columns]
        table = cls(dataset.values, kinds, dataset.strata, dataset.imposed)
        table.groups, table.memory = dataset.groups, dataset.memory
        table.weights, table.is_counted = dataset.weights, dataset.is_counted
        table.spline_terms = _spline_terms(table.size)
        return table

    @cached_property
    def size(self) -> int:
        """The number of rows that it stands for."""
        return (
            int(self.weights.sum()) if self.is_counted and self.weights is not None else self.rows
        )

    @cached_property
    def roots(self) -> np.ndarray | None:
        """The roots of the weights over their mean. Residuals come multiplied by these."""
        if self.weights is None or not self.rows or self.weights.min() == self.weights.max():
            return None
        return np.sqrt(self.weights / self.weights.mean()).astype(self.dtype)

    @property
    def has_related_rows(self) -> bool:
        return bool(self.memory) or self.groups is not None

    def unimposed(self, *ends: int) -> TermTable:
        """Return the table without the rows in which one of these columns was set from outside."""
        if self.imposed is None or not (spoiled := self.imposed[:, ends].any(axis=1)).any():
            return self
        return SomeRows(self, np.flatnonzero(~spoiled))

    @cached_property
    def cells(self) -> tuple[np.ndarray, int]:
        """Each row's stratum, counted from 0, and how many there are."""
        return (np.zeros(self.rows, np.intp), 1) if self.strata is None else _compact(self.strata)

    def is_seen(self, v: int) -> np.ndarray:
        return ~np.isnan(self.values[:, v])

    def is_continuous(self, v: int) -> bool:
        return self.kinds[v] == CONTINUOUS

    def terms(self, v: int, most: int = MOST_LEVEL_TERMS) -> np.ndarray:
        count = min(most, self.spline_terms if self.is_continuous(v) else MOST_LEVEL_TERMS)
        if (v, count) not in self._terms:
            column = np.ascontiguousarray(self.values[:, v])
            self._terms[v, count] = terms_with_gaps(column, self.kinds[v], count).astype(self.dtype)
        return self._terms[v, count]

    def main_terms(self, v: int) -> np.ndarray:
        """Return a continuous column's line, or all contrasts of a discrete one."""
        return self.terms(v, 1) if self.is_continuous(v) else self.terms(v)

    def codes(self, v: int) -> tuple[np.ndarray, int]:
        if v not in self._codes:
            levels, codes = np.unique(self.values[:, v], return_inverse=True)
            self._codes[v] = codes, len(levels)
        return self._codes[v]

    def bins(self, v: int) -> np.ndarray:
        """Return each row's place among a continuous column's quantiles."""
        if v not in self._bins:
            column = np.nan_to_num(self.values[:, v])
            edges = np.sort(column[:: self.rows // 5000 + 1])
            edges = edges[np.arange(1, BINS) * len(edges) // BINS]
            self._bins[v] = np.searchsorted(edges, column).astype(np.uint8)
        return self._bins[v]

    def crossed(self, cells: np.ndarray, count: int, v: int) -> tuple[np.ndarray, int]:
        """Split cells by a column. Return each row's new cell, and how many are occupied."""
        codes, levels = self.codes(v)
        cells = cells * levels + codes
        if count * levels > 4 * self.rows:
            kept, cells = np.unique(cells, return_inverse=True)
            return cells, len(kept)
        return _compact(cells)


def _compact(codes: np.ndarray) -> tuple[np.ndarray, int]:
    occupied = np.bincount(codes) > 0
    return (np.cumsum(occupied) - 1)[codes], int(occupied.sum())


class SomeRows(TermTable):
    """Rows of a table, which borrow its terms."""

    def __init__(self, whole: TermTable, chosen: np.ndarray) -> None:
        self._whole, self._chosen = whole, chosen
        self.kinds, self.rows, self.imposed = whole.kinds, len(chosen), None
        self.dtype, self.spline_terms = whole.dtype, whole.spline_terms
        self.strata = None if whole.strata is None else whole.strata[chosen]
        self.groups = None if whole.groups is None else whole.groups[chosen]
        self.weights = None if whole.weights is None else whole.weights[chosen]
        self.memory, self.is_counted = whole.memory, whole.is_counted

    def terms(self, v: int, most: int = MOST_LEVEL_TERMS) -> np.ndarray:
        return self._whole.terms(v, most).take(self._chosen, axis=1)

    def is_seen(self, v: int) -> np.ndarray:
        return self._whole.is_seen(v)[self._chosen]

    def main_terms(self, v: int) -> np.ndarray:
        return self._whole.main_terms(v).take(self._chosen, axis=1)

    def codes(self, v: int) -> tuple[np.ndarray, int]:
        codes, levels = self._whole.codes(v)
        return codes[self._chosen], levels

    def bins(self, v: int) -> np.ndarray:
        return self._whole.bins(v)[self._chosen]


class Regression:
    """Least squares on a conditioning set.

    Discrete columns are crossed into cells, as far as the rows go, and each cell has its own mean.
    The others add splines, some products, and a spline of each target's linear fit, which follows
    effects such as f(z1 + z2).
    """

    def __init__(self, table: TermTable, given: Sequence[int], targets: np.ndarray) -> None:
        self.table, self.given = table, given
        (self.cells, self.cell_count), smooth = table.cells, []
        discrete = [v for v in given if not table.is_continuous(v)]
        for v in sorted(discrete, key=lambda v: -table.codes(v)[1]):
            cells, count = table.crossed(self.cells, self.cell_count, v)
            # Labels cannot be smoothed, so the column with the most may take many more cells.
            if count <= table.size / (2 if self.cell_count == 1 else ROWS_PER_CELL):
                self.cells, self.cell_count = cells, count
            else:
                smooth.append(v)
        smooth += [v for v in given if table.is_continuous(v)]
        self.is_saturated = not smooth
        spare = (table.size - self.cell_count) // ROWS_PER_TERM
        self.design = self._within_cells(flexible_terms(table, smooth, given, targets, spare))
        self.freedom = table.size - self.cell_count - len(self.design)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.bincount(self.cells)

    @cached_property
    def _starts(self) -> np.ndarray | None:
        """Where each cell begins, if its rows lie together, as a pool's conditions do."""
        in_order = (self.cells[1:] >= self.cells[:-1]).all()
        return np.cumsum(self._sizes) - self._sizes if in_order else None

    @cached_property
    def _factor(self) -> np.ndarray:
        return _factor(self.design)

    def _within_cells(self, terms: np.ndarray) -> np.ndarray:
        """Centre the terms in each cell, in place, and multiply them by the weights' roots."""
        if (roots := self.table.roots) is not None:
            weights = roots * roots
            sizes = np.bincount(self.cells, weights)
            for term in terms:
                term -= (np.bincount(self.cells, term * weights) / sizes)[self.cells]
            terms *= roots
        elif self.cell_count == 1:
            terms -= terms.sum(axis=1, keepdims=True) / terms.shape[1]
        elif self._starts is not None:
            means = np.add.reduceat(terms, self._starts, axis=1) / self._sizes
            terms -= np.repeat(means.astype(terms.dtype), self._sizes, axis=1)
        else:
            for term in terms:
                term -= (np.bincount(self.cells, term) / self._sizes)[self.cells]
        return terms

    def add(self, terms: np.ndarray) -> None:
        left = orthonormal(self.residuals(terms), 1e-4)
        self.design, self.freedom = np.concatenate([self.design, left]), self.freedom - len(left)
        self._factor = _factor(self.design)

    def residuals(self, terms: np.ndarray) -> np.ndarray:
        terms = self._within_cells(terms.astype(self.table.dtype))
        if len(self.design) and len(terms):
            terms -= _fitted(self.design, self._factor, terms)
        return terms


def flexible_terms(
    table: TermTable, smooth: Sequence[int], given: Sequence[int], targets: np.ndarray, spare: int
) -> np.ndarray:
    """Return about `spare` terms at most for the `smooth` columns, which are among the given."""
    if not smooth:
        return np.zeros((0, table.rows), table.dtype)
    bent = min(table.spline_terms - 1, spare // (len(smooth) + 2) - 1) if len(given) > 1 else 0
    each = max(1, (spare - len(targets) * max(bent, 0)) // len(smooth))
    blocks = [table.terms(v, each) for v in smooth]
    if bent > 0:
        mains = {v: table.main_terms(v) for v in given}
        lines = np.concatenate([terms[:4] for terms in mains.values()])
        fits = _fitted(lines, _factor(lines), targets)
        fits /= np.sqrt(np.einsum("ij,ij->i", fits, fits) / table.rows)[:, None] + 1e-12
        blocks.append(natural_spline(fits, _even_knots(bent, table.dtype)).reshape(-1, table.rows))
        firsts = {v: terms[:1] for v, terms in mains.items() if len(terms)}
        pairs = [(u, v) for u, v in combinations(firsts, 2) if u in smooth or v in smooth]
        if len(pairs) <= min(MOST_PRODUCTS, spare - sum(map(len, blocks))):
            blocks += [firsts[u] * firsts[v] for u, v in pairs]
    if table.strata is not None:
        blocks.append(_joint_levels(table, smooth, spare - sum(map(len, blocks))))
    return np.concatenate(blocks)


def _joint_levels(table: TermTable, smooth: Sequence[int], spare: int) -> np.ndarray:
    """Cross the discrete columns with each other, where the strata left no rows to cross them."""
    discrete = [v for v in smooth if not table.is_continuous(v)]
    cells, count = np.zeros(table.rows, np.intp), 1
    for v in discrete if len(discrete) > 1 else ():
        finer = table.crossed(cells, count, v)
        cells, count = finer if finer[1] <= min(spare, MOST_JOINT_LEVELS) else (cells, count)
    return (cells == np.arange(1, count)[:, None]).astype(table.dtype)


@cache
def _even_knots(count: int, dtype: type) -> np.ndarray:
    return (np.linspace(-1, 1, count + 2) * (1.3 + 0.15 * count)).astype(dtype)


def _factor(design: np.ndarray) -> np.ndarray:
    """Factor the normal equations, with just enough ridge for terms that repeat each other."""
    gram = (design @ design.T).astype(float)
    ridge = (1e-11 if design.dtype == np.float64 else 1e-6) * (gram.diagonal() + 1)
    for _ in range(MOST_RIDGES):
        factor, failed = dpotrf(gram + np.diag(ridge))
        if not failed:
            return factor
        ridge *= 100
    raise ValueError("A regression met values that are not finite. Rescale extreme columns.")


def _fitted(design: np.ndarray, factor: np.ndarray, targets: np.ndarray) -> np.ndarray:
    if not len(design):
        return np.zeros_like(targets)
    return dpotrs(factor, design @ targets.T)[0].T.astype(design.dtype) @ design
