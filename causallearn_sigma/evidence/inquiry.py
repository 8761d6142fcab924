"""From datasets to statements: run the plan's tests on every source."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..citests.protocol import Cost, IndependenceTest, Query
from ..options import EvidenceOptions
from ..runtime import Runtime
from ..solvers.problem import BIDIRECTED, DIRECTED, EDGE_ROWS, MAX_NODES, Flags
from ..tables.datasets import Study
from . import plan
from .comparisons import comparisons
from .guide import find_guides
from .ledger import Ledger, Screening, refuse_too_many
from .notes import notes_on_data
from .record import Evidence
from .sources import build_sources
from .statement import Context, Selection, Shift
from .verdicts import weigh
from .weights import chosen_alpha

# The plan does not follow `seed`, so that all seeds solve one problem and their losses compare.
PLAN_SEED = 0
ALL_SETS_UP_TO = 5  # variables; beyond, a guide chooses better tests
# The most datasets that are asked about a near pair and a far one. More see fainter effects.
NEAR_DATASETS, FAR_DATASETS = 6, 3
# A far pair is plainly independent if its screened p is above this, and this many times alpha.
PLAIN_P, PLAIN_ALPHAS = 0.01, 30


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
        self.runtime = runtime
        variables = sorted(study.variables, key=str)
        contexts = [Context(d.label) for d in study.datasets if d.is_context]
        if len(variables) + len(contexts) + options.selection > MAX_NODES:
            raise ValueError(
                f"{len(variables)} variables, {len(contexts)} unknown conditions and "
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
        self.notes = (*notes_on_data(study, test, options.shifts), *study.cautions)
        self.ledger = Ledger(self.nodes, self.variables, sources, runtime)

    @property
    def rounds(self) -> int:
        """How often to test what the best graph claims. The guides know no targets of contexts."""
        return 0 if self.depth is not None else 1 + (self.tested > self.variables)

    def _refuse_too_many(self) -> None:
        datasets, depth = self.study.datasets, self.depth or 0
        counts = [plan.count_all_sets(len(d.columns), depth) for d in datasets]
        count = max(counts) if self.depth is None else sum(counts)
        for baseline, dataset, *_ in comparisons(datasets, self.options.shifts):
            shared = len(set(baseline.columns) & set(dataset.columns))
            count += plan.count_all_sets(shared, depth, context=True)
        refuse_too_many(
            count, "Lower depth or leave it at None" if depth else "Pool or drop datasets"
        )

    def begin(self, allowed: Flags) -> list[Flags]:
        """Run the first tests, and return the guides behind them, if any, as `[kind, a, b]`."""
        if self.depth is not None:
            ends = plan.pairs(self.variables, self.tested)
            ends += [(v, shift) for v, shift, _ in self._shift_ends()]
            for size in range(min(self.depth, self.variables - 1) + 1):
                queries = ((query, None) for query in plan.all_sets(self.variables, ends, size))
                self.ledger.ask(queries, trimming=self.options.depth is None)
            return []
        guides = self._guides(allowed[: self.variables, : self.variables])
        self.check(guides[0], everywhere=True)
        return guides

    def _shift_ends(self) -> Iterator[tuple[int, int, list[int]]]:
        """Yield each variable that may or may not shift in a condition, that, and its targets."""
        position = self.ledger.position
        for shift in self.ledger.shifts:
            targets = [position[v] for v in shift.targets]
            for v in range(self.variables):
                if self.nodes[v] not in self.ledger.held[shift]:
                    yield v, position[shift], targets

    def _guides(self, allowed: Flags) -> list[Flags]:
        size, variables = len(self.nodes), self.nodes[: self.variables]
        known = self.test.known_graph(variables)
        if known is not None:
            edges, at = np.zeros((EDGE_ROWS, size, size), bool), self.ledger.position
            for kind, own in ((DIRECTED, known.directed), (BIDIRECTED, known.bidirected)):
                edges[kind, [at[a] for a, _ in own], [at[b] for _, b in own]] = True
            edges[BIDIRECTED] |= edges[BIDIRECTED].T
            return [edges]
        compared = [s.comparison for s in self.ledger.sources if s.comparison]
        comparable = {d.label for c in compared if isinstance(c.marker, Shift) for d in c[:2]}
        found = find_guides(
            self.study.datasets, variables, allowed, self.alpha, PLAN_SEED, self.runtime, comparable
        )
        guides = np.zeros((len(found), EDGE_ROWS, size, size), bool)
        guides[:, DIRECTED, : self.variables, : self.variables] = found
        return list(guides)

    def check(self, graph: Flags, *, everywhere: bool = False) -> bool:
        """Test what a graph claims. Return whether any of that was new."""
        claims = plan.Claims(graph, self.variables, self.tested)
        thorough, threshold = self.test.cost != Cost.SLOW, np.log(self.alpha)
        linked = {(e.x, e.y) for e in self.ledger.entries if not e.log_p > threshold}
        near: list[tuple[Query, int | None]] = []
        far = []
        for x, y in plan.pairs(self.variables, self.tested):
            if claims.is_near(x, y):
                near += ((q, NEAR_DATASETS) for q in claims.around(x, y, thorough=thorough))
            elif everywhere or (x, y) in linked:
                far.append((claims.separator(x, y), FAR_DATASETS))
        for ends in self._shift_ends():
            near += ((query, None) for query in claims.of_shift(*ends))
        plain = np.log(max(PLAIN_P, PLAIN_ALPHAS * self.alpha))
        screening = Screening(claims.parents[: self.variables], plain) if everywhere else None
        count = self.ledger.ask(near, trimming=True)
        return count + self.ledger.ask(far, trimming=True, screening=screening) > 0

    def evidence(self) -> Evidence:
        """Return the statements so far."""
        test, chosen = self.test, self.options.alpha is None
        evidence = weigh(self.ledger, self.nodes, self.study, test, self.alpha, rebalance=chosen)
        assert evidence.tests
        notes = (*self.notes, *evidence.tests.notes)
        tests = replace(
            evidence.tests, plan=self._description(), notes=notes, guided=self.depth is None
        )
        self.runtime.log(f"ran {len(evidence.x):,} {test.title} tests on {tests.plan}")
        return replace(evidence, tests=tests)

    def _description(self) -> str:
        if self.depth is None:
            return "sets chosen by a first guess at the graph"
        every = self.depth >= self.variables - (
            1 if self.tested > self.variables or self.ledger.shifts else 2
        )
        return "all conditioning sets" if every else f"all sets up to size {self.depth}"
