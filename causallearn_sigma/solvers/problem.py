"""The problem that every solver takes.

A set of nodes is the bits of an int64. A graph is a few rows of such sets, with one column a node.
A *cell* `(kind, a, b)` is one yes-or-no fact about a graph: bit `a` of `graph[kind, b]`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

WORD_NODES = 64  # the most that are solved in one piece
SCALE = 1000  # weights are whole thousandths, so that ties are exact
UNSEEN = 1 << 62  # above any loss

# The rows of a graph. The first two are its edges, and determine the others.
DIRECTED, BIDIRECTED, ANCESTOR, FORMULA, CHILDREN, LOOP_MATES = range(6)
EDGE_ROWS, FACT_ROWS, GRAPH_ROWS = 2, 4, 6

BIT: Ints = (np.uint64(1) << np.arange(WORD_NODES, dtype=np.uint64)).view(np.int64)


class Cell(NamedTuple):
    kind: int
    a: int
    b: int


class Literal(NamedTuple):
    cell: Cell
    value: bool


class Junction(NamedTuple):
    """All of the parts, or any of them."""

    needs_all: bool
    parts: tuple[Any, ...]


Formula = Literal | Junction

# The two cells of the FORMULA row.
COMPOUND_RULES = Cell(FORMULA, 0, 0)
QUESTION = Cell(FORMULA, 1, 0)


def negate(formula: Formula) -> Formula:
    if isinstance(formula, Literal):
        return Literal(formula.cell, not formula.value)
    return Junction(not formula.needs_all, tuple(map(negate, formula.parts)))


def none_of(cells: Flags) -> Junction:
    listed = (Cell(*cell) for cell in np.argwhere(cells).tolist())
    parts = (Literal(cell, False) for cell in listed if cell.kind != BIDIRECTED or cell.a < cell.b)
    return Junction(True, tuple(parts))


def conjuncts(formula: Formula) -> Iterator[Formula]:
    if isinstance(formula, Junction) and (formula.needs_all or len(formula.parts) == 1):
        for part in formula.parts:
            yield from conjuncts(part)
    else:
        yield formula


def holds(graph: Ints, cell: Cell) -> bool:
    return bool(graph[cell.kind, cell.b] & BIT[cell.a])


def put(graph: Ints, cell: Cell, value: bool) -> None:
    kind, a, b = cell
    for bit, column in ((a, b), (b, a)) if kind == BIDIRECTED else ((a, b),):
        graph[kind, column] = (graph[kind, column] & ~BIT[bit]) | (BIT[bit] if value else 0)


def unpack(rows: Ints) -> Flags:
    """Return the cells of a graph as an array indexed by `[kind, a, b]`."""
    return (rows[..., None, :] & BIT[: rows.shape[-1], None]) != 0


def pack(cells: Flags) -> Ints:
    """Undo `unpack`."""
    return (cells * BIT[: cells.shape[-1], None]).sum(axis=-2)


def members(nodes: int) -> list[int]:
    return np.flatnonzero(BIT & nodes).tolist()


def edge_cells(size: int) -> list[Cell]:
    pairs = [(a, b) for a in range(size) for b in range(size) if a != b]
    return [Cell(DIRECTED, *pair) for pair in pairs] + [
        Cell(BIDIRECTED, a, b) for a, b in pairs if a < b
    ]


class RivalTable(NamedTuple):
    """The best graph seen and, for each cell, its *rival*: the best one that differs in that cell.

    A cell's confidence is the gap between the two losses.
    """

    best: Ints
    best_loss: Ints  # one number
    rival: Ints  # [kind, a, b]: the edge rows of a graph
    rival_loss: Ints  # [kind, a, b]


class Conflict(Exception):
    """No graph meets these hard statements and rules, given by their positions in the problem."""

    def __init__(self, statements: list[int], rules: list[int]) -> None:
        super().__init__(statements, rules)
        self.statements = statements
        self.rules = rules


class Claims(NamedTuple):
    """The distinct statements, sorted by regime, set and pair, with `x < y` except in shifts."""

    intervened: Ints
    given: Ints
    x: Ints
    y: Ints
    entered: Ints
    weight: Ints  # net of all repeats; just the sign when hard
    hard: Flags
    origin: Ints  # the position of one statement behind each claim
    offset: int  # the loss of opposed repeats, which every graph pays


@dataclass(frozen=True, eq=False)
class Problem:
    """Statements, as columns. Beyond `WORD_NODES`, their sets are Python's own integers.

    In a *shift*, walks do not start at `x`. They enter each node of `entered` by an arrowhead,
    and `x` is merely one of those.
    """

    size: int
    x: Ints
    y: Ints
    given: Ints
    intervened: Ints
    entered: Ints
    weight: Ints  # positive for independence; just the sign when hard
    hard: Flags
    sigma: bool = True
    rules: tuple[Formula, ...] = ()  # what every graph must satisfy
    question: Formula | None = None  # what the QUESTION cell means
    # Further rules of a wide problem: cells `[kind, a, b]` that are false, too many to list.
    bans: tuple[Flags, ...] = ()
    # [node]: two that no statement is about are independent, with at least the lesser weight.
    cleared: Ints | None = None

    @cached_property
    def claims(self) -> Claims:
        turned = (self.x > self.y) & (self.entered == 0)
        low, high = np.where(turned, self.y, self.x), np.where(turned, self.x, self.y)
        at_target = (self.entered & BIT[self.y]) != 0  # a target shifts in every graph
        denied = at_target & (self.weight > 0)
        if (denied & self.hard).any():
            raise Conflict([int(np.argmax(denied & self.hard))], [])
        order = np.flatnonzero((self.weight != 0) & ~at_target)
        keys = np.stack([self.intervened, self.given, low, high, self.entered])
        # Hard statements sort first among their repeats, and so stand for them.
        order = order[np.lexsort((~self.hard[order], *keys[::-1, order]))]
        keys, weight, hard = keys[:, order], self.weight[order], self.hard[order]
        first = np.ones(len(order), bool)
        first[1:] = (keys[:, 1:] != keys[:, :-1]).any(axis=0)
        starts, claim = np.flatnonzero(first), np.cumsum(first) - 1
        net = np.where(hard[starts], weight[starts], np.add.reduceat(weight, starts))
        opposed = (weight > 0) != (net[claim] > 0)
        if (opposed & hard).any():
            clash = np.argmax(opposed & hard)
            raise Conflict([int(order[starts[claim[clash]]]), int(order[clash])], [])
        kept = starts[net != 0]
        intervened, given, x, y, entered = keys[:, kept]
        offset = int(np.abs(weight[opposed]).sum() + self.weight[denied].sum())
        return Claims(
            intervened, given, x, y, entered, net[net != 0], hard[kept], order[kept], offset
        )

    @cached_property
    def hard_cost(self) -> int:
        """What a broken hard statement costs: more than all the soft ones together."""
        return int(np.abs(self.claims.weight[~self.claims.hard]).sum()) + SCALE

    @cached_property
    def claim_costs(self) -> Ints:
        """Each claim's signed weight, with the hard ones at `hard_cost`."""
        return self.claims.weight * np.where(self.claims.hard, self.hard_cost, 1)

    @cached_property
    def literals(self) -> list[Literal]:
        """The cells that the rules fix outright."""
        fixed = [c for rule in self.rules for c in conjuncts(rule) if isinstance(c, Literal)]
        return [*fixed, Literal(COMPOUND_RULES, True)] if self.compound_rules.parts else fixed

    @cached_property
    def compound_rules(self) -> Junction:
        parts = (c for rule in self.rules for c in conjuncts(rule) if isinstance(c, Junction))
        return Junction(True, tuple(parts))

    @cached_property
    def fixed(self) -> Ints:
        """The cells that must be false, `fixed[0]`, and those that must be true, `fixed[1]`."""
        fixed = np.zeros((2, FACT_ROWS, self.size), np.int64)
        for cell, value in self.literals:
            put(fixed[int(value)], cell, True)
        return fixed

    def is_open(self, cell: Cell) -> bool:
        return not (holds(self.fixed[0], cell) or holds(self.fixed[1], cell))


def tiny_problem() -> Problem:
    """Return one statement on two nodes, which is enough to compile a kernel."""
    zero, one = np.zeros(1, np.int64), np.ones(1, np.int64)
    return Problem(2, zero, one, zero, zero, zero, one, np.zeros(1, bool))
