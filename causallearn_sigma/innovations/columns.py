"""What each variable of a series is: a number or label with a past, or a clock or trait without."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.scales import standardized
from ..posterior.terms import LEVEL_TERMS
from .calendar import FEWEST_CYCLES, ROWS_PER_TERM
from .timing import Timing

MOST_LABELS = 12  # of a column whose past is to act; each is a series of its own
REGULAR = 0.9  # the share of a clock's moves that must be the usual ones


class SeriesColumns(NamedTuple):
    """The variables come first, and then a mark of 0 or 1 for each label that has a past."""

    values: np.ndarray  # [row, column]
    owner: np.ndarray  # [column]: its variable
    has_past: np.ndarray  # [column]
    is_clock: np.ndarray  # [variable]
    clocks: np.ndarray  # [row, mark]
    others: np.ndarray  # [row, term]: of the other variables without a past


def columns_of(values: np.ndarray, is_label: np.ndarray, timing: Timing) -> SeriesColumns:
    # An age rises evenly, so it is a trait too, once the time is taken off.
    size, scores = values.shape[1], standardized(values)
    rises = pd.DataFrame(np.diff(scores, axis=0)[timing.follows[1:]])
    moves = (rises.std() > 1e-9).to_numpy()
    scores = np.nan_to_num(scores - np.outer(timing.steps, rises.mean().fillna(0)))
    is_clock = np.array([_is_clock(column, timing) for column in values.T])
    marks = {v: _marks(values[:, v]) for v in np.flatnonzero(is_label | is_clock).tolist()}
    moving = [v for v in marks if moves[v] and not is_clock[v] and marks[v].shape[1] <= MOST_LABELS]
    traits = scores[:, ~moves & ~is_label & (np.ptp(scores, axis=0) > 1e-6)]
    owner = np.concatenate([np.arange(size), *([v] * marks[v].shape[1] for v in moving)])
    return SeriesColumns(
        np.hstack([values, *(marks[v] + 0 * values[:, [v]] for v in moving)]),
        owner,
        np.append(moves & ~is_label & ~is_clock, owner[size:] >= 0),
        is_clock,
        np.hstack([values[:, :0], *(marks[v] for v in marks if is_clock[v])]),
        np.hstack([traits, *(marks[v] for v in marks if v not in moving and not is_clock[v])]),
    )


def in_phases(clocks: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `[row, clock]` in as few phases as a test tells apart, and the effects' means."""
    codes = np.transpose([pd.factorize(column)[0] for column in clocks.T])
    phases = np.where(codes < 0, np.nan, codes * LEVEL_TERMS // (codes.max(axis=0) + 1))
    marks = np.hstack(list(map(_marks, phases.T)))
    return phases, marks @ np.linalg.lstsq(marks, effects, rcond=None)[0]


def without_past(
    column: np.ndarray, marks: np.ndarray, chances: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return labels that are as rare among all rows as these were, given their past.

    Both arrays are `[row, label]`. These are randomized quantile residuals (Dunn and Smyth, 1996).
    """
    codes = np.where(np.isnan(column), -1, marks.argmax(axis=1))
    chances = np.nan_to_num(chances).clip(1e-3)
    ends = np.c_[np.zeros(len(codes)), chances.cumsum(axis=1)] / chances.sum(axis=1, keepdims=True)
    quantiles = rng.uniform(*(ends[np.arange(len(codes)), codes.clip(0) + k] for k in (0, 1)))
    return np.where(codes < 0, np.nan, np.nanquantile(column, quantiles, method="lower"))


def _marks(column: np.ndarray) -> np.ndarray:
    return np.asarray(pd.get_dummies(column).to_numpy(float))


def _is_clock(column: np.ndarray, timing: Timing) -> bool:
    """Return whether it goes round its values at an even pace, as the hour or the month does."""
    codes, levels = pd.factorize(column)
    is_next = (np.diff(timing.series) == 0) & (np.diff(timing.steps) > 0)
    at = np.flatnonzero(is_next & (np.diff(codes) != 0) & (np.minimum(codes[1:], codes[:-1]) >= 0))
    if not 2 < len(levels) <= min(len(column) / ROWS_PER_TERM, len(at) / FEWEST_CYCLES):
        return False
    turns = pd.DataFrame({"from": codes[at], "to": codes[at + 1]}).value_counts()
    usual, runs = turns.groupby("from").max(), np.cumsum(~timing.follows)[at + 1]
    if len(usual) < len(levels) or usual.sum() < REGULAR * len(at):
        return False
    lasted = np.diff(at)[(np.diff(runs) == 0) & timing.follows[at + 1][:-1]]
    return not len(lasted) or np.isclose(lasted, np.median(lasted), rtol=0.2).mean() > REGULAR
