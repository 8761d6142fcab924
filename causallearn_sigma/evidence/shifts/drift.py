"""Drift: how much conditions differ where nothing acts. It is an empirical null (Efron, 2004).

A condition's mean misses the baseline's by the noise of its rows, by drift, and now and then by a
real effect. Drift is a variance, as a share of the variance of one row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

GRID = np.concatenate([[0.0], np.geomspace(1e-4, 1e3, 64)])
REAL_SHARE = 0.1  # of the differences, taken to be real effects; more leaves less to drift
# What an e-fold change from the drift of all variables must gain, in log-likelihood. Less follows a
# single drifting sensor sooner, and takes more real effects for drift.
FIRMNESS, MOST_FIRMNESS = 2.5, 9.0  # the second is for a change of any size


class Differences(NamedTuple):
    """Each condition's mean against the baseline's, in standard deviations of one row."""

    value: np.ndarray  # NaN where the rows cannot tell
    noise: np.ndarray  # the variance of a mean of its rows, without drift
    inflation: np.ndarray  # by the baseline's own error, and that of the slopes

    def variance(self, drift: float | np.ndarray) -> np.ndarray:
        return self.inflation * (self.noise + drift)

    def likelihoods(self) -> np.ndarray:
        """Return the log-likelihood `[drift on the grid, condition]`. An unknown value adds 0."""
        variance, square = self.variance(GRID[:, None]), self.value**2
        width = 0.5 + 9 * variance  # squared, of the Cauchy distribution of real effects
        by_chance = np.exp(-square / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        real = np.sqrt(width) / (np.pi * (width + square))
        return np.nan_to_num(np.log((1 - REAL_SHARE) * by_chance + REAL_SHARE * real))


def likeliest(likelihood: np.ndarray, around: float, noise: float, firmness: float) -> np.ndarray:
    """Return the drift that best fits log-likelihoods `[..., drift on the grid]` and a prior."""
    distance = np.abs(np.log((GRID + noise) / (around + noise)))
    return GRID[(likelihood - np.minimum(firmness * distance, MOST_FIRMNESS)).argmax(axis=-1)]


class Drift(NamedTuple):
    of_variable: np.ndarray
    of_condition: np.ndarray  # for one that is far off in most variables, as a batch of its own is
    overall: float


def learn_drift(likelihoods: np.ndarray, noise: float, *, has_rows: bool) -> Drift:
    """Read log-likelihoods `[variable, drift on the grid, condition]`.

    Without rows to measure noise on, drift stands for noise too, and 0 is no likelier than more.
    """
    overall = float(likeliest(likelihoods.sum(axis=(0, 2)), 0.0, noise, 1.0 * has_rows))
    of_condition = likeliest(likelihoods.sum(axis=0).T, overall, noise, 2 * FIRMNESS)
    is_off = (of_condition + noise > 4 * (overall + noise)) & has_rows
    of_variable = likeliest(likelihoods[:, :, ~is_off].sum(axis=2), overall, noise, FIRMNESS)
    return Drift(of_variable, of_condition * is_off, overall)
