"""Solving the fitted equations for given noise, with some variables held or shifted."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.special import ndtri

from ..graphs.nodes import listing
from ..mscm.model import ConvergenceError
from .equations import Equation, Mechanisms, even_normal

REPLICATES, MOST_POINTS, POINT_BUDGET = 400, 256, 8192  # the last is points times columns
DAMPING, MOST_SWEEPS, TOLERANCE = 0.6, 300, 1e-4  # damping lets strong negative feedback settle

Replicated = dict[int, tuple[Equation, np.ndarray]]  # by column, with `[replicate, coefficient]`


class Intervened(NamedTuple):
    """Standardized, by column."""

    held: Mapping[int, float] = {}
    shifted: Mapping[int, float] = {}


def normal_points(columns: int, count: int) -> np.ndarray:
    """Return `[column, point]`, spread more evenly than random ones."""
    from scipy.stats import qmc  # slow to import

    return ndtri(
        qmc.Sobol(columns, seed=0).random_base2(count.bit_length() - 1).T.clip(1e-6, 1 - 1e-6)
    )


def noise_of(fitted: Mechanisms, graph: int, points: np.ndarray) -> np.ndarray:
    """Return `[column, point]`, with the noise's shapes and correlations, and means of 0."""
    noise = np.zeros_like(points)
    for block in (fitted.blocks[k] for k in fitted.graphs[graph]) if points.shape[1] > 1 else ():
        columns = [equation.column for equation in block.equations]
        scores = (
            np.linalg.cholesky(block.correlation + 1e-9 * np.eye(len(columns))) @ points[columns]
        )
        noise[columns] = [
            equation.noise(z) for equation, z in zip(block.equations, scores, strict=True)
        ]
    return noise - noise.mean(axis=1, keepdims=True)


def _in_order(equations: Replicated, change: Intervened) -> Iterator[list[int]]:
    graph = nx.DiGraph()
    graph.add_nodes_from(equations)
    for column in equations.keys() - change.held.keys():
        graph.add_edges_from((u, column) for u in equations[column][0].basis.parents.tolist())
    loops = nx.condensation(graph)
    return (sorted(loops.nodes[k]["members"]) for k in nx.topological_sort(loops))


def solve_equations(equations: Replicated, noise: np.ndarray, change: Intervened) -> np.ndarray:
    """Return `[column, replicate, point]` for such noise; NaN where a loop does not settle."""
    values = np.zeros_like(noise)

    def follow(column: int) -> np.ndarray:
        if column in change.held:
            return np.array(change.held[column])
        equation, coefficients = equations[column]
        mean = equation.mean(values[equation.basis.parents], coefficients)
        return mean + noise[column] + change.shifted.get(column, 0)

    with np.errstate(over="ignore", invalid="ignore"):
        for loop in _in_order(equations, change):
            if len(loop) == 1:
                values[loop[0]] = follow(loop[0])
                continue
            for _ in range(MOST_SWEEPS):
                moved = np.zeros(noise.shape[1:])
                for column in loop:
                    step = follow(column) - values[column]
                    values[column] += DAMPING * step
                    moved += np.abs(step)
                if not ((moved > TOLERANCE) & (moved < 1e6)).any():
                    break
            values[loop] = np.where(moved < 100 * TOLERANCE, values[loop], np.nan)
    return values


def fitted_equations(fitted: Mechanisms, graph: int) -> Replicated:
    blocks = (fitted.blocks[k] for k in fitted.graphs[graph])
    return {e.column: (e, e.coefficients[None]) for block in blocks for e in block.equations}


def predicted_means(fitted: Mechanisms, change: Intervened) -> np.ndarray:
    """Return `[column, replicate]`, for the replicates whose loops settle."""
    columns, rng = len(fitted.encoding.owner), np.random.default_rng(0)
    each = -(-REPLICATES // len(fitted.graphs))
    count = min(MOST_POINTS, max(POINT_BUDGET // columns, 16))
    points = normal_points(columns, count) if fitted.has_curves else np.zeros((columns, 1))
    graphs: dict[int, Replicated] = defaultdict(dict)
    for _, numbers, equation, coefficients in fitted.replicates(each):
        for first in range(0, len(numbers), each):
            fitted_form = equation, coefficients[first : first + each]
            graphs[numbers[first] // each][equation.column] = fitted_form
    levels = even_normal(rng, columns, each * len(graphs)).reshape(columns, -1, each, 1)
    means = []
    for k, equations in graphs.items():
        errors = [equations[c][0].spread / equations[c][0].rows ** 0.5 for c in range(columns)]
        noise = noise_of(fitted, k, points)[:, None] + levels[:, k] * np.reshape(errors, (-1, 1, 1))
        values = np.ma.masked_invalid(solve_equations(equations, noise, change))
        is_settled = values.count(axis=2) >= 0.9 * values.shape[2]
        means.append(np.where(is_settled, values.mean(axis=2).filled(np.nan), np.nan))
    found = np.hstack(means)
    is_lost = np.isnan(found)
    if is_lost.any(axis=0).mean() > 0.5:
        owners = np.unique(
            fitted.encoding.owner[is_lost.mean(axis=1) >= is_lost.mean(axis=1).max() / 2]
        )
        names = listing(fitted.encoding.variables[v] for v in owners)
        raise ConvergenceError(
            f"The feedback loop at or above {names} "
            "does not settle: its gain is 1 or more, so there is no steady state to predict. Hold "
            "one of its variables with do=, or check the graph."
        )
    return found[:, ~is_lost.any(axis=0)]
