"""Each condition's mean of a score, against what the baseline predicts from some given columns.

A *unit* is the rows of one condition in one batch. Slopes come from the rows within the baseline's
units and from the differences between those, each by its precision. A condition that belongs to the
baseline is judged as if it had been left out.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...data.series import autocorrelations, summed_lags
from ...solvers.problem import Flags, Ints
from .drift import FIRMNESS, Differences, likeliest

LARGE_UNIT = 10  # rows, from which a unit can show its own variance
ENOUGH_FREEDOM, LEAST_FREEDOM = 30, 4  # rows beyond the first of each unit, to measure noise on
NO_NOISE = 1e-4  # stands in where noise cannot be measured
OUTLIER = 3.0  # standard errors, beyond which a condition leaves the baseline
TRIMS, MOST_WITNESSES = 4, 110  # the second are enough conditions to measure drift on
OUTVOTE_CONTROL = 4  # so many other conditions must agree for a control to leave the baseline


class Units:
    """Rows must be sorted by condition and then by batch."""

    def __init__(
        self,
        condition: Ints,
        batch: Ints,
        is_control: Flags,
        memory: int,
        weights: np.ndarray | None = None,
    ) -> None:
        self.is_control, self.memory, self.weights = is_control, memory, weights
        self.starts = np.flatnonzero(np.diff(condition, prepend=-1) | np.diff(batch, prepend=-1))
        self.sizes = np.diff(self.starts, append=len(condition))
        self.condition, batch = condition[self.starts], batch[self.starts]
        # Batches of one condition have no level of their own, and count as drift among each other.
        is_lone = np.bincount(batch)[batch] == 1
        self.batch = np.unique(np.where(is_lone, -1, batch), return_inverse=True)[1]
        self.in_condition, self.in_batch = (
            csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
            for codes in (self.condition, self.batch)
        )
        needed = min(ENOUGH_FREEDOM, max(len(is_control), LEAST_FREEDOM))
        self.has_rows = len(condition) - len(self.starts) >= needed
        self.noise = (
            float(np.median(1 / self.sums(np.ones(len(condition))))) if self.has_rows else NO_NOISE
        )

    def among(self, conditions: Flags) -> tuple[Units, Ints]:
        """Return the units of some conditions, and the positions of their rows."""
        kept = conditions[self.condition]
        rows, numbers = np.flatnonzero(self.by_row(kept)), np.cumsum(conditions) - 1
        codes = (
            np.repeat(codes[kept], self.sizes[kept])
            for codes in (numbers[self.condition], self.batch)
        )
        weights = None if self.weights is None else self.weights[rows]
        return Units(
            next(codes), next(codes), self.is_control[conditions], self.memory, weights
        ), rows

    def weighted(self, terms: np.ndarray) -> np.ndarray:
        return terms if self.weights is None else terms * self.weights

    def sums(self, terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(self.weighted(terms), self.starts, axis=-1, dtype=float)

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.sizes, axis=-1)


class MeansDesign:
    """The given columns' terms, in the rows that are `seen`. Other rows' terms must be 0."""

    def __init__(self, units: Units, terms: np.ndarray, seen: Flags, baseline: Flags) -> None:
        self.units, self.seen, self.baseline = units, seen, baseline
        self.rows = units.sums(seen)
        self.means, self.within = self.split(terms)
        self.pooled = baseline[units.condition] & (self.rows > 0)
        self.in_pool = units.by_row(self.pooled) & seen
        self.pooled_terms = self.within * units.weighted(self.in_pool)
        self.scatter = self.pooled_terms @ self.within.T
        self.freedom = round(self.rows[self.pooled].sum() - self.pooled.sum()) - len(terms)

    def split(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means of the units, and what is left within them."""
        means = self.units.sums(terms) / np.where(self.rows > 0, self.rows, 1)
        within = terms - self.units.by_row(means)
        return means, within if self.seen.all() else within * self.seen


def _inverse(scatter: np.ndarray) -> np.ndarray:
    return np.linalg.inv(scatter + np.diag(1e-9 * scatter.diagonal() + 1e-6))


class Fit(NamedTuple):
    differences: Differences
    drift: float
    baseline: Flags
    slopes: np.ndarray
    predicted: np.ndarray  # what the given columns explain of each condition's mean


class Means:
    def __init__(self, design: MeansDesign, score: np.ndarray) -> None:
        self.design, units = design, design.units
        self.means, within = design.split(score * design.seen)
        self.cross = design.pooled_terms @ within
        self.left = within - _inverse(design.scatter) @ self.cross @ design.within
        self.scale, self.noise = 1.0, np.full(len(self.means), NO_NOISE)
        if units.has_rows:
            squares = units.sums(self.left * self.left)
            variance = max(squares[design.pooled].sum() / max(design.freedom, 1), 1e-9)
            ratio = (
                squares / np.maximum(design.rows - 1, 1) / variance * (design.rows >= LARGE_UNIT)
            )
            self.scale, self.noise = (
                variance**0.5,
                np.maximum(ratio, 1) / np.maximum(design.rows, 1),
            )
            self.noise *= self.inflation

    @cached_property
    def inflation(self) -> float:
        """How many rows of a series are worth one, for a mean."""
        if not self.design.units.memory:
            return 1.0
        lags = summed_lags(self.design.units.memory, int(self.design.rows.max()))
        each = autocorrelations(self.left[None], lags)[0]
        first = min(max(each[0], 0), 0.99)  # a sum over short series falls short
        return max(1 + 2 * float(each.sum()), (1 + first) / (1 - first))

    @cached_property
    def shape(self) -> tuple[float, float]:
        """The skew and the excess kurtosis of one row's noise."""
        if not self.design.units.has_rows:
            return 0.0, 0.0
        left = self.left[self.design.in_pool]
        squares = left * left
        variance = max(squares.mean(), 1e-12)
        third, fourth = squares @ left / len(left), squares @ squares / len(left)
        return third / variance**1.5, max(fourth / variance**2 - 3, 0.0)

    def fit(self, drift: float, far_off: np.ndarray, baseline: Flags) -> Fit:
        """`far_off` is the least drift of each condition."""
        design, units = self.design, self.design.units
        variance = self.noise + np.maximum(drift, far_off)[units.condition]
        weight = (design.pooled & baseline[units.condition]) / variance
        table = np.column_stack([design.means.T, self.means])
        total = np.maximum(units.in_batch @ weight, 1e-300)[units.batch]
        table -= (units.in_batch @ (table * weight[:, None]))[units.batch] / total[:, None]
        between = table.T * weight @ table
        inverse = _inverse(design.scatter * units.has_rows + between[:-1, :-1])
        slopes = inverse @ (self.cross * units.has_rows + between[:-1, -1])
        # Each unit against the others of its batch, and then a condition's units together.
        is_compared = (total - weight > 1e-9 * total + 1e-200) & (design.rows > 0)
        others = np.where(is_compared, total - weight, 1)
        precision = is_compared / (variance + 1 / others)
        summed = units.in_condition @ precision
        summed[summed == 0] = np.nan
        table = (
            units.in_condition @ (table * (precision * total / others)[:, None]) / summed[:, None]
        )
        terms, predicted = table[:, :-1], table[:, :-1] @ slopes
        leverage = (terms @ inverse * terms).sum(axis=1) * summed
        kept = np.where(baseline, np.where(leverage < 0.999, 1 - leverage, np.nan), 1)
        error = np.where(baseline, 1 / kept, 1 + leverage) / summed
        noise = units.in_condition @ (precision * self.noise) / summed
        inflation = error / (noise + np.maximum(drift, far_off))
        value = (table[:, -1] - predicted) / kept / self.scale
        found = Differences(value, noise, inflation)
        return Fit(found, drift, baseline, slopes / self.scale, predicted / self.scale)

    def robust_fit(self, around: float, far_off: np.ndarray) -> Fit:
        """Fit the drift too, and let the conditions that plainly differ leave the baseline."""
        units, baseline, drift = self.design.units, self.design.baseline, around
        witnesses = baseline & (far_off == 0)
        step = int(witnesses.sum()) // MOST_WITNESSES + 1
        for _ in range(TRIMS):
            found = self.fit(drift, far_off, baseline)
            few = Differences(*(array[witnesses][::step] for array in found.differences))
            likelihood = few.likelihoods().sum(axis=1) * step
            before, drift = drift, float(likeliest(likelihood, around, units.noise, FIRMNESS))
            variance = found.differences.variance(np.maximum(drift, far_off))
            z = np.nan_to_num(np.abs(found.differences.value) / np.sqrt(variance)) * baseline
            is_outvoted = (baseline & ~units.is_control).sum() >= OUTVOTE_CONTROL
            z[units.is_control & ~is_outvoted] = 0
            # One gross outlier drags the others with it, so only the worst go at a time.
            leaving = z > max(OUTLIER, 0.7 * z.max())
            if 2 * (baseline & ~leaving).sum() < self.design.baseline.sum():
                leaving[:] = False
            if not leaving.any() and drift + units.noise < 2 * (before + units.noise):
                break
            baseline = baseline & ~leaving
        return found._replace(drift=drift)
