"""The first guesses: acyclic graphs that a quick score search finds.

They only choose the tests and give the search its starts, so they may be wrong, and they know
nothing of loops or hidden causes. Each variable enters as a few terms (a line and a spline, or
indicators), and is scored on the datasets in which it was not intervened on.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..data.columns import CONTINUOUS
from ..data.datasets import Dataset, joined
from ..data.scales import standardized
from ..graphs.nodes import Node
from ..mechanisms.bases import terms_with_gaps
from ..solvers.problem import Flags, Ints
from ..support.runtime import Runtime
from ..support.threads import each, products_of

if TYPE_CHECKING:
    from ..solvers.compiled.orders import Regressions

GUESSES = 4
MOST_ROWS = 20_000  # of a dataset; the tests use them all
MANY_CELLS = 1e6  # from which the terms are kept in single precision
SPLINE_TERMS, LEVEL_TERMS = 3, 5
# Terms that may enter one regression, besides the variable's own. One with many causes gets more.
CANDIDATES, MOST_CANDIDATES = 30, 58
# A term must gain what a test at alpha would ask, and this χ² more, since the search has many to
# choose from. Less keeps more faint edges, and orients the others worse.
EXTRA_PENALTY = 5.0
ENOUGH_ROWS, ROUGH_ROWS = 1000, 300
# Cell size and the like tie all variables faintly, which no sparse graph can show. It is allowed
# for from this factor on, if there are so many pairs to measure it on.
LEAST_INFLATION, INFLATION_PAIRS, INFLATION_ROUNDS = 1.6, 150, 5
PLAIN_CAUSE = 15.0  # the χ² with which a term lengthens the list of candidates
SPLINE_EVIDENCE = 12.0  # the χ² that makes a spline term a candidate


class Guesses(NamedTuple):
    graphs: list[Flags]  # of independent searches, the best first, as `[parent, child]`
    inflation_factor: float  # the factor by which even unlinked pairs' χ² are too large


# A dataset's targets, its terms, where they are seen, and the roots of its weights.
CutRows = tuple[frozenset[Node], np.ndarray, np.ndarray, np.ndarray]


class Terms(NamedTuple):
    owner: Ints  # each term's variable
    is_response: Flags
    sums: np.ndarray
    products: np.ndarray  # summed over the rows in which both terms are seen
    counts: np.ndarray  # of those rows
    cut_rows: list[CutRows]


def find_guesses(
    datasets: Sequence[Dataset],
    variables: Sequence[Node],
    allowed: Flags,
    alpha: float,
    seed: int,
    runtime: Runtime,
    drifts: Mapping[Node, float],
    *,
    allow_inflation_factor: bool = False,
) -> Guesses:
    """`drifts` has the datasets whose means differ only through their targets and so much drift."""
    from ..solvers.search.orders import (  # numba is slow to import
        anneal,
        best_first,
        compile_orders,
    )

    thinned = [d.thinned(MOST_ROWS) for d in _usual(datasets)]
    values = np.vstack([d.select(variables) for d in thinned]).T
    kinds = [datasets[0].kinds[name].kind for name in variables]
    order = by_content(values, kinds)
    variables, back = [variables[v] for v in order], np.argsort(order, kind="stable")
    terms = _terms(thinned, values[order], [kinds[v] for v in order], drifts)
    data = _regressions(terms, variables, allowed[np.ix_(order, order)], alpha)
    sizes = [len(d.values) for d in thinned]
    inflation = np.average([d.inflation for d in thinned], weights=sizes)
    data = data._replace(rows=np.maximum(data.rows / inflation, 4))
    compile_orders(runtime)
    seeds = np.random.SeedSequence(seed).generate_state(GUESSES).tolist()
    # A dense first guess would hide an inflation, so the first is found as if from few rows.
    may_have = allow_inflation_factor and math.comb(len(variables), 2) > INFLATION_PAIRS
    left = max(float(np.median(data.rows)) / ROUGH_ROWS, 1.0) if may_have else 1.0
    for _ in range(INFLATION_ROUNDS):
        inflation_factor = left
        tasks = [(data._replace(rows=data.rows / inflation_factor), seed) for seed in seeds]
        found = best_first(runtime.map(anneal, tasks, runtime.control.share(0.1)))
        left = _inflation_factor(terms, found[0]) if may_have else 1.0
        left = left if left > LEAST_INFLATION else 1.0
        if left == inflation_factor or (
            min(left, inflation_factor) > 1 and abs(math.log(left / inflation_factor)) < 0.1
        ):
            break
    return Guesses([parents[np.ix_(back, back)] for parents in found], inflation_factor)


def _usual(datasets: Sequence[Dataset]) -> Sequence[Dataset]:
    """Another setting may change slopes, so keep to the commonest if that leaves enough rows."""
    groups = defaultdict(list)
    for d in datasets:
        groups[tuple(map(d.constants.get, d.settings))].append(d)
    largest = max(groups.values(), key=lambda group: sum(len(d.values) for d in group))
    is_whole = len({v for d in largest for v in d.columns}) == len(datasets[0].kinds)
    return largest if is_whole and sum(len(d.values) for d in largest) >= ENOUGH_ROWS else datasets


def _inflation_factor(terms: Terms, parents: Flags) -> float:
    """Return the median χ² of the pairs that a graph calls independent, over what it should be."""
    counts, (owners, lines) = terms.counts, np.unique(terms.owner, True)
    matrix, parents = Correlations(terms).rows(lines, lines), parents[np.ix_(owners, owners)]
    far, left = np.triu(~(parents | parents.T), 1), np.eye(len(lines))
    if far.sum() < INFLATION_PAIRS:
        return 1.0
    for v, causes in enumerate(parents.T):
        left[v, causes] = -np.linalg.lstsq(
            matrix[np.ix_(causes, causes)], matrix[causes, v], rcond=None
        )[0]
    matrix = left @ matrix @ left.T
    variances = np.maximum(np.outer(matrix.diagonal(), matrix.diagonal()), 1e-18)
    chi2 = counts[np.ix_(owners, owners)] * matrix**2 / variances
    return float(np.median(chi2[far]) / chdtri(1, 0.5))


def by_content(values: np.ndarray, kinds: Sequence[str]) -> list[int]:
    """Order the variables by their values, so that no name, unit or order matters."""

    def key(v: int) -> list[float]:
        column = values[v, ~np.isnan(values[v])]
        if kinds[v] != CONTINUOUS:
            return [0, *np.sort(np.unique(column, return_counts=True)[1]).tolist()]
        return [
            1,
            round(float(np.abs(standardized(column[:, None])).mean()) if len(column) else 0, 9),
        ]

    keys = each(key, range(len(kinds)), length=values.shape[1])
    return sorted(range(len(kinds)), key=keys.__getitem__)


def _terms(
    datasets: Sequence[Dataset],
    values: np.ndarray,
    kinds: Sequence[str],
    drifts: Mapping[Node, float],
) -> Terms:
    dtype = np.float32 if values.size > MANY_CELLS else np.float64

    def block(column: np.ndarray, kind: str) -> np.ndarray:
        count = SPLINE_TERMS if kind == CONTINUOUS else LEVEL_TERMS
        return terms_with_gaps(np.ascontiguousarray(column), kind, count).astype(dtype)

    blocks = each(block, values, kinds, length=values.shape[1])
    is_response = [
        kind != CONTINUOUS or k == 0
        for kind, terms in zip(kinds, blocks, strict=True)
        for k in range(len(terms))
    ]
    owner = np.repeat(np.arange(len(kinds)), list(map(len, blocks)))
    terms, seen = np.vstack(blocks), ~np.isnan(values)
    del blocks
    weights = joined([d.weights for d in datasets])
    weights = np.ones(terms.shape[1]) if weights is None else weights
    worth = _discount_levels(terms, seen[owner], weights, datasets, drifts)
    present, ends = (
        seen * np.sqrt(worth).astype(dtype),
        np.cumsum([len(d.values) for d in datasets]),
    )
    roots = np.sqrt(weights).astype(dtype)
    terms *= roots
    cut_rows = [
        (d.targets | d.settings, terms[:, part], present[:, part], roots[part])
        for d, end in zip(datasets, ends, strict=True)
        for part in [slice(end - len(d.values), end)]
    ]
    sums, products, counts = terms @ roots, products_of(terms), products_of(present)
    return Terms(owner, np.array(is_response, bool), sums, products, counts, cut_rows)


def _discount_levels(
    terms: np.ndarray,
    seen: Flags,
    weights: np.ndarray,
    datasets: Sequence[Dataset],
    drifts: Mapping[Node, float],
) -> np.ndarray:
    """Shrink each stratum's mean in place, as far as drift may explain it. Return each row's worth.

    This is the generalized least squares of a model with a random level for each stratum.
    """
    dataset = np.repeat(np.arange(len(datasets)), [len(d.values) for d in datasets])
    within, batch = (
        0 * dataset if codes is None else codes
        for codes in (joined([d.strata for d in datasets]), joined([d.batch for d in datasets]))
    )
    unit = np.unique(dataset * (within.max() + 1) + within, return_inverse=True)[1]
    if not unit.any():
        return weights
    drift = np.array([drifts.get(d.label, np.inf) for d in datasets])[dataset]
    rows = np.bincount(unit, weights)[unit]
    kept = 1 / np.sqrt(1 + rows * drift)

    def means(term: np.ndarray, codes: Ints, weight: np.ndarray) -> np.ndarray:
        return (np.bincount(codes, term * weight) / (np.bincount(codes, weight) + 1e-12))[codes]

    def discount(term: np.ndarray, there: Flags) -> None:
        of_unit = means(term, unit, there * weights)
        shared = means(term, batch, there * weights * kept**2)
        term += there * (kept * (of_unit - shared) - of_unit)

    each(discount, terms, seen, length=len(unit))
    return weights * (1 - (1 - kept * kept) / np.maximum(rows, 1))


class Correlations:
    """Those of the terms where a variable follows its mechanism, worked out when needed."""

    def __init__(self, terms: Terms, cut: Sequence[CutRows] = ()) -> None:
        """`cut` are the datasets to leave out."""
        self.terms, self.cut = terms, cut
        sums, squares, counts = terms.sums, terms.products.diagonal(), terms.counts.diagonal()
        for _, part, seen, roots in cut:
            sums, squares = sums - part @ roots, squares - (part * part).sum(axis=1)
            counts = np.round(counts - (seen * seen).sum(axis=1), 6)
        counts = np.maximum(counts, 1)[terms.owner]
        self.means = sums / counts
        variance = squares / counts - self.means**2
        self.scale = np.where(variance > 1e-9, 1 / np.sqrt(np.maximum(variance, 1e-9)), 0)

    def counts(self, variables: Any) -> np.ndarray:
        """Return `[variable, other]`: the rows in which both are seen."""
        lost = sum(seen[variables] @ seen.T for _, _, seen, _ in self.cut)
        return np.round(self.terms.counts[variables] - lost, 6)

    def rows(self, chosen: Any, others: Any = slice(None)) -> np.ndarray:
        owner, products = self.terms.owner, self.terms.products[chosen][:, others]
        products = products - sum(part[chosen] @ part[others].T for _, part, _, _ in self.cut)
        matrix = products / np.maximum(self.counts(owner[chosen]), 1)[:, owner[others]]
        matrix -= np.outer(self.means[chosen], self.means[others])
        matrix *= np.outer(self.scale[chosen], self.scale[others])
        matrix[np.equal.outer(chosen, np.arange(len(owner))[others])] = 1
        return matrix.clip(-1, 1)


def _relevance(
    matrix: Correlations, response: int, usable: Flags, rows: float
) -> tuple[np.ndarray, int]:
    """Return each term's largest χ² along a forward selection, and the number of its steps."""
    variance, covariance, residual = usable * 1.0, matrix.rows([response])[0], 1.0
    relevance, factor = np.zeros(len(usable)), np.zeros((0, len(usable)))
    for step in range(MOST_CANDIDATES):
        gain = np.where(variance > 1e-6, covariance**2 / np.maximum(variance, 1e-6), 0)
        best = int(gain.argmax())
        relevance = np.maximum(relevance, rows * gain / residual)
        least = math.log(rows) if step < CANDIDATES // 2 else PLAIN_CAUSE
        if not least / max(rows - 2 * step, 1) < gain[best] / residual < 1 - 1e-9:
            break
        row = (matrix.rows([best])[0] - factor[:, best] @ factor) / math.sqrt(variance[best])
        covariance -= row * covariance[best] / math.sqrt(variance[best])
        variance, residual, factor = (
            variance - row**2,
            residual - gain[best],
            np.vstack([factor, row]),
        )
    return relevance, step


def _regressions(
    terms: Terms, variables: Sequence[Node], allowed: Flags, alpha: float
) -> Regressions:
    from ..solvers.compiled.orders import Regressions  # numba is slow to import

    size, responses = len(variables), np.flatnonzero(terms.is_response)
    width = min(MOST_CANDIDATES + LEVEL_TERMS, len(terms.owner) + 1)
    blocks, owner = np.zeros((len(responses), width, width)), np.full((len(responses), width), -1)
    rows, linked = np.zeros(len(responses)), np.zeros((size, size), bool)
    everywhere, lines = Correlations(terms), np.searchsorted(terms.owner, terms.owner)
    for r, term in enumerate(responses.tolist()):
        v = terms.owner[term]
        cut = [part for part in terms.cut_rows if variables[v] in part[0]]
        matrix = Correlations(terms, cut) if cut else everywhere
        counts = matrix.counts(v)
        rows[r] = max(np.median(counts[counts > 0]) if counts.any() else 0, 4)
        usable = (allowed[:, v] & (counts > 0))[terms.owner] & (terms.owner != v)
        relevance, steps = _relevance(matrix, term, usable, rows[r])
        # Where a line does most of the work, its spline terms would only lure in false parents.
        of_line = relevance[lines]
        usable &= terms.is_response | (relevance > np.maximum(of_line, SPLINE_EVIDENCE))
        ranked = np.argsort(-relevance.round(6), kind="stable")
        slots = [
            term,
            *range(np.argmax(terms.owner == v), term),
            *ranked[usable[ranked]][
                : np.clip(steps + CANDIDATES // 2, CANDIDATES, MOST_CANDIDATES)
            ],
        ]
        blocks[r, : len(slots), : len(slots)] = matrix.rows(slots, slots)
        owner[r, : len(slots)] = terms.owner[slots]
        linked[v, terms.owner[slots]] = True
    width = (owner >= 0).sum(axis=1).max(initial=1)
    linked = (linked | linked.T) & ~np.eye(size, dtype=bool)
    partners = np.sort(np.where(linked, np.arange(size), -1), axis=1)[:, ::-1]
    return Regressions(
        blocks[:, :width, :width].round(10),  # lest rounding errors break ties between orders
        np.array(owner[:, :width], np.int64),
        rows,
        np.full(len(rows), chdtri(1, min(alpha, 0.05)) + EXTRA_PENALTY),
        np.searchsorted(terms.owner[responses], np.arange(size + 1)).astype(np.int64),
        np.array(partners[:, : linked.sum(axis=1).max()], np.int64),
    )
