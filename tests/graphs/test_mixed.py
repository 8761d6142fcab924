import itertools
import pickle
import random

import pytest

from causallearn_sigma import MixedGraph

from .. import reference
from ..examples import queries, random_graph

TABLE_1 = MixedGraph(
    range(1, 9),
    [(1, 2), (2, 3), (3, 4), (4, 5), (5, 2), (4, 8), (6, 7), (7, 6)],
    [(1, 2), (4, 6), (4, 7), (6, 7)],
)


@pytest.mark.parametrize(
    ("x", "y", "given", "by_d", "by_sigma"),
    [
        (2, 4, {3, 5}, True, False),
        (1, 6, set(), True, True),
        (1, 6, {3, 5}, True, False),
        (1, 8, set(), False, False),
        (1, 8, {3, 5}, True, False),
        (1, 8, {4}, True, True),
    ],
)
def test_the_papers_table(x, y, given, by_d, by_sigma):
    assert TABLE_1.is_separated(x, y, given, separation="d") == by_d
    assert TABLE_1.is_separated(x, y, given) == by_sigma


def test_separation_of_sets_is_the_walk_definition():
    answers = []
    for seed in range(4000):
        rng = random.Random(seed)
        graph = random_graph(seed, rng.randint(3, 8), rng.uniform(0.1, 0.35), rng.uniform(0, 0.1))
        if seed % 2:  # a long loop with little else, where the two criteria differ
            ring = rng.sample(range(7), rng.randint(4, 7))
            few = random_graph(seed, 7, 0.05, 0.03)
            loop = itertools.pairwise([*ring, ring[0]])
            graph = MixedGraph(few.nodes, [*few.directed, *loop], few.bidirected)
        graph = graph.intervene(rng.sample(graph.nodes, rng.randint(0, 1)))
        xs, ys = (set(rng.sample(graph.nodes, rng.choice([1, 1, 2]))) for _ in "xy")
        given = {v for v in graph.nodes if rng.random() < (0.1 if v in xs | ys else 0.5)}
        parts = graph.nodes, graph.directed, graph.bidirected, xs, ys, given
        by_sigma = not reference.connected(*parts)
        by_d = not reference.connected(*parts, sigma={v: {v} for v in graph.nodes})
        assert graph.is_separated(xs, ys, given) == by_sigma
        assert graph.is_separated(xs, ys, given, separation="d") == by_d
        answers.append((by_sigma, by_d))
    assert min(map(answers.count, [(True, True), (False, True), (False, False)])) > 50


def test_an_open_walk_is_a_witness():
    marks = {"-": "tail", "<": "head", ">": "head"}
    for seed in range(60):
        graph = random_graph(seed, 5, 0.25, 0.1)
        sigma = reference.components(graph.nodes, graph.directed)
        for x, y, given in queries(graph.nodes):
            walk = graph.open_walk(x, y, given)
            assert (walk is None) == reference.separated(graph, x, y, given)
            if walk is None:
                continue
            assert (walk.nodes[0], walk.nodes[-1]) == (x, y)
            steps = list(zip(walk.nodes, walk.edges, walk.nodes[1:], strict=False))
            for a, edge, b in steps:
                pair = {"-->": (a, b), "<--": (b, a), "<->": (min(a, b), max(a, b))}[edge]
                assert pair in (graph.bidirected if edge == "<->" else graph.directed)
            for (a, first, v), (_, second, b) in itertools.pairwise(steps):
                before = marks[first[2]], marks[first[0]], a
                assert reference.passes(
                    v, before, (marks[second[0]], marks[second[2]], b), given, sigma
                )


def test_an_intervention_removes_arrowheads_and_can_break_a_loop():
    graph = MixedGraph("abc", ["ab", "bc", "ca"], ["ab", "bc"])
    assert graph.intervene("a") == MixedGraph("abc", ["ab", "bc"], ["bc"])
    assert graph.intervene(["a", "c"]) == MixedGraph("abc", ["ab"])
    assert graph.intervene("a").is_acyclic
    assert not graph.is_acyclic


@pytest.mark.parametrize("seed", range(60))
def test_projection_and_acyclification_keep_the_separations(seed):
    graph = random_graph(seed, 6, 0.22, 0.08)
    projected, acyclic = graph.latent_projection([4, 5]), graph.acyclify()
    assert not reference.has_cycle(acyclic)
    for x, y, given in queries(range(4)):
        expected = reference.separated(graph, x, y, given)
        assert reference.separated(projected, x, y, given) == expected
        assert reference.separated(acyclic, x, y, given, separation="d") == expected


def test_projection_of_a_mediator_and_a_common_cause():
    graph = MixedGraph("abcmu", ["am", "mb", "ub", "uc"])
    assert graph.latent_projection(["m", "u"]) == MixedGraph("abc", ["ab"], ["bc"])


@pytest.mark.parametrize("separation", ["sigma", "d"])
def test_separable_means_that_some_set_separates(separation):
    for seed in range(150):
        graph = random_graph(seed, 5, 0.22, 0.15)
        for forced in (frozenset(), frozenset([4])):
            sets = [z | forced for z in reference.subsets([2, 3, 4])]
            expected = any(reference.separated(graph, 0, 1, z, separation=separation) for z in sets)
            assert graph.is_separable(0, 1, forced, separation=separation) == expected


def test_graphs_are_immutable_values():
    graph = MixedGraph("abc", ["ab", "ab"], ["cb"])
    same = MixedGraph("cba", ["ab"], ["bc"])
    assert graph == same == pickle.loads(pickle.dumps(graph))
    assert hash(graph) == hash(same)
    assert graph != MixedGraph("abc", ["ba"], ["bc"])
    with pytest.raises(AttributeError):
        graph.directed = ()


def test_a_tuple_can_be_a_node():
    graph = MixedGraph([(0, 1), 0, 1], [((0, 1), 0)])
    assert not graph.is_separated((0, 1), 0)
    assert graph.is_separated((0, 1), [1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MixedGraph("aab"), "'a' 2 times"),
        (lambda: MixedGraph("ab", ["aa"]), "directed: 'a' cannot be joined to itself"),
        (lambda: MixedGraph("ab", [], ["ac"]), "bidirected: 'c' is not a node"),
        (lambda: MixedGraph("ab", ("a", "b")), "'a' is not an edge"),
        (lambda: TABLE_1.is_separated(1, 2, [9]), "given: 9 is not a node"),
        (lambda: TABLE_1.is_separated(1, 2, separation="m"), "separation must be"),
        (lambda: TABLE_1.intervene("x"), "targets: 'x' is not a node"),
    ],
)
def test_errors_name_the_culprit(call, message):
    with pytest.raises(ValueError, match=message):
        call()
