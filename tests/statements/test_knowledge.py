import math
from itertools import combinations, permutations

import numpy as np
import pytest
from causallearn.graph.GraphNode import GraphNode
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge

from causallearn_sigma import Ancestor, Confounded, Direct, HasCycle, Statement, solve
from causallearn_sigma.statements.knowledge import read_knowledge

from .. import reference
from ..examples import all_graphs, noisy_statements

SOLVERS = [{"solver": "asp"}, {"solver": "search"}, {"solver": "search", "prove": "none"}]
N = [GraphNode(str(v)) for v in range(3)]


def tiers():
    knowledge = BackgroundKnowledge().add_node_to_tier(N[0], 0)
    return knowledge.add_node_to_tier(N[1], 1).add_node_to_tier(N[2], 1)


@pytest.mark.parametrize("options", SOLVERS, ids=str)
@pytest.mark.parametrize(
    ("knowledge", "required", "forbidden"),
    [
        (BackgroundKnowledge().add_required_by_node(N[0], N[1]), {(0, 1)}, set()),
        (BackgroundKnowledge().add_forbidden_by_pattern("[01]", "[01]"), set(), {(0, 1), (1, 0)}),
        (BackgroundKnowledge().add_required_by_pattern("2", ".*"), {(2, 0), (2, 1)}, set()),
        (tiers(), set(), {(1, 0), (2, 0)}),
        (tiers().forbid_within_tier(1), set(), {(1, 0), (2, 0), (1, 2), (2, 1)}),
    ],
)
def test_knowledge_restricts_the_directed_edges_only(knowledge, required, forbidden, options):
    statements = noisy_statements(3, 3, regimes=4)
    allowed = [
        g for g in all_graphs(3) if required <= set(g.directed) and forbidden.isdisjoint(g.directed)
    ]
    losses = {graph: reference.loss(graph, statements) for graph in allowed}
    result = solve(statements, range(3), background_knowledge=knowledge, **options)
    for a, b, kind, confidence, *_ in result.edge_table.itertuples(index=False):
        expected = reference.confidence(losses, lambda g, e=(a, b), k=kind: e in getattr(g, k))
        assert confidence == pytest.approx(expected)


def conflict(statements=(), **options):
    with pytest.raises(ValueError, match="conflict") as caught:
        solve(statements, range(4), **options)
    return {line.strip() for line in str(caught.value).splitlines()[1:]}


@pytest.mark.parametrize("options", SOLVERS, ids=str)
def test_a_conflict_names_just_the_guilty(options):
    innocent = [Statement(2, 3, weight=-math.inf), Statement(0, 1, weight=-5)]
    apart = Statement(0, 1, [2], weight=math.inf)
    assert conflict(background_knowledge=tiers().add_required_by_node(N[1], N[0]), **options) == {
        "background_knowledge: 1 --> 0",
        "background_knowledge: not 1 --> 0",
    }
    loop = [Direct(0, 1), Direct(2, 3), Ancestor(1, 0)]
    assert conflict(innocent, background_knowledge=loop, acyclic=True, **options) == {
        "background_knowledge: 0 --> 1",
        "background_knowledge: 1 is an ancestor of 0",
        "acyclic=True",
    }
    assert conflict(
        [*innocent, apart], background_knowledge=Confounded(0, 1) & ~HasCycle(), **options
    ) == {
        "background_knowledge: 0 <-> 1",
        str(apart),
    }
    opposite = Statement(1, 0, [2], weight=-math.inf)
    assert conflict([apart, *innocent, opposite], **options) == {str(apart), str(opposite)}
    # An intervention only removes edges, so it cannot create a dependence.
    created = Statement(0, 1, [2], [3], -math.inf)
    assert conflict([apart, *innocent, created], **options) == {str(apart), str(created)}


@pytest.mark.parametrize(
    ("knowledge", "message"),
    [
        (BackgroundKnowledge().add_forbidden_by_node(N[0], GraphNode("x")), "'x', which is not"),
        (BackgroundKnowledge().add_node_to_tier(GraphNode("x"), 0), "'x', which is not"),
        (BackgroundKnowledge().add_required_by_pattern("x.*", "0"), "matches no variable"),
        (BackgroundKnowledge().add_required_by_pattern("(", "0"), "no regular expression"),
        (BackgroundKnowledge().add_required_by_node(N[0], N[0]), "self-loop"),
    ],
)
def test_unknown_names_are_refused(knowledge, message):
    with pytest.raises(ValueError, match=message):
        solve([], range(3), background_knowledge=knowledge)


def test_a_name_used_as_a_pattern_warns_that_it_is_a_prefix():
    knowledge = BackgroundKnowledge().add_forbidden_by_pattern("X1", "Y")
    with pytest.warns(UserWarning, match="matches 'X1', 'X10'"):
        result = solve([], ["X1", "X10", "Y"], background_knowledge=knowledge)
    assert result.directed["Y"].tolist() == [-math.inf, -math.inf, 0]


class NoWayBack(BackgroundKnowledge):
    def is_forbidden(self, node1, node2):
        return node1.get_name() > node2.get_name()


@pytest.mark.parametrize("kind", [BackgroundKnowledge, NoWayBack])
@pytest.mark.parametrize("seed", range(5))
def test_the_rules_are_those_that_causal_learn_reads(seed, kind):
    rng, names = np.random.default_rng(seed), [f"{c}{k}" for c in "abc" for k in range(4)]
    nodes, knowledge = [GraphNode(name) for name in names], kind()
    for add in (knowledge.add_forbidden_by_node, knowledge.add_required_by_node) * 5:
        add(*(nodes[k] for k in rng.permutation(12)[:2]))
    for add in (knowledge.add_forbidden_by_pattern, knowledge.add_required_by_pattern):
        add(*rng.choice(["a", ".[12]", "b0$", "[bc]3"], 2).tolist())
    for k in rng.integers(12, size=9):
        knowledge.add_node_to_tier(nodes[k], int(rng.integers(3)))
    knowledge.forbid_within_tier(seed % 3)
    expected = []
    for a, b in permutations(nodes, 2):
        edge = Direct(a.get_name(), b.get_name())
        expected += [edge] * knowledge.is_required(a, b) + [~edge] * knowledge.is_forbidden(a, b)
    assert list(read_knowledge(knowledge, names)) == expected


def test_pairwise_rules_are_not_scanned_for_each_pair(monkeypatch):
    nodes, knowledge, compared = [GraphNode(str(v)) for v in range(40)], BackgroundKnowledge(), []
    for a, b in combinations(nodes, 2):
        knowledge.add_forbidden_by_node(b, a)
    monkeypatch.setattr(GraphNode, "__eq__", lambda a, b: compared.append(a) or a.name == b.name)
    assert len(read_knowledge(knowledge, range(40))) == 780 >= len(compared)
