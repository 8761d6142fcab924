"""Noticing columns that measure one thing: in other units, on another scale, or by other labels."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...graphs.nodes import Node, listing, reachable
from ..columns import CONTINUOUS, NOMINAL
from ..datasets import MIN_ROWS
from ..lagging.levels import LAG
from .stack import StackedColumns, spread_out

SCREEN_ROWS, SCREEN_CORRELATION = 300, 0.95  # for a first look at all pairs
# Twins correlate above this, by so many standard errors. Less takes strong effects for twins.
TWIN_CORRELATION, ERRORS = 0.998, 3.5
# Ranks that never disagree are no chance with many levels in some rows, or a few levels in many.
MANY_LEVELS, SOME_ROWS, FEW_LEVELS, MANY_ROWS = 25, 40, 5, 100
RARER_ROWS = 20  # outside the commonest level; two columns of rare events can agree by chance
MOST_NAMED = 6


def twin_notes(stack: StackedColumns) -> Iterator[str]:
    twins: dict[Node, list[Node]] = defaultdict(list)
    series = [LAG.sub("", str(name)) for name in stack.names]
    for a, b in (*_rescaled(stack), *_relabelled(stack)):
        if series[a] != series[b]:  # a slow series is much like its own past
            twins[stack.names[a]].append(stack.names[b])
            twins[stack.names[b]].append(stack.names[a])
    joined = (reachable([v], twins) for v in stack.names if v in twins)
    sets = list(dict.fromkeys(tuple(v for v in stack.names if v in group) for group in joined))
    if sets:
        named = [f"{listing(group[:-1])} and {group[-1]!r}" for group in sets[:MOST_NAMED]]
        more = f"; and {len(sets) - MOST_NAMED} more sets" * (len(sets) > MOST_NAMED)
        yield (
            f"Columns that seem to measure one thing: {'; '.join(named)}{more}. Each all but "
            "determines the other, so it hides the other's edges, and their neighbours are split "
            "between them by chance. Keep one, and drop the other."
        )


def _rescaled(stack: StackedColumns) -> Iterator[tuple[int, int]]:
    """Yield pairs of which one rises or falls with the other, all but exactly."""
    ordered = [v for v, column in enumerate(stack.kinds) if column.kind != NOMINAL]
    if len(ordered) < 2:
        return
    sample = stack.sample[ordered]
    alike = np.abs(_rank_correlations(sample[:, spread_out(sample.shape[1], SCREEN_ROWS)]))
    np.fill_diagonal(alike, 0)
    # Each column's closest partner is enough to join all the twins of a set.
    pairs = {(min(a, b), max(a, b)) for a, b in enumerate(alike.argmax(axis=1).tolist())}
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
    # Each pair of values counts once, or shared zeros would pass for agreement.
    pairs = np.unique(x[seen] + 1j * y[seen])
    x, y = pairs.real, pairs.imag
    of_x, of_y = (np.unique(column, return_inverse=True)[1] for column in (x, y))
    levels = min(of_x.max(), of_y.max()) + 1
    if levels < FEW_LEVELS:
        return False
    of_ranks = float(np.corrcoef(of_x, of_y)[0, 1])
    # Rounding one quantity in two ways makes ties, but never reverses an order.
    rising = of_y if of_ranks > 0 else -of_y
    never_disagree = (np.diff(rising[np.lexsort((rising, of_x))]) >= 0).all()
    if never_disagree and seen.sum() >= (SOME_ROWS if levels >= MANY_LEVELS else MANY_ROWS):
        return True
    if len(pairs) < MIN_ROWS or abs(of_ranks) < SCREEN_CORRELATION:
        return False
    least = math.tanh(math.atanh(TWIN_CORRELATION) + ERRORS / math.sqrt(len(pairs) - 3))
    # A few ranks agree by chance, and a few outliers make any line fit.
    return (len(pairs) >= MANY_ROWS and abs(of_ranks) > least) or _fit_of_line(x, y) > least


def _fit_of_line(x: np.ndarray, y: np.ndarray) -> float:
    """Return the size of the correlation without the outer tenths of `x`, which is in order."""
    inner = slice(len(x) // 10, len(x) - len(x) // 10)
    x, y = (column[inner] / (np.abs(column[inner]).max() or 1) for column in (x, y))
    return abs(float(np.corrcoef(x, y)[0, 1])) if np.ptp(x) and np.ptp(y) else 0.0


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
