"""Metropolis steps among the graphs that Gaussian rows cannot tell from a draw.

Reversing a covered arrow, whose ends have the same other parents, keeps the independences
(Chickering, 1995). Only the prior changes, so such steps cost next to nothing. A chain by itself
takes too few of them to move the root of a long path.
"""

from __future__ import annotations

import math

import numpy as np

from ...solvers.compiled.jit import Kernel, inner
from ...solvers.compiled.moves import below
from ...solvers.problem import Ints

PARENTS, CHILDREN, KEY, PARENT_KEYS, FROZEN = range(5)
NODE_FACTS = 5
B_TO_A = 1 << 2  # among a pair's allowed states


@inner
def _is_acyclic(arrows: Ints, parents: Ints) -> bool:
    """Take away arrows out of nodes that have no parents left. This spoils `parents`."""
    left, before = len(arrows), -1
    while left != before:
        before = left
        for k in range(before - 1, -1, -1):
            a, b = arrows[k, 0], arrows[k, 1]
            if parents[a] == 0:
                parents[b] -= 1
                left -= 1
                arrows[k, 0], arrows[k, 1] = arrows[left, 0], arrows[left, 1]
                arrows[left, 0], arrows[left, 1] = a, b
    return left == 0


@inner
def _count(arrows: Ints, nodes: Ints) -> None:
    for k in range(len(arrows)):
        a, b = arrows[k, 0], arrows[k, 1]
        nodes[PARENTS, b] += 1
        nodes[CHILDREN, a] += 1
        nodes[PARENT_KEYS, b] ^= nodes[KEY, a]


@Kernel
def reverse_covered(
    arrows: Ints,
    nodes: Ints,
    allowed: np.ndarray,
    extra: np.ndarray,
    fork: float,
    steps: int,
    random: Ints,
) -> None:
    """`nodes[fact, node]` comes with a random key each, by which sets of parents are compared."""
    _count(arrows, nodes)
    if not _is_acyclic(arrows, nodes[PARENTS]):
        return
    for _ in range(steps + below(random, 2)):  # an even number could only come back
        k = below(random, len(arrows))
        a, b = arrows[k, 0], arrows[k, 1]
        if nodes[PARENT_KEYS, a] ^ nodes[KEY, a] != nodes[PARENT_KEYS, b]:
            continue
        if nodes[FROZEN, a] or nodes[FROZEN, b] or not allowed[a, b] & B_TO_A:
            continue
        forks = int(nodes[CHILDREN, b] == 1) - int(nodes[CHILDREN, a] == 2)
        cost = fork * forks + extra[b, a] - extra[a, b]
        if cost <= 0 or below(random, 1 << 30) < math.exp(-cost) * (1 << 30):
            arrows[k, 0], arrows[k, 1] = b, a
            nodes[CHILDREN, a] -= 1
            nodes[CHILDREN, b] += 1
            nodes[PARENT_KEYS, a] ^= nodes[KEY, b]
            nodes[PARENT_KEYS, b] ^= nodes[KEY, a]
