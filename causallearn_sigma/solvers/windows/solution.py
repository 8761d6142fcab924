"""What the windows found, put together. Nothing in it is proved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..problem import BIDIRECTED, DIRECTED, Cell, Flags, Formula, Ints, Literal


@dataclass(frozen=True, eq=False)
class WideSolution:
    edges: Flags  # the best graph
    loss: float
    confidence: np.ndarray  # [kind, a, b]
    agreed: Flags
    rivals: Mapping[Cell, Ints]  # for linked pairs, the cells in which a rival differs

    optimal = False

    @cached_property
    def status(self) -> np.ndarray:
        return np.array(["unstable", "estimate"], object)[self.agreed.astype(int)]

    @property
    def starts(self) -> list[Flags]:
        return [self.edges]

    def witness(self, cell: Cell, value: bool) -> Flags | None:
        """Return the best graph known in which an edge has this value."""
        if self.edges[cell] == value:
            return self.edges
        if np.isinf(self.confidence[cell]):
            return None
        changed = np.zeros_like(self.edges)
        changed[tuple(self.rivals.get(cell, np.array([cell])).T)] = True
        changed[BIDIRECTED] |= changed[BIDIRECTED].T
        return self.edges ^ changed

    @cached_property
    def with_ancestry(self) -> WideSolution:
        """Add a row for ancestors: the weakest edge of the strongest path.

        To lose a path a graph must lose one of its edges, and to gain one it must have them all,
        so the true confidence is at least this far from 0.
        """
        widest = np.where(self.agreed[DIRECTED], self.confidence[DIRECTED], 0)
        np.fill_diagonal(widest, -np.inf)
        for via in range(len(widest)):
            np.maximum(widest, np.minimum(widest[:, via, None], widest[via]), out=widest)
        confidence = np.concatenate([self.confidence, widest[None]])
        return replace(
            self, confidence=confidence, agreed=np.concatenate([self.agreed, widest[None] != 0])
        )

    def bound(self, formula: Formula) -> float:
        """Return a confidence for any formula, no further from 0 than the true one."""
        if not isinstance(formula, Literal):
            parts = map(self.bound, formula.parts)
            return min(parts, default=np.inf) if formula.needs_all else max(parts, default=-np.inf)
        known = self if formula.cell.kind < len(self.confidence) else self.with_ancestry
        value = float(known.confidence[formula.cell]) if known.agreed[formula.cell] else 0.0
        return value if formula.value else -value
