"""Turning factors so that each acts on few columns: promax (Hendrickson and White, 1964)."""

from __future__ import annotations

import numpy as np

from .system import FactorSystem

VARIMAX_STEPS, WORST_CONDITION = 15, 30.0


def rotate(system: FactorSystem) -> None:
    used = np.flatnonzero(system.is_used)
    if len(used) < 2:
        return
    plain = system.loadings[:, used] @ np.linalg.cholesky(system.correlation[np.ix_(used, used)])
    scaled, turn = (
        plain / np.sqrt(system.noise + (plain**2).sum(axis=1))[:, None],
        np.eye(len(used)),
    )
    for _ in range(VARIMAX_STEPS):
        turned = scaled @ turn
        left, _, right = np.linalg.svd(scaled.T @ (turned**3 - turned * (turned**2).mean(axis=0)))
        turn = left @ right
    turned = scaled @ turn
    oblique = np.linalg.lstsq(scaled, turned * np.abs(turned) ** 3, rcond=None)[0]
    oblique /= np.linalg.norm(oblique, axis=0) + 1e-12
    turn = oblique if np.linalg.cond(oblique) < WORST_CONDITION else turn
    system.loadings[:, used], covariance = plain @ turn, system.correlation.copy()
    covariance[np.ix_(used, used)] = np.linalg.inv(turn.T @ turn)
    system.relate(covariance)
