"""Each variable's mean under an intervention, in its own units."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..data.imputed import Factor
from ..graphs.nodes import Node, listing
from ..mechanisms.encoding import Encoding
from ..mechanisms.equations import Mechanisms
from ..solvers.problem import Flags
from .simulation import Intervened, predicted_means
from .unidentified import MOST_OPEN, open_shares


def _is_open(fitted: Mechanisms, change: Intervened) -> Flags:
    """Return `[variable]`: whether the rows cannot tell what this does to it."""
    shares = open_shares(fitted, np.array([*change.held, *change.shifted], int), change.held)
    return np.logical_or.reduceat((shares > MOST_OPEN).any(axis=0), fitted.encoding.first_columns)


def predictions(
    fitted: Mechanisms, held: Mapping[int, float], shifted: Mapping[int, float], level: float
) -> pd.DataFrame:
    encoding, change = fitted.encoding, Intervened.of(fitted.encoding, held, shifted)
    means, is_open = predicted_means(fitted, change), _is_open(fitted, change)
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
    is_open = _is_open(fitted, Intervened.of(fitted.encoding, held, {}))
    if names := [fitted.encoding.variables[v] for v in np.flatnonzero(is_open)]:
        warnings.warn(
            f"The data do not identify what do= does to {listing(names)}. These rows come from one "
            "of many models that fit equally well. An experiment, or an instrument, would tell.",
            stacklevel=3,
        )
