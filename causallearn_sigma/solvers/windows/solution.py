"""What the windows found, put together. Nothing in it is proved."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..array_text import as_text, from_text
from ..connections import widest_paths
from ..problem import (
    BIDIRECTED,
    DIRECTED,
    EDGE_ROWS,
    QUESTION,
    WORD_NODES,
    Cell,
    Flags,
    Formula,
    Ints,
    Literal,
)

ONLY_EDGES = (
    f"Beyond {WORD_NODES} nodes only single edges can be explained, and only as they were solved. "
    "Ask about an edge, or use refit() for other options."
)


@dataclass(frozen=True, eq=False)
class WindowedSolution:
    """A `Solution`."""

    edges: Flags
    loss: float
    confidence: np.ndarray  # [kind, a, b]
    agreed: Flags
    rivals: Mapping[Cell, Ints]  # for linked pairs, the cells in which a rival differs

    optimal = False
    caveats = (
        "The graph was solved a neighbourhood at a time, so distant evidence is not counted.",
    )

    @cached_property
    def status(self) -> np.ndarray:
        return np.array(["unstable", "estimate"], object)[self.agreed.astype(int)]

    @property
    def starts(self) -> list[Flags]:
        return [self.edges]

    def witness(self, cell: Cell, value: bool) -> Flags | None:
        if cell.kind >= EDGE_ROWS:
            raise ValueError(ONLY_EDGES)
        if self.edges[cell] == value:
            return self.edges
        if np.isinf(self.confidence[cell]):
            return None
        changed = np.zeros_like(self.edges)
        changed[tuple(self.rivals.get(cell, np.array([cell])).T)] = True
        changed[BIDIRECTED] |= changed[BIDIRECTED].T
        return self.edges ^ changed

    @cached_property
    def with_ancestry(self) -> WindowedSolution:
        """Add a row for ancestors: the weakest edge of the strongest path.

        To lose a path a graph must lose one of its edges, and to gain one it must have them all,
        so the true confidence is at least this far from 0.
        """
        widest = np.where(self.agreed[DIRECTED], self.confidence[DIRECTED], 0)
        np.fill_diagonal(widest, -np.inf)
        return self._with_row(widest_paths(widest))

    def with_question(self, question: Formula) -> WindowedSolution:
        """Add the rows for ancestors and for a formula, whose confidence is a bound too."""
        row = np.zeros_like(self.confidence[DIRECTED])
        row[QUESTION[1:]] = self.with_ancestry._bound(question)
        return self.with_ancestry._with_row(row)

    def _with_row(self, row: np.ndarray) -> WindowedSolution:
        confidence, agreed = np.r_[self.confidence, row[None]], np.r_[self.agreed, row[None] != 0]
        return replace(self, confidence=confidence, agreed=agreed)

    def _bound(self, formula: Formula) -> float:
        if not isinstance(formula, Literal):
            parts = map(self._bound, formula.parts)
            return min(parts, default=np.inf) if formula.needs_all else max(parts, default=-np.inf)
        value = float(self.confidence[formula.cell]) if self.agreed[formula.cell] else 0.0
        return value if formula.value else -value

    def as_document(self) -> dict[str, Any]:
        return {
            "edges": np.flatnonzero(self.edges).tolist(),
            "loss": self.loss,
            "confidence": as_text(self.confidence.astype("<f8")),
            "unstable": np.flatnonzero(~self.agreed).tolist(),
            "rivals": [[list(cell), changed.tolist()] for cell, changed in self.rivals.items()],
        }

    @classmethod
    def from_document(cls, saved: dict[str, Any], size: int) -> WindowedSolution:
        edges, unstable = np.zeros((2, EDGE_ROWS, size, size), bool)
        edges.flat[saved["edges"]] = unstable.flat[saved["unstable"]] = True
        stored = saved["confidence"]  # a list before format 5
        values = from_text(stored, "<f8") if isinstance(stored, str) else list(map(float, stored))
        confidence = np.array(values).reshape(edges.shape)
        rivals = {Cell(*cell): np.array(changed) for cell, changed in saved["rivals"]}
        return cls(edges, float(saved["loss"]), confidence, ~unstable, rivals)
