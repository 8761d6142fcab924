"""Fitting one block: a lone equation, or those that a loop or hidden causes join."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..solvers.problem import Flags, Ints
from .design import RowDesign
from .equation_fit import EquationFit
from .equations import FittedBlock
from .maximum_likelihood import System, SystemFit

LEVEL_PRIOR = 50.0  # a standard deviation that bounds nothing
OPEN_PRIOR = 0.7  # that of a standardized slope which the rows cannot tell
MOST_STEPS, SETTLED = 15, 0.02  # after a step that short, Newton's method is all but there
USUAL_CELLS = 300  # regressors times equations; a smaller loop's feedback is taken at more rows


class BlockFit:
    """`follows` is `[is_mean, condition, equation]`, and `confounded` is `[2, pair]`."""

    def __init__(
        self,
        fits: Sequence[EquationFit],
        design: RowDesign,
        follows: Flags,
        confounded: Ints,
        *,
        most_rows: int,
        may_be_unstable: bool,
    ) -> None:
        self.fits, self.design, self.follows, self.confounded = (
            list(fits),
            design,
            follows,
            confounded,
        )
        self.most_rows = most_rows  # at which curves' slopes are computed
        self.may_be_unstable, self.is_joint = may_be_unstable, len(fits) > 1

    def solve(self) -> None:
        for _ in range(MOST_STEPS):
            if self._step() < SETTLED or not self.fits[0].link.is_iterated:
                break

    def few_rows(self, k: int) -> Ints:
        chosen = np.flatnonzero(self.fits[k].link.weights)
        return chosen[:: len(chosen) // self.most_rows + 1]

    def _feedback(self, constants: int) -> tuple[np.ndarray, Ints, np.ndarray]:
        """Return the `slopes`, `points` and `local_slopes` of a `System`.

        Curves need every row: a weakly identified loop magnifies any error in its determinant.
        """
        fits, count = self.fits, self.design.count
        cells = count * len(fits) * sum(len(fit.regressors) for fit in fits)
        is_curved = any(fit.basis.terms or np.ndim(fit.link.stretch()) for fit in fits)
        is_curved &= self.is_joint
        step = cells // (USUAL_CELLS * self.most_rows) + 1
        points = np.arange(0, count, step if is_curved else count)
        by_row = [fit.feedback(fits, points) for fit in fits]
        shares = [fit.link.shares[points] + 1e-300 for fit in fits]
        means = [np.average(own, 0, w) for own, w in zip(by_row, shares, strict=True)]
        slopes, levels = np.vstack(means), np.zeros((len(points), constants, len(fits)))
        kept = slice(None if is_curved and slopes.any() else 0)
        return np.vstack([slopes, levels[0]]), points[kept], np.hstack([*by_row, levels])[kept]

    def _step(self) -> float:
        fits, size = self.fits, len(self.fits)
        responses, precisions = zip(*(fit.link.working(fit.predictor) for fit in fits), strict=True)
        owner = np.repeat(np.arange(size), [len(fit.regressors) for fit in fits])
        stacked = np.vstack([*responses, *(fit.regressors for fit in fits)])
        terms, constant = self.design.weighted(stacked, precisions[0])
        constants = size * self.design.is_mean[-1]
        priors = np.concatenate([*(fit.priors for fit in fits), np.full(constants, LEVEL_PRIOR)])
        system = System(
            np.vstack([terms, *[constant] * constants]) if constants else terms,
            np.append(owner, np.arange(constants)),
            *self._feedback(constants),
            priors**-2.0,
            self.confounded,
            self.follows,
            fits[0].link.least_noise,
        )
        self.system, self.count = SystemFit(system, self.design), len(owner)
        self.estimate = self.system.maximum(may_be_unstable=self.may_be_unstable)
        # Curves refine the loop that the lines found, and do not make it unstable.
        self.may_be_unstable &= not self.system.settles(self.estimate)
        coefficients = self.estimate.coefficients[: self.count]
        return max(
            fit.update(coefficients[owner == k], responses[k], precisions[0])
            for k, fit in enumerate(fits)
        )

    def noise(self) -> np.ndarray:
        """Return `[equation, row of the design]`."""
        terms, size = self.system.system.terms, len(self.fits)
        return terms[:size] - self.system.member * self.estimate.coefficients @ terms[size:]

    def _is_line(self) -> Flags:
        return np.concatenate([np.arange(len(f.regressors)) < len(f.parents) for f in self.fits])

    def unidentified(self) -> np.ndarray:
        """Return `[direction, line]`. Ask while it is linear: curves would identify by shape."""
        return self.system.unidentified(self.estimate, self.count)

    def block(self, pairs: Ints, of_lines: np.ndarray, is_moved: Flags) -> FittedBlock:
        count, spread = self.count, np.sqrt(self.estimate.noise.diagonal())
        errors, unidentified = np.zeros((0, 0)), np.zeros((len(of_lines), count))
        unidentified[:, self._is_line()] = of_lines
        if count:
            # Along a ridge of the likelihood the curvature misleads, and a prior takes its place.
            prior, along = self.system.system.ridge[:count] ** -0.5, unidentified.T @ unidentified
            across = np.eye(count) - along
            covariance = across @ self.system.covariance(self.estimate)[:count, :count] @ across
            covariance += OPEN_PRIOR**2 * along
            values, vectors = np.linalg.eigh(covariance / prior / prior[:, None])
            errors = vectors * np.sqrt(values.clip(0, 1)) @ vectors.T * prior
        equations = tuple(
            fit.equation(self.design, self.few_rows(k), is_moved, is_joint=self.is_joint)
            for k, fit in enumerate(self.fits)
        )
        correlation = self.estimate.noise / spread / spread[:, None]
        return FittedBlock(equations, errors, correlation, pairs, unidentified)
