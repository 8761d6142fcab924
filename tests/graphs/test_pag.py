import itertools
from collections import defaultdict

import numpy as np
import pytest
from causallearn.search.ConstraintBased.FCI import fci

from causallearn_sigma import MixedGraph
from causallearn_sigma.graphs.general_graph import marked_edges

from .. import reference
from ..examples import FOUR_CYCLE, edge_texts, queries, random_graph


def marks(pag):
    """Map (a, b) to the mark at b."""
    found = {}
    for a, edge, b in marked_edges(pag):
        found[int(b), int(a)], found[int(a), int(b)] = edge[0].replace("<", ">"), edge[2]
    return found


def separations(graph):
    return frozenset(q for q in queries(graph.nodes) if reference.separated(graph, *q))


def ancestral_graphs(size, pairs, kinds):
    for choice in itertools.product(*kinds):
        edges = list(zip(pairs, choice, strict=True))
        directed = [pair[::way] for pair, way in edges if way in (1, -1)]
        bidirected = [pair for pair, way in edges if way == 2]
        backwards = [(b, a) for a, b in directed] + bidirected + [(b, a) for a, b in bidirected]
        if not any(b in reference.descendants(directed, a) for a, b in backwards):
            yield MixedGraph(range(size), directed, bidirected)


def shared_marks(graphs, pairs):
    seen = defaultdict(set)
    for graph, pair in itertools.product(graphs, pairs):
        for a, b in (pair, pair[::-1]):
            seen[a, b].add("-" if (b, a) in graph.directed else ">")
    return {pair: found.pop() if len(found) == 1 else "o" for pair, found in seen.items()}


def inseparable_pairs(graph):
    apart = {(x, y) for x, y, _ in separations(graph)}
    return [pair for pair in itertools.combinations(graph.nodes, 2) if pair not in apart]


def test_the_marks_are_those_that_all_equivalent_ancestral_graphs_share():
    graphs = (random_graph(seed, 5, 0.18, 0.15) for seed in itertools.count())
    for graph in itertools.islice((g for g in graphs if 4 <= len(inseparable_pairs(g)) <= 6), 50):
        pairs, facts = inseparable_pairs(graph), separations(graph)
        candidates = ancestral_graphs(5, pairs, [(1, -1, 2)] * len(pairs))
        equivalent = [
            other
            for other in candidates
            if all(reference.separated(other, *q) for q in facts) and separations(other) == facts
        ]
        assert marks(graph.to_pag()) == shared_marks(equivalent, pairs)


def equivalent_ancestral_graphs(graph):
    """Changing one mark at a time connects a whole class (Zhang and Spirtes, UAI 2005)."""
    pairs, facts, acyclic = inseparable_pairs(graph), separations(graph), graph.acyclify()
    below = {v: reference.descendants(acyclic.directed, v) for v in graph.nodes}
    queue = [tuple(1 if b in below[a] else -1 if a in below[b] else 2 for a, b in pairs)]
    tried = set(queue)
    for kinds in queue:
        for other in ancestral_graphs(len(graph.nodes), pairs, [[kind] for kind in kinds]):
            if all(reference.separated(other, *q) == (q in facts) for q in queries(graph.nodes)):
                yield other
                changes = {
                    (*kinds[:k], new, *kinds[k + 1 :])
                    for k, old in enumerate(kinds)
                    for new in ((1, -1) if old == 2 else (2,))
                }
                queue += sorted(changes - tried)
                tried |= changes


def by_fci(graph):
    options = {
        "true_graph": graph,
        "node_names": list(map(str, graph.nodes)),
        "show_progress": False,
    }
    return marks(fci(np.zeros((9, len(graph.nodes))), "sigma_separation", **options)[0])


def test_fci_on_the_oracle_finds_the_same_adjacencies_and_arrowheads():
    identical = 0
    for graph in (random_graph(seed, 7, 0.16, 0.08) for seed in range(300)):
        ours, theirs = marks(graph.to_pag()), by_fci(graph)
        assert ours.keys() == theirs.keys()
        assert all((ours[end] == ">") == (theirs[end] == ">") for end in ours)
        identical += ours == theirs
    assert identical >= 290


@pytest.mark.parametrize("seed", [127, 247, 1147, 1497])
def test_where_their_tails_differ_the_definition_sides_with_ours(seed):
    """causal-learn 0.1.4.8 misses a tail in the first two, and adds a wrong one in the others."""
    graph = random_graph(seed, 7, 0.16, 0.08)
    expected = shared_marks(equivalent_ancestral_graphs(graph), inseparable_pairs(graph))
    assert marks(graph.to_pag()) == expected


def test_a_cycle_looks_like_a_complete_graph():
    assert edge_texts(FOUR_CYCLE.to_pag()) == [
        f"{a} o-o {b}" for a, b in itertools.combinations("1234", 2)
    ]
