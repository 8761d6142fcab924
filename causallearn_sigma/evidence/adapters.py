"""Getting log p-values out of any test, with or without missing values."""

from __future__ import annotations

import math
import threading
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..graphs.nodes import Node
from ..runtime import Watch
from .checks import MIN_ROWS, refuse_continuous
from .fisher import FisherZ, MechanismChange, Query, normal_scores, standardized
from .methods import BUILT_IN, Method, built_in_name
from .statement import Context, set_text

UNTESTED = -1  # the row count of a test that time did not allow

_RANDOM_LOCK = threading.RLock()


@contextmanager
def borrowed_random_state() -> Iterator[None]:
    """Let causal-learn's tests draw from NumPy's global generator, on one core, and restore it."""
    from joblib import parallel_config

    with _RANDOM_LOCK, parallel_config(backend="sequential"):
        state = np.random.get_state()
        try:
            yield
        finally:
            np.random.set_state(state)


def fisher_scale(values: np.ndarray, method: Method) -> np.ndarray:
    return normal_scores(values) if method.ranks else standardized(values)


@dataclass
class Tester:
    """Runs one method's tests on one table."""

    method: Method
    values: np.ndarray  # already on the Fisher scale, if the method is of that family
    names: Sequence[Node]
    title: str
    seed: int
    testwise: bool = False
    ready: Any = None
    _whole: Any = field(default=None, init=False)

    def __post_init__(self) -> None:
        gappy = np.isnan(self.values).any(axis=0) & self.testwise & (self.ready is None)
        self._gappy = frozenset(np.flatnonzero(gappy).tolist())

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_whole": None}

    def run(self, queries: Sequence[Query], watch: Watch) -> tuple[np.ndarray, np.ndarray]:
        """Return each query's log p-value, NaN if undecidable, and the number of rows it used."""
        log_p, rows = np.full(len(queries), np.nan), np.full(len(queries), UNTESTED)
        # Tests that meet the same incomplete columns use the same rows.
        groups: dict[frozenset[int], list[int]] = defaultdict(list)
        for k, (x, y, given) in enumerate(queries):
            groups[self._gappy and self._gappy.intersection((x, y, *given))].append(k)
        for gaps, positions in groups.items():
            if watch.expired:
                break
            chosen = [queries[k] for k in positions]
            if self._gappy:
                log_p[positions], rows[positions] = self._run_complete(gaps, chosen, watch)
            else:
                self._whole = self._whole or self._build(self.values)
                log_p[positions], done = self._log_p(self._whole, chosen, self.names, watch)
                rows[positions[:done]] = len(self.values)
        return log_p, rows

    def _run_complete(
        self, gaps: frozenset[int], queries: list[Query], watch: Watch
    ) -> tuple[np.ndarray, np.ndarray]:
        complete = ~np.isnan(self.values[:, sorted(gaps)]).any(axis=1)
        log_p, rows = np.full(len(queries), np.nan), np.full(len(queries), complete.sum())
        if complete.sum() < MIN_ROWS:
            return log_p, rows
        used = sorted({v for x, y, given in queries for v in (x, y, *given)})
        if self.method.is_custom:  # it may know columns by position
            used = list(range(len(self.names)))
        values = np.nan_to_num(self.values[np.ix_(complete, used)])
        varies = dict(zip(used, values.min(axis=0) < values.max(axis=0), strict=True))
        at = {column: k for k, column in enumerate(used)}
        # A column that is constant in these rows cannot be an end, and is given by itself.
        kept = [k for k, (x, y, _) in enumerate(queries) if varies[x] and varies[y]]
        local = [
            (at[x], at[y], tuple(at[v] for v in given if varies[v]))
            for x, y, given in (queries[k] for k in kept)
        ]
        if local:
            names = [self.names[v] for v in used]
            test = self._build(values, names)
            log_p[kept], done = self._log_p(test, local, names, watch)
            rows[kept[done:]] = UNTESTED
        return log_p, rows

    def _build(self, values: np.ndarray, names: Sequence[Node] | None = None) -> Any:
        names = names or self.names
        fisher = MechanismChange if isinstance(names[-1], Context) else FisherZ
        if self.method.fisher and self.ready is None:
            return fisher(values)
        with self._explaining("could not be set up"), borrowed_random_state():
            np.random.seed(self.seed % 2**32)
            test = self.ready or self.method.build(values.copy())
        if not callable(test):
            raise TypeError(
                f"independence_test_method returned {test!r}. A factory must return a test, "
                "which is called as test(x, y, given) and returns a p-value."
            )
        # An object may turn out to be one of causal-learn's, with its known weaknesses.
        known = BUILT_IN.get(built_in_name(test) or "")
        if known and known.fisher and not np.isnan(test.data).any():
            return fisher(fisher_scale(np.asarray(test.data, float), known))
        if known and known.discrete and self.method.is_custom:
            for name, column in zip(names, test.data.T, strict=True):
                refuse_continuous(name, column, known.name)
        return test

    def _log_p(
        self, test: Any, queries: list[Query], names: Sequence[Node], watch: Watch
    ) -> tuple[np.ndarray, int]:
        """Return the log p-values, and how many of them there was time for."""
        if isinstance(test, FisherZ):
            watch.advance(len(queries))
            return test.log_p(queries), len(queries)
        known = BUILT_IN.get(built_in_name(test) or "") if self.method.is_custom else None
        floor = (known or self.method).floor
        log_p = np.full(len(queries), np.nan)
        with borrowed_random_state():
            for k, (x, y, given) in enumerate(queries):
                if watch.expired:
                    return log_p, k
                asked = f"{names[x]} and {names[y]} given {set_text(names[v] for v in given)}"
                # A seed of its own makes a test's answer independent of who runs it, and when.
                np.random.seed(zlib.crc32(f"{self.seed} {asked}".encode()))
                with self._explaining(f"failed for {asked}"):
                    p = float(test(x, y, list(given)))
                    if not -1e-3 <= p <= 1 + 1e-3:
                        raise ValueError(f"it returned {p}, which is no p-value")
                log_p[k] = math.log(min(p, 1) if p > 0 else floor)
                watch.advance(1)
        return log_p, len(queries)

    @contextmanager
    def _explaining(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            gaps = [n for n, c in zip(self.names, self.values.T, strict=True) if np.isnan(c).any()]
            remedy = "Check the test's options, and that it suits these columns."
            if gaps and not self.testwise:
                remedy = f"Column {gaps[0]!r} has missing values (NaN): pass missing='testwise'."
            raise ValueError(
                f"On {self.title}, the test {self.method.name} {what}: {error}. {remedy}"
            ) from error
