"""Fitting the equations that a loop or hidden causes join, by Gaussian maximum likelihood.

Their noises are correlated only where the graph has a hidden cause, and a loop adds the
log-determinant of its feedback in each row. The errors come from the sandwich estimator, so they
hold for noise of any shape.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..solvers.problem import Flags, Ints
from .design import RowDesign

MOST_STEPS, MOST_HALVINGS, CONVERGED = 60, 10, 0.05  # the last is a gain in log-likelihood
PRIOR_ROWS = 2.0  # with uncorrelated noise, so that few rows cannot make it singular
PRIOR_UNITS = 10  # with fewer rows or groups than this, the sandwich is mostly noise
MOST_SCORES = 3e6  # rows times parameters; beyond, the errors assume Gaussian noise
# Where a loop or a hidden cause leaves a slope the information of fewer rows than this, or than
# this share of all, the slope is not identified. For one instrument, this is the first stage's F.
LEAST_INFORMATION, LEAST_SHARE, NO_INFORMATION = 10.0, 0.1, 0.01
UNSTABLE_MARGIN = 10.0  # what a loop that does not settle must gain over one that does


class System(NamedTuple):
    terms: np.ndarray  # [term, row of the design]: each equation's response, then the regressors
    equation: Ints  # [regressor]
    slopes: np.ndarray  # [regressor, equation]: how it follows each response, on average
    points: Ints  # the rows at which they are known one by one; none if they never differ
    local_slopes: np.ndarray  # [point, regressor, equation]
    ridge: np.ndarray  # [regressor]: the precision of its prior
    confounded: Ints  # [2, pair]: the equations whose noises may be correlated
    follows: Flags  # [is_mean, condition, equation]
    least_noise: float  # a variance


class Estimate(NamedTuple):
    coefficients: np.ndarray
    noise: np.ndarray  # [equation, equation]: its covariance
    value: float  # the log-likelihood


class _Point(NamedTuple):
    """Arrays are by regime: the rows in which the same equations hold."""

    estimate: Estimate
    errors: np.ndarray  # [equation, term]: the combination that leaves the noise
    precision: np.ndarray
    weighted: np.ndarray  # [regime, equation, term]: sums of precision × noise × term
    loop: np.ndarray  # [point, equation, equation]: the identity less the slopes
    signs: np.ndarray  # of its determinants


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert a symmetric matrix as if it were positive definite."""
    unit = 1 / np.sqrt(np.abs(matrix.diagonal()) + 1e-12)
    factor, failed = dpotrf(matrix * unit * unit[:, None])
    if not failed:
        root = dtrtri(factor)[0] * unit[:, None]
        return root @ root.T
    values, vectors = np.linalg.eigh(matrix * unit * unit[:, None])
    vectors *= unit[:, None]
    return vectors / np.maximum(np.abs(values), 1e-12) @ vectors.T


class SystemFit:
    def __init__(self, system: System, design: RowDesign) -> None:
        self.system, self.design = system, design
        size = self.size = system.follows.shape[2]
        self.member = system.equation == np.arange(size)[:, None]
        self.first, self.second = np.hstack([np.tile(np.arange(size), (2, 1)), system.confounded])
        self.half = np.where(self.first == self.second, 0.5, 1)
        self.active, regime = np.ones((1, size), bool), np.zeros(system.follows.shape[:2], int)
        if not system.follows.all():
            flags = system.follows.reshape(-1, size)
            keys = np.packbits(np.ascontiguousarray(flags), axis=1)  # far quicker to sort
            _, first, regime = np.unique(keys.view(f"V{keys.shape[1]}"), True, True)
            self.active = flags[first]
        self.regime = regime.reshape(2, -1)[design.is_mean * 1, design.condition]
        count = len(self.active)
        parts = [system.terms[:, self.regime == r] for r in range(count)] if count > 1 else None
        self.products = np.array([part @ part.T for part in parts or [system.terms]])
        self.counts = np.bincount(self.regime, design.counts, count)
        self.rows = self.counts @ self.active

        # The prior on the noise is one more regime.
        self.start = self.least_squares(self.products)
        prior = np.zeros((1, *self.products.shape[1:]))
        prior[0, :size, :size] = PRIOR_ROWS * self.start.noise
        self.products = np.concatenate([self.products, prior])
        self.counts = np.append(self.counts, PRIOR_ROWS)
        self.active = np.vstack([self.active, np.ones(size, bool)])
        self.pairs = self.active[:, :, None] & self.active[:, None]

        # Each point stands for some of its regime's rows. A regime without any takes the mean.
        counts, at = design.counts[system.points], self.regime[system.points]
        found = np.bincount(at, counts, len(self.counts))
        lacking = np.flatnonzero(found <= 0)
        self.point_regime = np.append(at, lacking)
        self.point_counts = np.append(
            counts * (self.counts / found.clip(1e-300))[at], self.counts[lacking]
        )
        means = np.broadcast_to(system.slopes, (len(lacking), *system.slopes.shape))
        self.inner = np.flatnonzero(system.slopes.any(axis=1))
        self.slopes = np.concatenate([system.local_slopes, means])[:, self.inner].copy()

    def least_squares(self, products: np.ndarray) -> Estimate:
        coefficients, variances = np.zeros(len(self.system.ridge)), np.ones(self.size)
        for k, member in enumerate(self.member):
            at = np.append(k, self.size + np.flatnonzero(member))
            gram = products[:, at[:, None], at][self.active[:, k]].sum(axis=0)
            spare = max(self.rows[k] - len(at) + 1, 0)
            lacking, variance = max(3 - spare, 0), 1e-6
            for _ in range(2):  # the prior's weight depends on the noise
                ridge = np.diag(self.system.ridge[member] * variance + 1e-11 * gram.diagonal()[1:])
                found = np.linalg.solve(gram[1:, 1:] + ridge, gram[1:, 0])
                squares = gram[0, 0] - found @ (2 * gram[1:, 0] - gram[1:, 1:] @ found)
                variance = max((squares + lacking) / (spare + lacking), self.system.least_noise)
            coefficients[member], variances[k] = found, variance
        return Estimate(coefficients, np.diag(variances), 0.0)

    def _point(self, coefficients: np.ndarray, noise: np.ndarray) -> _Point | None:
        unit, placed = np.eye(self.size), self.member * coefficients
        covariance = np.where(self.pairs, noise, unit)
        active = self.active[self.point_regime]
        loop = unit - active[:, :, None] * (placed[:, self.inner] @ self.slopes)
        try:
            roots = np.linalg.cholesky(covariance).diagonal(0, 1, 2)
        except np.linalg.LinAlgError:
            return None
        errors, (signs, log_det) = np.hstack([unit, -placed]), np.linalg.slogdet(loop)
        if not signs.all():
            return None
        precision = np.linalg.inv(covariance) * self.pairs
        weighted = precision @ errors @ self.products
        value = self.point_counts @ log_det - self.counts @ np.log(roots).sum(axis=1)
        value -= ((weighted * errors).sum() + self.system.ridge @ coefficients**2) / 2
        estimate = Estimate(coefficients, noise, value)
        return _Point(estimate, errors, precision, weighted, loop, signs)

    def _feedback(self, at: _Point) -> tuple[np.ndarray, np.ndarray]:
        """Return `[point, inner regressor, equation]`, and what comes back to each one's own."""
        found = self.slopes @ (np.linalg.inv(at.loop) * self.active[self.point_regime, None])
        own = np.zeros((len(found), len(self.system.equation)))
        own[:, self.inner] = found[:, np.arange(len(self.inner)), self.system.equation[self.inner]]
        return found, own

    def _around(self, feedback: np.ndarray) -> np.ndarray:
        """Return `[regressor, regressor]`: minus the curvature of the log-determinant."""
        owner, each = self.system.equation[self.inner], np.arange(len(self.inner))
        found = np.zeros((len(self.system.equation),) * 2)
        for k in np.unique(owner):
            weighted = feedback[:, :, k] * self.point_counts[:, None]
            products = np.tensordot(feedback[:, owner == k], weighted, (0, 0))
            found[np.ix_(self.inner[owner == k], self.inner)] = products[:, owner, each]
        return found

    def _derivatives(self, at: _Point) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the information, of the coefficients and then the noise's."""
        system, counts, a, b = self.system, self.counts, self.first, self.second
        owner, each = system.equation, np.arange(len(system.equation))
        weighted, of_owner = at.weighted[:, :, self.size :], at.precision[:, owner]
        feedback, own = self._feedback(at)
        of_terms = weighted[:, owner, each].sum(axis=0) - self.point_counts @ own
        of_noise = at.weighted @ at.errors.T @ at.precision - counts[:, None, None] * at.precision
        gradient = np.append(
            of_terms - system.ridge * at.estimate.coefficients,
            of_noise.sum(axis=0)[a, b] * self.half,
        )
        terms = (of_owner[:, :, owner] * self.products[:, self.size :, self.size :]).sum(axis=0)
        terms += self._around(feedback) + np.diag(system.ridge)
        mixed = self.half * sum(
            np.einsum("rje,rej->je", of_owner[:, :, one], weighted[:, other])
            for one, other in ((a, b), (b, a))
        )
        of_a, of_b = at.precision[:, a], at.precision[:, b]
        noise = of_a[:, :, a] * of_b[:, :, b] + of_a[:, :, b] * of_b[:, :, a]
        noise = np.einsum("r,ref->ef", counts, noise) * self.half * self.half[:, None]
        return gradient, np.vstack([np.hstack([terms, mixed]), np.hstack([mixed.T, noise])])

    def settles(self, estimate: Estimate) -> bool:
        loop = self.member * estimate.coefficients @ self.system.slopes
        return bool(np.abs(loop).sum(axis=1).max() < 1 or np.linalg.eigvals(loop).real.max() < 1)

    def _climb(self, at: _Point, *, is_bounded: bool = True) -> _Point:
        """Take Newton steps, which never cross a gain of 1. If bounded, the loop still settles."""
        count = len(self.system.ridge)
        for _ in range(MOST_STEPS):
            gradient, information = self._derivatives(at)
            step = _inverse(information) @ gradient
            if not step @ gradient > CONVERGED:
                break
            moved = np.zeros((self.size, self.size))
            moved[self.first, self.second] = moved[self.second, self.first] = step[count:]
            coefficients, noise, value = at.estimate
            for share in 0.5 ** np.arange(MOST_HALVINGS):
                new = self._point(coefficients + share * step[:count], noise + share * moved)
                gains = new and (new.signs == at.signs).all() and new.estimate.value > value
                if new and gains and (not is_bounded or self.settles(new.estimate)):
                    at = new
                    break
            else:
                break
        return at

    def maximum(self, *, may_be_unstable: bool = False) -> Estimate:
        slopes, (coefficients, noise, _) = self.system.slopes, self.start
        if not (slopes.any() or self.system.confounded.size):
            return self.start
        is_inner = slopes.any(axis=1)
        starts = (self._point(coefficients * np.where(is_inner, k, 1), noise) for k in (1, 0.5, 0))
        start = next(
            at for at in starts if at and (at.signs > 0).all() and self.settles(at.estimate)
        )
        free = self._climb(start, is_bounded=False)
        best = (free if self.settles(free.estimate) else self._climb(start)).estimate
        if may_be_unstable and free.estimate.value > best.value + UNSTABLE_MARGIN:
            best = free.estimate
        outer = self.size + np.flatnonzero(~is_inner)
        if may_be_unstable and is_inner.any() and len(outer):  # from two-stage least squares
            of_outer = self.products[:, outer]
            inverse = np.linalg.pinv(of_outer[:, :, outer], 1e-10, hermitian=True)
            guess = self.least_squares(of_outer.swapaxes(1, 2) @ inverse @ of_outer).coefficients
            errors = np.hstack([np.eye(self.size), -(self.member * guess)])
            squares = (errors @ self.products * errors).sum(axis=2) * self.active
            at = self._point(guess, np.diag(squares.sum(axis=0) / (self.counts @ self.active)))
            other = self._climb(at, is_bounded=False).estimate if at else best
            best = other if other.value > best.value + UNSTABLE_MARGIN else best
        return best

    def _scores(self, at: _Point) -> np.ndarray:
        """Return `[parameter, row of the design]`: each row's part of the gradient."""
        system, count, regime = self.system, len(self.system.ridge), self.regime
        noise = at.errors @ system.terms
        weighted = np.empty_like(noise)
        for r, precision in enumerate(at.precision[:-1]):
            in_regime = regime == r if len(at.precision) > 2 else slice(None)
            weighted[:, in_regime] = precision @ noise[:, in_regime]
        owner, a, b = system.equation, self.first, self.second
        scores = np.vstack([weighted[owner] * system.terms[self.size :], weighted[a] * weighted[b]])
        own, means = self._feedback(at)[1], np.zeros((len(self.counts), count))
        np.add.at(means, self.point_regime, own * self.point_counts[:, None])
        means /= self.counts.clip(1e-300)[:, None]
        scores -= np.hstack([means, at.precision[:, a, b]]).T[:, regime] * self.design.counts
        excess = (own - means[self.point_regime]).T * self.point_counts
        scores[:count, system.points] -= excess[:, : len(system.points)]
        scores[count:] *= self.half[:, None]
        return scores

    def _of_means(self, at: _Point) -> np.ndarray:
        """Return the information on the coefficients that the conditions' means bring."""
        owner, first = self.system.equation, self.design.count
        found = np.zeros((len(owner), len(owner)))
        for r in np.unique(self.regime[first:]):
            means = self.system.terms[self.size :, first:][:, self.regime[first:] == r]
            found += at.precision[r][owner[:, None], owner] * (means @ means.T)
        return found

    def covariance(self, estimate: Estimate) -> np.ndarray:
        """Return that of the coefficients: the sandwich, but nowhere less than the model's own.

        A few rows that happen to agree would make the sandwich alone far too sure.
        """
        system, design, at = self.system, self.design, self._point(*estimate[:2])
        assert at
        information, count = self._derivatives(at)[1], len(system.ridge)
        inverse = _inverse(information)[:count]
        assumed = inverse[:, :count] * design.rows.inflation
        if len(information) * design.count > MOST_SCORES and self.size > 1:
            return assumed
        scatter, units = design.scatter(self._scores(at))
        spare = np.maximum(self.rows - self.member.sum(axis=1), 1)
        scatter *= (np.maximum(self.rows, 1) / spare).max()
        scatter[:count, :count] += np.diag(system.ridge) + self._of_means(at)
        unit = np.sqrt(assumed.diagonal())
        excess = (inverse @ scatter @ inverse.T - assumed) / unit / unit[:, None]
        values, vectors = np.linalg.eigh(excess)
        excess = vectors * values.clip(0) @ vectors.T * unit * unit[:, None]
        return assumed + excess * units / (units + PRIOR_UNITS)

    def unidentified(self, estimate: Estimate, count: int) -> np.ndarray:
        """Return orthonormal directions of the first so many coefficients that nothing bounds.

        The scores of the rows add up to 0 along a ridge of the likelihood (Rothenberg, 1971).
        """
        design, ridge, least = self.design, self.system.ridge, NO_INFORMATION
        if not count:
            return np.zeros((0, 0))
        if self.size == 1:
            products = self.products[:-1][self.active[:-1, 0]].sum(axis=0)
            information = products[1:, 1:] / estimate.noise[0, 0]
        else:
            at = self._point(*estimate[:2])
            assert at
            least = max(min(LEAST_INFORMATION, LEAST_SHARE * self.rows.max()), least)
            if design.counts[: design.count].sum() > 3 * (len(ridge) + len(self.first)):
                information = design.row_scatter(self._scores(at))[0] / design.rows.inflation**2
                information[: len(ridge), : len(ridge)] += self._of_means(at)
            else:  # the scores of so few rows would leave out directions by chance
                information = self._derivatives(at)[1]
                information[: len(ridge), : len(ridge)] -= np.diag(ridge)
        own, shared = information[:count, :count], information[count:, :count]
        if len(shared):
            own = own - shared.T @ _inverse(information[count:, count:]) @ shared
        unit = np.sqrt(estimate.noise.diagonal())[self.system.equation[:count]]
        values, vectors = np.linalg.eigh(own * unit * unit[:, None])
        return np.linalg.qr(vectors[:, values < least] * unit[:, None])[0].T
