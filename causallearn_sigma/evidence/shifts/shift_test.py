"""The shift test: is a column, given some others, distributed in a condition as in the baseline?

One regression answers for all conditions. It looks at the level, at the spread and, where a
condition may act on the column itself, at the slopes. Each is weighed against noise and drift.
"""

from __future__ import annotations

from collections.abc import Sequence, Set
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ...citests.regression import SomeRows, TermTable, flexible_terms
from ...data.columns import NOMINAL
from ...solvers.problem import Flags
from .drift import GRID, Drift
from .means import LARGE_UNIT, LEAST_FREEDOM, Fit, Means, MeansDesign, Units

LEVEL_SHARE, SPREAD_SHARE, SLOPE_SHARE = 0.8, 0.1, 0.1  # of alpha
LEVEL, SPREAD = range(2)
ROWS_PER_TERM = 25  # more terms follow bent effects better, and reach less far
ROWS_FOR_SLOPES = 25
# The share by which a prediction may be off, within the baseline's range and beyond it. More finds
# fewer false shifts behind bent effects and noisy measurements, and fewer true ones.
MISFIT, MISFIT_BEYOND = 0.2, 0.5
MOST_DOUBT = 4.0  # times the variance of the mean; a guess that is any wilder is not made
DRIFT_FREEDOM = 6, 15  # of its t distribution, with few conditions and with many


class Question(NamedTuple):
    variable: int
    given: tuple[int, ...]
    baseline: Flags  # the conditions that should leave the variable alone, given those
    direct: Flags  # those that may act on it directly
    among: Flags | None = None  # the only conditions to look at


class Answer(NamedTuple):
    """For each condition. Levels are in standard deviations of the whole column."""

    log_p: np.ndarray
    level: np.ndarray
    error: np.ndarray
    resolution: np.ndarray  # the error, without the allowance for misfit
    rows: np.ndarray


class ShiftTest:
    def __init__(self, table: TermTable, units: Units, stuck: Flags) -> None:
        """`stuck[condition, column]` says that a column tells nothing there about other columns."""
        self.table, self.units, self.stuck = table, units, stuck
        self._has_gaps = np.isnan(table.values).any(axis=0)
        self.gaussian: Set[int] = frozenset()  # among these columns, lines are enough

    def _design(self, question: Question, response: np.ndarray) -> MeansDesign | None:
        table, units, (v, given, baseline, *_) = self.table, self.units, question
        seen = units.by_row(self.stuck[:, given].sum(axis=1)[units.condition] == 0)
        for column in (v, *given):
            if self._has_gaps[column]:
                seen &= table.is_seen(column)
        pooled = units.by_row(baseline[units.condition]) & seen
        spare = (int(pooled.sum()) - len(units.starts)) // ROWS_PER_TERM
        spare = 0 if self.gaussian >= {v, *given} else spare
        terms = flexible_terms(table, given, given, (response * pooled)[None], spare).astype(
            float, copy=False
        )
        design = MeansDesign(units, terms if seen.all() else terms * seen, seen, baseline)
        freedom = design.freedom if units.has_rows else design.pooled.sum() - len(terms) - 1
        return design if freedom >= LEAST_FREEDOM - (not units.has_rows) else None

    def _spread(self, means: Means) -> Means | None:
        """The size of what is left of each row, bounded so that no few rows decide."""
        design, units = means.design, self.units
        if not units.has_rows or design.rows[design.pooled].max() < LARGE_UNIT:
            return None
        unbiased = units.by_row(np.sqrt(design.rows / np.maximum(design.rows - 1, 1)))
        spread = Means(design, np.tanh(0.6 / means.scale * unbiased * means.left) ** 2)
        spread.noise[design.rows < LARGE_UNIT] = 1e9
        return spread

    def likelihoods(self, question: Question, drifts: Sequence[Drift]) -> np.ndarray:
        """Return how well each drift explains the differences, as `[aspect, drift, condition]`."""
        found = np.zeros((2, len(GRID), len(question.baseline)))
        terms = self.table.main_terms(question.variable)
        if len(terms) and (design := self._design(question, terms[0])):
            level = Means(design, terms[0])
            spread = self._spread(level) if self.table.is_continuous(question.variable) else None
            for aspect, means in enumerate([level, spread] if spread else [level]):
                fit = _robust_fit(means, drifts[aspect], question.variable)
                found[aspect] = fit.differences.likelihoods()
        return found

    def answer(self, question: Question, drifts: Sequence[Drift]) -> Answer:
        if question.among is not None:
            return self._answer_among(question, drifts, question.among)
        v, terms = question.variable, self.table.main_terms(question.variable)
        design = self._design(question, terms[0]) if len(terms) else None
        if design is None:
            nothing = np.full(len(question.baseline), np.nan)
            return Answer(nothing, nothing, nothing, nothing, np.zeros(len(nothing)))
        rows = self.units.in_condition @ design.rows
        level = Means(design, terms[0])
        fit = _robust_fit(level, drifts[LEVEL], v)
        beyond = self._beyond(question.given, level, fit)
        log_p, variance = self._log_p(level, fit, drifts[LEVEL], beyond)
        parts = [(LEVEL_SHARE, log_p)]
        share = (
            LEVEL_SHARE if self.table.kinds[v] == NOMINAL else SPREAD_SHARE / max(len(terms) - 1, 1)
        )
        others = [(share, Means(design, term), drifts[LEVEL]) for term in terms[1:]]
        if self.table.is_continuous(v) and (spread := self._spread(level)):
            others.append((SPREAD_SHARE, spread, drifts[SPREAD]))
        for share, means, drift in others:
            parts.append((share, self._log_p(means, _robust_fit(means, drift, v), drift, 0.0)[0]))
        if question.given and self.units.has_rows and question.direct.any():
            slopes = self._slopes(question.given, level, fit)
            parts.append((SLOPE_SHARE, np.where(question.direct, slopes, np.nan)))
        return Answer(
            np.where(np.isnan(log_p), np.nan, _combined(parts)),
            fit.differences.value * level.scale,
            np.sqrt(variance) * level.scale,
            np.sqrt(variance - (MISFIT * fit.predicted) ** 2) * level.scale,
            rows + design.rows[design.pooled].sum() - rows * design.baseline,
        )

    def _answer_among(self, question: Question, drifts: Sequence[Drift], among: Flags) -> Answer:
        part = copy(self)
        part.units, rows = self.units.among(among)
        part.table, part.stuck = SomeRows(self.table, rows), self.stuck[among]
        narrowed = Question(*question[:2], question.baseline[among], question.direct[among])
        found = np.full((len(Answer._fields), len(among)), np.nan)
        found[:, among] = part.answer(
            narrowed, [d._replace(of_condition=d.of_condition[among]) for d in drifts]
        )
        return Answer(*found)

    def _lines(self, given: Sequence[int]) -> np.ndarray:
        return np.concatenate(
            [np.zeros((0, self.table.rows)), *(self.table.main_terms(z)[:1] for z in given)]
        )

    def _beyond(self, given: Sequence[int], means: Means, fit: Fit) -> np.ndarray:
        """Return how much of each prediction rests on values that the baseline's rows never had."""
        design, units, lines = means.design, self.units, self._lines(given)
        if not len(lines):
            return np.zeros(len(fit.baseline))
        centres = units.in_condition @ units.sums(lines * design.seen).T
        centres /= np.maximum(units.in_condition @ design.rows, 1)[:, None]
        known = lines[:, design.in_pool]
        excess = centres - np.clip(centres, known.min(axis=1), known.max(axis=1))
        if not excess.any():
            return np.zeros(len(fit.baseline))
        known -= known.mean(axis=1, keepdims=True)
        fitted = fit.slopes @ (design.within + units.by_row(design.means))[:, design.in_pool]
        slopes = np.linalg.lstsq(known @ known.T, known @ fitted, rcond=None)[0]
        return np.abs(excess) @ np.abs(slopes)

    def _log_p(
        self, means: Means, fit: Fit, drift: Drift, beyond: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each difference's log p-value and variance, with suitably long tails."""
        found, design = fit.differences, means.design
        sampling = found.variance(0.0)
        plain = found.variance(np.maximum(fit.drift, drift.of_condition))
        doubt = (MISFIT_BEYOND * beyond) ** 2
        variance = plain + (MISFIT * fit.predicted) ** 2 + doubt
        rows, (skew, kurtosis) = np.maximum(self.units.in_condition @ design.rows, 1), means.shape
        # Satterthwaite's rule. A mean of few heavy-tailed rows is like a t variable too.
        of_noise = 1 / max(design.freedom, 1) + kurtosis / (6 * rows + 4 * kurtosis)
        of_drift = 1 / min(DRIFT_FREEDOM[0] + fit.baseline.sum(), DRIFT_FREEDOM[1])
        share = sampling / variance
        freedom = 1 / (share**2 * of_noise + (1 - share) ** 2 * of_drift)
        # Against a baseline of the same size, the two skews cancel.
        pool = max(design.in_pool.sum(), 1)
        lean = skew * (rows**-2 - pool**-2.0) / (1 / rows + 1 / pool) ** 1.5 * share**1.5
        log_p = _log_tail(found.value / np.sqrt(variance), freedom, lean)
        return np.where((doubt > MOST_DOUBT * plain) | (found.noise > 1e6), np.nan, log_p), variance

    def _slopes(self, given: Sequence[int], means: Means, fit: Fit) -> np.ndarray:
        """Return the log p-value that each condition has the baseline's slopes."""
        design, units = means.design, self.units
        lines = design.split(self._lines(given) * design.seen)[1]
        products = lines * means.left / means.scale
        sums, squares, spread = (
            units.in_condition @ units.sums(by_row).T
            for by_row in (products, products**2, lines**2)
        )
        rows = units.in_condition @ design.rows
        pool = np.maximum(spread[design.baseline].sum(axis=0), 1e-9)
        # The baseline's slopes are uncertain, and more so far from its centre.
        reach = np.maximum(spread / pool, np.nan_to_num(fit.differences.inflation)[:, None] - 1)
        factor = np.where(design.baseline[:, None], 1 - spread / pool, 1 + reach)
        usable = (rows[:, None] >= ROWS_FOR_SLOPES) & (spread > 1e-9) & (factor > 1e-3)
        chi2 = usable * sums**2 / np.where(usable, np.maximum(squares, spread) * factor, 1)
        chi2 /= means.inflation
        # Slopes drift too. Six ideal conditions keep a few real changes from passing for drift.
        typical = [
            np.median([*of_line[kept], *[0.455] * 6])
            for of_line, kept in zip(chi2.T, usable.T, strict=True)
        ]
        z = np.sqrt(chi2 / np.maximum(np.array(typical) / 0.455, 1))
        log_p = np.where(usable, np.log(2) + log_ndtr(-z), np.nan)
        return _combined([(1.0, of_line) for of_line in log_p.T]) if len(lines) else rows * np.nan


def _robust_fit(means: Means, drift: Drift, v: int) -> Fit:
    return means.robust_fit(float(drift.of_variable[v]), drift.of_condition)


def _log_tail(z: np.ndarray, freedom: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """Return the two-sided log p, by Wallace's bound on t and Wilson and Hilferty's on skew."""
    of_t = (8 * freedom + 1) / (8 * freedom + 3) * np.sqrt(freedom * np.log1p(z * z / freedom))
    lean = np.maximum(skew * np.sign(z), 1e-6)
    of_skew = 6 / lean * (np.cbrt(1 + lean * np.abs(z) / 2) - 1) + lean / 6
    return np.log(2) + log_ndtr(-np.minimum(of_t, of_skew))


def _combined(parts: Sequence[tuple[float, np.ndarray]]) -> np.ndarray:
    """Combine `(share of alpha, log p)` by Šidák's rule, leaving out those that are NaN."""
    log_p = np.array([log_p for _, log_p in parts])
    shares = np.array([share for share, _ in parts])[:, None] * ~np.isnan(log_p)
    with np.errstate(divide="ignore", invalid="ignore"):
        shares /= shares.sum(axis=0)
        least = np.fmin.reduce(log_p - np.log(shares))
        exact = np.log(1 - np.maximum(1 - shares * np.exp(least), 0).prod(axis=0))
    return np.where(least > -20, exact, least)
