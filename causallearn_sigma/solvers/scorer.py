"""The table of best graphs, with the means to score and walk through graphs."""

from __future__ import annotations

import numpy as np

from ..support.runtime import Runtime
from .compilation import compile_kernel
from .compiled.facts import Rules
from .compiled.reach import LOOP
from .compiled.walk import Walker, walk
from .lanes import vectors
from .packed import PackedProblem
from .problem import (
    BIDIRECTED,
    BIT,
    DIRECTED,
    EDGE_ROWS,
    FACT_ROWS,
    GRAPH_ROWS,
    UNSEEN,
    Cell,
    Ints,
    Literal,
    RivalTable,
    holds,
    put,
    tiny_problem,
    unpack,
)


def blank_table(size: int) -> RivalTable:
    return RivalTable(
        np.zeros((GRAPH_ROWS, size), np.int64),
        np.full(1, UNSEEN, np.int64),
        np.zeros((FACT_ROWS, size, size, EDGE_ROWS, size), np.int64),
        np.full((FACT_ROWS, size, size), UNSEEN, np.int64),
    )


class Scorer:
    """A table that every graph scored here is recorded in."""

    def __init__(
        self, packed: PackedProblem, table: RivalTable | None = None, seed: int = 0
    ) -> None:
        size, blocks = packed.size, len(packed.lanes.ends)
        self.packed = packed
        self.table = blank_table(size) if table is None else RivalTable(*map(np.array, table))
        self.rules = packed.rules()
        self._walker = Walker(
            state=vectors(1, size, LOOP + 1),
            broken=vectors(blocks, size, 2),
            losses=np.zeros((blocks, size, 2), np.int64),
            changes=np.zeros(blocks, np.int64),
            loss=np.zeros(1, np.int64),
            proposal=np.zeros((GRAPH_ROWS, size), np.int64),
            likely=np.array(packed.likely),
            random=np.full(1, seed, np.int64),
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
        graph = np.zeros((GRAPH_ROWS, self.packed.size), np.int64)
        graph[:EDGE_ROWS] = edges[:EDGE_ROWS]
        return graph

    def offer(self, edges: Ints, *, wins_ties: bool = False) -> int:
        """Score and record a graph. Return its loss, or UNSEEN if it breaks the rules."""
        return self.walk(self.graph(edges), 0, 0, 0.0, wins_ties=wins_ties)

    def offer_flips(self, cells: Ints) -> None:
        """Score the best graph with each of these edges, `[kind, a, b]`, added or taken away."""
        graphs = np.repeat(self.best[None], len(cells), axis=0)
        k, (kind, a, b) = np.arange(len(cells)), cells.T
        graphs[k, kind, b] ^= BIT[a]
        graphs[k, kind, a] ^= np.where(kind == BIDIRECTED, BIT[b], 0)
        self.walk(graphs, 0, 0, 0.0)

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
            self.packed.lanes,
            rules or self.rules,
            self.table,
            self._walker,
            graph if graph.ndim == 3 else graph[None],
            steps,
            focus,
            temperature,
            cooling,
            int(self.packed.unit),
            wins_ties,
        )

    def absorb(self, other: RivalTable) -> None:
        """Take in what another table knows, without scoring anything again."""
        mine = self.table
        first, second = (other, mine) if other.best_loss[0] < self.loss else (mine, other)
        differ = unpack(first.best[:FACT_ROWS] ^ second.best[:FACT_ROWS])
        loss = np.where(differ, second.best_loss[0], second.rival_loss)
        graph = np.where(differ[..., None, None], second.best[:EDGE_ROWS], second.rival)
        better = loss < first.rival_loss
        self.table = RivalTable(
            first.best.copy(),
            first.best_loss.copy(),
            np.where(better[..., None, None], graph, first.rival),
            np.where(better, loss, first.rival_loss),
        )

    def prune(self) -> None:
        """Drop edges from the best graph until each one left would cost something to drop."""
        before = ~self.best
        while not np.array_equal(before, self.best):
            before = self.best.copy()
            for cell in map(Cell._make, np.argwhere(unpack(before[:EDGE_ROWS]))[::-1].tolist()):
                if holds(self.best, cell) and (cell.kind == DIRECTED or cell.a < cell.b):
                    graph = self.graph(self.best)
                    put(graph, cell, False)
                    self.offer(graph, wins_ties=True)


def compile_search(runtime: Runtime) -> None:
    def use() -> None:
        scorer = Scorer(PackedProblem.of(tiny_problem()))
        scorer.offer(scorer.best)

    compile_kernel(walk, use, runtime)
