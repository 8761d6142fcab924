"""One effect from the rows, by least squares in one stage or two, with sandwich errors."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..mechanisms.rows import Rows
from ..mechanisms.treatments import HELD
from ..solvers.problem import Flags
from .basis import KNOTS, Basis, Curve, can_curve, knots_of
from .design import RowDesign
from .encoding import Encoding

ROWS_PER_TERM, FEWEST_SPARE_ROWS = 15, 3  # with fewer of the first, confounders enter as lines
LEAST_FIRST_STAGE = 10.0  # the F below which an instrument or an experiment is too weak
CURVED_CHI2 = 14.0  # from which the cause enters as a curve


class EffectSize(NamedTuple):
    """A standardized effect."""

    estimate: float
    error: float
    freedom: float
    rows: int = 0
    is_curved: bool = False


class UsedConditions(NamedTuple):
    """Which conditions an estimate uses, as `[condition]`."""

    rows: Flags
    means: Flags
    experiments: Flags | None = None  # then only what these did to the cause counts


def _projected(terms: np.ndarray, onto: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the fit of `terms` by other terms, and the rank of those."""
    onto = onto / (np.linalg.norm(onto, axis=1, keepdims=True) + 1e-6)
    values, vectors = np.linalg.eigh(onto @ onto.T)
    axes = vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])
    return (terms @ onto.T) @ axes @ axes.T @ onto, axes.shape[1]


@dataclass(frozen=True, eq=False)
class EffectQuery:
    """Variables are positions. `between` has two values of the cause, or is None for a slope."""

    encoding: Encoding
    rows: Rows
    drift: float
    cause: int
    outcome: int
    between: tuple[float, float] | None

    def _terms(self, values: np.ndarray, variables: Collection[int], curved: bool) -> np.ndarray:
        terms = [np.zeros((0, values.shape[1]))]
        for v in sorted(variables):
            lines = self.encoding.standardized(v, values[v])
            terms.append(
                (self._basis(v, lines, KNOTS - 1) if curved else Basis(lines[:, 0])).terms(lines)
            )
        return np.vstack(terms)

    def _basis(self, v: int, lines: np.ndarray, knots: int) -> Basis:
        """Return a spline, unless the variable has too few values for one."""
        knots = min(knots, len(np.unique(lines[0, :5000])))
        can_bend = knots > 2 and self.encoding.is_number[v]
        curves = (Curve(np.ones(1), knots_of(lines[0], knots)),) if can_bend else ()
        return Basis(self.encoding.columns(v), curves)

    def contrast(
        self, used: UsedConditions, given: Collection[int] = (), instruments: Collection[int] = ()
    ) -> EffectSize | None:
        """Return None if too little of the cause's variation is left to tell."""
        needed = [self.cause, self.outcome, *given, *instruments]
        is_whole = ~np.isnan(self.rows.values[needed]).any(axis=0)
        rows = self.rows.at(np.flatnonzero(is_whole & used.rows[self.rows.condition]))
        if len(rows.condition) < FEWEST_SPARE_ROWS:
            return None
        design = RowDesign(replace(rows, values=rows.values[:0]), self.drift)
        is_used = ~design.is_mean | used.means[design.condition]
        has_room = float(design.counts.sum()) >= ROWS_PER_TERM * (KNOTS - 2) * (len(given) + 1)
        controls = np.vstack(
            [design.of(self._terms(rows.values, given, has_room)), design.constant]
        )
        outcome = design.of(self._terms(rows.values, [self.outcome], False))
        lines = self.encoding.standardized(self.cause, rows.values[self.cause])
        curve = self._basis(self.cause, lines, KNOTS)
        may_curve = has_room and (bool(self.between) or can_curve(lines[0]))
        for basis in [curve] * (may_curve and bool(curve.curves)) + [curve._replace(curves=())]:
            causes = movers = design.of(basis.terms(lines))
            if instruments:
                movers = design.of(self._terms(rows.values, instruments, False))
            elif used.experiments is not None:
                is_drawn = used.experiments & (rows.treatment[:, self.cause] == HELD)
                marks = design.condition == np.flatnonzero(used.experiments)[:, None]
                movers = causes * (is_drawn[design.condition] & ~design.is_mean)
                movers = np.vstack([movers, marks * design.constant])
            stages = (array * is_used for array in (outcome, causes, movers, controls))
            found = _two_stages(design, is_used, *stages, is_direct=movers is causes)
            if found is None:
                continue
            coefficients, covariance, freedom = found
            bends = slice(len(lines), None)
            chi2 = (
                coefficients[bends] @ np.linalg.pinv(covariance[bends, bends]) @ coefficients[bends]
            )
            if chi2 > CURVED_CHI2 or not basis.curves:
                weights = self._weights(basis, lines, design.weights)
                error = max(weights @ covariance @ weights, 0) ** 0.5
                count = round(design.weights.sum()) if rows.is_counted else design.count
                return EffectSize(weights @ coefficients, error, freedom, count, bool(basis.curves))
        return None

    def _weights(self, basis: Basis, lines: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the combination of the cause's coefficients that is asked for."""
        if self.between:
            return basis.terms(self.encoding.standardized(self.cause, self.between)) @ [-1, 1]
        gradients = basis.gradients(lines, self.encoding.two_values())[:, 0]
        mean = gradients @ weights / weights.sum() if basis.curves else gradients[:, 0]
        return mean / self.encoding.scale[basis.parents[0]]


def _two_stages(
    design: RowDesign,
    is_used: Flags,
    outcome: np.ndarray,
    causes: np.ndarray,
    movers: np.ndarray,
    controls: np.ndarray,
    *,
    is_direct: bool,
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Return the causes' coefficients, their covariance, and its degrees of freedom."""
    terms, count = np.vstack([outcome, causes, movers]), design.counts @ is_used
    explained, rank = _projected(terms, controls)
    (left,), causes, movers = np.split(terms - explained, [1, 1 + len(causes)])
    moved, sources = (causes, len(causes)) if is_direct else _projected(causes, movers)
    spare, products = count - rank - len(causes), moved @ moved.T
    unit = np.sqrt(products.diagonal() + 1e-300)
    if (
        spare < FEWEST_SPARE_ROWS
        or unit.min() < 1e-5
        or np.linalg.eigvalsh(products / unit / unit[:, None])[0] < 1e-9
    ):
        return None
    inverse, unmoved = np.linalg.inv(products), causes - moved
    # Cragg and Donald's statistic, which for one cause is the first stage's F.
    weakness = np.linalg.eigvals(inverse @ unmoved @ unmoved.T).real.max() / spare
    if weakness * sources * LEAST_FIRST_STAGE * design.rows.inflation > 1:
        return None
    coefficients = inverse @ moved @ left
    left = left - coefficients @ causes
    scatter, units = design.scatter(moved * left)
    scatter = scatter * count / spare + left @ left / spare * (moved * design.is_mean) @ moved.T
    return coefficients, inverse @ scatter @ inverse, min(spare, units - 1) if units > 1 else spare
