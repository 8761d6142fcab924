"""From one family of conditions to statements on what shifts in each."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..citests.regression import TermTable
from ..evidence.comparisons import shift_of
from ..evidence.findings import Findings
from ..evidence.plan import LARGEST_SET, GraphChecks, all_sets
from ..evidence.statement import Context, Shift
from ..graphs.nodes import Node
from ..runtime import Runtime, TaskControl
from ..solvers.masks import mask_array, node_mask
from ..solvers.problem import DIRECTED, Flags
from ..tables.datasets import joined
from ..tables.targets import Soft
from .baselines import Family, unreached
from .drift import Drift, learn_drift
from .effects import effect_hints
from .means import Units
from .shift_test import Answer, Question, ShiftTest
from .weights import TYPICAL_MOVE, Expectation, shift_weights

Ask = tuple[int, tuple[int, ...]]  # a variable, and those given
Asked = dict[Ask, set[int]]  # the conditions that each question is about
# A condition with open targets may act on anything. From so many on, they too show what drift is.
OPEN_WITNESSES = 4
FEWEST_DIFFERENCES = 6  # variables times conditions; among fewer, any effect would pass for drift
SPLINE_TERMS = 4  # for a given column; the test's allowance for misfit covers the rest
ROUGH_VARIABLES = 60  # enough for the drift that a guide needs
PLAUSIBLE_P, PLAIN_LOG_P = 0.02, -15.0
LEAST_SHARED = 5e6  # questions times rows, from which workers are worth starting
TIME_SHARE = 0.7  # of a time limit, so that some is left for the search


class Shifts:
    """Conditions are positions in the family, and variables are positions in `nodes`."""

    def __init__(
        self,
        family: Family,
        nodes: tuple[Node, ...],
        variables: int,
        skipped: Collection[Node],
        runtime: Runtime,
    ) -> None:
        """`skipped` labels the conditions that may serve as a baseline, but get no statements."""
        self.family, self.nodes, self.variables, self.runtime = family, nodes, variables, runtime
        members, names = family.members, nodes[:variables]
        self.is_control = family.is_control
        self.is_unknown = np.array([d.is_context for d in members])
        self.targets = self._flags(d.targets | own for d, own in zip(*family, strict=True))
        self.held, self.changed = self._flags(d.held for d in members), self._flags(family.changed)
        self.is_setting = self._flags([members[0].settings])[0]
        self.measured = self._flags(d.columns for d in members)
        self.stuck = self._flags(d.stuck for d in members)
        self.wanted = ~self.is_control & np.array([d.label not in skipped for d in members])
        self.is_open = self.is_unknown | self.changed.any(axis=1)
        condition = np.repeat(np.arange(len(members)), [len(d.values) for d in members])
        batch = joined([d.batch for d in members])
        batch = 0 * condition if batch is None else batch
        order = np.lexsort((batch, condition))
        values = np.asfortranarray(np.vstack([d.select(names) for d in members])[order])
        table = TermTable(values, [members[0].kinds[v].kind for v in names])
        table.spline_terms = min(table.spline_terms, SPLINE_TERMS)
        units = Units(
            condition[order], batch[order], self.is_control, max(d.memory for d in members)
        )
        self.test = ShiftTest(table, units, self.stuck)
        self.drifts = [Drift(np.zeros(variables), np.zeros(len(members)), 0.0)] * 2
        self.complete = True
        self._near: Asked = defaultdict(set)
        self._known: dict[Any, Any] = {}
        self._asked: Asked = {}
        self._answers: dict[Ask, Answer] = {}

    def _flags(self, sets: Any) -> Flags:
        return np.array([[v in own for v in self.nodes] for own in map(set, sets)])

    def _aimed_at(self, graph: Flags) -> Flags:
        """Return each condition's targets. Those of an unknown one are its node's children."""
        targets = self.targets.copy()
        for c in np.flatnonzero(self.is_unknown):
            targets[c] |= graph[DIRECTED, self.nodes.index(Context(self.family.members[c].label))]
        return targets

    def _questions(self, graph: Flags, asks: Sequence[Ask]) -> list[Question]:
        always = node_mask(range(self.variables, len(self.nodes)))
        ends = [(v, node_mask(given) | always) for v, given in asks]
        baselines = unreached(graph, ends, self._aimed_at(graph))
        baselines &= ~(self.is_open & self.is_control.any())
        return [
            Question(v, given, baseline, self.is_open | self.targets[:, v])
            for (v, given), baseline in zip(asks, baselines, strict=True)
        ]

    def _run(self, method: Callable[..., Any], questions: Sequence[Question]) -> list[Any]:
        """Return each question's outcome, or None where time ran out. None is worked out twice."""
        far_off = b"".join(own.of_condition.tobytes() for own in self.drifts)
        keys = [
            (
                method.__name__,
                v,
                given,
                baseline.tobytes(),
                far_off,
                *(d.of_variable[v] for d in self.drifts),
            )
            for v, given, baseline, _ in questions
        ]
        new = {key: own for key, own in zip(keys, questions, strict=True) if key not in self._known}
        self._known.update(zip(new, self._share(method, list(new.values())), strict=True))
        return [self._known[key] for key in keys]

    def _share(self, method: Callable[..., Any], questions: Sequence[Question]) -> list[Any]:
        worth_sharing = len(questions) * self.test.table.rows > LEAST_SHARED
        runtime = self.runtime if worth_sharing else self.runtime.serial()
        count, found = runtime.workers, [None] * len(questions)
        tasks = ((partial(method, drifts=self.drifts), questions[k::count]) for k in range(count))
        with runtime.stage("Comparing conditions", len(questions)) as control:
            control = control.until(runtime.deadline(TIME_SHARE))
            for k, own in enumerate(runtime.map(_each, tasks, control, prefer="processes")):
                found[k::count] = own
        self.complete &= all(own is not None for own in found)
        return found

    def _shield(self, claims: GraphChecks, v: int) -> list[int]:
        return [u for u in claims.shield(v, v) if not self.is_setting[u]]

    def learn_drift(self, graph: Flags, claims: GraphChecks, *, roughly: bool = False) -> None:
        """Given its causes, a variable has no reason to differ in any condition but its own."""
        free = np.flatnonzero(~self.is_setting[: self.variables]).tolist()
        differences = len(free) * (len(self.family.members) - 1)
        if differences < FEWEST_DIFFERENCES and self.test.units.has_rows:
            return
        free = free[:: len(free) // ROUGH_VARIABLES + 1] if roughly else free
        asks = [(v, tuple(sorted(self._shield(claims, v)[:LARGEST_SET]))) for v in free]
        questions = self._questions(graph, asks)
        kinds = [own.tobytes() if own.any() else c for c, own in enumerate(self.changed)]
        repeats = Counter(k for k, is_open in zip(kinds, self.is_open, strict=True) if is_open)
        weight = np.where(
            self.is_open, [(len(repeats) >= OPEN_WITNESSES) / max(repeats[k], 1) for k in kinds], 1
        )
        weight = weight * ~self.targets.T[: self.variables] * (1 - 1 / len(kinds))
        for question in questions:  # in a loop, even all its causes do not shield a variable
            weight[question.variable] *= question.baseline | self.is_open
        found = dict(zip(free, self._run(self.test.likelihoods, questions), strict=True))
        if not self.complete:
            return
        blank, units = 0 * found[free[0]], self.test.units
        likelihoods = np.array([found.get(v, blank) for v in range(self.variables)])
        self.drifts = [
            learn_drift(own * weight[:, None], units.noise, has_rows=units.has_rows)
            for own in likelihoods.swapaxes(0, 1)
        ]

    @property
    def visible_drift(self) -> float:
        """The drift as a standard deviation, or 0 if it is small beside the noise of a mean."""
        level, units = self.drifts[0], self.test.units
        drift = max(level.overall, level.of_condition.max())
        return drift**0.5 if units.has_rows and drift > units.noise else 0.0

    def drift_by_label(self) -> dict[Node, float]:
        """Return the drift of the conditions whose means only their known targets should move."""
        level, members = self.drifts[0], self.family.members
        drift = np.maximum(level.overall * self.test.units.has_rows, level.of_condition)
        return {d.label: float(drift[c]) for c, d in enumerate(members) if not self.is_open[c]}

    def plausible_arrows(self, graph: Flags) -> Flags:
        """With one row a condition, variables that move together mostly share a cause. A guide is
        then kept to the arrows whose effect moves when their cause is the target.
        """
        plausible = np.ones((self.variables, self.variables), bool)
        if not self.test.units.has_rows:
            asks = [(v, ()) for v in range(self.variables)]
            answers = self._run(self.test.answer, self._questions(graph, asks))
            aimed = self.targets[:, : self.variables].T
            for v, answer in enumerate(answers if self.complete else ()):
                plausible[:, v] = ~aimed.any(axis=1) | aimed @ (answer.log_p < np.log(PLAUSIBLE_P))
        return plausible

    def hints(self, graph: Flags) -> dict[str, np.ndarray]:
        """Return what shifts with each target when nothing is given."""
        free = np.flatnonzero(~self.is_setting[: self.variables]).tolist()
        answers = self._run(self.test.answer, self._questions(graph, [(v, ()) for v in free]))
        level, error = np.full((2, len(self.wanted), self.variables), np.nan)
        for v, answer in zip(free, answers, strict=True):
            if answer is not None:
                level[:, v], error[:, v] = answer.level, answer.error
        targets = self.targets[:, : self.variables] & self.wanted[:, None]
        return effect_hints(level, error, targets)

    def _add(
        self, asked: Asked, v: int, given: Sequence[int], where: Flags, *, own: bool = False
    ) -> None:
        """A condition is asked without the variables that it lacks. `own` includes its targets."""
        spared = self.held[:, v] if own else self.targets[:, v]
        where, given = where & self.wanted & self.measured[:, v] & ~spared, sorted(given)
        usable = self.measured[:, given] & ~self.stuck[:, given]
        whole = where & usable.all(axis=1)
        if whole.any():
            asked[v, tuple(given)].update(np.flatnonzero(whole).tolist())
        for c in np.flatnonzero(where & ~whole).tolist():
            asked[v, tuple(u for u, kept in zip(given, usable[c], strict=True) if kept)].add(c)

    def ask_all(self, graph: Flags, claims: GraphChecks, depth: int) -> None:
        free = np.flatnonzero(~self.is_setting[: self.variables]).tolist()
        for size in range(depth + 1):
            for v, _, given in all_sets(self.variables, [(v, -1) for v in free], size):
                if not self.is_setting[list(given)].any():
                    self._add(self._near, v, given, self.wanted)
        for v in free:
            self._add(self._near, v, self._shield(claims, v)[:depth], self.targets[:, v], own=True)
        self._asked = dict(self._near)
        self._answer(graph)

    def check(self, graph: Flags, claims: GraphChecks, alpha: float) -> None:
        """Test what a graph claims. Earlier questions are answered anew, against its baselines."""
        targets = self._aimed_at(graph)
        acted_on = targets | (targets & self.is_setting) @ graph[DIRECTED]
        far: Asked = defaultdict(set)
        shields = {
            v: self._shield(claims, v)
            for v in np.flatnonzero(~self.is_setting[: self.variables]).tolist()
        }
        for v, shield in shields.items():
            self._add(far, v, shield[:LARGEST_SET], self.wanted, own=True)
            near = list(
                {v, *claims.neighbours[v]}.union(
                    *(claims.neighbours[u] for u in claims.neighbours[v])
                )
            )
            self._add(self._near, v, (), targets[:, near].any(axis=1) | self.is_unknown)
            for t in claims.neighbours[v]:
                # An open condition's shift may come by way of any neighbour.
                may_act = self.is_open & acted_on[:, [v, t]].any(axis=1)
                self._toggle(v, shield, t, targets[:, t] | may_act)
        self._answers = {}
        self._answer_with(graph, far)
        # The target behind a shift that the graph does not expect is a likely cause too.
        unexpected = np.zeros((len(targets), self.variables), bool)
        for ask in far.keys() & self._answers.keys():
            own = list(far[ask])
            unexpected[own, ask[0]] = self._answers[ask].log_p[own] < np.log(alpha)
        for v in np.flatnonzero(unexpected.any(axis=0)).tolist():
            suspects = (targets & ~self.is_setting)[unexpected[:, v]].any(axis=0)
            likely = [
                u
                for u in dict.fromkeys([*shields[v], *np.flatnonzero(suspects).tolist()])
                if u != v
            ]
            self._add(self._near, v, (), unexpected[:, v])
            for t in likely[:LARGEST_SET] if likely != shields[v] else ():
                self._toggle(v, likely, t, targets[:, t])
        self._answer_with(graph, far)

    def _toggle(self, v: int, shield: list[int], t: int, where: Flags) -> None:
        """A cause's shift passes while it is not given, and an effect's only while it is."""
        rest = [u for u in shield if u != t][: LARGEST_SET - 1]
        self._add(self._near, v, rest, where)
        if not self.is_setting[t]:
            self._add(self._near, v, [t, *rest], where)

    def _answer_with(self, graph: Flags, far: Asked) -> None:
        asks = sorted({*far, *self._near})
        self._asked = {ask: far.get(ask, set()) | self._near.get(ask, set()) for ask in asks}
        self._answer(graph)

    def _answer(self, graph: Flags) -> None:
        if asks := [ask for ask in self._asked if ask not in self._answers]:
            found = self._run(self.test.answer, self._questions(graph, asks))
            self._answers |= {k: own for k, own in zip(asks, found, strict=True) if own is not None}

    @cached_property
    def _moves(self) -> np.ndarray:
        """How far each condition's targets moved, in standard deviations of their columns."""
        table, units = self.test.table, self.test.units
        moves = np.where(self.is_open, TYPICAL_MOVE, 0.0)
        for t in np.flatnonzero((self.targets & ~self.changed).any(axis=0)).tolist():
            terms, seen = table.main_terms(t), ~np.isnan(table.values[:, t])
            rows = units.in_condition @ units.sums(seen)
            others = ~self.targets[:, t] & (rows > 0)
            if len(terms) and others.any():
                means = units.in_condition @ units.sums(terms).T / np.maximum(rows, 1)[:, None]
                usual = self.is_control & others if (self.is_control & others).any() else others
                distance = np.linalg.norm(means - np.median(means[usual], axis=0), axis=1)
                moves = np.maximum(moves, distance * self.targets[:, t])
        return moves

    def _columns(self) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield each question's answers for the conditions that were asked, with what to expect."""
        aimed = [np.flatnonzero(own).tolist() for own in self.targets & ~self.changed]
        for (v, given), answer in self._answers.items():
            conditions = np.array(sorted(self._asked[v, given]))
            level, error = np.full((2, len(conditions)), np.nan)
            for k in np.flatnonzero(np.isin(conditions, list(self._near.get((v, given), ())))):
                c = conditions[k]
                wider = tuple(sorted({*given, *aimed[c]}))
                if wider != given and (other := self._answers.get((v, wider))):
                    level[k], error[k] = other.level[c], other.error[c]
            unseen = (self.targets & ~self.changed)[conditions]
            unseen[:, list(given)] = False
            sees_target = ~unseen.any(axis=1) & ~self.changed[conditions].any(axis=1)
            yield (
                np.full(len(conditions), v),
                conditions,
                mask_array([node_mask(given)] * len(conditions)),
                *(column[conditions] for column in answer),
                level,
                error,
                sees_target,
            )

    def findings(
        self,
        alpha: float,
        labels: Sequence[Node],
        voters: int,
        background: float,
        *,
        rebalance: bool,
    ) -> Findings:
        """`voters` datasets are asked about each near pair, against one answer for a shift."""
        if not self._answers:
            return Findings.none(complete=self.complete)
        (
            x,
            c,
            given,
            log_p,
            level,
            error,
            resolution,
            rows,
            wider_level,
            wider_error,
            sees_target,
        ) = map(np.concatenate, zip(*self._columns(), strict=True))
        members, size = self.family.members, len(self.nodes)
        # A reagent may act on what its target does, and not only on the amount that is measured.
        is_soft = np.array([isinstance(d.intervention, Soft) for d in members])
        # A target's own column may show less than its effects do.
        moves, plain = self._moves.copy(), log_p < PLAIN_LOG_P
        np.maximum.at(
            moves, c[plain], np.fmax(np.abs(level), resolution * np.sqrt(-2 * log_p))[plain]
        )
        expectation = Expectation(
            level,
            error,
            resolution,
            wider_level,
            wider_error,
            moves[c],
            sees_target & is_soft[c],
            voters,
            background,
        )
        weight = shift_weights(log_p, alpha, expectation if rebalance else None)
        known = np.flatnonzero(self.wanted & ~self.is_unknown)
        shifts: list[Shift] = [shift_of(members[k], self.family.changed[k]) for k in known]
        y = np.zeros(len(members), np.int64)
        y[known] = size + np.arange(len(known))
        for k in np.flatnonzero(self.is_unknown):
            y[k] = self.nodes.index(Context(members[k].label))
        settings = node_mask(np.flatnonzero(self.is_setting).tolist())
        always = node_mask(range(self.variables, size)) | settings
        fixed = mask_array(
            always
            & ~node_mask([int(end), *np.flatnonzero(own).tolist()] if not unknown else [int(end)])
            for end, own, unknown in zip(y, self.changed, self.is_unknown, strict=True)
        )
        at = {label: k for k, label in enumerate(labels)}
        return Findings(
            x,
            y[c],
            given | fixed[c],
            mask_array([settings] * len(x)),
            weight,
            log_p,
            rows.astype(np.int64),
            np.array([at[d.label] for d in members])[c],
            tuple(shifts),
            self.complete,
        )


def _each(
    method: Callable[[Question], Any], questions: Sequence[Question], control: TaskControl
) -> list[Any]:
    found = []
    for question in questions:
        found.append(None if control.expired else method(question))
        control.advance(1)
    return found
