"""Prior odds of each arrow, where a condition has too few rows to show a mechanism.

The noise of such rows is mostly error of measurement, which is not passed on. So what tells is how
far a variable moves when its cause is the target, and not how the two vary together.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, ndtri, stdtr

from ..mechanisms.rows import Rows
from ..solvers.problem import Flags

FEW_FREEDOM = 3
# The log odds from which an arrow counts toward its cause's being a hub, and that count's weight.
HUB_PENALTY, HUB_WEIGHT = 3.0, 1.3
HALF_BELIEVED = 3.0  # the z at which half of a shift is taken to be real
LARGEST_EFFECT, RIDGE = 2.0, 0.05  # both keep the inverse from blowing up
EVEN_Z, ODDS_PER_LOG_Z, MOST_AGAINST = 1.5, 4.0, 2.0  # a shift of the first size is no evidence


def knockout_odds(rows: Rows) -> np.ndarray:
    """Return log odds `[target, variable]`, and 0 where a variable was no target."""
    first, size = np.flatnonzero(np.diff(rows.condition, prepend=-1)), len(rows.values)
    means = (
        np.add.reduceat(rows.values, first, axis=1).T
        / np.diff(first, append=len(rows.condition))[:, None]
    )
    targets = rows.treatment > 0
    others = np.ma.masked_invalid(np.where(targets, np.nan, means))
    usual = np.ma.median(others, axis=0)
    # Between the typical distance and the mean one, so that what follows everything counts less.
    distance = np.abs(others - usual)
    error = np.sqrt(np.ma.median(distance, axis=0) / 0.674 * np.ma.sqrt((distance**2).mean(axis=0)))
    shifts = np.ma.masked_invalid((means - usual) / error).filled(0)
    # An error taken from few conditions is itself uncertain: read each shift as Student's t.
    freedom = np.maximum(others.count(axis=0) - 2, 1) / 2  # a median wastes half
    shifts = np.sign(shifts) * np.where(
        (freedom < FEW_FREEDOM) & ~targets, -ndtri(stdtr(freedom, -np.abs(shifts))), np.abs(shifts)
    )
    z, effect, scale = np.zeros((3, size, size))
    for t in np.flatnonzero(targets.any(axis=0)).tolist():
        purest = _purest(targets, t)
        moved, seen = shifts[purest, t], shifts[purest] * ~targets[purest]
        scale[t] = np.linalg.norm(moved) + 1e-9
        z[t] = seen[np.abs(seen).argmax(axis=0), np.arange(size)]
        effect[t] = np.clip(moved @ seen / scale[t] ** 2, -LARGEST_EFFECT, LARGEST_EFFECT)
    direct = np.abs(_direct(effect, z)) * scale
    odds = ODDS_PER_LOG_Z * np.log((np.abs(z) + direct + 1e-9) / 2 / EVEN_Z)
    odds = np.maximum(odds, -MOST_AGAINST)
    return (odds + _hub_odds(odds)) * targets.any(axis=0, keepdims=True).T


def _hub_odds(odds: np.ndarray) -> np.ndarray:
    """A few regulators have most of the arrows, so a target's other effects speak for each one."""
    chances = expit(odds - HUB_PENALTY) * (odds > 0)
    others = chances.sum(axis=1, keepdims=True) - chances
    return HUB_WEIGHT * np.log((others + 0.5) / (others.mean() + 0.5))


def _purest(targets: Flags, t: int) -> np.ndarray:
    counts = targets.sum(axis=1)
    return np.flatnonzero(targets[:, t] & (counts == counts[targets[:, t]].min()))


def _direct(effect: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Take from each total effect what passes through other targets (Hyttinen et al., 2012)."""
    unit, believed = np.eye(len(effect)), effect * z**4 / (z**4 + HALF_BELIEVED**4)
    whole = unit + believed
    steps = np.linalg.solve(whole.T @ whole + RIDGE * unit, whole.T @ believed) * (1 - unit)
    return effect - believed @ steps
