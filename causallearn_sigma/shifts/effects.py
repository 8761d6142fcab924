"""How far each target moves each variable, in all and directly. These are hints, not statements."""

from __future__ import annotations

import numpy as np

from ..solvers.problem import Flags

HALF_BELIEVED = 3.0  # the z at which half of a shift is taken to be real
LARGEST_EFFECT, RIDGE = 2.0, 0.05  # both keep the inverse from blowing up


def effect_hints(level: np.ndarray, error: np.ndarray, targets: Flags) -> dict[str, np.ndarray]:
    """Read arrays `[condition, variable]`. Return z-scores `[target, variable]`."""
    size, counts = level.shape[1], targets.sum(axis=1)
    others = ~targets & ~np.isnan(level)
    z = np.where(others, level / error, 0)
    # Against all conditions, so that a variable that follows everything counts for less.
    seen, known = np.maximum(others.sum(axis=0), 1), np.where(others, level, 0)
    centred = (known - known.sum(axis=0) / seen) * others
    among = np.abs(centred) / np.sqrt(np.maximum((centred**2).sum(axis=0) / seen, 1e-12))
    total, rank, effect, scale, aimed = np.zeros((5, size, size))
    for t in np.flatnonzero(targets.any(axis=0)):
        own = np.flatnonzero(targets[:, t] & (counts == counts[targets[:, t]].min()))
        total[t], rank[t] = np.abs(z[own]).max(axis=0), among[own].max(axis=0)
        aimed[t] = others[own].any(axis=0)
        c = own[np.nan_to_num(np.abs(level[own, t])).argmax()]
        if abs(level[c, t]) > 0:
            effect[t] = np.clip(known[c] / level[c, t], -LARGEST_EFFECT, LARGEST_EFFECT)
            scale[t] = np.where(others[c], abs(level[c, t]) / error[c], 0)
    direct = np.where(scale > 0, np.abs(_direct(effect, total)) * scale, total)
    return {"shift z": total, "shift rank": rank, "shift direct": direct, "shift seen": aimed}


def _direct(effect: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Take from each total effect what passes through other targets (Hyttinen et al., 2012)."""
    unit, believed = np.eye(len(effect)), effect * z**4 / (z**4 + HALF_BELIEVED**4)
    whole = unit + believed
    steps = np.linalg.solve(whole.T @ whole + RIDGE * unit, whole.T @ believed) * (1 - unit)
    return effect - believed @ steps
