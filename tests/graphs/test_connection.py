import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from causallearn_sigma import ConnectionGraph, MixedGraph

from .. import reference
from ..examples import random_graph


@st.composite
def connection_graphs(draw):
    seed = draw(st.integers(0, 10**6))
    graph, rng = random_graph(seed, 7, 0.2, 0.06), random.Random(seed)
    undirected = [(rng.randrange(7), rng.randrange(7)) for _ in range(rng.choice([0, 0, 1, 2]))]
    # Any loop may be split into single nodes.
    partition = [
        c for loop in graph.components for c in rng.choice([[loop], [loop], [[v] for v in loop]])
    ]
    return ConnectionGraph(graph.nodes, graph.directed, graph.bidirected, undirected, partition)


@settings(max_examples=600)
@given(connection_graphs(), st.permutations(range(2, 7)), st.sets(st.integers(2, 6)))
def test_any_order_of_operations_preserves_separation(graph, order, conditioned):
    sigma = {v: loop for loop in graph.partition for v in loop}
    edges = graph.directed, graph.bidirected
    expected = not reference.connected(
        graph.nodes, *edges, {0}, {1}, conditioned, sigma, graph.undirected
    )
    assert graph.is_separated(0, 1, conditioned) == expected
    for node in order:
        graph = graph.condition(node) if node in conditioned else graph.marginalize(node)
        assert graph.is_separated(0, 1, conditioned & set(graph.nodes)) == expected
    joined = {frozenset(edge) for edge in graph.directed + graph.bidirected + graph.undirected}
    assert (frozenset([0, 1]) not in joined) == expected


def test_the_partition_is_inherited_and_not_recomputed():
    graph = MixedGraph(range(1, 7), [(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (1, 6)])
    reduced = graph.to_connection_graph().marginalize(1).condition(6)
    assert set(reduced.directed) == {(2, 3), (3, 4), (4, 5), (5, 2)}
    assert reduced.is_separated(3, 5, {2, 4})
    assert not ConnectionGraph(reduced.nodes, reduced.directed).is_separated(3, 5, {2, 4})


def test_a_self_loop_remembers_a_conditioned_descendant():
    graph = ConnectionGraph("abcd", ["ac", "bc", "cd"]).condition("d")
    assert graph == ConnectionGraph("cba", ["ac", "bc"], undirected=["cc"])
    assert str(graph.open_walk("a", "b")) == "a --> c --- c <-- b"


@pytest.mark.parametrize(
    ("partition", "message"),
    [
        (["ab"], "'c' in 0 classes"),
        (["ab", "b", "c"], "'b' in 2 classes"),
        (["abc"], "is no loop"),
        (["ab", "c", "z"], "'z' is not a node"),
    ],
)
def test_a_partition_is_validated(partition, message):
    with pytest.raises(ValueError, match=message):
        ConnectionGraph("abc", ["ab", "ba", "bc"], partition=partition)
