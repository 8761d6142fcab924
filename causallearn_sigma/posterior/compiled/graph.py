"""A graph of any size as sets of bits, and its blocks.

A *block* is a set of nodes that loops and hidden causes join. The likelihood is a product over the
blocks, so a move changes only the blocks that it touches.
"""

from __future__ import annotations

from typing import NamedTuple

from ...solvers.compiled.bits import lowest
from ...solvers.compiled.jit import inner
from ...solvers.problem import Ints

PARENTS, SPOUSES, CHILDREN = range(3)  # spouses share a hidden cause
FORWARD, BACKWARD, CONFOUNDED = 1, 2, 4  # the bits of a pair's state


class Block(NamedTuple):
    members: Ints  # in order
    loop: Ints  # [node]: the same number for the members of one loop, and -1 outside loops
    visit: Ints  # [node]: the last pass in which it joined a block
    reached: Ints  # scratch, [3, word]
    stack: Ints  # scratch, [node]


@inner
def has(sets: Ints, kind: int, v: int, u: int) -> int:
    return (sets[kind, v, u >> 6] >> (u & 63)) & 1


@inner
def after(sets: Ints, kind: int, v: int, u: int) -> int:
    """Return the next node past `u` in one of `v`'s sets, or -1."""
    word = (u + 1) >> 6
    if word >= sets.shape[2]:
        return -1
    rest = sets[kind, v, word] & (-1 << ((u + 1) & 63))
    while not rest:
        word += 1
        if word == sets.shape[2]:
            return -1
        rest = sets[kind, v, word]
    return (word << 6) + lowest(rest)


@inner
def state_of(sets: Ints, a: int, b: int) -> int:
    return has(sets, PARENTS, b, a) | has(sets, PARENTS, a, b) << 1 | has(sets, SPOUSES, a, b) << 2


@inner
def flip(sets: Ints, a: int, b: int, edges: int) -> None:
    """Add or take away the edges of a pair that these bits stand for."""
    sets[PARENTS, b, a >> 6] ^= (edges & 1) << (a & 63)
    sets[CHILDREN, a, b >> 6] ^= (edges & 1) << (b & 63)
    sets[PARENTS, a, b >> 6] ^= ((edges >> 1) & 1) << (b & 63)
    sets[CHILDREN, b, a >> 6] ^= ((edges >> 1) & 1) << (a & 63)
    sets[SPOUSES, a, b >> 6] ^= ((edges >> 2) & 1) << (b & 63)
    sets[SPOUSES, b, a >> 6] ^= ((edges >> 2) & 1) << (a & 63)


@inner
def _reach(sets: Ints, kind: int, v: int, reached: Ints, stack: Ints) -> None:
    """Mark the descendants of `v`, or those of its ancestors that are descendants too."""
    for word in range(sets.shape[2]):
        reached[kind, word] = 0
    stack[0], waiting = v, 1
    while waiting:
        waiting -= 1
        u = stack[waiting]
        for word in range(sets.shape[2]):
            new = sets[kind, u, word] & ~reached[kind, word]
            new &= reached[CHILDREN, word] if kind == PARENTS else -1
            reached[kind, word] |= new
            while new:
                stack[waiting] = (word << 6) + lowest(new)
                waiting += 1
                new &= new - 1


@inner
def _join(members: Ints, visit: Ints, count: int, v: int, turn: int) -> int:
    if visit[v] == turn:
        return count
    members[count], visit[v] = v, turn
    return count + 1


@inner
def find_block(sets: Ints, block: Block, first: int, turn: int) -> int:
    """Collect the block of a node that this pass has not met yet, and return its size."""
    members, loop, visit = block.members, block.loop, block.visit
    reached, stack = block.reached, block.stack
    count, done = _join(members, visit, 0, first, turn), 0
    loop[first] = -1
    while done < count:
        v = members[done]
        done += 1
        if loop[v] < 0 and after(sets, PARENTS, v, -1) >= 0:
            _reach(sets, CHILDREN, v, reached, stack)
            if (reached[CHILDREN, v >> 6] >> (v & 63)) & 1:
                _reach(sets, PARENTS, v, reached, stack)
                for word in range(sets.shape[2]):
                    rest = reached[PARENTS, word]
                    while rest:
                        u = (word << 6) + lowest(rest)
                        count, loop[u] = _join(members, visit, count, u, turn), v
                        rest &= rest - 1
        u = after(sets, SPOUSES, v, -1)
        while u >= 0:
            if visit[u] != turn:
                count, loop[u] = _join(members, visit, count, u, turn), -1
            u = after(sets, SPOUSES, v, u)
    for k in range(1, count):  # a block's score must not depend on where it was entered
        v = members[k]
        while k and members[k - 1] > v:
            members[k] = members[k - 1]
            k -= 1
        members[k] = v
    return count


@inner
def nearest_tier(sets: Ints, kind: int, tiers: Ints, block: Block, v: int) -> int:
    """Return the latest tier at or above `v`, or minus the earliest at or below it.

    Tiers count from 1, and 0 is none. The search goes on only through nodes without one.
    """
    seen, stack, sign = block.reached[kind], block.stack, 1 if kind == PARENTS else -1
    for word in range(len(seen)):
        seen[word] = 0
    seen[v >> 6], stack[0], waiting, found = 1 << (v & 63), v, 1, -len(tiers) - 1
    while waiting:
        waiting -= 1
        u = stack[waiting]
        if tiers[u]:
            found = max(found, sign * tiers[u])
        for word in range(0 if tiers[u] else len(seen)):
            new = sets[kind, u, word] & ~seen[word]
            seen[word] |= new
            while new:
                stack[waiting] = (word << 6) + lowest(new)
                waiting += 1
                new &= new - 1
    return found
