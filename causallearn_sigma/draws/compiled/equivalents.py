"""Metropolis steps among the graphs that Gaussian rows cannot tell from a draw.

Reversing a covered arrow, whose ends have the same other parents, keeps the independences
(Chickering, 1995). Far more of those graphs put the root of a chain inside it than at an end, and
that count is no evidence. So among them, and only among them, a node with several effects pays.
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
FORK = 3.0  # in log odds; less lets the count settle the arrows near the ends of a chain


@inner
def _freeze_loops(arrows: Ints, nodes: Ints) -> None:
    """Take away arrows out of nodes with no parents left. What remains is in or below a loop."""
    parents, left, before = nodes[PARENTS], len(arrows), -1
    while left != before:
        before = left
        for k in range(before - 1, -1, -1):
            a, b = arrows[k, 0], arrows[k, 1]
            if parents[a] == 0:
                parents[b] -= 1
                left -= 1
                arrows[k, 0], arrows[k, 1] = arrows[left, 0], arrows[left, 1]
                arrows[left, 0], arrows[left, 1] = a, b
    for k in range(left):
        nodes[FROZEN, arrows[k, 1]] = 1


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
    steps: int,
    random: Ints,
) -> None:
    """`nodes[fact, node]` comes with a random key each, by which sets of parents are compared."""
    _count(arrows, nodes)
    _freeze_loops(arrows, nodes)
    for _ in range(steps + below(random, 2)):  # an even number could only come back
        k = below(random, len(arrows))
        a, b = arrows[k, 0], arrows[k, 1]
        if nodes[PARENT_KEYS, a] ^ nodes[KEY, a] != nodes[PARENT_KEYS, b]:
            continue
        if nodes[FROZEN, a] or nodes[FROZEN, b] or not allowed[a, b] & B_TO_A:
            continue
        forks = int(nodes[CHILDREN, b] == 1) - int(nodes[CHILDREN, a] == 2)
        cost = FORK * forks + extra[b, a] - extra[a, b]
        if cost <= 0 or below(random, 1 << 30) < math.exp(-cost) * (1 << 30):
            arrows[k, 0], arrows[k, 1] = b, a
            nodes[CHILDREN, a] -= 1
            nodes[CHILDREN, b] += 1
            nodes[PARENT_KEYS, a] ^= nodes[KEY, b]
            nodes[PARENT_KEYS, b] ^= nodes[KEY, a]
