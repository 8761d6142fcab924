"""Rows as they would have been: with their own noise, under other settings (Pearl, 2009)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..graphs.nodes import Node, reachable
from ..mechanisms.equations import Mechanisms
from ..solvers.problem import Flags
from .new_rows import NewRows
from .replay import Replay
from .simulation import Intervened, Replicated, check_settled, replicated

REPLICATES, CELLS = 120, 4e6  # the second is of columns, replicates and rows at a time


def reached(fitted: Mechanisms, graph: int, starts: Flags, *, backward: bool = False) -> Flags:
    """Return `[column]`: whether it is one of the starts' descendants, or ancestors."""
    owner = fitted.encoding.owner
    onward: dict[Node, list[Node]] = {v: [] for v in owner.tolist()}
    for column, equation in fitted.equations(graph).items():
        for parent in equation.basis.parents:
            a, b = owner[[column, parent] if backward else [parent, column]].tolist()
            onward[a].append(b)
    return np.isin(owner, np.array(list(reachable(owner[starts].tolist(), onward)), int))


def _worlds(
    fitted: Mechanisms, graphs: dict[int, Replicated], rows: np.ndarray, change: Intervened
) -> Iterator[np.ndarray]:
    """Yield `[column, replicate, row]` for each graph."""
    rng, is_target = (
        np.random.default_rng(0),
        np.isin(range(len(rows)), [*change.held, *change.shifted]),
    )
    for k, equations in graphs.items():
        replay = Replay(fitted, k, equations, rows.shape[1])
        replay.recover(rows, rng)
        spared = {int(c): rows[c] for c in np.flatnonzero(~reached(fitted, k, is_target))}
        yield replay.solve(change._replace(held={**spared, **change.held}))


def counterfactuals(
    fitted: Mechanisms, rows: np.ndarray, change: Intervened, level: float
) -> np.ndarray:
    """Return `[3, variable, row]`: the median or the likeliest label, and an interval's ends.

    A gap stays one, and a value that no draw changes stays exactly as it was. So does a held
    variable, whose exact value the caller has.
    """
    encoding, graphs, filled = (
        fitted.encoding,
        replicated(fitted, REPLICATES),
        NewRows(fitted, rows).filled,
    )
    found, step = np.tile(rows, (3, 1, 1)), max(int(CELLS / REPLICATES / len(filled)), 1)
    for part in (slice(first, first + step) for first in range(0, rows.shape[1], step)):
        values = np.concatenate(list(_worlds(fitted, graphs, filled[:, part], change)), axis=1)
        check_settled(fitted, np.isnan(values).mean(axis=2) > 0.5)
        for v in range(len(rows)):
            columns = encoding.columns(v)
            own = values[columns]
            is_moved = ~(np.abs(own - filled[columns, None, part]) < 1e-9).all(axis=(0, 1))
            is_moved &= ~np.isnan(rows[v, part])
            if columns[0] in change.held or not is_moved.any():
                continue
            if encoding.is_number[v]:
                ends = np.ma.masked_invalid(np.sort(own[0], axis=0))
                places = np.multiply.outer(
                    [0.5, 0.5 - level / 2, 0.5 + level / 2], ends.count(axis=0)
                )
                new = encoding.restored(
                    columns[0], np.take_along_axis(ends.data, places.astype(int), 0)
                )
                new = np.where(np.isnan(new), np.nan, encoding.nearest(v, new))
            else:
                shares = np.array(
                    list(map(encoding.restored, columns, np.nan_to_num(own).mean(axis=1)))
                )
                new = encoding.levels[v][np.argmax([1 - shares.sum(axis=0), *shares], axis=0)]
            found[:, v, part] = np.where(is_moved, new, rows[v, part])
    return found
