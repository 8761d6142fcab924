"""Turning one time series, or a panel of them, into rows that hold their own past."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..graphs.features import Direct, Feature
from ..graphs.nodes import Node, listing, plain, suggestion
from ..options import check_whole
from .columns import DATE
from .frames import as_frame

SERIES = "series"  # the name of an index level that tells series apart, if it has none
LEEWAY = 0.2  # a step may be off by this share: months differ, clocks change, loggers jitter
DAY = 86_400.0  # seconds
TIME_NAME = re.compile(
    r"(.*[_ .])?(t|time|timestamp|timepoint|date|step|period|wave|visit|trial|round|frame"
    r"|second|minute|hour|day|week|month|quarter|year)s?",
    re.IGNORECASE,
)
ROW_ORDER = "If the rows are in order at equal steps, pass series.reset_index(drop=True)."


class Panel(NamedTuple):
    """A table of variables only, whose index levels say whose each row is, and when."""

    frame: pd.DataFrame
    groups: list[int]
    time: int | None
    is_guess: bool  # the time is merely the index that the table came with


def lagged(
    series: Any, lags: int = 1, *, groups: Any = None, time: Node | None = None
) -> tuple[pd.DataFrame, list[Feature]]:
    """Return a table with a column for each variable and lag, and what time forbids.

    `series` is a table, or a list or dict of them. `groups` names the columns or index levels that
    tell several series apart, and `time` the one that orders the rows. Both default to the index,
    and end up in the index. The first `lags` rows of each series, and those after each gap, appear
    only as the past of later ones.

    Pass the knowledge as `background_knowledge`: it says that nothing acts backward in time, and
    leaves loops within one step possible.

    >>> table, knowledge = lagged(pd.DataFrame({"a": [1, 2, 3]}))
    >>> table
       a  a[t-1]
    1  2       1
    2  3       2
    >>> print(*knowledge)
    not a --> a[t-1]
    """
    check_whole("lags", lags, 1)
    panel = _read_panel(series, groups, time)
    frame = panel.frame
    names = [list(frame), *([f"{v}[t-{k}]" for v in frame] for k in range(1, lags + 1))]
    if taken := [name for own in names[1:] for name in own if name in frame.columns]:
        raise ValueError(f"series already has a column {taken[0]!r}. Rename it.")
    if lags >= len(frame):
        raise ValueError(f"lags={lags} leaves none of the {len(frame)} rows. Use fewer lags.")
    order, continues, follows = _timeline(panel)
    present = _with_past(follows, lags)
    if not len(present):
        raise ValueError(
            f"lags={lags} leaves none of the {len(frame)} rows: no series has {lags + 1} in a row "
            "at equal steps. Use fewer lags, or check groups= and time=."
        )
    if len(gaps := np.flatnonzero(continues & ~follows)):
        lost = len(_with_past(continues, lags)) - len(present)
        warnings.warn(
            f"series has {len(gaps):,} gap(s) or uneven step(s) in time, the first before "
            f"{_label(frame.index, order[gaps[0]])}. No lag crosses one, which costs {lost:,} "
            "row(s). Fill the gaps, or number the rows, to keep them.",
            stacklevel=2,
        )
    steps = [
        frame.iloc[order[present - k]].set_axis(own, axis=1).reset_index(drop=True)
        for k, own in enumerate(names)
    ]
    table = pd.concat(steps, axis=1).set_axis(frame.index[order[present]])
    backward = [
        (a, b) for k, now in enumerate(names) for past in names[k + 1 :] for a in now for b in past
    ]
    return table, [~Direct(a, b) for a, b in backward]


def _with_past(follows: np.ndarray, lags: int) -> np.ndarray:
    """Return the positions that end an unbroken run of `lags` steps."""
    breaks = np.cumsum(~follows)
    return lags + np.flatnonzero(breaks[lags:] == breaks[:-lags])


def _label(index: pd.Index, row: int) -> str:
    parts = index[row] if isinstance(index, pd.MultiIndex) else (index[row],)
    return ", ".join(str(plain(part)) for part in parts)


# Which series each row belongs to, and which label is its time


def _read_panel(series: Any, groups: Any, time: Node | None) -> Panel:
    frame, is_stacked = _stack(series)
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    own = list(range(is_stacked, len(levels)))  # the levels that the user's tables have
    moved: list[Node] = []

    def find(name: Node, argument: str) -> int:
        known = [level.name for level in levels]
        if name in frame.columns:
            moved.append(name)
        if name in known:
            return known.index(name)
        if name not in frame.columns:
            choices = [*frame.columns, *(other for other in known if other is not None)]
            raise ValueError(
                f"{argument}: {name!r} is no column or index level. {suggestion(name, choices)}"
            )
        levels.append(pd.Index(frame[name], name=name, tupleize_cols=False))
        return len(levels) - 1

    named = [] if groups is None else groups if isinstance(groups, list) else [groups]
    if not all(map(pd.api.types.is_hashable, [*named, time])):
        raise TypeError("groups and time take the names of columns or index levels, not values.")
    apart = [find(name, "groups") for name in named]
    free = [k for k in own if k not in apart]
    when = _time_level(levels, free) if time is None else find(time, "time")
    if when in apart:
        raise ValueError(f"{time!r} is given as both groups and time. Give it as one of them.")
    if not named and (when in own or len(own) > 1):
        apart = [k for k in own if k != when]
    apart = [0] * is_stacked + apart
    for k in apart:
        if levels[k].name is None:
            used = {*frame.columns, *(level.name for level in levels)}
            spare = (SERIES + (f" {n + 1}" if n else "") for n in range(len(used) + 1))
            levels[k] = levels[k].rename(next(name for name in spare if name not in used))
    # Row numbers have no more use once a column gives the time.
    others = [k for k in own if k not in apart and k != when and levels[k].name is not None]
    kept = [*apart, *others, *([] if when is None else [when])]
    index = pd.MultiIndex.from_arrays([levels[k] for k in kept]) if kept[1:] else levels[kept[0]]
    return Panel(
        frame.drop(columns=moved).set_axis(index),
        list(range(len(apart))),
        None if when is None else len(kept) - 1,
        time is None and len(own) == 1,
    )


def _stack(series: Any) -> tuple[pd.DataFrame, bool]:
    """Return one table, and whether it was made of several, which its first level then names."""
    is_cube = isinstance(series, np.ndarray) and series.ndim == 3
    parts = dict(enumerate(series)) if is_cube or isinstance(series, list | tuple) else series
    if not isinstance(parts, Mapping) or not parts or np.ndim(next(iter(parts.values()))) != 2:
        return as_frame(series, "series")[0], False
    frames = {key: as_frame(part, f"series[{key!r}]")[0] for key, part in parts.items()}
    first = next(iter(frames.values()))
    for key, frame in frames.items():
        if odd := sorted(set(frame.columns) ^ set(first.columns), key=str):
            raise ValueError(
                f"series[{key!r}] and the first series differ in the columns {listing(odd)}. Give "
                "all the same columns, or call lagged() on each."
            )
        if frame.index.nlevels != first.index.nlevels:
            raise ValueError(f"series[{key!r}] has other index levels than the first. Match them.")
    whole = pd.concat(frames.values())
    keys = pd.Index(list(frames), tupleize_cols=False).repeat([len(f) for f in frames.values()])
    levels = [whole.index.get_level_values(k) for k in range(whole.index.nlevels)]
    return whole.set_axis(pd.MultiIndex.from_arrays([keys, *levels])), True


def _time_level(levels: list[pd.Index], free: list[int]) -> int | None:
    if len(free) < 2:
        return free[0] if free else None
    times = {k: _as_times(levels[k].unique().dropna()) for k in free}
    readable = [k for k, own in times.items() if own is not None]
    dated = [k for k, own in times.items() if own is not None and own.dtype.kind in "mM"]
    named = [k for k in free if TIME_NAME.fullmatch(str(levels[k].name))]
    found = dated or named or readable
    if len(found) != 1:
        names = [levels[k].name for k in free]
        naming = " Name them first, with series.rename_axis([...])." * (None in names)
        raise ValueError(
            f"It is unclear which of the index levels {listing(names)} is the time. Say so with "
            f"time=, and which tells the series apart with groups=.{naming}"
        )
    return found[0]


def _series_codes(panel: Panel) -> np.ndarray:
    codes = np.zeros(len(panel.frame), np.int64)
    for k in panel.groups:
        level = panel.frame.index.get_level_values(k)
        own, labels = pd.factorize(level, sort=True)
        if (own < 0).any():
            raise ValueError(
                f"groups: {level.name!r} is missing in {(own < 0).sum():,} row(s). Fill it in, or "
                "drop those rows."
            )
        codes = np.unique(codes * len(labels) + own, return_inverse=True)[1]
    return codes


# The order of the rows, and the steps between them


def _timeline(panel: Panel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows' order, and if each is in the series of the one before, and one step on."""
    codes = _series_codes(panel)
    in_rows = np.argsort(codes, kind="stable")
    continues = np.diff(codes[in_rows], prepend=-1) == 0
    times = _read_times(panel)
    if times is None:
        return in_rows, continues, continues
    ticks = _ticks(times)
    order = np.lexsort((ticks, codes))
    steps = np.diff(ticks[order], prepend=ticks[order[0]])
    # An index of whole numbers without a name may only count the rows of some earlier table.
    may_count_rows = panel.is_guess and times.name is None and times.dtype.kind in "iu"
    if len(twice := np.flatnonzero(continues & (steps == 0))):
        if not may_count_rows:
            raise ValueError(
                f"series has more than one row at {_label(panel.frame.index, order[twice[0]])}. "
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
    if getattr(times, "freq", None) or (may_count_rows and times.is_unique and are_interleaved):
        return order, continues, continues
    clocks = [steps, *_steps_in_business_days(times[order])]
    return order, continues, max((_is_one_step(own, continues) for own in clocks), key=np.sum)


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
    times = _as_times(labels)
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


def _as_times(labels: pd.Index) -> pd.Index | None:
    """Return labels as numbers, dates or durations, if they can be read in only one way."""
    if isinstance(labels, pd.CategoricalIndex):
        plain_times = _as_times(pd.Index(labels.tolist(), name=labels.name))
        if plain_times is None and labels.ordered:
            return pd.Index(np.where(labels.codes < 0, np.nan, labels.codes), name=labels.name)
        return plain_times
    labels = labels.infer_objects()
    if isinstance(labels, pd.PeriodIndex):
        return pd.DatetimeIndex(labels.to_timestamp(), freq=None)
    if labels.dtype.kind in "iufmM":
        return labels
    texts = pd.Index(labels.astype(object).map(str, na_action="ignore"), dtype=object)
    seen = texts.dropna().unique()
    try:
        if all(re.fullmatch(r"-?\d+(\.\d+)?", text) for text in seen):
            return pd.Index(pd.to_numeric(texts), dtype=float)
        if all(re.fullmatch(r"\d{4}-?Q[1-4]", text) for text in seen):
            return _as_times(pd.PeriodIndex(texts, freq="Q"))
        has_offsets = any(re.search(r":\d\d(\.\d+)?(Z|[+-][\d:]+)$", text) for text in seen)
        return pd.to_datetime(texts, format="ISO8601", utc=has_offsets)
    except ValueError:
        return None


def _ticks(times: pd.Index) -> np.ndarray:
    """Return the times since the first as numbers, with dates and durations in seconds."""
    since = times - times.min()
    return np.asarray(since / pd.Timedelta(seconds=1) if times.dtype.kind in "mM" else since, float)


def _steps_in_business_days(times: pd.Index) -> list[np.ndarray]:
    """Return the steps with weekends left out, if these are dates of which none falls on one."""
    if not isinstance(times, pd.DatetimeIndex):
        return []
    days = times.tz_localize(None).to_numpy().astype("datetime64[D]")
    steps = np.abs(np.diff(_ticks(times)))
    if not np.is_busday(days).all() or np.median(steps) < DAY * (1 - LEEWAY):
        return []
    return [np.concatenate([[0], np.busday_count(days[:-1], days[1:])]).astype(float)]


def _is_one_step(steps: np.ndarray, continues: np.ndarray) -> np.ndarray:
    """Return where the step is the series' own: the shortest one that is common."""
    seen = np.sort(steps[continues & (steps > 0)])
    if not len(seen):
        return np.zeros_like(continues)
    low = np.searchsorted(seen, seen * (1 - LEEWAY), "right")
    high = np.searchsorted(seen, seen * (1 + LEEWAY), "left")
    common = np.argmax(2 * (high - low) >= (high - low).max())
    step = np.median(seen[low[common] : high[common]])
    return continues & (np.abs(steps - step) < LEEWAY * step)
