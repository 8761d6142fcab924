"""Running one test on one table, each query on the rows that are complete for it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any

import numpy as np

from ..data.datasets import MIN_ROWS, Dataset
from ..solvers.masks import from_rows
from ..statements.plan import Query
from ..support.runtime import TaskControl
from .protocol import Answers, Cost, IndependenceTest
from .resemblance import inflations
from .tails import deflated

UNTESTED = -1  # the row count of a test that time did not allow
BATCH = {Cost.LOOKUP: 5000, Cost.SCAN: 1, Cost.SLOW: 1}  # queries between looks at the clock


def _count(dataset: Dataset, chosen: np.ndarray | None = None) -> int:
    if dataset.is_counted and dataset.weights is not None:
        return int(dataset.weights[... if chosen is None else chosen].sum())
    return len(dataset.values) if chosen is None else int(chosen.sum())


@dataclass
class PreparedTest:
    test: IndependenceTest
    dataset: Dataset  # as the test encoded it
    seed: int
    testwise: bool = False
    is_quick: bool = False
    _whole: Answers | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        deletes = self.testwise and self.test.deletes_rows()
        gappy = np.isnan(self.dataset.values).any(axis=0) if deletes else []
        self._gappy = frozenset(np.flatnonzero(gappy).tolist())

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k != "supports"} | {"_whole": None}

    @cached_property
    def supports(self) -> Callable[[Query], bool]:
        return self.test.support(self.dataset)

    def _prepare(self, dataset: Dataset) -> Answers:
        return (self.test.prepare_quickly if self.is_quick else self.test.prepare)(
            dataset, self.seed
        )

    def run(self, queries: Sequence[Query], control: TaskControl) -> tuple[np.ndarray, np.ndarray]:
        """Return each query's log p-value, NaN if undecidable, and the number of rows it used."""
        log_p, rows = np.full(len(queries), np.nan), np.full(len(queries), UNTESTED)
        # Tests that meet the same incomplete columns use the same rows.
        groups: dict[frozenset[int], list[int]] = defaultdict(list)
        for k, (x, y, given) in enumerate(queries):
            groups[self._gappy and self._gappy.intersection((x, y, *given))].append(k)
        for gaps, positions in groups.items():
            if control.expired:
                break
            chosen = [queries[k] for k in positions]
            if self._gappy:
                log_p[positions], rows[positions] = self._run_complete(gaps, chosen, control)
            else:
                self._whole = self._whole or self._prepare(self.dataset)
                log_p[positions], done = self._in_batches(self._whole, chosen, control)
                rows[positions[:done]] = 0 if self.test.is_oracle else _count(self.dataset)
        if self.dataset.has_related_rows and not self.test.allows_for_related_rows:
            decided = np.flatnonzero(~np.isnan(log_p))
            factors = inflations(self.dataset, [queries[k] for k in decided.tolist()])
            log_p[decided] = deflated(log_p[decided], factors)
        if self.dataset.imposed is not None:
            tested = np.flatnonzero(rows != UNTESTED).tolist()
            rows[tested] = [self.rows_used(queries[k]) for k in tested]
        return log_p, rows

    @cached_property
    def _unusable(self) -> tuple[list[int], list[int]]:
        """Each column's imposed rows and its incomplete ones, as the bits of an integer."""
        assert self.dataset.imposed is not None
        imposed, gaps = self.dataset.imposed.T, np.isnan(self.dataset.values).T
        return list(from_rows(imposed)), list(from_rows(gaps))

    def rows_used(self, query: Query) -> int:
        if self.dataset.imposed is None:
            return len(self.dataset.values)
        (x, y, given), (imposed, gaps) = query, self._unusable
        lost = reduce(or_, (gaps[v] for v in (x, y, *given)), imposed[x] | imposed[y])
        return len(self.dataset.values) - lost.bit_count()

    def _run_complete(
        self, gaps: frozenset[int], queries: list[Query], control: TaskControl
    ) -> tuple[np.ndarray, np.ndarray]:
        whole = self.dataset
        complete = ~np.isnan(whole.values[:, sorted(gaps)]).any(axis=1)
        log_p, rows = np.full(len(queries), np.nan), np.full(len(queries), _count(whole, complete))
        if complete.sum() < MIN_ROWS:
            return log_p, rows
        used = sorted({v for x, y, given in queries for v in (x, y, *given)})
        if self.test.user_test:  # it may know columns by position
            used = list(range(len(whole.columns)))
        values = np.nan_to_num(whole.values[np.ix_(complete, used)])
        varies = dict(zip(used, values.min(axis=0) < values.max(axis=0), strict=True))
        at = {column: k for k, column in enumerate(used)}
        # A column that is constant in these rows cannot be an end, and is given by itself.
        kept = [k for k, (x, y, _) in enumerate(queries) if varies[x] and varies[y]]
        local = [
            (at[x], at[y], tuple(at[v] for v in given if varies[v]))
            for x, y, given in (queries[k] for k in kept)
        ]
        if local:
            part = whole.with_columns([whole.columns[v] for v in used]).with_rows(complete)
            part = replace(part, values=values)
            log_p[kept], done = self._in_batches(self._prepare(part), local, control)
            rows[kept[done:]] = UNTESTED
        return log_p, rows

    def _in_batches(
        self, answers: Answers, queries: list[Query], control: TaskControl
    ) -> tuple[np.ndarray, int]:
        """Return the log p-values, and how many of them there was time for."""
        log_p, size = np.full(len(queries), np.nan), BATCH[self.test.cost]
        for first in range(0, len(queries), size):
            if control.expired:
                return log_p, first
            batch = queries[first : first + size]
            log_p[first : first + size] = answers(batch)
            control.advance(len(batch))
        return log_p, len(queries)
