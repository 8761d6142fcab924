"""Telling a time series from a table that is shuffled, or merely sorted.

In a series, neighbouring rows are closer than rows a few steps apart. Sorting makes near rows
alike too, but about equally so at one step and at several, once the sort keys are allowed for.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri, stdtrit

from .scales import standardized, within_strata

FEWEST_ROWS, ROWS_LOOKED_AT = 20, 5000
FAR_STEPS = 5, 8  # two, lest one be the period of a season
FALSE_ALARMS = 0.0005  # the share of shuffled tables that pass for a series, by each of two signs
CALIBRATION = 1.15  # the steps of independent rows vary together, which their spread overstates
FADED = 0.2  # an autocorrelation, below which the memory ends
MEMORIES_SUMMED = 3  # more lags follow a slow decay better, and add noise
WALK = 12.0  # rows times (1 - autocorrelation); nine in ten random walks stay below it
TREND_CORRELATION, TREND_Z = 0.5, 5.0


class RowOrder(NamedTuple):
    """What the order of the rows shows. Columns are positions."""

    memory: int = 0  # the steps over which rows resemble each other; 0 if this is no series
    inflation: float = 1.0  # rows that are worth one independent row, in a typical test
    smooth: tuple[int, ...] = ()  # the columns that show it
    wandering: tuple[int, ...] = ()  # random walks and trends


def autocorrelations(terms: np.ndarray, lags: int) -> np.ndarray:
    """Return `[term, lag - 1]` for centred terms, which are rows."""
    length = next_fast_len(terms.shape[1] + lags, real=True)
    spectrum = rfft(terms, length)
    sums = irfft(spectrum.real**2 + spectrum.imag**2, length)
    return sums[:, 1 : lags + 1] / np.maximum(sums[:, :1], 1e-30)


def summed_lags(memory: int, rows: int) -> int:
    return max(min(MEMORIES_SUMMED * memory + 2, rows // 3), 1)


def read_order(values: np.ndarray, strata: np.ndarray | None, tables: int = 1) -> RowOrder:
    """The rows of a stratum must lie together. `tables` are looked at in all."""
    values = values[:ROWS_LOOKED_AT]
    strata = np.zeros(len(values), np.intp) if strata is None else _runs(strata[:ROWS_LOOKED_AT])
    varying = np.flatnonzero(
        np.fmin.reduce(values, initial=np.inf) < np.fmax.reduce(values, initial=-np.inf)
    )
    if len(values) < FEWEST_ROWS or len(varying) < 2:
        return RowOrder()
    raw = values[:, varying]
    scores = standardized(raw)
    scores = np.nan_to_num(within_strata(scores, strata) if strata[-1] else scores)
    trends = _trends(scores, tables)
    if not (trends.any() or _smooth_columns(scores, strata, tables).any()):
        return RowOrder()
    keys, blocks = _sort_keys(raw, strata)
    left = _without_keys(scores, keys, blocks)
    smooth = _smooth_columns(left, blocks, tables)
    wandering = trends & (not keys)
    wandering |= smooth & (len(left) >= 50) & (len(left) * (1 - _with_previous(left)) < WALK)
    named = [tuple(varying[own].tolist()) for own in (smooth, wandering)]
    if not smooth.any():
        return RowOrder(wandering=named[1])
    profile = np.sqrt((autocorrelations(left.T[smooth], len(left) // 4) ** 2).mean(axis=0))
    memory = int(np.argmax(np.append(profile, 0) < max(FADED, 2 / len(left) ** 0.5))) or 1
    return RowOrder(memory, _typical_inflation(left, summed_lags(memory, len(left))), *named)


def _runs(codes: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(codes[1:] != codes[:-1])])[: len(codes)]


def _with_previous(scores: np.ndarray) -> np.ndarray:
    steps = np.diff(scores, axis=0)
    return 1 - (steps * steps).sum(axis=0) / np.maximum(2 * (scores * scores).sum(axis=0), 1e-30)


def _trends(scores: np.ndarray, tables: int) -> np.ndarray:
    """Return the columns that follow the row number more than their own smoothness explains."""
    line = standardized(np.arange(len(scores), dtype=float)[:, None])
    slopes = (line.T @ scores)[0] / len(scores)
    if not (slopes > TREND_CORRELATION).any() and not (slopes < -TREND_CORRELATION).any():
        return np.zeros(len(slopes), bool)
    left = scores - line * slopes
    previous = np.clip(_with_previous(left), 0, 0.999)
    variance = left.var(axis=0) * (1 + previous) / (1 - previous) / len(scores)
    least = max(TREND_Z, -stdtrit(len(scores) - 2, FALSE_ALARMS / 2 / tables / len(slopes)))
    return (np.abs(slopes) > TREND_CORRELATION) & (slopes**2 > least**2 * variance)


def _smooth_columns(scores: np.ndarray, blocks: np.ndarray, tables: int) -> np.ndarray:
    """Return the columns whose one-step changes stand out. It takes two to mislead a test."""
    reach, nothing = max(FAR_STEPS), np.zeros(scores.shape[1], bool)
    starts = np.flatnonzero(blocks[reach:] == blocks[:-reach])
    if len(starts) < FEWEST_ROWS - reach:
        return nothing
    here = scores[starts]
    gain = sum(np.abs(scores[starts + k] - here) for k in FAR_STEPS) / len(FAR_STEPS)
    gain -= np.abs(scores[starts + 1] - here)
    gain /= np.sqrt((gain * gain).sum(axis=0)) + 1e-9
    each, together = CALIBRATION * np.abs(gain.sum(axis=0)), gain.sum(axis=1)
    pooled = CALIBRATION * abs(together.sum()) / (np.linalg.norm(together) + 1e-9)
    least_pooled, least_each = -ndtri(FALSE_ALARMS / 2 / tables / np.array([1, len(each)]))
    second = np.sort(each)[-2]
    if second > least_each or (pooled > least_pooled and second > 2):
        return each > min(second, least_each) - 1e-9
    return nothing


def _sort_keys(values: np.ndarray, strata: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Return the columns that the rows are sorted by, and the large blocks in which those tie."""
    keys, blocks, ties = list[int](), strata, strata
    steps = np.nan_to_num(np.sign(np.diff(values, axis=0)))
    while (tied := ties[1:] == ties[:-1]).sum() >= FEWEST_ROWS / 2:
        up, down = (steps[tied] > 0).sum(axis=0), (steps[tied] < 0).sum(axis=0)
        is_key = (up > 0) != (down > 0)
        for v in np.flatnonzero((up > 0) & (down > 0) & (up + down < tied.sum() / 2)):
            # Labels are in order if each comes in a single run.
            distinct = np.unique(np.column_stack([ties, np.nan_to_num(values[:, v])]), axis=0)
            is_key[v] = len(distinct) == ties[-1] + 1 + up[v] + down[v]
        if not is_key.any():
            break
        keys.append(int(np.flatnonzero(is_key)[(up + down)[is_key].argmin()]))
        ties = np.concatenate([[0], np.cumsum(~tied | (steps[:, keys[-1]] != 0))])
        blocks = ties if len(ties) >= 3 * max(FAR_STEPS) * (ties[-1] + 1) else blocks
    return keys, blocks


def _without_keys(scores: np.ndarray, keys: list[int], blocks: np.ndarray) -> np.ndarray:
    if not keys:
        return scores
    lines = np.column_stack([scores[:, keys], np.linspace(-1, 1, len(scores))])
    design = within_strata(np.hstack([lines, lines**2, lines**3]), blocks)
    left = within_strata(scores, blocks)
    left -= design @ np.linalg.lstsq(design, left, rcond=1e-9)[0]
    return left * (left.var(axis=0) > 1e-6)


def _typical_inflation(scores: np.ndarray, lags: int) -> float:
    """Columns that are tested given their own past have little of their memory left."""
    scores = left = scores[:, scores.any(axis=0)]
    if len(scores) > 5 * scores.shape[1]:
        gram = scores.T @ scores
        left = scores @ np.linalg.inv(gram + 1e-6 * np.diag(gram.diagonal()))
    factors = 1 + 2 * autocorrelations(left.T, lags) @ autocorrelations(scores.T, lags).T
    return max(float(np.median(factors[~np.eye(len(factors), dtype=bool)])), 1.0)
