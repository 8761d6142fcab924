"""Which tests of independence a graph calls for, and the statements that they give."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...citests.protocol import Cost, IndependenceTest
from ...solvers.engine import in_windows
from ...solvers.problem import Flags
from ...statements import plan
from ...statements.findings import Findings
from ...statements.plan import Query
from ...statements.source import Scope
from ...support.runtime import Runtime
from .runner import TestRunner, refuse_too_many
from .screening import PLAIN_ALPHAS, Screening
from .tested_tables import TestedTable
from .weighing import weigh

# The most datasets that are asked about a near pair and a far one. More see fainter effects.
NEAR_DATASETS, FAR_DATASETS = 6, 3


class Independences:
    def __init__(
        self, tables: list[TestedTable], test: IndependenceTest, scope: Scope, runtime: Runtime
    ) -> None:
        self.tables, self.test, self.scope = tables, test, scope
        self.runner = TestRunner(scope.nodes, scope.variables, tables, runtime)
        self._has_all_sets = False
        self.screening: Screening | None = None
        self.cleared = 0.0  # the least weight of the independences that have no statement

    @property
    def voters(self) -> int:
        """How many datasets are asked about each near pair."""
        return max(min(sum(t.stands_alone for t in self.tables), NEAR_DATASETS), 1)

    def counts_of_all_sets(self, depth: int) -> list[int]:
        return [
            plan.count_all_sets(len(t.dataset.columns) - marked, depth, context=marked)
            for t in self.tables
            if not t.is_member
            for marked in [t.comparison is not None]
        ]

    def ask_all(self, depth: int, *, trimming: bool) -> None:
        variables = self.scope.variables
        ends = plan.pairs(variables, self.scope.tested)
        ends += [(v, shift) for v, shift, _ in self._shift_ends()]
        for size in range(depth + 1):
            queries = ((query, None) for query in plan.all_sets(variables, ends, size))
            self.runner.ask(queries, trimming=trimming)
        self._has_all_sets = True

    def screen(self, graph: Flags) -> Screening:
        parents = self.scope.checks(graph).parents[: self.scope.variables]
        tables = self.runner.best_first[:FAR_DATASETS]
        self.screening = Screening(self.runner, parents, tables, self.scope.alpha)
        return self.screening

    def check(self, graph: Flags) -> bool:
        """The first time, every pair is tested. Later, those that are near or seemed linked."""
        if self._has_all_sets:
            return False
        scope, runner, checks = self.scope, self.runner, self.scope.checks(graph)
        screening, measured = self.screening or self.screen(graph), slice(scope.variables)
        is_first, is_near = not runner.entries, checks.within(2)
        is_far = np.full(is_near.shape, is_first)
        for entry in runner.entries:
            if not entry.log_p > math.log(scope.alpha) and entry.y < len(is_far):
                is_far[entry.x, entry.y] = True
        if is_first and in_windows(len(scope.nodes)):
            is_cleared = (
                screening.plainly_independent() & ~checks.within(plan.DISTANT)[measured, measured]
            )
            is_far[measured, measured] = ~is_cleared
            self.cleared = math.log(PLAIN_ALPHAS) * bool(is_cleared.any())
        near: list[tuple[Query, int | None]] = []
        for x, y in plan.pairs_among(is_near[measured, : scope.tested]):
            queries = checks.around(x, y, thorough=self.test.cost != Cost.SLOW)
            near += ((query, NEAR_DATASETS) for query in queries)
        for ends in self._shift_ends():
            near += ((query, None) for query in checks.of_shift(*ends))
        pairs = plan.pairs_among((is_far & ~is_near)[measured, : scope.tested])
        refuse_too_many(len(pairs) * bool(runner.best_first), "Use the default test")
        far = ((checks.separator(x, y), FAR_DATASETS) for x, y in pairs if runner.tables)
        count = runner.ask(near, trimming=True, shortcut=screening.of_gaussian)
        shortcut = screening.of_far if is_first else screening.of_gaussian
        return bool(count + runner.ask(far, trimming=True, shortcut=shortcut))

    def _shift_ends(self) -> Iterator[tuple[int, int, Sequence[int]]]:
        """Yield each variable that may or may not shift in a condition, that, and its targets."""
        position = self.runner.position
        for shift in self.runner.shifts:
            targets = [position[v] for v in shift.targets]
            for v in range(self.scope.variables):
                if self.scope.nodes[v] not in self.runner.held[shift]:
                    yield v, position[shift], targets

    def findings(self, graph: Flags | None) -> Findings:
        scope = self.scope
        return weigh(
            self.runner,
            scope.labels,
            self.test,
            scope.alpha,
            graph,
            rebalance=scope.is_alpha_chosen,
        )
