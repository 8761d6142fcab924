"""Turning the records of format 5, from release 0.3.0, into today's with the same numbers.

Pickles build their records through `__new__`, so the conversions are classes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from .encoding import Encoding, support_of
from .equations import BATCH_SIZES, Equation, FittedBlock, Linearized, Mechanisms, Scatter
from .families import SCORES, Additive, Residuals
from .terms import Basis, Curve

NOVELTY = 1e-6  # how often each level was seen is not known


def _mixing(basis: Any) -> np.ndarray:
    """Return `[old regressor, new]`. Both span the splines, so their second derivatives decide."""
    parts = [np.eye(len(basis.parents))]
    for curve in basis.terms:
        knots, starts = curve.knots, curve.knots[:-2, None]
        bends = 6 * np.maximum(knots[1:-1] - starts, 0) / (knots[-1] - starts) / np.ptp(knots)
        parts.append(bends * (knots[2:] - knots[:-2]) / 2)
    return block_diag(*parts)


class EncodingOfVersion5:
    def __new__(cls, *fields: Any) -> Any:
        _, kinds, _, levels, owner, indicates, centre, scale, limits = fields
        has_two = np.array([len(own) == 2 for own in levels])[owner] | ~np.isnan(indicates)
        ends = (limits - centre[:, None]) / scale[:, None]
        supports = tuple(support_of(own[: 2 * two]) for own, two in zip(ends, has_two, strict=True))
        floor, is_whole = np.full(len(owner), -np.inf), np.zeros(len(owner), bool)
        return Encoding._make((*fields, supports, floor, is_whole, np.full(len(kinds), NOVELTY)))


class EquationOfVersion5:
    def __new__(cls, column: int, basis: Basis, *fields: Any) -> Any:
        coefficients, level, centre, slopes, swings, quantiles, spread, _, rows, between = fields
        mixing = _mixing(basis)
        quantiles = np.interp(SCORES, SCORES[::4], quantiles)
        residuals = Residuals(quantiles[None], np.zeros(0), Residuals.reach_of(rows))
        return Equation(
            column,
            basis,
            Additive(residuals),
            coefficients @ mixing,
            level,
            np.linalg.solve(mixing, centre),
            1.0,
            Linearized(np.linalg.solve(mixing, slopes), np.zeros(len(basis.parents)), swings),
            Scatter(spread, rows, rows, between + (1 - between) / BATCH_SIZES, False),
        )


def _block(equations: tuple[Equation, ...], errors: np.ndarray, *others: Any) -> FittedBlock:
    mixing = block_diag(*(_mixing(equation.basis) for equation in equations))
    correlation, confounded = others
    return FittedBlock(
        equations, errors @ mixing, correlation, confounded, np.zeros((0, len(errors)))
    )


RECORDS: dict[str, Any] = {
    "Basis": Basis,
    "Block": _block,
    "Curve": Curve,
    "Encoding": EncodingOfVersion5,
    "Equation": EquationOfVersion5,
    "Mechanisms": Mechanisms,
}
