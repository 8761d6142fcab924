"""Setting up a call's sources of statements, and joining what they find."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..citests.protocol import Cost, IndependenceTest
from ..data.datasets import Study, by_label
from ..graphs.nodes import Node
from ..solvers.engine import in_windows
from ..solvers.limits import MAX_NODES
from ..solvers.problem import BIDIRECTED, DIRECTED, EDGE_ROWS, Flags
from ..statements import plan
from ..statements.findings import merged
from ..statements.record import Evidence, TestLog
from ..statements.source import Scope, StatementSource
from ..statements.statement import Context, Selection, Shift
from ..statements.weights import are_few_and_discrete, chosen_alpha
from ..support.options import EvidenceOptions
from ..support.runtime import Runtime
from .first_guess import by_content, find_guesses
from .independences.runner import refuse_too_many
from .independences.source import Independences
from .independences.tested_tables import tested_tables
from .independences.weighing import without_unmoved_targets
from .notes import notes_on_data, notes_on_shifts, notes_on_tests
from .shapes.pair_test import FEWEST_ROWS
from .shapes.source import Shapes
from .shifts.baselines import families
from .shifts.source import Shifts

# The plan does not follow `seed`, so that all seeds solve one problem and their losses compare.
PLAN_SEED = 0
ROWS_A_CONDITION = 20  # with fewer, the draws of a wide screen lean on the search
ROWS_TO_ORDER = 5000
ALL_SETS_UP_TO = 5  # variables; beyond, a first guess chooses better tests
# Discrete tests miss faint paths, so a graph can fit them by claims that were never tested.
DISCRETE_ROUNDS = 3


def _nodes_of(study: Study, selection: int, *, by_name: bool) -> tuple[Node, ...]:
    contexts = [Context(d.label) for d in study.datasets if d.is_context]
    if len(study.variables) + len(contexts) + selection > MAX_NODES:
        raise ValueError(
            f"{len(study.variables)} variables, {len(contexts)} unknown conditions and "
            f"{selection} selection nodes are more than the limit of {MAX_NODES}. Drop some."
        )
    variables = sorted(study.variables, key=str)
    if not by_name:  # so that new names change nothing
        values = np.vstack([d.thinned(ROWS_TO_ORDER).select(variables) for d in study.datasets]).T
        order = by_content(values, [study.datasets[0].kinds[v].kind for v in variables])
        variables = [variables[k] for k in order]
    return *variables, *contexts, *map(Selection, range(1, selection + 1))


class Gatherer:
    def __init__(
        self,
        study: Study,
        test: IndependenceTest,
        options: EvidenceOptions,
        seed: int,
        runtime: Runtime,
        *,
        by_name: bool = False,
    ) -> None:
        labels = [d.label for d in study.datasets]
        if not options.apart and not test.user_test:
            study = replace(study, datasets=tuple(sorted(study.datasets, key=by_label)))
        self.study, self.test, self.options, self.runtime = study, test, options, runtime
        by_name = by_name or options.apart or test.is_oracle
        nodes, variables = (
            _nodes_of(study, options.selection, by_name=by_name),
            len(study.variables),
        )
        self.depth = options.depth
        if self.depth == -1 or (self.depth is None and variables <= ALL_SETS_UP_TO):
            self.depth = variables
        tables = tested_tables(study, test, options, self.depth or 0, seed, runtime)
        self.pools = [t.dataset for t in tables if t.members]
        kinds = (tables[0].dataset if tables else study.datasets[0]).kinds.values()
        self.is_discrete = are_few_and_discrete(kinds) and not test.is_oracle
        self.scope = Scope(
            nodes,
            variables,
            len(nodes) - options.selection,
            (*labels, *(d.label for d in self.pools)),
            self._alpha(),
            options.alpha is None,
        )
        self.independences = Independences(tables, test, self.scope, runtime)
        self.inflation_factor = 1.0
        self.independences.runner.inflation_factor = study.imputed.inflation
        self.shifts = list(self._shift_sources())
        whole = [(t.dataset, t.fixed) for t in tables if t.stands_alone]
        targets = {v for d in study.datasets if len(d.values) >= FEWEST_ROWS for v in d.targets}
        self.shapes = (
            Shapes(whole, targets, study.shapeless, self.scope, runtime) if options.shapes else None
        )
        self._refuse_lone_contexts()
        self._refuse_too_many()
        self.graph: Flags | None = None  # the best guess so far

    @property
    def sources(self) -> list[StatementSource]:
        return [self.independences, *self.shifts, *filter(None, [self.shapes])]

    def _alpha(self) -> float:
        study, test = self.study, self.test
        rows = max(round(d.size / d.inflation) for d in (*study.datasets, *self.pools))
        usual = chosen_alpha(rows, len(study.variables), test.least_p, discrete=self.is_discrete)
        alpha = float(self.options.alpha or usual)
        if alpha <= test.least_p:
            raise ValueError(f"{test.title} resolves no p below {test.least_p:g}. Raise alpha.")
        return alpha

    def _shift_sources(self) -> Iterator[Shifts]:
        """Yield what compares the conditions, except those that the test itself does."""
        if self.options.apart or self.test.is_oracle:
            return
        skipped = {t.dataset.label for t in self.independences.tables if t.comparison}
        if self.options.shifts is False:
            skipped |= {d.label for d in self.study.datasets if not d.is_context}
        for family in families(self.study.datasets):
            wanted = np.array([d.label not in skipped for d in family.members])
            if len(wanted) > 1 and (wanted & ~family.is_control).any():
                yield Shifts(family, self.scope, skipped, self.runtime)

    def _refuse_lone_contexts(self) -> None:
        datasets = self.study.datasets
        has_others = self.shifts and len(datasets) > 2
        if self.scope.tested > self.scope.variables and not (
            has_others or any(d.is_observational for d in datasets)
        ):
            raise ValueError(
                "targets: Unknown conditions are compared with a baseline, but no dataset is "
                "observational. Give the control condition the entry []."
            )

    @property
    def rounds(self) -> int:
        """How often to test what the best graph claims. The guesses know no context nodes."""
        if self.depth is not None and not (self.shifts and self.options.depth is None):
            return 0
        rows = [len(d.values) for d in self.study.datasets]
        has_rows = len(rows) == 1 or sum(rows) >= ROWS_A_CONDITION * len(rows)
        is_plain = has_rows and len(self.scope.nodes) == self.scope.variables
        if is_plain and in_windows(self.scope.variables):
            return 0  # the draws mend the first guess as well as a search in windows does
        if self.is_discrete and self.test.cost != Cost.SLOW:
            return DISCRETE_ROUNDS
        return 1 + (
            self.scope.tested > self.scope.variables or bool(self.study.datasets[0].settings)
        )

    def _refuse_too_many(self) -> None:
        depth = self.depth or 0
        count = 0 if self.depth is None else sum(self.independences.counts_of_all_sets(depth))
        conditions = sum(
            int((source.conditions.wanted if self.depth is not None else source.kept_whole).sum())
            for source in self.shifts
        )
        count += conditions * plan.count_all_sets(self.scope.variables, depth, context=True)
        refuse_too_many(
            count, "Lower depth or leave it at None" if depth else "Pool or drop datasets"
        )

    def begin(self, allowed: Flags) -> list[Flags]:
        """Run the first tests, and return the guesses behind them, if any, as `[kind, a, b]`."""
        measured, is_guided = slice(self.scope.variables), self.options.depth is None
        needs_guess = self.depth is None or self.shifts or self.pools or self.shapes
        guesses = self._guesses(allowed[measured, measured]) if needs_guess else []
        self.graph = next(iter(guesses), None)
        gaussian = self.independences.screen(guesses[0]).gaussian if self.depth is None else set()
        for shifts in self.shifts:
            shifts.conditions.test.gaussian = gaussian
        if self.shapes:
            self.shapes.gaussian = gaussian
            guesses[-1] = self.shapes.turned(guesses[0])
        depth = min(self.depth or 0, self.scope.variables - 1)
        if self.depth is not None:
            self.independences.ask_all(depth, trimming=is_guided)
        if self.rounds or self.depth is None:
            self.independences.check(guesses[0])
            for shifts in self.shifts:
                shifts.check(guesses[0])
            return guesses
        for shifts in self.shifts:
            shifts.ask_all(guesses[0], depth)
        return []

    def _guesses(self, allowed: Flags) -> list[Flags]:
        size, variables = len(self.scope.nodes), self.scope.nodes[: self.scope.variables]
        known = self.test.known_graph(variables)
        if known is not None:
            edges, at = np.zeros((EDGE_ROWS, size, size), bool), self.independences.runner.position
            for kind, pairs in ((DIRECTED, known.directed), (BIDIRECTED, known.bidirected)):
                edges[kind, [at[a] for a, _ in pairs], [at[b] for _, b in pairs]] = True
            edges[BIDIRECTED] |= edges[BIDIRECTED].T
            return [edges]
        empty = np.zeros((EDGE_ROWS, size, size), bool)
        for shifts in self.shifts if self.options.shifts is not False else ():
            shifts.learn_drift(empty, roughly=True)
            allowed = allowed & shifts.plausible_arrows(empty)
        found, inflation_factor = find_guesses(
            self.study.datasets,
            variables,
            allowed,
            self.scope.alpha,
            PLAN_SEED,
            self.runtime,
            self._drifts(only_known=True),
            allow_inflation_factor=bool(self.pools),
        )
        self.inflation_factor = inflation_factor
        self.independences.runner.inflation_factor *= inflation_factor
        guesses = np.zeros((len(found), EDGE_ROWS, size, size), bool)
        guesses[:, DIRECTED, : self.scope.variables, : self.scope.variables] = found
        return list(guesses)

    def check(self, graph: Flags) -> bool:
        """Test what a graph claims. Return whether another round is called for."""
        self.graph = graph
        return any([source.check(graph) for source in self.sources])  # noqa: C419, all must run

    def evidence(self) -> Evidence:
        """Return the statements so far."""
        test, study, independences = self.test, self.study, self.independences
        inflation_factor, drifts = self.inflation_factor, self._drifts(only_known=False)
        parts = [independences.findings(self.graph)]
        parts += [source.findings(independences.voters, inflation_factor) for source in self.shifts]
        found = merged(parts, len(self.scope.nodes))
        evidence = Evidence(self.scope.nodes, *found[:5], None, found.shifts)
        notes = (
            *notes_on_data(study, test),
            *study.notes,
            *notes_on_shifts(study, independences.tables, self.shifts, evidence, self.options),
            *notes_on_tests(study, found.rows, found.log_p, inflation_factor),
        )
        tests = TestLog(
            test.title,
            test.is_oracle,
            self.scope.alpha,
            self._description(),
            found.complete,
            self.scope.labels,
            notes,
            found.dataset,
            found.rows,
            found.log_p,
            self.scope.is_alpha_chosen,
            guided=self.depth is None,
            shapes=tuple(self.shapes.findings()) if self.shapes else None,
            procedure=self.options.method,
            drifts=tuple(drifts.get(label, np.inf) for label in self.scope.labels),
            inflation_factor=float(inflation_factor),
            cleared=independences.cleared,
        )
        self.runtime.log(f"ran {len(found.x):,} {test.title} tests on {tests.plan}")
        sure = {d.label: d.held for d in study.datasets}
        evidence = without_unmoved_targets(replace(evidence, tests=tests), sure)
        return evidence.with_shapes(True) if self.shapes else evidence

    def _drifts(self, *, only_known: bool) -> dict[Node, float]:
        """Return the drift of each dataset whose means may be compared with the others'."""
        compared = [t.comparison for t in self.independences.tables if t.comparison]
        kinds = Shift if only_known else object
        drifts = {d.label: 0.0 for c in compared if isinstance(c.marker, kinds) for d in c[:2]}
        for shifts in self.shifts:
            found = shifts.drift_by_label(only_known=only_known)
            if self.options.shifts is False:  # which leaves only the conditions of unknown targets
                unknown = {d.label for d in self.study.datasets if not d.targets and not only_known}
                found = {label: found[label] for label in found if label in unknown}
            drifts |= found
        return drifts

    def _description(self) -> str:
        if self.depth is None:
            return "sets chosen by a first guess at the graph"
        has_contexts = self.scope.tested > self.scope.variables
        compares = has_contexts or self.independences.runner.shifts or self.shifts
        every = self.depth >= self.scope.variables - (1 if compares else 2)
        return "all conditioning sets" if every else f"all sets up to size {self.depth}"
