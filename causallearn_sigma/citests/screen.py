"""The default test on all pairs at once, with one regression for each column and none for a pair.

Each column is regressed on its own parents. If those are right, what is left of the later column
is unrelated to all that comes before it, so the test keeps its level. It leaves out the covariances
between terms, so it only clears the pairs that are plainly independent.

It also finds the columns that are linear in their parents, with Gaussian noise. Among those a
partial correlation is the exact test, and the noise has no shape to read.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtrc

from ..mechanisms.bases import orthonormal
from ..support.runtime import TaskControl
from ..support.threads import each, pieces, products_of
from .partial_correlation import PartialCorrelation
from .regression import Regression, TermTable
from .residual_terms import (
    DETERMINED,
    LEAST_FREEDOM,
    ROWS_PER_PRODUCT,
    SPLINE_SHARE,
    TREND_SHARE,
    trend_and_splines,
)

TREND, SPLINES = range(2)
COLUMNS_AT_ONCE = 80
# A column is linear and Gaussian unless a check fails at this level, on at least so many rows.
GAUSSIAN_P, GAUSSIAN_ROWS = 0.002, 300


class Screen(NamedTuple):
    log_p: np.ndarray  # [column, column]; NaN where only the full test can tell
    rows: np.ndarray
    is_gaussian: np.ndarray  # [column]: it and its parents are linear, with Gaussian noise
    lines: PartialCorrelation | None = None  # the test among those


class ScreenedTerms(NamedTuple):
    terms: (
        np.ndarray
    )  # each column's trend, and then its spline terms; 0 in rows that it cannot use
    squares: np.ndarray
    counts: np.ndarray  # of the terms of each trend, and of its spline terms
    rows: np.ndarray  # [column, column]: those that both can use
    is_discrete: np.ndarray


def screen(table: TermTable, parents: Mapping[int, Sequence[int]], control: TaskControl) -> Screen:
    size = len(table.kinds)
    left, is_gaussian = _residuals(table, parents, control)
    found = each(partial(_log_p, left), pieces(size, COLUMNS_AT_ONCE), length=left.terms.size)
    log_p, of_splines = map(np.concatenate, zip(*found, strict=True))
    is_gaussian &= of_splines > GAUSSIAN_P / size
    of_parents = [is_gaussian[list(parents.get(v, ()))].all() for v in range(size)]
    return Screen(log_p, left.rows, is_gaussian & of_parents)


def _residuals(
    table: TermTable, parents: Mapping[int, Sequence[int]], control: TaskControl
) -> tuple[ScreenedTerms, np.ndarray]:
    """Also return whether each column is linear in its parents, with Gaussian noise."""
    size = len(table.kinds)
    seen, is_gaussian = np.zeros((size, table.rows), bool), np.zeros(size, bool)

    def blocks_of(v: int) -> list[np.ndarray]:
        seen[v] = ~np.isnan(table.values[:, [v, *parents.get(v, ())]]).any(axis=1)
        if table.imposed is not None:
            seen[v] &= ~table.imposed[:, v]
        left = v in parents and not control.expired and _left_of(table, v, parents[v], seen[v])
        parts, is_gaussian[v] = left or ([np.zeros((0, seen[v].sum()))] * 2, False)
        blocks = [np.zeros((len(part), table.rows), np.float32) for part in parts]
        for block, part in zip(blocks, parts, strict=True):
            block[:, seen[v]] = part
        control.advance(1)
        return blocks

    blocks = list(chain(*each(blocks_of, range(size), length=table.rows)))
    counts, terms = np.array(list(map(len, blocks))), np.concatenate(blocks)
    del blocks
    rows = products_of(seen.astype(np.float32)).astype(np.int32)
    is_discrete = np.array([not table.is_continuous(v) for v in range(size)])
    return ScreenedTerms(terms, terms * terms, counts, rows, is_discrete), is_gaussian


def _log_p(left: ScreenedTerms, piece: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return some columns' log p against all, and each one's least p of trend and spline."""
    statistic, freedom = _statistics(left, piece)
    shares = SPLINE_SHARE * (freedom > 0)
    shares[TREND, TREND] *= TREND_SHARE / SPLINE_SHARE
    shares[SPLINES, SPLINES] *= np.outer(left.is_discrete[piece], left.is_discrete)
    decided = freedom.max(axis=(0, 1)) * ROWS_PER_PRODUCT <= left.rows[piece]
    p = np.ones(shares.shape)
    p[shares > 0] = chdtrc(freedom[shares > 0], statistic[shares > 0])
    with np.errstate(divide="ignore", invalid="ignore"):
        shares /= shares.sum(axis=(0, 1))
        least = np.where(shares > 0, p / shares, np.inf).min(axis=(0, 1))
        sidak = np.log(1 - np.maximum(1 - shares * least, 0).prod(axis=(0, 1)))
    of_splines = np.minimum(p[TREND, SPLINES], p[SPLINES, TREND]).min(axis=1)
    return np.where(decided & (freedom[TREND, TREND] > 0), sidak, np.nan), of_splines


def _statistics(left: ScreenedTerms, piece: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return each χ² and its freedom, as `[trend or spline, the same, own column, column]`."""
    terms, squares, counts, rows, _ = left
    block = np.repeat(np.arange(len(counts)), counts)
    chosen = slice(*np.searchsorted(block // 2, [piece.start, piece.stop]))
    sums, variances = terms[chosen] @ terms.T, squares[chosen] @ squares.T
    # As in the full test, the larger of the products' own variance and that of an even spread.
    even = np.maximum(rows[np.ix_(block[chosen] // 2, block // 2)], 1).astype(np.float32)
    variances /= 1 + 2 * (sums / even) ** 2
    member = csr_array(
        (np.ones(len(block)), (block, np.arange(len(block)))), (len(counts), len(block))
    )
    blocks = slice(2 * piece.start, 2 * piece.stop)
    chi2 = (member @ (member[blocks][:, chosen] @ (sums**2 / np.maximum(variances, even))).T).T
    statistic, freedom = (
        part.reshape(-1, 2, len(rows), 2).transpose(1, 3, 0, 2)
        for part in (chi2, np.outer(counts[blocks], counts))
    )
    return statistic, freedom


def _left_of(
    table: TermTable, v: int, parents: Sequence[int], complete: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], bool] | None:
    """Return a residual's trend and spline terms, and whether its column is linear Gaussian."""
    if complete.sum() <= LEAST_FREEDOM:
        return None
    used = [v, *parents]
    if np.isnan(table.values[:, used]).any():
        strata = None if table.strata is None else table.strata[complete]
        table = TermTable(table.values[:, used][complete], [table.kinds[u] for u in used], strata)
        v, parents, may_be_gaussian = 0, range(1, len(used)), False
    else:
        table, may_be_gaussian = table.unimposed(v), all(map(table.is_continuous, used))
    terms = table.main_terms(v)
    if not len(terms):
        return None
    regression = Regression(table, parents, terms[:1])
    residuals = regression.residuals(terms)
    left = orthonormal(residuals, DETERMINED)
    if regression.freedom < LEAST_FREEDOM or not len(left):
        return None
    parts = trend_and_splines(regression, v, left)
    return parts, may_be_gaussian and _is_linear_gaussian(regression, v, residuals[0])


def _is_linear_gaussian(regression: Regression, v: int, left: np.ndarray) -> bool:
    """Curves must gain nothing, and what lines leave must pass Jarque and Bera's test."""
    table, freedom = regression.table, regression.freedom
    if freedom < GAUSSIAN_ROWS:
        return False
    lines = np.concatenate([table.main_terms(u) for u in (*regression.given, v)])
    lines = Regression(table, (), lines[:0]).residuals(lines).astype(float)
    noise = lines[-1] - np.linalg.lstsq(lines[:-1].T, lines[-1], rcond=None)[0] @ lines[:-1]
    squares, curves = noise * noise, len(regression.design) - len(lines) + 1
    gain, variance = freedom * (squares.sum() / float(left @ left) - 1), squares.mean()
    skew, excess = (
        squares @ noise / len(noise) / variance**1.5,
        (squares @ squares) / len(noise) / variance**2 - 3,
    )
    is_linear = curves < 1 or chdtrc(curves, max(gain, 0)) > GAUSSIAN_P
    return bool(is_linear and chdtrc(2, freedom * (skew**2 / 6 + excess**2 / 24)) > GAUSSIAN_P / 10)
