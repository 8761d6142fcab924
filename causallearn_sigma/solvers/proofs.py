"""Proving the least loss and the confidences, with either exact solver."""

from __future__ import annotations

from collections.abc import Sequence

from ..runtime import Watch
from .board import Board
from .problem import Cell, Ints, Literal
from .prover import Prover


class Proofs:
    """Raises `floor`, the proved lower bounds on the rivals' losses, while the budget lasts."""

    def __init__(self, board: Board, prover: Prover, budget: float, watch: Watch) -> None:
        self.board = board
        self.prover = prover
        self.budget = budget
        self.watch = watch

    def _minimize(self, assumptions: tuple[Literal, ...], bound: int) -> int | None:
        """Return the least loss or the bound, whichever is lower, or None if neither is proved."""
        if self.budget <= 0 or self.watch.expired:
            return None
        outcome = self.prover.minimize(assumptions, bound, self.budget, self.watch)
        self.budget -= outcome.work
        loss = bound if outcome.graph is None else self.board.offer(outcome.graph)
        return loss if outcome.complete else None

    def optimum(self) -> bool:
        """Find a best graph, and return whether it is proved to be one."""
        bound = min(self.board.loss, self.board.landscape.lanes.hard_cost)
        return self._minimize((), bound) is not None

    def rivals(self, questions: Sequence[Cell], floor: Ints, ceiling: int) -> bool:
        """Prove each rival's loss, or that it is at least the ceiling. Return whether all are.

        The best graph must be optimal. Questions go from the highest loss to the lowest, so each
        proof may assume that the cells before it keep their values: flipping one of them is known
        to cost too much. Together the proofs then cover the space of graphs only once.
        """
        board = self.board
        flipped = {cell: board.flipped(cell) for cell in questions}
        while pending := [c for c in questions if floor[c] < min(board.rival_loss(c), ceiling)]:
            cell = max(pending, key=board.rival_loss)
            bound = min(board.rival_loss(cell), ceiling)
            kept = (Literal(c, not flipped[c].value) for c in questions if floor[c] >= bound)
            least = self._minimize((flipped[cell], *kept), bound)
            if least is None:
                return False
            floor[cell] = least
        return True
