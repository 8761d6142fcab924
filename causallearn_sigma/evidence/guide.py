"""The guides: acyclic graphs that a quick score search finds.

They only choose the tests and give the search its starts, so they may be wrong, and they know
nothing of loops or hidden causes. Each variable enters as a few terms (a line and its bends, or
indicators), and is scored on the datasets in which it was not intervened on.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..citests.bases import terms_of
from ..graphs.nodes import Node
from ..runtime import Runtime
from ..solvers.problem import Flags, Ints
from ..tables.columns import CONTINUOUS
from ..tables.datasets import Dataset

if TYPE_CHECKING:
    from ..solvers.compiled.orders import Regressions

GUIDES = 4
MOST_ROWS = 20_000  # of a dataset; the tests use them all
SPLINE_TERMS, LEVEL_TERMS = 3, 5
CANDIDATES = 30  # terms that may enter one regression, besides the variable's own
# A term must gain what a test at alpha would ask, and this χ² more, since the search has many to
# choose from. Less keeps more faint edges, and orients the others worse.
EXTRA_PENALTY = 5.0
BEND_EVIDENCE = 12.0  # the χ² that makes a bend a candidate


class Terms(NamedTuple):
    owner: Ints  # each term's variable
    is_response: Flags
    products: np.ndarray  # summed over the rows in which both terms are seen
    counts: np.ndarray  # of those rows
    cut_rows: list[tuple[frozenset[Node], np.ndarray, np.ndarray]]  # targets, terms, and seen


def find_guides(
    datasets: Sequence[Dataset],
    variables: Sequence[Node],
    allowed: Flags,
    alpha: float,
    seed: int,
    runtime: Runtime,
    comparable: Collection[Node],
) -> list[Flags]:
    """Return independent searches' graphs, the best first, as `[parent, child]`.

    `comparable` labels the datasets whose means differ only through their interventions.
    """
    from ..solvers.search.orders import (
        anneal,
        best_first,
        compile_orders,
    )  # numba is slow to import

    order = _by_content(datasets, variables)
    variables, back = [variables[v] for v in order], np.argsort(order)
    terms = _terms(datasets, variables, comparable)
    data = _regressions(terms, variables, allowed[np.ix_(order, order)], alpha)
    compile_orders(runtime)
    tasks = [(data, own) for own in np.random.SeedSequence(seed).generate_state(GUIDES).tolist()]
    found = best_first(runtime.map(anneal, tasks, runtime.control.share(0.1)))
    return [parents[np.ix_(back, back)] for parents in found]


def _pooled(datasets: Sequence[Dataset], name: Node) -> np.ndarray:
    parts = []
    for dataset in datasets:
        rows = dataset.values[:: len(dataset.values) // MOST_ROWS + 1]
        has = name in dataset.columns
        parts.append(rows[:, dataset.columns.index(name)] if has else np.full(len(rows), np.nan))
    return np.concatenate(parts)


def _by_content(datasets: Sequence[Dataset], variables: Sequence[Node]) -> list[int]:
    """Order the variables by their values, so that neither names nor column order matter."""

    def key(v: int) -> list[bool]:
        values = _pooled(datasets, variables[v])[:200]
        repeats = (values[1:] == values[:-1]).tolist()
        is_amount = datasets[0].kinds[variables[v]].kind == CONTINUOUS
        return (values[1:] > values[:-1]).tolist() if is_amount else repeats

    return sorted(range(len(variables)), key=key)


def _terms(
    datasets: Sequence[Dataset], variables: Sequence[Node], comparable: Collection[Node]
) -> Terms:
    blocks, seen_rows, is_response = [], [], []
    for name in variables:
        values, kind = _pooled(datasets, name), datasets[0].kinds[name].kind
        seen = ~np.isnan(values)
        count = SPLINE_TERMS if kind == CONTINUOUS else LEVEL_TERMS
        own = terms_of(values[seen], kind, count) if seen.any() else np.zeros((0, 0))
        blocks.append(np.zeros((len(own), len(values))))
        blocks[-1][:, seen] = own
        seen_rows.append(seen)
        is_response += [kind != CONTINUOUS or k == 0 for k in range(len(own))]
    owner = np.repeat(np.arange(len(variables)), list(map(len, blocks)))
    terms, seen = np.vstack(blocks), np.array(seen_rows, float)
    sizes = [len(d.values[:: len(d.values) // MOST_ROWS + 1]) for d in datasets]
    cut_rows = []
    rows = np.repeat([d.label in comparable for d in datasets], sizes)

    def means(chosen: slice | Flags) -> np.ndarray:
        return terms[:, chosen].sum(axis=1) / np.maximum(seen[:, chosen].sum(axis=1), 1)[owner]

    terms -= seen[owner] * means(rows)[:, None]
    for dataset, end, size in zip(datasets, np.cumsum(sizes), sizes, strict=True):
        part = slice(end - size, end)
        if dataset.label not in comparable:
            terms[:, part] -= seen[owner, part] * means(part)[:, None]
        cut_rows.append((dataset.cut, terms[:, part], seen[:, part]))
    return Terms(owner, np.array(is_response, bool), terms @ terms.T, seen @ seen.T, cut_rows)


def _correlations(terms: Terms, name: Node) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms' correlations where a variable follows its mechanism, and the row counts."""
    products, counts = terms.products, terms.counts
    sums = sum(part.sum(axis=1) for targets, part, _ in terms.cut_rows if name not in targets)
    for targets, part, seen in terms.cut_rows:
        if name in targets:
            products, counts = products - part @ part.T, counts - seen @ seen.T
    rows = np.maximum(counts, 1)[np.ix_(terms.owner, terms.owner)]
    means = sums / np.diagonal(rows)
    covariance = products / rows - np.outer(means, means)
    variance = np.diagonal(covariance)
    scale = np.where(variance > 1e-9, 1 / np.sqrt(np.maximum(variance, 1e-9)), 0)
    matrix = np.clip(covariance * scale * scale[:, None], -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix, counts


def _relevance(matrix: np.ndarray, response: int, usable: Flags, rows: float) -> np.ndarray:
    """Return each term's largest χ² for the response, along a forward selection from all terms."""
    variance, covariance, residual = usable * 1.0, matrix[response].copy(), 1.0
    relevance, factor = np.zeros(len(matrix)), np.zeros((0, len(matrix)))
    for _ in range(CANDIDATES // 2):
        gain = np.where(variance > 1e-6, covariance**2 / np.maximum(variance, 1e-6), 0)
        best = int(gain.argmax())
        relevance = np.maximum(relevance, rows * gain / residual)
        if not math.log(rows) / rows < gain[best] / residual < 1 - 1e-9:
            break
        row = (matrix[best] - factor[:, best] @ factor) / math.sqrt(variance[best])
        covariance -= row * covariance[best] / math.sqrt(variance[best])
        variance, residual, factor = (
            variance - row**2,
            residual - gain[best],
            np.vstack([factor, row]),
        )
    return relevance


def _regressions(
    terms: Terms, variables: Sequence[Node], allowed: Flags, alpha: float
) -> Regressions:
    from ..solvers.compiled.orders import Regressions  # numba is slow to import

    size, responses = len(variables), np.flatnonzero(terms.is_response)
    width = min(CANDIDATES + LEVEL_TERMS, len(terms.owner) + 1)
    blocks, owner = np.zeros((len(responses), width, width)), np.full((len(responses), width), -1)
    rows, linked = np.zeros(len(responses)), np.zeros((size, size), bool)
    cut = frozenset().union(*(targets for targets, _, _ in terms.cut_rows))
    everywhere = _correlations(terms, None)
    for r, term in enumerate(responses.tolist()):
        v = terms.owner[term]
        matrix, counts = _correlations(terms, variables[v]) if variables[v] in cut else everywhere
        rows[r] = max(np.median(counts[v][counts[v] > 0]) if counts[v].any() else 0, 4)
        usable = (allowed[:, v] & (counts[v] > 0))[terms.owner] & (terms.owner != v)
        relevance = _relevance(matrix, term, usable, rows[r])
        # Where a line does most of the work, its bends would only lure in false parents.
        of_line = relevance[np.searchsorted(terms.owner, terms.owner)]
        usable &= terms.is_response | (relevance > np.maximum(of_line, BEND_EVIDENCE))
        ranked = np.argsort(-relevance.round(6), kind="stable")
        slots = [
            term,
            *range(np.argmax(terms.owner == v), term),
            *ranked[usable[ranked]][:CANDIDATES],
        ]
        blocks[r, : len(slots), : len(slots)] = matrix[np.ix_(slots, slots)]
        owner[r, : len(slots)] = terms.owner[slots]
        linked[v, terms.owner[slots]] = True
    linked = (linked | linked.T) & ~np.eye(size, dtype=bool)
    partners = np.sort(np.where(linked, np.arange(size), -1), axis=1)[:, ::-1]
    return Regressions(
        blocks,
        owner.astype(np.int64),
        rows,
        np.full(len(rows), chdtri(1, min(alpha, 0.05)) + EXTRA_PENALTY),
        np.searchsorted(terms.owner[responses], np.arange(size + 1)).astype(np.int64),
        np.array(partners[:, : linked.sum(axis=1).max()], np.int64),
    )
