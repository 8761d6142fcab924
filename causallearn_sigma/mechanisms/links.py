"""Fitting each family by iteratively reweighted least squares (McCullagh and Nelder, 1989).

A link turns a column into a *working response*, with a precision for each row, on which a linear
regression takes one Newton step. So one routine fits them all, and chooses their terms.
"""

from __future__ import annotations

import numpy as np
from scipy.special import logit, ndtr

from .families import SCORES, Additive, Count, Family, LogLink, Ordered, Positive, Residuals

RANGES, ROWS_PER_RANGE, UNEVEN_Z = 10, 150, 4.0  # where the noise changes with the predictor
LEAST_PRECISION, LEAST_EXCESS = 1e-4, 1e-6
NARROWEST_COUNTS = 0.75  # of Poisson's variance; a negative binomial cannot be narrower

Working = tuple[np.ndarray, np.ndarray | None]


class Link:
    """The identity. `weights` are those of the rows that follow the usual mechanism."""

    is_iterated = False
    has_fair_start = False  # whether its first working response already shows the mean's shape
    least_noise = 1e-12  # the variance of the working response, at a precision of 1

    def __init__(self, values: np.ndarray, weights: np.ndarray) -> None:
        self.values, self.weights, self.shares = values, weights, weights / weights.sum()

    def working(self, predictor: np.ndarray | None) -> Working:
        return self.values, None

    def calibrate(self, predictor: np.ndarray) -> float:
        """Fit the family's own parameters, and return what to add to the predictor."""
        return 0.0

    def stretch(self) -> np.ndarray | float:
        """Return how far each value moves with its working response."""
        return 1.0

    def moments(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean, and the standard deviation up to a factor."""
        return predictor, np.ones_like(predictor)

    def misfit(self, predictor: np.ndarray) -> float:
        """Return minus the log-likelihood of Laplace noise, which a heavy tail does not sway.

        At BIC's price the spread may follow a line in the predictor. Otherwise a noise that grows
        with the mean would choose the logarithm, even where the mean is a plain sum.
        """
        means, spreads = self.moments(predictor)
        sizes, away = np.abs(self.values - means) / spreads, predictor - predictor @ self.shares
        typical = sizes @ self.shares + 1e-12
        slope = sizes * away @ self.shares / (away**2 @ self.shares + 1e-12)
        lines = typical, np.maximum(typical + slope * away, typical / 10)
        even, uneven = (self.weights @ (np.log(spreads * own) + sizes / own) for own in lines)
        return float(min(even, uneven + np.log(self.weights.sum()) / 2))

    def family(self, predictor: np.ndarray, *, in_ranges: bool) -> Family:
        return Additive(self._residuals(self.values - predictor, predictor, in_ranges))

    def _residuals(self, noise: np.ndarray, predictor: np.ndarray, in_ranges: bool) -> Residuals:
        used = np.flatnonzero(self.weights)
        noise, predictor, weights = noise[used], predictor[used], self.weights[used]
        count, edges = min(len(used) // ROWS_PER_RANGE, RANGES), np.zeros(0)
        if in_ranges and count > 1:
            edges = np.unique(np.quantile(predictor, np.arange(1, count) / count, method="lower"))
            edges = edges[edges < predictor.max() - 1e-9] + 1e-9
        ranges = np.searchsorted(edges, predictor)
        rows, sizes = np.bincount(ranges), np.abs(noise - noise.mean())
        between = np.bincount(ranges, sizes - sizes.mean()) ** 2 @ (1 / rows.clip(1))
        if between <= (len(edges) + UNEVEN_Z**2) * sizes.var() or rows.min() < ROWS_PER_RANGE / 3:
            edges, ranges = edges[:0], 0 * ranges
        order, quantiles = np.argsort(noise, kind="stable"), []
        for own in (order[ranges[order] == k] for k in range(len(edges) + 1)):
            ranks = np.cumsum(weights[own]) / weights[own].sum()
            quantiles.append(noise[own[np.searchsorted(ranks, ndtr(SCORES)).clip(0, len(own) - 1)]])
        reach = Residuals.reach_of(np.bincount(ranges, weights).min())
        return Residuals(np.array(quantiles), edges, reach)


class LoggedResponse(Link):
    """Least squares on the logarithm, whose noise may be correlated or go round a loop."""

    def __init__(self, values: np.ndarray, weights: np.ndarray, zero: float) -> None:
        super().__init__(values, weights)
        self.zero, self.sizes = zero, np.where(values < zero + 1e-12, 0, values - zero)

    def working(self, predictor: np.ndarray | None) -> Working:
        return np.log(np.maximum(self.sizes, 1e-12)), None

    def calibrate(self, predictor: np.ndarray) -> float:
        return float(np.log(self.sizes * np.exp(-predictor) @ self.shares))  # Duan's smearing

    def stretch(self) -> np.ndarray:
        return self.sizes

    def _link(self, predictor: np.ndarray) -> LogLink:
        """The fit hardly minds a mean far above its row, as where a parent has a long tail."""
        used = self.weights > 0
        largest = np.log(self.sizes[used].max() + 1e-12)
        return LogLink(self.zero, float(min(predictor[used].max() + 1, largest)))

    def family(self, predictor: np.ndarray, *, in_ranges: bool) -> Family:
        ratios = self.sizes * np.exp(-predictor.clip(-200))
        found = self._residuals(ratios, predictor, in_ranges)
        ranges = np.searchsorted(found.edges, predictor)
        means = np.bincount(ranges, ratios * self.weights) / np.bincount(ranges, self.weights)
        quantiles = found.quantiles / np.maximum(means, 1e-12)[:, None]
        return Positive(self._link(predictor), found._replace(quantiles=quantiles))


class LoggedMean(LoggedResponse):
    """A quasi-likelihood, which gets the mean right for any noise.

    The variance is taken to grow as the mean's square, or beside zeros as the mean itself.
    """

    is_iterated = True

    def __init__(self, values: np.ndarray, weights: np.ndarray, zero: float) -> None:
        super().__init__(values, weights, zero)
        self.has_fair_start = bool(self.sizes[weights > 0].all())

    def _variance(self, means: np.ndarray) -> np.ndarray:
        return means * means if self.has_fair_start else means

    def working(self, predictor: np.ndarray | None) -> Working:
        if predictor is None:
            least = 1e-12 if self.has_fair_start else self.sizes @ self.shares / 10
            return np.log(np.maximum(self.sizes, least)), np.ones(len(self.sizes))
        means = np.exp(predictor.clip(-30, 30))
        precision = np.maximum(means * means / self._variance(means), LEAST_PRECISION)
        return predictor + (self.sizes - means) * means / self._variance(
            means
        ) / precision, precision

    def calibrate(self, predictor: np.ndarray) -> float:
        return 0.0

    def moments(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = np.exp(predictor.clip(-30, 30))
        return self.zero + means, np.sqrt(self._variance(means))


class Counted(LoggedMean):
    def __init__(self, values: np.ndarray, weights: np.ndarray, zero: float, unit: float) -> None:
        super().__init__(values, weights, zero)
        self.unit, self.excess = unit, 1.0

    def _variance(self, means: np.ndarray) -> np.ndarray:
        return means * (self.unit + self.excess * means)

    def calibrate(self, predictor: np.ndarray) -> float:
        means = np.exp(predictor.clip(-30, 30))
        weights = self.weights / (self.unit + self.excess * means) ** 2
        spare = (self.sizes - means) ** 2 - self.unit * means
        self.excess = float(max(spare @ weights / (means**2 @ weights), LEAST_EXCESS))
        return 0.0

    def misfit(self, predictor: np.ndarray) -> float:
        means, spreads = self.moments(predictor)
        is_narrow = ((self.values - means) / spreads) ** 2 @ self.shares < NARROWEST_COUNTS
        return np.inf if is_narrow and self.excess == LEAST_EXCESS else super().misfit(predictor)

    def family(self, predictor: np.ndarray, *, in_ranges: bool) -> Family:
        return Count(self._link(predictor), self.unit, self.excess)


class Logistic(Link):
    least_noise = 1.0

    def __init__(self, values: np.ndarray, weights: np.ndarray, *, has_parents: bool) -> None:
        super().__init__(values, weights)
        self.is_iterated = has_parents
        self.ordered = Ordered(np.unique(values[weights > 0]), np.zeros(0))
        self.ranks = self.ordered.ranks(values)
        self.passing = 1 - np.bincount(self.ranks, self.shares).cumsum()[:-1]
        self.ordered = self.ordered._replace(cuts=-logit(self.passing.clip(1e-12, 1 - 1e-12)))

    def working(self, predictor: np.ndarray | None) -> Working:
        predictor = np.zeros(len(self.values)) if predictor is None else predictor
        if not self.is_iterated:
            return 0 * predictor, None
        ones = np.ones((len(predictor), 1))
        above = np.hstack([ones, self.ordered.above(predictor), 0 * ones])
        scores = 1 - above[:, :-1] - above[:, 1:]
        precision = np.einsum("nk,nk->n", above[:, :-1] - above[:, 1:], scores * scores)
        precision = np.maximum(precision, LEAST_PRECISION)
        return predictor + scores[np.arange(len(scores)), self.ranks] / precision, precision

    def calibrate(self, predictor: np.ndarray) -> float:
        """Move each cut until as many rows should pass it as do."""
        for _ in range(20):
            above = self.ordered.above(predictor)
            step = (self.shares @ above - self.passing) / (self.shares @ (above - above**2) + 1e-9)
            self.ordered = self.ordered._replace(cuts=np.sort(self.ordered.cuts + step.clip(-2, 2)))
            if np.abs(step).max() < 0.02:
                break
        return 0.0

    def family(self, predictor: np.ndarray, *, in_ranges: bool) -> Family:
        return self.ordered
