"""More than 64 nodes, solved a neighbourhood at a time."""

import math
import pickle
from itertools import combinations

import networkx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from causallearn_sigma import (
    Ancestor,
    Direct,
    HasCycle,
    MixedGraph,
    Statement,
    load,
    sigma_cd,
    solve,
)
from causallearn_sigma.solvers.windows.cover import cover

from .. import reference
from ..benchmarks import families
from ..benchmarks.scoring import scores_of_result
from ..examples import (
    adjacencies,
    as_array,
    assert_same_answer,
    assert_sound,
    edge_texts,
    linear_system,
    pairs,
    random_graph,
)

# A spine with a side cause at every other node, so that all but the first edges are oriented.
SPINE = {f"s{k}": {f"s{k - 1}": 0.6} | ({f"u{k}": 0.7} if k % 2 else {}) for k in range(1, 44)}
SYSTEM = linear_system(s0={}, **SPINE, **{f"u{k}": {} for k in range(1, 44, 2)})
TABLE = SYSTEM.sample(1000, seed=0)
QUICK = {"indep_test": "fisherz", "alpha": 1e-5, "effort": 0.5}


@pytest.fixture(scope="module")
def result():
    return sigma_cd(TABLE, **QUICK)


@pytest.fixture(scope="module")
def from_truth():
    """Solved from scratch, on true statements, so that no guide and no test can be at fault."""
    truth, statements = SYSTEM.graph, []
    skeleton = networkx.Graph(truth.directed)
    for x, y in networkx.power(skeleton, 3).edges:
        for given in reference.subsets(sorted({*skeleton[x], *skeleton[y]} - {x, y}), 1):
            weight = 4 if truth.is_separated([x], [y], given) else -9
            statements.append(Statement(x, y, given, weight=weight))
    return solve(statements, truth.nodes)


@pytest.mark.parametrize("hub", [0, 100])
def test_every_link_has_one_window_that_holds_its_neighbourhood(hub):
    linked = as_array(random_graph(1, 150, 0, 3 / 150))[1]
    linked[0, 1 : hub + 1] = linked[1 : hub + 1, 0] = True
    owners = np.zeros((150, 150), int)
    for nodes, owned in cover(linked):
        owners[np.ix_(nodes, nodes)] += owned
        ends = nodes[(owned & linked[np.ix_(nodes, nodes)]).any(axis=0)]
        assert len(nodes) <= 64
        assert hub or set(np.flatnonzero(linked[ends].any(axis=0))) <= set(nodes)
    assert (owners[linked] == 1).all()
    assert owners.max() == 1


def test_windows_find_the_graph_of_true_statements(from_truth):
    assert from_truth.loss == 0
    assert adjacencies(from_truth) == pairs(*map(" ".join, SYSTEM.graph.directed))
    arrows = {tuple(edge.split(" --> ")) for edge in edge_texts(from_truth.G) if "-->" in edge}
    assert len(arrows) > 35
    assert arrows <= set(SYSTEM.graph.directed)


def test_ancestors_are_bounded_by_the_edges(from_truth, result):
    ancestors, confidence = from_truth.ancestors, from_truth.confidence
    assert ancestors.loc["s5", "s6"] >= from_truth.directed.loc["s5", "s6"] > 0
    assert ancestors.loc["s5", "s30"] == confidence(Ancestor("s5", "s30")) >= 0
    assert confidence(~HasCycle() | Direct("s5", "s6")) > 0
    # Only tests of the far pairs rule out a path.
    assert result.ancestors.loc["s30", "s5"] < 0 == ancestors.loc["s30", "s5"]


def test_the_graph_fits_the_tests_as_well_as_the_truth_and_nothing_is_called_proved(result):
    assert result.loss <= reference.loss(SYSTEM.graph, result.statements) + 1e-6
    assert (result.optimal, set(result.edge_table["status"]) - {"unstable"}) == (
        False,
        {"estimate"},
    )
    assert result.loss == pytest.approx(sum(abs(s.weight) for s in result.violated))
    assert len(str(result).splitlines()) < 45


def test_questions_pictures_and_files(result, tmp_path):
    why = result.explain("s5", "s6")
    assert why.table["effect"].sum() >= why.confidence - 1e-6 > 0
    in_pag = pairs(*(f"{e.node1} {e.node2}" for e in result.pag.get_graph_edges()))
    assert set(map(frozenset, result.best_graph.directed)) <= in_pag
    assert in_pag <= {frozenset(mark[:3:2]) for mark in result._solved.marks(None)}
    by_confidences = solve(result.statements, result.nodes, effort=0.5)
    assert by_confidences.suggest(["u5"]).edges[0] == ("u5 o-> s5",)
    assert set(result.suggest(["u5"]).edges[0]) <= set(edge_texts(result.G))
    texts = {t.get_text() for t in result.draw(around="s5").texts}
    assert {text for text in texts if "%" not in text} == {"s4", "s5", "s6", "u5"}
    assert "of 66 variables" in result.draw().get_title()
    pyplot.close("all")
    result.save(tmp_path / "wide.json")
    for twin in (load(tmp_path / "wide.json"), pickle.loads(pickle.dumps(result))):
        assert_same_answer(result, twin)
        assert (twin.explain("s5", "s6"), str(twin)) == (why, str(result))


def test_knowledge_holds_across_windows(result):
    informed = result.refit(acyclic=True, background_knowledge=Direct("s40", "s2"), effort=0.1)
    assert ("s40", "s2") in informed.best_graph.directed
    assert not reference.has_cycle(informed.best_graph)
    assert informed.directed.loc["s40", "s2"] == math.inf
    with pytest.raises(ValueError, match=r"(?s)conflict.*s1 --> s2.*acyclic"):
        result.refit(acyclic=True, background_knowledge=[Direct("s1", "s2"), Direct("s2", "s1")])


def test_statements_alone_need_no_start():
    statements = [Statement(v, v + 1, weight=-9) for v in range(0, 70, 2)]
    result = solve([*statements, Statement(0, 69, weight=3)], range(70), effort=0.1)
    assert result.loss == 0
    assert result.directed.loc[0, 69] == -3
    assert result.edge_table.query("source == 3 and target == 50").status.eq("unstable").all()


def test_exact_statements_confirm_nothing_false():
    graph = random_graph(0, 66, 0.9 / 66, 0.1 / 66)
    graph = MixedGraph(graph.nodes, [*graph.directed, (1, 2), (2, 1)], graph.bidirected)
    result = sigma_cd(pd.DataFrame(columns=graph.nodes), "sigma_separation", true_graph=graph)
    assert_sound(result, graph)
    assert (result.directed > 0).sum().sum() > 3


def test_a_time_limit_leaves_edges_unsettled():
    result = sigma_cd(TABLE, time_limit=1e-9, **QUICK)
    assert set(result.edge_table["status"]) == {"unstable"}


def test_distant_pairs_need_no_statement_and_are_still_ruled_out(tmp_path):
    truth, table = families.wide_table(0, 90)
    result = sigma_cd(table, effort=0.3)
    assert len(result.statements) < math.comb(90, 2)
    assert scores_of_result(truth, result)["f1"] > 0.95
    tested = {frozenset((s.x, s.y)) for s in result.statements}
    a, b = next(own for own in combinations(result.nodes, 2) if frozenset(own) not in tested)
    result.save(tmp_path / "wide.json")
    for own in result, load(tmp_path / "wide.json"):
        assert own.directed.loc[a, b] == own.bidirected.loc[a, b] < 0
        assert 0 < own.link_probabilities.loc[a, b] < 0.01
