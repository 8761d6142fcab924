"""What was found for a problem in one piece, and how much of it is proved."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .problem import (
    EDGE_ROWS,
    FACT_ROWS,
    SCALE,
    UNSEEN,
    Cell,
    Flags,
    Ints,
    RivalTable,
    holds,
    unpack,
)


def confidences(table: RivalTable, hard_cost: int) -> np.ndarray:
    """Return every cell's confidence, in thousandths."""
    gap = np.where(table.rival_loss >= hard_cost, np.inf, table.rival_loss - table.best_loss[0])
    return np.where(unpack(table.best[:FACT_ROWS]), gap, -gap) + 0.0


@dataclass(frozen=True, eq=False)
class WholeSolution:
    """A `Solution`."""

    table: RivalTable
    lower_bound: Ints  # [kind, a, b]: the rival's loss is proved to be at least this
    agreed: Flags  # [kind, a, b]: whether the independent runs all found the table's sign
    optimal: bool
    finalists: Ints  # the edge rows of each run's best graph
    hard_cost: int
    offset: int

    caveats = ()

    @property
    def loss(self) -> float:
        return (int(self.table.best_loss[0]) + self.offset) / SCALE

    @cached_property
    def _unexamined(self) -> Flags:
        """Cells that time left without any rival, which is no reason for certainty."""
        return (self.table.rival_loss == UNSEEN) & (self.lower_bound < self.hard_cost)

    @cached_property
    def confidence(self) -> np.ndarray:
        return np.where(self._unexamined, 0.0, confidences(self.table, self.hard_cost) / SCALE)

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
        return unpack(self.table.best[:EDGE_ROWS])

    @property
    def starts(self) -> list[Flags]:
        return list(unpack(self.finalists))

    def witness(self, cell: Cell, value: bool) -> Flags | None:
        if holds(self.table.best, cell) == value:
            return self.edges
        return unpack(self.table.rival[cell]) if self.table.rival_loss[cell] < UNSEEN else None

    def as_document(self) -> dict[str, Any]:
        table, size = self.table, len(self.edges[0])
        # A rival differs little from the best graph, so only its changed columns are written.
        seen = (table.rival_loss < UNSEEN)[..., None, None]
        changes = np.where(seen, table.rival ^ table.best[:EDGE_ROWS], 0).reshape(
            -1, EDGE_ROWS * size
        )
        changed = np.nonzero(changes)
        return {
            "best": _sets(table.best[:FACT_ROWS]),
            "loss": int(table.best_loss[0]),
            "rival_loss": _losses(table.rival_loss),
            "rival_cell": changed[0].tolist(),
            "rival_column": changed[1].tolist(),
            "rival_change": _sets(changes[changed]),
            "floor": _losses(self.lower_bound),
            "agreed": np.flatnonzero(self.agreed).tolist(),
            "optimal": bool(self.optimal),
            "finalists": _sets(self.finalists),
            "hard_cost": self.hard_cost,
            "offset": self.offset,
        }

    @classmethod
    def from_document(cls, saved: dict[str, Any], size: int) -> WholeSolution:
        best, shape = _masks(saved["best"], FACT_ROWS, size), (FACT_ROWS, size, size)
        rival = np.tile(best[:EDGE_ROWS].ravel(), (math.prod(shape), 1))
        rival[saved["rival_cell"], saved["rival_column"]] ^= _masks(saved["rival_change"])
        agreed = np.zeros(shape, bool)
        agreed.flat[saved["agreed"]] = True
        loss, rival_loss = np.array([saved["loss"]], np.int64), _cells(saved["rival_loss"], size)
        return cls(
            RivalTable(best, loss, rival.reshape(*shape, EDGE_ROWS, size), rival_loss),
            _cells(saved["floor"], size),
            agreed,
            saved["optimal"],
            _masks(saved["finalists"], -1, EDGE_ROWS, size),
            saved["hard_cost"],
            saved["offset"],
        )


def _sets(masks: np.ndarray) -> list[str]:
    """Write bit masks in hexadecimal, since many JSON readers round large integers."""
    return [f"{mask:x}" for mask in np.ascontiguousarray(masks).view(np.uint64).ravel().tolist()]


def _masks(sets: list[str], *shape: int) -> np.ndarray:
    masks = np.array([int(text, 16) for text in sets], np.uint64).view(np.int64)
    return masks.reshape(shape or -1)


def _losses(losses: np.ndarray) -> list[int | None]:
    return [None if loss == UNSEEN else loss for loss in losses.ravel().tolist()]


def _cells(losses: list[int | None], size: int) -> np.ndarray:
    values = [UNSEEN if loss is None else loss for loss in losses]
    return np.array(values, np.int64).reshape(FACT_ROWS, size, size)
