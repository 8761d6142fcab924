"""Choosing one equation's causes at a time, with the factors integrated out.

The other equations' noises predict the factors. So one equation is a regression on its parents and
on those predictions, and a loop adds its determinant (Drton, Fox and Wang, 2019). With `response`
each regressor's to holding the effect higher, a set of regressors whose covariance is C has the
log-likelihood rows / 2 × log(response' C⁻¹ response).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...posterior.compiled.noise import dot
from ...solvers.compiled.jit import Kernel, inner, over_rows
from ...solvers.problem import Ints

LEAST_LEFT = 1e-6  # of a regressor's variance, given the others
LEAST_OWN = 0.05  # the share of an equation's error that is its own noise, and no factor's doubt
MOST_FEEDBACK, LOOP_PENALTY = 0.95, 1.5


class Linear(NamedTuple):
    """Regressors are the variables' own terms, then their curves, and then the factors."""

    covariance: np.ndarray  # [regressor, regressor]; the factors' part is scratch
    line: Ints  # [term]: the equation of the variable that it is made from
    rows: float
    penalties: np.ndarray  # [equation, regressor]: infinite if it is ruled out
    slopes: np.ndarray  # [equation, regressor]
    noise: np.ndarray  # [equation]: its variance
    totals: np.ndarray  # [equation, equation]: the inverse of the identity less the slopes
    precision: np.ndarray  # [factor, factor]: given a row
    pulls: np.ndarray  # [2, factor, term]: precision × mean by the terms; and its covariance


class RefitScratch(NamedTuple):
    response: np.ndarray  # [regressor]
    left: np.ndarray  # [2, regressor]: its variance and its response that are left
    root: np.ndarray  # [step, regressor]: a Cholesky factor
    inverse: np.ndarray
    picked: Ints
    doubt: np.ndarray  # [factor, factor]: their covariance given the other equations
    saved: np.ndarray  # [3, regressor + 1]: slopes and noise; the new ones, and a pair's old ones


@over_rows
def _add(target: np.ndarray, source: np.ndarray, weight: float) -> None:
    for k in range(len(target)):
        target[k] += weight * source[k]


@inner
def _invert(matrix: np.ndarray, size: int) -> None:
    for k in range(size):
        pivot, matrix[k, k] = 1 / matrix[k, k], 1.0
        for j in range(size):
            matrix[k, j] *= pivot
        for i in range(size):
            if i != k:
                share, matrix[i, k] = matrix[i, k], 0.0
                _add(matrix[i, :size], matrix[k], -share)


@inner
def _count(at: Linear, v: int, sign: float) -> None:
    """Add what an equation tells of the factors, or take it away."""
    terms, slopes = len(at.line), at.slopes[v]
    for k in range(len(at.precision)):
        share = sign * slopes[terms + k] / at.noise[v]
        if share:
            _add(at.precision[k], slopes[terms:], share)
            for t in range(terms):
                weight = share * ((t == v) - slopes[t])
                if weight:
                    at.pulls[0, k, t] += weight
                    _add(at.pulls[1, k], at.covariance[t], weight)


@inner
def _leave_out(at: Linear, work: RefitScratch, v: int) -> None:
    """Put the other equations' predictions in the place of the factors."""
    terms, count, covariance = len(at.line), len(at.precision), at.covariance
    _count(at, v, -1.0)
    for k in range(count * count):
        work.doubt[k // count, k % count] = at.precision[k // count, k % count]
    _invert(work.doubt, count)
    for k in range(count):
        own = covariance[terms + k]
        for t in range(len(own)):
            own[t] = 0.0
        for i in range(count):
            _add(own[:terms], at.pulls[1, i], work.doubt[k, i])
        for i in range(count):
            _add(own[terms:], work.doubt[i], dot(at.pulls[0, i], own))
        for t in range(terms):
            covariance[t, terms + k] = own[t]
    for u in range(len(at.noise)):
        work.response[u] = at.totals[u, v] / at.totals[v, v]


@inner
def _put_back(at: Linear, work: RefitScratch, v: int, new: np.ndarray) -> None:
    size, moved = len(at.noise), work.left[0]
    for u in range(size):
        moved[u] = 0.0
    for u in range(size):
        if new[u] != at.slopes[v, u]:
            _add(moved[:size], at.totals[u], new[u] - at.slopes[v, u])
    for u in range(size):  # Sherman and Morrison
        if abs(at.totals[u, v]) > 1e-12:
            _add(at.totals[u], moved, at.totals[u, v] / (1 - moved[v]))
    for t in range(len(new) - 1):
        at.slopes[v, t] = new[t]
    at.noise[v] = new[len(new) - 1]
    _count(at, v, 1.0)


@inner
def _penalty(at: Linear, work: RefitScratch, v: int, t: int) -> float:
    return at.penalties[v, t] + LOOP_PENALTY * (abs(work.response[t]) > 1e-9)


@inner
def _errors(at: Linear, work: RefitScratch, v: int, slopes: np.ndarray) -> tuple[float, float]:
    """Return the variance that the slopes leave, and the part of it that the factors should."""
    terms, squares, shared = len(at.line), 0.0, 0.0
    for t in range(len(at.covariance)):
        weight = (t == v) - slopes[t]
        if weight:
            squares += weight * (at.covariance[t, v] - dot(at.covariance[t], slopes))
    for k in range(len(at.precision)):
        shared += slopes[terms + k] * dot(work.doubt[k], slopes[terms:])
    return max(squares, LEAST_LEFT), shared


@inner
def _score(at: Linear, work: RefitScratch, v: int, slopes: np.ndarray, noise: float) -> float:
    (squares, shared), ratio, cost = _errors(at, work, v, slopes), 1.0, 0.0
    for t in range(len(at.covariance)):
        if slopes[t]:
            ratio -= slopes[t] * work.response[t]
            cost += _penalty(at, work, v, t)
    if not abs(1 - ratio) < MOST_FEEDBACK:
        return -math.inf
    return at.rows / 2 * (math.log(ratio**2 / (noise + shared)) - squares / (noise + shared)) - cost


@inner
def _may_enter(at: Linear, work: RefitScratch, v: int, t: int) -> bool:
    """A curve stays outside loops, where its determinant is unknown."""
    line = at.line[t] if t < len(at.line) else t
    is_free = line == t or abs(work.response[line]) < 1e-9
    return is_free and work.left[0, t] > LEAST_LEFT and at.penalties[v, t] < math.inf


@inner
def _grow(at: Linear, work: RefitScratch, v: int) -> int:
    """Take the effect, its present causes, and then the best regressor while it pays."""
    left, size, fit, best = work.left, len(at.covariance), 0.0, v
    for t in range(size):
        left[0, t], left[1, t] = at.covariance[t, t], work.response[t]
    for step in range(len(work.picked)):
        work.picked[step], own, scale = best, work.root[step], 1 / math.sqrt(left[0, best])
        for t in range(size):
            own[t] = at.covariance[best, t] * scale
        for earlier in range(step):
            _add(own, work.root[earlier], -work.root[earlier, best] * scale)
        told = left[1, best] * scale
        for t in range(size):
            left[0, t] -= own[t] * own[t] if left[0, t] else 0.0
            left[1, t] -= own[t] * told
        left[0, best], fit, best, most = 0.0, fit + told * told, -1, 0.0
        for t in range(size):
            gain = at.rows / 2 * left[1, t] ** 2 / max(left[0, t], LEAST_LEFT) / fit
            gain = math.inf if at.slopes[v, t] else gain - _penalty(at, work, v, t)
            if gain > most and _may_enter(at, work, v, t):
                best, most = t, gain
        if best < 0:
            return step + 1
        if best < len(at.line) and left[0, at.line[best]] > LEAST_LEFT:
            best = at.line[best]  # a curve comes after its line, which marks the arrow
    return len(work.picked)


@inner
def _prune(at: Linear, work: RefitScratch, v: int, count: int) -> float:
    """Drop the regressors that do not pay, from the inverse. Return the fit of the rest."""
    picked, inverse, response, weights = work.picked, work.inverse, work.left[1], work.left[0]
    for i in range(count):
        response[i] = work.response[picked[i]]
        for k in range(count):
            inverse[i, k] = at.covariance[picked[i], picked[k]]
    _invert(inverse, count)
    while True:
        for i in range(count):
            weights[i] = dot(inverse[i, :count], response)
        fit, worst, least = dot(weights[:count], response), 0, 0.0
        for i in range(1, count):
            is_needed = not inverse[i, i]
            for k in range(i + 1, count):
                is_curve = picked[k] < len(at.line) and at.line[picked[k]] == picked[i]
                is_needed |= is_curve and inverse[k, k] > 0
            if not is_needed:
                share = min(weights[i] ** 2 / inverse[i, i] / fit, 1 - 1e-12)
                worth = -at.rows / 2 * math.log(1 - share) - _penalty(at, work, v, picked[i])
                worst, least = (i, worth) if worth < least else (worst, least)
        if not worst:
            return fit
        for i in range(count):
            if i != worst:
                _add(inverse[i, :count], inverse[worst], -inverse[i, worst] / inverse[worst, worst])
        for i in range(count):
            inverse[i, worst] = inverse[worst, i] = 0.0


@inner
def _refit(at: Linear, work: RefitScratch, v: int, deviates: np.ndarray) -> float:
    """Return the gain. With normal `deviates` the coefficients are drawn, and else the best."""
    _leave_out(at, work, v)
    count, new, terms = _grow(at, work, v), work.saved[0], len(at.line)
    error, response = math.sqrt(_prune(at, work, v, count) / at.rows), work.left[1]
    for i in range(count):
        for step in range(i + 1):
            response[i] += error * deviates[step] * work.root[step, work.picked[i]]
    for t in range(len(new)):
        new[t] = 0.0
    own = dot(work.inverse[0, :count], response)
    for i in range(1, count):
        new[work.picked[i]] = -dot(work.inverse[i, :count], response) / own
    squares, shared = _errors(at, work, v, new)
    squares *= math.exp(deviates[len(work.picked)] * math.sqrt(2 / at.rows))
    kept = min((1 - LEAST_OWN) * squares / max(shared, 1e-300), 1.0)
    for t in range(terms, len(at.covariance)):
        new[t] *= math.sqrt(kept)
    new[len(new) - 1] = squares - kept * shared
    before = _score(at, work, v, at.slopes[v], at.noise[v])
    after = _score(at, work, v, new, new[len(new) - 1])
    is_taken = after > before or (deviates[0] != 0 and after > -math.inf)
    if not is_taken:
        for t in range(len(new) - 1):
            new[t] = at.slopes[v, t] if at.penalties[v, t] < math.inf else 0.0
        new[len(new) - 1] = at.noise[v]
    _put_back(at, work, v, new)
    return after - before if is_taken else 0.0


@inner
def _turn(at: Linear, work: RefitScratch, a: int, b: int, slack: float, zeros: np.ndarray) -> None:
    """Try the effect `b` without its cause `a`, then let both choose. Keep what gains."""
    last, usual, gain = len(at.covariance), at.penalties[b, a], slack
    for k, v in (1, a), (2, b):
        for t in range(last):
            work.saved[k, t] = at.slopes[v, t]
        work.saved[k, last] = at.noise[v]
    at.penalties[b, a] = 1e8
    gain += _refit(at, work, b, zeros) - (1e8 - usual) * (at.slopes[b, a] == 0)
    at.penalties[b, a] = usual
    for v in a, b, a:
        gain += _refit(at, work, v, zeros)
    if not gain > 0:
        for t in range(last + 1):
            work.saved[0, t] = t == last
        for k, v in (0, a), (2, b), (1, a):  # by way of no causes, lest a loop's gain passes 1
            _count(at, v, -1.0)
            _put_back(at, work, v, work.saved[k])


@Kernel
def refit(at: Linear, work: RefitScratch, moves: Ints, deviates: np.ndarray) -> None:
    """Each move is an effect, and a cause to turn round or else -1. A turn has one deviate."""
    for k in range(len(moves)):
        b, a = moves[k, 0], moves[k, 1]
        if a < 0:
            _refit(at, work, b, deviates[k])
        elif at.slopes[b, a]:
            slack, deviates[k, 0] = deviates[k, 0], 0.0
            _turn(at, work, a, b, slack, deviates[k])
