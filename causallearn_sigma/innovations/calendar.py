"""What time itself explains: each series' level, trends and seasons."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import legvander
from scipy.fft import next_fast_len, rfft
from scipy.sparse import csr_matrix, vstack
from scipy.special import chdtri

MOST_DEGREE, TREND_CHI2 = 3, 16.0  # a random walk without a trend seldom passes that
MOST_WAVES, FEWEST_CYCLES, PADDING = 24, 3, 8
FALSE_WAVES, FALSE_OVERTONES = 0.002, 0.1
ROWS_PER_TERM, LONGEST_GRID = 6, 1_000_000
OWN_LEVELS = "each series' own level"


class Calendar(NamedTuple):
    terms: np.ndarray  # [row, term]
    levels: np.ndarray  # [row]: the rows that share an intercept
    found: tuple[str, ...]  # in words
    tilt: np.ndarray | None = None  # [row]: the time, if each level has a slope in it

    @property
    def has_own_levels(self) -> bool:
        return any(OWN_LEVELS in words for words in self.found)

    def adding(self, terms: np.ndarray, *words: str) -> Calendar:
        return self._replace(terms=np.c_[self.terms, terms], found=(*self.found, *words))

    def axes(self, rows: np.ndarray, weights: np.ndarray) -> list[csr_matrix]:
        """Return `[level, row]` for the intercepts, and for the slopes if any, all orthonormal."""
        codes, axes = np.unique(self.levels[rows], return_inverse=True)[1], list[csr_matrix]()
        for term in [weights] if self.tilt is None else [weights, weights * self.tilt[rows]]:
            left = term - sum(own.T @ (own @ term) for own in axes)
            units = left / np.bincount(codes, left**2)[codes].clip(1e-20) ** 0.5
            axes.append(csr_matrix((units, (codes, np.arange(len(codes))))))
        return axes

    def without(
        self, values: np.ndarray, rows: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """Return what it leaves of `[row, column]` in these rows, times their weights, and its
        number of terms."""
        levels = vstack(self.axes(rows, weights))
        weighted = (own[rows] * weights[:, None] for own in (self.terms, values))
        terms, values = (own - levels.T @ (levels @ own) for own in weighted)
        slopes = np.linalg.pinv(terms.T @ terms, 1e-10, hermitian=True) @ (terms.T @ values)
        return values - terms @ slopes, levels.shape[0] + terms.shape[1]

    def left_of(self, values: np.ndarray) -> tuple[np.ndarray, int]:
        """The same in all rows, unweighted."""
        return self.without(values, np.ones(len(values), bool), np.ones(len(values)))


def calendar_of(
    steps: np.ndarray, series: np.ndarray, given: Calendar, own: np.ndarray, clocks: np.ndarray
) -> Calendar:
    """Add to what is `given` the parts that some column needs, beyond its own past.

    `own` is `[row, column, lag]`, from lag 0. The marks of the `clocks` are among what is given.
    """
    rows = len(own)

    def left_by(calendar: Calendar, own: np.ndarray = own) -> np.ndarray:
        flat = calendar.left_of(own.reshape(rows, -1))[0]
        by_column = flat.reshape(own.shape).transpose(1, 0, 2)
        now, past = by_column[..., :1], by_column[..., 1:]
        inverse = np.linalg.pinv(past.transpose(0, 2, 1) @ past, 1e-10, hermitian=True)
        return np.asarray((now - past @ (inverse @ (past.transpose(0, 2, 1) @ now)))[..., 0].T)

    def gains(other: Calendar) -> np.ndarray:
        own_terms = 1 + (other.tilt is not None)
        before, after = ((left_by(c) ** 2).sum(axis=0) + 1e-6 for c in (best, other))
        return np.asarray((rows - (other.levels.max() + 1) * own_terms) * np.log(before / after))

    def follows_own_mean() -> bool:
        """With a level of its own, a series follows its earlier mean, given the lags."""
        earlier = pd.DataFrame(own[..., -1]).groupby(series).expanding().mean().to_numpy()
        products = left_by(given) * left_by(given, np.dstack([earlier, own[..., 1:]]))
        z = products.sum(axis=0) / (np.linalg.norm(products, axis=0) + 1e-9)
        return bool(z.max() > TREND_CHI2**0.5)

    best, count = given, len(np.unique(series))
    place = (steps - steps.min()) / max(np.ptp(steps), 1) * 2 - 1
    apart = Calendar(given.terms, np.unique(series, return_inverse=True)[1], (OWN_LEVELS,))
    # Beside a walk's own past, each series' level or slope gains about 4 by chance.
    by_chance = 4 * count + 5 * count**0.5 + TREND_CHI2
    if 1 < count < rows / 3 and (gains(apart).max() > by_chance or follows_own_mean()):
        best = apart
    flat = best
    for degree in range(1, MOST_DEGREE + 1):
        other = flat.adding(legvander(place, degree)[:, 1:], "a trend")
        best = other if gains(other).max() > TREND_CHI2 + 3 * (degree - 1) else best
    tilted = Calendar(best.terms, apart.levels, (f"{OWN_LEVELS} and trend",), place)
    needed = by_chance * (2 - best.has_own_levels)
    best = tilted if 1 < count < rows / ROWS_PER_TERM and gains(tilted).max() > needed else best
    first_wave = best.terms.shape[1]
    periods: list[float] = []
    while len(periods) < MOST_WAVES and ROWS_PER_TERM * (best.terms.shape[1] + 4) < rows:
        if not (frequency := _strongest_wave(steps - steps.min(), left_by(best))):
            break
        wave = np.exp(2j * np.pi * frequency * steps)
        # The last two make up for a small error in the frequency.
        waves = wave.real, wave.imag, place * wave.real, place * wave.imag
        best = best.adding(np.column_stack(waves))
        periods.append(1 / frequency)
    # A season with corners has many faint overtones, which only all columns together show.
    for length in (round(period) for period in _seasons(periods)):
        if ROWS_PER_TERM * (best.terms.shape[1] + length) < rows:
            other = best.adding(steps[:, None] % length == range(length))
            added = np.linalg.matrix_rank(other.terms) - np.linalg.matrix_rank(best.terms)
            freedom = max(added, 1) * own.shape[1]
            best = other if gains(other).sum() > chdtri(freedom, FALSE_OVERTONES) else best
    named = (f"a season of {period:.3g} steps" for period in _seasons(periods))
    # What a recorded clock can explain of a season is that column's effect.
    trends, seasons = np.split(best.terms, [first_wave], axis=1)
    seasons = seasons - clocks @ np.linalg.lstsq(clocks, seasons, rcond=None)[0]
    return best._replace(terms=trends).adding(seasons * (seasons.std(axis=0) > 1e-9), *named)


def _strongest_wave(steps: np.ndarray, left: np.ndarray) -> float:
    """Return the frequency of a peak in any periodogram that chance does not explain, or 0."""
    span = int(steps.max()) + 1
    if not 2 * FEWEST_CYCLES < span < LONGEST_GRID:
        return 0.0
    length, power, found = next_fast_len(PADDING * span, real=True), 0.0, 0.0
    first = FEWEST_CYCLES * length // span
    for column in left.T[left.var(axis=0) > 1e-9]:
        own = np.abs(rfft(np.bincount(steps, column), length)[first:]) ** 2
        # A peak must stand out from its neighbours, which a slow cause raises too.
        at, reach = int(own.argmax()), 25 * PADDING
        usual = max(np.median(own[max(at - reach, 0) : at + reach]) / np.log(2), column @ column)
        if own[at] / usual > power:
            power, found = own[at] / usual, (first + at) / length
    return found if power > np.log(span * left.shape[1] / FALSE_WAVES) else 0.0


def _seasons(periods: list[float]) -> list[float]:
    """A wave that fits a whole number of times into a longer one only gives that its shape."""
    kept: list[float] = []
    for period in sorted(periods, reverse=True):
        if all(abs(p / period / round(p / period) - 1) > 0.03 for p in kept):
            kept.append(period)
    return kept[:3]
