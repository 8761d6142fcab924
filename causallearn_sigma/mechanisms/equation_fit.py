"""One equation while it is being fitted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..solvers.problem import Flags, Ints
from .design import RowDesign
from .encoding import Encoding
from .equations import Equation, Linearized
from .links import Link
from .scatter import least_free_share, scatter_of
from .selection import Selected, select_terms
from .terms import Basis

# The standard deviation of a standardized slope, or on a link's scale that of a binary parent's
# effect (Gelman et al., 2008). It matters only for a handful of rows.
SLOPE_PRIOR = 2.5
LONGEST_STEP = 4.0  # of a predictor on a link's scale, from which Newton's method still returns


class EquationFit:
    def __init__(
        self, encoding: Encoding, column: int, inputs: Ints, parents: np.ndarray, link: Link
    ) -> None:
        self.encoding, self.column, self.parents, self.link = encoding, column, parents, link
        self.basis, self.coefficients, self.level = Basis(inputs), np.zeros(0), 0.0
        self.predictor: np.ndarray | None = None
        self.take(Selected())

    @property
    def _start(self) -> np.ndarray | None:
        """Lines alone can fit a long-tailed parent so badly that a step from there goes astray."""
        return None if self.link.has_fair_start else self.predictor

    def take(self, selected: Selected) -> None:
        self.predictor = self._start
        self.selected, self.basis = selected, self.basis._replace(terms=selected.terms)
        self.regressors = self.basis(self.parents)
        self.centre = self.regressors @ self.link.shares
        lines = np.full(len(self.parents), SLOPE_PRIOR)
        for j, column in enumerate(self.basis.parents if self.link.is_iterated else ()):
            if len(values := self.encoding.supports[column][0]) == 2:
                lines[j] /= np.ptp(values)
        self.priors = np.append(lines, selected.by_regressor())

    def update(
        self, coefficients: np.ndarray, response: np.ndarray, precision: np.ndarray | None
    ) -> float:
        """Take the coefficients of a regression, and return how far the predictor moved."""
        shares = self.link.shares if precision is None else self.link.shares * precision
        predictor = coefficients @ self.regressors - coefficients @ self.centre
        self.coefficients, self.level = coefficients, (response - predictor) @ shares / shares.sum()
        step = predictor + self.level - (0 if self.predictor is None else self.predictor)
        if self.predictor is not None and self.link.is_iterated:
            self.predictor = self.predictor + step.clip(-LONGEST_STEP, LONGEST_STEP)
        else:
            self.predictor = predictor + self.level
        self.level += self.link.calibrate(self.predictor)
        return float(np.sqrt(step**2 @ shares / shares.sum()))

    def feedback(self, others: list[EquationFit], few: Ints) -> np.ndarray:
        """Return `[row, regressor, equation]`: how each follows the others' responses."""
        found = np.zeros((len(few), len(self.regressors), len(others)))
        place = {other.column: k for k, other in enumerate(others)}
        if place.keys().isdisjoint(self.basis.parents.tolist()):
            return found
        for j, at, changes, weights in self.basis.moves(
            self.parents[:, few], self.encoding.supports
        ):
            if (k := place.get(self.basis.parents[j])) is not None:
                stretch = np.broadcast_to(others[k].link.stretch(), self.link.shares.shape)[few]
                found[:, at, k] = (np.tensordot(weights, changes, 1) * stretch).T
        return found

    def select(self, design: RowDesign, used: Ints, *, is_joint: bool) -> Selected:
        """Choose terms on these rows, from where the fit now stands."""
        response, precision = self.link.working(self._start)
        weights = design.weights if precision is None else design.weights * precision
        rows = replace(design.rows.at(used), weights=weights[used])
        parents, response = self.parents[:, used], response[used]
        if is_joint:
            # In a loop, or beside a hidden cause, the parents carry this noise, and its shape would
            # pass for a curve.
            response = rows.within(response - self.coefficients[: len(parents)] @ parents)
            carried = parents @ (response * weights[used]) / (response**2 @ weights[used] + 1e-300)
            is_free = [not self.encoding.supports[column].size for column in self.basis.parents]
            parents = parents - np.outer(carried * is_free, response)
            response = response + self.coefficients[: len(parents)] @ parents
        count = design.counts[used].sum() / rows.inflation
        zeros = self.encoding.zeros[self.basis.parents]
        return select_terms(parents, response, zeros, rows.within, np.sqrt(weights[used]), count)

    def fitted_predictor(self) -> np.ndarray:
        return self.level + self.coefficients @ self.regressors - self.coefficients @ self.centre

    def equation(
        self, design: RowDesign, few: Ints, is_moved: Flags, *, is_joint: bool
    ) -> Equation:
        """`is_moved` says whether an experiment acts on each variable."""
        link, encoding, predictor = self.link, self.encoding, self.fitted_predictor()
        family = link.family(predictor, in_ranges=not is_joint and bool(len(self.parents)))
        scatter = scatter_of(link.values - family.mean(predictor), link.weights, design)
        variance = (link.values - link.values @ link.shares) ** 2 @ link.shares
        least = least_free_share(encoding.supports[self.column].shape[1] == 2) * variance
        is_determined = scatter.spread**2 < least and not is_moved[encoding.owner[self.column]]
        equation = Equation(
            self.column,
            self.basis,
            family,
            self.coefficients,
            float(self.level),
            self.centre,
            float(max(family.slope(predictor) @ link.shares, 1e-9)),
            Linearized(*np.zeros((3, 0))),
            scatter._replace(is_determined=bool(is_determined)),
        )
        shares = link.shares[few] + 1e-300
        shares /= shares.sum()
        if is_joint:  # a noise that multiplies may go with the parents, so each row keeps its own
            shares *= (link.stretch() / np.maximum(family.slope(predictor), 1e-12))[few]
        found = equation.linearize(self.parents[:, few], encoding.supports, shares)
        return equation._replace(linearized=found)
