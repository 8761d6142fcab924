"""What a test weighs: `log p - log alpha`, for independence above alpha and against it below."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..data.columns import CONTINUOUS, Column
from ..solvers.problem import SCALE, Ints

WEIGHT_CAP = 1000.0
# Raising either finds fainter edges, and more false ones.
FALSE_EDGES = 1.5  # that pure noise may give, up to `ROWS` rows
LARGEST_ALPHA, ROWS = 0.01, 2000  # at that many rows, however few the pairs
# Among few discrete columns, effects on rare levels stay faint however many rows there are.
FEW_DISCRETE, DISCRETE_FALSE_EDGES = 12, 0.6
# A dependence is sure, but an independence may be an effect too faint to see.
DEPENDENCE_FACTOR = 4.0
SEPARATOR_FACTOR = 2.0  # for the test that separates a pair best, so that no edge overrides it
# Little of a dependence passes through a discrete column, so the ends of many long paths look
# independent. Together they must not outvote the tests of a pair that no set separates.
INSEPARABLE_FACTOR = 3.0
RELIEF_SHARE = 0.6  # more finds fainter edges in several datasets, and turns more of them wrongly
SMALL_GROUP = 30  # rows in a condition, with which "no shift" counts half


class Layout(NamedTuple):
    """How the tests relate to each other. Pairs and sources are just numbers."""

    pair: Ints
    source: Ints
    group_rows: np.ndarray  # of the smaller group in a comparison; infinite in other tests
    is_discrete: bool = False  # the variables are few, and all discrete


def are_few_and_discrete(columns: Collection[Column]) -> bool:
    return len(columns) <= FEW_DISCRETE and all(column.kind != CONTINUOUS for column in columns)


def chosen_alpha(rows: int, variables: int, least_p: float, *, discrete: bool = False) -> float:
    """Return an alpha that falls with the number of pairs and, as BIC's does, with √rows."""
    scale = math.sqrt(ROWS / max(rows, 1))
    alpha = min(FALSE_EDGES / math.comb(variables, 2) * min(scale, 1), LARGEST_ALPHA * scale, 0.05)
    if discrete:
        alpha = max(alpha, min(DISCRETE_FALSE_EDGES / math.comb(variables, 2), 0.05))
    return float(f"{max(alpha, min(10 * least_p, 0.05)):.2g}")


def default_weights(weight: np.ndarray, alpha: float, tests: Layout) -> np.ndarray:
    """Rebalance `log p - log alpha`."""
    pair, source = tests.pair, tests.source
    sources = source.max(initial=0) + 1
    question = pair * sources + source
    order = np.lexsort((-weight, question))
    best = order[np.flatnonzero(np.diff(question[order], prepend=-1))]
    asked, counts = np.unique(pair[best], return_counts=True)
    datasets = counts[np.searchsorted(asked, pair)]
    # Under independence -log p has mean 1 and variance 1. So several datasets can each ask less,
    # and a faint effect adds up where each alone would deny it.
    relief = (-math.log(alpha) - 1) * (1 - 1 / np.sqrt(datasets))
    factor = 1 / (1 + SMALL_GROUP / tests.group_rows)
    factor[best] *= SEPARATOR_FACTOR
    eased = weight - RELIEF_SHARE * relief * (weight != 0)
    if tests.is_discrete:
        is_inseparable = ~np.isin(pair, pair[eased > 0]) & np.isinf(tests.group_rows)
        eased[is_inseparable] *= INSEPARABLE_FACTOR
    return rounded(eased * np.where(eased > 0, factor, DEPENDENCE_FACTOR))


def rounded(weight: np.ndarray) -> np.ndarray:
    return np.round(np.clip(weight, -WEIGHT_CAP, WEIGHT_CAP) * SCALE) / SCALE


def weigh_tests(log_p: np.ndarray, alpha: float, *, oracle: bool) -> np.ndarray:
    """Weigh tests. One that could not be decided weighs nothing."""
    if oracle:
        return np.where(log_p == 0, np.inf, -np.inf)
    return rounded(np.nan_to_num(log_p - np.log(alpha)))


def without_zeros(log_p: np.ndarray, least_p: float) -> np.ndarray:
    """Read a p-value of 0 as the least that the test resolves, or has been seen to."""
    if not least_p:
        return log_p
    least = log_p[np.isfinite(log_p)].min(initial=math.log(least_p))
    return np.where(np.isneginf(log_p), least, log_p)
