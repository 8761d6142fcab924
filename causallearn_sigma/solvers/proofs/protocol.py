"""What the two exact solvers have in common."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ...support.runtime import TaskControl
from ..problem import Ints, Literal


class Outcome(NamedTuple):
    graph: Ints | None  # the best one found below the bound
    complete: bool  # whether there is provably none better
    work: float


class Prover(Protocol):
    def minimize(
        self, assumptions: tuple[Literal, ...], bound: int, budget: float, control: TaskControl
    ) -> Outcome:
        """Find the least loss below `bound` among the graphs that meet the assumptions."""
