"""Where an outcome's variance, or its change, starts: Shapley values of each variable's noise.

See Janzing et al., "Quantifying Intrinsic Causal Contributions via Structure Preserving
Interventions", AISTATS 2024. The noises are exchanged one by one, in a random order for each point
(Goda, "A Simple Algorithm for Global Sensitivity Analysis with Shapley Effects", 2021).
"""

from __future__ import annotations

import warnings

import numpy as np
from scipy.linalg import sqrtm

from ..graphs.nodes import listing
from ..mechanisms.equations import Mechanisms
from .counterfactuals import reached
from .new_rows import NewRows
from .replay import Replay
from .simulation import Intervened, check_settled, normal_points
from .unidentified import MOST_OPEN, open_shares

GRAPHS, FEWEST_POINTS, MOST_POINTS, CELLS = 20, 32, 16_384, 2e7  # the last two for all graphs


def _parts(
    fitted: Mechanisms, graph: int, y: int, rows: np.ndarray | None, graphs: int
) -> np.ndarray:
    """Return `[variable]`, in the outcome's standard deviations or its variance."""
    encoding, rng, size = fitted.encoding, np.random.default_rng(graph), len(fitted.encoding.owner)
    is_cause = reached(fitted, graph, encoding.owner == y, backward=True)
    causes, column = np.unique(encoding.owner[is_cause]), encoding.first_columns[y]
    count = int(max(min(CELLS / size / (len(causes) + 1), MOST_POINTS) / graphs, FEWEST_POINTS))
    scores, excess = np.zeros((2, 2, size, count := 2 ** (count.bit_length() - 1)))
    points = normal_points(2 * int(is_cause.sum()), count)
    scores[:, is_cause] = (points * rng.choice([-1, 1], (len(points), 1))).reshape(2, -1, count)
    mixing = np.eye(size)  # a hidden cause is shared out among its effects
    for block in (fitted.blocks[k] for k in fitted.graphs[graph]):
        own = [k for k, e in enumerate(block.equations) if is_cause[e.column]]
        if len(at := [block.equations[k].column for k in own]) > 1:
            mixing[np.ix_(at, at)] = sqrtm(block.correlation[np.ix_(own, own)]).real
    equations = {c: (e, e.coefficients[None]) for c, e in fitted.equations(graph).items()}
    if rows is not None:
        seen = Replay(fitted, graph, equations, count)
        seen.recover(
            rows[:, rng.permutation(max(rows.shape[1], count))[:count] % rows.shape[1]], rng
        )
        scores, excess[1] = np.array([mixing @ scores[0], seen.scores[:, 0]]), seen.excess[:, 0]
    turns = np.full((len(encoding.variables), count), len(causes))
    turns[causes] = rng.permuted(np.tile(np.arange(len(causes))[:, None], count), axis=0)
    is_new = turns[encoding.owner, None] < np.arange(len(causes) + 1)[:, None]
    replay = Replay(fitted, graph, equations, is_new[0].size)
    mixed, extra = (
        np.where(is_new, own[1, :, None], own[0, :, None]).reshape(size, -1)
        for own in (scores, excess)
    )
    replay.scores[:, 0], replay.excess[:, 0] = mixed if rows is not None else mixing @ mixed, extra
    values = replay.solve(Intervened(dict.fromkeys(np.flatnonzero(~is_cause).tolist(), 0.0)))[:, 0]
    if np.isnan(values[column]).mean() > 0.5:
        return np.where(np.isnan(values).any(axis=1)[encoding.first_columns], np.nan, 0)
    path = values[column].reshape(-1, count)
    steps = np.diff(path, axis=0) * (
        1 if rows is not None else (path[1:] + path[:-1]) / 2 - path[0]
    )
    parts = np.zeros(len(turns))
    parts[causes] = (
        np.ma.masked_invalid(np.take_along_axis(steps, turns[causes], 0)).mean(axis=1).filled(0)
    )
    return parts if rows is not None else parts.clip(0)


def contributions(fitted: Mechanisms, y: int, rows: np.ndarray | None) -> np.ndarray:
    """Return `[variable]`: shares that add up to one, or NaN."""
    encoding, graphs = fitted.encoding, min(len(fitted.graphs), GRAPHS)
    name, filled = encoding.variables[y], None if rows is None else NewRows(fitted, rows).filled
    parts = np.array([_parts(fitted, k, y, filled, graphs) for k in range(graphs)])
    check_settled(fitted, np.isnan(parts).T[encoding.owner])
    parts, column = parts[~np.isnan(parts).any(axis=1)].mean(axis=0), encoding.first_columns[y]
    causes = np.flatnonzero((parts != 0) & (np.arange(len(parts)) != y))
    is_open = open_shares(fitted, encoding.first_columns[causes])[:, column] > MOST_OPEN
    if is_open.any():
        names = listing(encoding.variables[v] for v in causes[is_open])
        warnings.warn(
            f"The data do not identify the effect of {names} on {name!r}, so there are no shares. "
            "An experiment, or an instrument, would tell.",
            stacklevel=3,
        )
        return parts * np.nan
    if filled is not None and abs(parts.sum()) < 2 * (fitted.inflation / filled.shape[1]) ** 0.5:
        warnings.warn(
            f"In these rows {name!r} has changed no more than it does by chance, so the shares of "
            "that change mean little.",
            stacklevel=3,
        )
    return np.asarray(parts / (parts.sum() or np.nan))
