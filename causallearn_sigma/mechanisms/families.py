"""The distribution of a column, given the *predictor* that its parents add up to.

Each family has a `mean` and its `slope` in the predictor, as in a generalized linear model. It can
`draw` the value that belongs to a standard normal score, and give the `noise` of a value: the
least and the greatest score that lead to it. Columns are standardized.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, expit, log_ndtr, ndtr, ndtri, ndtri_exp

SCORES = np.linspace(-3.5, 3.5, 113)  # at which the quantiles of a noise are kept
TAIL_SHAPE = 0.25  # of the generalized Pareto tail, beyond what was seen
FARTHEST = 1e-15  # the least tail probability that floats tell from 1


class Residuals(NamedTuple):
    """An empirical distribution, for each range of the predictor."""

    quantiles: np.ndarray  # [range, score]
    edges: np.ndarray  # between the ranges
    reach: float  # the greatest score that the rows bear out

    @staticmethod
    def reach_of(rows: float) -> float:
        return float(np.clip(-ndtri(1 / (rows + 2)), 0.1, SCORES[-1]))

    def at(self, predictor: np.ndarray, scores: np.ndarray) -> np.ndarray:
        start = np.searchsorted(self.edges, predictor) * len(SCORES) if len(self.edges) else 0
        place = start + np.interp(scores, SCORES, np.arange(len(SCORES)))
        return np.interp(place, np.arange(self.quantiles.size), self.quantiles.ravel())

    def scores(self, predictor: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        found, ranges = np.zeros((2, len(residuals))), np.searchsorted(self.edges, predictor)
        for k, quantiles in enumerate(self.quantiles):
            own = residuals[ranges == k]
            found[0, ranges == k] = -self._greatest(-quantiles[::-1], -own)
            found[1, ranges == k] = self._greatest(quantiles, own)
        return np.sort(found, axis=0)

    def _greatest(self, quantiles: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        found = np.interp(residuals + 1e-9, quantiles, SCORES).clip(-self.reach, self.reach)
        for sign in 1, -1:
            inner, outer = np.interp(sign * (self.reach - np.array([1, 0])), SCORES, quantiles)
            width = abs(outer - inner) / (log_ndtr(1 - self.reach) - log_ndtr(-self.reach))
            width = max(width, np.ptp(quantiles) / 50, 1e-9)
            beyond = np.maximum(sign * (residuals - outer), 0)
            tail = log_ndtr(-self.reach) - np.log1p(TAIL_SHAPE * beyond / width) / TAIL_SHAPE
            found = np.where(beyond > 1e-9, -sign * ndtri_exp(tail), found)
        return found


class Additive(NamedTuple):
    """The predictor plus noise."""

    residuals: Residuals

    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return predictor

    def slope(self, predictor: np.ndarray) -> np.ndarray:
        return np.ones_like(predictor)

    def draw(self, predictor: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return predictor + self.residuals.at(predictor, scores)

    def noise(self, predictor: np.ndarray, values: np.ndarray, wider: np.ndarray) -> np.ndarray:
        median = self.residuals.at(predictor, 0 * predictor)  # where a spike of ties would lie
        return self.residuals.scores(predictor, median + (values - predictor - median) / wider)


class LogLink(NamedTuple):
    zero: float  # the column's own 0
    top: float  # the predictor beyond which the mean goes on straight

    def size(self, predictor: np.ndarray) -> np.ndarray:
        return self.slope(predictor) * (1 + np.maximum(predictor - self.top, 0))

    def slope(self, predictor: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(predictor, -200, self.top))


class Positive(NamedTuple):
    """A mean on the log scale, times noise. The noise may be 0, as for costs or rain."""

    link: LogLink
    residuals: Residuals

    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return self.link.zero + self.link.size(predictor)

    def slope(self, predictor: np.ndarray) -> np.ndarray:
        return self.link.slope(predictor)

    def draw(self, predictor: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return self.link.zero + self.link.size(predictor) * self.residuals.at(predictor, scores)

    def noise(self, predictor: np.ndarray, values: np.ndarray, wider: np.ndarray) -> np.ndarray:
        ratios = (values - self.link.zero) / self.link.size(predictor)
        return self.residuals.scores(predictor, np.sign(ratios) * np.abs(ratios) ** (1 / wider))


class Count(NamedTuple):
    """Negative binomial, with a mean on the log scale and the variance `mean + excess · mean²`."""

    link: LogLink
    unit: float  # one count
    excess: float

    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return self.link.zero + self.link.size(predictor)

    def slope(self, predictor: np.ndarray) -> np.ndarray:
        return self.link.slope(predictor)

    def _up_to(self, counts: np.ndarray, means: np.ndarray) -> np.ndarray:
        chance = betainc(1 / self.excess, counts.clip(0) + 1, 1 / (1 + self.excess * means))
        return chance * (counts >= 0)

    def draw(self, predictor: np.ndarray, scores: np.ndarray) -> np.ndarray:
        from scipy.stats import nbinom  # slow to import

        chance = 1 / (1 + self.excess * self.link.size(predictor) / self.unit)
        counts = nbinom.ppf(ndtr(scores).clip(1e-9, 1 - 1e-9), 1 / self.excess, chance)
        return self.link.zero + self.unit * counts

    def noise(self, predictor: np.ndarray, values: np.ndarray, wider: np.ndarray) -> np.ndarray:
        counts = np.round((values - self.link.zero) / self.unit).clip(-1, 1e15) - [[1], [0]]
        chances = self._up_to(counts, self.link.size(predictor) / self.unit)
        return ndtri(chances.clip(FARTHEST, 1 - FARTHEST)) / wider


class Ordered(NamedTuple):
    """Proportional odds: a value is passed where the predictor plus logistic noise passes its cut.

    With two values this is a logistic regression. A category has one for each label.
    """

    values: np.ndarray
    cuts: np.ndarray

    def above(self, predictor: np.ndarray) -> np.ndarray:
        """Return `[..., cut]`: the chance to pass each."""
        return expit(np.asarray(predictor)[..., None] - self.cuts)

    def mean(self, predictor: np.ndarray) -> np.ndarray:
        return self.values[0] + self.above(predictor) @ np.diff(self.values)

    def slope(self, predictor: np.ndarray) -> np.ndarray:
        above = self.above(predictor)
        return above * (1 - above) @ np.diff(self.values)

    def draw(self, predictor: np.ndarray, scores: np.ndarray) -> np.ndarray:
        latent = predictor + log_ndtr(scores) - log_ndtr(-scores)
        return self.values[np.searchsorted(self.cuts, latent)]

    def ranks(self, values: np.ndarray) -> np.ndarray:
        return np.searchsorted((self.values[1:] + self.values[:-1]) / 2, values)

    def noise(self, predictor: np.ndarray, values: np.ndarray, wider: np.ndarray) -> np.ndarray:
        ranks, ends = self.ranks(values), np.concatenate([[-np.inf], self.cuts, [np.inf]])
        cuts = np.array([ends[ranks], ends[ranks + 1]])
        # Beyond the first or the last value, the odds go on falling as a power of the distance.
        beyond = (values - values.clip(*self.values[[0, -1]])) / (np.ptp(self.values) + 1e-12)
        further = np.sign(beyond) * np.log1p(np.abs(beyond) / TAIL_SHAPE) / TAIL_SHAPE
        return ndtri(expit((cuts + further - predictor) / wider).clip(FARTHEST, 1 - FARTHEST))


def label_ranks(chances: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Draw a category's label. `chances` are those of all its labels but the first."""
    passed = np.concatenate([1 - chances.sum(axis=0, keepdims=True), chances]).clip(0).cumsum(0)
    return np.asarray((ndtr(scores) * passed[-1] > passed[:-1]).sum(axis=0))


Family = Additive | Positive | Count | Ordered
