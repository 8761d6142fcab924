"""Proposals, each a list of pairs with the edges to flip there.

Most moves undo themselves, and the others return the log of the Hastings ratio.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...solvers.compiled.bits import count as count_bits
from ...solvers.compiled.jit import inner
from ...solvers.compiled.moves import below
from ...solvers.problem import Ints
from .graph import BACKWARD, CHILDREN, CONFOUNDED, FORWARD, PARENTS, SPOUSES, after, has, state_of

# How often each state of a pair is proposed, and the same as a list to pick from.
SHARES = np.array([10, 12, 12, 2, 6, 1, 1, 1])
STATES = np.repeat(np.arange(8), SHARES)
MOST_CHANGES = 256


class Neighbourhoods(NamedTuple):
    """The pairs that moves are about. Each is listed from both ends, as often as it is worth."""

    first: Ints  # [node]: its part of the list; one more entry ends the last node's
    owner: Ints
    partner: Ints
    first_member: Ints  # [clique]
    members: Ints  # of the cliques that one hidden cause may explain


@inner
def _note(changes: Ints, count: int, a: int, b: int, edges: int) -> int:
    if count == MOST_CHANGES or not edges:
        return count
    changes[count, 0], changes[count, 1], changes[count, 2] = a, b, edges
    return count + 1


@inner
def _turn(sets: Ints, changes: Ints, count: int, a: int, b: int) -> int:
    state = state_of(sets, a, b)
    return _note(changes, count, a, b, (FORWARD | BACKWARD) * ((state ^ state >> 1) & 1))


@inner
def _redraw(
    random: Ints, sets: Ints, changes: Ints, count: int, a: int, b: int
) -> tuple[int, float]:
    old, new = state_of(sets, a, b), STATES[below(random, len(STATES))]
    return _note(changes, count, a, b, old ^ new), math.log(SHARES[old] / SHARES[new])


@inner
def _trade(sets: Ints, changes: Ints, count: int, a: int, b: int, c: int, edges: int) -> int:
    """Let `a` and `b` trade some kinds of edge with `c`."""
    differing = (state_of(sets, c, a) ^ state_of(sets, c, b)) & edges
    return _note(changes, _note(changes, count, c, a, differing), c, b, differing)


@inner
def _trade_all(sets: Ints, changes: Ints, a: int, b: int, edges: int) -> int:
    count = _turn(sets, changes, 0, a, b)
    for word in range(sets.shape[2]):
        near = 0
        for kind in (PARENTS, SPOUSES, CHILDREN):
            near |= sets[kind, a, word] | sets[kind, b, word]
        for c in range(word << 6, (word + 1) << 6 if near else 0):
            if (near >> (c & 63)) & 1 and c != a and c != b:
                count = _trade(sets, changes, count, a, b, c, edges)
    return count


@inner
def _substitute(sets: Ints, changes: Ints, a: int, b: int) -> int:
    """Put `a` in the place of its parents as a cause of `b`, or those in its place.

    An acyclic graph mimics a loop by such parents, and they leave only all at once.
    """
    count, c = _note(changes, 0, a, b, FORWARD), after(sets, PARENTS, a, -1)
    while c >= 0:
        count = _note(changes, count, c, b, FORWARD * (c != b))
        c = after(sets, PARENTS, a, c)
    return count


@inner
def _move_root(sets: Ints, changes: Ints, v: int) -> int:
    """Turn round the path from a root to `v`, if no node on it has a second parent."""
    count, parent = 0, after(sets, PARENTS, v, -1)
    while parent >= 0:
        is_alone = after(sets, PARENTS, v, parent) < 0
        if not is_alone or count == MOST_CHANGES or state_of(sets, parent, v) & BACKWARD:
            return 0
        count, v = _note(changes, count, parent, v, FORWARD | BACKWARD), parent
        parent = after(sets, PARENTS, v, -1)
    return count


@inner
def _share_cause(random: Ints, sets: Ints, changes: Ints, members: Ints) -> tuple[int, float]:
    """Put one hidden cause in the place of a clique's edges, or random edges in its place."""
    count, ratio, is_shared = 0, 0.0, True
    for i in range(len(members)):
        for k in range(i):
            is_shared &= state_of(sets, members[i], members[k]) == CONFOUNDED
    for i in range(len(members)):
        for k in range(i):
            old = state_of(sets, members[i], members[k])
            new = STATES[below(random, len(STATES))] if is_shared else CONFOUNDED
            count = _note(changes, count, members[i], members[k], old ^ new)
            ratio += math.log(SHARES[new if is_shared else old] / len(STATES))
    return count, -ratio if is_shared else ratio


@inner
def _add_or_drop(random: Ints, sets: Ints, changes: Ints, v: int, adds: bool) -> tuple[int, float]:
    """Drop any one of a node's causes, or add any node as one.

    Other moves leave edges between pairs that they seldom return to.
    """
    kind, size = SPOUSES if below(random, 6) == 0 else PARENTS, sets.shape[1]
    edge, count, u = FORWARD if kind == PARENTS else CONFOUNDED, 0, -1
    for word in range(sets.shape[2]):
        count += count_bits(sets[kind, v, word])
    if adds:
        u = below(random, size)
        is_new = u != v and not has(sets, kind, v, u)
        return _note(changes, 0, u, v, edge * is_new), math.log(size / (count + 1))
    if not count:
        return 0, 0.0
    for _ in range(1 + below(random, count)):
        u = after(sets, kind, v, u)
    return _note(changes, 0, u, v, edge), math.log(count / size)


@inner
def partner_of(random: Ints, near: Neighbourhoods, v: int) -> int:
    choices = near.first[v + 1] - near.first[v]
    return near.partner[near.first[v] + below(random, choices)] if choices else v


@inner
def propose(
    random: Ints, near: Neighbourhoods, sets: Ints, changes: Ints, centre: int
) -> tuple[int, float]:
    """Return the number of changes, and the log Hastings ratio. A `centre` keeps them near it."""
    draw, entry = below(random, 120), below(random, len(near.owner))
    a, b = near.owner[entry], near.partner[entry]
    if centre >= 0:
        a = partner_of(random, near, centre) if draw % 3 else centre
        b = partner_of(random, near, a)
        if draw < 7:  # where two directions meet, a far root must come near before either gives way
            return _move_root(sets, changes, b), 0.0
    elif draw < 2:
        return _move_root(sets, changes, below(random, sets.shape[1])), 0.0
    elif draw < 5 and len(near.members):
        k = below(random, len(near.first_member) - 1)
        members = near.members[near.first_member[k] : near.first_member[k + 1]]
        return _share_cause(random, sets, changes, members)
    c, state = partner_of(random, near, a), state_of(sets, a, b)
    if a == b:
        return 0, 0.0
    if draw >= 100:
        count, ratio = _add_or_drop(random, sets, changes, a, centre < 0 and draw % 2 == 0)
        return count, ratio * (centre < 0)
    if draw < 9:
        return _substitute(sets, changes, a, b), 0.0
    if draw < 30:
        return _redraw(random, sets, changes, 0, a, b)
    if draw < 42:
        return _turn(sets, changes, 0, a, b), 0.0
    if draw < 50:
        edges = (FORWARD, FORWARD | CONFOUNDED, FORWARD | BACKWARD | CONFOUNDED)[draw % 3]
        return _trade_all(sets, changes, a, b, edges) if state else 0, 0.0
    if c == b:
        return 0, 0.0
    if draw < 58:  # makes or breaks a collider
        return _turn(sets, changes, _turn(sets, changes, 0, a, b), a, c), 0.0
    if draw < 68:
        count = _turn(sets, changes, 0, a, b) if draw % 2 else 0
        return _trade(sets, changes, count, a, b, c, FORWARD if draw < 64 else 7), 0.0
    if draw < 74:
        return _note(changes, 0, c, b, FORWARD), 0.0
    if draw < 82:  # an arrow can be turned once its ends have the same parents
        return _note(changes, _turn(sets, changes, 0, a, b), c, b, FORWARD), 0.0
    count, ratio = _redraw(random, sets, changes, 0, a, b)
    if draw < 91:
        return _note(changes, count, c, b, FORWARD) if count else 0, ratio
    count, more = _redraw(random, sets, changes, count, a, c)
    return count, ratio + more
