"""The default test on all pairs at once, with one regression for each column and none for a pair.

Each column is regressed on its own parents. If those are right, what is left of the later column
is unrelated to all that comes before it, so the test keeps its level. It leaves out the covariances
between terms, so it only clears the pairs that are plainly independent.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..runtime import TaskControl
from .bases import orthonormal
from .regression import SINGLE_PRECISION_ROWS, Regression, TermTable
from .residual_terms import (
    BEND_SHARE,
    DETERMINED,
    LEAST_FREEDOM,
    ROWS_PER_PRODUCT,
    TREND_SHARE,
    trend_and_bends,
)

TREND, BENDS = range(2)
ROWS_AT_ONCE = 5000


class Screen(NamedTuple):
    log_p: np.ndarray  # [column, column]; NaN where only the full test can tell
    rows: np.ndarray


def screen(table: TermTable, parents: Mapping[int, Sequence[int]], control: TaskControl) -> Screen:
    size = len(table.kinds)
    blocks, seen = [], np.zeros((size, table.rows), bool)  # a column's trend, and then its bends
    for v in range(size):
        seen[v] = ~np.isnan(table.values[:, [v, *parents.get(v, ())]]).any(axis=1)
        if table.imposed is not None:
            seen[v] &= ~table.imposed[:, v]
        wanted = v in parents and not control.expired
        parts = _left_of(table, v, parents[v], seen[v]) if wanted else None
        for part in parts or np.zeros((2, 0, seen[v].sum())):
            blocks.append(np.zeros((len(part), table.rows), np.float32))
            blocks[-1][:, seen[v]] = part
    counts = np.array(list(map(len, blocks)))
    statistic, rows = _statistics(blocks, seen)
    statistic, freedom = (
        own.reshape(size, 2, size, 2).transpose(1, 3, 0, 2)
        for own in (statistic, np.outer(counts, counts))
    )
    is_discrete = np.array([not table.is_continuous(v) for v in range(size)])
    shares = BEND_SHARE * (freedom > 0)
    shares[TREND, TREND] *= TREND_SHARE / BEND_SHARE
    shares[BENDS, BENDS] *= np.outer(is_discrete, is_discrete)
    decided = (freedom[TREND, TREND] > 0) & (freedom.max(axis=(0, 1)) * ROWS_PER_PRODUCT <= rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares /= shares.sum(axis=(0, 1))
        least = np.where(shares > 0, chdtrc(freedom, statistic) / shares, np.inf).min(axis=(0, 1))
        log_p = np.log(1 - np.maximum(1 - shares * least, 0).prod(axis=(0, 1)))  # Šidák's rule
    return Screen(np.where(decided, log_p, np.nan), rows.astype(int))


def _statistics(blocks: list[np.ndarray], seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a χ² for each two blocks of terms, and the rows that each two columns share."""
    block_of = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    sums, variances = np.zeros((2, len(block_of), len(block_of)))
    rows = np.zeros((len(seen), len(seen)))
    for first in range(0, seen.shape[1], ROWS_AT_ONCE):
        part = slice(first, first + ROWS_AT_ONCE)
        terms = np.concatenate([own[:, part] for own in blocks], dtype=float)
        squares, present = terms * terms, seen[:, part].astype(float)
        sums += terms @ terms.T
        variances += squares @ squares.T
        rows += present @ present.T
    # As in the full test, the larger of the products' own variance and that of an even spread.
    even = np.maximum(rows, 1)[np.ix_(block_of // 2, block_of // 2)]
    variances /= 1 + 2 * (sums / even) ** 2
    member = np.eye(len(blocks))[block_of]
    return member.T @ (sums**2 / np.maximum(variances, even)) @ member, rows


def _left_of(
    table: TermTable, v: int, parents: Sequence[int], complete: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the trend and the bends of a column's residual, if the rows leave any."""
    if complete.sum() <= LEAST_FREEDOM:
        return None
    if not complete.all() or table.rows >= SINGLE_PRECISION_ROWS:  # or too long to keep all terms
        used = [v, *parents]
        strata = None if table.strata is None else table.strata[complete]
        table = TermTable(table.values[:, used][complete], [table.kinds[u] for u in used], strata)
        v, parents = 0, range(1, len(used))
    own = table.main_terms(v)
    if not len(own):
        return None
    regression = Regression(table, parents, own[:1])
    left = orthonormal(regression.residuals(own), DETERMINED)
    if regression.freedom < LEAST_FREEDOM or not len(left):
        return None
    return trend_and_bends(regression, v, left)
