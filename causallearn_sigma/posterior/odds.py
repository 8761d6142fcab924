"""Each pair's evidence by itself: where to look for edges, and how to rank those never drawn."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ..searching.solved import Solved
from ..solvers.connections import loop_labels
from ..solvers.problem import BIDIRECTED, DIRECTED, EDGE_ROWS, Flags, Ints
from .compiled.equations import Moments
from .likelihood import rows_against
from .priors import arrow_penalty, hidden_penalty, slope_penalty
from .terms import NodeTerms

# A true edge gains about the −log p of its test. Less than these takes faint edges for misfit.
BORNE_FACTOR, BORNE_MARGIN = 1.5, 6.0
MOST_SELECTED = 8
MOST_CROSSED, CROSSED_CHI2 = 30, 50.0  # discrete columns; and what their product must explain


def link_odds(solved: Solved, best: Flags, rows: float, gains: np.ndarray | None) -> np.ndarray:
    """Return log odds `[a, b]` of a link, from the test that shows it least.

    A pair that was cleared without a test of its own goes by the `gains` of an arrow.
    """
    evidence, size = solved.evidence, len(solved.evidence.nodes)
    assert evidence.tests
    penalty = arrow_penalty(best) + slope_penalty(rows or evidence.tests.rows.max(initial=0))
    is_pair, least = evidence.y < size, np.full((size, size), np.nan)
    np.fmin.at(least, (evidence.x[is_pair], evidence.y[is_pair]), -evidence.tests.log_p[is_pair])
    least = np.fmin(least, least.T)
    if evidence.tests.cleared and gains is not None:
        most = -np.log(evidence.tests.alpha) - evidence.tests.cleared
        least = np.where(np.isnan(least), np.minimum(gains, gains.T).clip(0, most), least)
    return np.nan_to_num(least).clip(0, 1000) - penalty


def lone_chances(solved: Solved, odds: np.ndarray) -> np.ndarray:
    """Return `[kind, a, b]`: a rough probability that a pair has just this edge.

    `odds` are those of a link. The confidences share that out, and are infinite where it is sure.
    """
    confidence = solved.solution.confidence[:EDGE_ROWS].copy()
    hidden = confidence[BIDIRECTED]
    confidence[BIDIRECTED] = np.triu(hidden, 1) + np.triu(hidden, 1).T
    winsorized = np.where(odds > 0, np.arcsinh(odds / 3), odds)
    weights = np.exp(np.arcsinh(confidence.clip(-100, 100) / 4) + winsorized) * (
        confidence > -np.inf
    )
    weights[BIDIRECTED] = np.minimum(weights[BIDIRECTED], weights[BIDIRECTED].T) * np.exp(
        -hidden_penalty(len(odds))
    )
    weights *= ~np.eye(len(odds), dtype=bool)
    total = 1 + weights[DIRECTED] + weights[DIRECTED].T + weights[BIDIRECTED]
    return np.where(confidence == np.inf, 1.0, weights / total)


def linear_gains(moments: Moments, arrows: Flags) -> np.ndarray:
    """Return `[cause, effect]`: what the log-likelihood would gain by one more arrow."""
    size, products = len(arrows), moments.products
    owner, gains = np.repeat(np.arange(size), np.diff(moments.first_term)), np.zeros((size, size))
    for v in np.unique(owner):
        responses, given = (
            np.flatnonzero(owner == v) + 1,
            np.append(0, np.flatnonzero(arrows[owner, v]) + 1),
        )
        used, count = np.append(given, responses), moments.total
        cross, squares = products[used], products.diagonal()
        for rows, lost in rows_against(moments, v):
            cross, squares = cross - rows[:, used].T @ rows, squares - (rows * rows).sum(axis=0)
            count -= lost
        of_given, of_own = np.split(cross, [len(given)])
        slopes = np.linalg.solve(of_given[:, given] + 1e-6 * np.eye(len(given)), of_given)
        left = np.maximum(squares - (of_given * slopes).sum(axis=0), 1e-6)
        shares = (of_own - of_own[:, given] @ slopes) ** 2 / left / left[responses, None]
        gains[:, v] = np.bincount(
            owner, -count / 2 * np.log1p(-shares.clip(0, 0.999)).sum(axis=0)[1:], size
        )
    return gains


def total_effects(moments: Moments, allowed: Flags, penalty: float) -> Flags:
    """Return the allowed arrows that a forward selection takes, with no other arrow given.

    Effects of the same inputs can stand in for those, and a chain that begins with such a proxy
    would have to add all the inputs at once. From these arrows it needs only to drop some.
    """
    arrows = np.zeros_like(allowed)
    for _ in range(MOST_SELECTED):
        gains = linear_gains(moments, arrows) * allowed
        effects = np.flatnonzero(gains.max(axis=0) > penalty)
        if not len(effects):
            break
        arrows[gains.argmax(axis=0)[effects], effects] = True
    return arrows


def misfit_gains(solved: Solved, gains: np.ndarray) -> np.ndarray:
    """Return what an edge would gain beyond what the tests of its pair bear out.

    The tests allow for curves, uneven noise and related rows. An edge between a pair that they
    find independent gains only by making up for a mechanism that does not.
    """
    evidence, size = solved.evidence, len(gains)
    assert evidence.tests
    is_separated = (evidence.weight > 0) & ~solved.violated & (evidence.y < size)
    most = np.full((size, size), np.nan)
    ends = evidence.x[is_separated], evidence.y[is_separated]
    np.fmax.at(most, ends, -evidence.tests.log_p[is_separated])
    borne_out = BORNE_FACTOR * np.fmax(most, most.T) + BORNE_MARGIN
    # The gains are from plain regressions, which fail in a loop.
    loop = loop_labels(solved.solution.edges[DIRECTED])
    is_plain = np.bincount(loop)[loop] == 1
    excess = np.nan_to_num(np.minimum(gains, gains.T) - borne_out).clip(0)
    return excess * np.outer(is_plain, is_plain)


def joint_causes(terms: NodeTerms, rows: Ints, is_discrete: Flags, linked: Flags) -> Flags:
    """Return the arrows of pairs that act only together, as in an exclusive or.

    No test of two variables sees those, so the chains are told where to look.
    """
    found, lines = np.zeros_like(linked), np.flatnonzero(np.diff(terms.first) > 0)
    values = terms.values[np.ix_(terms.first[lines], rows)]
    values = values - values.mean(axis=1, keepdims=True)
    for a, b in combinations(np.flatnonzero(is_discrete[lines])[:MOST_CROSSED], 2):
        if not linked[lines[a], lines[b]]:
            products = values * (values[a] * values[b])
            chi2 = products.sum(axis=1) ** 2 / ((products * products).sum(axis=1) + 1e-12)
            chi2[[a, b]] = 0
            chi2[linked[lines[a], lines] & linked[lines[b], lines]] = 0
            if chi2.max() > CROSSED_CHI2 and not linked[lines[chi2.argmax()], lines[[a, b]]].any():
                found[lines[[a, b]], lines[chi2.argmax()]] = True
    return found & ~found.T | np.triu(found & found.T)
