"""Putting each query of a plan to every source that can answer it, once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..citests.prepared import UNTESTED, PreparedTest
from ..citests.protocol import Cost, IndependenceTest, Query
from ..graphs.nodes import Node
from ..runtime import Runtime, TaskControl
from ..solvers.problem import MAX_STATEMENTS
from .record import node_mask, weigh_tests
from .sources import Source

TIME_SHARE = 0.6  # of a time limit, so that some is left for the search
ORACLE_WEIGHT = 1000.0


def refuse_too_many(count: int, remedy: str) -> None:
    if count > MAX_STATEMENTS:
        raise ValueError(
            f"This needs at least {count:,} tests, and the limit is {MAX_STATEMENTS:,} statements. "
            f"{remedy}, or use fewer variables."
        )


def without_zeros(log_p: np.ndarray, test: IndependenceTest) -> np.ndarray:
    """Read a p-value of 0 as the least that the test resolves, or has been seen to."""
    if not test.least_p:
        return log_p
    least = log_p[np.isfinite(log_p)].min(initial=np.log(test.least_p))
    return np.where(np.isneginf(log_p), least, log_p)


def _run(
    prepared: PreparedTest, queries: Sequence[Query], control: TaskControl
) -> tuple[np.ndarray, np.ndarray]:
    return prepared.run(queries, control)


class Ledger:
    """Keeps the answers as tables of (source, x, y, given, intervened, rows), and `log_p`."""

    def __init__(
        self,
        nodes: tuple[Node, ...],
        variables: int,
        sources: list[Source],
        test: IndependenceTest,
        alpha: float,
        runtime: Runtime,
        control: TaskControl,
    ) -> None:
        self.position = {node: k for k, node in enumerate(nodes)}
        self.extra = node_mask(range(variables, len(nodes)))
        self.sources = sources
        self.test = test
        self.alpha = alpha
        # Sending a table to another process costs more than all its Fisher tests.
        self.runtime = runtime.serial() if test.cost == Cost.LOOKUP else runtime
        self.control = control.share(TIME_SHARE)
        self.weights: list[dict[Query | None, float]] = [{} for _ in sources]
        self.tables = [np.zeros((0, 6), np.int64)]
        self.log_p = [np.zeros(0)]
        self.complete = True

    def ask(self, queries: Sequence[Query]) -> np.ndarray:
        """Return each query's summed weight: NaN if no source could decide it."""
        if self.control.expired:
            self.complete &= not queries
            return np.full(len(queries), np.nan)
        local = [self._translate(source, queries) for source in self.sources]
        new = [
            [query for query in dict.fromkeys(asked) if query and query not in known]
            for asked, known in zip(local, self.weights, strict=True)
        ]
        count = sum(map(len, new)) + sum(map(len, self.log_p))
        refuse_too_many(count, "Set depth, pool or drop datasets")
        for s, (own, answers) in enumerate(zip(new, self._run_all(new), strict=True)):
            done = [query for query in own if answers[query][1] != UNTESTED]
            self.complete &= len(done) == len(own)
            self._keep(s, done, [answers[query] for query in done])
        weights = np.array(
            [[self.weights[s].get(query, np.nan) for query in own] for s, own in enumerate(local)]
        )
        return np.where(np.isnan(weights).all(axis=0), np.nan, np.nansum(weights, axis=0))

    def _run_all(self, queries: list[list[Query]]) -> list[dict[Query, tuple[float, int]]]:
        """Return the log p-value and the rows used, for each query of each source."""
        pieces = 1 if self.runtime.workers == 1 else 4 * self.runtime.workers
        batches = [(s, own[k::pieces]) for s, own in enumerate(queries) for k in range(pieces)]
        batches = [batch for batch in batches if batch[1]]
        tasks = ((self.sources[s].prepared, batch) for s, batch in batches)
        answers: list[dict[Query, tuple[float, int]]] = [{} for _ in self.sources]
        results = self.runtime.map(_run, tasks, self.control, prefer="processes")
        for (s, batch), (log_p, rows) in zip(batches, results, strict=True):
            pairs = zip(log_p.tolist(), rows.tolist(), strict=True)
            answers[s].update(zip(batch, pairs, strict=True))
            if pieces > 1:  # other processes cannot reach the bar
                self.control.advance(len(batch))
        return answers

    def _translate(self, source: Source, queries: Sequence[Query]) -> list[Query | None]:
        """Restate queries in the source's columns, leaving out of a set what it does not vary."""
        column = {
            self.position[v]: k
            for k, v in enumerate(source.dataset.columns)
            if v not in source.fixed
        }
        context = self.position.get(source.context)
        sets = {
            given: tuple(column[v] for v in given if v in column)
            for given in {query[2] for query in queries}
        }
        return [
            (column[x], column[y], sets[given])
            if x in column and y in column and context in (None, y)
            else None
            for x, y, given in queries
        ]

    def _keep(self, s: int, queries: list[Query], answers: list[tuple[float, int]]) -> None:
        source = self.sources[s]
        node = [self.position[v] for v in source.dataset.columns]
        always = (self.extra & ~node_mask(node)) | node_mask(self.position[v] for v in source.fixed)
        cut = node_mask(self.position[v] for v in source.dataset.perfect_targets)
        masks = {z: always | node_mask(node[v] for v in z) for z in {query[2] for query in queries}}
        table = [
            (s, node[x], node[y], masks[given], cut, rows)
            for (x, y, given), (_, rows) in zip(queries, answers, strict=True)
        ]
        log_p = np.array([log_p for log_p, _ in answers], float)
        self.tables.append(np.array(table, np.int64).reshape(-1, 6))
        self.log_p.append(log_p)
        weight = weigh_tests(
            without_zeros(log_p, self.test), self.alpha, oracle=self.test.is_oracle
        )
        # One certain independence separates a pair only if no dataset is certain of the opposite.
        weight = np.where(np.isinf(weight), np.where(weight > 0, 1.0, -ORACLE_WEIGHT), weight)
        self.weights[s].update(
            zip(queries, np.where(np.isnan(log_p), np.nan, weight).tolist(), strict=True)
        )
