"""Sums over rows, and how far a noise is from Gaussian."""

from __future__ import annotations

import math

import numpy as np

from ...solvers.compiled.jit import inner, over_rows

REACH = 3.0  # bins are even in x / sqrt(1 + (x / REACH)²), and so widen in the tails
BINS_PER_ROOT, MOST_BINS = 5.0, 100  # times the cube root of the rows
CHANCE_PER_BIN = 0.25  # what a histogram gains over the normal density that the rows came from


@over_rows
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for row in range(len(a)):
        total += a[row] * b[row]
    return total


@over_rows
def mean(a: np.ndarray) -> float:
    total = 0.0
    for row in range(len(a)):
        total += a[row]
    return total / len(a)


@over_rows
def add(target: np.ndarray, source: np.ndarray, weight: float) -> None:
    for row in range(len(target)):
        target[row] += weight * source[row]


@over_rows
def fill(target: np.ndarray, value: float) -> None:
    for row in range(len(target)):
        target[row] = value


@over_rows
def _places(noise: np.ndarray, places: np.ndarray, scale: float, bins: int) -> None:
    for row in range(len(noise)):
        x = noise[row] * scale
        places[row] = (x / math.sqrt(1 + x * x) + 1) * (0.5 * bins)


@inner
def negentropy(
    noise: np.ndarray, used: np.ndarray, rows: float, places: np.ndarray, counts: np.ndarray
) -> float:
    """Return the log-likelihood that a smoothed histogram gains over a normal density, less chance.

    `used` is 1 for so many `rows`, and the noise is 0 in the others.
    """
    bins = min(int(BINS_PER_ROOT * rows ** (1 / 3)), MOST_BINS)
    _places(noise, places, math.sqrt(rows / max(dot(noise, noise), 1e-300)) / REACH, bins)
    fill(counts, 0.0)
    for row in range(len(noise)):
        k = int(places[row])
        share = (places[row] - k) * used[row]
        counts[k + 1] += used[row] - share
        counts[k + 2] += share
    gain = 0.5 * rows * math.log(2 * math.pi * math.e) - CHANCE_PER_BIN * bins
    for k in range(1, bins + 2):
        if counts[k] > 0:
            squeeze = max(1 - (2 * (k - 1) / bins - 1) ** 2, 2 / bins)
            density = (
                (counts[k - 1] + 2 * counts[k] + counts[k + 1]) / 4 * squeeze * math.sqrt(squeeze)
            )
            gain += counts[k] * math.log(density * bins / (2 * REACH * rows))
    return gain
