"""Annealing over causal orders, scored by BIC, as in BOSS (Andrews et al., NeurIPS 2023).

Given an order, each *response* (one term of a node) is regressed on the terms of earlier nodes,
adding and dropping them greedily. A move takes one node, scores every place for it, and draws one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..problem import Ints
from .jit import Kernel, inner
from .moves import below

LEAST_VARIANCE = 1e-7  # of a term, given those already chosen


class Regressions(NamedTuple):
    """Each response's candidate terms. Slot 0 is the response itself."""

    correlations: np.ndarray  # [response, slot, slot]
    owner: Ints  # [response, slot]: the node of each term, or -1 past the last
    rows: np.ndarray  # [response]
    penalty: np.ndarray  # [response]: what a term must gain, in twice the log-likelihood
    first: Ints  # [node]: its first response; one more entry ends the last node's
    partners: Ints  # [node, k]: the nodes whose place relative to it matters; -1 past the last


class Chain(NamedTuple):
    place: np.ndarray  # [node]: the order is that of these numbers
    chosen: Ints  # [response]: the slots of its regression, as bits
    cost: np.ndarray  # [response]
    random: Ints
    factor: np.ndarray  # scratch, [step, slot]: a Cholesky factor, and later an inverse
    left: np.ndarray  # scratch, [2, slot]: its variance and its covariance that are left
    picked: Ints  # scratch, [2, k]: the slots chosen, and the partners in order


@inner
def _grow(data: Regressions, chain: Chain, r: int, v: int) -> int:
    """Add the best term while it pays. Return how many were added."""
    matrix, owner, factor, left = data.correlations, data.owner, chain.factor, chain.left
    slots = 1
    while slots < owner.shape[1] and owner[r, slots] >= 0:
        left[0, slots] = 1.0 if chain.place[owner[r, slots]] <= chain.place[v] else 0.0
        left[1, slots] = matrix[r, 0, slots]
        slots += 1
    residual, least_share = 1.0, 1 - math.exp(-data.penalty[r] / data.rows[r])
    for step in range(len(factor) - 1):
        best, gain = 0, least_share * residual
        for j in range(1, slots):
            if left[0, j] > LEAST_VARIANCE and left[1, j] * left[1, j] > gain * left[0, j]:
                best, gain = j, left[1, j] * left[1, j] / left[0, j]
        if best == 0 or gain >= residual:
            return step
        chain.picked[0, step + 1], residual = best, residual - gain
        scale = 1 / math.sqrt(left[0, best])
        slope = left[1, best] * scale
        for j in range(1, slots):
            if left[0, j] > LEAST_VARIANCE:
                shared = matrix[r, best, j]
                for earlier in range(step):
                    shared -= factor[earlier, best] * factor[earlier, j]
                factor[step, j] = shared * scale
                left[0, j] -= factor[step, j] * factor[step, j]
                left[1, j] -= factor[step, j] * slope
    return len(factor) - 1


@inner
def _sweep(matrix: np.ndarray, size: int, k: int) -> None:
    """Enter term k into the regression of the others, or take it out again, up to signs."""
    pivot = 1 / matrix[k, k]
    for i in range(size):
        if i != k:
            share = matrix[i, k] * pivot
            for j in range(size):
                matrix[i, j] -= share * matrix[k, j] if j != k else 0.0
    for i in range(size):
        matrix[i, k] *= pivot
        matrix[k, i] *= pivot
    matrix[k, k] = -pivot


@inner
def _fit(data: Regressions, chain: Chain, r: int, v: int) -> float:
    """Choose a response's terms, and return its BIC."""
    size, block, picked = _grow(data, chain, r, v) + 1, chain.factor, chain.picked
    picked[0, 0] = chosen = 0
    for i in range(size):
        for j in range(size):
            block[i, j] = data.correlations[r, picked[0, i], picked[0, j]]
    for k in range(1, size):
        _sweep(block, size, k)
        chosen |= 1 << picked[0, k]
    terms, most_rise = size - 1, math.exp(data.penalty[r] / data.rows[r]) - 1
    while True:  # drop the term that later ones made most useless
        worst, rise = 0, most_rise * block[0, 0]
        for k in range(1, size):
            if (chosen >> picked[0, k]) & 1 and block[0, k] * block[0, k] < -rise * block[k, k]:
                worst, rise = k, -block[0, k] * block[0, k] / block[k, k]
        if worst == 0:
            break
        _sweep(block, size, worst)
        chosen, terms = chosen ^ (1 << picked[0, worst]), terms - 1
    chain.chosen[r] = chosen
    return data.rows[r] * math.log(abs(block[0, 0]) + LEAST_VARIANCE) + terms * data.penalty[r]


@inner
def _refit(data: Regressions, chain: Chain, v: int, lost: int) -> float:
    """Return the change of a node's cost. Losing a node that it did not use changes nothing."""
    change = 0.0
    for r in range(data.first[v], data.first[v + 1]):
        used = lost < 0
        for j in range(data.owner.shape[1]):
            used |= data.owner[r, j] == lost and (chain.chosen[r] >> j) & 1 == 1
        if used:
            cost = _fit(data, chain, r, v)
            change, chain.cost[r] = change + cost - chain.cost[r], cost
    return change


@inner
def _uniform(random: Ints) -> float:
    return (1 + below(random, 1 << 30)) / ((1 << 30) + 1)


@inner
def _move(data: Regressions, chain: Chain, v: int, temperature: float) -> None:
    place, others, count = chain.place, chain.picked, 0
    while count < data.partners.shape[1] and data.partners[v, count] >= 0:
        k, u = count, data.partners[v, count]
        while k and place[others[1, k - 1]] > place[u]:
            others[1, k] = others[1, k - 1]
            k -= 1
        others[1, k], count = u, count + 1
    if count == 0:
        _refit(data, chain, v, -1)
        return
    # Start last, and step towards the front. Gumbel noise makes the least a Boltzmann draw.
    before, place[v] = place[v], place[others[1, count - 1]] + 1
    for k in range(count):
        if place[others[1, k]] > before:
            _refit(data, chain, others[1, k], v)
    _refit(data, chain, v, -1)
    cost, least, best_place = 0.0, math.inf, place[v]
    for k in range(count, -1, -1):
        noisy = cost + temperature * math.log(-math.log(_uniform(chain.random)))
        if noisy < least:
            least, best_place = noisy, place[v]
        if k:
            u = others[1, k - 1]
            front = place[others[1, k - 2]] if k > 1 else place[u] - 2
            place[v] = front + (place[u] - front) * (0.25 + _uniform(chain.random) / 2)
            cost += _refit(data, chain, v, u) + _refit(data, chain, u, -1)
    place[v] = best_place
    for k in range(count):
        if place[others[1, k]] < best_place:
            _refit(data, chain, others[1, k], v)
    _refit(data, chain, v, -1)


@Kernel
def move_nodes(data: Regressions, chain: Chain, nodes: Ints, temperature: float) -> None:
    """Give each of these nodes a new place. The first call must have a temperature below 0."""
    for v in nodes:
        if temperature < 0:
            _refit(data, chain, v, -1)
        else:
            _move(data, chain, v, temperature)
