"""Columns that were computed from others: a total, a difference, a product or a ratio.

Such a column determines a part given the rest, and so would hide that part's edges.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

import numpy as np
from scipy.linalg.lapack import dpotrf

from ...graphs.nodes import Node, listing
from ..columns import NOMINAL
from ..repair import FORMULA, Repair
from .stack import StackedColumns

MOST_LEFT, EXACT = 5e-3, 1e-10  # of a column's variance, if it was rounded and if not
SPARE_ROWS, MOST_GAPS, MOST_DIGITS = 20, 0.3, 6
TELLING_NAME = re.compile(
    r"(?i)total|(?<![a-z])(sum|tot|net|avg|mean|per|pct|rate|ratio|gain|delta|bmi)(?![a-z])"
    r"|diff|change|average|score|index|profit|margin|density|overall"
)


def formulas(stack: StackedColumns, kept: Collection[Node] | None) -> Iterator[Repair]:
    """Without `kept`, the last of columns that determine each other stands for the computed one."""
    sample, names = stack.sample, stack.names
    is_usable = np.array([column.kind != NOMINAL for column in stack.kinds])
    is_usable &= np.isnan(sample).mean(axis=1) < MOST_GAPS
    for is_product in False, True:
        is_usable &= np.fmin.reduce(sample, axis=1) > 0 if is_product else True
        at = np.flatnonzero(is_usable)
        values = sample[at][:, ~np.isnan(sample[at]).any(axis=0)]
        for k, parts in _dependences(values, [names[v] for v in at], kept, is_product=is_product):
            name, causes, is_usable[at[k]] = names[at[k]], [names[v] for v in at[parts]], False
            action = (
                f"{name!r} is computed from {listing(causes, 8)}, and is shown as their effect."
            )
            yield Repair(name, FORMULA, stack.rows, action, tuple(causes))


def _step(column: np.ndarray) -> float:
    """Return the unit of its last digit, or its precision if it was not rounded."""
    size = np.abs(column).max()
    for digits in range(MOST_DIGITS + 1 if 1e-3 < size < 1e12 else 0):
        if np.abs(column - column.round(digits)).max() < min(2e-7 * size, 0.01 / 10**digits):
            return 10.0**-digits
    return float(2e-7 * size)


def _dependences(
    recorded: np.ndarray, names: list[Node], kept: Collection[Node] | None, *, is_product: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each computed column and its parts, from `[column, row]`."""
    if not 2 < len(recorded) < recorded.shape[1] - SPARE_ROWS:
        return
    units = np.abs(recorded).max(axis=1, keepdims=True).clip(1e-300)
    values = np.log(recorded) if is_product else recorded / units
    spread = values.std(axis=1, keepdims=True).clip(1e-300)
    values = (values - values.mean(axis=1, keepdims=True)) / spread
    matrix, at = values @ values.T / values.shape[1], np.flatnonzero(spread > 1e-12)
    looked = 0
    while True:
        root = dpotrf(matrix[np.ix_(at, at)] + EXACT / 100 * np.eye(len(at)), lower=True)[0]
        for k in np.flatnonzero(root.diagonal()[looked:] ** 2 < MOST_LEFT).tolist():
            k += looked
            members, weights = _members(matrix, at[: k + 1], values.shape[1])
            steps = np.array([_step(recorded[v]) for v in members])
            errors = steps[:, None] / 2 / (recorded[members] if is_product else units[members])
            bound = np.abs(weights) @ (errors / spread[members])
            left, slopes = (
                weights @ values[members],
                weights / (spread * (1 if is_product else units))[members, 0],
            )
            is_exact = left.var() < EXACT
            is_rounded = (
                _are_round(slopes) and (np.abs(left) < 1.2 * bound + 0.2 * left.std()).all()
            )
            if len(members) > 2 and (is_exact or is_rounded):
                own = [names[v] for v in members]
                if (found := _computed(own, kept, weights, steps, recorded[members])) is not None:
                    yield int(members[found]), np.delete(members, found)
                    at, looked = at[at != members[found]], k
                    break
            if is_exact:  # and so it would spoil the regressions of later columns
                at, looked = np.delete(at, k), k
                break
        else:
            return


def _members(matrix: np.ndarray, at: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the columns that the last one needs, with weights that make their sum about 0."""
    for _ in range(2):
        inverse = np.linalg.inv(matrix[np.ix_(at, at)] + EXACT / 100 * np.eye(len(at)))
        weights, left = inverse[-1] / inverse[-1, -1], 1 / inverse[-1, -1]
        doubt = (inverse.diagonal() - inverse[-1] * weights).clip(0) * max(left, EXACT) / rows
        members, at = at, at[(weights**2 > 25 * doubt) & (np.abs(weights) > 1e-4)]
    return members, weights


def _are_round(slopes: np.ndarray) -> bool:
    """The slopes of a sum, a mean or a power are in whole ratios, or halves, as few others are."""
    ratios = 2 * np.abs(slopes) / np.abs(slopes).min()
    return bool(ratios.max() < 100 and (np.abs(ratios / ratios.round() - 1) < 0.02).all())


def _computed(
    names: list[Node],
    kept: Collection[Node] | None,
    weights: np.ndarray,
    steps: np.ndarray,
    recorded: np.ndarray,
) -> int | None:
    """Return which of them it is. Arithmetic alone cannot tell a total from a part."""
    if kept is None:
        return len(names) - 1
    free, last = [k for k, v in enumerate(names) if v not in kept], len(names) - 1
    is_sum = (np.sign(weights) != np.sign(weights)[:, None]).sum(axis=1) == last
    if not free or (np.sign(weights) == np.sign(weights[0])).all():  # indicators, or else shares
        return free[-1] if free and len(np.unique(recorded)) == 2 else None
    named = [k for k in free if TELLING_NAME.search(str(names[k]))]
    finest = [k for k in free if steps[k] < np.delete(steps, k).min() / 50]
    sums = [k for k in free if is_sum[k]]
    at_end = [k for k in free if k == last and (is_sum[k] or np.abs(weights).argmax() == k)]
    named_sums = [k for k in named if is_sum[k] and len(named) > 1]
    for guess in free, named, finest, at_end, named_sums, sums * (len(names) > 3):
        if len(guess) == 1:
            return guess[0]
    one, other = names[(sums or free)[0]], names[free[-1]]
    other = names[free[0]] if one == other else other
    raise ValueError(
        f"Columns {listing(names)} determine each other, and the graph depends on which was "
        f"computed from the rest: {one!r} or {other!r}. Drop that one, or list the recorded ones "
        f"in kinds, as in kinds={dict.fromkeys((v for v in names if v != other), 'continuous')}."
    )
