"""Which series each row belongs to, and which of its labels is its time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...graphs.nodes import Node, listing, plain, suggestion
from ..frames import as_frame
from .clocks import as_times

SERIES = "series"  # the name of an index level that tells series apart, if it has none
TIME_NAME = re.compile(
    r"(.*[_ .])?(t|time|timestamp|timepoint|date|step|period|wave|visit|trial|round|frame"
    r"|second|minute|hour|day|week|month|quarter|year)s?",
    re.IGNORECASE,
)


class Panel(NamedTuple):
    """A table of variables only, whose index levels say whose each row is, and when."""

    frame: pd.DataFrame
    groups: list[int]
    time: int | None
    is_guess: bool  # the time is merely the index that the table came with


def read_panel(series: Any, groups: Any, time: Node | None) -> Panel:
    frame, is_stacked = _stack(series)
    levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
    given_levels = list(range(is_stacked, len(levels)))  # the levels that the user's tables have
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
    free = [k for k in given_levels if k not in apart]
    when = _time_level(levels, free) if time is None else find(time, "time")
    if when in apart:
        raise ValueError(f"{time!r} is given as both groups and time. Give it as one of them.")
    if not named and (when in given_levels or len(given_levels) > 1):
        apart = [k for k in given_levels if k != when]
    apart = [0] * is_stacked + apart
    for k in apart:
        if levels[k].name is None:
            used = {*frame.columns, *(level.name for level in levels)}
            spare = (SERIES + (f" {n + 1}" if n else "") for n in range(len(used) + 1))
            levels[k] = levels[k].rename(next(name for name in spare if name not in used))
    # Row numbers have no more use once a column gives the time.
    others = [
        k for k in given_levels if k not in apart and k != when and levels[k].name is not None
    ]
    kept = [*apart, *others, *([] if when is None else [when])]
    index = pd.MultiIndex.from_arrays([levels[k] for k in kept]) if kept[1:] else levels[kept[0]]
    return Panel(
        frame.drop(columns=moved).set_axis(index),
        list(range(len(apart))),
        None if when is None else len(kept) - 1,
        time is None and len(given_levels) == 1,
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
    times = {k: as_times(levels[k].unique().dropna()) for k in free}
    readable = [k for k, stamps in times.items() if stamps is not None]
    dated = [k for k, stamps in times.items() if stamps is not None and stamps.dtype.kind in "mM"]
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


def series_codes(panel: Panel) -> np.ndarray:
    codes = np.zeros(len(panel.frame), np.int64)
    for k in panel.groups:
        level = panel.frame.index.get_level_values(k)
        ranks, labels = pd.factorize(level, sort=True)
        if (ranks < 0).any():
            raise ValueError(
                f"groups: {level.name!r} is missing in {(ranks < 0).sum():,} row(s). Fill it in, "
                "or drop those rows."
            )
        codes = np.unique(codes * len(labels) + ranks, return_inverse=True)[1]
    return codes


def row_label(index: pd.Index, row: int) -> str:
    parts = index[row] if isinstance(index, pd.MultiIndex) else (index[row],)
    return ", ".join(str(plain(part)) for part in parts)
