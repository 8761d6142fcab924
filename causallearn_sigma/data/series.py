"""Telling a time series from a table that is shuffled, sorted or laid out by a design.

A test is misled only if both of its columns are autocorrelated, each for a reason of its own. So
the rows are a series if, once sort keys and designed columns are regressed out, some column is
autocorrelated at some lag, and another still is once that one is regressed out too.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import log_ndtr, stdtrit

from .ordering import designed_columns, is_tallied, sort_keys, without_keys
from .scales import standardized, within_strata

FEWEST_ROWS = 20
LEAST_LOOKED_AT, CELLS_LOOKED_AT = 5000, 400_000  # rows; and more, if the columns are few
FALSE_ALARMS = 0.001  # the share of shuffled tables that may pass for a series
FENCE = 3.0  # standard deviations, so that no few rows decide
LEAST_INFLATION = 1.15  # of any test's variance, below which its level hardly moves
MEMORY_SHARE = 0.9  # of the squared autocorrelations, that lie within the memory
MEMORIES_SUMMED = 3  # more lags follow a slow decay better, and add noise
WALK = 12.0  # rows times (1 - autocorrelation); nine in ten random walks stay below it
TREND_CORRELATION, TREND_Z = 0.5, 5.0
CUSTOMARY_PERIODS = 52, 96, 144, 168, 288, 365, 720, 1440  # too long to tell from their neighbours
CYCLE_RISE, MOST_COMPARED = 0.1, 20  # of the autocorrelation after a dip; columns


class RowOrder(NamedTuple):
    """What the order of the rows shows. Columns are positions."""

    memory: int = 0  # the steps over which rows resemble each other; 0 if this is no series
    inflation: float = 1.0  # rows that are worth one independent row, in a typical test
    smooth: tuple[int, ...] = ()  # the columns that show it
    wandering: tuple[int, ...] = ()  # random walks and trends
    period: int = 0  # of a cycle that those columns share


def lagged_sums(terms: np.ndarray, lags: int) -> np.ndarray:
    """Return `[term, lag]`: the sums of the products of rows so far apart. Terms are rows."""
    length = next_fast_len(terms.shape[1] + lags, real=True)
    spectrum = rfft(terms, length)
    return irfft(spectrum.real**2 + spectrum.imag**2, length)[:, : lags + 1]


def autocorrelations(terms: np.ndarray, lags: int) -> np.ndarray:
    """Return `[term, lag - 1]` for centred terms, which are rows."""
    sums = lagged_sums(terms, lags)
    return sums[:, 1:] / np.maximum(sums[:, :1], 1e-30)


def summed_lags(memory: int, rows: int) -> int:
    return max(min(MEMORIES_SUMMED * memory + 2, rows // 2), 1)


def read_order(values: np.ndarray, strata: np.ndarray | None, tables: int = 1) -> RowOrder:
    """The rows of a stratum must lie together. `tables` are looked at in all."""
    values = values[: max(LEAST_LOOKED_AT, CELLS_LOOKED_AT // max(values.shape[1], 1))]
    strata = np.zeros(len(values), np.intp) if strata is None else _runs(strata[: len(values)])
    varying = np.flatnonzero(
        np.fmin.reduce(values, initial=np.inf) < np.fmax.reduce(values, initial=-np.inf)
    )
    if len(values) < FEWEST_ROWS or len(varying) < 2:
        return RowOrder()
    raw = values[:, varying]
    scores = standardized(raw).clip(-FENCE, FENCE)
    scores = np.nan_to_num(
        within_strata(scores, strata) if strata[-1] else scores - np.nanmean(scores, axis=0)
    )
    least = math.log(FALSE_ALARMS / tables / math.comb(len(varying), 2)) / 2
    trends = _trends(scores, strata, tables)
    if not (trends.any() or (_log_p(scores, strata) < least).sum() > 1) or is_tallied(raw):
        return RowOrder()
    totals = np.nansum(raw / np.nanmax(np.abs(raw)), axis=1, keepdims=True).round(10)
    keys, blocks = sort_keys(np.hstack([raw, totals]), strata)
    known = np.hstack([scores, standardized(totals)])[:, keys + designed_columns(raw)]
    left = without_keys(scores, known, blocks)
    smooth, wandering = _serial_columns(left, blocks, least), trends & (not keys)
    if not smooth.any():
        # A strong season shows in one column so well that it seems to explain the others.
        shown = left[:, np.flatnonzero(_log_p(left, blocks) < least)[:MOST_COMPARED]].T
        period = len(shown) > 1 and _period(shown, autocorrelations(shown, len(left) // 3).mean(0))
        period *= not (strata[-1] and wandering.any())  # each series' trend would pass for a cycle
        return RowOrder(wandering=tuple(varying[wandering].tolist()), period=int(period))
    # Without a key to blame, a slow rise is part of the series.
    left = left if keys else scores * left.any(axis=0)
    # In a panel of shorter series a walk looks like any memory, and the groups allow for both.
    length, shortest = len(left) / (strata[-1] + 1), 100 if strata[-1] else 50
    wandering |= smooth & (length >= shortest) & (length * (1 - _with_previous(left)) < WALK)
    shown = left[:, np.flatnonzero(smooth)[:MOST_COMPARED]].T
    each = autocorrelations(shown, len(left) // 3)
    period = _period(shown, each.mean(axis=0)) * (not (strata[-1] and trends.any()))
    memory = max(_memory(each, len(left)), len(left) // 6 * bool(period))
    factors = _inflations(left, summed_lags(memory, len(left)))
    if factors.max() < LEAST_INFLATION and not period:
        return RowOrder(wandering=tuple(varying[wandering].tolist()))
    inflation = max(float(np.median(factors)), 1.0)
    named = (tuple(varying[flags].tolist()) for flags in (smooth, wandering & (not period)))
    return RowOrder(memory, inflation, next(named), next(named), period)


def _runs(codes: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(codes[1:] != codes[:-1])])[: len(codes)]


def _serial_columns(scores: np.ndarray, blocks: np.ndarray, least: float) -> np.ndarray:
    """Return the autocorrelated columns, unless one of them explains the others' share."""
    log_p = _log_p(scores, blocks)
    serial, first = log_p < least, scores[:, log_p.argmin()]
    if serial.sum() < 2:
        return serial & False
    others = scores[:, serial & (np.arange(len(serial)) != log_p.argmin())]
    others = others - np.outer(first, first @ others / (first @ first))
    return serial & (_log_p(others * (others.var(axis=0) > 1e-9), blocks) < least).any()


def _log_p(scores: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Test each column for autocorrelation: at single lags, and summed over ever longer spans."""
    rows, lags, terms = len(scores), len(scores) // 4, np.ascontiguousarray(scores.T, np.float32)
    squares = terms * terms
    sums, variances = (lagged_sums(series, lags)[:, 1:] for series in (terms, squares))
    # Taking out a block's mean makes its rows differ from each other.
    sizes, lag = np.bincount(blocks), np.arange(1, lags + 1)
    shares = np.bincount(np.minimum(sizes, lags + 1), 1 / np.maximum(sizes - 1, 1), lags + 2)
    whole = np.bincount(np.minimum(sizes, lags + 1), sizes / np.maximum(sizes - 1, 1), lags + 2)
    tied = whole[::-1].cumsum()[::-1][2:] - lag * shares[::-1].cumsum()[::-1][2:]
    variance = squares.mean(axis=1, keepdims=True)
    sums, variances = sums + variance * tied, np.maximum(variances, variance**2 * (rows - lag))
    variances += 1e-30
    # Short lags are the likeliest, and get most of the chance of a false alarm.
    excess = sums * sums / variances / 2 - np.log(lag * (lag + 1) / 0.7)
    best = excess.argmax(axis=1)
    z = np.sqrt(np.take_along_axis(sums * sums / variances, best[:, None], axis=1))[:, 0]
    of_lags = math.log(2 / 0.7) + log_ndtr(-z) + np.log(lag[best] * (lag[best] + 1))
    starts = 2 ** np.arange(int(math.log2(lags)) + 1) - 1
    z = np.add.reduceat(sums, starts, axis=1) / np.sqrt(np.add.reduceat(variances, starts, axis=1))
    # A sum over a long span is skewed as a χ² is (Wilson and Hilferty).
    skew = 2 / 9 * np.diff(starts, append=lags) / rows
    z = (np.cbrt(1 + 3 * z * np.sqrt(skew)) - 1 + skew) / np.sqrt(skew)
    return np.minimum(of_lags, log_ndtr(-z.max(axis=1)) + math.log(len(starts) / 0.3))


def _memory(each: np.ndarray, rows: int) -> int:
    profile = (each * each).mean(axis=0)
    excess = np.maximum(
        profile - 4 * np.median(profile[len(profile) // 2 :]) - 8 / rows, 0
    ).cumsum()
    return int(np.searchsorted(excess, MEMORY_SHARE * excess[-1])) + 1


def _period(terms: np.ndarray, profile: np.ndarray) -> int:
    """Return the length of a cycle whose phases have means of their own, or 0."""
    rise, rows = profile - np.minimum.accumulate(profile), terms.shape[1]
    top = int(rise.argmax()) + 1
    if min(rise.max(), profile[top - 1]) < CYCLE_RISE:
        return 0

    def gains(period: int) -> np.ndarray:
        """Each column's gain in χ² by the phases' means, less a price for those."""
        phase = np.arange(rows) % period
        between = np.array(
            [np.bincount(phase, term) ** 2 @ (1 / np.bincount(phase)) for term in terms]
        )
        return (
            -rows * np.log1p(-np.minimum(between / (terms * terms).sum(axis=1), 0.999)) - 3 * period
        )

    tried = {top // k + step for k in range(1, 8) for step in range(-2, 3)}
    best = max((p for p in sorted(tried) if p > 1), key=lambda p: gains(p).clip(0).sum())
    best = next((period for period in CUSTOMARY_PERIODS if abs(period - best) <= period / 80), best)
    # A smooth series has such means by chance, but they change as little as it does.
    is_cycle = (gains(best) > CYCLE_RISE * rows).sum() > 1 and rise[
        min(best, len(rise)) - 1
    ] > CYCLE_RISE
    later = profile[best - 1 :: best][:3]
    return best if is_cycle and len(later) > 1 and later.min() > CYCLE_RISE / 2 else 0


def _with_previous(scores: np.ndarray) -> np.ndarray:
    steps = np.diff(scores, axis=0)
    return 1 - (steps * steps).sum(axis=0) / np.maximum(2 * (scores * scores).sum(axis=0), 1e-30)


def _trends(scores: np.ndarray, strata: np.ndarray, tables: int) -> np.ndarray:
    """Return the columns that follow the row number more than their own smoothness explains."""
    line = within_strata(np.arange(len(scores), dtype=float)[:, None], strata)
    line = np.nan_to_num(standardized(line))
    slopes = (line.T @ scores)[0] / len(scores)
    if not (np.abs(slopes) > TREND_CORRELATION).any():
        return np.zeros(len(slopes), bool)
    left = scores - line * slopes
    previous = np.clip(_with_previous(left), 0, 0.999)
    variance = left.var(axis=0) * (1 + previous) / (1 - previous) / len(scores)
    least = max(TREND_Z, -stdtrit(len(scores) - 2, FALSE_ALARMS / 4 / tables / len(slopes)))
    return (np.abs(slopes) > TREND_CORRELATION) & (slopes**2 > least**2 * variance)


def _inflations(scores: np.ndarray, lags: int) -> np.ndarray:
    """Return how many rows are worth one, for each pair of columns.

    Columns that are tested given their own past have little of their memory left.
    """
    scores = left = scores[:, scores.any(axis=0)]
    if len(scores) > 5 * scores.shape[1]:
        gram = scores.T @ scores
        left = scores @ np.linalg.inv(gram + 1e-6 * np.diag(gram.diagonal()))
    factors = 1 + 2 * autocorrelations(left.T, lags) @ autocorrelations(scores.T, lags).T
    return np.asarray(factors[~np.eye(len(factors), dtype=bool)])
