"""What the solvers found, and how much of it they proved."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .problem import EDGE_ROWS, FACT_ROWS, SCALE, UNSEEN, Cell, Flags, Ints, Table, holds, unpack


def margins(table: Table, hard_cost: int) -> np.ndarray:
    """Return every cell's confidence, in thousandths."""
    gap = np.where(table.rival_loss >= hard_cost, np.inf, table.rival_loss - table.best_loss[0])
    return np.where(unpack(table.best[:FACT_ROWS]), gap, -gap) + 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    table: Table
    lower_bound: Ints  # [kind, a, b]: the rival's loss is proved to be at least this
    agreed: Flags  # [kind, a, b]: whether the independent runs all found the table's sign
    optimal: bool
    finalists: Ints  # the edge rows of each run's best graph
    hard_cost: int
    offset: int

    @property
    def loss(self) -> float:
        return (int(self.table.best_loss[0]) + self.offset) / SCALE

    @cached_property
    def _unexamined(self) -> Flags:
        """Cells that time left without any rival, which is no reason for certainty."""
        return (self.table.rival_loss == UNSEEN) & (self.lower_bound < self.hard_cost)

    @cached_property
    def confidence(self) -> np.ndarray:
        return np.where(self._unexamined, 0.0, margins(self.table, self.hard_cost) / SCALE)

    @cached_property
    def status(self) -> np.ndarray:
        met = self.lower_bound >= np.minimum(self.table.rival_loss, self.hard_cost)
        return np.select(
            [
                (met & self.optimal) | (self.lower_bound >= self.hard_cost),
                self.lower_bound > self.table.best_loss[0],
                self.agreed & ~self._unexamined,
            ],
            ["exact", "sign", "estimate"],
            "unstable",
        )

    @cached_property
    def edges(self) -> Flags:
        """The best graph."""
        return unpack(self.table.best[:EDGE_ROWS])

    @property
    def starts(self) -> list[Flags]:
        """Good graphs, for a search with other weights or rules to begin at."""
        return list(unpack(self.finalists))

    def witness(self, cell: Cell, value: bool) -> Flags | None:
        """Return the best graph known in which the cell has this value."""
        if holds(self.table.best, cell) == value:
            return self.edges
        return unpack(self.table.rival[cell]) if self.table.rival_loss[cell] < UNSEEN else None
