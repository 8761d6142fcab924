"""Proving the least loss and the confidences, with either exact solver."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import closing

from ..runtime import Runtime, Watch
from .board import Board
from .problem import Cell, Ints, Literal, holds
from .prover import Prover


class Proofs:
    """Raises `floor`, the proved lower bounds on the rivals' losses, while the budget lasts."""

    def __init__(
        self, board: Board, prover: Prover, budget: float, runtime: Runtime, watch: Watch
    ) -> None:
        self.board = board
        self.prover = prover
        self.budget = budget
        self.runtime = runtime if prover.parallel else runtime.serial()
        self.watch = watch
        self.hard_cost = board.landscape.lanes.hard_cost

    def optimum(self) -> bool:
        """Find a best graph, and return whether it is proved to be one."""
        bound = min(self.board.loss, self.hard_cost)
        outcome = self.prover.minimize((), bound, self.budget, self.watch)
        self.budget -= outcome.work
        if outcome.graph is not None:
            self.board.offer(outcome.graph)
        return outcome.complete

    def rivals(self, questions: Sequence[Cell], floor: Ints, ceiling: int) -> bool:
        """Prove each rival's loss, or that it is at least the ceiling. Return whether all are.

        The best graph must be optimal. Questions go from the highest bound to the lowest, so each
        proof may assume that the cells before it keep their values: flipping one of them is known
        to cost too much. Together the proofs then cover the space of graphs only once.
        """
        while True:
            bounds = {cell: min(self.board.rival_loss(cell), ceiling) for cell in questions}
            pending = [cell for cell in questions if floor[cell] < bounds[cell]]
            if not pending:
                return True
            pending.sort(key=lambda cell: -self.board.rival_loss(cell))
            tasks = self._tasks(pending, bounds, {cell: int(floor[cell]) for cell in questions})
            with closing(self.runtime.map(self.prover.minimize, tasks, self.watch)) as outcomes:
                for cell, outcome in zip(pending, outcomes, strict=True):
                    # A task started early had more budget than was left. Judge it by what was.
                    if outcome.work > self.budget or not outcome.complete:
                        return False
                    self.budget -= outcome.work
                    if outcome.graph is not None:
                        floor[cell] = self.board.offer(outcome.graph)
                        break  # the proofs started after this one assumed too much
                    floor[cell] = bounds[cell]

    def _tasks(
        self, pending: list[Cell], bounds: dict[Cell, int], floor: dict[Cell, int]
    ) -> Iterator[tuple[tuple[Literal, ...], int, float]]:
        kept = {cell: Literal(cell, holds(self.board.best, cell)) for cell in floor}
        for cell in pending:
            bound = bounds[cell]
            settled = (kept[other] for other in floor if floor[other] >= bound)
            yield (Literal(cell, not kept[cell].value), *settled), bound, self.budget
            floor[cell] = bound
