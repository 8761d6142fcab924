import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from causallearn_sigma import (
    MSCM,
    ConvergenceError,
    Mechanism,
    MixedGraph,
    RankFisherZ,
    neural,
    random_mscm,
    uniform_in_ball,
)

ACTIVATIONS = {
    "tanh": np.tanh,
    "relu": lambda x: np.where(x > 0, x, 0),
    "leaky_relu": lambda x: np.where(x > 0, x, 0.01 * x),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "softplus": lambda x: np.log(1 + np.exp(x)),
}


@pytest.mark.parametrize("activation", ACTIVATIONS)
def test_samples_solve_the_equations(activation):
    rows, h = 20_000, ACTIVATIONS[activation]
    ea, eb, ec, u = np.random.default_rng(0).normal(size=(4, rows))
    model = MSCM(
        {
            "a": neural({"c": 0.9}, 0.2, activation, outer={"u": 2}, noise=lambda rng, n: ea),
            "b": neural({"a": -0.5, "c": 0.4}, -0.1, activation, noise=lambda rng, n: eb),
            "c": Mechanism(
                ["b", "u"], lambda b, u, e: np.sin(b * e) / 9 + u, lambda rng, n: ec, False
            ),
        },
        {"u": lambda rng, n: u},
    )
    a, b, c = model.sample(rows, seed=0).to_numpy().T
    np.testing.assert_allclose(a, h(0.2 + 0.9 * c) + 2 * u + ea, atol=1e-8)
    np.testing.assert_allclose(b, h(-0.1 - 0.5 * a + 0.4 * c) + eb, atol=1e-8)
    np.testing.assert_allclose(c, np.sin(b * ec) / 9 + u, atol=1e-8)
    assert model.graph == MixedGraph("abc", ["ca", "ab", "cb", "bc"], ["ac"])


def test_a_linear_model_matches_its_closed_form():
    weights = np.array([[0, 0.5, -0.3], [0.6, 0, 0], [0, -0.8, 0]])
    loadings, spreads = np.array([1.0, 0.5, -1.0]), np.array([1.0, 2.0, 0.5])
    mechanisms = {
        v: neural(
            dict(enumerate(weights[v])), 1.0, "linear", outer={"u": loadings[v]}, noise=spreads[v]
        )
        for v in range(3)
    }
    sample = MSCM(mechanisms, ["u"]).sample(400_000, seed=0)
    solution = np.linalg.inv(np.eye(3) - weights)
    inputs = np.diag(spreads**2) + np.outer(loadings, loadings)
    np.testing.assert_allclose(sample.mean(), solution @ np.ones(3), atol=0.03)
    np.testing.assert_allclose(sample.cov(), solution @ inputs @ solution.T, rtol=0.015)


def test_opposite_nodes_of_a_four_cycle_are_dependent_although_d_separated():
    model = MSCM({v: neural({(v - 1) % 4: 0.9}, 0.5) for v in range(4)})
    assert model.graph.is_separated(0, 2, [1, 3], separation="d")
    assert -200 < RankFisherZ(model.sample(100_000, seed=0).to_numpy()).log_p(0, 2, [1, 3]) < -90


@pytest.mark.parametrize("p", [0.5, 1, 2, 4, math.inf])
def test_the_ball_is_filled_uniformly(p):
    rng = np.random.default_rng(0)
    points = np.array([uniform_in_ball(3, p, seed=rng) for _ in range(3000)])
    cube = rng.uniform(-1, 1, (600_000, 3))
    by_rejection = cube[np.linalg.norm(cube, p, axis=1) <= 1]
    assert stats.kstest(np.linalg.norm(points, p, axis=1) ** 3, "uniform").pvalue > 0.001
    assert stats.ks_2samp(points[:, 0], by_rejection[:, 0]).pvalue > 0.001
    assert stats.ks_2samp(points.prod(axis=1), by_rejection.prod(axis=1)).pvalue > 0.001


def test_interventions_fixed_and_random():
    model = MSCM(
        {
            "a": neural({"b": 0.5}),
            "b": neural({"a": 0.5}),
            "c": neural({"a": 1, "b": 1}, 0, "linear", noise=None),
        }
    )
    do = {"a": 2, "b": stats.uniform(5, 1)}
    sample = model.sample(500, do, seed=1)
    assert (sample["a"] == 2).all()
    assert stats.kstest(sample["b"], stats.uniform(5, 1).cdf).pvalue > 0.001
    np.testing.assert_allclose(sample["c"], 2 + sample["b"])
    assert stats.kstest(model.sample(500, "a", seed=1)["a"], "norm").pvalue > 0.001
    assert model.intervene(do).graph == MixedGraph("abc", ["ac", "bc"])


@pytest.mark.parametrize("seed", range(10))
def test_marginalizing_hides_columns_and_projects_the_graph(seed):
    model = random_mscm(6, seed=seed)
    part = model.marginalize(["X2", "X5"])
    pd.testing.assert_frame_equal(
        part.sample(9, seed=1), model.sample(9, seed=1).drop(columns=["X2", "X5"])
    )
    assert part.graph == model.graph.latent_projection(["X2", "X5"])


def test_a_latent_joins_all_its_children():
    model = MSCM({v: neural({"u": 1}) for v in "abc"} | {"d": neural({"w": 1})}, ["u", "w"])
    assert model.graph == MixedGraph("abcd", [], itertools.combinations("abc", 2))


@pytest.mark.parametrize("weight", [1.5, -1.0])
def test_a_loop_that_does_not_converge_names_its_nodes(weight):
    model = MSCM(
        {
            "x": neural({}),
            "a": neural({"b": weight, "x": 1}, 0, "linear"),
            "b": neural({"a": 1}, 0, "linear"),
        }
    )
    assert not model.is_contractive()
    with pytest.raises(ConvergenceError, match="loop of 'a', 'b' does not"):
        model.sample(5, seed=0)
    assert model.intervene("a").is_contractive()


def test_the_contraction_check_uses_slopes_and_norms():
    def pair(weight, activation):
        return MSCM({0: neural({1: weight}, 0, activation), 1: neural({0: weight}, 0, activation)})

    assert pair(3.9, "logistic").is_contractive()
    assert not pair(4.1, "logistic").is_contractive()
    # Row and column sums are 1.2, but this is a rotation that shrinks.
    assert MSCM({0: neural({0: 0.6, 1: 0.6}), 1: neural({0: -0.6, 1: 0.6})}).is_contractive()
    with pytest.raises(TypeError, match="slopes of 0 are unknown"):
        MSCM({0: Mechanism([0], np.cos)}).is_contractive()


def test_random_models():
    cyclic = 0
    for seed in range(40):
        model = random_mscm(seed=seed)
        deep = random_mscm(hidden_units=3, activation="softplus", seed=seed)
        assert model.is_contractive()
        assert deep.is_contractive()
        assert deep.graph == model.graph
        assert list(deep.sample(3, seed=0)) == ["X1", "X2", "X3", "X4", "X5"]
        assert random_mscm(acyclic=True, seed=seed).graph.is_acyclic
        for u in model.latents:
            assert sum(u in m.parents for m in model.mechanisms.values()) >= 2
        cyclic += not model.graph.is_acyclic
    assert 10 < cyclic < 40


def test_without_noise_or_latents_nothing_varies():
    assert random_mscm(latents=0, noise=None, seed=0).sample(50, seed=0).std().max() < 1e-8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MSCM({"a": neural({"q": 1})}), "Parent 'q' of 'a'"),
        (lambda: MSCM({"a": neural({})}, ["a"]), "both a node and a latent"),
        (
            lambda: MSCM({"a": Mechanism([], lambda: [1, 2])}).sample(3),
            "mechanism of 'a' gave shape",
        ),
        (lambda: MSCM({"a": neural({})}).sample(3, do="b"), "do: 'b' is not a node"),
        (lambda: neural({}, activation="rely"), "Did you mean 'relu'"),
        (lambda: random_mscm(edge_probability=2), "edge_probability"),
    ],
)
def test_errors_name_the_culprit(call, message):
    with pytest.raises(ValueError, match=message):
        call()
