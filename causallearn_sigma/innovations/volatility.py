"""Weights for a series whose noise comes in calm and wild spells (Xu and Phillips, 2008)."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import convolve1d

REACHES, FLOORS = (2, 8, 32), (0.03, 0.5)  # in steps; as shares of the mean size
LEAST_GAIN = 0.1  # in log likelihood, a row; with less, weights would add little precision


def steadying_weights(noise: np.ndarray) -> np.ndarray:
    """Return the inverse of each row's usual size of noise, as its neighbours show it."""
    sizes, best = np.abs(noise) / (np.abs(noise).mean() + 1e-300), np.ones(len(noise))

    def cost(scale: np.ndarray) -> float:
        return float((np.log(scale) + sizes / scale).mean())

    least = cost(best) - LEAST_GAIN - 5 / len(noise)
    for reach in REACHES:
        kernel = (np.arange(-reach, reach + 1) != 0) / (2 * reach)
        local = convolve1d(sizes, kernel)
        for scale in (floor + (1 - floor) * local for floor in FLOORS):
            if cost(scale) < least and sizes.any():
                best, least = scale, cost(scale)
    return np.asarray(1 / best / (best**-2).mean() ** 0.5)
