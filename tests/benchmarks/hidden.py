"""Systems in which unrecorded things move many columns."""

import itertools
from functools import partial

import numpy as np
import pandas as pd

from causallearn_sigma import MixedGraph

from .families import NOISES, Case, signed, sparse_system, standard


def _truth(graph, loadings, correlation=None):
    acts = np.abs(loadings)
    shared = acts @ (np.eye(acts.shape[1]) if correlation is None else np.abs(correlation)) @ acts.T
    tied = np.array(graph.nodes)[np.argwhere(np.triu(shared, 1))].tolist()
    return MixedGraph(graph.nodes, graph.directed, [*graph.bidirected, *tied])


def dense_factors(seed, count=1, size=None, rows=1000):
    """Linear, with loops. Each factor acts on four in five columns. Half have Gaussian noise."""
    rng = np.random.default_rng([50, count, seed])
    size = size or int(rng.integers(20, 31))
    graph, slopes = sparse_system(rng, size)
    loadings = signed(rng, 0.3, 0.9, (size, count)) * (rng.random((size, count)) < 0.8)
    noise = np.array([NOISES[k](rng, rows) for k in rng.integers(len(NOISES), size=size + 2)])
    noise = noise if seed % 2 else rng.normal(size=noise.shape)
    noise[:size] += loadings @ rng.normal(size=(count, rows))
    values = np.linalg.solve(np.eye(size + 2) - slopes, noise)[:size]
    return Case(
        _truth(graph, loadings), [standard(pd.DataFrame(values.T, columns=graph.nodes))], [[]]
    )


def questionnaire(seed, count=None, items=None, rows=None):
    """Related traits, each behind a few ratings from 1 to 5. Two items also act on another."""
    rng = np.random.default_rng([51, seed])
    count, items = count or int(rng.integers(2, 6)), items or int(rng.integers(3, 7))
    rows, size = rows or int(rng.choice([300, 1000, 3000])), count * items
    general = rng.uniform(0.3, 0.8, count)
    correlation = np.outer(general, general) + np.diag(1 - general**2)
    loadings = np.repeat(np.eye(count), items, axis=0) * signed(rng, 0.5, 0.85, (size, 1))
    values = rng.multivariate_normal(np.zeros(count), correlation, rows) @ loadings.T
    values += rng.normal(size=values.shape) * np.sqrt(1 - (loadings**2).sum(axis=1))
    names, edges = [f"Q{v + 1}" for v in range(size)], rng.permutation(size)[:4].reshape(2, 2)
    values[:, edges[:, 1]] += values[:, edges[:, 0]] * signed(rng, 0.25, 0.5, 2)
    ratings = np.round(values * 1.1 + rng.uniform(2.3, 3.7, size)).clip(1, 5)
    truth = _truth(MixedGraph(names, np.array(names)[edges].tolist()), loadings, correlation)
    return Case(truth, [pd.DataFrame(ratings, columns=names)], [[]])


def _sparse(rng, size, rows):
    graph, slopes = sparse_system(rng, size, degree=1)
    return (
        MixedGraph(graph.nodes, graph.directed),
        slopes[:size, :size],
        rng.normal(size=(size, rows)),
    )


def kinds_of_row(seed, rows=2000):
    """Two or three kinds of row differ in most of a few columns."""
    rng = np.random.default_rng([52, seed])
    size, count = int(rng.integers(4, 10)), int(rng.integers(2, 4))
    graph, slopes, noise = _sparse(rng, size, rows)
    levels = rng.normal(0, 2, (size, count)) * (rng.permutation(size) < max(0.7 * size, 3))[:, None]
    values = np.linalg.solve(
        np.eye(size) - slopes, noise + levels[:, rng.integers(count, size=rows)]
    )
    return Case(_truth(graph, levels), [pd.DataFrame(values.T, columns=graph.nodes)], [[]])


def shares(seed, rows=2000):
    """Amounts that follow each other's logarithms, recorded as shares of their sum."""
    rng = np.random.default_rng([53, seed])
    graph, slopes, noise = _sparse(rng, size := int(rng.integers(6, 13)), rows)
    logs = np.linalg.solve(np.eye(size) - slopes, noise * rng.uniform(0.3, 0.7, (size, 1)))
    amounts = np.exp(logs + rng.normal(size=(size, 1)))
    table = pd.DataFrame((amounts / amounts.sum(axis=0)).T, columns=graph.nodes)
    tied = itertools.combinations(graph.nodes, 2)
    return Case(MixedGraph(graph.nodes, graph.directed, tied), [table], [[]])


DENSE = {"one factor": 1, "two factors": 2, "three factors": 3}
HIDDEN = {name: partial(dense_factors, count=count) for name, count in DENSE.items()}
HIDDEN |= {"questionnaire": questionnaire, "kinds of row": kinds_of_row, "shares": shares}
