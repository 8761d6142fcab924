"""A block's greatest likelihood as a linear Gaussian model, with loops and correlated noise.

One equation is refitted at a time (Drton, Fox and Wang, 2019). A loop adds log det(I - B) for each
row, where B holds the slopes inside loops; a condition that holds a member cuts its row out of B.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...solvers.compiled.jit import inner, over_rows
from ...solvers.problem import Ints
from .algebra import solve
from .equations import (
    DISTRICT,
    FACTOR,
    HELD,
    LOOP,
    NODE,
    SPOUSE_COUNT,
    UNTOUCHED,
    WIDTH,
    Equations,
    Moments,
    covariance,
    shared_variance,
    times_noise,
)
from .hidden import CorrelatedErrors, correlation_gain
from .noise import add, fill

MOST_SWEEPS, SETTLED = 8, 0.5  # a smaller gain in log-likelihood ends the fit
LEAST_VARIANCE, LEAST_RATIO = 1e-9, 1e-4
POWER_STEPS = 12


class Loops(NamedTuple):
    """Scratch space, by equation."""

    inverse: np.ndarray  # of I - B
    held: np.ndarray  # the count of the rows in which the loop is cut there
    variance: np.ndarray  # of the noise
    inside: Ints  # [equation, k]: the equation of a term of the same loop, or -1
    vectors: np.ndarray  # [4, k]


@inner
def _prepare(data: Moments, work: Equations, loops: Loops, size: int) -> None:
    facts = work.facts
    for j in range(size):
        loops.held[j], loops.variance[j], v = 0.0, 1.0, facts[j, NODE]
        for u in range(size):
            loops.inverse[j, u] = j == u
        for i in range(facts[j, WIDTH]):
            term = work.terms[j, i]
            u = work.of_term[term]  # left from an earlier block, unless its response is this term
            is_mate = u < size and u != j and work.terms[u, facts[u, WIDTH] - 1] == term
            loops.inside[j, i] = u if is_mate and facts[u, LOOP] == facts[j, LOOP] >= 0 else -1
            work.weights[j, i] = i == facts[j, WIDTH] - 1
        for k in range(data.first_change[v], data.first_change[v + 1]):
            c = data.changes[k, 0]
            # A loop that is held in two places at once is cut once.
            if data.changes[k, 1] == HELD and 0 <= facts[j, LOOP] != work.treatment[c] - 1:
                loops.held[j] += data.counts[c]
                work.treatment[c] = facts[j, LOOP] + 1
    for j in range(size):
        v = facts[j, NODE]
        for k in range(data.first_change[v], data.first_change[v + 1]):
            work.treatment[data.changes[k, 0]] = UNTOUCHED


@over_rows
def _add_outer(inverse: np.ndarray, change: np.ndarray, size: int, j: int, scale: float) -> None:
    for t in range(size):
        row, share = inverse[t], inverse[t, j] * scale
        for u in range(size if share else 0):
            row[np.uint64(u)] += share * change[np.uint64(u)]  # unsigned, so never from the end


@inner
def _heed_loop(
    work: Equations, loops: Loops, size: int, j: int, count: float, give: float
) -> float:
    """Move the slopes in `vectors[0]` to where the determinant wants them, and update the inverse.

    `give` is the inverse of the noise's precision. Return the change in log det(I - B).
    """
    inverse, inside, width = loops.inverse, loops.inside, work.facts[j, WIDTH] - 1
    slopes, pull, way, change = (
        loops.vectors[0],
        loops.vectors[1],
        loops.vectors[2],
        loops.vectors[3],
    )
    rows, ratio = max(work.shared[j, j], 1.0), 1.0
    for i in range(width):
        u = inside[j, i]
        pull[i] = -count * inverse[u, j] / rows if u >= 0 else 0.0
    for t in range(size):
        if loops.held[t] and inverse[t, j]:
            share = loops.held[t] * inverse[t, j] / inverse[t, t] / rows
            for i in range(width):
                pull[i] += share * inverse[inside[j, i], t] if inside[j, i] >= 0 else 0.0
    for i in range(width):
        ratio += pull[i] * (slopes[i] + work.weights[j, i])
        way[i] = pull[i]
    reach = solve(work.pool, work.facts[j, FACTOR], width, way)
    step = 2 * rows * give / max(ratio + math.sqrt(ratio * ratio + 4 * reach * rows * give), 1e-9)
    fill(change[:size], 0.0)
    for i in range(width):
        slopes[i] += step * way[i]
        if inside[j, i] >= 0:
            add(change[:size], inverse[inside[j, i]], slopes[i] + work.weights[j, i])
    ratio = 1 - change[j]
    if not ratio > LEAST_RATIO:  # past a determinant of 0 the inverse would be noise
        for i in range(width):
            slopes[i] = -work.weights[j, i]
        return 0.0
    _add_outer(inverse, change, size, j, 1 / ratio)
    return math.log(ratio)


@inner
def _refit(
    work: Equations, loops: Loops, errors: CorrelatedErrors, size: int, j: int, count: float
) -> float:
    facts, slopes, width = work.facts, loops.vectors[0], work.facts[j, WIDTH] - 1
    for i in range(width):
        slopes[i] = work.pool[work.place[j, j] + width * (width + 1) + i]
    for u in range(size if facts[j, SPOUSE_COUNT] else 0):
        if u != j and errors.precision[j, u]:
            share = errors.precision[j, u] / errors.precision[j, j]
            share *= math.sqrt(loops.variance[j] / loops.variance[u])
            for i in range(width):
                slopes[i] += share * times_noise(work, j, i, u)
    explained, change = solve(work.pool, facts[j, FACTOR], width, slopes), 0.0
    if facts[j, LOOP] >= 0:
        least = (work.pool[work.place[j, j] + width * (width + 2)] - explained) / work.shared[j, j]
        is_first = loops.variance[j] == 1.0 and least > 0
        give = least if is_first else loops.variance[j] / errors.precision[j, j]
        change = _heed_loop(work, loops, size, j, count, give)
    for i in range(width):
        work.weights[j, i] = -slopes[i]
    loops.variance[j] = max(covariance(work, j, j), LEAST_VARIANCE)
    return change


@inner
def is_stable(work: Equations, loops: Loops, size: int) -> bool:
    """Return whether a push dies away as it goes round the loops."""
    push, passed, growth = loops.vectors[0], loops.vectors[1], 0.0
    for j in range(size):
        push[j] = 1.0 / (j + 1.5)
    for step in range(POWER_STEPS):
        length = 1e-300
        for j in range(size):
            passed[j] = 0.0
            for i in range(work.facts[j, WIDTH]):
                if loops.inside[j, i] >= 0:
                    passed[j] += work.weights[j, i] * push[loops.inside[j, i]]
            length += abs(passed[j])
        for j in range(size):
            push[j] = passed[j] / length
        growth += math.log(length) * (2 * step >= POWER_STEPS)
    return growth < 0


@inner
def fit_linear(
    data: Moments, work: Equations, loops: Loops, errors: CorrelatedErrors, sets: Ints, size: int
) -> float:
    facts, log_det, before, value, is_confounded = work.facts, 0.0, -math.inf, 0.0, False
    _prepare(data, work, loops, size)
    for j in range(size):
        is_confounded |= facts[j, SPOUSE_COUNT] > 0
        for u in range(size):
            errors.precision[j, u] = errors.correlations[j, u] = j == u
    for _ in range(MOST_SWEEPS if is_confounded or facts[0, LOOP] >= 0 else 1):
        for j in range(size):
            log_det += _refit(work, loops, errors, size, j, data.total)
        value = data.total * log_det
        for j in range(size):
            value -= 0.5 * work.shared[j, j] * math.log(loops.variance[j])
            if loops.held[j]:
                value += loops.held[j] * math.log(max(loops.inverse[j, j], 1e-9))
            for u in range(j if facts[j, SPOUSE_COUNT] else 0):
                if facts[u, DISTRICT] == facts[j, DISTRICT]:
                    spread = loops.variance[j] * loops.variance[u]
                    if len(data.counts) > 1:
                        spread = shared_variance(work, j, u) * shared_variance(work, u, j)
                    errors.correlations[j, u] = covariance(work, j, u) / math.sqrt(
                        max(spread, 1e-18)
                    )
                    errors.correlations[u, j] = errors.correlations[j, u]
        if is_confounded:
            value += correlation_gain(errors, facts, work.shared, sets, size)
        if abs(value - before) < SETTLED:
            break
        before = value
    return value
