"""What an equation gains where a condition departs from it in a way that no edge stands for."""

from __future__ import annotations

import math

import numpy as np

from ...mechanisms.treatments import SHIFTED, UNTOUCHED
from ...solvers.compiled.jit import inner
from ...solvers.problem import Ints
from .algebra import factor_row, forward_row
from .equations import LOOP, NODE, SPOUSE_COUNT, WIDTH, Equations, Moments, treat

LEAST_OWN_ROWS = 10  # for a condition to have a variance of its own


@inner
def _noise(data: Moments, work: Equations, j: int, row: int) -> float:
    noise = 0.0
    for i in range(work.facts[j, WIDTH]):
        noise += work.weights[j, i] * data.rows[row, work.terms[j, i]]
    return noise


@inner
def _refitted(work: Equations, j: int) -> int:
    """Return how many terms are fitted again. Least squares would miss the slopes of a loop."""
    return work.facts[j, WIDTH] - 1 if work.facts[j, LOOP] < 0 else 1


@inner
def _leave_out(
    data: Moments, work: Equations, j: int, c: int, noise: float, is_first: bool
) -> None:
    """Take a condition's mean out of the causes' products. A last row sums its pull on the fit."""
    width, spare = _refitted(work, j), work.spare
    for i in range(width):
        mean, last = data.means[work.terms[j, i], c], width * width + i
        spare[last] = noise * mean + (0.0 if is_first else spare[last])
        for k in range(i + 1):
            at = i * width + k
            before = work.pool[work.place[j, j] + at + i] if is_first else spare[at]
            spare[at] = before - mean * data.means[work.terms[j, k], c]


@inner
def _refit_gain(spare: np.ndarray, width: int) -> float:
    """Return the sum of squares that a new fit saves in the rows that are left."""
    gain = 0.0
    for i in range(width):
        factor_row(spare, 0, width, i)
        gain += forward_row(spare, 0, width, i, spare[width * width :])
    return gain


@inner
def condition_gain(
    data: Moments, work: Equations, sets: Ints, j: int, variance: float, slope: float, stray: float
) -> float:
    """A soft target may have a variance of its own, for the penalty of a `slope`.

    Any other variable may have an intercept of its own, as by an off-target effect, for `stray`.
    """
    treatment, rows = work.treatment, work.shared[j, j]
    count = treat(data, sets, work.facts[j, NODE], treatment, work.treated, 0)
    whole, gain, strays, paid = variance * rows, 0.0, 0.0, 0.0
    if rows > LEAST_OWN_ROWS:
        least = whole * (1 - math.exp(-2 * stray / rows))
        for c in range(len(data.counts)):
            first, inner_rows = data.first_row[c], data.counts[c] - 1
            if treatment[c] == UNTOUCHED and not (data.is_open[c] or work.facts[j, SPOUSE_COUNT]):
                noise = 0.0
                for i in range(work.facts[j, WIDTH]):
                    noise += work.weights[j, i] * data.means[work.terms[j, i], c]
                if noise * noise > least:
                    _leave_out(data, work, j, c, noise, not paid)
                    strays, paid = strays + noise * noise, paid + stray
            elif treatment[c] == SHIFTED and LEAST_OWN_ROWS <= inner_rows <= rows - LEAST_OWN_ROWS:
                part = 0.0
                for row in range(first + 1, data.first_row[c + 1]):
                    part += _noise(data, work, j, row) ** 2 / whole
                part = min(max(part, 1e-3 * inner_rows / rows), 1 - 1e-6)
                rest = (rows - inner_rows) * math.log((1 - part) * rows / (rows - inner_rows))
                gain += max(
                    -0.5 * (inner_rows * math.log(part * rows / inner_rows) + rest) - slope, 0.0
                )
        strays += _refit_gain(work.spare, _refitted(work, j)) if paid else 0.0
        gain += max(-0.5 * rows * math.log(max(1 - strays / whole, 1e-6)) - paid, 0.0)
    for k in range(count):
        treatment[work.treated[k]] = UNTOUCHED
    return gain
