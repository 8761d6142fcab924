"""Each row beside its past, and the regression of one variable on that."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from ..data.columns import CONTINUOUS, NOMINAL, Column
from ..data.datasets import Study
from ..data.rows import LONG_SERIES
from ..graphs.nodes import listing
from .calendar import Calendar, calendar_of
from .columns import columns_of, in_phases, without_past
from .selection import ABSENT, Candidates, select
from .short_series import lost_slopes
from .timing import Timing, settled_lags
from .volatility import steadying_weights

LINE, BEND, SHOCK = FORMS = range(3)  # a shock is what was new in the cause: a moving-average term
FORM_ODDS, LATER_LAG = np.array([1, 0.2, 0.2]), 0.6  # prior odds; of a lag against the one before
MOST_BEND, DETERMINED = 3.0, 1e-9
FEW_CHAINS, FEW_SWEEPS = 16, 2
LEAST_NOISE = 0.002  # a share; else a stock would follow the least error in the slope of its flow
FEWEST_LEFT = 5  # degrees of freedom
FACTOR_PASSES = 4
FIRST_PASSES = 2  # the first has no shocks and no weights yet (Hannan and Rissanen, 1982)


class Given(NamedTuple):
    """One outcome's rows, weighted, and with the calendar and its own past regressed out."""

    rows: np.ndarray
    terms: np.ndarray  # [row, term]: the candidates, the present, and what the past foretells of it
    gram: np.ndarray  # of the same, before its own past is taken out
    own: np.ndarray  # the candidates that are its own past
    freedom: int
    left_gram: np.ndarray  # of `terms`


class LagDesign:
    """Values are standardized. A candidate is a cell of `[form, lag - 1, column]`."""

    def __init__(self, study: Study, timing: Timing, lags: int | str) -> None:
        self.study, self.timing, self.variables = study, timing, len(study.variables)
        values = np.full((len(timing.steps), self.variables), np.nan)
        condition = np.full(len(values), -1)
        for k, d in enumerate(study.datasets):
            values[d.positions], condition[d.positions] = d.select(study.variables), k
        kinds = np.array([study.datasets[0].kinds[v].kind for v in study.variables])
        columns = columns_of(values, kinds == NOMINAL, timing)
        values, self.owner, self.has_past, self.is_clock = columns[:4]
        self.size, self.is_mark = len(self.owner), np.arange(len(self.owner)) >= self.variables
        self.lags = settled_lags(lags, depth := timing.depth(), self.variables)
        self.rows = np.flatnonzero((depth >= self.lags) & (condition >= 0))
        self.condition, self.recorded = condition[self.rows], values[self.rows]
        units = np.fmax.reduce(np.abs(values), initial=1e-300)
        spread = np.nanstd(values / units, axis=0).clip(1e-12)
        self.centre, self.scale = np.nanmean(values / units, axis=0) * units, spread * units
        values = (values - self.centre) / self.scale
        carried = np.nan_to_num(pd.DataFrame(values).groupby(timing.series).ffill().to_numpy())
        past = np.stack([carried[self.rows - k] for k in range(1, self.lags + 1)], axis=1)
        self.present = values[self.rows]
        self.is_usable = ~np.isnan(self.present) & ~np.isnan(values[self.rows - 1])
        self.bend_slopes = (np.sign(carried) * (np.abs(carried) < MOST_BEND)).mean(axis=0)
        may_bend = pd.DataFrame(values).nunique().to_numpy() > 2
        forms = past, np.abs(past).clip(0, MOST_BEND) * may_bend, 0 * past
        self.candidates = np.stack(forms, 1).reshape(len(past), -1)
        self.count = self.candidates.shape[1]
        self.form, self.lag, self.cause = np.unravel_index(
            np.arange(self.count), (len(FORMS), *past.shape[1:])
        )
        self.has_past &= (carried[self.rows] != past[:, 0]).any(axis=0)
        self.pastless = np.c_[columns.clocks, columns.others][self.rows]
        self.clock_terms, self.by_clock = columns.clocks.shape[1], np.zeros(self.present.shape)
        self.marks = carried[self.rows][:, self.is_mark]
        own = np.concatenate([carried[self.rows, None], past], axis=1).transpose(0, 2, 1)
        self.calendar = calendar_of(
            timing.steps[self.rows],
            timing.series[self.rows],
            Calendar(self.pastless, self.condition, ()),
            own[:, self.has_past] if self.has_past.any() else own,
            columns.clocks[self.rows],
        )
        self.now = np.where(np.isnan(self.present), past[:, 0], self.present)
        self.level_share = 0.0  # of the rows, that the series' own levels use up
        if self.calendar.has_own_levels:
            lines = (past * self.has_past).reshape(len(past), -1)
            self.now += lines @ lost_slopes(self.calendar, lines, self.now * self.has_past)
            self.level_share = (self.calendar.levels.max() + 1) / len(past)
        self.is_set = np.array(
            [[v in d.perfect_targets for v in study.variables] for d in study.datasets]
        )[:, self.owner]
        self.foretold, self.weights = self.present[:, :0], np.ones(self.present.shape)
        self.passes, self.has_factors, self.step_inflation = FIRST_PASSES, False, 1.0
        self._last: tuple[bytes, np.ndarray, np.ndarray, int] | None = None

    @property
    def inflation(self) -> float:
        """How much the correction for short series widens the variance of a slope."""
        return (1 - self.level_share) ** -2

    @property
    def of_time(self) -> Calendar:
        """The calendar without the terms of the variables that have no past."""
        return self.calendar._replace(terms=self.calendar.terms[:, self.pastless.shape[1] :])

    def note(self) -> str:
        timing = self.timing
        count, gaps = timing.series.max(), int((~timing.follows).sum() - timing.series.max())
        allowed = ", ".join(["each variable's own past", *self.calendar.found])
        still = [
            v for k, v in enumerate(self.study.variables) if k not in self.owner[self.has_past]
        ]
        hidden = ", so far as levels and trends leave their effects to be seen" * bool(
            self.calendar.found
        )
        pastless = f" No past, only edges within a step{hidden}: {listing(still)}." * bool(still)
        return (
            f"Series: {count:,}{f', with {gaps:,} gap(s)' * bool(gaps)}; lags up to {self.lags}; "
            f"{len(self.rows):,} of {len(timing.steps):,} rows have a whole past. Allowed for: "
            f"{allowed}. The tests, mechanisms and fit are of what is new in each step.{pastless}"
        )

    def given(self, v: int, rows: np.ndarray, *, labels: bool = False) -> Given:
        """With `labels`, those of the present step are given too."""
        rows = rows & self.is_usable[:, v]
        key = np.append(self.weights[:, v] * rows, labels).tobytes()
        if self._last is None or self._last[0] != key:
            calendar = self.calendar.adding(self.marks) if labels else self.calendar
            terms = np.hstack([self.candidates, self.now, self.foretold])
            terms, used = calendar.without(terms, rows, self.weights[rows, v])
            self._last = key, terms, terms.T @ terms, used
        _, terms, gram, used = self._last
        is_own = (self.form == LINE) | ((self.form == BEND) & (self.lag == 0))
        own = np.flatnonzero((self.owner[self.cause] == self.owner[v]) & is_own)
        own = own[self.has_past[self.cause[own]] & (gram.diagonal()[own] > DETERMINED)]
        if self.is_mark[v]:  # a label's marks add up to 1
            own = own[self.cause[own] < self.cause[own].max(initial=0)]
        slopes = np.linalg.pinv(gram[np.ix_(own, own)], 1e-10, hermitian=True) @ gram[own]
        left, left_gram = terms - terms[:, own] @ slopes, gram - gram[:, own] @ slopes
        return Given(rows, left, gram, own, len(terms) - used - len(own), left_gram)

    def regression(
        self, v: int, given: Given, outcomes: np.ndarray, allowed: np.ndarray
    ) -> tuple[Candidates, np.ndarray]:
        """Return it with candidates of variance 1, and the factors that give them that.

        `allowed` is `[lag - 1, variable]`.
        """
        terms, gram, count = given.terms, given.left_gram, self.count
        variances, factors = gram.diagonal()[:count] / len(terms), np.ones(len(gram))
        factors[:count] = np.where(variances > DETERMINED, variances, np.inf) ** -0.5
        gram = gram * np.outer(factors, factors)
        now = np.arange(count, count + self.size)
        gram[now, now] *= 1 + LEAST_NOISE
        owner, shares = self.owner[self.cause], 1 / np.bincount(self.owner)[self.owner]
        prior = LATER_LAG**self.lag * FORM_ODDS[self.form] * shares[self.cause]
        prior *= owner != self.owner[v]
        is_open = allowed[self.lag, owner] & self.has_past[self.cause] & (variances > DETERMINED)
        is_open &= (self.form != SHOCK) | (self.level_share < 1 / LONG_SERIES)  # not corrected
        prior *= is_open * shares[v] / max(prior.sum(), 1)
        # White's estimate, from what a ridge regression on all candidates leaves.
        weights = outcomes.mean(axis=0)
        ridge = gram[:count, :count] + count * np.eye(count)
        weights[:count] -= np.linalg.solve(ridge, gram[:count] @ weights) * factors[:count]
        squares = (terms @ weights) ** 2 + 1e-30
        uneven = np.einsum("r,rt,rt->t", squares / squares.sum(), *[terms[:, :count]] * 2)
        unfixed = np.zeros((len(outcomes), 1), int), np.full((len(outcomes), 1), ABSENT)
        is_line, uneven = (
            self.form == LINE,
            (uneven * factors[:count] ** 2).clip(1) * self.inflation,
        )
        problem = Candidates(gram, given.freedom, prior, is_line, uneven, outcomes, *unfixed)
        return problem, factors

    def plain_regression(self, v: int, given: Given) -> tuple[Candidates, np.ndarray]:
        """That of the column itself on all of the past, for a few chains."""
        outcomes = np.zeros((FEW_CHAINS, len(given.gram)))
        outcomes[:, self.count + v] = 1
        return self.regression(v, given, outcomes, np.ones((self.lags, self.variables), bool))

    def allow_for_factors(self, count: int) -> None:
        """Hidden factors may have a memory, or act late. So their past is given too.

        It is read from what was new in each step, by factor analysis, and changes that in turn.
        """
        from sklearn.decomposition import FactorAnalysis

        calendar, rng, self.has_factors = self.calendar, np.random.default_rng(0), True
        for number in range(FACTOR_PASSES):
            if number:
                self._pass(rng)
            noise = (self.noise / self.noise.std(axis=0).clip(1e-12))[:, ~self.is_mark]
            scores = (model := FactorAnalysis(count, svd_method="lapack")).fit_transform(noise)
            self.calendar = calendar.adding(self._earlier(scores), "the factors' past")
            self._last = None
        # Weaker factors leave all pairs faintly related, so an edge must stand out from that, as
        # in genomic control (Devlin and Roeder, 1999).
        left = (np.cov(noise.T) - model.get_covariance()) ** 2 * len(noise)
        chi2 = (left / np.outer(*[model.noise_variance_] * 2))[np.triu_indices(len(left), 1)]
        self.step_inflation = max(float(np.median(chi2) / chdtri(1, 0.5)), 1.0)

    def _earlier(self, values: np.ndarray) -> np.ndarray:
        """Return `[row, (lag - 1, column)]`, with 0 where the past has no such value."""
        spaced = np.zeros((self.rows[-1] + 1, values.shape[1]))
        spaced[self.rows] = values
        return np.hstack([spaced[self.rows - k] for k in range(1, self.lags + 1)])

    def _pass(self, rng: np.random.Generator) -> np.ndarray:
        """Setting a variable changes what the past foretells of the others too, so each set of
        targets has a fit of its own."""
        new = np.full(self.present.shape, np.nan)
        settings = np.unique(self.is_set, axis=0, return_inverse=True)[1].ravel()[self.condition]
        for setting in np.unique(settings):
            for v in np.flatnonzero(self.has_past):
                rows, left = self._innovation(int(v), settings == setting, rng)
                new[rows, v] = left
        self.noise, self._last = np.nan_to_num(new), None
        self.candidates[:, self.form == SHOCK] = self._earlier(self.noise)
        self.weights = np.column_stack(list(map(steadying_weights, self.noise.T)))
        return new

    def innovations(self, rng: np.random.Generator) -> Study:
        """Return the study of what is new in each step."""
        for _ in range(self.passes):
            new = self._pass(rng)
        self.foretold, self.passes = np.nan_to_num(self.present - new), 1
        self.covariance = self.noise.T @ self.noise / len(new)
        values = np.where(self.has_past, new * self.scale, self.recorded)
        # Two labels that follow one past would seem linked within the step.
        for v in np.unique(self.owner[self.is_mark])[1:]:
            own = self.is_mark & (self.owner == v)
            marks = self.recorded[:, own]
            values[:, v] = without_past(values[:, v], marks, marks - values[:, own], rng)
        if len(at_clocks := np.flatnonzero(self.is_clock)):
            phases, effects = in_phases(values[:, at_clocks], self.by_clock * self.scale)
            values += effects
            values[:, at_clocks] = phases
        at = {v: k for k, v in enumerate(self.study.variables)}
        kinds = {
            v: own._replace(kind=CONTINUOUS, levels=()) if self.has_past[at[v]] else own
            for v, own in self.study.datasets[0].kinds.items()
            if v in at
        }
        clocks = tuple(v for v in at if self.is_clock[at[v]])
        kinds |= {v: Column(NOMINAL) for v in clocks}  # an hour may act in any way
        datasets = tuple(
            replace(
                d.with_rows(np.isin(np.asarray(d.positions), self.rows)),
                values=values[self.condition == k][:, [at[v] for v in d.columns]],
                kinds=kinds,
                inflation=self.step_inflation,
            )
            for k, d in enumerate(self.study.datasets)
        )
        is_coarse = (v for v in kinds if kinds[v].kind != self.study.datasets[0].kinds[v].kind)
        return replace(self.study, datasets=datasets, shapeless=frozenset(is_coarse), clocks=clocks)

    def _innovation(
        self, v: int, rows: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        if (rows & self.is_usable[:, v]).sum() < 2 or (
            given := self.given(v, rows, labels=not self.is_mark[v])
        ).freedom < FEWEST_LEFT:
            raise ValueError(
                f"lags={self.lags} leaves too few rows of {self.study.variables[self.owner[v]]!r} "
                f"in {self.study.datasets[self.condition[rows][0]].title}. Use fewer lags, or "
                "leave that out."
            )
        if given.terms[:, self.count + v].var() < DETERMINED:
            is_held = self.is_set[self.condition[rows][0], v]
            # Unless it is held, it is a schedule, and is taken as it is.
            self.has_past[v] &= is_held or not rows.all()
            return given.rows, np.zeros(len(given.terms))
        problem, factors = self.plain_regression(v, given)
        slopes = select(problem, rng, FEW_SWEEPS).slopes * factors[: self.count]
        left = given.terms[:, self.count + v] - given.terms[:, : self.count] @ slopes
        left /= self.weights[given.rows, v]
        partial = self.present[:, v] - self.candidates @ slopes
        return given.rows, left + (0 if self.is_mark[v] else self._within_step(v, given, partial))

    def _within_step(self, v: int, given: Given, values: np.ndarray) -> np.ndarray:
        """Return what labels, traits and conditions do, which the graph is to explain.

        What the clocks do is kept apart, since it is not new.
        """
        rows, calendar = given.rows, self.of_time.adding(self.candidates[:, given.own])
        kept, part = np.c_[self.marks, self.pastless], np.zeros(rows.sum())
        if kept.shape[1]:
            left = calendar.without(np.c_[values, kept], rows, np.ones(len(part)))[0]
            gram = left.T @ left * np.outer(*[left.std(axis=0) > 1e-6] * 2)
            parts = kept[rows] * (np.linalg.pinv(gram[1:, 1:], 1e-10, hermitian=True) @ gram[1:, 0])
            timed = parts[:, self.marks.shape[1] :][:, : self.clock_terms].sum(axis=1)
            self.by_clock[rows, v], part = timed - timed.mean(), parts.sum(axis=1)
        if (marks := pd.get_dummies(self.condition[rows]).to_numpy(float)).shape[1] > 1:
            slopes = np.linalg.lstsq(
                np.c_[marks, calendar.terms[rows]], values[rows] - part, rcond=None
            )[0]
            part += marks @ slopes[: marks.shape[1]]
        return np.asarray(part - part.mean() - self.by_clock[rows, v])
