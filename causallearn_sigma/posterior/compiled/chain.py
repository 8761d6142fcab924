"""A Metropolis-Hastings chain over graphs.

A graph's log weight is `power` × log-likelihood + log prior − `per_loss` × loss.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...solvers.compiled.bits import count as count_bits
from ...solvers.compiled.jit import Kernel, inner
from ...solvers.compiled.moves import below
from ...solvers.problem import SCALE, Ints
from .graph import (
    BACKWARD,
    CHILDREN,
    CONFOUNDED,
    FORWARD,
    PARENTS,
    SPOUSES,
    Block,
    after,
    find_block,
    flip,
    has,
    nearest_tier,
    state_of,
)
from .loss import DISOBEYED, IS_CHANGED, Views, Windows, loss_change, settle, show
from .moves import MOST_CHANGES, Neighbourhoods, propose
from .references import refer
from .scores import Likelihood, Penalties, Workspace, block_key, block_score

TURN, WORK, LOGGED = range(3)
END_OF_DRAW = -1
SMALL_FAMILY = 3  # parents
ROWS_PER_WORK = 15  # a pass over so many takes as long as one pair of a block's members does
# These decide how fast a chain is, and not what it draws.
ROUGH_POWER, LEAST_PASS, ROUGH_SECOND = 0.75, math.log(0.025), 4.5
ROUGH_PER_LOSS = 0.015 / SCALE


class Target(NamedTuple):
    """The distribution to draw from."""

    likelihood: Likelihood
    penalties: Penalties
    windows: Windows
    power: float
    per_loss: float
    allowed: np.ndarray  # [a, b]: a bit for each state that the pair may have
    is_acyclic: bool
    tiers: Ints  # [node]: see `nearest_tier`; empty if `allowed` alone keeps their order
    near: Neighbourhoods
    link_costs: np.ndarray  # [a, b]: roughly what any edge there costs, in log odds
    is_loss_last: bool  # whether a move meets the likelihood before the loss


class Position(NamedTuple):
    sets: Ints  # [PARENTS..CHILDREN, node, word]
    scores: np.ndarray  # [2, node]: a block's stands at its first member; now, and as proposed
    following: Ints  # [2, node]: the next member of its block, in a ring
    block: Block
    views: Views
    pending: Ints  # the nodes whose blocks a move may have changed
    changed: Ints  # and those whose blocks it has scored
    changes: Ints  # [k, 3]: two nodes, and the edges to flip
    log: Ints  # the changes of an annealing, so that it can be undone
    random: Ints
    tallies: Ints  # TURN..LOGGED


@inner
def _flip_all(target: Target, at: Position, changes: Ints) -> None:
    for k in range(len(changes)):
        a, b = changes[k, 0], changes[k, 1]
        flip(at.sets, a, b, changes[k, 2])
        show(target.windows.place, at.views, a, b, state_of(at.sets, a, b))


@inner
def _keeps_tiers(target: Target, at: Position, changes: Ints) -> bool:
    for k in range(2 * len(changes) if len(target.tiers) else 0):
        a, b = changes[k >> 1, k & 1], changes[k >> 1, 1 - (k & 1)]
        if has(at.sets, PARENTS, b, a):
            above = nearest_tier(at.sets, PARENTS, target.tiers, at.block, a)
            if above + nearest_tier(at.sets, CHILDREN, target.tiers, at.block, b) > 0:
                return False
    return True


@inner
def _work(sets: Ints, first: int, members: int, rows: int) -> int:
    """Count what a block would cost if its score were not remembered, as small families' are."""
    parents = 0
    for word in range(sets.shape[2]):
        parents += count_bits(sets[PARENTS, first, word])
    if members > 1:
        return members * (members + rows // ROWS_PER_WORK)
    return max(parents - SMALL_FAMILY, 0) * (rows // ROWS_PER_WORK)


@inner
def _rescore(target: Target, at: Position, space: Workspace, pending: int) -> tuple[float, int]:
    """Score the blocks of the pending nodes. Return the gain, and the number of their members."""
    at.tallies[TURN] += 1
    turn, members, memory, gain, changed = at.tallies[TURN], at.block.members, space.memory, 0.0, 0
    rows = target.likelihood.sample.values.shape[1]
    for entry in range(pending):
        v = at.pending[entry]
        while True:
            if at.block.visit[v] != turn:
                count = find_block(at.sets, at.block, v, turn)
                key = block_key(at.sets, members[:count])
                slot = key & (len(memory.keys) - 1)
                for k in range(count):
                    u = members[k]
                    if target.is_acyclic and at.block.loop[u] >= 0:
                        return -math.inf, 0
                    at.changed[changed], at.following[1, u] = u, members[(k + 1) % count]
                    gain, at.scores[1, u], changed = gain - at.scores[0, u], 0.0, changed + 1
                if memory.keys[slot] != key:
                    parts = target.likelihood, target.penalties, space, at.sets
                    found = block_score(*parts, members[:count], at.block.loop)
                    memory.keys[slot], (memory.scores[slot], memory.more[slot]) = key, found
                at.scores[1, members[0]] = target.power * memory.scores[slot] + memory.more[slot]
                gain += at.scores[1, members[0]]
                at.tallies[WORK] += _work(at.sets, members[0], count, rows)
            v = at.following[0, v]
            if v == at.pending[entry]:
                break
    return gain, changed


@inner
def _score_changes(
    target: Target, at: Position, space: Workspace, changes: Ints
) -> tuple[float, int]:
    pending = 0
    for k in range(len(changes)):
        at.pending[pending] = changes[k, 1]
        pending += changes[k, 2] & (FORWARD | CONFOUNDED) != 0
        at.pending[pending] = changes[k, 0]
        pending += changes[k, 2] & (BACKWARD | CONFOUNDED) != 0
    return _rescore(target, at, space, pending)


@inner
def _accept(at: Position, changed: int) -> None:
    settle(at.views.losses, True)
    for k in range(changed):
        v = at.changed[k]
        at.scores[0, v], at.following[0, v] = at.scores[1, v], at.following[1, v]


@inner
def _log_uniform(random: Ints) -> float:
    return math.log((1 + below(random, 1 << 30)) / (1 << 30))


@inner
def _rough_cost(target: Target, a: int, b: int, state: int) -> float:
    more = (state & 1) + (state >> 1 & 1) + (state >> 2) - 1
    return target.link_costs[a, b] + more * ROUGH_SECOND if state else 0.0


@inner
def _log_pass(rough_gain: float) -> float:
    return min(max(ROUGH_POWER * rough_gain, LEAST_PASS), 0.0)


@inner
def _step(target: Target, at: Position, space: Workspace, temperature: float, centre: int) -> float:
    """Return the gain in log weight.

    Most proposals are hopeless. So one must first pass on a rough gain that needs no likelihood,
    and the later stages correct for that (delayed acceptance: Christen and Fox, 2005).
    """
    count, ratio = propose(at.random, target.near, at.sets, at.changes, centre)
    changes, logged, rough = at.changes[:count], at.tallies[LOGGED], 0.0
    if not count or count == MOST_CHANGES or logged + count > len(at.log):
        return 0.0
    for k in range(count):
        a, b = changes[k, 0], changes[k, 1]
        old = state_of(at.sets, a, b)
        if not (target.allowed[a, b] >> (old ^ changes[k, 2])) & 1:
            return 0.0
        rough += _rough_cost(target, a, b, old) - _rough_cost(target, a, b, old ^ changes[k, 2])
    _flip_all(target, at, changes)
    per_loss = max(target.per_loss, ROUGH_PER_LOSS)
    hurdle, most = _log_uniform(at.random), DISOBEYED / 2
    if hurdle > LEAST_PASS:
        most = (rough - hurdle * temperature / ROUGH_POWER) / per_loss
    rise = 0 if target.is_loss_last else loss_change(target.windows, at.views, most)
    if rise <= most and _keeps_tiers(target, at, changes):
        rough = (rough - rise * per_loss) / temperature
        gain, changed = _score_changes(target, at, space, changes)
        gain -= rise * target.per_loss
        odds = gain / temperature + ratio + _log_pass(-rough) - _log_pass(rough)
        passes = odds > _log_uniform(at.random)
        if passes and target.is_loss_last:
            most = -_log_uniform(at.random) * temperature / target.per_loss
            rise = loss_change(target.windows, at.views, most)
            passes, gain = rise <= most, gain - rise * target.per_loss
        if passes:
            _accept(at, changed)
            for k in range(count if centre >= 0 else 0):
                for column in range(3):
                    at.log[logged + k, column] = changes[k, column]
                at.tallies[LOGGED] += 1
            return gain
    _flip_all(target, at, changes)
    settle(at.views.losses, False)
    return 0.0


@inner
def _anneal(target: Target, at: Position, space: Workspace, steps: int, hottest: float) -> None:
    """Heat one neighbourhood and let it cool, and go back unless the end is about as likely.

    This crosses the ridges that single moves do not. It is not exact, and so only for burn-in.
    """
    centre, gain = target.near.owner[below(at.random, len(target.near.owner))], 0.0
    for step in range(steps):
        gain += _step(target, at, space, hottest ** (1 - 1.3 * step / steps), centre)
    logged, at.tallies[LOGGED] = at.tallies[LOGGED], 0
    if logged and gain < _log_uniform(at.random):
        _flip_all(target, at, at.log[:logged])
        loss_change(target.windows, at.views, math.inf)
        _accept(at, _score_changes(target, at, space, at.log[:logged])[1])


@inner
def _write(sets: Ints, out: Ints, written: int) -> int:
    size = sets.shape[1]
    for kind in (PARENTS, SPOUSES):
        for v in range(size):
            u = after(sets, kind, v, -1)
            while u >= 0 and (kind == PARENTS or u < v):
                out[written] = (kind * size + u) * size + v
                written += 1
                u = after(sets, kind, v, u)
    out[written] = END_OF_DRAW
    return written + 1


@inner
def _begin(target: Target, at: Position, space: Workspace) -> None:
    for v in range(at.sets.shape[1]):
        at.pending[v] = v
    for window in range(len(at.views.losses)):
        at.views.losses[window, IS_CHANGED] = 1
    loss_change(target.windows, at.views, math.inf)
    _accept(at, _rescore(target, at, space, at.sets.shape[1])[1])


@Kernel
def advance(
    target: Target,
    at: Position,
    space: Workspace,
    out: Ints,
    times: int,
    steps: int,
    temperature: float,
    is_local: bool,
) -> int:
    """Make draws so many steps apart, or local annealings of so many, at some temperature.

    Each draw's edges go to `out`, and the length of that is returned. A chain begins with 0 steps.
    """
    parts, written = (refer(target), refer(at), refer(space)), 0
    if not steps:
        _begin(*parts)
    for _ in range(times):
        if is_local:
            _anneal(*parts, steps, temperature)
        else:
            for _ in range(steps):
                _step(*parts, temperature, -1)
            written = _write(at.sets, out, written)
    return written
