"""From datasets to statements: run the plan's tests on every source."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..citests.protocol import Cost, IndependenceTest
from ..options import EvidenceOptions
from ..runtime import Runtime
from ..solvers.problem import BIDIRECTED, DIRECTED, EDGE_ROWS, MAX_NODES, Flags
from ..tables.datasets import Study
from . import plan
from .guide import find_guides
from .ledger import Entry, Ledger, refuse_too_many
from .notes import notes_on_data, notes_on_tests
from .record import Evidence, TestLog
from .sources import build_sources, comparisons
from .statement import Context, Selection
from .weights import chosen_alpha, default_weights, weigh_tests, without_zeros

ALL_SETS_UP_TO = 5  # variables; beyond, a guide chooses better tests


class Inquiry:
    """The tests of one call. Nodes are the variables, then contexts, then selection nodes."""

    def __init__(
        self,
        study: Study,
        test: IndependenceTest,
        options: EvidenceOptions,
        seed: int,
        runtime: Runtime,
    ) -> None:
        self.study, self.test, self.options = study, test, options
        self.seed, self.runtime = seed, runtime
        variables = sorted(study.variables, key=str)
        contexts = [Context(d.label) for d in study.datasets if d.is_context]
        if len(variables) + len(contexts) + options.selection > MAX_NODES:
            raise ValueError(
                f"{len(variables)} variables, {len(contexts)} soft or unknown conditions and "
                f"{options.selection} selection nodes are more than the limit of {MAX_NODES}. "
                "Drop some."
            )
        self.nodes = (*variables, *contexts, *(Selection(k + 1) for k in range(options.selection)))
        self.variables, self.tested = len(variables), len(variables) + len(contexts)
        rows = max(len(d.values) for d in study.datasets)
        self.alpha = float(options.alpha or chosen_alpha(rows, self.variables, test.least_p))
        if self.alpha <= test.least_p:
            raise ValueError(f"{test.title} resolves no p below {test.least_p:g}. Raise alpha.")
        self.depth = options.depth
        if self.depth == -1 or (self.depth is None and self.variables <= ALL_SETS_UP_TO):
            self.depth = self.variables
        self._refuse_too_many()
        sources = build_sources(study, test, replace(options, depth=self.depth), seed, runtime)
        self.notes = (*notes_on_data(study, test), *study.cautions)
        self.ledger = Ledger(self.nodes, self.variables, sources, test, runtime)

    @property
    def rounds(self) -> int:
        """How often to test what the best graph claims. The guides know no targets of contexts."""
        return 0 if self.depth is not None else 1 + (self.tested > self.variables)

    def _refuse_too_many(self) -> None:
        datasets, depth = self.study.datasets, self.depth or 0
        count = sum(plan.count_all_sets(len(d.columns), depth) for d in datasets)
        for baseline, dataset in comparisons(datasets):
            shared = len(set(baseline.columns) & set(dataset.columns))
            count += plan.count_all_sets(shared, depth, context=True)
        refuse_too_many(
            count, "Lower depth or leave it at None" if depth else "Pool or drop datasets"
        )

    def begin(self, allowed: Flags) -> list[Flags]:
        """Run the first tests, and return the guides behind them, if any, as `[kind, a, b]`."""
        if self.depth is not None:
            for size in range(min(self.depth, self.variables - 1) + 1):
                queries = plan.all_sets(self.variables, self.tested, size)
                self.ledger.ask(queries, trimming=self.options.depth is None)
            return []
        guides = self._guides(allowed[: self.variables, : self.variables])
        self.check(guides[0], everywhere=True)
        return guides

    def _guides(self, allowed: Flags) -> list[Flags]:
        size, variables = len(self.nodes), self.nodes[: self.variables]
        known = self.test.known_graph(variables)
        if known is not None:
            edges, at = np.zeros((EDGE_ROWS, size, size), bool), self.ledger.position
            for kind, own in ((DIRECTED, known.directed), (BIDIRECTED, known.bidirected)):
                edges[kind, [at[a] for a, _ in own], [at[b] for _, b in own]] = True
            edges[BIDIRECTED] |= edges[BIDIRECTED].T
            return [edges]
        found = find_guides(
            self.study.datasets, variables, allowed, self.alpha, self.seed, self.runtime
        )
        guides = np.zeros((len(found), EDGE_ROWS, size, size), bool)
        guides[:, DIRECTED, : self.variables, : self.variables] = found
        return list(guides)

    def check(self, graph: Flags, *, everywhere: bool = False) -> bool:
        """Test what a graph claims. Return whether any of that was new."""
        claims, queries = plan.Claims(graph, self.variables, self.tested), []
        linked = {(e.x, e.y) for e in self.ledger.entries if not e.log_p > np.log(self.alpha)}
        for x, y in plan.pairs(self.variables, self.tested):
            if claims.is_near(x, y):
                queries += claims.around(x, y, thorough=self.test.cost != Cost.SLOW)
            elif everywhere or (x, y) in linked:
                queries.append(claims.separator(x, y))
        return self.ledger.ask(queries, trimming=True) > 0

    def evidence(self) -> Evidence:
        test, entries = self.test, self.ledger.entries
        columns = Entry(*(zip(*entries, strict=True) if entries else [()] * len(Entry._fields)))
        log_p = without_zeros(np.array(columns.log_p, float), test.least_p)
        source, x, y, given, intervened, rows = (np.array(c, np.int64) for c in columns[:6])
        labels = [d.label for d in self.study.datasets]
        dataset = np.array([labels.index(s.dataset.label) for s in self.ledger.sources], np.int64)
        log = TestLog(
            test.title,
            test.is_oracle,
            self.alpha,
            plan=self._description(),
            complete=self.ledger.complete,
            labels=tuple(labels),
            notes=(*self.notes, *notes_on_tests(self.study, rows, log_p)),
            dataset=dataset[source],
            rows=rows,
            log_p=log_p,
            alpha_chosen=self.options.alpha is None,
            guided=self.depth is None,
        )
        weight = weigh_tests(log_p, self.alpha, oracle=test.is_oracle)
        if log.alpha_chosen and not test.is_oracle:
            size = len(self.nodes)
            weight = default_weights(
                weight, (source * size + x) * size + y, np.full(len(x), np.inf)
            )
        self.runtime.log(f"ran {len(log_p):,} {test.title} tests on {log.plan}")
        return Evidence(self.nodes, x, y, given, intervened, weight, log)

    def _description(self) -> str:
        if self.depth is None:
            return "sets chosen by a first guess at the graph"
        every = self.depth >= self.variables - (1 if self.tested > self.variables else 2)
        return "all conditioning sets" if every else f"all sets up to size {self.depth}"
