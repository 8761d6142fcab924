"""The start from independent components, against the graph that made the rows."""

import numpy as np
import pytest

from causallearn_sigma import sigma_cd
from causallearn_sigma.posterior.unmixing import unmixed_arrows

from ..benchmarks import families


@pytest.mark.parametrize("seed", range(5))
def test_unmixing_finds_loops_that_no_covariance_tells(seed):
    slopes = np.zeros((5, 5))  # [effect, cause]: a bare two-cycle, which feeds a three-cycle
    slopes[[0, 1, 2, 3, 4, 2], [1, 0, 1, 2, 3, 4]] = 0.5, -0.6, 0.7, 0.6, -0.5, 0.6
    noise = np.random.default_rng(seed).uniform(-1, 1, (5, 3000))
    columns = np.linalg.solve(np.eye(5) - slopes, noise) * [[1], [100], [1], [0.01], [1]]
    assert (unmixed_arrows(columns - columns.mean(axis=1)[:, None]) == (slopes.T != 0)).all()


def test_too_few_rows_and_repeated_columns_give_no_start():
    columns = np.random.default_rng(0).uniform(-1, 1, (3, 500))
    assert unmixed_arrows(columns[:, :30]) is None
    assert unmixed_arrows(columns[[0, 1, 1]]) is None


def test_a_table_with_two_cycles_gets_both_arrows_of_most():
    both, found = 0, 0
    for seed in range(3):
        case = families.shaped(seed, 8, two_cycles=2)
        chances = sigma_cd(case.data[0]).probabilities
        own = [(a, b) for a, b in case.truth.directed if (b, a) in case.truth.directed]
        both, found = both + len(own), found + sum(chances.loc[pair] > 0.5 for pair in own)
    assert found > 0.7 * both > 0
