"""What follows from a graph's edges, and whether it obeys the rules."""

from __future__ import annotations

from typing import NamedTuple

from ..problem import ANCESTOR, BIDIRECTED, CHILDREN, DIRECTED, FACT_ROWS, FORMULA, LOOP_MATES, Ints
from .bits import lowest
from .jit import inner

# A formula is a list of steps (operation, kind, a, b, parent), in which parts precede their
# parent. The parent of the last step of formula k is -1 - k.
IS_FALSE, IS_TRUE, ANY_OF, ALL_OF = range(4)


class Rules(NamedTuple):
    fixed: Ints  # see Problem.fixed
    steps: Ints
    tally: Ints  # scratch: for each step, how many of its parts hold


@inner
def copy_rows(target: Ints, source: Ints, rows: int) -> None:
    for row in range(rows):
        for v in range(source.shape[1]):
            target[row, v] = source[row, v]


@inner
def set_edge(graph: Ints, kind: int, a: int, b: int, value: int) -> None:
    graph[kind, b] = (graph[kind, b] & ~(1 << a)) | (value << a)
    if kind == BIDIRECTED:
        graph[kind, a] = (graph[kind, a] & ~(1 << b)) | (value << b)


@inner
def pair_state(graph: Ints, a: int, b: int) -> int:
    """Return one bit for each of a → b, b → a and a ↔ b that the graph has."""
    directed = ((graph[DIRECTED, b] >> a) & 1) | (((graph[DIRECTED, a] >> b) & 1) << 1)
    return directed | (((graph[BIDIRECTED, b] >> a) & 1) << 2)


@inner
def neighbours(graph: Ints, v: int) -> int:
    return graph[DIRECTED, v] | graph[BIDIRECTED, v] | graph[CHILDREN, v]


@inner
def derive(graph: Ints) -> None:
    """Fill in the ancestors, the children, and the neighbours that may share a loop."""
    size = graph.shape[1]
    for v in range(size):
        graph[ANCESTOR, v] = graph[DIRECTED, v]
        graph[CHILDREN, v] = 0
    for v in range(size):
        parents = graph[DIRECTED, v]
        while parents:
            graph[CHILDREN, lowest(parents)] |= 1 << v
            parents &= parents - 1
    for via in range(size):
        above = graph[ANCESTOR, via]
        if above and graph[CHILDREN, via]:
            for v in range(size):
                graph[ANCESTOR, v] |= above & -((graph[ANCESTOR, v] >> via) & 1)
    for v in range(size):
        graph[LOOP_MATES, v] = 0
    for v in range(size):
        back = graph[CHILDREN, v] & graph[ANCESTOR, v]
        graph[LOOP_MATES, v] |= back
        while back:
            graph[LOOP_MATES, lowest(back)] |= 1 << v
            back &= back - 1


@inner
def true_formulas(rules: Rules, for_true: Ints, for_false: Ints) -> int:
    """Return the formulas that hold, reading positive and negative literals in different graphs."""
    steps, tally = rules.steps, rules.tally
    found = 0
    for step in range(len(steps)):
        operation, kind, a, b = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        if operation == IS_TRUE:
            value = (for_true[kind, b] >> a) & 1
        elif operation == IS_FALSE:
            value = (~for_false[kind, b] >> a) & 1
        else:  # `a` is the number of parts
            value = 1 if tally[step] >= (a if operation == ALL_OF else 1) else 0
            tally[step] = 0
        parent = steps[step, 4]
        if parent < 0:
            found |= value << (-1 - parent)
        else:
            tally[parent] += value
    return found


@inner
def may_obey(rules: Rules, low: Ints, high: Ints) -> bool:
    """Return False if no graph with at least `low`'s edges and at most `high`'s obeys the rules.

    The answer is exact when the two are the same graph.
    """
    high[FORMULA, 0] = true_formulas(rules, high, low)
    low[FORMULA, 0] = true_formulas(rules, low, high)
    broken = 0
    for kind in range(FACT_ROWS):
        for v in range(low.shape[1]):
            broken |= rules.fixed[0, kind, v] & low[kind, v]
            broken |= rules.fixed[1, kind, v] & ~high[kind, v]
    return broken == 0
