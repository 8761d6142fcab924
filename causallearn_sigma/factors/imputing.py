"""Drawing the factors' values in each row, given the columns (data augmentation)."""

from __future__ import annotations

import numpy as np

from ..mechanisms.treatments import HELD, UNTOUCHED
from .columns import Columns
from .system import FactorSystem

CHANCE_Z = 2.5  # no condition acts on a factor, so its mean there strays no further


def white_noise(
    columns: Columns, count: int, rng: np.random.Generator, *, is_typical: bool
) -> np.ndarray:
    """Return `[count, row]`. Typical noise has just the covariances that are expected of it."""
    rows = columns.rows
    noise, freedom = (
        rng.normal(size=(count, len(rows.condition))),
        len(rows.condition) - len(rows.sizes),
    )
    if not is_typical or freedom < 2 * (len(columns.terms) + count):
        return noise
    terms, noise = rows.within(columns.terms), rows.within(noise)
    noise -= np.linalg.solve(terms @ terms.T + 1e-6 * np.eye(len(terms)), terms @ noise.T).T @ terms
    return np.linalg.solve(np.linalg.cholesky(noise @ noise.T / freedom), noise)


def draw_values(
    columns: Columns,
    system: FactorSystem,
    rng: np.random.Generator,
    *,
    is_typical: bool = False,
    follows_conditions: bool = False,
) -> np.ndarray:
    """Return `[factor, row]`."""
    rows, errors = columns.rows, system.errors(columns.terms)
    treatment, condition = rows.treatment[:, columns.owner], rows.condition[rows.starts[:-1]]
    weighted, prior = system.loadings.T / system.noise, np.linalg.inv(system.correlation)

    def doubts(holds: np.ndarray, prior: np.ndarray) -> np.ndarray:
        return np.linalg.inv(prior + (weighted * holds[:, None]) @ system.loadings)

    def times(matrices: np.ndarray, which: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        if len(matrices) == 1:
            return matrices[0] @ vectors
        return np.einsum("rkl,lr->kr", matrices[which], vectors)

    noise = white_noise(columns, len(prior), rng, is_typical=is_typical)
    doubt = doubts(treatment != HELD, prior)
    told = weighted @ (rows.within(errors) * (treatment != HELD)[rows.condition].T)
    noise = times(np.linalg.cholesky(doubt), rows.condition, noise)
    values = times(doubt, rows.condition, told) + noise
    if len(rows.sizes) == 1:
        return values
    is_free, means = (treatment == UNTOUCHED)[condition].T, rows.means(errors)
    usual = (means * is_free) @ rows.sizes / np.maximum(is_free @ rows.sizes, 1)
    doubt = doubts(treatment == UNTOUCHED, prior * (1e-3 if follows_conditions else 1))
    levels = times(doubt, condition, weighted @ ((means - usual[:, None]) * is_free))
    bound = np.inf if follows_conditions else CHANCE_Z / np.sqrt(rows.sizes)
    return values + np.repeat(levels.clip(-bound, bound), np.diff(rows.starts), axis=1)


def redrawn(system: FactorSystem, columns: Columns, rng: np.random.Generator) -> FactorSystem:
    """Return a draw of the structure and the slopes, from a short chain that begins at these."""
    system = system.copy()
    system.rows = columns.independent_rows
    for _ in range(np.clip(300 // system.size, 1, 15)):
        system.draw(rng)
    return system
