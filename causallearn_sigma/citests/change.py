"""The change test: is a column, given some others, distributed in a condition as in its baseline?

The column and the condition's 0/1 marker are regressed on the given columns, in all rows together.
The marker's residual is then set against the ranks of the column's residual (a change of level),
against the ranks of its size (of spread) and, times each given column, against the first again
(of slope). Ranks keep heavy tails in check, and rare events get a tail that allows for their skew.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ..data.datasets import Dataset
from ..data.scales import normal_scores
from ..mechanisms.bases import orthonormal
from ..statements.plan import Query
from .protocol import Answers, IndependenceTest
from .regression import Regression, TermTable
from .residual_terms import DETERMINED, LEAST_FREEDOM, uncorrelated
from .tails import combined, log_skewed_tail

LEVEL_SHARE, SPREAD_SHARE, SLOPE_SHARE = 0.6, 0.2, 0.2  # of alpha
LARGE_GROUP = 25  # rows, from which a group can show its own variance and slopes
LEAST_OVERLAP = 0.3  # the share of the condition's rows that must lie in the baseline's range
LEAST_MARKER = 0.01  # the share of the marker's variance that the given columns must leave


class Change(IndependenceTest):
    """Its queries end at the marker, which is the last column."""

    name, takes_labels = "change", True

    def prepare(self, dataset: Dataset, seed: int) -> Answers:
        table, marked = TermTable.of(dataset), dataset.values[:, -1] > 0

        @cache
        def overlaps(v: int) -> bool:
            baseline, condition = dataset.values[~marked, v], dataset.values[marked, v]
            inside = (baseline.min() <= condition) & (condition <= baseline.max())
            return inside.mean() >= LEAST_OVERLAP

        def answers(queries: Sequence[Query]) -> np.ndarray:
            # Beyond the baseline's range a fit would be a guess, so the test abstains.
            return np.array(
                [
                    log_p(table, v, given) if all(map(overlaps, given)) else math.nan
                    for v, _, given in queries
                ]
            )

        return answers


def log_p(table: TermTable, v: int, given: Sequence[int]) -> float:
    marker, responses = table.main_terms(len(table.kinds) - 1), table.main_terms(v)
    if not len(marker) or not len(responses):
        return math.nan
    regression = Regression(table, given, responses[:1])
    left = regression.residuals(np.concatenate([marker, responses]))
    group, left = orthonormal(left[:1], LEAST_MARKER), orthonormal(left[1:], DETERMINED)
    if regression.freedom < LEAST_FREEDOM or not len(group) or not len(left):
        return math.nan
    shares = [(LEVEL_SHARE + SPREAD_SHARE) / len(left)] * len(left)
    if table.is_continuous(v):
        ranks = normal_scores(np.concatenate([left, np.abs(left)]).T.round(9)).T
        left, shares = orthonormal(regression.residuals(ranks)), [LEVEL_SHARE, SPREAD_SHARE]
    spreads = left * left - regression.residuals(left * left)
    is_large = min((marker > 0).sum(), (marker < 0).sum()) >= LARGE_GROUP
    parts = [
        (share, _same_mean(group[0], score, spread, regression.freedom, is_large=is_large))
        for share, score, spread in zip(shares, left, spreads, strict=False)
    ]
    if given and is_large:
        slopes = marker * np.concatenate([table.terms(z)[:1] for z in given])
        slopes = orthonormal(np.concatenate([group, regression.residuals(slopes)]), LEAST_MARKER)[
            1:
        ]
        parts.append((SLOPE_SHARE, uncorrelated(regression, slopes, left[:1])))
    return combined(parts)


def _same_mean(
    group: np.ndarray, score: np.ndarray, spread: np.ndarray, freedom: int, *, is_large: bool
) -> float:
    """`spread` is the variance of the score that the given columns predict for each row."""
    rows, weights, squares = len(group), group * group, score * score
    variance = max(1.0, weights @ spread / rows, weights @ squares / rows if is_large else 0)
    z = group @ score / rows * math.sqrt(freedom / variance)
    skew = (weights @ group / rows) * (squares @ score / rows) / math.sqrt(rows)
    return log_skewed_tail(float(z), float(skew))
