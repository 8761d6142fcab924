"""Checking mechanisms with added noise: what one leaves must be independent of its causes."""

from __future__ import annotations

import numpy as np

from ..citests.bases import centred, orthonormal
from ..solvers.problem import BIDIRECTED, DIRECTED, Flags
from .compiled.shapes import Sample

POWERS, PLAIN_CHI2 = 3, 33.0  # a right mechanism reaches that once in ten thousand times


def _powers(noise: np.ndarray) -> np.ndarray:
    bounded = np.tanh(noise * (0.5 / (noise.std() + 1e-12)))
    return orthonormal(centred(np.cumprod([bounded] * POWERS, axis=0)))


def misfit_of(report: np.ndarray, sample: Sample, graph: Flags) -> np.ndarray:
    """Return 1 for a node whose noise plainly depends on a parent's, and NaN if it has none."""
    noises, chi2 = report[:, 2:], np.zeros(len(report))
    is_checked = (sample.freedom > 0) & noises.any(axis=1)
    arrows = graph[DIRECTED] & ~graph[BIDIRECTED] & np.outer(is_checked, is_checked)
    powers = {v: _powers(noises[v]) for v in np.flatnonzero((arrows | arrows.T).any(axis=0))}
    for u, v in np.argwhere(arrows):
        found = powers[u] @ powers[v].T
        chi2[v] = max(chi2[v], (found * found).sum() / noises.shape[1] * sample.worth)
    return np.where(arrows.any(axis=0), chi2 > PLAIN_CHI2, np.nan)
