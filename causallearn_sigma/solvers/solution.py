"""What a result reads of a solution, whichever route found it."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from .problem import Cell, Flags


class Solution(Protocol):
    """Arrays are `[kind, a, b]`. Kinds other than edges are there after `engine.follow_up`."""

    @property
    def edges(self) -> Flags:
        """The best graph."""

    @property
    def loss(self) -> float: ...

    @property
    def optimal(self) -> bool:
        """Whether the loss is proved to be the least."""

    @property
    def confidence(self) -> np.ndarray: ...

    @property
    def status(self) -> np.ndarray:
        """For each confidence: "exact", "sign", "estimate" or "unstable"."""

    @property
    def starts(self) -> list[Flags]:
        """Good graphs, for a search with other weights or rules to begin at."""

    @property
    def caveats(self) -> tuple[str, ...]:
        """What a reader must know about how it was found."""

    def witness(self, cell: Cell, value: bool) -> Flags | None:
        """Return the best graph known in which the cell has this value."""

    def as_document(self) -> dict[str, Any]:
        """Return it as plain values, which `engine.read_solution` reads."""
