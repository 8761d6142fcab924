"""Scoring any method's marks against a known graph. An edge is `(a, "o->", b)`."""

import itertools

import numpy as np
from sklearn.metrics import average_precision_score, roc_auc_score

from causallearn_sigma.graphs.general_graph import marked_edges
from causallearn_sigma.graphs.walks import Step

# How strongly a peer's mark speaks for a direct cause. Any other adjacency still beats none.
RANKS = {"-->": 1, "o->": 0.75, "o-o": 0.5, "---": 0.5}
OTHER_ADJACENCY = 0.05


def both_ways(edges):
    return [way for edge in edges for way in (Step(*edge), Step(*edge).reversed())]


def ranking_of_marks(edges):
    ranking = {}
    for a, edge, b in both_ways(edges):
        ranking[a, b] = max(ranking.get((a, b), 0), RANKS.get(edge, OTHER_ADJACENCY))
    return ranking


def scores(truth, edges, ranking=None):
    """Return adjacency F1, the ranking's average precision and ROC area, and counts of claims."""
    ranking = ranking_of_marks(edges) if ranking is None else ranking
    true = {frozenset(edge) for edge in truth.directed + truth.bidirected}
    found = {frozenset((a, b)) for a, _, b in edges}
    pairs, causes = list(itertools.permutations(truth.nodes, 2)), set(truth.directed)
    is_cause = [pair in causes for pair in pairs]
    strength = np.clip([ranking.get(pair, 0) for pair in pairs], -1e12, 1e12)
    arrows = {(a, b) for a, edge, b in both_ways(edges) if edge == "-->"}
    hidden = {frozenset((a, b)) for a, edge, b in edges if edge == "<->"}
    return {
        "f1": 2 * len(true & found) / (len(true) + len(found)),
        "ap": average_precision_score(is_cause, strength),
        "area": roc_auc_score(is_cause, strength),
        "causes": len(causes),
        "arrows": len(arrows),
        "true_arrows": len(arrows & causes),
        "hidden": len(hidden),
        "true_hidden": len(hidden & set(map(frozenset, truth.bidirected))),
    }


def scores_of_result(truth, result):
    """AP is that of the probabilities."""
    pairs, edges = list(itertools.product(result.nodes, repeat=2)), marked_edges(result.G)
    return scores(truth, edges, dict(zip(pairs, result.probabilities.to_numpy().flat, strict=True)))


def stated_and_true(truth, result):
    """Return each ordered pair's probability of a direct edge, and whether there is one."""
    causes, stated = set(truth.directed), result.probabilities.stack()
    return [[round(p, 9), pair in causes] for pair, p in stated.items() if pair[0] != pair[1]]
