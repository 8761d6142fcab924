"""Among few discrete variables, faint paths must not cost an edge."""

import numpy as np

from causallearn_sigma.statements.weights import Layout, chosen_alpha, default_weights


def test_only_a_pair_that_nothing_separates_weighs_more():
    weight, pair = np.array([-2.0, -5.0, -2.0, 3.0]), np.array([0, 0, 1, 1])
    tests = Layout(pair, 0 * pair, np.full(4, np.inf))
    plain = default_weights(weight, 0.01, tests)
    discrete = default_weights(weight, 0.01, tests._replace(is_discrete=True))
    assert (discrete / plain).tolist() == [3, 3, 1, 1]


def test_alpha_stops_falling_with_the_rows():
    assert [chosen_alpha(rows, 5, 0, discrete=True) for rows in (500, 10**6)] == [0.05, 0.05]
    assert chosen_alpha(10**6, 5, 0) < chosen_alpha(10**6, 12, 0, discrete=True) < 0.01
