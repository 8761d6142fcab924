"""Undoing Nickell's bias: without its own level, a short series seems to turn against its past.

The level holds a share of each step's noise, and later steps follow that noise. How much they do
follows from the slopes, so these are corrected in turn (Bun and Carree, 2005).
"""

from __future__ import annotations

import numpy as np

from .calendar import Calendar

HORIZON, ROUNDS = 40, 10


def lost_slopes(calendar: Calendar, past: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Return `[(lag - 1, cause), outcome]`: what least squares lacks. `past` has such columns."""
    everywhere, size = np.ones(len(now), bool), now.shape[1]
    left, used = calendar.left_of(np.c_[now, past])
    (now, past), lags = np.split(left, [size], axis=1), past.shape[1] // size
    inverse = np.linalg.inv(past.T @ past + np.eye(past.shape[1]))
    plain, lost = inverse @ past.T @ now, np.zeros((past.shape[1], size))
    axes, levels = calendar.axes(everywhere, 1.0 * everywhere), calendar.levels
    units = np.array([np.ravel(own.sum(axis=0)) for own in axes])
    shares = [  # of the noise of so many steps earlier, in what is taken out of all the rows
        (units[:, j:] * units[:, :-j] * (levels[j:] == levels[:-j])).sum()
        for j in range(1, min(np.bincount(levels).max(), HORIZON) + lags)
    ]
    step = np.inf
    for _ in range(ROUNDS):
        noise, slopes = now - past @ (plain + lost), (plain + lost).reshape(lags, size, size)
        paths = [noise.T @ noise / (len(now) - used)]
        while len(paths) < len(shares):
            paths.append(sum(a @ b for a, b in zip(paths[::-1], slopes, strict=False)))
        held = [np.tensordot(shares[k:], paths[: len(shares) - k], 1).T for k in range(lags)]
        other = inverse @ np.vstack(held)
        # Where no slopes fit their own bias, the nearest do (Dhaene and Jochmans, 2016).
        before, step = step, float(np.linalg.norm(past @ (other - lost)))
        if step > before:
            break
        lost = other
    return lost
