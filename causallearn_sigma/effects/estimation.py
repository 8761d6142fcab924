"""Choosing the one estimator that answers for an effect, or none. Answers are never blended."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..data.columns import CONTINUOUS
from ..mechanisms.treatments import HELD
from ..solvers.problem import Flags
from .identifier import (
    ADJUSTMENT,
    EQUATIONS,
    EXPERIMENT,
    FRONT_DOOR,
    INSTRUMENT,
    NO_PATH,
    Estimator,
    Graphs,
    Identifier,
)
from .query import DIFFERENCE, EffectQuery, EffectSize, UsedConditions
from .regression import regression_effect
from .totals import UNSEEN_Z

UNLIKELY = 0.2  # a path that is less likely does not keep a condition out of a comparison
WORTH_SAYING = 0.05  # the probability of another reading
# An estimate needs the first share of the graphs for it, and at most the second against it.
LEAST_IDENTIFIED, MOST_DISSENT = 0.6, 0.15
SURELY_HIDDEN, SURELY_BACKWARD = 0.9, 0.95
WEAK_INSTRUMENT = 10  # times the error of adjusting; such an instrument explains about 5% or less


class Reading(NamedTuple):
    """The effect in the graphs of one kind."""

    estimator: Estimator
    size: EffectSize
    probability: float

    def interval(self, level: float) -> tuple[float, float]:
        if math.isnan(self.size.estimate):
            return -math.inf, math.inf
        reach = self.size.error * stdtrit(np.clip(self.size.freedom, 1, 1e6), 0.5 + level / 2)
        return self.size.estimate - reach, self.size.estimate + reach

    def agrees_with(self, other: Reading) -> bool:
        """Return whether either one's usual interval holds the other's estimate."""
        return not math.isnan(self.size.estimate + other.size.estimate) and any(
            a.interval(0.95)[0] <= b.size.estimate <= a.interval(0.95)[1]
            for a, b in ((self, other), (other, self))
        )


class Verdict(NamedTuple):
    readings: list[Reading]
    chosen: Reading | None

    @property
    def identified(self) -> float:
        """The probability of the graphs that can tell the effect, and agree on it."""
        shares = (
            sum(other.probability for other in self.readings if other.agrees_with(own))
            for own in ([self.chosen] if self.chosen else self.readings)
        )
        return min(max(shares, default=0.0), 1.0)


class Estimation:
    """`unseen` is the standard deviation of an effect too faint for a drawn graph to have."""

    def __init__(
        self, graphs: Graphs, asked: EffectQuery, unseen: float, is_present: Flags
    ) -> None:
        self.graphs, self.asked, self.unseen, self.is_present = graphs, asked, unseen, is_present
        x, y, treatment = asked.cause, asked.outcome, asked.rows.treatment
        self.is_set = (treatment == HELD).all(axis=0)  # from outside, in all the data
        self.settings = frozenset(np.flatnonzero(self.is_set).tolist()) - {x, y}
        is_between = (graphs.paths[x] > UNLIKELY) & (graphs.paths[:, y] > UNLIKELY)
        is_between[y] = True
        self.used = UsedConditions(
            ~(treatment[:, is_between] == HELD).any(axis=1),
            treatment[:, ~self.is_set].sum(axis=1) == 0,
        )
        self.size = cache(self._pooled)

    def _pooled(self, estimator: Estimator) -> EffectSize | None:
        """Add what a regression differs by between the imputations, by Rubin's rule."""
        size, asked = self._estimate(estimator), self.asked
        nodes = estimator.given | estimator.instruments | {asked.cause, asked.outcome}
        is_drawn = np.isin(asked.rows.imputed, list(nodes))
        if not (size and is_drawn.any()) or estimator.method in (NO_PATH, FRONT_DOOR):
            return size
        numbers = np.flatnonzero(self.is_present[:, is_drawn].all(axis=1)).tolist()
        roles = self.used, estimator.given | self.settings, estimator.instruments
        usual, *others = (
            regression_effect(replace(asked, rows=rows), *roles)
            for rows in chain([asked.rows], map(asked.rows.imputation, numbers))
        )
        if not usual or len(estimates := [own.estimate for own in others if own]) < 2:
            return size
        between = np.var(estimates, ddof=1) * (1 + 1 / len(estimates))
        error = (size.error**2 + between) ** 0.5
        freedom = min(size.freedom, (len(estimates) - 1) * (error**2 / max(between, 1e-300)) ** 2)
        estimate = size.estimate + float(np.mean(estimates)) - usual.estimate
        return size._replace(estimate=estimate, error=error, freedom=freedom)

    def _estimate(self, estimator: Estimator) -> EffectSize | None:
        from .doubly_robust import adjusted_effect  # scikit-learn is slow to import

        if estimator.method == NO_PATH:
            return EffectSize(0.0, self.unseen, np.inf)
        asked, given = self.asked, estimator.given | self.settings
        if estimator.method == FRONT_DOOR:
            return self._by_front_door(estimator.mediator, given)
        if estimator.method == ADJUSTMENT and (found := adjusted_effect(asked, self.used, given)):
            return found
        found = regression_effect(asked, self.used, given, estimator.instruments)
        if found and estimator.instruments and not self.graphs.is_given:
            # No draw has an arrow from the instrument to the outcome, but a faint one may be there.
            found = found._replace(error=found.error * math.hypot(1, UNSEEN_Z))
        return found

    def _by_front_door(self, mediator: int, given: frozenset[int]) -> EffectSize | None:
        """Multiply the effect on the mediator by the mediator's own."""
        from .doubly_robust import adjusted_effect

        asked, encoding = self.asked, self.asked.encoding
        if asked.scale != DIFFERENCE or not encoding.is_number[mediator]:
            return None
        steps = (
            (replace(asked, outcome=mediator), given),
            (replace(asked, cause=mediator, between=None, treated=None), given | {asked.cause}),
        )
        first, second = (
            adjusted_effect(step, self.used, own) or regression_effect(step, self.used, own)
            for step, own in steps
        )
        if not (first and second) or math.isnan(first.estimate + second.estimate):
            return None
        unit = encoding.scale[encoding.first_columns[mediator]]
        error = unit * math.hypot(first.error * second.estimate, first.estimate * second.error)
        estimate, freedom = unit * first.estimate * second.estimate, min(first[2], second[2])
        return EffectSize(estimate, error, freedom, second.rows)

    def _readings(self, shares: list[tuple[Estimator, float]]) -> list[Reading]:
        found = []
        for k, (estimator, share) in enumerate(shares):
            if (share >= WORTH_SAYING or not k) and (size := self.size(estimator)):
                method = EXPERIMENT if self.is_set[self.asked.cause] else estimator.method
                applied = estimator._replace(method=method, given=estimator.given | self.settings)
                found.append(Reading(applied, size, share))
        # Beside adjustment, a far rougher instrument tells no more than none.
        most = WEAK_INSTRUMENT * next((own.size.error for own in found), np.inf)
        return [r for r in found if r.estimator.method != INSTRUMENT or r.size.error <= most]

    def verdict(self, by_equations: Callable[[], EffectSize | None]) -> Verdict:
        graphs, asked, x, y = self.graphs, self.asked, self.asked.cause, self.asked.outcome
        if not graphs.paths[x, y]:
            return _sure(Estimator(NO_PATH), EffectSize(0.0, 0.0, np.inf))
        experiments = _experiments(graphs, (asked.rows.treatment > 0) & ~self.is_set, x, y)
        if experiments and (found := regression_effect(asked, experiments, self.settings)):
            return _sure(Estimator(EXPERIMENT, self.settings), found)
        identifier = Identifier(graphs, asked, self.is_set)
        shares = list(identifier.shares())
        is_ordered = not graphs.is_given and (identifier.is_after[y] or identifier.is_input)
        if is_ordered and (verdict := self._without_hidden_causes(identifier, shares)):
            return verdict
        readings = self._readings(shares)
        if graphs.is_given and not readings and (found := by_equations()):
            return _sure(Estimator(EQUATIONS), found)
        return Verdict(readings, _chosen(readings))

    def _without_hidden_causes(
        self, identifier: Identifier, shares: list[tuple[Estimator, float]]
    ) -> Verdict | None:
        """With the order known, adjust, unless the data point to a hidden cause.

        An instrument points to one by giving another answer. Without one only the shape of the
        noise could, and a cause with few values has no such shape.
        """
        assumed = Identifier(self.graphs, self.asked, self.is_set, allows_hidden=False)
        sets = [pair for pair in assumed.shares() if pair[0].method == ADJUSTMENT]
        movers = [pair for pair in shares if pair[0].method in (INSTRUMENT, FRONT_DOOR)]
        readings = self._readings(sets + movers)
        adjusted = [own for own in readings if own.estimator.method not in (INSTRUMENT, FRONT_DOOR)]
        if not adjusted:
            return None
        share = identifier.share_of(adjusted[0].estimator.given - self.settings)
        share /= adjusted[0].probability
        doubted = [own for own in readings[len(adjusted) :] if not own.agrees_with(adjusted[0])]
        has_shape = self.asked.encoding.kinds[self.asked.cause] == CONTINUOUS
        if (has_shape and share < 1 - SURELY_HIDDEN) or any(map(self._overrules, doubted)):
            return None
        scaled = [own._replace(probability=own.probability * min(share, 1)) for own in adjusted]
        chosen = _chosen(adjusted)
        return Verdict(
            scaled + readings[len(adjusted) :], chosen and scaled[adjusted.index(chosen)]
        )

    def _overrules(self, reading: Reading) -> bool:
        """An instrument that only the draws name may as well be a faint confounder."""
        movers = list(reading.estimator.instruments)
        is_named = movers and self.graphs.is_exogenous[movers].all()
        return reading.probability > (0.5 if is_named else SURELY_HIDDEN)


def _sure(estimator: Estimator, size: EffectSize) -> Verdict:
    reading = Reading(estimator, size, 1.0)
    return Verdict([reading], reading)


def _chosen(readings: list[Reading]) -> Reading | None:
    """Return the likeliest reading that enough graphs bear out, and few contradict."""
    for own in sorted(readings, key=lambda reading: -reading.probability):
        if own.estimator.method == NO_PATH:
            if own.probability >= SURELY_BACKWARD:
                return own
            continue
        allies = sum(other.probability for other in readings if other.agrees_with(own))
        others = sum(other.probability for other in readings) - allies
        if allies >= LEAST_IDENTIFIED and others <= MOST_DISSENT:
            return own
    return None


def _experiments(graphs: Graphs, targets: Flags, x: int, y: int) -> UsedConditions | None:
    """Return the conditions that act on the cause, beside those that act on neither end."""
    matters = graphs.paths[:, [x, y]].max(axis=1) > UNLIKELY
    matters[y], matters[x] = True, False
    is_clean = ~targets[:, matters].any(axis=1)
    on_cause, controls = is_clean & targets[:, x], ~targets.any(axis=1)
    used = on_cause | (controls if controls.any() else is_clean)
    return UsedConditions(used, used, on_cause) if on_cause.any() else None
