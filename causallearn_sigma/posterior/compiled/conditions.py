"""What an equation gains where a condition departs from it in a way that no edge stands for."""

from __future__ import annotations

import math

from ...mechanisms.treatments import SHIFTED, UNTOUCHED
from ...solvers.compiled.jit import inner
from ...solvers.problem import Ints
from .equations import NODE, SPOUSE_COUNT, WIDTH, Equations, Moments, treat

LEAST_OWN_ROWS = 10  # for a condition to have a variance of its own


@inner
def _noise(data: Moments, work: Equations, j: int, row: int) -> float:
    noise = 0.0
    for i in range(work.facts[j, WIDTH]):
        noise += work.weights[j, i] * data.rows[row, work.terms[j, i]]
    return noise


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
    pull, weight = 0.0, 1e-9
    if rows > LEAST_OWN_ROWS:
        least = whole * (1 - math.exp(-2 * stray / rows))
        for c in range(len(data.counts)):
            first, inner_rows = data.first_row[c], data.counts[c] - 1
            if treatment[c] == UNTOUCHED and not (data.is_open[c] or work.facts[j, SPOUSE_COUNT]):
                noise = 0.0
                for i in range(work.facts[j, WIDTH]):
                    noise += work.weights[j, i] * data.means[work.terms[j, i], c]
                if noise * noise > least:
                    strays, paid = strays + noise * noise, paid + stray
                else:  # the strays have pulled the intercept, which the others then miss
                    pull, weight = pull + noise * data.means[0, c], weight + data.means[0, c] ** 2
            elif treatment[c] == SHIFTED and LEAST_OWN_ROWS <= inner_rows <= rows - LEAST_OWN_ROWS:
                part = 0.0
                for row in range(first + 1, data.first_row[c + 1]):
                    part += _noise(data, work, j, row) ** 2 / whole
                part = min(max(part, 1e-3 * inner_rows / rows), 1 - 1e-6)
                rest = (rows - inner_rows) * math.log((1 - part) * rows / (rows - inner_rows))
                gain += max(
                    -0.5 * (inner_rows * math.log(part * rows / inner_rows) + rest) - slope, 0.0
                )
        strays += pull * pull / weight if paid else 0.0
        gain += max(-0.5 * rows * math.log(max(1 - strays / whole, 1e-6)) - paid, 0.0)
    for k in range(count):
        treatment[work.treated[k]] = UNTOUCHED
    return gain
