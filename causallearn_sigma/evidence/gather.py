"""From datasets to statements: run the plan's tests on every source."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from ..graphs.nodes import Node, listing
from ..runtime import Runtime, Watch
from ..solvers.problem import MAX_NODES, MAX_STATEMENTS
from . import plan
from .adapters import UNTESTED, Tester
from .datasets import Study
from .fisher import Query
from .methods import Method
from .oracle import OracleTester
from .record import Evidence, Trials, node_mask, weigh_tests
from .sources import Source, build_sources, comparisons
from .statement import Context, Selection

TIME_SHARE = 0.6  # of a time limit, so that some is left for the search
ORACLE_WEIGHT = 1000.0


def gather(
    study: Study,
    method: Method,
    *,
    alpha: float,
    depth: int | None,
    testwise: bool,
    selection: int,
    seed: int,
    runtime: Runtime,
) -> Evidence:
    variables = sorted(study.variables, key=str)
    contexts = [Context(d.label) for d in study.datasets if d.is_context]
    if len(variables) + len(contexts) + selection > MAX_NODES:
        raise ValueError(
            f"{len(variables)} variables, {len(contexts)} soft or unknown conditions and "
            f"{selection} selection nodes are more than the limit of {MAX_NODES}. Drop some."
        )
    tested = len(variables) + len(contexts)
    nodes = (*variables, *contexts, *(Selection(k + 1) for k in range(selection)))
    if not method.fisher and not method.oracle and alpha <= method.floor:
        raise ValueError(f"{method.name} resolves no p below {method.floor:g}. Raise alpha.")
    breadth = plan.SLOW if method.slow else plan.FAST
    if depth == -1 or (depth is None and len(variables) <= breadth.all_sets_up_to):
        depth = len(variables)
    planned = _count_tests(study, depth)
    sources = build_sources(
        study, method, testwise=testwise, largest_set=depth or 0, seed=seed, runtime=runtime
    )
    with runtime.stage("Testing", None if depth is None else planned) as watch:
        bench = _Bench(nodes, len(variables), sources, method, alpha, runtime, watch)
        if depth is None:
            plan.Neighbourhoods(len(variables), tested, breadth, bench.ask).ask_all()
            description = "sets from each pair's neighbourhood"
        else:
            plan.ask_all_sets(len(variables), tested, depth, bench.ask)
            every = depth >= len(variables) - (1 if contexts else 2)
            description = "all conditioning sets" if every else f"all sets up to size {depth}"
    table, log_p = np.concatenate(bench.tables), np.concatenate(bench.log_p)
    source, x, y, given, intervened, rows = table.T.copy()
    labels = [d.label for d in study.datasets]
    dataset = np.array([labels.index(s.label) for s in sources], np.int64)[source]
    notes = _notes(study, rows, log_p)
    trials = Trials(
        method.name, method.oracle, alpha, description, bench.complete, tuple(labels), notes,
        dataset, rows, log_p,
    )  # fmt: skip
    runtime.log(f"ran {len(log_p):,} {method.name} tests on {description}")
    weight = weigh_tests(log_p, alpha, oracle=method.oracle)
    return Evidence(nodes, x, y, given, intervened, weight, trials)


def _count_tests(study: Study, depth: int | None) -> int:
    """Count the tests that will certainly be run, and refuse too many."""
    count = sum(plan.count_all_sets(len(d.columns), depth or 0) for d in study.datasets)
    for baseline, dataset in comparisons(study):
        shared = len(set(baseline.columns) & set(dataset.columns))
        count += plan.count_all_sets(shared, depth or 0, context=True)
    _refuse_too_many(count, "Lower depth or leave it at None" if depth else "Pool or drop datasets")
    return count


def _refuse_too_many(count: int, remedy: str) -> None:
    if count > MAX_STATEMENTS:
        raise ValueError(
            f"This needs at least {count:,} tests, and the limit is {MAX_STATEMENTS:,} statements. "
            f"{remedy}, or use fewer variables."
        )


def _notes(study: Study, rows: np.ndarray, log_p: np.ndarray) -> tuple[str, ...]:
    notes = []
    for dataset in study.datasets:
        absent = [v for v in study.variables if v not in dataset.columns]
        if absent:
            notes.append(f"Not measured in {dataset.title}: {listing(absent)}.")
    if len(rows) and any(np.isnan(d.values).any() for d in study.datasets):
        notes.append(f"Values are missing: each test used {rows.min():,} to {rows.max():,} rows.")
    if np.isnan(log_p).any():
        notes.append(f"{np.isnan(log_p).sum():,} tests had too little data, and weigh nothing.")
    return tuple(notes)


def _run(
    tester: Tester | OracleTester, queries: Sequence[Query], watch: Watch
) -> tuple[np.ndarray, np.ndarray]:
    return tester.run(queries, watch)


class _Bench:
    """Puts each query of the plan to every source that can answer it, once, and keeps the answers."""

    def __init__(
        self,
        nodes: tuple[Node, ...],
        variables: int,
        sources: list[Source],
        method: Method,
        alpha: float,
        runtime: Runtime,
        watch: Watch,
    ) -> None:
        self.position = {node: k for k, node in enumerate(nodes)}
        self.extra = node_mask(range(variables, len(nodes)))
        self.sources = sources
        self.method = method
        self.alpha = alpha
        # Sending a table to another process costs more than all its Fisher tests.
        self.runtime = runtime.serial() if method.fisher or method.oracle else runtime
        self.watch = watch.share(TIME_SHARE)
        self.weights: list[dict[Query, float]] = [{} for _ in sources]
        self.tables = [np.zeros((0, 6), np.int64)]
        self.log_p = [np.zeros(0)]
        self.complete = True

    def ask(self, queries: Sequence[Query]) -> np.ndarray:
        """Return each query's summed weight: NaN if no source could decide it."""
        if self.watch.expired:
            self.complete &= not queries
            return np.full(len(queries), np.nan)
        local = [self._translate(source, queries) for source in self.sources]
        new = [
            [query for query in dict.fromkeys(asked) if query and query not in known]
            for asked, known in zip(local, self.weights, strict=True)
        ]
        _refuse_too_many(sum(map(len, (*new, *self.log_p))), "Set depth, pool or drop datasets")
        pieces = 1 if self.runtime.workers == 1 else 4 * self.runtime.workers
        batches = [(s, own[k::pieces]) for s, own in enumerate(new) for k in range(pieces)]
        batches = [batch for batch in batches if batch[1]]
        tasks = ((self.sources[s].tester, batch) for s, batch in batches)
        answers: list[dict[Query, tuple[float, int]]] = [{} for _ in self.sources]
        with closing(self.runtime.map(_run, tasks, self.watch, prefer="processes")) as results:
            for (s, batch), (log_p, rows) in zip(batches, results, strict=True):
                answers[s].update(
                    zip(batch, zip(log_p.tolist(), rows.tolist(), strict=True), strict=True)
                )
                if self.runtime.workers > 1:
                    self.watch.advance(len(batch))
        for s, own in enumerate(new):
            done = [query for query in own if answers[s][query][1] != UNTESTED]
            self.complete &= len(done) == len(own)
            self._keep(s, done, [answers[s][query] for query in done])
        weights = np.array(
            [
                [known.get(q, np.nan) for q in asked]
                for asked, known in zip(local, self.weights, strict=True)
            ]  # type: ignore[arg-type]
        )
        return np.where(np.isnan(weights).all(axis=0), np.nan, np.nansum(weights, axis=0))

    def _translate(self, source: Source, queries: Sequence[Query]) -> list[Query | None]:
        """Restate queries in the source's columns, leaving out of a set what it does not vary."""
        column = {
            self.position[v]: k for k, v in enumerate(source.columns) if v not in source.fixed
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
        node = [self.position[v] for v in source.columns]
        always = self.extra & ~node_mask(node) | node_mask(self.position[v] for v in source.fixed)
        cut = node_mask(self.position[v] for v in source.intervened)
        masks = {z: always | node_mask(node[v] for v in z) for z in {query[2] for query in queries}}
        table = [
            (s, node[x], node[y], masks[given], cut, rows)
            for (x, y, given), (_, rows) in zip(queries, answers, strict=True)
        ]
        log_p = np.array([log_p for log_p, _ in answers], float)
        self.tables.append(np.array(table, np.int64).reshape(-1, 6))
        self.log_p.append(log_p)
        weight = weigh_tests(log_p, self.alpha, oracle=self.method.oracle)
        # One certain independence separates a pair only if no dataset is certain of the opposite.
        weight = np.where(np.isinf(weight), np.where(weight > 0, 1.0, -ORACLE_WEIGHT), weight)
        self.weights[s].update(
            zip(queries, np.where(np.isnan(log_p), np.nan, weight).tolist(), strict=True)
        )
