"""Reading labels as times, and telling an ordinary step between two from a gap."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

LEEWAY = 0.2  # a step may be off by this share: months differ, clocks change, loggers jitter
OFFSET = re.compile(r"(?:(?<=:\d\d)|(?<=\.\d{3})|(?<=\.\d{6}))(?:Z|[+-][\d:]+)$")
DAY = 86_400.0  # seconds


def as_times(labels: pd.Index) -> pd.Index | None:
    """Return labels as numbers, dates or durations, if they can be read in only one way."""
    if isinstance(labels, pd.CategoricalIndex):
        plain_times = as_times(pd.Index(labels.tolist(), name=labels.name))
        declared = as_times(labels.categories)
        if labels.ordered and (declared is None or not declared.is_monotonic_increasing):
            return pd.Index(np.where(labels.codes < 0, np.nan, labels.codes), name=labels.name)
        return plain_times
    labels = labels.infer_objects()
    if isinstance(labels, pd.PeriodIndex):
        if labels.freqstr.lstrip("0123456789")[0] in "YAQMW":  # may lie beyond what a date can hold
            return pd.Index(np.where(labels.isna(), np.nan, labels.asi8), name=labels.name)
        return pd.DatetimeIndex(labels.to_timestamp(), freq=None)
    if labels.dtype.kind == "M" and not isinstance(labels, pd.DatetimeIndex):  # Arrow's
        return pd.DatetimeIndex(labels.to_numpy(object, na_value=pd.NaT), name=labels.name)
    if labels.dtype.kind in "iufmM":
        return labels
    texts = pd.Index(labels.astype(object).map(str, na_action="ignore"), dtype=object)
    seen = texts.dropna().unique()
    try:
        if all(re.fullmatch(r"-?\d+(\.\d+)?", text) for text in seen):
            return pd.Index(pd.to_numeric(texts), dtype=float)
        if all(re.fullmatch(r"\d{4}-?Q[1-4]", text) for text in seen):
            return as_times(pd.PeriodIndex(texts, freq="Q"))
        local = pd.to_datetime(texts.str.replace(OFFSET, "", regex=True), format="ISO8601")
        # With a row a day, the local date is what counts. Otherwise clocks may be put back.
        if local.normalize().nunique() == len(seen) or not any(map(OFFSET.search, seen)):
            return local
        return pd.to_datetime(texts, format="ISO8601", utc=True)
    except ValueError:
        return None


def as_ticks(times: pd.Index) -> np.ndarray:
    """Return the times since the first as numbers, with dates and durations in seconds."""
    if times.dtype.kind == "f":
        return np.asarray(times, float) - float(times.min())
    unit = 1.0
    if times.dtype.kind in "mM":
        times = times if hasattr(times, "asi8") else pd.TimedeltaIndex(times.to_numpy())
        whole, unit = times.asi8, np.timedelta64(1, times.unit) / np.timedelta64(1, "s")
    else:
        whole = times.to_numpy().astype(np.int64)
    return (whole - whole.min()).view(np.uint64) * unit  # a span may overflow a signed number


def steps_in_business_days(times: pd.Index) -> list[np.ndarray]:
    """Return the steps with weekends left out, if these are dates of which none falls on one."""
    if not isinstance(times, pd.DatetimeIndex):
        return []
    days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
    steps = np.abs(np.diff(as_ticks(times)))
    if not np.is_busday(days).all() or np.median(steps) < DAY * (1 - LEEWAY):
        return []
    return [np.concatenate([[0], np.busday_count(days[:-1], days[1:])]).astype(float)]


def is_one_step(steps: np.ndarray, continues: np.ndarray) -> np.ndarray:
    """Return where the step is the series' own: the shortest one that is common."""
    seen = np.sort(steps[continues & (steps > 0)])
    if not len(seen):
        return np.zeros_like(continues)
    low = np.searchsorted(seen, seen * (1 - LEEWAY), "right")
    high = np.searchsorted(seen, seen * (1 + LEEWAY), "left")
    common = np.argmax(2 * (high - low) >= (high - low).max())
    step = np.median(seen[low[common] : high[common]])
    return continues & (np.abs(steps - step) < LEEWAY * step)
