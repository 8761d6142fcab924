"""Checking mechanisms with added noise: what one leaves must be independent of its causes."""

from __future__ import annotations

import numpy as np

from ..mechanisms.bases import centred, orthonormal
from ..solvers.problem import BIDIRECTED, DIRECTED, Flags
from .compiled.scores import Likelihood

POWERS, PLAIN_CHI2 = 3, 33.0  # a right mechanism reaches that once in ten thousand times
ROTATIONS = np.radians(np.arange(0, 90, 2))


def _powers(noise: np.ndarray) -> np.ndarray:
    bounded = np.tanh(noise * (0.5 / (noise.std() + 1e-12)))
    return orthonormal(centred(np.cumprod([bounded] * POWERS, axis=0)))


def _dependence(one: np.ndarray, other: np.ndarray) -> float:
    return float(((one @ other.T) ** 2).sum() / one.shape[1])


def _least_dependence(data: Likelihood, arrows: Flags, pair: list[int]) -> float:
    """A Gaussian fit may tell a two-cycle's noises only up to a rotation, so try each."""
    values, first = data.sample.values, data.moments.first_term
    others = np.setdiff1d(np.flatnonzero(arrows[:, pair].any(axis=1)), pair)
    given, ends = values[[0, *first[others]]].T, values[first[pair]].T
    left = ends - given @ np.linalg.lstsq(given, ends, rcond=None)[0]
    one, other = np.linalg.qr(left)[0].T
    return min(
        _dependence(_powers(cos * one + sin * other), _powers(cos * other - sin * one))
        for cos, sin in zip(np.cos(ROTATIONS), np.sin(ROTATIONS), strict=True)
    )


def misfit_of(report: np.ndarray, data: Likelihood, graph: Flags) -> np.ndarray:
    """Return 1 for a node whose noise plainly depends on a parent's, and NaN if it has none."""
    noises, chi2, sample = report[:, 2:], np.zeros(len(report)), data.sample
    is_checked = (sample.freedom > 0) & noises.any(axis=1)
    arrows = graph[DIRECTED] & ~graph[BIDIRECTED] & np.outer(is_checked, is_checked)
    powers = {v: _powers(noises[v]) for v in np.flatnonzero((arrows | arrows.T).any(axis=0))}
    for u, v in np.argwhere(arrows):
        found = _dependence(powers[u], powers[v])
        if arrows[v, u] and found * sample.row_weight > PLAIN_CHI2:
            found = min(found, _least_dependence(data, arrows, [u, v]))
        chi2[v] = max(chi2[v], found * sample.row_weight)
    return np.where(arrows.any(axis=0), chi2 > PLAIN_CHI2, np.nan)
