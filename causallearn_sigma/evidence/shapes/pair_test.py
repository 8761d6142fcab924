"""The shape test: which way does the effect between two linked columns run?

If x → y with added noise, and nothing else ties them once some columns are given, then what is
left of y is independent of what is left of x. Unless all is linear and Gaussian, the reverse fails
(Entner, Hoyer and Spirtes, 2012). A linear two-cycle leaves two independent noises as well, but
only once each column is freed of the other (Lacerda et al., 2008).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dposv
from scipy.special import chdtri, ndtri

from ...citests.noise import (
    is_nearly_normal,
    lead,
    log_density,
    log_p_independent,
    undoes_saturation,
)
from ...citests.regression import Regression, TermTable
from ...data.datasets import Dataset
from ...data.shapes import FEW_GAPS, has_few_ties
from ...mechanisms.bases import wants_logarithm
from ...mechanisms.terms import natural_spline

FEWEST_ROWS, MOST_ROWS = 100, 5000  # beyond the second, the check would fail on harmless misfit
SPLINE_TERMS, ROWS_PER_TERM = 7, 15
SPLINE_P = 0.001  # a column enters by its straight line, unless its spline terms pass this
DETERMINED = 1e-6  # a share of variance, below which no noise is left to have a shape
PASSES = np.log(0.01)  # residuals count as independent above this log p
TRY_CYCLE = -6.0  # the log p below which both directions have failed
TRY_SCALES = 1.5  # the z from which a lead is worth checking on other scales
ANGLES = 12
KNOTS = np.linspace(-2, 2, 6)  # of the straight fit, in its standard deviations


class Shape(NamedTuple):
    """The evidence on x → y against y → x. Each log p is that of independent residuals."""

    z: float
    forward: float
    backward: float
    rescaled: float  # the log p that the lead comes from the columns' scales, and is no direction
    cycle_z: float  # of a two-cycle against the likelier direction
    cycle: float
    rows: int

    def reversed(self) -> Shape:
        return self._replace(z=-self.z, forward=self.backward, backward=self.forward)


class Leftover(NamedTuple):
    values: np.ndarray
    terms: int
    is_curved: bool  # in the other end of the pair


class AdditiveFits:
    """Additive regressions among a few columns, from one matrix of products."""

    def __init__(
        self, blocks: Sequence[np.ndarray], lines: Sequence[int], cells: Regression
    ) -> None:
        """The first `lines[k]` terms of a column always enter. The rest are its spline terms."""
        self.cells = cells
        self.terms = cells.residuals(np.concatenate(blocks)).astype(float, copy=False)
        self.gram = self.terms @ self.terms.T
        self.gram[np.diag_indices_from(self.gram)] += 1e-7 * self.terms.shape[1]
        self.owner = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
        self.first = np.searchsorted(self.owner, np.arange(len(blocks)))
        self.is_spline = np.arange(len(self.owner)) >= (self.first + lines)[self.owner]

    def left_of(self, response: int, without: int = -1) -> Leftover:
        """Regress on all other columns but `without`, by their lines and the splines that pay."""
        at, used = self.first[response], (self.owner != response) & (self.owner != without)
        straight = used & ~self.is_spline
        line, count = self._fitted(at, straight), int(straight.sum())
        left, bent = self.terms[at] - line, self._bent(at, np.flatnonzero(used))
        kept = straight | (used & bent[self.owner])
        if bent.any():
            left = self.terms[at] - self._fitted(at, kept)
        extra = self._along(line, kept, left) if count > 1 else None
        is_curved = extra is not None or bool(bent[:2].any())
        if extra is None:
            return Leftover(left, int(kept.sum()), is_curved)
        return Leftover(left - extra, int(kept.sum()) + len(KNOTS) - 2, is_curved)

    def straight_left_of(self, response: int, without: int = -1) -> np.ndarray:
        at, used = self.first[response], (self.owner != response) & (self.owner != without)
        return self.terms[at] - self._fitted(at, used & ~self.is_spline)

    def _fitted(self, at: int, kept: np.ndarray) -> np.ndarray:
        return _solve(self.gram[kept][:, kept], self.gram[kept, at]) @ self.terms[kept]

    def _bent(self, at: int, used: np.ndarray) -> np.ndarray:
        """Return whether each column's spline terms pass Wald's test."""
        inverse, found = (
            _solve(self.gram[used][:, used], np.eye(len(used))),
            np.zeros(len(self.first), bool),
        )
        slopes = inverse @ self.gram[used, at]
        noise = (self.gram[at, at] - slopes @ self.gram[used, at]) / self.terms.shape[1]
        owners, is_spline = self.owner[used], self.is_spline[used]
        blocks = (owners[:, None] == owners) & is_spline & is_spline[:, None]
        np.fill_diagonal(blocks, True)
        gains = slopes * _solve(inverse * blocks, slopes) * is_spline
        gain, count = (np.bincount(owners, by_term, len(found)) for by_term in (gains, is_spline))
        return gain > chdtri(np.maximum(count, 1), SPLINE_P) * noise

    def _along(self, line: np.ndarray, kept: np.ndarray, left: np.ndarray) -> np.ndarray | None:
        """Return what a spline of the whole straight fit adds, as in f(x + z), if that pays."""
        scale, terms = (line @ line / len(line)) ** 0.5 + 1e-12, self.terms[kept]
        added = self.cells.residuals(natural_spline(line / scale, KNOTS)).astype(float, copy=False)
        added -= _solve(self.gram[kept][:, kept], terms @ added.T).T @ terms
        shared = added @ left
        slopes = _solve(added @ added.T + 1e-6 * np.eye(len(added)), shared)
        pays = slopes @ shared > chdtri(len(added), SPLINE_P) * (left @ left) / len(left)
        return slopes @ added if pays else None


def _solve(gram: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return dposv(gram, targets)[1] if len(gram) else targets


class ShapeTest:
    def __init__(self, dataset: Dataset) -> None:
        dataset = dataset.self_weighted()
        # Copies of a row, as in a bootstrap, would vouch for each other's density.
        copies = pd.util.hash_pandas_object(pd.DataFrame(dataset.values), index=False).duplicated()
        gaps = np.isnan(dataset.values)
        is_holed = gaps[:, gaps.sum(axis=0) <= FEW_GAPS * len(gaps)].any(axis=1)
        unused = copies.to_numpy() | (is_holed & (2 * is_holed.sum() < len(gaps)))
        dataset = dataset.with_rows(~unused) if unused.any() else dataset
        if dataset.strata is None:
            dataset = dataset.with_rows(slice(MOST_ROWS))  # a series, or in a shuffled order
        dataset = dataset.thinned(MOST_ROWS)
        self.dataset, self.table = dataset, TermTable.of(dataset)
        self.table.spline_terms = SPLINE_TERMS
        self._has_shape: dict[int, bool] = {}
        self._scores: dict[int, np.ndarray] = {}

    def has_shape(self, v: int) -> bool:
        """Return whether a column is a complete amount with few ties."""
        if v not in self._has_shape:
            table = self.table
            column = table.values[slice(None) if table.imposed is None else ~table.imposed[:, v], v]
            is_fine = has_few_ties(column)
            self._has_shape[v] = is_fine and table.is_continuous(v) and not np.isnan(column).any()
        return self._has_shape[v]

    def answer(self, x: int, y: int, given: Sequence[int]) -> Shape | None:
        """Return None where the rows cannot tell.

        The tests take a long-tailed column by its logarithm, but noise may be added on either
        scale. If both fit, the user's counts.
        """
        ends = self.table.values[:, [x, y]].T
        is_logged = any(wants_logarithm(column / np.abs(column).max()) for column in ends)
        tables = [self._as_measured, self.table] if is_logged else [self.table]
        found = filter(None, (self._on(table.unimposed(x, y), (x, y, *given)) for table in tables))
        return max(
            found, key=lambda shape: min(max(shape.forward, shape.backward), PASSES), default=None
        )

    @cached_property
    def _as_measured(self) -> TermTable:
        """A column that reaches 0 keeps its scale."""
        values = self.dataset.values
        table = TermTable.of(replace(self.dataset, values=values - np.fmin.reduce(values)))
        table.spline_terms = SPLINE_TERMS
        return table

    def _on(self, table: TermTable, columns: Sequence[int]) -> Shape | None:
        inflation = self.dataset.inflation
        if table.rows < FEWEST_ROWS:
            return None
        cells = Regression(table, (), np.zeros((0, table.rows)))
        each = cells.freedom // (ROWS_PER_TERM * len(columns))
        if cells.freedom < FEWEST_ROWS * inflation**0.5 or not each:
            return None
        blocks = [
            table.terms(v, min(each, SPLINE_TERMS)) if table.is_continuous(v) else table.terms(v)
            for v in columns
        ]
        lines = [
            1 if table.is_continuous(v) else len(b) for v, b in zip(columns, blocks, strict=True)
        ]
        fits = AdditiveFits(blocks, lines, cells)
        forward, backward = ([fits.left_of(v, 1 - v), fits.left_of(1 - v)] for v in (0, 1))
        if not min(r.values @ r.values for r in forward + backward) > DETERMINED * table.rows:
            return None
        likelihoods = [
            log_density(a.values) + log_density(b.values) for a, b in (forward, backward)
        ]
        more_terms = sum(r.terms for r in forward) - sum(r.terms for r in backward)
        z = lead(likelihoods[0], likelihoods[1], more_terms, inflation)
        log_p = [log_p_independent(a.values, b.values, inflation) for a, b in (forward, backward)]
        is_curved = (forward if z > 0 else backward)[1].is_curved
        cycle = (0.0, 0.0)
        if max(log_p) < TRY_CYCLE:
            a, b = (fits.straight_left_of(v, 1 - v) for v in (0, 1))
            cycle = _two_cycle(a, b, likelihoods[z < 0], inflation)
        cause, effect = (forward[0], backward[0]) if z > 0 else (backward[0], forward[0])
        is_doubted = is_curved and undoes_saturation(cause.values, effect.values, inflation)
        is_worth_it = max(abs(z), cycle[0]) > TRY_SCALES and not is_doubted
        rescaled = self._rescaled(columns, cells) if is_worth_it else 0.0
        return Shape(z, log_p[0], log_p[1], rescaled, *cycle, table.rows)

    def _rescaled(self, columns: Sequence[int], cells: Regression) -> float:
        """Ask if the pair is linear and Gaussian once each column is made normal by its ranks."""
        table = self.table
        for v in set(columns) - self._scores.keys():
            line = table.main_terms(v)
            if table.is_continuous(v) and len(line):
                _, codes, sizes = np.unique(line[0], return_inverse=True, return_counts=True)
                line = ndtri((np.cumsum(sizes) - sizes / 2) / table.rows)[codes][None]
            self._scores[v] = line
        kept = slice(None) if table.imposed is None else ~table.imposed[:, columns[:2]].any(axis=1)
        blocks = [self._scores[v][:, kept] for v in columns]
        fits = AdditiveFits(blocks, list(map(len, blocks)), cells)
        return min(
            log_p_independent(
                fits.straight_left_of(v, 1 - v),
                fits.straight_left_of(1 - v),
                self.dataset.inflation,
            )
            for v in (0, 1)
        )


def _two_cycle(
    a: np.ndarray, b: np.ndarray, one_way: np.ndarray, inflation: float
) -> tuple[float, float]:
    """Turn two residuals until they are most independent. Return the z of that, and its log p."""
    factor = np.linalg.cholesky(np.cov(a, b))
    white = np.linalg.solve(factor, np.array([a, b]))

    def along(angle: float) -> np.ndarray:
        return np.cos(angle) * white[0] + np.sin(angle) * white[1]

    def likelihood(angle: float) -> np.ndarray:
        return log_density(along(angle)) + log_density(along(angle + np.pi / 2))

    step = np.pi / 2 / ANGLES
    totals = np.array([likelihood(k * step).sum() for k in range(ANGLES)])
    best = int(totals.argmax())
    before, after = totals[best - 1] - totals[best], totals[(best + 1) % ANGLES] - totals[best]
    angle = step * (best + (before - after) / min(2 * (before + after), -1e-9))
    # A hidden cause behind two normal noises splits in just this way, with one normal part.
    if any(is_nearly_normal(along(angle + turn), inflation) for turn in (0, np.pi / 2)):
        return 0.0, 0.0
    z = lead(likelihood(angle) - np.log(factor.diagonal()).sum(), one_way, 1, inflation)
    return z, log_p_independent(along(angle), along(angle + np.pi / 2), inflation, both_fitted=True)
