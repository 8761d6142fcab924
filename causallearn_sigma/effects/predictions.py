"""Each variable's mean under an intervention, in its own units."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.imputed import Factor
from ..graphs.nodes import Node, listing
from ..mechanisms.encoding import Encoding
from ..mechanisms.equations import Mechanisms
from ..solvers.problem import Flags
from .simulation import (
    Intervened,
    check_settled,
    predicted_means,
    settled_means,
    simulated_rows,
    simulations,
)
from .unidentified import MOST_OPEN, open_shares

DOSES = 13


def open_variables(fitted: Mechanisms, change: Intervened) -> Flags:
    """Return `[variable]`: whether the rows cannot tell what this does to it."""
    shares = open_shares(fitted, np.array([*change.held, *change.shifted], int), change.held)
    return np.logical_or.reduceat((shares > MOST_OPEN).any(axis=0), fitted.encoding.first_columns)


def predictions(
    fitted: Mechanisms, held: Mapping[int, float], shifted: Mapping[int, float], level: float
) -> pd.DataFrame:
    encoding, change = fitted.encoding, Intervened.of(fitted.encoding, held, shifted)
    means, is_open = predicted_means(fitted, change), open_variables(fitted, change)
    means = means[:, ~np.isnan(means).any(axis=0)]
    means = encoding.centre[:, None] + encoding.scale[:, None] * means
    reached = [(v, means[encoding.first_columns[v]].mean()) for v in shifted]
    warn_of_extrapolation(encoding, [*held.items(), *reached], 4)
    rows, tails = dict[Node, tuple[float, float, float]](), [0.5 - level / 2, 0.5 + level / 2]
    for v, name in enumerate(encoding.variables):
        if isinstance(name, Factor):
            continue
        columns, levels = encoding.columns(v), encoding.levels[v]
        expected, own = means[columns], dict[Node, np.ndarray]()
        if not encoding.is_number[v]:
            shares = np.vstack([1 - expected.sum(axis=0), expected]).clip(0).round(12)
            for k in np.argsort(levels, kind="stable"):
                own[f"{name}={encoding.label(v, levels[k])}"] = shares[k] / shares.sum(axis=0)
        elif v in held:
            own[name] = np.array([held[v]])
        else:
            own[name] = expected[0].clip(*levels) if len(levels) == 2 else expected[0]
        for label, values in own.items():
            rows[label] = (np.nan, -np.inf, np.inf) if is_open[v] else mean_and_ends(values, tails)
    index = pd.Index(list(rows), name="variable", tupleize_cols=False)
    return pd.DataFrame(list(rows.values()), index, ["mean", "low", "high"])


def mean_and_ends(values: np.ndarray, tails: list[float]) -> tuple[float, float, float]:
    least, low, high, most = np.quantile(values, [0.01, *tails, 0.99], method="hazen")
    mean = values.clip(least, most).mean()
    return mean, min(low, mean), max(high, mean)


def warn_of_extrapolation(encoding: Encoding, values: list[tuple[int, float]], depth: int) -> None:
    for v, value in values:
        low, high = encoding.limits[encoding.first_columns[v]]
        if encoding.is_number[v] and not low <= value <= high:
            warnings.warn(
                f"This extrapolates: {encoding.variables[v]!r} was seen from {low:.3g} to "
                f"{high:.3g}, and not at {value:.3g}. Curves go on linearly there, and the "
                "interval does not allow for a bend.",
                stacklevel=depth,
            )


def warn_of_open_effects(fitted: Mechanisms, held: Mapping[int, float]) -> None:
    is_open = open_variables(fitted, Intervened.of(fitted.encoding, held, {}))
    if names := [fitted.encoding.variables[v] for v in np.flatnonzero(is_open)]:
        warnings.warn(
            f"The data do not identify what do= does to {listing(names)}. These rows come from one "
            "of many models that fit equally well. An experiment, or an instrument, would tell.",
            stacklevel=3,
        )


def dose_response(fitted: Mechanisms, x: int, y: int, values: Any, level: float) -> pd.DataFrame:
    encoding, column = fitted.encoding, fitted.encoding.first_columns[y]
    if values is not None:
        values = [encoding.number(x, value, "values") for value in values]
        warn_of_extrapolation(encoding, [(x, value) for value in values], 4)
    elif not len(values := np.sort(encoding.levels[x])):
        own = encoding.first_columns[x]
        ends = encoding.restored(own, np.quantile(simulated_rows(fitted, 256)[own], [0.02, 0.98]))
        values = np.linspace(ends[0], ends[1], DOSES).clip(*encoding.limits[own])
    changes = [Intervened.of(encoding, {x: value}, {}) for value in values]
    if not changes:
        raise ValueError("values is empty. Give at least one, or leave it out.")
    solved = [[settled_means(own.solve(c)) for c in changes] for _, own in simulations(fitted)]
    means, tails = np.concatenate(solved, axis=2), [0.5 - level / 2, 0.5 + level / 2]
    check_settled(fitted, np.isnan(means).any(axis=0))
    bounds = encoding.levels[y] if len(encoding.levels[y]) == 2 else (-np.inf, np.inf)
    rows = [
        mean_and_ends(encoding.restored(column, own[~np.isnan(own)]).clip(*bounds), tails)
        for own in means[:, column]
    ]
    if open_variables(fitted, changes[0])[y]:
        rows = [(np.nan, -np.inf, np.inf)] * len(rows)
    index = pd.Index(encoding.labelled(x, np.asarray(values)), name=encoding.variables[x])
    return pd.DataFrame(rows, index, ["estimate", "low", "high"])
