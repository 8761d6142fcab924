"""A block's linear equations, and the sums of products that they are fitted to.

A variable enters as one *term*, or as several if it is a category. Each term of a member has an
equation, on a constant, its parents' terms and its own earlier ones, with the response last.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...mechanisms.treatments import HELD, SHIFTED, UNTOUCHED
from ...solvers.compiled.jit import inner, over_rows
from ...solvers.problem import Ints
from .algebra import factor_row
from .graph import PARENTS, SPOUSES, after, has

MOST_EQUATIONS, MOST_TERMS = 129, 97  # in a block and an equation; odd, for the processor's cache
NODE, WIDTH, LOOP, DISTRICT, SPOUSE_COUNT, FACTOR = range(6)  # what is noted of each equation


class Moments(NamedTuple):
    """Term 0 is the constant. A condition's rows are its mean, and then its rows around that."""

    first_term: Ints  # [node]; one more entry ends the last node's
    products: np.ndarray  # [term, term]: summed over all rows
    rows: np.ndarray  # [row, term]: those that a target's equation may have to do without
    means: np.ndarray  # [term, condition]: each one's first row again, side by side for speed
    first_row: Ints  # [condition]
    counts: np.ndarray  # [condition]: how many independent rows it is worth
    total: float  # of all conditions
    first_change: Ints  # [node]: its part of `changes`
    changes: Ints  # [k, 2]: a condition, and SHIFTED or HELD
    context: Ints  # [node]: the condition with unknown targets that it stands for, or -1
    is_open: Ints  # [condition]: whether the graph must answer for all that it moves


class Equations(NamedTuple):
    """Scratch space. A *district* is a set of equations that hidden causes join."""

    facts: Ints  # [equation, NODE..FACTOR]
    terms: Ints  # [equation, k]
    of_term: Ints  # [term]: its equation, if it has one
    weights: np.ndarray  # [equation, k]: the sum of the terms by these is the noise
    place: Ints  # [equation, equation]: where their products begin in `pool`
    own_place: Ints  # and those of the first with itself, in the rows in which both hold
    shared: np.ndarray  # [equation, equation]: the count of the rows in which both hold
    pool: np.ndarray
    treatment: Ints  # [condition]: UNTOUCHED between uses
    treated: Ints  # the conditions that are not
    spare: np.ndarray  # for one more fit of an equation


@inner
def treat(data: Moments, sets: Ints, v: int, treatment: Ints, treated: Ints, count: int) -> int:
    """Note the conditions that change `v`'s mechanism, after `count` others."""
    for k in range(data.first_change[v], data.first_change[v + 1]):
        c = data.changes[k, 0]
        treated[count] = c
        count += treatment[c] == UNTOUCHED
        treatment[c] = max(treatment[c], data.changes[k, 1])
    u = after(sets, PARENTS, v, -1)
    while u >= 0:
        c = data.context[u]
        if c >= 0 and treatment[c] == UNTOUCHED:
            treatment[c], treated[count] = SHIFTED, c
            count += 1
        u = after(sets, PARENTS, v, u)
    return count


@inner
def _gather(data: Moments, work: Equations, sets: Ints, j: int, u: int, other: int, at: int) -> int:
    """Sum the products of two equations' terms where the first and another both hold."""
    facts, terms, pool, treatment = work.facts, work.terms, work.pool, work.treatment
    height, width, rows = facts[j, WIDTH], facts[u, WIDTH], data.total
    for i in range(height):
        for k in range(width):
            pool[at + i * width + k] = data.products[terms[j, i], terms[u, k]]
    count = treat(data, sets, facts[j, NODE], treatment, work.treated, 0)
    for entry in range(treat(data, sets, facts[other, NODE], treatment, work.treated, count)):
        c = work.treated[entry]
        first, is_held = data.first_row[c], treatment[c] == HELD
        rows -= data.counts[c] * is_held
        treatment[c] = UNTOUCHED
        for row in range(first, data.first_row[c + 1] if is_held else first + 1):
            for i in range(height):
                value = data.rows[row, terms[j, i]]
                for k in range(width):
                    pool[at + i * width + k] -= value * data.rows[row, terms[u, k]]
    work.shared[j, other] = work.shared[other, j] = rows
    return at + height * width


@inner
def _list_terms(first_term: Ints, sets: Ints, v: int, response: int, terms: Ints) -> int:
    """Return how many terms an equation has, or 0 if they are too many."""
    terms[0], width, u = 0, 1, after(sets, PARENTS, v, -1)
    while True:
        first, end = (first_term[u], first_term[u + 1]) if u >= 0 else (first_term[v], response + 1)
        if width + end - first > MOST_TERMS:
            return 0
        for term in range(first, end):
            terms[width] = term
            width += 1
        if u < 0:
            return width
        u = after(sets, PARENTS, v, u)


@inner
def _find_districts(facts: Ints, sets: Ints, size: int) -> None:
    for j in range(size):
        facts[j, DISTRICT], facts[j, SPOUSE_COUNT] = j, 0
        for u in range(j):
            if has(sets, SPOUSES, facts[j, NODE], facts[u, NODE]):
                facts[j, SPOUSE_COUNT] += 1
                facts[u, SPOUSE_COUNT] += 1
                old, new = facts[j, DISTRICT], facts[u, DISTRICT]
                for k in range(j + 1):
                    if facts[k, DISTRICT] == old:
                        facts[k, DISTRICT] = new


@inner
def set_up(data: Moments, work: Equations, sets: Ints, members: Ints, loop: Ints) -> int:
    """Return the number of a block's equations, or -1 if it is too large to fit."""
    facts, pool, size, at = work.facts, work.pool, 0, 0
    for v in members:
        for term in range(data.first_term[v], data.first_term[v + 1]):
            if size == MOST_EQUATIONS:
                return -1
            facts[size, NODE], facts[size, LOOP], work.of_term[term] = v, loop[v], size
            facts[size, WIDTH] = _list_terms(data.first_term, sets, v, term, work.terms[size])
            if not facts[size, WIDTH]:
                return -1
            size += 1
    _find_districts(facts, sets, size)
    for j in range(size):
        width = facts[j, WIDTH]
        for u in range(j + 1):
            if facts[u, DISTRICT] == facts[j, DISTRICT]:
                if at + 4 * MOST_TERMS * MOST_TERMS > len(pool):
                    return -1
                work.place[j, u], at = at, _gather(data, work, sets, j, u, u, at)
                if u < j and len(data.counts) > 1:
                    work.own_place[j, u], at = at, _gather(data, work, sets, j, j, u, at)
                    work.own_place[u, j], at = at, _gather(data, work, sets, u, u, j, at)
        facts[j, FACTOR] = at
        for i in range(width - 1):
            for k in range(i + 1):
                pool[at + i * (width - 1) + k] = pool[work.place[j, j] + i * width + k]
            factor_row(pool, at, width - 1, i)
        at += width * width
    return size


@inner
def times_noise(work: Equations, j: int, i: int, u: int) -> float:
    """Return the sum of term `i` of equation `j` times the noise of equation `u`."""
    width, total = work.facts[u, WIDTH], 0.0
    at, step = work.place[j, u] + i * width, 1
    if u > j:
        at, step = work.place[u, j] + i, work.facts[j, WIDTH]
    for k in range(width):
        total += work.pool[at + k * step] * work.weights[u, k]
    return total


@over_rows
def _form(pool: np.ndarray, left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        for k in range(len(right)):
            total += left[i] * right[k] * pool[np.uint64(i * len(right) + k)]
    return total


@inner
def covariance(work: Equations, j: int, u: int) -> float:
    """`j` must not come before `u`."""
    left, right = work.weights[j, : work.facts[j, WIDTH]], work.weights[u, : work.facts[u, WIDTH]]
    return _form(work.pool[work.place[j, u] :], left, right) / max(work.shared[j, u], 1.0)


@inner
def shared_variance(work: Equations, j: int, u: int) -> float:
    """Return the variance of a noise in the rows in which another equation holds too."""
    weights = work.weights[j, : work.facts[j, WIDTH]]
    return _form(work.pool[work.own_place[j, u] :], weights, weights) / max(work.shared[j, u], 1.0)
