"""Non-linear mechanisms: what curves of its inputs take out of an equation's noise.

A mechanism's *form* is either a curve for each of some inputs, with products of pairs, or one
curve of their weighted sum. Curves are the natural cubic splines of `mechanisms/terms.py`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...solvers.compiled.jit import inner, over_rows
from ...solvers.problem import Ints
from .algebra import backward, factor_row, forward_row
from .noise import add, dot, fill, mean

TERMS = 5  # more follow a wilder curve, and need more rows
KNOTS = TERMS + 2
MOST_INPUTS, MOST_MULTIPLIED = 24, 5  # beyond these a mechanism is linear, or has no products
MOST_COLUMNS = 72
# Bit i of a form curves input i, and those from MOST_INPUTS on stand for products.
OF_SUM, ANY_FORM = 1 << 60, (1 << 61) - 1
PRODUCTS = OF_SUM - (1 << MOST_INPUTS)
SLOPES_PER_TERM = 0.55  # of a slope's penalty, since the terms of a smooth curve are mostly small


class Design(NamedTuple):
    """Scratch space for a regression that grows a column at a time."""

    values: np.ndarray  # [input, row]: the sample's terms, then each noise before and after curves
    knots: np.ndarray  # [input, KNOTS]: all alike for one that cannot bend
    first_row: Ints  # [stratum]
    inputs: Ints  # those of the mechanism: its parents' terms, and then its spouses' noises
    weights: np.ndarray  # and their slopes in the linear fit
    columns: np.ndarray  # [column, row]
    factor: np.ndarray
    slopes: np.ndarray  # [2, column]: solved halfway, and fully
    used: np.ndarray  # [row]: 1 where the mechanism holds
    spare: np.ndarray  # [3, row]


@over_rows
def shift(column: np.ndarray, level: float, scale: float) -> None:
    for row in range(len(column)):
        column[row] = (column[row] - level) * scale


@inner
def centre(design: Design, column: np.ndarray) -> None:
    """Take out each stratum's mean, and blank the strata that are not used."""
    for k in range(len(design.first_row) - 1):
        stratum = column[design.first_row[k] : design.first_row[k + 1]]
        shift(stratum, mean(stratum), design.used[design.first_row[k]])


@over_rows
def _spline(target: np.ndarray, x: np.ndarray, knots: np.ndarray) -> None:
    """Turn the slope from 0 to 1 over the first three knots."""
    low, middle, high = knots[0], knots[1], knots[2]
    rising, falling = (
        1 / (3 * (high - low) * (middle - low)),
        1 / (3 * (middle - low) * (high - middle)),
    )
    for row in range(len(x)):
        inside = min(x[row], high)
        a, b = max(inside - low, 0.0), max(inside - middle, 0.0)
        target[row] = rising * a * a * a - falling * b * b * b + (x[row] - inside)


@over_rows
def _add_spline_slope(target: np.ndarray, x: np.ndarray, knots: np.ndarray, weight: float) -> None:
    low, middle, high = knots[0], knots[1], knots[2]
    rising, falling = 1 / ((high - low) * (middle - low)), 1 / ((middle - low) * (high - middle))
    for row in range(len(x)):
        inside = min(x[row], high)
        a, b = max(inside - low, 0.0), max(inside - middle, 0.0)
        target[row] += weight * (rising * a * a - falling * b * b)


@over_rows
def multiply(target: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for row in range(len(a)):
        target[row] = a[row] * b[row]


@inner
def _enter(design: Design, noise: np.ndarray, k: int) -> float:
    """Enter column `k` after the earlier ones, and return what more it explains."""
    column = design.columns[k]
    centre(design, column)
    for i in range(k + 1):
        design.factor[k * MOST_COLUMNS + i] = dot(column, design.columns[i])
    factor_row(design.factor, 0, MOST_COLUMNS, k)
    design.slopes[0, k] = dot(column, noise)
    return forward_row(design.factor, 0, MOST_COLUMNS, k, design.slopes[0])


@inner
def _keep_curves(design: Design, lines: int, size: int) -> None:
    """Put the curves alone in `spare[2]`. The lines stay as the block's fit has set them."""
    for k in range(size):
        design.slopes[1, k] = design.slopes[0, k] * (k >= lines)
    backward(design.factor, 0, MOST_COLUMNS, size, design.slopes[1])
    fill(design.spare[2], 0.0)
    for k in range(size):
        add(design.spare[2], design.columns[k], design.slopes[1, k])


@inner
def _curve_of_sum(design: Design, lines: int, noise: np.ndarray) -> float:
    """Enter a curve of the linear fit, and one Gauss-Newton step on the weights inside it."""
    total, slope, explained = design.spare[0], design.spare[1], 0.0
    fill(total, 0.0)
    for i in range(lines):
        add(total, design.values[design.inputs[i]], design.weights[i])
    shift(total, 0.0, math.sqrt(len(total) / max(dot(total, total), 1e-12)))
    for k in range(TERMS):
        _spline(design.columns[lines + k], total, design.knots[-1, k:])
        explained += _enter(design, noise, lines + k)
    for k in range(lines + TERMS):
        design.slopes[1, k] = design.slopes[0, k]
    backward(design.factor, 0, MOST_COLUMNS, lines + TERMS, design.slopes[1])
    fill(slope, 0.0)
    for k in range(TERMS):
        _add_spline_slope(slope, total, design.knots[-1, k:], design.slopes[1, lines + k])
    for i in range(lines):
        multiply(design.columns[lines + TERMS + i], slope, design.values[design.inputs[i]])
        explained += _enter(design, noise, lines + TERMS + i)
    return explained


@inner
def _gain(explained: float, left: float, rows: float) -> float:
    return -0.5 * rows * math.log(max(1 - explained / left, 1e-9))


@inner
def _additive(
    design: Design, lines: int, noise: np.ndarray, form: int, rows: float, slope: float
) -> tuple[float, int]:
    """Enter those of a form's parts that pay, and return their net gain and their form."""
    left, gain, kept, size = dot(noise, noise), 0.0, 0, lines
    for other in range(-1, lines if lines <= MOST_MULTIPLIED else 0):
        for i in range(lines if other < 0 else other):
            x, knots = design.values[design.inputs[i]], design.knots[design.inputs[i]]
            part, count, explained = i, TERMS * (knots[0] < knots[KNOTS - 1]), 0.0
            if other >= 0:
                part, count = MOST_INPUTS + other * MOST_MULTIPLIED + i, 1
            for k in range(count if (form >> part) & 1 and size + count <= MOST_COLUMNS else 0):
                if other < 0:
                    _spline(design.columns[size + k], x, knots[k:])
                else:
                    multiply(design.columns[size], x, design.values[design.inputs[other]])
                explained += _enter(design, noise, size + k)
            net = _gain(explained, left, rows) - (1 + SLOPES_PER_TERM * count) * slope
            if net > 0:
                gain, left, size, kept = (
                    gain + net,
                    left - explained,
                    size + count,
                    kept | 1 << part,
                )
    _keep_curves(design, lines, size if kept else 0)
    return gain, kept


@inner
def fit_curves(
    design: Design, lines: int, noise: np.ndarray, form: int, rows: float, slope: float
) -> tuple[float, int]:
    """Take the best curves that `form` allows out of the noise. Return their net gain and form."""
    if not form or not 0 < lines <= MOST_INPUTS:
        return 0.0, 0
    for i in range(lines):
        multiply(design.columns[i], design.values[design.inputs[i]], design.used)
        _enter(design, noise, i)
    gain, kept = _additive(design, lines, noise, form, rows, slope)
    if form & OF_SUM and lines > 1:
        net = _gain(_curve_of_sum(design, lines, noise), dot(noise, noise), rows)
        net -= (1 + SLOPES_PER_TERM * TERMS) * slope + 0.5 * lines
        if net > gain:
            gain, kept = net, OF_SUM
            _keep_curves(design, lines, 2 * lines + TERMS)
    add(noise, design.spare[2], -1.0)
    return gain, kept
