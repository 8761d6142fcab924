"""Columns that measure one thing: in other units, on another scale, or by other labels."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...graphs.nodes import Node, reachable
from ..columns import CONTINUOUS, NOMINAL
from ..datasets import MIN_ROWS
from ..lagging.past import LAG
from ..repair import COPY, FORMULA, Repair
from .stack import StackedColumns, spread_out

SCREEN_ROWS, SCREEN_CORRELATION = 300, 0.95  # for a first look at all pairs
# Ranks that never disagree are no chance with many levels in some rows, or a few levels in many.
MANY_LEVELS, SOME_ROWS, FEW_LEVELS, MANY_ROWS = 25, 40, 5, 100
RARER_ROWS = 20  # outside the commonest level; two columns of rare events can agree by chance
COARSER = 3  # times fewer values; such a column is no copy, but a function of the other


def copies(stack: StackedColumns, kept: Collection[Node]) -> Iterator[Repair]:
    twins: dict[Any, list[Any]] = defaultdict(list)
    series = [LAG.sub(r"\1", str(name)) for name in stack.names]
    for a, b in (*_rescaled(stack), *_relabelled(stack)):
        if series[a] != series[b]:  # a slow series is much like its own past
            twins[a].append(b)
            twins[b].append(a)
    groups = {tuple(u for u in sorted(twins) if u in reachable([v], twins)) for v in twins}
    for group in sorted(groups):
        columns = {v: stack.sample[v][~np.isnan(stack.sample[v])] for v in group}
        levels = {v: len(np.unique(column)) for v, column in columns.items()}
        fine = [v for v in group if COARSER * levels[v] > max(levels.values())]
        # The first stays, unless another has far fewer gaps.
        best = max(
            fine,
            key=lambda v: (
                stack.names[v] in kept,
                round(len(columns[v]) / stack.sample.shape[1], 1),
                -v,
            ),
        )
        first = stack.names[best]
        for v in (v for v in group if v != best and stack.names[v] not in kept):
            name = stack.names[v]
            if v in fine:
                yield Repair.aside(name, COPY, stack.rows, f"is a copy of {first!r}")
            else:
                action = f"{name!r} is {first!r} in coarser steps, and is shown as its effect."
                yield Repair(name, FORMULA, stack.rows, action, (first,))


def _rescaled(stack: StackedColumns) -> Iterator[tuple[int, int]]:
    """Yield pairs of which one rises or falls with the other, all but exactly."""
    ordered = [v for v, column in enumerate(stack.kinds) if column.kind != NOMINAL]
    if len(ordered) < 2:
        return
    sample = stack.sample[ordered]
    alike = np.abs(_rank_correlations(sample[:, spread_out(sample.shape[1], SCREEN_ROWS)]))
    np.fill_diagonal(alike, 0)
    # Each column's closest partners are enough to join all the twins of a set.
    closest = np.argsort(-alike, axis=1, kind="stable")[:, :2].tolist()
    pairs = {(min(a, b), max(a, b)) for a, own in enumerate(closest) for b in own}
    for a, b in pairs:
        if alike[a, b] > SCREEN_CORRELATION and _are_twins(sample[a], sample[b]):
            yield ordered[a], ordered[b]


def _rank_correlations(columns: np.ndarray) -> np.ndarray:
    """Return each pair's correlation on the rows that have both, or 0 if those are too few."""
    ranks, seen = pd.DataFrame(columns.T).rank().to_numpy().T, 1.0 - np.isnan(columns)
    ranks = np.nan_to_num(ranks)
    counts, sums = np.maximum(seen @ seen.T, 1), ranks @ seen.T
    squares = (ranks * ranks) @ seen.T - sums * sums / counts
    products = ranks @ ranks.T - sums * sums.T / counts
    return np.asarray((counts >= MIN_ROWS) * products / np.sqrt(np.maximum(squares * squares.T, 1)))


def _are_twins(x: np.ndarray, y: np.ndarray) -> bool:
    seen = ~np.isnan(x) & ~np.isnan(y)
    is_sorted = len(set(np.sign(np.diff(x[seen]))) - {0}) < 2  # as all running totals are
    # Each pair of values counts once, or shared zeros would pass for agreement.
    pairs = np.unique(x[seen] + 1j * y[seen])
    x, y = pairs.real, pairs.imag
    of_x, of_y = (np.unique(column, return_inverse=True)[1] for column in (x, y))
    levels = min(of_x.max(), of_y.max()) + 1
    if levels < FEW_LEVELS:
        return False
    # Rounding one quantity in two ways makes ties, but never reverses an order.
    rising = of_y * np.sign(np.corrcoef(of_x, of_y)[0, 1])
    never_disagree = (np.diff(rising[np.lexsort((rising, of_x))]) >= 0).all()
    is_plain = seen.sum() >= (SOME_ROWS if levels >= MANY_LEVELS else MANY_ROWS) and not is_sorted
    x, y = x / np.abs(x).max(), y / np.abs(y).max()
    is_line = len(x) >= MIN_ROWS and abs(np.corrcoef(x, y)[0, 1]) > 1 - (
        1e-5 if is_sorted else 1e-7
    )
    return bool((never_disagree and is_plain) or is_line)


def _relabelled(stack: StackedColumns) -> Iterator[tuple[int, int]]:
    """Yield pairs of discrete columns that split the rows in the same way."""
    first_with: dict[bytes, int] = {}
    for v, column in enumerate(stack.kinds):
        if column.kind != CONTINUOUS:
            codes = pd.factorize(stack.sample[v])[0]
            counts = np.bincount(codes + 1, minlength=2)[1:]
            is_telling = counts.sum() - max(counts.max(), len(counts)) >= RARER_ROWS
            if is_telling and (first := first_with.setdefault(codes.tobytes(), v)) != v:
                yield first, v
