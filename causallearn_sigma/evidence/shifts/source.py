"""Which shifts a graph calls for in one family of conditions, and how much is drift."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import numpy as np
from scipy.sparse import csr_array

from ...graphs.nodes import Node
from ...solvers.engine import in_windows
from ...solvers.problem import DIRECTED, Flags
from ...statements.findings import Findings
from ...statements.plan import DISTANT, LARGEST_SET, GraphChecks, all_sets
from ...statements.source import Scope
from ...support.runtime import Runtime
from .baselines import Family
from .conditions import Conditions
from .drift import Drift, learn_drift
from .means import LARGE_UNIT
from .runner import ShiftRunner
from .shift_test import Question
from .statements import Answers, Ask, Asked, shift_findings

# A condition with open targets may act on anything. From so many on, they too show what drift is.
OPEN_WITNESSES = 4
FEWEST_DIFFERENCES = 6  # variables times conditions; among fewer, any effect would pass for drift
ROUGH_VARIABLES = 60  # enough for the drift of a first guess, or of a large screen
ENOUGH_BASELINE = 60  # conditions; more would hardly lessen the error of its mean
PLAUSIBLE_P = 0.02  # more lets the first guess try more arrows, most of them due to a shared cause


class Shifts:
    """Conditions are positions in the family, and variables are positions in the nodes."""

    def __init__(
        self, family: Family, scope: Scope, skipped: Collection[Node], runtime: Runtime
    ) -> None:
        self.scope, self.variables = scope, scope.variables
        self.conditions = Conditions(family, scope, skipped)
        no_drift = Drift(np.zeros(scope.variables), np.zeros(len(family.members)), 0.0)
        self.runner = ShiftRunner(self.conditions.test.table.rows, [no_drift] * 2, runtime)
        self._near: Asked = defaultdict(set)
        self._asked: Asked = {}
        self._answers: Answers = {}

    @property
    def kept_whole(self) -> Flags:
        """The conditions that get a statement on every variable, however distant and calm."""
        conditions = self.conditions
        may_drop = in_windows(len(self.scope.nodes)) and conditions.test.units.has_rows
        return conditions.wanted & (conditions.is_open | (not may_drop))

    def _blanket(self, checks: GraphChecks, v: int) -> list[int]:
        return [u for u in checks.blanket(v, v) if not self.conditions.is_setting[u]]

    def learn_drift(self, graph: Flags, *, roughly: bool = False) -> None:
        """Given its causes, a variable has no reason to differ in any condition but its own."""
        conditions = self.conditions
        free, checks = conditions.free, self.scope.checks(graph)
        differences = len(free) * (len(conditions.family.members) - 1)
        if differences < FEWEST_DIFFERENCES and conditions.test.units.has_rows:
            return
        free = free[:: len(free) // ROUGH_VARIABLES + 1] if roughly or self._is_large else free
        asks = [(v, tuple(sorted(self._blanket(checks, v)[:LARGEST_SET]))) for v in free]
        questions = conditions.questions(graph, asks)
        kinds = [
            changed.tobytes() if changed.any() else c
            for c, changed in enumerate(conditions.changed)
        ]
        repeats = Counter(
            k for k, is_open in zip(kinds, conditions.is_open, strict=True) if is_open
        )
        weight = np.where(
            conditions.is_open,
            [(len(repeats) >= OPEN_WITNESSES) / max(repeats[k], 1) for k in kinds],
            1,
        )
        weight = weight * ~conditions.targets.T[: self.variables] * (1 - 1 / len(kinds))
        for question in questions:  # in a loop, even all its causes do not separate a variable
            weight[question.variable] *= question.baseline | conditions.is_open
        found = self.runner.run(conditions.test.likelihoods, questions)
        if not self.runner.complete:
            return
        units, self.runner.drifts = conditions.test.units, []
        for likelihoods in np.swapaxes(found, 0, 1):
            drift = learn_drift(
                likelihoods * weight[free, None], units.noise, has_rows=units.has_rows
            )
            of_variable = np.full(self.variables, drift.overall)
            of_variable[free] = drift.of_variable
            self.runner.drifts.append(drift._replace(of_variable=of_variable))

    @property
    def visible_drift(self) -> float:
        """The drift as a standard deviation, or 0 if it is small beside the noise of a mean."""
        level, units = self.runner.drifts[0], self.conditions.test.units
        drift = max(level.overall, level.of_condition.max())
        return drift**0.5 if units.has_rows and drift > units.noise else 0.0

    def drift_by_label(self, *, only_known: bool) -> dict[Node, float]:
        """Return each condition's drift, or that of those which only their known targets move."""
        conditions = self.conditions
        level, members = self.runner.drifts[0], conditions.family.members
        drift = np.maximum(level.overall * conditions.test.units.has_rows, level.of_condition)
        return {
            d.label: float(drift[c])
            for c, d in enumerate(members)
            if not (only_known and conditions.is_open[c])
        }

    def plausible_arrows(self, graph: Flags) -> Flags:
        """With one row a condition, variables that move together mostly share a cause. A guess
        is then kept to the arrows whose effect moves when their cause is the target.
        """
        conditions = self.conditions
        plausible = np.ones((self.variables, self.variables), bool)
        if not conditions.test.units.has_rows:
            asks = [(v, ()) for v in range(self.variables)]
            answers = self.runner.run(conditions.test.answer, conditions.questions(graph, asks))
            aimed = conditions.targets[:, : self.variables].T
            for v, answer in enumerate(answers if self.runner.complete else ()):
                plausible[:, v] = ~aimed.any(axis=1) | aimed @ (answer.log_p < np.log(PLAUSIBLE_P))
        return plausible

    def _add(
        self,
        asked: Asked,
        v: int,
        given: Sequence[int],
        where: Flags,
        *,
        with_targets: bool = False,
    ) -> None:
        """A condition is asked without the variables that it lacks."""
        conditions = self.conditions
        spared = conditions.held[:, v] if with_targets else conditions.targets[:, v]
        where, given = (
            where & conditions.wanted & conditions.measured[:, v] & ~spared,
            sorted(given),
        )
        usable = conditions.measured[:, given] & ~conditions.stuck[:, given]
        whole = where & usable.all(axis=1)
        if whole.any():
            asked[v, tuple(given)].update(np.flatnonzero(whole).tolist())
        for c in np.flatnonzero(where & ~whole).tolist():
            asked[v, tuple(u for u, kept in zip(given, usable[c], strict=True) if kept)].add(c)

    def ask_all(self, graph: Flags, depth: int) -> None:
        conditions = self.conditions
        self.learn_drift(graph)
        free, checks = conditions.free, self.scope.checks(graph)
        for size in range(depth + 1):
            for v, _, given in all_sets(self.variables, [(v, -1) for v in free], size):
                if not conditions.is_setting[list(given)].any():
                    self._add(self._near, v, given, conditions.wanted)
        for v in free:
            self._add(
                self._near,
                v,
                self._blanket(checks, v)[:depth],
                conditions.targets[:, v],
                with_targets=True,
            )
        self._asked = dict(self._near)
        self._answer(graph)

    def check(self, graph: Flags) -> bool:
        """Test what a graph checks. Earlier questions are answered anew, against its baselines."""
        conditions = self.conditions
        self.learn_drift(graph)
        targets, checks = conditions.aimed_at(graph), self.scope.checks(graph)
        settings = conditions.is_setting
        acted_on = targets | targets[:, settings] @ graph[DIRECTED, settings]
        far: Asked = defaultdict(set)
        is_near, is_kept = (
            (csr_array(targets) @ csr_array(checks.within(steps))).toarray().T
            for steps in (2, DISTANT)
        )
        blankets = {v: self._blanket(checks, v) for v in conditions.free}
        for v, blanket in blankets.items():
            self._add(far, v, blanket[:LARGEST_SET], conditions.wanted, with_targets=True)
            self._add(self._near, v, (), is_near[v])
            self._add(far, v, (), conditions.is_unknown & ~targets.any(axis=1))
            # Given its effect, a target that stood still would seem to shift with another one.
            self._add(
                self._near, v, (), targets[:, v] & (targets.sum(axis=1) > 1), with_targets=True
            )
            for t in checks.neighbours[v]:
                # An open condition's shift may come by way of any neighbour.
                may_act = conditions.is_open & acted_on[:, [v, t]].any(axis=1)
                self._toggle(v, blanket, t, targets[:, t] | may_act)
        self._answers = {}
        self._answer_with(graph, far)
        # The target behind a shift that the graph does not expect is a likely cause too.
        unexpected = np.zeros((len(targets), self.variables), bool)
        for ask in far.keys() & self._answers.keys():
            where = list(far[ask])
            unexpected[where, ask[0]] = self._answers[ask].log_p[where] < np.log(self.scope.alpha)
        for v in np.flatnonzero(unexpected.any(axis=0)).tolist():
            suspects = (targets & ~conditions.is_setting)[unexpected[:, v]].any(axis=0)
            likely = [
                u
                for u in dict.fromkeys([*blankets[v], *np.flatnonzero(suspects).tolist()])
                if u != v
            ]
            self._add(self._near, v, (), unexpected[:, v])
            for t in likely[:LARGEST_SET] if likely != blankets[v] else ():
                self._toggle(v, likely, t, targets[:, t])
        for ask in far.keys() & self._answers.keys():
            is_calm = self._answers[ask].log_p > np.log(self.scope.alpha)
            far[ask] &= set(np.flatnonzero(is_kept[ask[0]] | self.kept_whole | ~is_calm).tolist())
        self._answer_with(graph, far)
        return True

    def _toggle(self, v: int, blanket: list[int], t: int, where: Flags) -> None:
        """A cause's shift passes while it is not given, and an effect's only while it is."""
        rest = [u for u in blanket if u != t][: LARGEST_SET - 1]
        self._add(self._near, v, rest, where)
        if not self.conditions.is_setting[t]:
            self._add(self._near, v, [t, *rest], where)

    def _answer_with(self, graph: Flags, far: Asked) -> None:
        asks = sorted({*far, *self._near})
        self._asked = {ask: far.get(ask, set()) | self._near.get(ask, set()) for ask in asks}
        self._answer(graph)

    def _is_answered(self, ask: Ask, conditions: set[int]) -> bool:
        return (
            ask in self._answers and not np.isnan(self._answers[ask].rows[list(conditions)]).any()
        )

    def _narrowed(self, question: Question, ask: Ask) -> Question:
        """In a large screen, a part of the baseline is enough for a question on few conditions."""
        units, asked = self.conditions.test.units, list(self._asked[ask])
        if not (self._is_large and len(asked) < ENOUGH_BASELINE):
            return question
        among = question.baseline & (np.cumsum(question.baseline) <= ENOUGH_BASELINE)
        among[asked] = True
        return question._replace(among=among | units.is_control)

    @property
    def _is_large(self) -> bool:
        units = self.conditions.test.units
        is_plain = units.has_rows and not units.batch.any() and units.sizes.mean() >= LARGE_UNIT
        return bool(is_plain and len(units.is_control) > 2 * ENOUGH_BASELINE)

    def _answer(self, graph: Flags) -> None:
        if asks := [
            ask for ask, conditions in self._asked.items() if not self._is_answered(ask, conditions)
        ]:
            questions = map(self._narrowed, self.conditions.questions(graph, asks), asks)
            found = self.runner.run(self.conditions.test.answer, list(questions))
            self._answers |= {
                k: answer for k, answer in zip(asks, found, strict=True) if answer is not None
            }

    def findings(self, voters: int, inflation_factor: float) -> Findings:
        known = self._answers, self._asked, self._near
        found = shift_findings(self.conditions, self.scope, *known, voters, inflation_factor)
        return found._replace(complete=self.runner.complete)
