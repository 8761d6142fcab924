"""Turning one time series, or a panel of them, into rows that hold their own past."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ...graphs.features import Direct, Feature
from ...graphs.nodes import Node
from ...support.options import check_whole
from .order import timeline
from .panels import read_panel, row_label

FEWEST_STEPS = 10  # to tell a clock from a column that happens to rise evenly


def lagged(
    series: Any, lags: int = 1, *, groups: Any = None, time: Node | None = None
) -> tuple[pd.DataFrame, list[Feature]]:
    """Return a table with a column for each variable and lag, and what time forbids.

    No lag reaches into another series, or across a gap in time. So the first `lags` rows of each
    series, and those after each gap, appear only as the past of later ones. `sigma_cd` knows such a
    table by its columns' names, and treats its past as it does with `lags`.

    Parameters
    ----------
    series
        A table of one series or of a panel, or a list or dict of tables with the same columns.
    lags
        How many earlier steps each row holds.
    groups
        The column or index level that tells several series apart, or a list of them. By default,
        the levels of the index other than the time.
    time
        The column or index level that orders the rows. By default the index, or its level that
        holds dates or is named like a time.

    Returns
    -------
    table : pandas.DataFrame
        The columns `x`, `x[t-1]`, and so on, indexed by series and time. A column that differs only
        between series, or rises evenly as an age does, has no past, and appears once.
    knowledge : list of Feature
        For `background_knowledge`: nothing acts backward in time. Loops within one step stay
        possible.

    Raises
    ------
    ValueError
        If the times cannot be read, or a series has two rows at one time.

    Examples
    --------
    >>> table, knowledge = lagged(pd.DataFrame({"a": [1, 2, 3]}))
    >>> table
       a  a[t-1]
    1  2       1
    2  3       2
    >>> print(*knowledge)
    not a --> a[t-1]
    """
    check_whole("lags", lags, 1)
    panel = read_panel(series, groups, time)
    frame = panel.frame
    if lags >= len(frame):
        raise ValueError(f"lags={lags} leaves none of the {len(frame)} rows. Use fewer lags.")
    order, continues, follows = timeline(panel)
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
            f"{row_label(frame.index, order[gaps[0]])}. No lag crosses one, which costs {lost:,} "
            "row(s). Fill the gaps, or number the rows, to keep them.",
            stacklevel=2,
        )
    traits = _traits(frame.iloc[order], continues, follows)
    moving = frame.drop(columns=traits)
    pasts = [[f"{v}[t-{k}]" for v in moving] for k in range(1, lags + 1)]
    if taken := [name for past in pasts for name in past if name in frame.columns]:
        raise ValueError(f"series already has a column {taken[0]!r}. Rename it.")
    steps = [frame.iloc[order[present]]]
    steps += [
        moving.iloc[order[present - k]].set_axis(past, axis=1) for k, past in enumerate(pasts, 1)
    ]
    table = pd.concat([step.reset_index(drop=True) for step in steps], axis=1)
    # A trait is at least as old as the oldest step.
    eras = [list(moving), *pasts[:-1], [*pasts[-1], *traits]]
    backward = [
        (a, b) for k, now in enumerate(eras) for past in eras[k + 1 :] for a in now for b in past
    ]
    return table.set_axis(steps[0].index), [~Direct(a, b) for a, b in backward]


def _traits(ordered: pd.DataFrame, continues: np.ndarray, follows: np.ndarray) -> list[Node]:
    """Return the columns without a past of their own: fixed in each series, or rising evenly."""

    changes = {
        name: np.diff(pd.factorize(column)[0], prepend=-2) != 0 for name, column in ordered.items()
    }

    def is_clock(name: Node) -> bool:
        if ordered[name].dtype.kind not in "iuf" or follows.sum() <= FEWEST_STEPS:
            return False
        steps = np.diff(ordered[name].to_numpy(float, na_value=np.nan), prepend=0)[follows]
        return bool(np.allclose(steps, steps[0], rtol=1e-6, atol=0))

    moving = [name for name, flags in changes.items() if flags[continues].any()]
    clocks = list(filter(is_clock, moving))
    kept = set(moving).difference(clocks) or set(moving)  # something must have a past
    return [name for name, flags in changes.items() if flags[1:].any() and name not in kept]


def _with_past(follows: np.ndarray, lags: int) -> np.ndarray:
    """Return the positions that end an unbroken run of `lags` steps."""
    breaks = np.cumsum(~follows)
    return lags + np.flatnonzero(breaks[lags:] == breaks[:-lags])
