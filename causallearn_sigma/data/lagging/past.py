"""Knowing a table of `lagged` again: its columns of the past, and each row's series and step."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...graphs.nodes import Node
from .order import steps_of, timeline
from .panels import Panel

LAG = re.compile(r"(.*)\[t-([1-9]\d*)\]", re.DOTALL)


def past_columns(variables: Iterable[Node]) -> dict[Node, tuple[Node, int]]:
    """Return the variable and the lag of each column that holds another's past."""
    named = {str(v): v for v in variables}
    found = {v: own for name, v in named.items() if (own := LAG.fullmatch(name))}
    return {
        v: (named[own[1]], int(own[2]))
        for v, own in found.items()
        if own[1] in named and named[own[1]] not in found
    }


def times_of(frame: pd.DataFrame) -> np.ndarray:
    """Return `[row, (series, step)]`, by the index or else by the order of the rows."""
    times, last = np.outer(np.arange(len(frame)), [0, 1]), frame.index.nlevels - 1
    panel = Panel(frame, list(range(last)), last, False)
    try:
        order, continues, follows = timeline(panel)
    except ValueError:  # it is no longer the index that `lagged` gave
        return times
    times[order] = np.c_[np.cumsum(~continues), steps_of(panel, order, continues, follows)]
    return times
