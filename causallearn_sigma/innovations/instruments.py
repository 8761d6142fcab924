"""What the lags say of the arrows within a step.

If `a` acts on `b` within a step, then so does the part of `a` that its past foretells. That part
is an instrument: `b` follows it with the arrow's slope, but not if the two only share a cause.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.stats import norm

from ..data.datasets import Study
from .design import FEW_CHAINS, FEW_SWEEPS, FEWEST_LEFT, LINE, LagDesign
from .selection import select

PLAIN_Z, MOST_NEIGHBOURS = 2.5, 6
SLOPES, SPREAD = np.linspace(-2, 2, 161), 0.6  # standardized; and their prior standard deviation
SLACK = 0.15  # a share of the slope, as an instrument is never exact
INVALID = 0.03  # its chance to be of no use
# In log odds. Beside the factors that were found there are weaker ones, so a link that is left is
# no likelier to be an arrow than a hidden cause.
MISSED_FACTOR = 3.0
WITH_MEMORY = 0.4  # the chance that a hidden cause has one, or that the outcome's noise has


def arrow_odds(design: LagDesign, rng: np.random.Generator) -> np.ndarray:
    """Return `[cause, outcome, 2]`: log Bayes factors against a hidden cause or none, of the
    arrow alone and of its half of a loop."""
    covariance, rows = design.covariance, len(design.noise)
    ridge = np.diag(covariance.diagonal() * design.size / rows / 4 + 1e-12)
    is_near = _neighbours(design, precision := np.linalg.inv(covariance + ridge))
    curves, shares = np.ones((*is_near.shape, len(SLOPES))), np.ones(is_near.shape)
    for v in np.flatnonzero(is_near.any(axis=0)).tolist():
        causes = np.flatnonzero(is_near[v])
        curves[causes, v], shares[causes, v] = _likelihoods(design, v, causes, rng)
    odds = np.zeros((*is_near.shape, 2))
    for pair in np.argwhere(np.triu(is_near)):
        own, ends = np.ix_(pair, pair), (pair, pair[::-1])
        # The other neighbours may be causes, which must be given, or effects, which must not.
        either = covariance[own], np.linalg.inv(precision[own])
        found = np.mean([_readings(curves[ends], shares[ends], own) for own in either], axis=0)
        forth, back, loop = np.log(found[1:] / found[0])
        odds[ends] = [forth, loop / 2], [back, loop / 2]
    return odds - MISSED_FACTOR * design.has_factors * (1 - np.eye(len(odds)))[..., None]


def _neighbours(design: LagDesign, precision: np.ndarray) -> np.ndarray:
    """Return the pairs whose noises are related, or that follow each other's past, as the two
    ends of a loop do even where its arrows cancel. What is ever set needs no instrument."""
    is_used = design.has_past & ~design.is_mark & ~design.is_set.any(axis=0)
    is_used &= design.is_usable.sum(axis=0) >= FEWEST_LEFT
    followed, foretold = np.zeros(precision.shape), slice(design.count + design.size, None)
    for v in np.flatnonzero(is_used).tolist():
        gram, now = design.given(v, design.is_usable[:, v]).left_gram, design.count + v
        followed[v] = gram[now, foretold] ** 2 / (gram[now, now] * gram.diagonal()[foretold] + 1e-9)
    related = precision**2 / np.outer(precision.diagonal(), precision.diagonal())
    chi2 = np.maximum(related, np.minimum(followed, followed.T)) * len(design.noise)
    chi2 *= np.outer(is_used, is_used) * (1 - np.eye(design.size))
    is_near = chi2 >= np.maximum(np.sort(chi2)[:, -MOST_NEIGHBOURS:][:, :1], PLAIN_Z**2)
    return np.asarray(is_near & is_near.T)


def _likelihoods(
    design: LagDesign, v: int, causes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return `[cause, slope]`, with a prior mean of 1; and the share of a slope that would show
    if the memory of `v` were only that of its noise."""
    given = design.given(v, design.is_usable[:, v])
    problem, _ = design.plain_regression(v, given)
    foretold = design.count + design.size + causes
    precisions = np.full((FEW_CHAINS, len(causes)), design.covariance[v, v] / SPREAD**2)
    problem = problem._replace(fixed=np.tile(foretold, (FEW_CHAINS, 1)), precisions=precisions)
    means, variances = select(problem, rng, FEW_SWEEPS).fixed[..., None]
    widths = np.sqrt(variances * design.inflation + (SLACK * means) ** 2 + np.diff(SLOPES)[0] ** 2)
    curves = norm.pdf(SLOPES, means, widths).mean(axis=0) / norm.pdf(SLOPES, 0, SPREAD)
    own = given.own[design.form[given.own] == LINE]
    memory = np.linalg.lstsq(
        given.gram[np.ix_(own, own)], given.gram[own, design.count + v], rcond=None
    )[0]
    taken = given.left_gram[own - v + causes[:, None], foretold[:, None]] @ memory
    return INVALID + (1 - INVALID) * curves, 1 - taken / (
        given.left_gram[foretold, foretold] + 1e-9
    )


def _readings(curves: np.ndarray, shares: np.ndarray, covariance: np.ndarray) -> list[float]:
    """Return the likelihoods of a hidden cause, of each arrow, and of a loop."""

    def both(forth: np.ndarray | float, back: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(forth, SLOPES, curves[0]) * np.interp(back, SLOPES, curves[1]))

    (first, shared), (_, second) = covariance
    forth, back, part = shared / first, shared / second, np.linspace(0, 1, 11)
    plain = np.array([both(0, 0), both(forth, 0), both(0, back)])
    slow = (
        both(part * forth, part * back).mean(),
        both(shares[0] * forth, 0),
        both(0, shares[1] * back),
    )
    # A loop's two slopes leave the noises uncorrelated.
    other = (shared - SLOPES * first) / (second - SLOPES * shared + 1e-12)
    prior = norm.pdf(np.hypot(SLOPES, other), 0, SPREAD) * (np.abs(SLOPES * other) < 1) + 1e-300
    loop = np.average(both(SLOPES, other), weights=prior)
    return [*((1 - WITH_MEMORY) * plain + WITH_MEMORY * np.array(slow)), float(loop)]


def step_study(design: LagDesign) -> Study:
    """Return the study of what is new in each step, with the odds that the lags give its arrows."""
    rng = np.random.default_rng(0)
    study = design.innovations(rng)
    odds, names = arrow_odds(design, rng), study.variables
    found = {
        (names[a], names[b]): odds[a, b]
        for a, b in np.argwhere(odds[: len(names), : len(names)].any(axis=2))
    }
    return replace(study, arrow_odds=found)
