"""Proving the least loss and the confidences, with either exact solver."""

from __future__ import annotations

from collections.abc import Sequence

from ...support.runtime import TaskControl
from ..problem import Cell, Ints, Literal
from ..scorer import Scorer
from .protocol import Prover


class LowerBounds:
    """Raises the proved lower bounds on the rivals' losses, while the budget lasts."""

    def __init__(self, scorer: Scorer, prover: Prover, budget: float, control: TaskControl) -> None:
        self.scorer = scorer
        self.prover = prover
        self.budget = budget
        self.control = control

    def _minimize(self, assumptions: tuple[Literal, ...], bound: int) -> int | None:
        """Return the least loss or the bound, whichever is lower, or None if neither is proved."""
        if self.budget <= 0 or self.control.expired:
            return None
        outcome = self.prover.minimize(assumptions, bound, self.budget, self.control)
        self.budget -= outcome.work
        loss = bound if outcome.graph is None else self.scorer.offer(outcome.graph)
        return loss if outcome.complete else None

    def optimum(self) -> bool:
        """Find a best graph, and return whether it is proved to be one."""
        bound = min(self.scorer.loss, self.scorer.packed.lanes.hard_cost)
        return self._minimize((), bound) is not None

    def rivals(self, questions: Sequence[Cell], lower_bound: Ints, ceiling: int) -> bool:
        """Prove each rival's loss, or that it is at least the ceiling. Return whether all are.

        The best graph must be optimal. Questions go from the highest loss to the lowest, so each
        proof may assume that the cells before it keep their values: flipping one of them is known
        to cost too much. Together the proofs then cover the space of graphs only once.
        """
        scorer = self.scorer
        flipped = {cell: scorer.flipped(cell) for cell in questions}
        while pending := [
            c for c in questions if lower_bound[c] < min(scorer.rival_loss(c), ceiling)
        ]:
            cell = max(pending, key=scorer.rival_loss)
            bound = min(scorer.rival_loss(cell), ceiling)
            kept = (Literal(c, not flipped[c].value) for c in questions if lower_bound[c] >= bound)
            least = self._minimize((flipped[cell], *kept), bound)
            if least is None:
                return False
            lower_bound[cell] = least
        return True
