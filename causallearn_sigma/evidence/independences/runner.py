"""Putting each query to the tables that can answer it, once, and keeping the answers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...citests.prepared import UNTESTED, PreparedTest
from ...citests.protocol import Cost
from ...citests.tails import deflated
from ...graphs.nodes import Node
from ...solvers.engine import in_windows
from ...solvers.limits import MAX_STATEMENTS
from ...solvers.masks import node_mask
from ...statements.plan import Query
from ...statements.statement import Shift
from ...support.runtime import Runtime, TaskControl
from .tested_tables import TestedTable

TIME_SHARE = 0.6  # of a time limit, so that some is left for the search
PIECES_PER_WORKER = 4  # for slow tests; a quick one would prepare its columns again for each piece
# What sharing one test saves, in the cost of starting workers and sending them a table.
SHARING_GAIN = {Cost.LOOKUP: 0.0, Cost.SCAN: 1 / 3000, Cost.SLOW: 1.0}

Results = dict[Query, tuple[float, int]]  # the log p-value, and the rows used


def refuse_too_many(count: int, remedy: str) -> None:
    if count > MAX_STATEMENTS:
        raise ValueError(
            f"This needs at least {count:,} tests, and the limit is {MAX_STATEMENTS:,} statements. "
            f"{remedy}, or use fewer variables."
        )


class Entry(NamedTuple):
    """One test that was run, on the problem's nodes."""

    table: int
    x: int
    y: int
    given: int
    intervened: int
    rows: int
    log_p: float


def _unusable(table: TestedTable) -> frozenset[Node]:
    """Return the columns that are constant without being held, as a saturated sensor is."""
    dataset = table.dataset
    return frozenset() if table.comparison else frozenset(dataset.constants) - table.fixed


def _run(
    prepared: PreparedTest, queries: Sequence[Query], control: TaskControl
) -> tuple[np.ndarray, np.ndarray]:
    return prepared.run(queries, control)


class TestRunner:
    """Its positions are those of the nodes, followed by those of the shifts."""

    def __init__(
        self, nodes: tuple[Node, ...], variables: int, tables: list[TestedTable], runtime: Runtime
    ) -> None:
        self.held = {s.comparison.marker: s.comparison.held for s in tables if s.comparison}
        self.shifts = tuple(marker for marker in self.held if isinstance(marker, Shift))
        self.position = {node: k for k, node in enumerate((*nodes, *self.shifts))}
        self.extra = node_mask(range(variables, len(nodes)))
        # A wide problem starts the workers anyway, for its windows.
        self._least_shared = 0.1 if in_windows(len(nodes)) else 1.0
        self.tables, self.variables = tables, variables
        self.runtime = runtime
        self.entries: list[Entry] = []
        self.complete = True
        self.inflation_factor = 1.0  # what the χ² of each test of two variables is divided by
        self._asked: list[set[Query]] = [set() for _ in tables]
        self.columns = [
            {
                self.position[v]: k
                for k, v in enumerate(s.dataset.columns)
                if v not in s.fixed | unusable
            }
            for s in tables
            for unusable in [_unusable(s)]
        ]
        self._stuck = [{self.position[v] for v in s.dataset.stuck} for s in tables]
        self._comparing: dict[int, list[int]] = defaultdict(list)
        self._cutting: dict[int, list[int]] = defaultdict(list)
        for s, table in enumerate(tables):
            if table.comparison:
                self._comparing[self.position[table.comparison.marker]].append(s)
            for target in table.dataset.perfect_targets:
                self._cutting[self.position[target]].append(s)
        self.best_first = sorted(
            (s for s, table in enumerate(tables) if table.stands_alone),
            key=lambda s: (
                bool(tables[s].dataset.perfect_targets),
                -len(tables[s].dataset.values),
            ),
        )

    def ask(
        self,
        queries: Iterable[tuple[Query, int | None]],
        *,
        trimming: bool = False,
        shortcut: Callable[[int, Sequence[Query]], Results] | None = None,
    ) -> int:
        """Run the queries that are new, and return how many tests that took.

        Each comes with the most datasets to ask, besides those that intervene on one of its ends.
        With `trimming`, a set loses its last nodes until the rows can support the test.
        `shortcut` answers those queries of a table that need no test of their own.
        """
        new: list[list[Query]] = [[] for _ in self.tables]
        for query, most in queries:
            for s in self._tables_for(query, most):
                if self._stuck[s] and not self._stuck[s].isdisjoint(query[2]):
                    continue
                local = self._translate(s, query, trimming)
                if local not in self._asked[s]:
                    self._asked[s].add(local)
                    new[s].append(local)
        count = sum(map(len, new))
        refuse_too_many(count + len(self.entries), "Set depth, pool or drop datasets")
        deadline = self.runtime.deadline(TIME_SHARE)
        cleared = [shortcut(s, asked) if shortcut else {} for s, asked in enumerate(new)]
        left = [
            [q for q in asked if q not in done] for asked, done in zip(new, cleared, strict=True)
        ]
        with self.runtime.stage("Testing", sum(map(len, left))) as control:
            results = self._run_all(left, control.until(deadline))
        for s, of_table in enumerate(new):
            self._keep(s, of_table, results[s] | cleared[s])
        return count

    def _tables_for(self, query: Query, most: int | None) -> set[int]:
        x, y, _ = query

        def able(tables: Iterable[int]) -> Iterator[int]:
            return (s for s in tables if x in self.columns[s] and y in self.columns[s])

        if y in self._comparing:
            return set(able(self._comparing[y]))
        if y >= self.variables:  # a condition that the shift test compares
            return set()
        return {*islice(able(self.best_first), most), *able(self._cutting[x] + self._cutting[y])}

    def _translate(self, s: int, query: Query, trimming: bool) -> Query:
        """Restate a query in a table's columns, leaving out of its set what is constant there."""
        column, (x, y, given) = self.columns[s], query
        kept = [v for v in given if v in column]
        while True:
            local = column[x], column[y], tuple(column[v] for v in sorted(kept))
            if not (trimming and kept) or self.tables[s].prepared.supports(local):
                return local
            kept.pop()

    def _run_all(self, queries: list[list[Query]], control: TaskControl) -> list[Results]:
        runtime = self.runtime if self._worth_sharing(queries) else self.runtime.serial()
        is_slow = any(table.prepared.test.cost == Cost.SLOW for table in self.tables)
        pieces = runtime.workers * (PIECES_PER_WORKER if is_slow and runtime.workers > 1 else 1)
        batches = [(s, asked[k::pieces]) for s, asked in enumerate(queries) for k in range(pieces)]
        batches = [batch for batch in batches if batch[1]]
        tasks = ((self.tables[s].prepared, batch) for s, batch in batches)
        answers: list[Results] = [{} for _ in self.tables]
        results = runtime.map(_run, tasks, control, prefer="processes")
        for (s, batch), (log_p, rows) in zip(batches, results, strict=True):
            log_p = log_p if self.tables[s].comparison else deflated(log_p, self.inflation_factor)
            pairs = zip(log_p.tolist(), rows.tolist(), strict=True)
            answers[s].update(zip(batch, pairs, strict=True))
            if pieces > 1:  # other processes cannot reach the bar
                control.advance(len(batch))
        return answers

    def _worth_sharing(self, queries: list[list[Query]]) -> bool:
        """Sending a table to another process costs more than a few quick tests on it."""
        costs = (s.prepared.test.cost for s in self.tables)
        work = sum(
            len(asked) * SHARING_GAIN[cost] for asked, cost in zip(queries, costs, strict=True)
        )
        return work > self._least_shared

    def _keep(self, s: int, queries: list[Query], results: Results) -> None:
        table = self.tables[s]
        node = [self.position[v] for v in table.dataset.columns]
        always = (self.extra & ~node_mask(node)) | node_mask(self.position[v] for v in table.fixed)
        cut = node_mask(self.position[v] for v in table.dataset.cut)
        for x, y, given in queries:
            log_p, rows = results[x, y, given]
            if rows == UNTESTED:
                self.complete = False
            else:
                mask = always | node_mask(node[v] for v in given)
                self.entries.append(Entry(s, node[x], node[y], mask, cut, rows, log_p))
