"""Graphs, statements and data that several test files use."""

import itertools
import json
import math
import random
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from causallearn_sigma import MSCM, MixedGraph, Shift, Statement, neural
from causallearn_sigma.graphs.general_graph import CyclicGeneralGraph
from causallearn_sigma.searching.hypotheses import Hypotheses, build_problem
from causallearn_sigma.statements.record import Evidence

from . import reference

KNOWN = json.loads((Path(__file__).parent / "data" / "problems.json").read_text())
MODEL_CLASSES = {"sigma": {}, "d": {"separation": "d"}, "acyclic": {"acyclic": True}}
FOUR_CYCLE = MixedGraph([1, 2, 3, 4], [(1, 2), (2, 3), (3, 4), (4, 1)])


def random_graph(seed, size, directed=0.3, bidirected=0.15):
    rng = random.Random(seed)
    return MixedGraph(
        range(size),
        [pair for pair in itertools.permutations(range(size), 2) if rng.random() < directed],
        [pair for pair in itertools.combinations(range(size), 2) if rng.random() < bidirected],
    )


@cache
def all_graphs(size):
    arrows = reference.subsets(itertools.permutations(range(size), 2))
    confounders = reference.subsets(itertools.combinations(range(size), 2))
    return [MixedGraph(range(size), a, c) for a in arrows for c in confounders]


def queries(nodes):
    for x, y in itertools.combinations(nodes, 2):
        for given in reference.subsets(v for v in nodes if v not in (x, y)):
            yield x, y, given


def true_statements(graph, regimes=((),), observed=None):
    return [
        Statement(x, y, z, cut, math.inf if reference.separated(graph, x, y, z, cut) else -math.inf)
        for cut in map(frozenset, regimes)
        for x, y, z in queries(observed or graph.nodes)
    ]


def noisy_statements(seed, size, regimes=2, hard=0.0, wrong=0.2):
    """Statements about a random graph. Some are wrong or repeated, and some weights tie."""
    rng = random.Random(seed)
    cuts = [(), *(rng.sample(range(size), rng.choice([1, 1, 2])) for _ in range(regimes - 1))]
    statements = []
    for s in true_statements(random_graph(seed, size), cuts):
        for _ in range(rng.choice([0, 1, 1, 1, 2])):
            size_of_weight = rng.choice([1, 2, round(rng.expovariate(0.2), 3)])
            weight = math.copysign(size_of_weight, s.weight) * (-1 if rng.random() < wrong else 1)
            statements.append(
                s if rng.random() < hard else Statement(s.x, s.y, s.given, s.intervened, weight)
            )
    return statements


def collider_table(rows=400, seed=0):
    """a → c ← b, and c → d."""
    a, b, c, d = np.random.default_rng(seed).normal(size=(4, rows))
    c = c + a + b
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": d + c})


def edge_texts(graph):
    return sorted(str(edge) for edge in graph.get_graph_edges())


def confidence_graph(result):
    """The marks that the confidences settle at their default margin, as the paper's `G` has."""
    return CyclicGeneralGraph.from_edges(result.nodes, (m[:3] for m in result._solved.marks(None)))


def assert_same_answer(first, second):
    assert first.G == second.G
    assert_same_confidences(first, second)


def assert_same_confidences(first, second):
    """For results whose tests agree, though their graphs were not drawn from the same rows."""
    nodes = list(first.nodes)
    assert first.loss == second.loss
    assert confidence_graph(first) == confidence_graph(second)
    pd.testing.assert_frame_equal(first.directed, second.directed.loc[nodes, nodes])
    pd.testing.assert_frame_equal(first.bidirected, second.bidirected.loc[nodes, nodes])


def assert_sound(result, truth):
    """Nothing confirmed is false, and nothing ruled out is true."""
    for a, b, kind, confidence, *_ in result.edge_table.itertuples(index=False):
        edges = truth.directed if kind == "directed" else truth.bidirected
        is_true = (a, b) in edges or (kind == "bidirected" and (b, a) in edges)
        assert confidence in (0, math.inf if is_true else -math.inf), (a, b, kind)


def linear_system(**parents):
    return MSCM({v: neural(weights, activation="linear") for v, weights in parents.items()})


CHAIN = linear_system(a={}, b={"a": 0.8}, c={"b": 0.8})


def knockout_study(model, rows=300, seed=0):
    """A baseline, and each variable in turn held at -2, as arguments of `sigma_cd`."""
    rng, targets = np.random.default_rng(seed), [[], *([v] for v in model.nodes)]
    data = [model.sample(rows if do else 300, dict.fromkeys(do, -2.0), rng) for do in targets]
    return {"dataset": data, "targets": targets}


def adjacencies(result):
    return {frozenset((e.get_node1().get_name(), e.get_node2().get_name())) for e in result.edges}


def pairs(*texts):
    return {frozenset(text.split()) for text in texts}


def as_array(graph):
    at = {node: k for k, node in enumerate(graph.nodes)}
    edges = np.zeros((2, len(at), len(at)), bool)
    for kind, own in enumerate((graph.directed, graph.bidirected)):
        for a, b in own:
            edges[kind, at[a], at[b]] = True
    edges[1] |= edges[1].T
    return edges


def problem_of(statements, size, **model):
    evidence = Evidence.from_statements(statements, tuple(range(size)))
    return build_problem(evidence, Hypotheses(**model))


def chain(rng, rows, size=3, slope=0.8, held=(), moved=()):
    """x0 → x1 → …, with some positions held at a value, or moved by one."""
    values, held, moved = rng.normal(size=(rows, size)), dict(held), dict(moved)
    for v in range(size):
        values[:, v] += moved.get(v, 0) + (slope * values[:, v - 1] if v else 0)
        values[:, v] = held.get(v, values[:, v])
    return pd.DataFrame(values, columns=[f"x{v}" for v in range(size)])


ARROWS = ["x0 --> x1", "x1 --> x2", "x2 --> x3", "x3 --> x4"]


def as_screen(rng, rows, size=5, controls=0, **kind):
    """One table with a `gene` column."""
    parts = [chain(rng, controls, size).assign(gene="none")]
    for v in range(size):
        done = {name: {v: value} for name, value in (kind or {"held": -2}).items()}
        parts.append(chain(rng, rows, size, **done).assign(gene=f"x{v}"))
    return pd.concat(parts, ignore_index=True)


def shift_tests(result):
    return result.tests[result.tests.y.map(type) == Shift]
