"""Which tests of independence a graph calls for, and the statements that they give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..citests.protocol import Cost, IndependenceTest
from ..evidence import plan
from ..evidence.findings import Findings
from ..evidence.plan import Query
from ..evidence.source import Scope
from ..runtime import Runtime
from ..solvers.problem import Flags
from .runner import Screening, TestRunner
from .tested_tables import TestedTable
from .weighing import weigh

# The most datasets that are asked about a near pair and a far one. More see fainter effects.
NEAR_DATASETS, FAR_DATASETS = 6, 3
# A far pair is plainly independent if its screened p is above this, and this many times alpha.
PLAIN_P, PLAIN_ALPHAS = 0.01, 30


class Independences:
    def __init__(
        self, tables: list[TestedTable], test: IndependenceTest, scope: Scope, runtime: Runtime
    ) -> None:
        self.tables, self.test, self.scope = tables, test, scope
        self.runner = TestRunner(scope.nodes, scope.variables, tables, runtime)
        self._has_all_sets = False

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

    def check(self, graph: Flags) -> bool:
        """The first time, every pair is tested. Later, those that are near or seemed linked."""
        if self._has_all_sets:
            return False
        scope, runner, checks = self.scope, self.runner, self.scope.checks(graph)
        thorough, threshold = self.test.cost != Cost.SLOW, np.log(scope.alpha)
        is_first = not runner.entries
        linked = {(e.x, e.y) for e in runner.entries if not e.log_p > threshold}
        near: list[tuple[Query, int | None]] = []
        far = []
        for x, y in plan.pairs(scope.variables, scope.tested):
            if checks.is_near(x, y):
                near += ((q, NEAR_DATASETS) for q in checks.around(x, y, thorough=thorough))
            elif is_first or (x, y) in linked:
                far.append((checks.separator(x, y), FAR_DATASETS))
        for ends in self._shift_ends():
            near += ((query, None) for query in checks.of_shift(*ends))
        plain = np.log(max(PLAIN_P, PLAIN_ALPHAS * scope.alpha))
        screening = Screening(checks.parents[: scope.variables], plain) if is_first else None
        count = runner.ask(near, trimming=True)
        return bool(count + runner.ask(far, trimming=True, screening=screening))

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
