"""Putting a panel's rows in the order of time, and finding where a series breaks off."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from ..columns import DATE
from .clocks import as_ticks, as_times, is_one_step, steps_in_business_days
from .panels import Panel, row_label, series_codes

ROW_ORDER = "If the rows are in order at equal steps, pass series.reset_index(drop=True)."


def timeline(panel: Panel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows' order, and if each is in the series of the one before, and one step on."""
    codes = series_codes(panel)
    in_rows = np.argsort(codes, kind="stable")
    continues = np.diff(codes[in_rows], prepend=-1) == 0
    times = _read_times(panel)
    if times is None:
        return in_rows, continues, continues
    ticks = as_ticks(times)
    order = np.lexsort((ticks, codes))
    steps = np.diff(ticks[order], prepend=ticks[order[0]])
    # An index of whole numbers without a name may only count the rows of some earlier table.
    may_count_rows = panel.is_guess and times.name is None and times.dtype.kind in "iu"
    if len(twice := np.flatnonzero(continues & (steps == 0))):
        if not may_count_rows:
            raise ValueError(
                f"series has more than one row at {row_label(panel.frame.index, order[twice[0]])}. "
                "If it holds several series, tell them apart with groups=. Otherwise average or "
                "drop the repeats, or name the right time with time=."
            )
        _warn_of_repeats(times)
        return in_rows, continues, continues
    if may_count_rows and (order != in_rows).any():
        warnings.warn(
            f"The rows were sorted by their index, which was taken as the time. {ROW_ORDER}",
            stacklevel=3,
        )
    are_interleaved = (
        np.count_nonzero(np.diff(codes[np.argsort(ticks, kind="stable")])) > codes.max()
    )
    is_regular = getattr(times, "freq", None) and not codes.any()
    if is_regular or (may_count_rows and times.is_unique and are_interleaved):
        return order, continues, continues
    clocks = [steps, *steps_in_business_days(times[order])]
    return order, continues, max((is_one_step(clock, continues) for clock in clocks), key=np.sum)


def steps_of(
    panel: Panel, order: np.ndarray, continues: np.ndarray, follows: np.ndarray
) -> np.ndarray:
    """Return the time of each row of the `timeline` in whole steps, so that seasons span gaps."""
    at = np.arange(len(order))
    counted = at - np.maximum.accumulate(np.where(continues, 0, at))
    times = None if panel.time is None else as_times(panel.frame.index.get_level_values(panel.time))
    if times is None or not follows.any() or (panel.is_guess and (follows == continues).all()):
        return np.asarray(counted)
    ticks = as_ticks(times)[order]
    step = np.median(np.diff(ticks, prepend=0)[follows])
    # Months differ in length, so steps are counted from the start of each unbroken run.
    first = np.maximum.accumulate(np.where(follows, 0, at))
    return np.asarray(np.round((ticks[first] - ticks.min()) / (step or 1)) + at - first, np.int64)


def _warn_of_repeats(labels: pd.Index) -> None:
    if 1 < labels.nunique() < len(labels):
        warnings.warn(
            "The index repeats, so the rows were taken in their given order. If they hold several "
            f"series, pass groups= or a list of tables. {ROW_ORDER}",
            stacklevel=4,
        )


def _read_times(panel: Panel) -> pd.Index | None:
    """Return each row's time, or None if only the order of the rows tells it."""
    if panel.time is None:
        return None
    labels = panel.frame.index.get_level_values(panel.time)
    title = "The index" if labels.name is None else f"The time {labels.name!r}"
    times = as_times(labels)
    if times is None:
        example = str(labels[0])
        if not panel.is_guess or DATE.fullmatch(example):
            raise ValueError(
                f"{title} holds text such as {example!r}, whose order is unclear. Make it numbers, "
                "an ordered category, or dates with pandas.to_datetime(..., format=...)."
            )
        if not panel.groups:
            _warn_of_repeats(labels)
    elif times.hasnans:
        raise ValueError(
            f"{title} is missing in {times.isna().sum():,} row(s). Fill it in, or drop those rows."
        )
    return times
