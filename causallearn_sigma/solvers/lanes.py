"""Arranging statements in lanes, the bit positions that the kernels follow walks in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .compiled.bits import WORDS
from .compiled.reach import (
    DEPENDENT,
    FIRST_HEAD,
    FIRST_TAIL,
    FREE,
    GIVEN,
    HARD,
    INDEPENDENT,
    SOURCE,
    Lanes,
)
from .problem import BIT, Ints, Problem

MAX_VECTORS = 400_000  # each takes about 2 kB, with its weights and scratch space


class Queries(NamedTuple):
    """The distinct walks that answer the claims."""

    intervened: Ints
    source: Ints
    given: Ints
    entered: Ints
    of_claim: Ints  # the query that answers each claim
    end: Ints  # and the claim's other node


def plan_queries(intervened: Ints, given: Ints, x: Ints, y: Ints, entered: Ints) -> Queries:
    """Ask each claim from the end that more claims with the same two sets share."""
    setting = _distinct(intervened, given)[1]
    _, position, uses = np.unique(
        np.concatenate([setting * 64 + x, setting * 64 + y]),
        return_inverse=True,
        return_counts=True,
    )
    from_x = (uses[position[: len(x)]] >= uses[position[len(x) :]]) | (entered != 0)
    source, end = np.where(from_x, x, y), np.where(from_x, y, x)
    first, of_claim = _distinct(intervened, source, given, entered)
    return Queries(intervened[first], source[first], given[first], entered[first], of_claim, end)


def _distinct(*columns: Ints) -> tuple[Ints, Ints]:
    """Return one position of each distinct row, in sorted order, and each row's rank."""
    order = np.lexsort(columns[::-1])
    rows = np.stack(columns)[:, order]
    new = np.ones(len(order), bool)
    new[1:] = (rows[:, 1:] != rows[:, :-1]).any(axis=0)
    rank = np.empty(len(order), np.int64)
    rank[order] = np.cumsum(new) - 1
    return order[new], rank


def vectors(*shape: int) -> Ints:
    """Return zeroed vectors that each fill one cache line."""
    length = int(np.prod(shape)) * WORDS
    memory = np.zeros(length + WORDS, np.int64)
    skip = -memory.ctypes.data % (8 * WORDS) // 8
    return memory[skip : skip + length].reshape(*shape, WORDS)


def _place(queries: Queries) -> tuple[Ints, Ints]:
    """Return a word and a bit for each query.

    Words are ordered by source, so that the statements about one node sit in few blocks.
    """
    first, regime = _distinct(queries.intervened)
    within = np.arange(len(regime)) - first[regime]
    bit = within % 64
    leaders = np.flatnonzero(bit == 0)
    word_of_leader = np.argsort(queries.source[leaders], kind="stable").argsort(kind="stable")
    return word_of_leader[np.cumsum(bit == 0) - 1], bit


def problem_lanes(problem: Problem) -> Lanes:
    size, claims = problem.size, problem.claims
    weight, hard = claims.weight, claims.hard
    queries = plan_queries(*claims[:5])
    word, bit = _place(queries)
    blocks = int(word.max(initial=0)) // WORDS + 1
    if blocks * size > MAX_VECTORS:
        raise ValueError(
            f"statements: {len(np.unique(queries.intervened)):,} different interventions on {size} "
            "nodes are past the solver's memory limit. Use fewer interventions."
        )
    magnitude = np.where(hard, 0, np.abs(weight))
    masks = vectors(blocks, size, HARD + 1)
    planes = vectors(blocks, size, int(magnitude.max(initial=1)).bit_length())

    def mark(array: Ints, lanes: np.ndarray, node: Ints | int, row: int) -> None:
        index: Any = (word[lanes] // WORDS, node, row, word[lanes] % WORDS)
        np.bitwise_or.at(array, index, BIT[bit[lanes]])

    mark(masks, np.arange(len(word)), queries.source, SOURCE)
    for v in range(size):
        given, entered, cut = (
            (sets & BIT[v]) != 0 for sets in (queries.given, queries.entered, queries.intervened)
        )
        starts = (queries.source == v) & (queries.entered == 0)
        mark(masks, np.flatnonzero(given), v, GIVEN)
        mark(masks, np.flatnonzero(starts | (entered & ~given)), v, FIRST_TAIL)
        mark(masks, np.flatnonzero((starts | (entered & given)) & ~cut), v, FIRST_HEAD)
        free = word[(bit == 0) & ~cut]
        masks[free // WORDS, v, FREE, free % WORDS] = -1
    for row, chosen in ((INDEPENDENT, weight > 0), (DEPENDENT, weight < 0), (HARD, hard)):
        mark(masks, queries.of_claim[chosen], queries.end[chosen], row)
    for plane in range(planes.shape[2]):
        chosen = ((magnitude >> plane) & 1) == 1
        mark(planes, queries.of_claim[chosen], queries.end[chosen], plane)

    def nodes_with(*rows: int) -> Ints:
        return (masks[:, :, rows].any(axis=(2, 3)) * BIT[:size]).sum(axis=1)

    light = int(magnitude[weight > 0].max(initial=0)).bit_length()
    sources, ends = nodes_with(SOURCE, FIRST_TAIL, FIRST_HEAD), nodes_with(INDEPENDENT, DEPENDENT)
    return Lanes(masks, planes, sources, ends, light, problem.hard_cost, problem.sigma)
