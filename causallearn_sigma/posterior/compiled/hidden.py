"""What hidden causes add to a block's likelihood, from the correlations of its noises.

Each noise is regressed on those of its spouses that have fewer spouses. That is exact for single
edges, stars and cliques. A clique may instead be one hidden cause of all its members.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...solvers.compiled.jit import inner
from ...solvers.problem import Ints
from .algebra import factor_row, solve
from .equations import DISTRICT, NODE, SPOUSE_COUNT
from .graph import SPOUSES, has

LEAST_LEFT = 1e-7  # of a noise's variance
WIDE_CAUSE = 0.5  # of a hidden cause's penalty, which one of more than two variables pays on top
TRIANGLE = 4.0  # more: any three related variables fit one cause, which must not beat a mediator
FACTOR_STEPS, LEAST_UNIQUE = 30, 0.005


class CorrelatedErrors(NamedTuple):
    """Scratch space, by equation."""

    correlations: np.ndarray
    precision: np.ndarray  # the inverse of the fitted correlations
    left: np.ndarray  # the share of each noise that its earlier spouses leave
    earlier: Ints
    slopes: np.ndarray
    factor: np.ndarray
    is_uneven: bool  # whether equations may hold in different rows


@inner
def regress_on_spouses(errors: CorrelatedErrors, facts: Ints, sets: Ints, size: int, j: int) -> int:
    """Fill in `earlier`, `slopes` and `left[j]`, and return the number of those spouses."""
    count = 0
    for u in range(size):
        is_earlier = facts[u, SPOUSE_COUNT] * size + u < facts[j, SPOUSE_COUNT] * size + j
        if is_earlier and has(sets, SPOUSES, facts[j, NODE], facts[u, NODE]):
            errors.earlier[count] = u
            count += 1
    for i in range(count):
        errors.slopes[i] = errors.correlations[j, errors.earlier[i]]
        for k in range(i + 1):
            errors.factor[i * count + k] = errors.correlations[errors.earlier[i], errors.earlier[k]]
        factor_row(errors.factor, 0, count, i)
    errors.left[j] = max(1 - solve(errors.factor, 0, count, errors.slopes), LEAST_LEFT)
    return count


@inner
def _gain_of(errors: CorrelatedErrors, shared: np.ndarray, j: int, count: int) -> float:
    rows, least = shared[j, j], 1.0
    for i in range(count):
        u = errors.earlier[i]
        rows = min(rows, shared[j, u])
        least *= 1 - errors.correlations[j, u] ** 2
    if errors.is_uneven:  # correlations from different rows need not agree with each other
        errors.left[j] = max(errors.left[j], least)
    return -0.5 * rows * math.log(errors.left[j])


@inner
def correlation_gain(
    errors: CorrelatedErrors, facts: Ints, shared: np.ndarray, sets: Ints, size: int
) -> float:
    """Return the gain in log-likelihood over independent noises, and fill in the precision."""
    gain, precision, earlier = 0.0, errors.precision, errors.earlier
    for j in range(size):
        for u in range(size):
            precision[j, u] = 0.0
    for j in range(size):
        count = regress_on_spouses(errors, facts, sets, size, j)
        gain += _gain_of(errors, shared, j, count)
        earlier[count], errors.slopes[count] = j, -1.0
        for i in range(count + 1):
            for k in range(count + 1):
                precision[earlier[i], earlier[k]] += (
                    errors.slopes[i] * errors.slopes[k] / errors.left[j]
                )
    return gain


@inner
def _one_factor(errors: CorrelatedErrors, count: int) -> float:
    """Fit one factor to the equations in `earlier` by EM. Return the gain for each row."""
    matrix, at, loadings, pulls, gain = (
        errors.correlations,
        errors.earlier,
        errors.slopes,
        errors.factor,
        0.0,
    )
    for i in range(count):
        loadings[i] = 0.7 * matrix[at[0], at[i]]
    for _ in range(FACTOR_STEPS):
        signal, gain, spread = 1.0, 0.5 * count, 0.0
        for i in range(count):
            unique = max(1 - loadings[i] * loadings[i], LEAST_UNIQUE)
            pulls[i] = loadings[i] / unique
            signal += pulls[i] * loadings[i]
            gain -= 0.5 * (math.log(unique) + 1 / unique)
        for i in range(count):
            loadings[i] = 0.0
            for k in range(count):
                loadings[i] += matrix[at[i], at[k]] * pulls[k]
            spread += loadings[i] * pulls[i]
        gain += 0.5 * (spread / signal - math.log(signal))
        for i in range(count):
            loadings[i] /= math.sqrt(signal + spread)
    return gain


@inner
def factor_gain(
    errors: CorrelatedErrors,
    facts: Ints,
    shared: np.ndarray,
    sets: Ints,
    size: int,
    slope: float,
    edge: float,
) -> tuple[float, float]:
    """Read each clique as one hidden cause, where that is likelier.

    Return the change in log-likelihood, and what is saved: it pays a `slope` for each member and
    little more than one `edge`, instead of both for each pair.
    """
    change = refund = 0.0
    for district in range(size):
        count, ends, gain, rows = 0, 0, 0.0, math.inf
        for j in range(size):
            if facts[j, DISTRICT] == district:
                count, ends = count + 1, ends + facts[j, SPOUSE_COUNT]
        if count < 3 or ends != count * (count - 1):
            continue
        for j in range(size):
            if facts[j, DISTRICT] == district:
                gain += _gain_of(
                    errors, shared, j, regress_on_spouses(errors, facts, sets, size, j)
                )
        count = 0
        for j in range(size):
            if facts[j, DISTRICT] == district:
                errors.earlier[count] = j
                rows, count = min(rows, shared[j, errors.earlier[0]]), count + 1
        saved = (ends // 2 - count) * slope + (ends // 2 - 1 - WIDE_CAUSE) * edge
        saved -= TRIANGLE * (count == 3)
        lost = max(gain - rows * _one_factor(errors, count), 0.0)
        if lost < saved:
            change, refund = change - lost, refund + saved
    return change, refund
