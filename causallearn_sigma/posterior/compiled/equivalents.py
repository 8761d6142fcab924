"""Metropolis steps among the graphs that Gaussian rows cannot tell from a draw.

Reversing a covered arrow, whose ends have the same other parents, keeps the independences
(Chickering, 1995). Far more of those graphs put the root of a chain inside it than at an end, and
that count is no evidence. So among them, and only among them, a node without effects pays.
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
MOST_REVERSALS = 8000  # tried for each draw
SINK = 4.0  # in log odds; less lets the count settle the arrows near the ends of a chain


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


@inner
def _reverse(
    arrows: Ints, nodes: Ints, allowed: np.ndarray, extra: np.ndarray, random: Ints
) -> None:
    _count(arrows, nodes)
    _freeze_loops(arrows, nodes)
    steps = min(20 * len(arrows) ** 3, MOST_REVERSALS)
    for _ in range(steps + below(random, 2)):  # an even number could only come back
        k = below(random, len(arrows))
        a, b = arrows[k, 0], arrows[k, 1]
        if nodes[PARENT_KEYS, a] ^ nodes[KEY, a] != nodes[PARENT_KEYS, b]:
            continue
        if nodes[FROZEN, a] or nodes[FROZEN, b] or not allowed[a, b] & B_TO_A:
            continue
        sinks = int(nodes[CHILDREN, a] == 1) - int(nodes[CHILDREN, b] == 0)
        cost = SINK * sinks + extra[b, a] - extra[a, b]
        if cost <= 0 or below(random, 1 << 30) < math.exp(-cost) * (1 << 30):
            arrows[k, 0], arrows[k, 1] = b, a
            nodes[CHILDREN, a] -= 1
            nodes[CHILDREN, b] += 1
            nodes[PARENT_KEYS, a] ^= nodes[KEY, b]
            nodes[PARENT_KEYS, b] ^= nodes[KEY, a]


@Kernel
def reverse_covered(
    edges: Ints,
    ends: Ints,
    arrows: Ints,
    nodes: Ints,
    allowed: np.ndarray,
    extra: np.ndarray,
    random: Ints,
) -> None:
    """Change each draw's part of `edges`, in which its arrows come first. `arrows` is scratch.

    `nodes[fact, node]` comes with a random key each, by which sets of parents are compared.
    """
    size = nodes.shape[1]
    for draw in range(len(ends) - 1):
        first, count = ends[draw], 0
        for v in range(size):
            nodes[PARENTS, v] = nodes[CHILDREN, v] = nodes[PARENT_KEYS, v] = nodes[FROZEN, v] = 0
        for k in range(first, ends[draw + 1]):
            a, b = edges[k] // size, edges[k] % size
            if a < size:
                arrows[count, 0], arrows[count, 1], count = a, b, count + 1
            else:
                nodes[FROZEN, a - size] = nodes[FROZEN, b] = 1
        if count:
            _reverse(arrows[:count], nodes, allowed, extra, random)
        for k in range(count):
            edges[first + k] = arrows[k, 0] * size + arrows[k, 1]
