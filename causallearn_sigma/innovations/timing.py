"""A call's table in the order of time, with each row's series and step."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.intake import Description
from ..data.lagging.order import steps_of, timeline
from ..data.lagging.panels import read_panel
from ..data.repair import SUBJECTS, Repair
from ..data.rows import MOST_PAST, ROWS_PER_LAG, SPARE_ROWS
from ..graphs.nodes import Node

AUTO_LAGS = 6
KEPT_SHARE, PLENTY = 0.85, 300  # of the rows; and so many that losing half does little harm


class Timing(NamedTuple):
    series: np.ndarray  # [row]
    steps: np.ndarray  # [row]: its time, in steps
    follows: np.ndarray  # [row]: it comes one step after the row before

    def depth(self) -> np.ndarray:
        """Return how many steps of unbroken past each row has."""
        at = np.arange(len(self.follows))
        return np.asarray(at - np.maximum.accumulate(np.where(self.follows, 0, at)))


def check_lags(lags: Any) -> None:
    is_whole = isinstance(lags, Integral) and not isinstance(lags, bool)
    if not (int(lags) > 0 if is_whole else isinstance(lags, str) and lags == "auto"):
        raise ValueError(
            f"lags must be a whole number from 1, or 'auto', not {lags!r}. For edges within one "
            "step alone, leave it out."
        )


def in_time(
    data: Any, description: Description, time: Node
) -> tuple[pd.DataFrame, Description, Timing]:
    """Each condition is a series of its own, or several."""
    for name in "batch", "sample_weight", "counts", "constructs":
        if getattr(description, name) is not None:
            remedy = "Name it in groups" if name == "batch" else "Leave one out"
            raise ValueError(f"{name} cannot be combined with lags. {remedy}.")
    groups, regime, targets = description.groups, description.regime, description.targets
    groups = [] if groups is None else groups if isinstance(groups, list) else [groups]
    if not pd.api.types.is_hashable(regime):
        raise TypeError("With lags, regime takes the name of a column, not values.")
    named = [regime] * (regime is not None and regime not in groups)
    panel = read_panel(data, [*named, *groups] or None, time)
    order, continues, follows = timeline(panel)
    frame, labels = panel.frame.iloc[order], None
    if regime is not None:
        labels = frame.index.get_level_values(regime).to_numpy()
    elif targets is not None and isinstance(data, list | tuple | Mapping):
        labels = frame.index.get_level_values(0).to_numpy()
        keys = list(data) if isinstance(data, Mapping) else range(len(data))
        if len(targets) != len(keys):
            raise ValueError(f"targets needs an entry for each of the {len(keys)} series.")
        targets = targets if isinstance(targets, Mapping) else dict(zip(keys, targets, strict=True))
    timing = Timing(np.cumsum(~continues), steps_of(panel, order, continues, follows), follows)
    described = description._replace(groups=None, regime=labels, targets=targets)
    return frame.reset_index(drop=True), described, timing


def refuse_unnamed_series(repairs: Iterable[Repair]) -> None:
    for name in (own.column for own in repairs if own.problem == SUBJECTS):
        raise ValueError(
            f"Column {name!r} seems to name several series, and lags depend on that. If it does, "
            f"pass groups={name!r}. If it is the time, pass time={name!r}. Else list it in kinds."
        )


def settled_lags(lags: int | str, depth: np.ndarray, variables: int) -> int:
    """`"auto"` looks as far back as costs few rows. Which lags act is then learned."""

    def fits(count: int, times: int = 1) -> bool:
        return int((depth >= count).sum()) >= times * (SPARE_ROWS + ROWS_PER_LAG * count)

    def is_cheap(count: int) -> bool:
        kept = (depth >= count).sum()
        is_plenty = kept > max(PLENTY, len(depth) / 2)
        return fits(count, 4) and bool(is_plenty or kept > KEPT_SHARE * len(depth))

    if isinstance(lags, str):
        cheap = max(filter(is_cheap, range(2, AUTO_LAGS + 1)), default=1)
        lags = max(min(cheap, MOST_PAST // variables), 1)
    if lags * variables > MOST_PAST:
        raise ValueError(
            f"lags={lags} gives {variables} variables {lags * variables:,} past values, and the "
            f"limit is {MOST_PAST:,}. Use fewer lags or fewer columns."
        )
    if not fits(lags):
        raise ValueError(
            f"lags={lags} leaves {(depth >= lags).sum()} row(s) with a whole past, and needs "
            f"{SPARE_ROWS + ROWS_PER_LAG * lags}. Use fewer lags, or check groups= and time=."
        )
    return int(lags)
