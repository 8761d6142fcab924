"""A sparse linear system whose noises share a few factors, with the steps that fit it."""

from __future__ import annotations

from copy import copy

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..solvers.problem import Flags, Ints
from ..support.runtime import Runtime

MOST_CAUSES = 48  # of one equation
LEAST_OWN_FACTOR = 0.03  # the least eigenvalue of the factors' correlations
SPARSE_FROM = 100  # equations


class FactorSystem:
    """It is changed in place. The first terms have an equation each; the rest are their curves."""

    def __init__(self, covariance: np.ndarray, line: Ints, rows: float, prior: np.ndarray) -> None:
        """`prior` has the penalties `[equation, term]`, and in one more column a loading's."""
        self.covariance, self.line, self.rows, self.prior = covariance, line, float(rows), prior
        self.caution = 1.0  # by which a factor's penalty is multiplied
        self.size = size = len(prior)
        self.slopes, self.loadings = np.zeros((size, len(line))), np.zeros((size, 0))
        self.noise, self.correlation = covariance.diagonal()[:size] + 1e-9, np.eye(0)
        self.totals = np.eye(size)  # the inverse of the identity less the slopes
        self.allowed = np.zeros((size, 0), bool)  # of the loadings

    def copy(self) -> FactorSystem:
        other = copy(self)
        for name in "slopes", "loadings", "noise", "correlation", "totals", "allowed":
            setattr(other, name, getattr(self, name).copy())
        return other

    @property
    def arrows(self) -> Flags:
        """`[effect, cause]`."""
        return self.slopes[:, : self.size] != 0

    @property
    def is_used(self) -> Flags:
        """`[factor]`. One that was given up keeps its place."""
        return np.asarray(self.allowed.any(axis=0))

    @property
    def may_load(self) -> Flags:
        return self.prior[:, -1] < np.inf

    def errors(self, terms: np.ndarray) -> np.ndarray:
        """Return `[equation, ...]`: what its parents leave of each, for `[term, ...]`."""
        slopes = csr_array(self.slopes) if self.size > SPARSE_FROM else self.slopes
        return terms[: self.size] - slopes @ terms

    def _information(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors' precision given a row, and that times their mean, by the terms."""
        weighted = self.loadings.T / self.noise
        pull = -weighted @ self.slopes
        pull[:, : self.size] += weighted
        return np.linalg.inv(self.correlation) + weighted @ self.loadings, pull

    def expected(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the factors' covariances in these rows, with the terms and with each other."""
        precision, pull = self._information()
        weights = (doubt := np.linalg.inv(precision)) @ pull
        with_terms = weights @ self.covariance
        return with_terms, with_terms @ weights.T + doubt

    def own_shares(self) -> np.ndarray:
        """Return the share of each equation's error that is no factor's."""
        shared = (self.loadings @ self.correlation * self.loadings).sum(axis=1)
        return self.noise / (self.noise + shared)

    def reliabilities(self) -> np.ndarray:
        """Return the share of each factor's variance that a row tells."""
        return 1 - np.linalg.inv(self._information()[0]).diagonal()

    def given_factors(self) -> np.ndarray:
        """Return the covariance that the factors leave of the equations' terms."""
        with_terms, among = self.expected()
        own = with_terms[:, : self.size]
        return self.covariance[: self.size, : self.size] - own.T @ np.linalg.solve(among, own)

    def log_likelihood(self) -> float:
        (precision, pull), slopes = self._information(), self.slopes[:, : self.size]
        squares = self.errors(self.errors(self.covariance).T).diagonal() @ (1 / self.noise)
        squares -= (np.linalg.solve(precision, pull) * (pull @ self.covariance)).sum()
        spread = np.log(self.noise).sum() + np.linalg.slogdet(self.correlation @ precision)[1]
        if self.size > SPARSE_FROM:
            loop = connected_components(csr_array(slopes), connection="strong")[1]
            slopes = slopes[np.ix_(*[np.bincount(loop)[loop] > 1] * 2)]
        feedback = np.linalg.slogdet(np.eye(len(slopes)) - slopes)[1]
        return float(self.rows * (feedback - (spread + squares) / 2))

    def penalties(self) -> np.ndarray:
        return np.hstack([self.prior[:, :-1], np.where(self.allowed, self.prior[:, -1:], np.inf)])

    def _move(self, moves: Ints, penalties: np.ndarray, deviates: np.ndarray) -> None:
        from .compiled.refits import Linear, RefitScratch, refit  # numba is slow to import

        (precision, pull), terms, width = self._information(), len(self.line), penalties.shape[1]
        covariance, slopes = np.empty((width, width)), np.hstack([self.slopes, self.loadings])
        covariance[:terms, :terms] = self.covariance
        at = Linear(
            covariance,
            self.line,
            self.rows,
            np.ascontiguousarray(penalties),
            np.ascontiguousarray(slopes),
            self.noise,
            self.totals,
            np.ascontiguousarray(precision),
            np.array([pull, pull @ self.covariance]),
        )
        work = RefitScratch(
            np.zeros(width),
            np.empty((2, max(width, MOST_CAUSES))),
            np.empty((MOST_CAUSES, width)),
            np.empty((MOST_CAUSES, MOST_CAUSES)),
            np.empty(MOST_CAUSES, np.int64),
            np.empty(precision.shape),
            np.empty((3, width + 1)),
        )
        refit(at, work, np.ascontiguousarray(moves, np.int64), deviates)
        self.slopes, self.loadings = at.slopes[:, :terms], at.slopes[:, terms:]
        # Passing near a loop's gain of 1 costs the running inverse its digits.
        if not np.abs(self.totals @ (1 - self.slopes[:, : self.size].sum(axis=1)) - 1).max() < 1e-6:
            self._invert()
        self.relate(self.expected()[1])

    def _invert(self) -> None:
        self.totals = np.ascontiguousarray(
            np.linalg.inv(np.eye(self.size) - self.slopes[:, : self.size])
        )

    def relate(self, covariance: np.ndarray) -> None:
        """Give the factors this covariance, and then a variance of 1."""
        if not len(covariance):
            return
        is_seen, unit = self.loadings.any(axis=0), np.eye(len(covariance))
        covariance = np.where(np.outer(is_seen, is_seen), covariance, unit)
        spread = np.sqrt(covariance.diagonal())
        correlation, self.loadings = covariance / spread / spread[:, None], self.loadings * spread
        lacking = max(LEAST_OWN_FACTOR - np.linalg.eigvalsh(correlation)[0], 0)
        self.correlation = (correlation + lacking * unit) / (1 + lacking)

    def sweep(
        self, times: int, equations: Ints | None = None, penalties: np.ndarray | None = None
    ) -> None:
        """Let each equation choose its causes, so many times over."""
        order = np.tile(np.arange(self.size) if equations is None else equations, times)
        moves, deviates = np.c_[order, 0 * order - 1], np.zeros((len(order), MOST_CAUSES + 1))
        self._move(moves, self.penalties() if penalties is None else penalties, deviates)

    def turn(self, rng: np.random.Generator, temperature: float) -> None:
        """Try to turn each arrow round."""
        moves = rng.permutation(np.argwhere(self.arrows))
        deviates = np.zeros((len(moves), MOST_CAUSES + 1))
        deviates[:, 0] = temperature * rng.logistic(size=len(moves))
        self._move(moves, self.penalties(), deviates)

    def draw(self, rng: np.random.Generator) -> None:
        """Take a Gibbs step in each equation: logistic noise on a penalty draws that slope."""
        penalties, count = self.penalties(), len(self.correlation)
        moves = np.c_[rng.permutation(self.size), np.full(self.size, -1)]
        pairs, arrows = self.size * (self.size - 1), self.arrows.sum()
        usual = self.prior[:, : self.size].min(initial=np.inf) - np.log(self.rows) / 2
        # An arrow is as likely as the others show it to be.
        penalties[:, : self.size] += max(np.log(pairs / (arrows + 0.5)) - usual, 0)
        penalties += rng.logistic(size=penalties.shape)
        self._move(moves, penalties, rng.normal(size=(self.size, MOST_CAUSES + 1)))
        noise = rng.normal(size=(count, count)) / (2 * self.rows) ** 0.5
        root = np.linalg.cholesky(self.correlation) @ (np.eye(count) + (noise + noise.T) / 2)
        self.relate(root @ root.T)

    def add_factor(self, loadings: np.ndarray, allowed: Flags | None = None) -> None:
        allowed = self.may_load if allowed is None else allowed
        self.loadings = np.c_[self.loadings, loadings * allowed]
        self.allowed, self.correlation = (
            np.c_[self.allowed, allowed],
            np.pad(self.correlation, (0, 1)),
        )
        self.correlation[-1, -1] = 1
        self.noise = np.maximum(self.noise - self.loadings[:, -1] ** 2, self.noise / 1000)

    def drop_factor(self, k: int) -> None:
        """The other factors take on what they predict of it."""
        others, among = np.arange(len(self.correlation)) != k, self.correlation
        shares = np.linalg.solve(among[np.ix_(others, others)], among[others, k])
        self.loadings[:, others] += np.outer(self.loadings[:, k], shares)
        self.noise += self.loadings[:, k] ** 2 * (1 - shares @ among[others, k])
        self.loadings[:, k], self.allowed[:, k] = 0, False
        self.relate(among)

    def rewire(self, arrows: Flags) -> None:
        """Take these acyclic arrows, with their least-squares slopes beside the factors."""
        (with_terms, among), terms = self.expected(), len(self.line)
        whole = np.block([[self.covariance, with_terms.T], [with_terms, among]])
        is_in = np.hstack([arrows, np.zeros((self.size, terms - self.size), bool), self.allowed])
        at = np.argsort(~is_in, axis=1, kind="stable")[:, : is_in.sum(axis=1).max()]
        is_in, slopes = np.take_along_axis(is_in, at, 1), np.zeros((self.size, len(whole)))
        blocks = whole[at[:, :, None], at[:, None]] * (is_in[:, :, None] & is_in[:, None])
        sides = np.take_along_axis(whole[: self.size], at, 1) * is_in
        found = np.linalg.solve(blocks + 1e-9 * np.eye(at.shape[1]), sides[..., None])[..., 0]
        np.put_along_axis(slopes, at, found, 1)
        self.noise = (whole.diagonal()[: self.size] - (found * sides).sum(axis=1)).clip(1e-6)
        self.slopes, self.loadings = slopes[:, :terms], slopes[:, terms:]
        self._invert()


def compile_refits(runtime: Runtime) -> None:
    from ..solvers.compilation import compile_kernel  # numba is slow to import
    from ..solvers.search.orders import compile_orders
    from .compiled.refits import refit

    compile_orders(runtime)
    system = FactorSystem(np.eye(1), np.zeros(1, np.int64), 10, np.full((1, 2), np.inf))
    compile_kernel(refit, lambda: system.sweep(1), runtime)
