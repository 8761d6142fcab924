"""From datasets to statements: run the plan's tests on every source."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..citests.protocol import Cost, IndependenceTest
from ..evidence import plan
from ..evidence.findings import merged
from ..evidence.hints import Hints
from ..evidence.plan import Query
from ..evidence.record import Evidence, TestLog
from ..evidence.statement import Context, Selection, Shift
from ..evidence.weights import are_few_and_discrete, chosen_alpha
from ..independences.runner import Screening, TestRunner, refuse_too_many
from ..independences.tested_tables import tested_tables
from ..independences.weighing import weigh, without_unmoved_targets
from ..options import EvidenceOptions
from ..runtime import Runtime
from ..shapes.source import Shapes
from ..shifts.baselines import families
from ..shifts.source import Shifts
from ..solvers.problem import BIDIRECTED, DIRECTED, EDGE_ROWS, MAX_NODES, Flags
from ..tables.datasets import Dataset, Study
from .guide import find_guides
from .notes import notes_on_data, notes_on_shifts, notes_on_tests

# The plan does not follow `seed`, so that all seeds solve one problem and their losses compare.
PLAN_SEED = 0
ALL_SETS_UP_TO = 5  # variables; beyond, a guide chooses better tests
# Discrete tests miss faint paths, so a graph can fit them by claims that were never tested.
DISCRETE_ROUNDS = 3
# The most datasets that are asked about a near pair and a far one. More see fainter effects.
NEAR_DATASETS, FAR_DATASETS = 6, 3
# A far pair is plainly independent if its screened p is above this, and this many times alpha.
PLAIN_P, PLAIN_ALPHAS = 0.01, 30


def _by_label(dataset: Dataset) -> tuple[float, str]:
    """Conditions come in the order of the rows, which must not matter."""
    return dataset.label if isinstance(dataset.label, int) else np.inf, str(dataset.label)


class Gatherer:
    """The tests of one call. Nodes are the variables, then contexts, then selection nodes."""

    def __init__(
        self,
        study: Study,
        test: IndependenceTest,
        options: EvidenceOptions,
        seed: int,
        runtime: Runtime,
    ) -> None:
        self.labels = [d.label for d in study.datasets]
        if not options.apart and not test.user_test:
            study = replace(study, datasets=tuple(sorted(study.datasets, key=_by_label)))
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
        self.depth = options.depth
        if self.depth == -1 or (self.depth is None and self.variables <= ALL_SETS_UP_TO):
            self.depth = self.variables
        sources = tested_tables(study, test, options, self.depth or 0, seed, runtime)
        self.runner = TestRunner(self.nodes, self.variables, sources, runtime)
        self.shifts = list(self._shift_sources())
        self._refuse_lone_contexts()
        tables = [(s.dataset, s.fixed) for s in sources if not (s.comparison or s.is_member)]
        self.shapes = (
            Shapes(tables, self.nodes, self.variables, runtime) if options.shapes else None
        )
        self.pools = [s.dataset for s in sources if s.members]
        rows = max(round(len(d.values) / d.inflation) for d in (*study.datasets, *self.pools))
        kinds = study.datasets[0].kinds.values()
        self.is_discrete = are_few_and_discrete(kinds) and not test.is_oracle
        usual = chosen_alpha(rows, self.variables, test.least_p, discrete=self.is_discrete)
        self.alpha = float(options.alpha or usual)
        if self.alpha <= test.least_p:
            raise ValueError(f"{test.title} resolves no p below {test.least_p:g}. Raise alpha.")
        self._refuse_too_many()
        self.graph: Flags | None = None  # the best guess so far
        self.guides: list[Flags] = []

    def _shift_sources(self) -> Iterator[Shifts]:
        """Yield what compares the conditions, except those that the test itself does."""
        if self.options.apart or self.test.is_oracle:
            return
        skipped = {s.dataset.label for s in self.runner.sources if s.comparison}
        if self.options.shifts is False:
            skipped |= {d.label for d in self.study.datasets if not d.is_context}
        for family in families(self.study.datasets):
            wanted = np.array([d.label not in skipped for d in family.members])
            if len(wanted) > 1 and (wanted & ~family.is_control).any():
                yield Shifts(family, self.nodes, self.variables, skipped, self.runtime)

    def _refuse_lone_contexts(self) -> None:
        datasets = self.study.datasets
        has_others = self.shifts and len(datasets) > 2
        if self.tested > self.variables and not (
            has_others or any(d.is_observational for d in datasets)
        ):
            raise ValueError(
                "targets: Unknown conditions are compared with a baseline, but no dataset is "
                "observational. Give the control condition the entry []."
            )

    @property
    def rounds(self) -> int:
        """How often to test what the best graph claims. The guides know no contexts or settings."""
        if self.depth is not None and not (self.shifts and self.options.depth is None):
            return 0
        if self.is_discrete and self.test.cost != Cost.SLOW:
            return DISCRETE_ROUNDS
        return 1 + (self.tested > self.variables or bool(self.study.datasets[0].settings))

    def _refuse_too_many(self) -> None:
        depth = self.depth or 0
        counts = [
            plan.count_all_sets(len(s.dataset.columns) - marked, depth, context=marked)
            for s in self.runner.sources
            if not s.is_member
            for marked in [s.comparison is not None]
        ]
        count = max(counts, default=0) if self.depth is None else sum(counts)
        conditions = sum(int(own.wanted.sum()) for own in self.shifts)
        count += conditions * plan.count_all_sets(self.variables, depth, context=True)
        refuse_too_many(
            count, "Lower depth or leave it at None" if depth else "Pool or drop datasets"
        )

    def begin(self, allowed: Flags) -> list[Flags]:
        """Run the first tests, and return the guides behind them, if any, as `[kind, a, b]`."""
        needs_guess = self.depth is None or self.shifts or self.pools or self.shapes
        guides = self._guides(allowed[: self.variables, : self.variables]) if needs_guess else []
        self.guides = list(guides)
        if self.shapes:
            guides[-1] = self.shapes.check(guides[0])
        if self.depth is None:
            self.check(guides[0], everywhere=True)
            return guides
        ends = plan.pairs(self.variables, self.tested)
        ends += [(v, shift) for v, shift, _ in self._shift_ends()]
        depth = min(self.depth, self.variables - 1)
        for size in range(depth + 1):
            queries = ((query, None) for query in plan.all_sets(self.variables, ends, size))
            self.runner.ask(queries, trimming=self.options.depth is None)
        self.graph = guides[0] if guides else None
        if self.options.depth is None and self.shifts:
            self.check(guides[0])
            return guides
        for shifts in self.shifts:
            shifts.learn_drift(guides[0], self._claims(guides[0]))
            shifts.ask_all(guides[0], self._claims(guides[0]), depth)
        return []

    def _claims(self, graph: Flags) -> plan.GraphChecks:
        return plan.GraphChecks(graph, self.variables, self.tested)

    def _shift_ends(self) -> Iterator[tuple[int, int, list[int]]]:
        """Yield each variable that may or may not shift in a condition, that, and its targets."""
        position = self.runner.position
        for shift in self.runner.shifts:
            targets = [position[v] for v in shift.targets]
            for v in range(self.variables):
                if self.nodes[v] not in self.runner.held[shift]:
                    yield v, position[shift], targets

    def _guides(self, allowed: Flags) -> list[Flags]:
        size, variables = len(self.nodes), self.nodes[: self.variables]
        known = self.test.known_graph(variables)
        if known is not None:
            edges, at = np.zeros((EDGE_ROWS, size, size), bool), self.runner.position
            for kind, own in ((DIRECTED, known.directed), (BIDIRECTED, known.bidirected)):
                edges[kind, [at[a] for a, _ in own], [at[b] for _, b in own]] = True
            edges[BIDIRECTED] |= edges[BIDIRECTED].T
            return [edges]
        compared = [s.comparison for s in self.runner.sources if s.comparison]
        drifts = {d.label: 0.0 for c in compared if isinstance(c.marker, Shift) for d in c[:2]}
        empty = np.zeros((EDGE_ROWS, size, size), bool)
        for shifts in self.shifts if self.options.shifts is not False else ():
            shifts.learn_drift(empty, self._claims(empty), roughly=True)
            drifts |= shifts.drift_by_label()
            allowed = allowed & shifts.plausible_arrows(empty)
        found, background = find_guides(
            self.study.datasets,
            variables,
            allowed,
            self.alpha,
            PLAN_SEED,
            self.runtime,
            drifts,
            allow_background=bool(self.pools),
        )
        self.runner.background = background
        guides = np.zeros((len(found), EDGE_ROWS, size, size), bool)
        guides[:, DIRECTED, : self.variables, : self.variables] = found
        return list(guides)

    def check(self, graph: Flags, *, everywhere: bool = False) -> bool:
        """Test what a graph claims. Return whether any of that was new."""
        self.graph, claims = graph, self._claims(graph)
        if self.shapes and not everywhere:
            self.shapes.check(graph)
        for shifts in self.shifts:
            shifts.learn_drift(graph, claims)
            shifts.check(graph, claims, self.alpha)
        if self.depth is not None:  # every pair has been tested already
            return True
        thorough, threshold = self.test.cost != Cost.SLOW, np.log(self.alpha)
        linked = {(e.x, e.y) for e in self.runner.entries if not e.log_p > threshold}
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
        count = self.runner.ask(near, trimming=True)
        count += self.runner.ask(far, trimming=True, screening=screening)
        return bool(count or self.shifts)

    def evidence(self) -> Evidence:
        """Return the statements so far."""
        test, chosen, study = self.test, self.options.alpha is None, self.study
        labels = [*self.labels, *(d.label for d in self.pools)]
        parts = [weigh(self.runner, labels, test, self.alpha, self.graph, rebalance=chosen)]
        voters = sum(not (s.comparison or s.is_member) for s in self.runner.sources)
        voters = max(min(voters, NEAR_DATASETS), 1)
        votes = voters, self.runner.background
        parts += [own.findings(self.alpha, labels, *votes, rebalance=chosen) for own in self.shifts]
        found = merged(parts, len(self.nodes))
        evidence = Evidence(self.nodes, *found[:5], None, found.shifts)
        notes = (
            *notes_on_data(study, test),
            *study.notes,
            *notes_on_shifts(study, self.runner.sources, self.shifts, evidence, self.options),
            *notes_on_tests(study, found.rows, found.log_p, self.runner.background),
        )
        tests = TestLog(
            test.title,
            test.is_oracle,
            self.alpha,
            self._description(),
            found.complete,
            tuple(labels),
            notes,
            found.dataset,
            found.rows,
            found.log_p,
            chosen,
            guided=self.depth is None,
            shapes=tuple(self.shapes.findings(labels)) if self.shapes else None,
        )
        self.runtime.log(f"ran {len(found.x):,} {test.title} tests on {tests.plan}")
        sure = {d.label: d.held for d in study.datasets}
        evidence = without_unmoved_targets(replace(evidence, tests=tests), sure)
        return evidence.with_shapes(True) if self.shapes else evidence

    def final_evidence(self) -> Evidence:
        """Return the statements, with the hints that only the probabilities use."""
        figures, own = self.shapes.hints() if self.shapes else {}, slice(self.variables)
        if self.guides and not self.test.is_oracle:
            figures["guide"] = np.mean([g[DIRECTED, own, own] for g in self.guides], axis=0)
        for shifts in self.shifts:
            assert self.graph is not None
            found = shifts.hints(self.graph)
            figures |= {k: np.maximum(own, figures.get(k, 0)) for k, own in found.items()}
        evidence = self.evidence()
        assert evidence.tests
        hints = Hints.of(self.nodes[: self.variables], figures)
        return replace(evidence, tests=replace(evidence.tests, hints=hints))

    def _description(self) -> str:
        if self.depth is None:
            return "sets chosen by a first guess at the graph"
        every = self.depth >= self.variables - (
            1 if self.tested > self.variables or self.runner.shifts or self.shifts else 2
        )
        return "all conditioning sets" if every else f"all sets up to size {self.depth}"
