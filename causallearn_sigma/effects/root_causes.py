"""Which mechanisms changed in new rows: those whose noise is no longer what it was."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..graphs.nodes import listing
from ..tables.frames import as_frame
from .encoding import Encoding
from .equations import SCORES, Equation, Mechanisms

EXPECTED_CHANGES = 0.3  # before the rows are seen; more raises more false alarms
SHIFT_WIDTH, SPREAD_WIDTH = 2.0, 1.0  # of the Cauchy priors on a change, in the noise's own size
# A mechanism may miss by this share of the change that it foretells, and its spread likewise. Less
# blames what only follows a cause that moved far.
MISFIT, SPREAD_MISFIT = 0.15, 0.3


def read_rows(rows: Any, encoding: Encoding, labels: tuple[Any, ...]) -> np.ndarray:
    """Return `[variable, row]`. `labels` may name columns that were no variables."""
    if isinstance(rows, pd.Series) or (
        isinstance(rows, Mapping) and not any(map(np.ndim, rows.values()))
    ):
        rows = pd.DataFrame([dict(rows)])
    rows = pd.DataFrame(rows) if isinstance(rows, Mapping) else rows
    frame, has_names = as_frame(rows[None] if getattr(rows, "ndim", 2) == 1 else rows, "rows")
    names = encoding.variables
    if not has_names and frame.shape[1] == len(names):
        frame = frame.set_axis(pd.Index(names, tupleize_cols=False), axis=1)
    if absent := [v for v in names if v not in frame.columns]:
        raise ValueError(f"rows lacks {listing(absent)}. Give every variable, as NaN if unknown.")
    if frame.empty:
        raise ValueError("rows is empty. Pass at least one row.")
    if others := [v for v in frame.columns if v not in names and v not in labels]:
        warnings.warn(
            f"rows: the model has no variable {listing(others)}, so it is not used.", stacklevel=3
        )
    values = np.full((len(names), len(frame)), np.nan)
    for v, name in enumerate(names):
        column = frame[name]
        if column.dtype.kind in "biuf" and not encoding.labels[v]:
            values[v] = column.to_numpy(float, na_value=np.nan)
        else:
            codes, found = pd.factorize(column)
            values[v] = np.append([encoding.number(v, entry, "rows") for entry in found], np.nan)[
                codes
            ]
        if np.isinf(values[v]).any():
            raise ValueError(f"rows: {name!r} is infinite. Correct the value, or make it NaN.")
    return values


def _normal_scores(equation: Equation, noise: np.ndarray) -> np.ndarray:
    """Beyond what was seen, they go on as slowly as a heavy tail suggests."""
    quantiles = equation.quantiles
    middle = (np.interp(noise, quantiles, SCORES) - np.interp(-noise, -quantiles[::-1], SCORES)) / 2
    beyond = noise - noise.clip(quantiles[0], quantiles[-1])
    most = np.sqrt(2 * np.log(1 + equation.rows)) - 0.5  # the highest score among so many rows
    return middle.clip(-most, most) + beyond / (
        equation.spread * max(equation.kurtosis / 3, 1) ** 0.5
    )


def _densities(value: float, variance: float, width: float) -> tuple[float, float]:
    """Return the log densities of a statistic, without a change and with one."""
    width = (width**2 + variance) ** 0.5
    usual = -(value**2 / variance + np.log(2 * np.pi * variance)) / 2
    return usual, np.log(width / np.pi / (width**2 + value**2))


def _evidence(
    fitted: Mechanisms, equation: Equation, errors: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return the log densities without a change and with one, and the shift of the noise."""
    family = values[[equation.column, *equation.basis.parents]]
    family = family[:, ~np.isnan(family).any(axis=0)]
    if not family.size:
        return np.array([0, 0, np.nan])
    foretold, spread = equation.mean(family[1:]), equation.spread
    noise, count = family[0] - foretold, max(family.shape[1] / fitted.inflation, 1)
    # The plain mean of a few rows is fooled by a heavy tail, and that of normal scores by ties.
    shift = min(abs(noise.mean()) / spread, abs(_normal_scores(equation, noise).mean()))
    away = equation.basis.terms(family[1:]).mean(axis=1) - equation.centre
    moved = np.abs(equation.coefficients @ equation.slopes * away[: len(family) - 1]).sum()
    moved *= 1 - min(2 / count**0.5 / (np.abs(away[: len(family) - 1]).max(initial=0) + 1e-9), 1)
    doubt = (((errors @ away) ** 2).sum() + (MISFIT * moved) ** 2) / spread**2
    variance = (1 - equation.between) / count + 1 / equation.rows + equation.between + doubt
    level, changed = _densities(
        shift, variance + fitted.drift * (not equation.between), SHIFT_WIDTH
    )
    if count >= 3:  # Wilson and Hilferty's cube root makes a variance normal
        chance = (equation.kurtosis - 1) * (1 / (count - 1) + 1 / equation.rows)
        ratio = 3 * (np.cbrt(noise.var(ddof=1) / spread**2) - 1) + min(chance, 3) / 3
        doubt = (SPREAD_MISFIT * (moved + 0.1)) ** 2 + equation.between + min(doubt, 1)
        same, other = _densities(ratio, chance + doubt, SPREAD_WIDTH)
        ways = np.log([0.5, 0.25, 0.25])
        ways += [changed + same, changed + other, level + other]
        level, changed = level + same, np.logaddexp.reduce(ways)
    return np.array([level, changed, noise.mean()])


def root_causes(fitted: Mechanisms, rows: np.ndarray) -> pd.DataFrame:
    """The graphs are weighed anew: one that needs fewer changes explains the rows better."""
    encoding, values = fitted.encoding, fitted.encoding.table(rows)
    found = np.zeros((3, len(fitted.graphs), len(values)))
    for block, graphs in zip(fitted.blocks, fitted.users(), strict=True):
        for equation, errors in block.split(block.errors):
            found[:, graphs, equation.column] = _evidence(fitted, equation, errors, values)[:, None]
    prior = EXPECTED_CHANGES / (len(values) + EXPECTED_CHANGES)
    either = np.logaddexp(found[0] + np.log1p(-prior), found[1] + np.log(prior))
    weights = softmax(either.sum(axis=1))[:, None] * ~np.isnan(found[2])
    with np.errstate(invalid="ignore"):
        weights /= weights.sum(axis=0)
    chances = (weights * np.exp(found[1] + np.log(prior) - either)).sum(axis=0)
    shifts, first = (weights * np.nan_to_num(found[2])).sum(axis=0), encoding.first_columns
    chances, largest = (np.fmax.reduceat(array, first) for array in (chances, np.abs(shifts)))
    sizes = np.where(encoding.is_number, (shifts * encoding.scale)[first], np.nan)
    index = pd.Index(encoding.variables, name="variable", tupleize_cols=False)
    table = pd.DataFrame({"probability": chances.clip(0, 1), "size": sizes}, index)
    return table.iloc[np.lexsort((-largest, -np.where(chances > 0.99, 1, chances)))]
