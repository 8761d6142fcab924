"""Putting each query to the sources that can answer it, once, and keeping the answers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..citests.prepared import UNTESTED, PreparedTest
from ..citests.protocol import Cost, IndependenceTest, Query
from ..graphs.nodes import Node
from ..runtime import Runtime, TaskControl
from ..solvers.problem import MAX_STATEMENTS
from .record import node_mask
from .sources import Source

TIME_SHARE = 0.6  # of a time limit, so that some is left for the search
PIECES_PER_WORKER = 4


def refuse_too_many(count: int, remedy: str) -> None:
    if count > MAX_STATEMENTS:
        raise ValueError(
            f"This needs at least {count:,} tests, and the limit is {MAX_STATEMENTS:,} statements. "
            f"{remedy}, or use fewer variables."
        )


class Entry(NamedTuple):
    """One test that was run, on the problem's nodes."""

    source: int
    x: int
    y: int
    given: int
    intervened: int
    rows: int
    log_p: float


def _run(
    prepared: PreparedTest, queries: Sequence[Query], control: TaskControl
) -> tuple[np.ndarray, np.ndarray]:
    return prepared.run(queries, control)


class Ledger:
    def __init__(
        self,
        nodes: tuple[Node, ...],
        variables: int,
        sources: list[Source],
        test: IndependenceTest,
        runtime: Runtime,
    ) -> None:
        self.position = {node: k for k, node in enumerate(nodes)}
        self.extra = node_mask(range(variables, len(nodes)))
        self.sources = sources
        self.test = test
        self.runtime = runtime
        self.entries: list[Entry] = []
        self.complete = True
        self._asked: list[set[Query]] = [set() for _ in sources]
        self._columns = [
            {self.position[v]: k for k, v in enumerate(s.dataset.columns) if v not in s.fixed}
            for s in sources
        ]

    def ask(self, queries: Sequence[Query], *, trimming: bool = False) -> int:
        """Run the queries that are new, and return how many tests that took.

        With `trimming`, a set loses its last nodes until the rows can support the test.
        """
        local = [
            [self._translate(s, q, trimming) for q in queries] for s in range(len(self.sources))
        ]
        new = [
            [query for query in dict.fromkeys(own) if query and query not in asked]
            for own, asked in zip(local, self._asked, strict=True)
        ]
        count = sum(map(len, new))
        refuse_too_many(count + len(self.entries), "Set depth, pool or drop datasets")
        with self.runtime.stage("Testing", count) as control:
            limit = self.runtime.deadline(TIME_SHARE)
            results = self._run_all(new, control.until(limit))
        for s, own in enumerate(new):
            self._asked[s].update(own)
            self._keep(s, own, results[s])
        return count

    def _translate(self, s: int, query: Query, trimming: bool) -> Query | None:
        """Restate a query in a source's columns, leaving out of its set what is constant there."""
        source, column, (x, y, given) = self.sources[s], self._columns[s], query
        if x not in column or y not in column:
            return None
        if source.context is not None and self.position[source.context] != y:
            return None
        kept = [v for v in given if v in column]
        while True:
            local = column[x], column[y], tuple(column[v] for v in sorted(kept))
            if not (trimming and kept) or source.prepared.supports(local):
                return local
            kept.pop()

    def _run_all(
        self, queries: list[list[Query]], control: TaskControl
    ) -> list[dict[Query, tuple[float, int]]]:
        """Return the log p-value and the rows used, for each query of each source."""
        runtime = self.runtime if self._worth_sharing(queries) else self.runtime.serial()
        pieces = 1 if runtime.workers == 1 else PIECES_PER_WORKER * runtime.workers
        batches = [(s, own[k::pieces]) for s, own in enumerate(queries) for k in range(pieces)]
        batches = [batch for batch in batches if batch[1]]
        tasks = ((self.sources[s].prepared, batch) for s, batch in batches)
        answers: list[dict[Query, tuple[float, int]]] = [{} for _ in self.sources]
        results = runtime.map(_run, tasks, control, prefer="processes")
        for (s, batch), (log_p, rows) in zip(batches, results, strict=True):
            pairs = zip(log_p.tolist(), rows.tolist(), strict=True)
            answers[s].update(zip(batch, pairs, strict=True))
            if pieces > 1:  # other processes cannot reach the bar
                control.advance(len(batch))
        return answers

    def _worth_sharing(self, queries: list[list[Query]]) -> bool:
        """Sending a table to another process costs more than a few quick tests on it."""
        least = {Cost.LOOKUP: np.inf, Cost.SCAN: 1500, Cost.SLOW: 0}[self.test.cost]
        return sum(map(len, queries)) > least

    def _keep(self, s: int, queries: list[Query], results: dict[Query, tuple[float, int]]) -> None:
        source = self.sources[s]
        node = [self.position[v] for v in source.dataset.columns]
        always = (self.extra & ~node_mask(node)) | node_mask(self.position[v] for v in source.fixed)
        cut = node_mask(self.position[v] for v in source.dataset.perfect_targets)
        for x, y, given in queries:
            log_p, rows = results[x, y, given]
            if rows == UNTESTED:
                self.complete = False
            else:
                mask = always | node_mask(node[v] for v in given)
                self.entries.append(Entry(s, node[x], node[y], mask, cut, rows, log_p))
