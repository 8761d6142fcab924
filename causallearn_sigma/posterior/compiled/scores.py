"""A block's score: its log prior and its log-likelihood, less the penalty of its parameters."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...solvers.compiled.bits import count as count_bits
from ...solvers.compiled.jit import inner
from ...solvers.problem import Ints
from .conditions import condition_gain
from .curves import ANY_FORM, PRODUCTS, Design
from .equations import LOOP, NODE, SPOUSE_COUNT, WIDTH, Equations, Moments, set_up
from .graph import CHILDREN, PARENTS, SPOUSES, after, has
from .hidden import CorrelatedErrors, factor_gain
from .linear import Loops, fit_linear, is_stable
from .shapes import ANY_SHAPE, Noises, Sample, shape_gain
from .tallies import Categories, table_score

OF_BLOCK, OF_FORM, OF_TABLE = range(3)  # what a remembered number is
IMPOSSIBLE = 1e9  # the penalty of a block that is too large to fit
UNSTABLE = 25.0  # the penalty of a loop whose best fit would not settle


class Penalties(NamedTuple):
    """All are in log odds."""

    arrow: float
    hidden: float
    extra: np.ndarray  # [cause, effect]: added to either
    by_lags: np.ndarray  # [(alone, in a loop of two), cause, effect]: added to an arrow
    second: float  # for each edge of a pair beyond the first
    looped: float  # for each node in a loop
    slope: float  # for each parameter
    stray: float  # for a condition that moves a variable though no edge says so


class Likelihood(NamedTuple):
    """A part that is not used has no rows."""

    moments: Moments
    sample: Sample
    categories: Categories


class Memory(NamedTuple):
    """Numbers that have been worked out. A new one takes the place of whichever is there."""

    keys: Ints
    scores: np.ndarray
    forms: Ints
    more: np.ndarray  # a form's gain by curves, or a block's log prior


class Workspace(NamedTuple):
    equations: Equations
    loops: Loops
    errors: CorrelatedErrors
    design: Design
    noises: Noises
    memory: Memory
    forms: Ints  # [node]: each member's best form by itself
    curve_gains: np.ndarray  # and what that gains
    no_loop: Ints  # [node]: all -1
    given: Ints  # [word]
    cells: np.ndarray  # [distinct row]
    counts: np.ndarray  # [cell]
    owed: np.ndarray  # one number: the penalty of the parameters of the last fit
    report: np.ndarray  # [node, 2 + row]: its two gains and its noise, if these are wanted


@inner
def _mixed(key: int, word: int) -> int:
    key = (key ^ word) * -0x61C8864680B583EB
    key = (key ^ (key >> 32) & 0xFFFFFFFF) * -0x40A7B892E31B1A47
    return key ^ (key >> 29) & 0x7FFFFFFFF


@inner
def _key(key: int, v: int, words: Ints) -> int:
    key = _mixed(_mixed(key, -1), v)
    for word in words:
        key = _mixed(key, word)
    return key


@inner
def _prior(penalties: Penalties, sets: Ints, members: Ints, loop: Ints) -> float:
    cost = 0.0
    for v in members:
        cost += penalties.looped * (loop[v] >= 0)
        u = after(sets, PARENTS, v, -1)
        while u >= 0:
            cost += (
                penalties.arrow
                + penalties.extra[u, v]
                + penalties.second * has(sets, CHILDREN, v, u) / 2
                + penalties.by_lags[int(has(sets, CHILDREN, v, u)), u, v]
            )
            u = after(sets, PARENTS, v, u)
        u = after(sets, SPOUSES, v, v)
        while u >= 0:
            has_arrow = has(sets, PARENTS, v, u) | has(sets, CHILDREN, v, u)
            cost += penalties.hidden + penalties.second * has_arrow
            cost += max(penalties.extra[u, v], penalties.extra[v, u])
            u = after(sets, SPOUSES, v, u)
    return -cost


@inner
def _table(data: Categories, space: Workspace, v: int, given: Ints) -> float:
    key = _key(OF_TABLE, v, given)
    slot = key & (len(space.memory.keys) - 1)
    if space.memory.keys[slot] != key:
        space.memory.keys[slot] = key
        space.memory.scores[slot] = table_score(data, v, given, space.cells, space.counts)
    return space.memory.scores[slot]


@inner
def _is_mate(members: Ints, loop: Ints, u: int, v: int) -> bool:
    """`loop` is only known of the block's members."""
    found = False
    for k in members:
        found |= k == u and loop[k] == loop[v]
    return found


@inner
def _add_parents(given: Ints, sets: Ints, members: Ints, loop: Ints, v: int) -> None:
    """Add the parents of `v`, and of all its loop, which σ-separation sees as one.

    Of the loop itself only earlier members count, as in the chain rule.
    """
    for k in members:
        u = after(sets, PARENTS, k, -1) if k == v or loop[k] == loop[v] >= 0 else -1
        while u >= 0:
            if u < v or not (loop[v] >= 0 and _is_mate(members, loop, u, v)):
                given[u >> 6] |= 1 << (u & 63)
            u = after(sets, PARENTS, k, u)


@inner
def _of_spouses(
    data: Categories, space: Workspace, sets: Ints, members: Ints, loop: Ints, v: int, u: int
) -> float:
    """Return the gain by two nodes' dependence, given the parents of both.

    The pairs of a clique tell of the same cause, so together they count as a tree would.
    """
    given, common = space.given, 0
    for word in range(len(given)):
        given[word] = 0
        common += count_bits(sets[SPOUSES, v, word] & sets[SPOUSES, u, word])
    _add_parents(given, sets, members, loop, v)
    _add_parents(given, sets, members, loop, u)
    for one, other in (v, u), (u, v):
        for k in members:
            if has(sets, PARENTS, k, one) and (k == other or loop[k] == loop[other] >= 0):
                return 0.0  # their tables have joined them already
        given[one >> 6] &= ~(1 << (one & 63))
    apart = _table(data, space, v, given)
    given[u >> 6] |= 1 << (u & 63)
    return (_table(data, space, v, given) - apart) * 2 / (2 + common)


@inner
def _of_categories(
    data: Categories, penalties: Penalties, space: Workspace, sets: Ints, members: Ints, loop: Ints
) -> float:
    """A loop joins all its members and their parents, and pays for each of those arrows."""
    given, score, implied = space.given, 0.0, 0
    for v in members:
        for word in range(len(given)):
            given[word] = 0
        _add_parents(given, sets, members, loop, v)
        score += _table(data, space, v, given)
        for word in range(len(given)):
            implied += count_bits(given[word]) - count_bits(sets[PARENTS, v, word])
        for u in members:
            if u > v and has(sets, SPOUSES, v, u):
                score += _of_spouses(data, space, sets, members, loop, v, u)
    space.owed[0] = max(implied, 0) * penalties.arrow
    return score


@inner
def _fit(
    data: Likelihood,
    penalties: Penalties,
    space: Workspace,
    sets: Ints,
    members: Ints,
    loop: Ints,
    shaped: bool,
) -> tuple[float, float]:
    """Return the linear Gaussian log-likelihood and what shapes add. The penalty goes to `owed`."""
    moments, work, noises = data.moments, space.equations, space.noises
    space.owed[0], size = 0.0, set_up(moments, work, sets, members, loop)
    if size <= 0:
        return -math.inf if size else 0.0, 0.0
    score, facts = fit_linear(moments, work, space.loops, space.errors, sets, size), work.facts
    is_looped = is_confounded = False
    for j in range(size):
        v = facts[j, NODE]
        is_looped, is_confounded = (
            is_looped or facts[j, LOOP] >= 0,
            is_confounded or facts[j, SPOUSE_COUNT] > 0,
        )
        space.owed[0] += penalties.slope * (facts[j, WIDTH] - 2 + facts[j, SPOUSE_COUNT] / 2)
        u = after(sets, PARENTS, v, -1)
        while u >= 0:
            space.owed[0] += penalties.slope * (moments.context[u] >= 0)
            u = after(sets, PARENTS, v, u)
        if len(moments.counts) > 1:
            variance = space.loops.variance[j]
            score += condition_gain(
                moments, work, sets, j, variance, penalties.slope, penalties.stray
            )
        noises.forms[j], noises.promises[j] = space.forms[v], space.curve_gains[v]
    if is_looped and not is_stable(work, space.loops, size):
        space.owed[0] += UNSTABLE
    if is_confounded:
        found = factor_gain(
            space.errors, facts, work.shared, sets, size, penalties.slope, penalties.hidden
        )
        score, space.owed[0] = score + found[0], space.owed[0] - found[1]
    if not shaped:
        return score, 0.0
    parts = moments, data.sample, work, space.design, noises
    gain = shape_gain(*parts, sets, space.loops.inside, size, penalties.slope)
    for j in range(size if len(space.report) else 0):
        report = space.report[facts[j, NODE]]
        report[0], report[1] = noises.curve_gains[j], noises.noise_gains[j]
        for row in range(len(report) - 2):
            report[2 + row] = noises.values[j, row]
    return score, gain


@inner
def _alone(
    data: Likelihood, penalties: Penalties, space: Workspace, sets: Ints, alone: Ints
) -> float:
    """Find a node's best form as if it were a block by itself, and return what that gains."""
    v, memory = alone[0], space.memory
    key = _key(OF_FORM, v, sets[PARENTS, v])
    slot = key & (len(memory.keys) - 1)
    if memory.keys[slot] != key:
        space.forms[v] = ANY_FORM if data.sample.freedom[v] == ANY_SHAPE else PRODUCTS
        memory.scores[slot] = _fit(data, penalties, space, sets, alone, space.no_loop, True)[1]
        memory.keys[slot], memory.forms[slot] = key, space.noises.kept[0]
        memory.more[slot] = space.noises.curve_gains[0]
    space.forms[v], space.curve_gains[v] = memory.forms[slot], memory.more[slot]
    return memory.scores[slot]


@inner
def _of_mechanisms(
    data: Likelihood, penalties: Penalties, space: Workspace, sets: Ints, members: Ints, loop: Ints
) -> float:
    gain, is_shaped = 0.0, False
    for k in range(len(members)):
        space.forms[members[k]], space.curve_gains[members[k]] = 0, 0.0
        if data.sample.freedom[members[k]]:
            gain, is_shaped = _alone(data, penalties, space, sets, members[k : k + 1]), True
    is_known = len(members) == 1 and not len(space.report)
    linear, more = _fit(data, penalties, space, sets, members, loop, is_shaped and not is_known)
    return linear + (gain if is_known else more)


@inner
def block_key(sets: Ints, members: Ints) -> int:
    key = OF_BLOCK
    for v in members:
        key = _key(_key(key, v, sets[PARENTS, v]), v, sets[SPOUSES, v])
    return key


@inner
def block_score(
    data: Likelihood, penalties: Penalties, space: Workspace, sets: Ints, members: Ints, loop: Ints
) -> tuple[float, float]:
    """Return the log-likelihood, and the log prior less the penalty of the parameters."""
    fit = space.owed[0] = 0.0
    if len(data.categories.weights):
        fit = _of_categories(data.categories, penalties, space, sets, members, loop)
    elif data.moments.total:
        fit = _of_mechanisms(data, penalties, space, sets, members, loop)
    return fit if fit > -IMPOSSIBLE else -IMPOSSIBLE, _prior(
        penalties, sets, members, loop
    ) - space.owed[0]
