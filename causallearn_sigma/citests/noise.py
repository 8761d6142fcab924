"""How likely a residual is under its own distribution, and whether two are independent."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from ..mechanisms.bases import orthonormal
from .tails import log_tail

BINS, REACH = 160, 8.0  # of a histogram, which spans so many standard deviations each way
BANDWIDTH = 0.9  # times rows^-0.2. Less sees sharper edges, and more of chance.
TAIL_ROWS = 2.0  # rows' worth of a Cauchy density, so that no lone row is impossible
POWERS = 4  # of each residual; more see finer dependence, and less of the coarse kinds
FLAT_Z, BELL_CHI2 = -5.0, 9.2  # of a kurtosis; and of Jarque and Bera's test, at 0.01
FAINT_SHAPE = 0.015  # of that χ², for each row; uniform noise has four times as much


def log_density(residual: np.ndarray) -> np.ndarray:
    """Return each row's log-density, as the other rows estimate it."""
    rows, scale = len(residual), max(float(residual @ residual / len(residual)) ** 0.5, 1e-12)
    standard, width = residual / scale, 2 * REACH / BINS
    place = np.clip((standard + REACH) / width, 0, BINS - 1e-6)
    left = place.astype(np.intp)
    share = place - left
    counts = np.bincount(left, 1 - share, BINS + 1) + np.bincount(left + 1, share, BINS + 1)
    kernel = _kernel(rows)
    smooth = np.convolve(counts, kernel, "same")
    from_itself = kernel[20] - 2 * share * (1 - share) * (kernel[20] - kernel[21])
    others = np.maximum(smooth[left] * (1 - share) + smooth[left + 1] * share - from_itself, 0)
    tail = TAIL_ROWS / np.pi / (1 + standard * standard)
    return np.log((others + tail) / ((rows - 1 + TAIL_ROWS) * scale))


@lru_cache(16)
def _kernel(rows: int) -> np.ndarray:
    width = 2 * REACH / BINS
    kernel = np.exp(-0.5 * (np.arange(-20, 21) * width / (BANDWIDTH * rows**-0.2)) ** 2)
    return kernel / (kernel.sum() * width)


def lead(first: np.ndarray, second: np.ndarray, handicap: float, inflation: float) -> float:
    """Return Vuong's z for one model over another, from each row's two log-likelihoods."""
    gain = first - second
    spread = max(float(gain.var()) * len(gain), 1.0) * inflation
    return float(gain.sum() - handicap) / spread**0.5


def undoes_saturation(cause: np.ndarray, effect: np.ndarray, inflation: float) -> bool:
    """Return whether a curve would turn a flat or bimodal cause into a bell-shaped effect.

    That is a coincidence, unless the "cause" is a saturated response to the "effect". Such a
    response fits backward when it has unseen causes too.
    """
    (_, flatness), (skew, kurtosis) = (_moment_z(column, inflation) for column in (cause, effect))
    return flatness < FLAT_Z and skew**2 + kurtosis**2 < BELL_CHI2


def is_nearly_normal(residual: np.ndarray, inflation: float) -> bool:
    skew, kurtosis = _moment_z(residual, inflation)
    return skew**2 + kurtosis**2 < max(BELL_CHI2, FAINT_SHAPE * len(residual) / inflation)


def _moment_z(residual: np.ndarray, inflation: float) -> tuple[float, float]:
    """Return the skew and the kurtosis, each in the standard errors of a Gaussian sample."""
    squares, rows = residual * residual, len(residual) / inflation
    variance = squares.mean()
    skew, kurtosis = (squares @ powers / len(powers) for powers in (residual, squares))
    return skew / variance**1.5 * (rows / 6) ** 0.5, (kurtosis / variance**2 - 3) * (
        rows / 24
    ) ** 0.5


def log_p_independent(
    a: np.ndarray, b: np.ndarray, inflation: float, *, both_fitted: bool = False
) -> float:
    """Test two residuals by the correlations of their bounded powers.

    b was regressed on a. The error of that slope moves the correlations in one known direction,
    which is left out. With `both_fitted`, so is that of a slope of a on b.
    """
    of_a, of_b = _powers(a), _powers(b)
    if of_a is None or of_b is None:
        return -np.inf
    found = (of_a.terms @ of_b.terms.T).ravel()
    moves = [np.outer(of_a.terms @ a, of_b.slopes), np.outer(of_a.slopes, of_b.terms @ b)]
    fitted = orthonormal(np.reshape(moves[: 1 + both_fitted], (-1, len(found))))
    statistic = found @ found - np.square(fitted @ found).sum() / len(found)
    return log_tail(max(statistic, 0) / len(a) / inflation, len(found) - len(fitted))


class Powers(NamedTuple):
    terms: np.ndarray  # uncorrelated, of unit variance
    slopes: np.ndarray  # the mean derivative of each, up to a common factor


def _powers(residual: np.ndarray) -> Powers | None:
    rows = len(residual)
    powers = np.ones((POWERS + 2, rows))
    powers[1] = np.tanh(residual * (0.5 / max(float(residual @ residual / rows) ** 0.5, 1e-12)))
    for k in range(2, POWERS + 2):
        np.multiply(powers[k - 1], powers[1], out=powers[k])
    means = powers.sum(axis=1) / rows
    terms = powers[1:-1] - means[1:-1, None]
    factor, failed = dpotrf(terms @ terms.T / rows, lower=True)
    if failed:
        return None
    inverse = dtrtri(factor, lower=True)[0]
    return Powers(inverse @ terms, inverse @ (np.arange(1, POWERS + 1) * (means[:-2] - means[2:])))
