"""Comparing conditions with their baseline."""

import itertools
import math
import random

import numpy as np
import pandas as pd
import pytest

from causallearn_sigma import (
    Ancestor,
    Context,
    Direct,
    Shift,
    Soft,
    Statement,
    Unknown,
    sigma_cd,
    solve,
)
from causallearn_sigma.citests import change
from causallearn_sigma.citests.regression import TermTable
from causallearn_sigma.data.columns import kind_of_numbers

from .. import reference
from ..examples import (
    CHAIN,
    all_graphs,
    assert_same_answer,
    assert_sound,
    confidence_graph,
    edge_texts,
    knockout_study,
    linear_system,
    noisy_statements,
    random_graph,
)
from ..solvers.alone import PROVERS, prove_alone


def shift_statements(seed, size, wrong=0.2):
    rng, graph, statements = random.Random(seed), random_graph(seed, size), []
    for k in range(2):
        shift = Shift(k, rng.sample(range(size), rng.choice([1, 1, 2])))
        for v in range(size):
            for given in reference.subsets(set(range(size)) - {v}):
                cut = frozenset(rng.sample(range(size), rng.random() < 0.2))
                sign = 1 if reference.separated(graph, v, shift, given, cut) else -1
                sign *= -1 if rng.random() < wrong else 1
                statements.append(Statement(v, shift, given, cut, sign * rng.randint(1, 9)))
    return statements + noisy_statements(seed, size, 1, wrong=wrong)


@pytest.mark.parametrize("seed", range(10))
def test_every_solver_equals_brute_force(seed):
    statements, separation = shift_statements(seed, 3), ("sigma", "d")[seed % 2]
    losses = {graph: reference.loss(graph, statements, separation) for graph in all_graphs(3)}
    results = [prove_alone(prover, statements, 3, separation=separation) for prover in PROVERS]
    for result in (*results, solve(statements, range(3), separation=separation, prove="none")):
        assert result.loss == pytest.approx(min(losses.values()))
        assert list(result.violated) == reference.contradicted(
            result.best_graph, statements, separation
        )
        for a, b, kind, confidence, *_ in result.edge_table.itertuples(index=False):
            expected = reference.confidence(losses, lambda g, e=(a, b), k=kind: e in getattr(g, k))
            assert confidence == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(12))
def test_the_exact_solvers_agree_on_four_nodes(seed):
    statements = shift_statements(seed, 4, wrong=0.08)
    assert_same_answer(*(prove_alone(prover, statements, 4) for prover in PROVERS))


def test_exact_shifts_are_sound_on_cyclic_graphs_with_hidden_causes():
    gained = 0
    for seed in range(20):
        graph, rng = random_graph(seed, 6, 0.2, 0.04), random.Random(seed)
        one, two, three = (rng.sample(range(5), count) for count in (1, 2, 1))
        tables, options = [pd.DataFrame(columns=range(5))] * 4, {"true_graph": graph}
        options["targets"] = [[], one, two, Soft(three)]
        result, without = (
            sigma_cd(tables, "sigma_separation", shifts=s, **options) for s in (True, False)
        )
        assert_sound(result, graph.latent_projection([5]))
        for s in result.statements:
            assert (s.weight > 0) == reference.separated(graph, s.x, s.y, s.given, s.intervened)
        gained += (result.directed != 0).sum().sum() - (without.directed != 0).sum().sum()
    assert gained > 5


def test_knockouts_orient_a_chain_and_a_two_cycle():
    study = knockout_study(CHAIN)
    result = sigma_cd(**study)
    assert edge_texts(result.G) == ["a --> b", "b --> c"]
    why = result.refit(confounders=False).explain(~Ancestor("a", "c"))
    assert "c shifts when a is held at −2 (" in " ".join(map(str, why.opposing))
    assert_same_answer(result.refit(), result)
    assert solve(result.statements, result.nodes).directed.equals(result.directed)
    assert edge_texts(confidence_graph(sigma_cd(**study, shifts=False))) == ["a o-o b", "b o-o c"]
    loop = linear_system(a={"b": 0.6}, b={"a": 0.6})
    assert edge_texts(sigma_cd(**knockout_study(loop)).G) == ["a --> b", "b --> a"]


def test_three_replicates_contribute_their_shifts():
    strong = linear_system(a={}, b={"a": 3}, c={"b": 3})
    study = knockout_study(strong, rows=3)
    study["dataset"][2] = strong.sample(3, {"b": -9.0}, seed=5)
    result = sigma_cd(**study)
    assert set(result.tests.query("dataset != 'pooled'").y.map(type)) == {Shift}
    assert result.directed.loc["a", "b"] > 0 < result.directed.loc["b", "c"]


def test_the_papers_procedure_compares_randomized_targets_only_on_request():
    moved = CHAIN.sample(500, {"b": lambda rng, n: rng.normal(1, 1, n)}, seed=1)
    study = {"dataset": [CHAIN.sample(500, seed=0), moved], "targets": [[], ["b"]]}
    assert set(map(type, sigma_cd(**study).tests.y)) == {str, Shift}
    study |= {"alpha": 0.01, "depth": -1}
    ends = [set(map(type, sigma_cd(**study, shifts=s).tests.y)) for s in (None, True)]
    assert ends == [{str}, {str, Shift}]


def test_a_soft_target_that_did_not_move_removes_no_edge():
    data = [CHAIN.sample(500, seed=seed) for seed in (0, 1)]
    result = sigma_cd(data, targets=[[], Soft("a")])
    assert edge_texts(result.G) == ["a o-o b", "b o-o c"]
    assert result.directed.loc["a", "b"] >= 0
    assert {s.x for s in result.statements if isinstance(s.y, Shift) and s.weight > 0} == {"a"}
    assert -math.inf == result.targets.loc[1, "b"] < result.targets.loc[1, "a"] < 0
    assert result.confidence(Direct(Context(1), "a")) == result.targets.loc[1, "a"]


def test_any_feature_can_name_a_soft_condition():
    moved = linear_system(a={}, b={"a": 1.6}, c={"b": 0.8})
    data = [CHAIN.sample(500, seed=0), moved.sample(500, seed=1)]
    result, soft = sigma_cd(data, targets=[[], Soft(["a", "b"])]), Context(1)
    on_a, on_b = result.targets.loc[1, ["a", "b"]]
    assert on_a < 0 < on_b
    assert result.confidence(Direct(soft, "a") | Direct(soft, "b")) == on_b
    assert result.confidence(Direct(soft, "a") & Direct(soft, "b")) == on_a
    both = result.confidence(Direct(soft, "b") & Direct("b", "c"))
    assert both == min(on_b, result.directed.loc["b", "c"]) > 0
    assert result.confidence(Ancestor(soft, "c")) > 0
    assert result.confidence(Direct("a", soft)) == -math.inf
    why = result.explain(soft, "b")
    assert why.confidence == on_b == sum(why.table["effect"])
    assert set(why.supporting) <= set(result.statements)
    assert "b shifts when" in str(why)


def test_the_papers_procedure_mentions_a_missing_baseline_and_batches():
    study, paper = knockout_study(CHAIN), {"alpha": 0.01, "depth": -1, "prove": "none"}
    lost = sigma_cd(study["dataset"][1:], targets=study["targets"][1:], **paper)
    assert "No dataset is a baseline, so what shifts in 0, 1, 2" in str(lost)
    study = knockout_study(linear_system(**{v: {} for v in "abcde"}))
    assert "batch" not in str(sigma_cd(**study, **paper))
    study["dataset"][0] += 0.7
    assert "pass shifts=False" in str(sigma_cd(**study, **paper))
    by_default = sigma_cd(**study, prove="none")
    assert "as batches do" in str(by_default)
    assert "-->" not in "".join(edge_texts(by_default.G))


def test_a_setting_causes_what_shifts_with_it():
    data = [CHAIN.sample(400, seed=k) for k in range(3)]
    data = [t.assign(dose=k, b=t.b + k, c=t.c + 0.8 * k) for k, t in enumerate(data)]
    result = sigma_cd(data, targets=[[]] * 3)
    assert edge_texts(result.G) == ["a o-> b", "b --> c", "dose --> b"]
    assert "b shifts when dose is set to 2" in " ".join(map(str, result.statements))


@pytest.mark.parametrize("test", ["residual", "rank_fisherz", "fisherz"])
def test_a_scaled_cause_is_the_only_target(test):
    scaled = CHAIN.sample(2000, {"a": lambda rng, n: rng.normal(0, 3, n)}, seed=1)
    result = sigma_cd([CHAIN.sample(2000, seed=0), scaled], test, targets=[[], Unknown()])
    assert np.sign(result.targets.loc[1]).to_dict() == {"a": 1, "b": -1, "c": -1}


@pytest.mark.parametrize("entry", [Soft("a"), Unknown()])
def test_rcit_compares_with_a_long_baseline(entry):
    data = [CHAIN.sample(520, seed=0)[["a", "b"]], CHAIN.sample(80, seed=1)[["a", "b"]] + 2]
    tests = sigma_cd(data, "rcit", depth=0, targets=[[], entry]).tests
    assert (tests[tests.y != "b"].log_p < -7).all()


def test_a_target_held_outside_the_baseline_is_never_given():
    data = [CHAIN.sample(300, seed=0), CHAIN.sample(300, {"a": -9.0}, seed=1)]
    tests = sigma_cd(data, targets=[[], "a"]).tests
    shifts = tests[tests.y.map(type) == Shift]
    given_a = shifts.given.map(lambda given: "a" in given)
    assert shifts[given_a].log_p.isna().all()
    assert (shifts[shifts.given == ()].log_p < -50).all()


OUTCOMES = {
    "rare event": lambda rng, z: rng.random(len(z)) < 0.02,
    "t3": lambda rng, z: z + rng.standard_t(3, len(z)),
    "lognormal": lambda rng, z: z + rng.lognormal(size=len(z)),
    "bent": lambda rng, z: 2 * np.tanh(z) + rng.normal(size=len(z)),
    "uneven": lambda rng, z: z + np.exp(z / 3) * rng.normal(size=len(z)),
    "rating": lambda rng, z: np.clip(np.round(z + rng.normal(size=len(z))), -2, 2),
}
CAUSES = {
    "alike": lambda rng, n: rng.normal(size=n),
    "moved": lambda rng, n: rng.normal(1, 1, n),
    "held": lambda rng, n: np.full(n, -1.5),
}


@pytest.mark.parametrize(("outcome", "cause"), list(itertools.product(OUTCOMES, CAUSES)))
def test_the_change_test_keeps_its_level(outcome, cause):
    rng, p = np.random.default_rng(0), []
    for rows in [3, 50, 500] * 50:
        z = np.concatenate([rng.normal(size=500), CAUSES[cause](rng, rows)])
        values = np.column_stack([OUTCOMES[outcome](rng, z), z, np.arange(len(z)) >= 500])
        table = TermTable(values, [kind_of_numbers(column) for column in values.T])
        p.append(math.exp(change.log_p(table, 0, [] if cause == "alike" else [1])))
    assert np.mean(np.less(p, 0.05)) <= 0.1
    assert np.sum(np.less(p, 0.001)) <= 1
    assert np.isnan(p).mean() < 0.1
