"""One run of local search, for the best graph and for each question's best rival.

A run tempers, then challenges its best graph one question at a time: it flips the cell, and lets a
short walk repair the graph around it. Each phase stops when it no longer finds anything.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...support.runtime import TaskControl
from ..budgets import SearchBudget
from ..connections import loop_labels
from ..problem import (
    ANCESTOR,
    BIDIRECTED,
    BIT,
    DIRECTED,
    EDGE_ROWS,
    FORMULA,
    UNSEEN,
    Cell,
    Ints,
    RivalTable,
    edge_cells,
    holds,
    members,
    put,
    unpack,
)
from ..scorer import Scorer

TEMPERATURES = np.geomspace(0.01, 0.3, 6)  # in the packed problem's unit
STEPS_PER_ROUND = 100  # of tempering, between trades
STEPS_PER_FOCUS = 50  # of a repair, for each node in its focus
FLIPS_AT_ONCE = 64
# More patience finds better graphs and closer rivals, in proportionally more time.
PATIENCE, PATIENCE_FROM_START = 2.0, 0.5  # fruitless rounds of tempering, for each node


class SearchRun:
    def __init__(
        self, scorer: Scorer, questions: Sequence[Cell], seed: int, control: TaskControl
    ) -> None:
        self.scorer = scorer
        self.questions = questions
        self._index = tuple(np.array(questions, int).reshape(-1, 3).T)
        self.random = random.Random(seed)
        self.control = control
        self.size = scorer.packed.size
        self.unit = scorer.packed.unit
        self.everyone = int(BIT[: self.size].sum())
        self._reported = scorer.work

    def _going(self) -> bool:
        self.control.advance(self.scorer.work - self._reported)
        self._reported = self.scorer.work
        return not self.control.expired

    def _allowance(self, work: float, time_share: float) -> Callable[[], bool]:
        """Return a test of whether a phase may go on, leaving time for the phases after it."""
        until, control = self.scorer.work + work, self.control.share(time_share)
        return lambda: self._going() and self.scorer.work < until and not control.expired

    def _guess(self, start: Ints) -> Ints:
        """Join the pairs that no test separates, in a random causal order, if the rules allow."""
        fixed, likely = self.scorer.packed.fixed, self.scorer.packed.likely
        graph, earlier = self.scorer.graph(start), 0
        for v in self.random.sample(range(self.size), self.size):
            graph[DIRECTED, v] |= likely[v] & earlier & ~fixed[0, DIRECTED, v]
            earlier |= BIT[v]
        return graph if self.scorer.offer(graph) < UNSEEN else self.scorer.graph(start)

    def temper(
        self,
        start: Ints | None,
        lawful: Ints,
        budget: SearchBudget,
        time_share: float,
        heat: float = 1.0,
    ) -> None:
        """Parallel tempering: walks at several temperatures that trade their graphs.

        They begin at `start` if the rules allow. They end when the best graph has stood for as
        many rounds as it took to find, and for the budget's patience.
        """
        scorer, going = self.scorer, self._allowance(budget.most, time_share)
        heats = (heat * self.unit * TEMPERATURES).tolist()
        usable = start is not None and scorer.offer(self._with_fixed(start)) < UNSEEN
        graphs = [scorer.graph(scorer.best) if usable else self._guess(lawful) for _ in heats]
        losses = [scorer.offer(graph) for graph in graphs]
        patience = budget.patience * self.size * (PATIENCE_FROM_START if usable else PATIENCE)
        rounds, found_in, least = 0, 0, scorer.loss
        while going() and rounds < found_in + max(found_in, patience):
            rounds += 1
            for k, temperature in enumerate(heats):
                if self._going():
                    losses[k] = scorer.walk(graphs[k], STEPS_PER_ROUND, self.everyone, temperature)
            for k in reversed(range(len(heats) - 1)):
                gain = (losses[k] - losses[k + 1]) * (1 / heats[k] - 1 / heats[k + 1])
                if gain > -self.random.expovariate(1):
                    graphs[k], graphs[k + 1] = graphs[k + 1], graphs[k]
                    losses[k], losses[k + 1] = losses[k + 1], losses[k]
            if scorer.loss < least:
                found_in, least = rounds, scorer.loss

    def _with_fixed(self, edges: Ints) -> Ints:
        fixed = self.scorer.packed.fixed[:, :EDGE_ROWS]
        return self.scorer.graph((edges[:EDGE_ROWS] & ~fixed[0]) | fixed[1])

    def _kick(self, origin: Ints, cell: Cell, *, gently: bool) -> Ints:
        """Return a graph near `origin` that probably differs from the best one in the cell."""
        scorer, (kind, a, b) = self.scorer, cell
        graph, value = scorer.graph(origin), not holds(scorer.best, cell)
        if kind == ANCESTOR and not value:
            self._cut_paths(graph, a, b, gently=gently)
        elif kind <= ANCESTOR:
            edge = Cell(BIDIRECTED if kind == BIDIRECTED else DIRECTED, a, b)
            if not gently:
                others = [Cell(DIRECTED, a, b), Cell(DIRECTED, b, a), Cell(BIDIRECTED, a, b)]
                others.remove(edge)
                kept = None if value else self.random.choice(others)
                for other in others:
                    put(graph, other, other == kept)
            put(graph, edge, value)
            if (
                value
                and edge.kind == DIRECTED
                and holds(scorer.packed.fixed[0], Cell(ANCESTOR, a, a))
            ):
                self._cut_paths(graph, b, a, gently=gently)  # which would now close a cycle
            if value and edge.kind == DIRECTED:
                self._cut_banned_paths(graph, a, b, gently=gently)
        return self._with_fixed(graph)

    def _cut_banned_paths(self, graph: Ints, a: int, b: int, *, gently: bool) -> None:
        """A new arrow a → b must not join an ancestor of a to a node that it may not reach."""
        banned, above = self.scorer.packed.fixed[0, ANCESTOR], self.scorer.best[ANCESTOR]
        banned = banned & ~BIT[: self.size] & (above[a] | BIT[a])
        for v in np.flatnonzero(banned).tolist():
            if v == b or above[v] & BIT[b]:
                for u in members(banned[v]):
                    self._cut_paths(graph, *((b, v) if u == a else (u, a)), gently=gently)

    def _cut_paths(self, graph: Ints, a: int, b: int, *, gently: bool) -> None:
        """Take away the first edge of each of the best graph's directed paths from a to b."""
        for child in members(BIT[b] | self.scorer.best[ANCESTOR, b]):
            if holds(graph, Cell(DIRECTED, a, child)):
                put(graph, Cell(DIRECTED, a, child), False)
                put(graph, Cell(BIDIRECTED, a, child), not gently)

    def sweep(self) -> None:
        """Try the simplest way to flip each question."""
        cells = np.column_stack(self._index)
        edges = cells[cells[:, 0] < EDGE_ROWS]
        for first in range(0, len(edges), FLIPS_AT_ONCE):
            if self._going():
                self.scorer.offer_flips(edges[first : first + FLIPS_AT_ONCE])
        # The rules may refuse a bare flip, and other facts are not edges to flip.
        rest = (cells[:, 0] >= EDGE_ROWS) | (self.scorer.table.rival_loss[self._index] == UNSEEN)
        for k in np.flatnonzero(rest).tolist():
            if self._going():
                self.scorer.offer(self._kick(self.scorer.best, self.questions[k], gently=True))

    def _standing(self, table: RivalTable) -> tuple[np.ndarray, np.ndarray]:
        """Return each question's gap, in units, and whether the best graph joins its two nodes."""
        edges = np.logical_or(*unpack(table.best[:EDGE_ROWS]))
        gaps = (table.rival_loss[self._index] - table.best_loss[0]) / self.unit
        return gaps, (edges | edges.T)[self._index[1:]]

    def challenge(self, budget: SearchBudget, time_share: float) -> None:
        """Flip questions and repair the graph around them, until no sign changes any more."""
        if not self.questions:
            return
        scorer, going = self.scorer, self._allowance(budget.most, time_share)
        while going():
            anchor, (gaps, adjacent) = self._anchor(), self._standing(scorer.table)
            # Most pairs of a large graph are far apart, and would otherwise take all the turns.
            closeness = min(0.5, 5 / self.size) / (1 + gaps) ** 2
            odds = np.where(adjacent, 1, closeness + 1 / self.size**2) * np.where(gaps, 1, 0.1)
            turns = max(odds.sum(), 12) * budget.patience
            for cell in self._in_turn(odds, turns):
                if not going():
                    break
                self._repair(cell)
            if going():
                scorer.walk(scorer.graph(scorer.best), 20 * self.size, self.everyone, 0.0)
            self.rebase(anchor)
            ties = (self._standing(scorer.table)[0] == 0).sum()
            if scorer.loss == anchor.best_loss[0] and ties == (gaps == 0).sum():
                break

    def _in_turn(self, odds: np.ndarray, turns: float) -> Iterator[Cell]:
        """Yield questions in proportion to their odds, so evenly that none is passed over."""
        passes = math.ceil(turns / odds.sum())
        ends = np.cumsum(odds) * turns / passes / odds.sum()
        for _ in range(passes):
            chosen = np.searchsorted(ends, np.arange(self.random.random(), ends[-1])).tolist()
            self.random.shuffle(chosen)
            yield from (self.questions[k] for k in chosen)

    def _repair(self, cell: Cell) -> None:
        scorer, draw = self.scorer, self.random.random()
        if cell.kind == FORMULA:
            return self._repair_formula(cell)
        if draw < 0.3 and scorer.rival_loss(cell) < UNSEEN:
            graph = scorer.graph(scorer.table.rival[cell])
        else:
            origin = scorer.best
            if draw > 0.7:
                # A tied or nearly tied graph next door may give way more easily.
                end = self.random.choice(cell[1:])
                near = scorer.table.rival_loss[:EDGE_ROWS, :, end] + 0.0
                near[:, cell.a + cell.b - end] = UNSEEN
                close = np.argwhere(near <= min(near.min() + 0.1 * self.unit, UNSEEN / 2))
                if len(close):
                    origin = scorer.table.rival[(*close[self.random.randrange(len(close))], end)]
            graph = self._kick(origin, cell, gently=self.random.random() < 0.4)
        changed = np.bitwise_or.reduce(graph[:EDGE_ROWS] ^ scorer.best[:EDGE_ROWS], axis=0)
        focus = int(BIT[cell.a] | BIT[cell.b])
        if self.random.random() < 0.6:
            around = scorer.best[:EDGE_ROWS, cell[1:]].ravel() if draw < 0.5 else changed
            focus |= int(np.bitwise_or.reduce(around))
        self._cool(graph, cell, focus)

    def _repair_formula(self, cell: Cell) -> None:
        """Start from the formula's rival, or from some edge's rival that happens to flip it."""
        table = self.scorer.table
        origin = self.random.choice([cell, self.random.choice(edge_cells(self.size))])
        if table.rival_loss[origin] < UNSEEN:
            graph = self.scorer.graph(table.rival[origin])
            changed = int(np.bitwise_or.reduce((graph ^ table.best)[:EDGE_ROWS], axis=None))
            self._cool(graph, cell, self.random.choice([changed, self.everyone]))

    def _cool(self, graph: Ints, cell: Cell, focus: int) -> None:
        scorer = self.scorer
        steps = STEPS_PER_FOCUS * min(4, focus.bit_count())
        heat = self.unit * self.random.choice(TEMPERATURES)
        rules = scorer.packed.rules(scorer.flipped(cell))
        scorer.walk(graph, steps, focus, heat, cooling=0.05 ** (1 / steps), rules=rules)

    def _anchor(self) -> RivalTable:
        """Return the table with its present best graph frozen. Its rivals stay up to date."""
        table = self.scorer.table
        return table._replace(best=table.best.copy(), best_loss=table.best_loss.copy())

    def rebase(self, old: RivalTable) -> None:
        """Carry the rivals of an old best graph over to the present one.

        Otherwise a gain in one part of the graph would pass for evidence about all the others.
        """
        scorer, tried = self.scorer, set()
        if old.best_loss[0] <= scorer.loss:
            return
        gaps, adjacent = self._standing(old)
        for k in np.flatnonzero(adjacent | (gaps <= 0.5)).tolist():
            cell = self.questions[k]
            rival = old.rival[cell]
            if old.rival_loss[cell] < UNSEEN and rival.tobytes() not in tried and self._going():
                tried.add(rival.tobytes())
                change = rival ^ old.best[:EDGE_ROWS]
                scorer.offer((scorer.best[:EDGE_ROWS] & ~change) | (rival & change))

    def pool(self, tables: Sequence[RivalTable]) -> None:
        """Take in other runs' tables, and the best parts of their graphs."""
        for table in tables:
            self.scorer.absorb(table)
        self._cross([table.best for table in tables])
        for table in tables:
            self.rebase(table)

    def _cross(self, graphs: Sequence[Ints]) -> None:
        """Adopt each connected piece in which another graph differs, where that lowers the loss."""
        scorer = self.scorer
        for graph in graphs:
            change = (graph ^ scorer.best)[:EDGE_ROWS]
            differing = np.logical_or(*unpack(change))
            pieces = loop_labels(differing | differing.T)
            for piece in np.unique(pieces[change.any(axis=0)]):
                mask = np.where(pieces == piece, change, 0)
                if self._going():
                    scorer.offer((scorer.best[:EDGE_ROWS] & ~mask) | (graph[:EDGE_ROWS] & mask))

    def settle(self) -> None:
        """Sweep until the best graph stays, so that no rival predates it."""
        loss = UNSEEN
        while self.scorer.loss < loss:
            loss, anchor = self.scorer.loss, self._anchor()
            self.sweep()
            self.rebase(anchor)
