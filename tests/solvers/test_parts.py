"""Parts that no dependence joins are searched apart, and judged together."""

import pytest

from causallearn_sigma import Ancestor, Direct, Shift, Statement, solve
from causallearn_sigma.solvers.search.parts import independent_parts

from .. import reference
from ..examples import noisy_statements, problem_of

NODES = range(16)  # three parts of five, and one node alone


def part(seed, first):
    def moved(nodes):
        return [v + first for v in nodes]

    own = [
        Statement(s.x + first, s.y + first, moved(s.given), moved(s.intervened), s.weight)
        for s in noisy_statements(seed, 5, wrong=0.03)
    ]
    own += [Statement(first, first + k, weight=-100) for k in range(1, 5)]
    return [*own, Statement(first + 1, Shift(first, [first]), weight=-3)]


def system(seed):
    parts = {first: part(seed + first, first) for first in (0, 5, 10)}
    apart = [Statement(a, b, weight=500) for a in NODES for b in range(a) if a // 5 != b // 5]
    return parts, [*apart, *(s for own in parts.values() for s in own)]


def parts_of(statements, *knowledge):
    problem = problem_of(statements, len(NODES), knowledge=knowledge)
    parts = independent_parts(problem, problem.fixed[1])
    return parts and sorted(map(len, parts))


def test_dependences_shifts_and_required_edges_join_parts():
    statements = system(0)[1]
    assert parts_of(statements) == [5, 5, 5]
    assert parts_of([*statements, Statement(0, 5, [1], weight=-1)]) == [5, 10]
    assert parts_of([*statements, Statement(0, Shift("s", [1, 5]), weight=-1)]) == [5, 10]
    assert parts_of(statements, Direct(15, 0)) == [5, 5, 6]
    assert parts_of(statements, Direct(0, 5), Direct(5, 10)) is None
    assert parts_of(statements, Direct(0, 1) | Direct(5, 6)) is None


@pytest.mark.parametrize(("seed", "acyclic"), [(0, False), (1, True)])
def test_the_whole_is_as_good_as_its_parts_proved_alone(seed, acyclic):
    parts, statements = system(seed)
    whole = solve(statements, NODES, acyclic=acyclic, prove="none")
    alone = [solve(own, range(k, k + 5), acyclic=acyclic, prove="all") for k, own in parts.items()]
    broken = reference.contradicted(whole.best_graph, statements, "sigma")
    assert whole.loss == pytest.approx(sum(abs(s.weight) for s in broken))
    assert whole.loss == pytest.approx(sum(own.loss for own in alone))
    assert whole.best_graph.is_acyclic or not acyclic
    for own in alone:
        found = whole.directed.loc[own.directed.index, own.directed.columns]
        assert ((found > 0) == (own.directed > 0)).all(axis=None)
    assert whole.directed.loc[15, :14].max() <= -500


def test_knowledge_about_ancestors_holds_within_and_across_parts():
    knowledge = [Ancestor(15, 0), ~Ancestor(5, 6), Ancestor(11, 10)]
    result = solve(system(0)[1], NODES, background_knowledge=knowledge, prove="none", effort=0.1)
    assert all(feature.holds(result.best_graph) for feature in knowledge)
