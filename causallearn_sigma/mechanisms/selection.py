"""Choosing an equation's terms, and how much to shrink each, by the marginal likelihood.

A term's coefficients have a normal prior with one variance, which is a ridge penalty. Terms are
added greedily, each at its best variance, and dropped when others explain them away (Tipping and
Faul, "Fast Marginal Likelihood Maximisation for Sparse Bayesian Models", AISTATS 2003).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .proposals import Proposals, curves_of_sums
from .terms import Term

LEAST_GAIN = 4.0  # in log evidence, beyond the log of the parents' number; so a line stays a line
ROUNDS, FEWEST_SPARE_ROWS = 3, 12
SIGNALS = np.geomspace(0.1, 1e10, 34)[:, None]  # over the noise, in a term's strongest direction


class Selected(NamedTuple):
    terms: tuple[Term, ...] = ()
    priors: tuple[float, ...] = ()  # the standard deviation of each one's coefficients
    noise: float = 1.0  # that of the noise

    def by_regressor(self) -> np.ndarray:
        return np.repeat(self.priors, [term.size for term in self.terms]) if self.terms else _NONE


_NONE = np.zeros(0)


class Gain(NamedTuple):
    evidence: float
    complexity: float  # what was subtracted from the gain in fit
    variance: float  # of the prior, over that of the noise
    coefficients: np.ndarray


def best_gain(gram: np.ndarray, cross: np.ndarray, squares: float, rows: float) -> Gain:
    """The arguments are a term's products with itself and the residual, and the residual's own."""
    values, vectors = np.linalg.eigh(gram)
    along = (cross @ vectors) * (values > 1e-10 * values[-1])
    variances = SIGNALS / max(values[-1], 1e-12)
    shrunk = variances / (1 + variances * values.clip(0))
    complexity = np.log(variances / shrunk).sum(axis=1) / 2
    explained = np.minimum(shrunk @ along**2 / (squares + 1e-300), 1 - 1e-9)
    evidence = -rows / 2 * np.log1p(-explained) - complexity
    k = int(evidence.argmax())
    return Gain(evidence[k], complexity[k], variances[k, 0], vectors @ (shrunk[k] * along))


class _Taken(NamedTuple):
    term: Term
    regressors: np.ndarray
    variance: float


class _GrowingFit:
    """A ridge regression that takes one term at a time, by Gram and Schmidt's method."""

    def __init__(self, lines: np.ndarray, response: np.ndarray, rows: float) -> None:
        gram = lines @ lines.T
        self.ridge = 1e-8 * gram.diagonal().max() + 1e-12
        inverse = np.linalg.inv(np.linalg.cholesky(gram + self.ridge * np.eye(len(lines))))
        self.lines, self.response, self.rows, self.axes = lines, response, rows, inverse @ lines
        self.slopes = self.axes @ response @ inverse
        self.residual, self.taken = response - self.slopes @ lines, list[_Taken]()

    @property
    def squares(self) -> float:
        return float(self.residual @ self.response + 1e-12 * self.response @ self.response)

    def gain(self, regressors: np.ndarray) -> tuple[Gain, np.ndarray, np.ndarray]:
        shared, own = regressors @ self.axes.T, regressors @ regressors.T
        gram = own - shared @ shared.T + 1e-9 * own.diagonal().max() * np.eye(len(own))
        return best_gain(gram, regressors @ self.residual, self.squares, self.rows), shared, gram

    def take(self, term: Term, regressors: np.ndarray, least: float) -> bool:
        gain, shared, gram = self.gain(regressors)
        if gain.evidence < least:
            return False
        left = regressors - shared @ self.axes
        # Where the noise is larger than elsewhere, a fit to it is less of a surprise.
        fitted, noise = (gain.coefficients @ left) ** 2, self.residual**2
        excess = max(fitted @ noise / (fitted.sum() * noise.mean()), 1)
        if (gain.evidence + gain.complexity) / excess - min(gain.complexity, least) < least:
            return False
        axes = np.linalg.solve(np.linalg.cholesky(gram + np.eye(len(gram)) / gain.variance), left)
        self.residual = self.residual - axes @ self.response @ axes
        self.axes = np.vstack([self.axes, axes])
        self.taken.append(_Taken(term, regressors, gain.variance))
        return True

    def pruned(self, least: float) -> Selected:
        """Judge each term again beside all the others."""
        parts = [self.lines, *(taken.regressors for taken in self.taken)]
        owner = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        variances = np.array([1 / self.ridge, *(taken.variance for taken in self.taken)])
        stacked = np.vstack([*parts, self.response])
        products, noise = stacked @ stacked.T, self.squares / self.rows
        products += np.diag(1e-9 * products.diagonal())
        for k in [*range(len(parts) - 1, 0, -1)] * 2 if len(parts) > 2 else ():
            others = np.flatnonzero((owner != k) & (variances[owner] > 0))
            own = np.append(np.flatnonzero(owner == k), -1)
            known = products[np.ix_(others, others)] + np.diag(1 / variances[owner[others]])
            cross = products[np.ix_(others, own)]
            left = products[np.ix_(own, own)] - cross.T @ np.linalg.solve(known, cross)
            gain = best_gain(left[:-1, :-1], left[:-1, -1], left[-1, -1], self.rows)
            variances[k] = gain.variance * (gain.evidence > least)
        kept = np.flatnonzero(variances[1:])
        priors = np.sqrt(variances[1:][kept] * noise)
        return Selected(tuple(self.taken[k].term for k in kept), tuple(priors.tolist()), noise**0.5)


def select_terms(
    parents: np.ndarray,
    response: np.ndarray,
    zeros: np.ndarray,
    centred: Callable[[np.ndarray], np.ndarray],
    roots: np.ndarray,
    rows: float,
) -> Selected:
    """Return the terms that the rows ask for, beside a line in each parent.

    `centred` takes from regressors what the equation does not explain, such as each batch's mean.
    `roots` are those of the rows' weights, and in all they are worth so many independent `rows`.
    """
    if not len(parents) or rows < len(parents) + FEWEST_SPARE_ROWS:
        return Selected()

    def project(regressors: np.ndarray) -> np.ndarray:
        return centred(regressors) * roots

    fit = _GrowingFit(project(parents), project(response), rows - len(parents))
    sums = list(curves_of_sums(parents, fit.response, fit.slopes, project))
    proposals, least = Proposals(parents, zeros), LEAST_GAIN + math.log(len(parents))
    for _ in range(ROUNDS):
        queue, before = [], len(fit.taken)
        for term, cost in (*sums, *proposals(fit.residual * roots)):
            if not any(term is taken.term for taken in fit.taken):
                regressors = project(term(parents))
                if (gain := fit.gain(regressors)[0].evidence - cost) > least:
                    queue.append((gain, cost, term, regressors))
        # Gains mostly fall as terms are taken, so only the best is computed anew.
        while queue:
            queue.sort(key=lambda entry: entry[0])
            _, cost, term, regressors = queue.pop()
            gain = fit.gain(regressors)[0].evidence - cost
            if queue and least < gain < queue[-1][0]:
                queue.append((gain, cost, term, regressors))
            else:
                fit.take(term, regressors, least + cost)
        if len(fit.taken) == before:
            break
    return fit.pruned(LEAST_GAIN) if fit.taken else Selected()
