"""What one regression for each column tells of all its pairs, before any is tested by itself."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...citests.residual import Residual
from ...citests.residual_terms import TREND_SHARE
from ...citests.screen import Screen
from ...citests.tails import deflated
from ...solvers.problem import Flags
from ...statements.plan import Query
from .runner import TIME_SHARE, Results, TestRunner

LEAST_SCREENED = 16  # columns; fewer are quick to test pair by pair
# A far pair is plainly independent if its screened p is above this, and this many times alpha.
PLAIN_P, PLAIN_ALPHAS = 0.01, 30
TOO_MANY_PAIRS = 600  # columns, beyond which any test leaves distant pairs to the default's screen


class Screening:
    def __init__(
        self,
        runner: TestRunner,
        parents: Sequence[Sequence[int]],
        tables: Sequence[int],
        alpha: float,
    ) -> None:
        """`parents` are each variable's, and `tables` those that far pairs are tested on."""
        self.runner, self.alpha = runner, alpha
        self._parents: dict[int, dict[int, list[int]]] = {}
        self._screens: dict[int, Screen | None] = {}
        for s in tables:
            column = runner.columns[s]
            self._parents[s] = {
                column[v]: sorted(column[u] for u in causes if u in column)
                for v, causes in enumerate(parents)
                if v in column
            }
            self._screens[s] = self._screen(s) if len(column) >= LEAST_SCREENED else None

    def _screen(self, s: int) -> Screen | None:
        runtime, table, parents = self.runner.runtime, self.runner.tables[s], self._parents[s]
        with runtime.stage("Screening pairs", len(parents)) as control:
            control = control.until(runtime.deadline(TIME_SHARE))
            test = table.prepared.test
            found = test.screen(table.dataset, parents, control)
            if found is None and len(parents) > TOO_MANY_PAIRS and not test.is_oracle:
                found = Residual.screen(test, table.dataset.self_weighted(), parents, control)  # type: ignore[arg-type]
                self._parents[s] = {}  # it answers for no other test
        return found and found._replace(log_p=deflated(found.log_p, self.runner.inflation_factor))

    @property
    def gaussian(self) -> set[int]:
        """The variables that are linear with Gaussian noise in every table that was screened."""
        each = [
            {v for v, k in self.runner.columns[s].items() if found and found.is_gaussian[k]}
            for s, found in self._screens.items()
        ]
        return set.intersection(*each) if each else set()

    def plainly_independent(self) -> Flags:
        """Return the pairs of variables that are so in every table that has both."""
        size = self.runner.variables
        is_seen, is_doubted = np.zeros((2, size, size), bool)
        for s, found in self._screens.items():
            nodes, columns = (
                list(side) for side in zip(*self.runner.columns[s].items(), strict=True)
            )
            is_plain = found.log_p > math.log(PLAIN_ALPHAS * self.alpha) if found else None
            is_seen[np.ix_(nodes, nodes)] = True
            is_doubted[np.ix_(nodes, nodes)] |= (
                is_plain is None or ~is_plain[np.ix_(columns, columns)]
            )
        return is_seen & ~is_doubted

    def of_gaussian(self, table: int, queries: Sequence[Query]) -> Results:
        found = self._screens.get(table)
        if not (found and found.lines and self._parents[table]):
            return {}
        gaussian = set(np.flatnonzero(found.is_gaussian).tolist())
        linear = [q for q in queries if gaussian.issuperset((q[0], q[1], *q[2]))]
        # As in the full test, where the trend has this share of alpha.
        log_p = np.minimum(found.lines.log_p(linear) - math.log(TREND_SHARE), 0)
        pairs = zip(linear, deflated(log_p, self.runner.inflation_factor).tolist(), strict=True)
        return {q: (log_p, self.runner.tables[table].prepared.rows_used(q)) for q, log_p in pairs}

    def of_far(self, table: int, queries: Sequence[Query]) -> Results:
        found, parents = self._screens.get(table), self._parents.get(table)
        if not (found and parents):
            return {}
        least = math.log(max(PLAIN_P, PLAIN_ALPHAS * self.alpha))
        cleared = {
            (x, y, given): (float(found.log_p[x, y]), int(found.rows[x, y]))
            for x, y, given in queries
            if found.log_p[x, y] > least and set(given) == {*parents[x], *parents[y]}
        }
        return cleared | self.of_gaussian(table, [q for q in queries if q not in cleared])
