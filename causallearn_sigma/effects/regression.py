"""One effect by least squares in one stage or two: for experiments, instruments and few rows."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..mechanisms.design import RowDesign
from ..mechanisms.maximum_likelihood import LEAST_INFORMATION
from ..mechanisms.proposals import curves_of
from ..mechanisms.terms import Basis
from ..mechanisms.treatments import HELD
from ..solvers.problem import Flags
from .query import EffectQuery, EffectSize, UsedConditions

KNOTS = 5
ROWS_PER_TERM, FEWEST_SPARE_ROWS = 15, 3  # with fewer of the first, confounders enter as lines
CURVED_CHI2 = 14.0  # from which the cause enters as a curve


def _projected(terms: np.ndarray, onto: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the fit of `terms` by other terms, and the rank of those."""
    onto = onto / (np.linalg.norm(onto, axis=1, keepdims=True) + 1e-6)
    values, vectors = np.linalg.eigh(onto @ onto.T)
    axes = vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])
    return (terms @ onto.T) @ axes @ axes.T @ onto, axes.shape[1]


def _basis(asked: EffectQuery, v: int, lines: np.ndarray, knots: int) -> Basis:
    curves = curves_of(lines[0], knots) if asked.encoding.is_number[v] else ()
    return Basis(asked.encoding.columns(v), curves)


def _terms(
    asked: EffectQuery, values: np.ndarray, variables: Collection[int], curved: bool
) -> np.ndarray:
    terms = [np.zeros((0, values.shape[1]))]
    for v in sorted(variables):
        lines = asked.encoding.standardized(v, values[v])
        terms.append(_basis(asked, v, lines, KNOTS - 1)(lines) if curved else lines)
    return np.vstack(terms)


def regression_effect(
    asked: EffectQuery,
    used: UsedConditions,
    given: Collection[int] = (),
    instruments: Collection[int] = (),
) -> EffectSize | None:
    """Return None if too little of the cause's variation is left to tell."""
    needed = [asked.cause, asked.outcome, *given, *instruments]
    is_whole = ~np.isnan(asked.rows.values[needed]).any(axis=0)
    rows = asked.rows.at(np.flatnonzero(is_whole & used.rows[asked.rows.condition]))
    if len(rows.condition) < FEWEST_SPARE_ROWS:
        return None
    design = RowDesign(replace(rows, values=rows.values[:0]), asked.drift)
    is_used = ~design.is_mean | used.means[design.condition]
    has_room = float(design.counts.sum()) >= ROWS_PER_TERM * (KNOTS - 2) * (len(given) + 1)
    controls = np.vstack([design.of(_terms(asked, rows.values, given, has_room)), design.constant])
    outcome = design.of(_terms(asked, rows.values, [asked.outcome], False))
    lines = asked.encoding.standardized(asked.cause, rows.values[asked.cause])
    curve = _basis(asked, asked.cause, lines, KNOTS)
    for basis in [curve] * (has_room and bool(curve.terms)) + [curve._replace(terms=())]:
        causes = movers = design.of(basis(lines))
        if instruments:
            movers = design.of(_terms(asked, rows.values, instruments, False))
        elif used.experiments is not None:
            is_drawn = used.experiments & (rows.treatment[:, asked.cause] == HELD)
            marks = design.condition == np.flatnonzero(used.experiments)[:, None]
            movers = causes * (is_drawn[design.condition] & ~design.is_mean)
            movers = np.vstack([movers, marks * design.constant])
        stages = (array * is_used for array in (outcome, causes, movers, controls))
        found = _two_stages(design, is_used, *stages, is_direct=movers is causes)
        if found is None:
            continue
        coefficients, covariance, freedom = found
        bends = slice(len(lines), None)
        chi2 = coefficients[bends] @ np.linalg.pinv(covariance[bends, bends]) @ coefficients[bends]
        if chi2 > CURVED_CHI2 or not basis.terms:
            shares = design.weights / design.weights.sum()
            (values,) = _terms(asked, rows.values, [asked.outcome], False)
            estimate, contrasts, of_mean = asked.on_scale(
                basis,
                lines,
                values @ shares,
                lambda own, b=coefficients, w=shares: b @ own @ w,  # type: ignore[misc]
            )
            weights, level = contrasts @ shares, (values - values @ shares) * shares * of_mean
            error = (max(weights @ covariance @ weights, 0) + level @ level) ** 0.5
            count = round(design.weights.sum()) if rows.is_counted else design.count
            size = EffectSize(estimate, error, freedom, count, bool(basis.terms))
            return size._replace(exposure=error * max(design.count - len(controls), 1) ** 0.5)
    return None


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
    if weakness * sources * LEAST_INFORMATION * design.rows.inflation > 1:
        return None
    coefficients = inverse @ moved @ left
    left = left - coefficients @ causes
    scatter, units = design.scatter(moved * left)
    scatter = scatter * count / spare + left @ left / spare * (moved * design.is_mean) @ moved.T
    return coefficients, inverse @ scatter @ inverse, min(spare, units - 1) if units > 1 else spare
