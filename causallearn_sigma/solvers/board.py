"""The table of best graphs, with the means to score and walk through graphs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .compiled.facts import Rules
from .compiled.reach import LOOP, Lanes
from .compiled.walk import Walker, walk
from .layout import Portable, formula_steps, problem_lanes, vectors, with_assumptions
from .problem import (
    BIT,
    EDGE_ROWS,
    FACT_ROWS,
    GRAPH_ROWS,
    SCALE,
    UNSEEN,
    Cell,
    Ints,
    Literal,
    Problem,
    Table,
    edge_cells,
    holds,
    put,
    unpack,
)


@dataclass(frozen=True, eq=False)
class Landscape(Portable):
    """A problem as the kernels read it. Tasks share it, and never write to it."""

    size: int
    lanes: Lanes
    fixed: Ints
    steps: Ints
    likely: Ints  # for each node, those that no test separates from it
    unit: float  # what one false edge typically costs, which sets the temperatures

    @classmethod
    def of(cls, problem: Problem) -> Landscape:
        claims, size = problem.claims, problem.size
        weight = problem.claim_costs
        # The verdict on a pair given a set is the sum over the regimes.
        keys = np.stack([claims.x * size + claims.y, claims.given])
        order = np.lexsort(keys[::-1])
        starts = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
        verdict = np.add.reduceat(weight[order], starts)
        likely = np.zeros((size, size), bool)
        likely.flat[keys[0]] = True
        likely.flat[keys[0, order[starts[verdict > 0]]]] = False

        soft = claims.weight > 0 if claims.hard.all() else (claims.weight > 0) & ~claims.hard
        costs = np.bincount(keys[0, soft], weight[soft])
        # Weighted by itself, so that pairs with a single test do not set the scale.
        unit = float(costs @ costs / costs.sum()) if soft.any() else float(SCALE)
        masks = ((likely | likely.T) * BIT[:size]).sum(axis=1)
        lanes, steps = problem_lanes(problem), formula_steps(problem)
        return cls(size, lanes, problem.fixed, steps, masks, unit)

    def rules(self, *assumptions: Literal) -> Rules:
        return with_assumptions(self.fixed, self.steps, assumptions)


def blank_table(size: int) -> Table:
    return Table(
        np.zeros((GRAPH_ROWS, size), np.int64),
        np.full(1, UNSEEN),
        np.zeros((FACT_ROWS, size, size, EDGE_ROWS, size), np.int64),
        np.full((FACT_ROWS, size, size), UNSEEN),
    )


class Board:
    """A table that every graph scored here is recorded in."""

    def __init__(self, landscape: Landscape, table: Table | None = None, seed: int = 0) -> None:
        size, blocks = landscape.size, len(landscape.lanes.ends)
        self.landscape = landscape
        self.table = blank_table(size) if table is None else Table(*map(np.array, table))
        self.rules = landscape.rules()
        self._walker = Walker(
            state=vectors(1, size, LOOP + 1),
            broken=vectors(blocks, size, 2),
            losses=np.zeros((blocks, size, 2), np.int64),
            changes=np.zeros(blocks, np.int64),
            loss=np.zeros(1, np.int64),
            proposal=np.zeros((GRAPH_ROWS, size), np.int64),
            likely=np.array(landscape.likely),
            random=np.full(1, seed),
            work=np.zeros(1, np.int64),
        )

    @property
    def best(self) -> Ints:
        return self.table.best

    @property
    def loss(self) -> int:
        return int(self.table.best_loss[0])

    @property
    def work(self) -> int:
        return int(self._walker.work[0])

    def rival_loss(self, cell: Cell) -> int:
        return int(self.table.rival_loss[cell])

    def flipped(self, cell: Cell) -> Literal:
        return Literal(cell, not holds(self.best, cell))

    def graph(self, edges: Ints) -> Ints:
        """Return a new graph with these edges. Scoring it fills in its other rows."""
        graph = np.zeros((GRAPH_ROWS, self.landscape.size), np.int64)
        graph[:EDGE_ROWS] = edges[:EDGE_ROWS]
        return graph

    def offer(self, edges: Ints, *, wins_ties: bool = False) -> int:
        """Score and record a graph. Return its loss, or UNSEEN if it breaks the rules."""
        return self.walk(self.graph(edges), 0, 0, 0.0, wins_ties=wins_ties)

    def walk(
        self,
        graph: Ints,
        steps: int,
        focus: int,
        temperature: float,
        *,
        cooling: float = 1.0,
        rules: Rules | None = None,
        wins_ties: bool = False,
    ) -> int:
        return walk(
            self.landscape.lanes,
            rules or self.rules,
            self.table,
            self._walker,
            graph,
            steps,
            focus,
            temperature,
            cooling,
            int(self.landscape.unit),
            wins_ties,
        )

    def absorb(self, other: Table) -> None:
        """Take in what another table knows, without scoring anything again."""
        mine = self.table
        first, second = (other, mine) if other.best_loss[0] < self.loss else (mine, other)
        differ = unpack(first.best[:FACT_ROWS] ^ second.best[:FACT_ROWS])
        loss = np.where(differ, second.best_loss[0], second.rival_loss)
        graph = np.where(differ[..., None, None], second.best[:EDGE_ROWS], second.rival)
        better = loss < first.rival_loss
        self.table = Table(
            first.best.copy(),
            first.best_loss.copy(),
            np.where(better[..., None, None], graph, first.rival),
            np.where(better, loss, first.rival_loss),
        )

    def prune(self) -> None:
        """Drop edges from the best graph until each one left would cost something to drop."""
        cells = edge_cells(self.landscape.size)[::-1]
        before = ~self.best
        while not np.array_equal(before, self.best):
            before = self.best.copy()
            for cell in cells:
                if holds(self.best, cell):
                    graph = self.graph(self.best)
                    put(graph, cell, False)
                    self.offer(graph, wins_ties=True)
