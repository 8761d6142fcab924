"""The linear system with factors, against the literal normal likelihood and other fits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from sklearn.decomposition import FactorAnalysis

from causallearn_sigma.factors.system import FactorSystem


def blank(values, penalty=6.0):
    size, rows = values.shape
    prior = np.full((size, size + 1), penalty)
    np.fill_diagonal(prior, np.inf)
    return FactorSystem(np.cov(values, bias=True), np.arange(size), rows, prior)


def literal(system, slopes, loadings, noise):
    pushes = np.linalg.inv(np.eye(system.size) - slopes)
    implied = pushes @ (loadings @ system.correlation @ loadings.T + np.diag(noise)) @ pushes.T
    misfit = np.linalg.slogdet(implied)[1] + np.trace(np.linalg.solve(implied, system.covariance))
    return -system.rows / 2 * misfit


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(0, 3))
def test_the_likelihood_is_that_of_the_implied_covariance_after_any_moves(seed, count):
    rng = np.random.default_rng(seed)
    system = blank((np.eye(7) + rng.normal(0, 0.5, (7, 7))) @ rng.normal(size=(7, 300)), 3.0)
    for _ in range(count):
        system.add_factor(rng.normal(0, 0.4, 7))
    for _ in range(3):
        system.sweep(2)
        system.turn(rng, 2.0)
        system.draw(rng)
    due = literal(system, system.slopes, system.loadings, system.noise)
    assert system.log_likelihood() == pytest.approx(due, rel=1e-6)
    assert np.allclose(system.totals, np.linalg.inv(np.eye(7) - system.slopes), atol=1e-4)


def test_without_arrows_it_is_factor_analysis():
    rng = np.random.default_rng(0)
    values = rng.uniform(0.5, 1, (6, 1)) * rng.normal(size=2000) + rng.normal(size=(6, 2000))
    system = blank(values)
    system.prior[:, :-1] = np.inf
    system.add_factor(np.full(6, 0.3))
    for _ in range(30):
        system.sweep(1)
    peer = FactorAnalysis(1, tol=1e-8, svd_method="lapack").fit(values.T)
    assert system.loadings[:, 0] == pytest.approx(np.abs(peer.components_[0]), abs=2e-3)


def test_a_loop_beside_a_factor_is_fitted_as_by_a_general_optimizer():
    rng, slopes = np.random.default_rng(1), np.zeros((8, 8))
    slopes[[1, 2, 1, 2], [0, 1, 2, 3]] = 0.7, 0.5, -0.4, 0.6
    noise = rng.normal(size=(8, 3000)) + 0.7 * rng.normal(size=3000)
    system = blank(np.linalg.solve(np.eye(8) - slopes, noise), 0.0)
    system.prior[:, :-1][slopes == 0] = np.inf
    system.add_factor(np.full(8, 0.5))
    for _ in range(60):
        system.sweep(1)

    def misfit(x):
        trial = np.zeros((8, 8))
        trial[slopes != 0] = x[:4]
        return -literal(system, trial, x[4:12, None], np.exp(x[12:])) / 3000

    best = minimize(misfit, np.r_[slopes[slopes != 0], np.full(8, 0.7), np.zeros(8)])
    assert system.slopes[slopes != 0] == pytest.approx(best.x[:4], abs=5e-3)
