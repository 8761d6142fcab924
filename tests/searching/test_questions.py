"""Follow-up questions to a finished result."""

import itertools
import random

import pytest

from causallearn_sigma import (
    Ancestor,
    Confounded,
    Direct,
    HasCycle,
    SameLoop,
    sigma_cd,
    solve,
)

from .. import reference
from ..examples import (
    all_graphs,
    assert_same_answer,
    collider_table,
    noisy_statements,
)


def reaches(graph, a, b):
    return b in reference.descendants(graph.directed, a)


FEATURES = [
    (Direct(0, 1), lambda g: (0, 1) in g.directed),
    (~Confounded(2, 0), lambda g: (0, 2) not in g.bidirected),
    (Ancestor(2, 1), lambda g: reaches(g, 2, 1)),
    (SameLoop(0, 2), lambda g: reaches(g, 0, 2) and reaches(g, 2, 0)),
    (HasCycle(), reference.has_cycle),
    (Ancestor(0, 1) & ~Direct(0, 1), lambda g: reaches(g, 0, 1) and (0, 1) not in g.directed),
    (
        ~(HasCycle() | Confounded(1, 2)),
        lambda g: not reference.has_cycle(g) and (1, 2) not in g.bidirected,
    ),
    (Direct(0, 1) | ~Ancestor(0, 1) | Direct(2, 1), lambda g: True),
]


@pytest.mark.parametrize("options", [{}, {"solver": "asp"}, {"prove": "none"}], ids=str)
@pytest.mark.parametrize("seed", range(8))
def test_features_equal_brute_force_as_questions_and_as_knowledge(seed, options):
    statements = noisy_statements(seed, 3, regimes=4, hard=0.15 * (seed == 0))
    losses = {graph: reference.loss(graph, statements) for graph in all_graphs(3)}
    result = solve(statements, range(3), **options)
    for feature, meaning in FEATURES:
        assert all(feature.holds(graph) == meaning(graph) for graph in all_graphs(3))
        confidence = result.confidence(feature)
        assert confidence == pytest.approx(reference.confidence(losses, meaning))
        assert confidence.proved or "prove" in options
    for a, b in itertools.permutations(range(3), 2):
        expected = reference.confidence(losses, lambda g, a=a, b=b: reaches(g, a, b))
        assert result.ancestors.loc[a, b] == pytest.approx(expected)
        assert (result.ancestor_status.loc[a, b] == "exact") == result.confidence(
            Ancestor(a, b)
        ).proved
    known, meaning = FEATURES[seed]
    allowed = {graph: loss for graph, loss in losses.items() if meaning(graph)}
    informed = result.refit(background_knowledge=known)
    assert informed.loss == pytest.approx(min(allowed.values()))
    for feature, meaning in FEATURES[:5]:
        assert informed.confidence(feature) == pytest.approx(reference.confidence(allowed, meaning))


def test_an_unproved_feature_says_so():
    result = solve(noisy_statements(1, 4), range(4), prove="none")
    assert result.confidence(HasCycle()).status == "estimate"
    assert not result.confidence(HasCycle()).proved
    assert result.confidence(HasCycle(), prove="all").proved


def test_features_refuse_the_wrong_operators_and_names():
    with pytest.raises(TypeError, match="not with `and`"):
        assert Direct(0, 1) and Direct(1, 0)
    with pytest.raises(ValueError, match="feature: 'z' is not a variable"):
        solve([], "ab").confidence(Ancestor("a", "z"))


@pytest.mark.parametrize("seed", range(6))
def test_an_explanation_adds_up_to_the_confidence(seed):
    statements = noisy_statements(seed, 4)
    result = solve(statements, range(4))
    for why in (
        result.explain(0, 1),
        result.explain(3, 2, "bidirected"),
        result.explain(~HasCycle()),
    ):
        assert why.feature.holds(why.graph_with)
        assert not why.feature.holds(why.graph_without)
        with_it, without = (
            set(reference.contradicted(g, statements)) for g in (why.graph_with, why.graph_without)
        )
        assert (set(why.supporting), set(why.opposing)) == (without - with_it, with_it - without)
        assert why.table["effect"].sum() == pytest.approx(why.confidence)
        assert list(why.supporting) == sorted(why.supporting, key=lambda s: -abs(s.weight))
    assert "No graph with it" in str(result.refit(confounders=False).explain(0, 1, "bidirected"))


@pytest.mark.parametrize(
    "change",
    [
        {"alpha": 0.3},
        {"separation": "d"},
        {"acyclic": True},
        {"background_knowledge": Direct("d", "a")},
    ],
    ids=str,
)
def test_refit_equals_a_fresh_call_without_testing_again(change):
    calls = []

    def counted(data):
        def test(x, y, given):
            calls.append(x)
            return random.Random(f"{x}{y}{given}").random() ** 4

        return test

    table = collider_table()
    result, tested = sigma_cd(table, counted), len(calls)
    refitted = result.refit(**change)
    assert len(calls) == tested
    assert_same_answer(refitted, sigma_cd(table, counted, **change))
    with pytest.raises(TypeError, match="'depth' cannot be changed"):
        result.refit(depth=1)
