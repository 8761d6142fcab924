"""Direction from the shape of the noise."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from causallearn_sigma import Direct, MixedGraph, sigma_cd, solve
from causallearn_sigma.citests import noise
from causallearn_sigma.discovery import request_like_sigma_cd
from causallearn_sigma.evidence.gatherer import Gatherer
from causallearn_sigma.evidence.shapes import source
from causallearn_sigma.statements.statement import Noise

from ..benchmarks import families
from ..examples import assert_same_answer, confidence_graph, edge_texts


def linear(slopes, draw, rows=2000, seed=0, hidden=0):
    """`slopes[effect][cause]`. The last columns are hidden."""
    values = draw(np.random.default_rng(seed), (len(slopes), rows))
    values = np.linalg.solve(np.eye(len(slopes)) - slopes, values)[: len(slopes) - hidden]
    return pd.DataFrame(values.T, columns=list("abcd"[: len(values)]))


def skewed(rng, shape):
    return rng.exponential(size=shape)


def flat(rng, shape):
    return rng.uniform(-2, 2, shape)


def normal(rng, shape):
    return rng.normal(size=shape)


BACKWARD_CHAIN = [[0, 0.8, 0], [0, 0, 0.8], [0, 0, 0]]


def shape_statements(result):
    return [s for s in result.statements if isinstance(s.y, Noise)]


@pytest.mark.parametrize("law", [stats.norm(), stats.laplace(), stats.logistic(scale=30)])
def test_the_density_gives_the_known_entropy(law):
    residual = law.rvs(5000, random_state=0)
    assert -noise.log_density(residual).mean() == pytest.approx(law.entropy(), abs=0.04)


def test_the_check_of_independence_keeps_its_level_and_sees_a_mixture():
    draws = np.random.default_rng(0).exponential(size=(400, 2, 500)) - 1
    p = np.exp([noise.log_p_independent(a, b - a * (a @ b) / (a @ a), 1) for a, b in draws])
    assert 0.02 < (p < 0.05).mean() < 0.09
    a, b = draws[0]
    assert noise.log_p_independent(a + b, a - b, 1) < -20


@pytest.mark.parametrize("draw", [skewed, flat])
def test_noise_that_is_not_normal_orients_a_chain(draw):
    table = linear(BACKWARD_CHAIN, draw)
    result = sigma_cd(table)
    assert edge_texts(result.G) == ["b --> a", "c --> b"]
    assert result.probabilities.loc["b", "a"] > 0.8
    arrows = result.edge_table.query("rests_on_shape")
    assert set(zip(arrows.source, arrows.target, strict=True)) == {("b", "a"), ("c", "b")}
    for text in (str(result), str(result.explain("b", "a"))):
        assert "shape of the noise" in text
    assert "the shape of the noise fits b → a" in " ".join(map(str, result.statements))
    assert solve(result.statements, result.nodes).loss == result.loss


@pytest.mark.parametrize("seed", range(4))
def test_long_tails_show_the_direction_on_the_scale_where_noise_is_added(seed):
    def long_tailed(rng, shape):
        return rng.gamma(0.5, size=shape)

    for table in (
        linear([[0, 0.8], [0, 0]], long_tailed, seed=seed),
        np.exp(linear([[0, 0.8], [0, 0]], flat, seed=seed) * 2),
    ):
        result = sigma_cd(table)
        assert edge_texts(confidence_graph(result)) == ["b --> a"]
        assert result.probabilities.loc["b", "a"] > 0.6


def test_a_bent_effect_shows_its_direction_with_normal_noise():
    cause, added = np.random.default_rng(0).normal(size=(2, 1000))
    table = pd.DataFrame({"a": np.sin(2 * cause) + 0.4 * added, "b": cause})
    assert edge_texts(sigma_cd(table).G) == ["b --> a"]


@pytest.mark.parametrize("scale", [lambda x: x, np.tanh, lambda x: np.exp(x / 2), lambda x: x**3])
@pytest.mark.parametrize("seed", range(3))
def test_normal_data_say_nothing_on_any_scale(scale, seed):
    table = linear(BACKWARD_CHAIN, normal, seed=seed)
    assert not shape_statements(sigma_cd(table.assign(b=scale(table["b"]))))


def test_a_saturated_response_with_unseen_causes_is_not_read_backward(monkeypatch):
    cause, unseen, added = np.random.default_rng(0).normal(size=(3, 2000))
    table = pd.DataFrame({"a": cause, "b": np.tanh(1.5 * cause + 1.5 * unseen) + 0.4 * added})
    result = sigma_cd(table)
    assert edge_texts(result.G) == edge_texts(confidence_graph(result)) == ["a o-o b"]
    monkeypatch.setattr(noise, "BELL_CHI2", 0)
    assert edge_texts(confidence_graph(sigma_cd(table))) == ["b --> a"]


def test_an_arrow_that_an_intervention_settles_does_not_rest_on_shape():
    observed, set_anew = (linear(BACKWARD_CHAIN, skewed, seed=seed) for seed in (0, 1))
    set_anew += np.array([0.64, 0.8, 1.0])
    result = sigma_cd([observed, set_anew], targets=[[], ["c"]])
    assert any(s.y.targets == ("c",) for s in shape_statements(result))
    assert result.refit(shapes=False).directed.loc["c", "b"] > 6
    assert "c" not in set(result.edge_table.query("rests_on_shape")["source"])


def test_copies_of_rows_lend_normal_noise_no_shape():
    table = linear([[0, 0.8], [0, 0]], normal, rows=500)
    resamples = [table.sample(frac=1, replace=True, random_state=seed) for seed in range(12)]
    for repair in True, False:
        assert not any(shape_statements(sigma_cd(own, repair=repair)) for own in resamples)


def test_a_two_cycle_is_found():
    table = linear([[0, 0.5], [0.4, 0]], skewed)
    assert edge_texts(sigma_cd(table).G) == ["a --> b", "b --> a"]


@pytest.mark.parametrize("draw", [skewed, flat])
@pytest.mark.parametrize("seed", range(4))
def test_a_hidden_cause_becomes_neither_an_arrow_nor_a_two_cycle(draw, seed):
    table = linear([[0, 0, 1], [0, 0, 0.7], [0, 0, 0]], draw, seed=seed, hidden=1)
    result = sigma_cd(table)
    assert edge_texts(confidence_graph(result)) == ["a o-o b"]
    assert edge_texts(result.G) in (["a o-o b"], ["a o-> b"], ["b o-> a"], ["a <-> b"])  # all true


@pytest.mark.parametrize("draw", [skewed, flat])
@pytest.mark.parametrize("error", [0.1, 0.5])
def test_two_noisy_readings_of_one_thing_are_no_two_cycle(draw, error):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(draw(rng, (5000, 1)) + rng.normal(0, error, (5000, 2)), columns=["a", "b"])
    result = sigma_cd(table)
    assert edge_texts(result.G) == ["a o-o b"]
    assert result.probabilities.loc["a", "b"] + result.probabilities.loc["b", "a"] < 1.2


def test_causes_that_a_later_graph_leaves_out_make_no_two_cycle():
    slopes = [[0, 0, 1, 0.4], [0, 0, 0.4, 1], [0] * 4, [0] * 4]
    table = linear(slopes, lambda rng, shape: flat(rng, shape) * [[0.05], [0.05], [1], [1]])
    request, runtime = request_like_sigma_cd(table)
    true, poor = np.zeros((2, 2, 4, 4), bool)
    true[0, 2:, :2] = true[0, 0, 1] = poor[0, 0, 1] = True

    def has_two_cycle(*graphs):
        shapes = Gatherer(request.study, request.test, request.evidence_options, 0, runtime).shapes
        return [shapes.turned(graph) for graph in graphs][-1][0, :2, :2].sum() == 2

    assert has_two_cycle(poor)
    assert not has_two_cycle(true, poor)


def test_the_gate_is_what_holds_a_hidden_cause_back(monkeypatch):
    table = linear([[0, 0, 2], [0, 0, 0.7], [0, 0, 0]], skewed, rows=5000, hidden=1)
    assert not shape_statements(sigma_cd(table))
    monkeypatch.setattr(source, "speaks_for", lambda shape: shape.z > source.LEAST_Z)
    assert shape_statements(sigma_cd(table))


def test_the_statements_are_true_of_the_graph_with_a_node_for_the_noise():
    verdicts = []
    for seed in range(3):
        truth, (table,), *_ = families.shaped(seed, size=15, rows=2000)
        for s in shape_statements(sigma_cd(table)):
            edges = [*truth.directed, ("noise", *s.y.targets)]
            graph = MixedGraph([*truth.nodes, "noise"], edges, truth.bidirected)
            is_separated = graph.intervene(s.intervened).is_separated(s.x, "noise", s.given)
            verdicts.append(is_separated == (s.weight > 0))
    assert len(verdicts) > 50
    assert np.mean(verdicts) > 0.85


def test_the_option_and_refit():
    table = linear(BACKWARD_CHAIN, skewed)
    with_shapes, without = sigma_cd(table), sigma_cd(table, shapes=False)
    assert edge_texts(without.G) == ["a o-o b", "b o-o c"]
    dropped = with_shapes.refit(shapes=False)
    assert_same_answer(dropped, without)
    assert not dropped.edge_table["rests_on_shape"].any()
    assert dropped.probabilities.loc["b", "a"] < 0.7
    assert_same_answer(dropped.refit(shapes=True), with_shapes)
    assert shape_statements(with_shapes.refit(alpha=0.001)) == shape_statements(with_shapes)
    with pytest.raises(ValueError, match=r"shapes: .*Call sigma_cd\(\) with shapes=True"):
        without.refit(shapes=True)
    with pytest.raises(TypeError, match="shapes must be True or False"):
        sigma_cd(table, shapes="yes")


@pytest.mark.parametrize("options", [{"alpha": 0.01, "depth": -1}, {"indep_test": "fisherz"}])
def test_other_procedures_use_shapes_only_when_asked(options):
    table = linear(BACKWARD_CHAIN, skewed)
    assert not shape_statements(sigma_cd(table, **options))
    assert "b --> a" in edge_texts(sigma_cd(table, shapes=True, **options).G)


def test_knowledge_overrules_a_shape():
    result = sigma_cd(linear(BACKWARD_CHAIN, skewed), background_knowledge=~Direct("b", "a"))
    assert (result.directed.loc["b", "a"], result.probabilities.loc["b", "a"]) == (-math.inf, 0)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda table: table[:60],
        lambda table: table.assign(b=table["b"].round().clip(0, 4)),
        lambda table: table.assign(b=table["b"].where(table.index % 10 > 0)),
        lambda table: table.assign(b=(table["b"] - 1.5).clip(lower=0)),
    ],
    ids=["few rows", "discrete", "gaps", "many zeros"],
)
def test_unfit_columns_abstain(spoil):
    result = sigma_cd(spoil(linear(BACKWARD_CHAIN, skewed)), missing="testwise")
    assert result.edges
    assert not any("b" in (s.x, *s.y.targets) for s in shape_statements(result))


def test_workers_give_the_same_shapes(monkeypatch):
    monkeypatch.setattr(source, "LEAST_SHARED", 0)
    table = linear(BACKWARD_CHAIN, skewed)
    assert sigma_cd(table, n_jobs=2).statements == sigma_cd(table).statements
