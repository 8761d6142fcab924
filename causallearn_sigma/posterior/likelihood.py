"""From rows to the arrays that the kernels fit mechanisms to."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_matrix

from ..mechanisms.proposals import knots_of
from ..mechanisms.rows import Rows
from ..mechanisms.treatments import HELD
from ..solvers.problem import Ints
from ..support.threads import each, pieces, products_of
from .compiled.curves import KNOTS
from .compiled.equations import Moments
from .compiled.scores import Likelihood
from .compiled.shapes import Sample
from .compiled.tallies import Categories
from .terms import NodeTerms

MOST_SWEEPS = 200


def whole(values: object) -> Ints:
    return np.array(values, np.int64, order="C")


def no_likelihood(size: int) -> Likelihood:
    none, matrix, nodes = whole([]), np.zeros((0, 0)), np.zeros(size + 1, np.int64)
    moments = Moments(
        nodes,
        matrix,
        matrix,
        matrix,
        none,
        np.zeros(0),
        0.0,
        nodes,
        none.reshape(0, 2),
        nodes - 1,
        none,
    )
    categories = Categories(np.zeros((0, 0), np.int32), none, np.zeros(0))
    return Likelihood(
        moments, Sample(matrix, np.zeros((0, KNOTS)), none, none, 0.0, nodes), categories
    )


def moments_of(rows: Rows, terms: NodeTerms, kept: Ints, row_weight: float) -> Moments:
    """Means come from all rows, and the rest from those `kept`, each of which has a `row_weight`.

    This is the generalized least squares of a model with a random level for each condition.
    """
    conditions, sample = len(rows.treatment), rows.sample(kept)
    roots = (row_weight if sample.weights is None else row_weight * sample.weights) ** 0.5
    within = np.empty((len(terms.values), len(kept)))

    def centre(piece: slice) -> None:
        within[piece] = sample.within(terms.values[piece].take(kept, axis=1)) * roots

    each(centre, pieces(len(within)), length=len(kept))
    bounds = np.searchsorted(sample.condition, np.arange(conditions + 1))
    beyond_first = sample.sizes * (1 - 1 / np.maximum(sample.sizes, np.diff(sample.starts)))
    freedom = np.bincount(sample.condition[sample.starts[:-1]], beyond_first, conditions)
    means = _means(rows, terms.values)
    counts = freedom * row_weight + means.any(axis=1)
    products = products_of(within) + means.T @ means

    def rows_of(c: int, mean: np.ndarray) -> np.ndarray:
        block = within[:, bounds[c] : bounds[c + 1] if counts[c] > 1 and conditions > 1 else 0].T
        return np.vstack([mean, np.linalg.qr(block, "r") if len(block) > 2 * len(mean) else block])

    parts = each(rows_of, range(conditions), means, length=within.size // conditions)
    node, condition = np.nonzero(rows.treatment.T)
    # A control that strayed from unknown conditions would mimic their targets.
    cannot_stray = rows.is_open | (~rows.treatment.any(axis=1) & (rows.context >= 0).any())
    return Moments(
        whole(terms.first),
        products,
        np.ascontiguousarray(np.vstack(parts)),
        np.array(means.T, order="C"),
        whole(np.cumsum([0, *map(len, parts)])),
        counts,
        float(counts.sum()),
        whole(np.searchsorted(node, np.arange(len(terms.first)))),
        whole(np.column_stack([condition, rows.treatment[condition, node]])),
        whole(rows.context),
        whole(cannot_stray),
    )


def rows_against(moments: Moments, v: int) -> Iterator[tuple[np.ndarray, float]]:
    """Yield the rows in which a node does not follow its equation, and how many they are worth."""
    for c, treatment in moments.changes[moments.first_change[v] : moments.first_change[v + 1]]:
        first, end = moments.first_row[c : c + 2]
        is_held = treatment == HELD
        yield moments.rows[first : end if is_held else first + 1], moments.counts[c] * is_held


def _means(rows: Rows, terms: np.ndarray) -> np.ndarray:
    """Return each condition's mean against its batches', times the root of its weight."""
    first, sizes = rows.starts[:-1], rows.sizes / rows.inflation
    condition, batch, means = rows.condition[first], rows.batch[first], rows.means(terms)
    if batch.any():
        weight = 1 / (1 / sizes + np.minimum(rows.drift[condition], 1e6))
        means[1:] -= _batch_levels(means[1:].T, weight, condition, batch).T
        sizes = sizes * (np.bincount(batch)[batch] > 1) + 1e-12
    total = np.bincount(condition, sizes)
    means = np.array([np.bincount(condition, term * sizes) for term in means]) / total
    return (means * np.sqrt(np.maximum(total, total > 1e-6) / (1 + total * rows.drift))).T


def _batch_levels(
    means: np.ndarray, weight: np.ndarray, condition: Ints, batch: Ints
) -> np.ndarray:
    """Return `[stratum, term]`, from a fit of conditions and batches in turn.

    A batch's plain mean would hold the effects of whichever conditions it happens to have.
    """

    def averaged(values: np.ndarray, group: Ints) -> np.ndarray:
        shares = weight / np.bincount(group, weight).clip(1e-300)[group]
        return (csr_matrix((shares, (group, np.arange(len(group))))) @ values)[group]

    levels = averaged(means, batch)
    for _ in range(MOST_SWEEPS):
        last, levels = levels, averaged(means - averaged(means - levels, condition), batch)
        if np.abs(levels - last).max(initial=0) < 1e-5:
            break
    return levels


def sample_of(rows: Rows, terms: NodeTerms, kept: Ints, row_weight: float, freedom: Ints) -> Sample:
    sample, values = rows.at(kept), np.ascontiguousarray(terms.values[:, kept])
    widths, knots = np.diff(terms.first), np.zeros((len(values), KNOTS))
    for term in terms.first[:-1][widths == 1]:
        if len(distinct := np.unique(values[term])) > KNOTS:
            knots[term] = knots_of(distinct, KNOTS)
        elif len(distinct) > 2:  # an indicator has no curve
            knots[term] = np.linspace(distinct[0], distinct[-1], KNOTS)
    kept_share = 1 - (len(sample.starts) - 1) / len(kept)
    return Sample(
        values,
        np.ascontiguousarray(knots),
        whole(sample.starts),
        whole(sample.condition[sample.starts[:-1]]),
        row_weight * kept_share,
        whole(freedom * (widths == 1)),
    )


def categories_of(rows: Rows, row_weight: float) -> Categories:
    codes = np.array(
        [np.unique(column, return_inverse=True)[1] for column in rows.values], np.int32
    )
    distinct, which = np.unique(codes, axis=1, return_inverse=True)
    counts = np.bincount(which.ravel(), rows.weights)
    return Categories(
        np.ascontiguousarray(distinct), whole(codes.max(axis=1) + 1), counts * row_weight
    )
