"""Which past values act on one outcome, by Gibbs sampling from cross-products.

A few effects stand out, and all others are faint, with a variance that is drawn too (as in BSLMM;
Zhou, Carbonetto and Stephens, 2013). The faint ones take up what a hidden driver spreads over many
series. Each of a few slots holds one effect or none, so a slot can pass between similar columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

SLOTS, BURN_IN, SWEEPS = 8, 2, 6
EXPECTED_EFFECTS = 1.0  # on an outcome; more shows more arrows, and more false ones
SLAB = 0.2  # the variance of an effect that stands out, in the noise's variances
FAINT = np.array([0, 1e-4, 4e-4, 1.6e-3, 6e-3, 2.5e-2])  # and that of the others
ABSENT = 1e12  # a prior precision that keeps a term out


class Candidates(NamedTuple):
    """The terms are the candidates and then others, with all that is given regressed out."""

    gram: np.ndarray
    freedom: float
    prior: np.ndarray  # [candidate]: its share of the prior, or 0 if it is barred
    is_line: np.ndarray  # [candidate]: only these have faint effects
    inflation: np.ndarray  # [candidate]: how much uneven noise widens its slope's variance
    outcomes: np.ndarray  # [chain, term]: the weights whose sum is to be explained
    fixed: np.ndarray  # [chain, k]: terms that are always in
    precisions: np.ndarray  # [chain, k]: of their priors


class Choices(NamedTuple):
    chosen: np.ndarray  # [sweep, chain, slot]: a candidate, or -1
    chances: np.ndarray  # [candidate]
    slopes: np.ndarray  # [candidate]: the mean, with the faint effects
    faint: float  # their variance
    fixed: np.ndarray  # [(mean, variance), draw, k]: of the slopes of the terms that are always in


class _Chains:
    def __init__(self, problem: Candidates, rng: np.random.Generator) -> None:
        self.problem, self.rng, gram = problem, rng, problem.gram
        self.lines = np.flatnonzero(problem.is_line & (problem.prior > 0))
        values, axes = np.linalg.eigh(gram[np.ix_(self.lines, self.lines)])
        values, shared = values.clip(0), gram[:, self.lines] @ axes
        self.axes, self.shrunk = axes, FAINT[:, None] / (1 + FAINT[:, None] * values)
        # For each variance of the faint effects, the cross-products with those integrated out.
        self.grams = np.array([gram - shared * own @ shared.T for own in self.shrunk])
        self.log_priors = -np.log1p(FAINT[:, None] * values).sum(axis=1) / 2
        self.log_priors[0] += np.log(len(FAINT) - 1)
        self.products = problem.outcomes @ self.grams
        self.squares = (self.products * problem.outcomes).sum(axis=2)
        self.diagonals = self.grams.diagonal(axis1=1, axis2=2)
        self.each = np.arange(len(problem.outcomes))
        self.odds = problem.prior * EXPECTED_EFFECTS / (SLOTS - EXPECTED_EFFECTS)
        self.chosen, self.faint = np.full((len(self.each), SLOTS), -1), self.each % len(FAINT)

    def _fit(self, faint: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the terms that are in, their inverse precision and slopes, and what is left."""
        chosen = np.sort(self.chosen)
        chosen = chosen[:, chosen.max(axis=0) >= 0]  # most slots are empty in every chain
        at = np.hstack([chosen.clip(0), self.problem.fixed])
        priors = np.hstack([np.where(chosen < 0, ABSENT, 1 / SLAB), self.problem.precisions])
        precision = self.grams[faint[:, None, None], at[:, :, None], at[:, None]]
        precision += priors[:, :, None] * np.eye(at.shape[1])
        products = self.products[faint[:, None], self.each[:, None], at]
        slopes = ((inverse := np.linalg.inv(precision)) @ products[..., None])[..., 0]
        left = self.squares[faint, self.each] - (slopes * products).sum(axis=1)
        return at, inverse, slopes, left.clip(1e-12)

    def _draw(self, chances: np.ndarray) -> np.ndarray:
        uniform = self.rng.random((len(chances), 1))
        return np.asarray((chances.cumsum(axis=1)[:, :-1] < uniform).sum(axis=1))

    def redraw_slot(self, slot: int) -> np.ndarray:
        """Return each candidate's chance of it, over the chains."""
        problem, count = self.problem, len(self.problem.prior)
        self.chosen[:, slot] = -1
        at, inverse, slopes, left = self._fit(self.faint)
        shared = self.grams[self.faint[:, None], at, :count]
        own = self.diagonals[self.faint, :count]
        own = (own - (shared * (inverse @ shared)).sum(axis=1)).clip(0)
        products = self.products[self.faint, self.each, :count] - (slopes[:, None] @ shared)[:, 0]
        explained = (products**2 / (own + 1 / SLAB) / left[:, None]).clip(0, 1 - 1e-12)
        gains = -problem.freedom * np.log1p(-explained) / problem.inflation
        chain, other = np.nonzero(self.chosen >= 0)
        gains[chain, self.chosen[chain, other]] = -np.inf
        gains[:, self.odds == 0] = -np.inf
        most, chances = gains.max(axis=1, keepdims=True).clip(0), np.empty((len(own), count + 1))
        chances[:, :1] = np.exp(-most / 2)
        chances[:, 1:] = np.exp((gains - most) / 2) * self.odds
        chances[:, 1:] /= np.sqrt(1 + SLAB * own / problem.inflation)
        chances /= chances.sum(axis=1, keepdims=True)
        self.chosen[:, slot] = self._draw(chances) - 1
        return np.asarray(chances[:, 1:].mean(axis=0))

    def redraw_faint(self) -> None:
        fits = (self._fit(np.full(len(self.each), k)) for k in range(len(FAINT)))
        costs = [
            self.problem.freedom * np.log(fit[3]) - np.linalg.slogdet(fit[1])[1] for fit in fits
        ]
        self.faint = self._draw(softmax(self.log_priors - np.transpose(costs) / 2, axis=1))

    def fixed(self) -> np.ndarray:
        _, inverse, slopes, left = self._fit(self.faint)
        variances = inverse.diagonal(axis1=1, axis2=2)
        both = np.array([slopes, variances * left[:, None] / self.problem.freedom])
        return both[..., -self.problem.fixed.shape[1] :]

    def slopes(self) -> np.ndarray:
        at, _, slopes, _ = self._fit(self.faint)
        every = np.zeros(self.problem.outcomes.shape)
        np.add.at(every, (self.each[:, None], at), slopes)
        left = (self.problem.outcomes - every) @ self.problem.gram[:, self.lines] @ self.axes
        every[:, self.lines] += left * self.shrunk[self.faint] @ self.axes.T
        return np.asarray(every.mean(axis=0)[: len(self.problem.prior)])


def select(problem: Candidates, rng: np.random.Generator, sweeps: int = SWEEPS) -> Choices:
    chains, found = _Chains(problem, rng), []
    for sweep in range(BURN_IN + sweeps):
        chances = np.sum([chains.redraw_slot(slot) for slot in range(SLOTS)], axis=0)
        chains.redraw_faint()
        if sweep >= BURN_IN:
            found.append((chains.chosen.copy(), chances, chains.slopes(), chains.fixed()))
    chosen, chances, slopes, fixed = (np.array(part) for part in zip(*found, strict=True))
    faint = float(FAINT[chains.faint].mean())
    return Choices(
        chosen, chances.mean(axis=0).clip(0, 1), slopes.mean(axis=0), faint, np.hstack(list(fixed))
    )
