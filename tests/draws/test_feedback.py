"""The greedy search that closes loops, against the true graph and a likelihood by brute force."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from causallearn_sigma import sigma_cd
from causallearn_sigma.draws.feedback import _Equation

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


@pytest.mark.parametrize("seed", range(2))
def test_a_long_linear_loop_gets_no_false_edges(seed):
    """Each of ten variables in a ring has a cause of its own, which identifies the loop."""
    ring, slopes = np.arange(10), np.zeros((20, 20))
    slopes[(ring + 1) % 10, ring] = slopes[ring, ring + 10] = 0.6
    noise = np.random.default_rng(seed).normal(size=(20, 5000))
    result = sigma_cd(
        pd.DataFrame(np.linalg.solve(np.eye(20) - slopes, noise).T).rename(columns=str)
    )
    assert ((result.probabilities.to_numpy() > 0.5) == (slopes.T != 0)).all()


def test_a_pair_whose_paths_cancel_in_a_loop_keeps_its_arrow():
    case = families.linear(1000, interventions=5)
    assert ("X17", "X20") in case.truth.directed
    assert sigma_cd(case.data, targets=case.targets).probabilities.loc["X17", "X20"] > 0.5
