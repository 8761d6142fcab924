"""The greedy search that closes loops, against the true graph and a likelihood by brute force."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from causallearn_sigma import sigma_cd
from causallearn_sigma.posterior.feedback import _Equation

from ..benchmarks import families


@pytest.mark.parametrize("seed", range(5))
def test_one_equation_gets_the_slopes_of_the_greatest_likelihood(seed):
    rng = np.random.default_rng(seed)
    slopes = rng.uniform(-0.4, 0.4, (4, 4)) * (1 - np.eye(4))
    slopes[0] = [0, 0.5, -0.4, 0]
    values = np.linalg.solve(np.eye(4) - slopes, rng.normal(size=(4, 3000)))

    def misfit(own, causes):
        trial = slopes.copy()
        trial[0] = 0
        trial[0, causes] = own
        matrix = np.eye(4) - trial
        return 3000 * (np.log((matrix[0] @ values).std()) - np.linalg.slogdet(matrix)[1])

    subsets = [list(own) for k in (1, 2, 3) for own in combinations([1, 2, 3], k)]
    fits = [minimize(misfit, np.zeros(len(own)), (own,)) for own in subsets]
    best = np.argmin([fit.fun + 6 * len(fit.x) for fit in fits])
    totals = np.linalg.inv(np.eye(4) - slopes)
    equation = _Equation(0, np.cov(values), 3000, np.array([np.inf, 6, 6, 6]))
    found = equation.best(totals[:, 0] / totals[0, 0])
    assert np.flatnonzero(found).tolist() == subsets[best]
    assert found[subsets[best]] == pytest.approx(fits[best].x, abs=1e-3)


def test_a_long_linear_loop_is_mostly_found_exactly():
    """Each of ten variables in a ring has a cause of its own, which identifies the loop."""
    ring, slopes = np.arange(10), np.zeros((20, 20))
    slopes[(ring + 1) % 10, ring] = slopes[ring, ring + 10] = 0.6
    noises = np.random.default_rng(0).normal(size=(12, 20, 5000))
    tables = (pd.DataFrame(own.T) for own in np.linalg.solve(np.eye(20) - slopes, noises))
    is_right = [(sigma_cd(table).probabilities > 0.5) == (slopes.T != 0) for table in tables]
    assert np.all(is_right, axis=(1, 2)).sum() >= 8


def test_pairs_whose_paths_cancel_mostly_keep_their_arrows():
    chances = []
    for case in (families.linear(seed, interventions=5) for seed in range(14)):
        correlations = case.data[0].corr().abs()
        if hidden := [pair for pair in case.truth.directed if correlations.loc[pair] < 0.12]:
            found = sigma_cd(case.data, targets=case.targets).probabilities
            chances += [found.loc[pair] for pair in hidden]
    assert len(chances) > 5
    assert np.mean(chances) > 0.7
