"""The chains against exact enumeration, and their scores against the definitions."""

from collections import Counter, defaultdict
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import gammaln, softmax

from causallearn_sigma import Ancestor, sigma_cd
from causallearn_sigma.evidence import solving
from causallearn_sigma.factors.finding import Augmented
from causallearn_sigma.mechanisms.terms import natural_spline
from causallearn_sigma.posterior.chains import MarkovChain, Plan, turned
from causallearn_sigma.posterior.compiled.curves import _add_spline_slope, _spline
from causallearn_sigma.posterior.compiled.equivalents import SINK
from causallearn_sigma.posterior.compiled.tallies import PRIOR_ROWS
from causallearn_sigma.posterior.distribution import HEAVIEST_TEST, Distribution
from causallearn_sigma.posterior.drawing import assessed
from causallearn_sigma.posterior.sampler import Sampler
from causallearn_sigma.posterior.workspace import workspace
from causallearn_sigma.solvers.problem import SCALE
from causallearn_sigma.support.runtime import Runtime, TaskControl

from ..benchmarks import families

LONG = Plan(5, 3_000_000, 10_000)


def target_of(result, rows=True):
    distribution = Distribution(result._solved, Runtime())
    found = assessed(distribution, result._posterior.rows.original if rows else None, Runtime())
    sampler = Sampler(
        distribution, [distribution.best], distribution.best, 0 * found.extra, Runtime()
    )
    return distribution, sampler.aimed(distribution.target(found.model, found.extra))


def graph_of(size, states):
    graph = np.zeros((2, size, size), bool)
    for (a, b), state in zip(combinations(range(size), 2), states, strict=True):
        graph[0, a, b], graph[0, b, a] = state & 1, state & 2
        graph[1, a, b] = graph[1, b, a] = state & 4
    return graph


def log_prior(graph, penalties):
    arrows, hidden = graph
    loops = nx.strongly_connected_components(nx.from_numpy_array(arrows, create_using=nx.DiGraph))
    edges = np.triu(1 * arrows + arrows.T + hidden)
    return -(
        penalties.arrow * arrows.sum()
        + penalties.hidden * hidden.sum() / 2
        + penalties.second * np.maximum(edges - 1, 0).sum()
        + penalties.looped * sum(len(own) for own in loops if len(own) > 1)
    )


def small_table(size, rows, kind, seed):
    rng = np.random.default_rng([size, seed])
    values = (
        rng.exponential(size=(size, rows)) if kind == "skewed" else rng.normal(size=(size, rows))
    )
    for v in range(1, size):
        values[v] += rng.uniform(0.15, 0.5, v) * (rng.random(v) < 0.7) @ values[:v]
    return (values > 0).T if kind == "binary" else values.T


@pytest.mark.parametrize(
    ("size", "kind", "states"),
    [
        *((3, kind, range(8)) for kind in ("normal", "skewed", "binary", "no rows")),
        (4, "normal", (0, 1, 2, 4)),
        (4, "no rows", (0, 1, 2, 3)),
    ],
)
def test_the_draws_match_exact_enumeration(size, kind, states, monkeypatch):
    monkeypatch.setattr(solving, "augment", lambda study, *_: Augmented.plain(study))
    result = sigma_cd(small_table(size, 120, kind, 0), shapes=kind == "skewed")
    solved, (distribution, usual) = result._solved, target_of(result, kind != "no rows")
    allowed = np.full((size, size), sum(1 << state for state in states), np.uint8)
    target, space = usual._replace(allowed=allowed), workspace(usual.likelihood, size)
    assert bool(len(target.likelihood.sample.values)) == (kind == "skewed")
    graphs = [graph_of(size, own) for own in product(states, repeat=size * (size - 1) // 2)]
    weights = np.abs(solved.evidence.weight).clip(0, HEAVIEST_TEST)

    def log_weight(graph):
        if kind == "no rows":  # nothing here comes from the sampler's own code
            loss = weights[solved.contradicted(graph)].sum()
            return log_prior(graph, target.penalties) - loss * SCALE * target.per_loss
        return MarkovChain(target, distribution.rules, graph, 0, space).log_weight

    exact = np.tensordot(softmax(list(map(log_weight, graphs))), np.array(graphs), 1)
    exact[1] = np.triu(exact[1])
    draws = MarkovChain(target, distribution.rules, graphs[0], 1).run(LONG, 2.0, TaskControl())
    found = np.bincount(np.concatenate(draws), minlength=exact.size) / len(draws)
    assert ((exact > 0.03) & (exact < 0.97)).sum() > 2
    assert np.abs(found - exact.ravel()).max() < 0.03


def looped_study(size, seed):
    """A two-cycle with a hidden cause below it, untouched and with each end of the cycle held."""
    rng, slopes, tables = np.random.default_rng(seed), np.zeros((size, size)), []
    slopes[-2, -3], slopes[-3, -2], slopes[-3, 0] = 0.4, -0.3, 0.4 * (size > 3)
    for held in ([], [size - 3], [size - 2]):
        is_free = ~np.isin(np.arange(size), held)[:, None]
        noise = rng.normal(size=(size, 80))
        noise[-2:] += 0.7 * rng.normal(size=80) * is_free[-2:]
        tables.append(np.linalg.solve(np.eye(size) - slopes * is_free, noise).T)
    return {"dataset": tables, "targets": [[], [size - 3], [size - 2]]}


def shared_out(graphs, weights):
    """Acyclic graphs with the same links and colliders share their weight by their sinks."""
    classes, weights = defaultdict(list), weights.copy()
    for k, (arrows, hidden) in enumerate(graphs):
        if not hidden.any() and nx.is_directed_acyclic_graph(nx.DiGraph(arrows)):
            links = arrows | arrows.T
            colliders = (arrows @ arrows.T) & ~links & ~np.eye(len(links), dtype=bool)
            classes[links.tobytes(), colliders.tobytes()].append(k)
    for members in classes.values():
        sinks = np.array([(~graphs[k][0].any(axis=1)).sum() for k in members])
        weights[members] = weights[members].sum() * softmax(-SINK * sinks)
    return weights


CALLS = {
    "normal": lambda seed: {"dataset": small_table(3, 150, "normal", seed)},
    "skewed": lambda seed: {"dataset": small_table(3, 150, "skewed", seed)},
    "binary": lambda seed: {"dataset": small_table(3, 150, "binary", seed)},
    "interventions": lambda seed: looped_study(3, seed),
    "four, with loops": lambda seed: looped_study(4, seed) | {"confounders": False},
    "four, with hidden causes too": lambda seed: looped_study(4, seed) | {"exogenous": ["X1"]},
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("seed", range(2))
def test_the_public_call_matches_exact_enumeration(seed, name, monkeypatch):
    calls, chains = [], Sampler.chains

    def noted(sampler, variants, share):
        ((target, _),) = variants
        calls.append((sampler, target, share))
        return chains(sampler, variants, share)

    monkeypatch.setattr(Sampler, "chains", noted)
    result = sigma_cd(**CALLS[name](seed), effort=4)
    size, order, exact = len(result.nodes), result._solved.order, 0
    allowed = (calls[0][1].allowed[pair] for pair in combinations(range(size), 2))
    states = product(*([k for k in range(8) if own >> k & 1] for own in allowed))
    graphs = [graph_of(size, own) for own in states]
    for sampler, target, share in calls:
        weights = softmax(sampler.distribution.log_weights(target, graphs))
        if name in ("normal", "skewed", "binary"):
            has_shapes = (
                len(target.likelihood.sample.values) or result._solved.evidence.is_shape.any()
            )
            is_plain = target is not calls[0][1] or not has_shapes
            weights = shared_out(graphs, weights) if is_plain else weights
        exact += share * np.tensordot(weights, np.array(graphs), 1)[:, order][:, :, order]
    assert ((exact > 0.05) & (exact < 0.95)).any()
    assert np.abs([result.probabilities, result.hidden_probabilities] - exact).max() < 0.06


def test_the_chains_curves_are_the_mechanisms_splines():
    x, knots = np.linspace(-4, 4, 801), np.array([-2.0, -0.7, 0.1, 0.4, 1.9])
    for k, expected in enumerate(natural_spline(x, knots)):
        term, slope = np.zeros((2, len(x)))
        getattr(_spline, "py_func", _spline)(term, x, knots[k:])
        getattr(_add_spline_slope, "py_func", _add_spline_slope)(slope, x, knots[k:], 1.0)
        assert term == pytest.approx(expected, abs=1e-9)
        assert slope == pytest.approx(np.gradient(expected, x), abs=1e-3)


def test_a_loss_that_is_weighed_after_the_likelihood_counts_as_much():
    distribution, usual = target_of(sigma_cd(small_table(3, 2000, "normal", 0)))
    graphs = [graph_of(3, states) for states in product(range(3), repeat=3)]
    free = usual.penalties._replace(arrow=0.0, hidden=0.0, slope=0.0)
    target = usual._replace(penalties=free, power=0.001, per_loss=0.03 / SCALE, is_loss_last=True)
    target = target._replace(allowed=target.allowed & 0b111)  # no edge, or one arrow

    def exact(target):
        space = workspace(target.likelihood, 3)
        weights = [MarkovChain(target, distribution.rules, g, 0, space).log_weight for g in graphs]
        return np.tensordot(softmax(weights), np.array(graphs), 1)[0]

    draws = MarkovChain(target, distribution.rules, graphs[0], 1).run(LONG, 2.0, TaskControl())
    found = np.bincount(np.concatenate(draws), minlength=9)[:9].reshape(3, 3) / len(draws)
    assert np.abs(found - exact(target)).max() < 0.02
    assert np.abs(found - exact(target._replace(per_loss=0.0))).max() > 0.05


def test_a_higher_effort_runs_more_chains(monkeypatch):
    found, chains = [], Sampler.chains
    monkeypatch.setattr(Sampler, "chains", lambda *own: found.append(chains(*own)) or found[-1])
    for effort in 1, 4:
        sigma_cd(small_table(5, 150, "normal", 0), effort=effort)
    assert len(found[1]) >= 2 * len(found[0])


def test_equivalent_graphs_share_their_weight_by_the_penalty_of_a_sink():
    """The class is found by brute force: all acyclic graphs with the same links and colliders."""
    _, usual = target_of(sigma_cd(small_table(5, 150, "normal", 0)))
    links = [(0, 1), (1, 2), (1, 3), (2, 3), (3, 4)]

    def is_equivalent(arrows):
        graph = nx.DiGraph(arrows)
        parents = (combinations(sorted(graph.pred[v]), 2) for v in graph)
        return nx.is_directed_acyclic_graph(graph) and all(
            set(own) <= set(links) for own in parents
        )

    graphs = list(filter(is_equivalent, map(list, product(*([k, k[::-1]] for k in links)))))
    exact = softmax([SINK * len({a for a, _ in own}) for own in graphs])
    edges = [np.sort(np.array(own) @ [5, 1]) for own in graphs]
    found = Counter(tuple(np.sort(own)) for own in turned(usual, [edges[0]] * 4000, 0))
    assert len(graphs) > 5
    assert [found[tuple(own)] / 4000 for own in edges] == pytest.approx(exact, abs=0.03)


def greatest_likelihood(tables, held, graph):
    """Fit a linear Gaussian model with a general optimizer. Each table has its own mean."""
    arrows, pairs, size = np.nonzero(graph[0].T), np.nonzero(np.triu(graph[1])), len(graph[0])

    def cost(values):
        slopes, noise = np.zeros((size, size)), np.diag(np.exp(values[-size:]))
        slopes[arrows] = values[: len(arrows[0])]
        noise[pairs] = noise[pairs[::-1]] = values[len(arrows[0]) : -size]
        total = 0.0
        for table, targets in zip(tables, held, strict=True):
            free = np.setdiff1d(np.arange(size), targets)
            step, own, rows = (
                (np.eye(size) - slopes)[free],
                noise[np.ix_(free, free)],
                len(table) - 1,
            )
            if np.linalg.eigvalsh(own).min() <= 0:
                return 1e9
            spread = np.trace(np.linalg.solve(own, step @ np.cov(table.T) @ step.T))
            total += rows * (
                (np.linalg.slogdet(own)[1] + spread) / 2 - np.linalg.slogdet(step[:, free])[1]
            )
        return total

    return -minimize(cost, np.zeros(len(arrows[0]) + len(pairs[0]) + size), tol=1e-3).fun


GRAPHS = {
    "a chain": (["ab", "bc", "cd"], []),
    "a two-cycle": (["ab", "bc", "cb", "dc"], []),
    "a three-cycle": (["ab", "bc", "cd", "db"], []),
    "a hidden cause": (["ab", "dc"], ["bc"]),
    "a hidden cause beside an arrow": (["ab", "bc"], ["bc"]),
    "a hidden cause into a loop": (["ab", "bc", "cb"], ["cd"]),
}


@pytest.mark.parametrize("held", [[[]], [[], [2]]], ids=["observed", "with a target"])
@pytest.mark.parametrize("name", GRAPHS)
def test_a_blocks_likelihood_is_that_of_a_general_optimizer(name, held):
    rng, slopes = np.random.default_rng(0), np.zeros((4, 4))
    for a, b in GRAPHS[name][0]:
        slopes["abcd".index(b), "abcd".index(a)] = rng.uniform(0.4, 0.7)
    loads = np.array([any(v in pair for pair in GRAPHS[name][1]) for v in "abcd"])
    tables = []
    for targets in held:
        is_free = ~np.isin(np.arange(4), targets)[:, None]
        noise = rng.normal(size=(4, 600)) + np.outer(loads, rng.normal(size=600)) * is_free * 0.7
        values = np.linalg.solve(np.eye(4) - slopes * is_free, noise).T
        tables.append(values - values.mean(axis=0))
    result = sigma_cd(tables, targets=held, node_names="abcd", shapes=False, shifts=False)
    distribution, usual = target_of(result)
    graph, order = (
        np.array([slopes.T != 0, np.outer(loads, loads) & ~np.eye(4, dtype=bool)]),
        result._solved.order,
    )
    renumbered = graph[:, np.argsort(order)][:, :, np.argsort(order)]
    free = usual.penalties._make(0 * penalty for penalty in usual.penalties)
    target = usual._replace(penalties=free, power=1.0)
    found = np.subtract(
        *(
            MarkovChain(target, distribution.rules, own, 0).score
            for own in (renumbered, graph & False)
        )
    )
    exact = np.subtract(*(greatest_likelihood(tables, held, own) for own in (graph, graph & False)))
    assert exact > 100
    assert found == pytest.approx(exact, rel=0.02)


def test_a_table_of_counts_is_scored_by_its_marginal_likelihood():
    table = small_table(3, 300, "binary", 1)
    result = sigma_cd(table)
    distribution, usual = target_of(result)
    target = usual._replace(
        penalties=usual.penalties._make(0 * p for p in usual.penalties), power=1.0
    )
    counts = np.bincount(table @ [1, 2, 4], minlength=8)
    exact = (gammaln(counts + PRIOR_ROWS / 8) - gammaln(PRIOR_ROWS / 8)).sum()
    exact += gammaln(PRIOR_ROWS) - gammaln(PRIOR_ROWS + 300)

    def score(*states):
        return MarkovChain(target, distribution.rules, graph_of(3, states), 0).score

    for states in ((1, 1, 1), (2, 1, 1), (1, 2, 1)):  # each fits any table
        assert score(*states) == pytest.approx(exact)
    assert score(4, 0, 0) == pytest.approx(score(1, 0, 0))  # as does a hidden cause, for a pair


@pytest.mark.parametrize("size", [15, 70])
def test_a_chains_running_score_is_that_of_its_graph(size):
    result = sigma_cd(families.shaped(0, size, 300).data[0], effort=0.2)
    distribution, usual = target_of(result)
    chain = MarkovChain(usual, distribution.rules, distribution.best, 0)
    chain.run(Plan(20, 4000, 20), 2.0, TaskControl())
    assert (chain.graph != distribution.best).any()
    assert chain.log_weight == pytest.approx(
        MarkovChain(usual, distribution.rules, chain.graph, 0).log_weight
    )


def test_every_draw_obeys_knowledge_on_paths():
    rule = Ancestor("X4", "X1") | Ancestor("X3", "X1")
    result = sigma_cd(small_table(4, 300, "normal", 2), background_knowledge=rule)
    draws, solved = result._posterior.draws, result._solved
    graphs = {solved.named(draws.graph(k), result.nodes) for k in range(len(draws.present))}
    assert len(graphs) > 10
    assert all(map(rule.holds, graphs))
    assert result.probability(rule) == 1
