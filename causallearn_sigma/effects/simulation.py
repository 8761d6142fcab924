"""Solving the fitted equations for given noise, with some variables held or shifted."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.special import ndtri

from ..graphs.nodes import listing
from ..mechanisms.encoding import Encoding
from ..mechanisms.equations import Equation, Mechanisms, even_normal
from ..mechanisms.families import Ordered, Positive, label_ranks
from ..mscm.model import SLOWER, ConvergenceError
from ..solvers.problem import Ints

REPLICATES, MOST_POINTS, POINT_BUDGET = 400, 256, 8192  # the last is points times columns
DAMPING, MOST_SWEEPS, TOLERANCE = 0.6, 300, 1e-4  # damping lets strong negative feedback settle
PATIENCE, LEAST_PROGRESS = 30, 0.8  # steps that shrink less in so many sweeps will not settle
LOST, FEW_LOST = 1e6, 0.2  # a value that has run away; a share of points not worth shorter steps

Replicated = dict[int, tuple[Equation, np.ndarray]]  # by column, with `[replicate, coefficient]`


class Intervened(NamedTuple):
    """Standardized, by column."""

    held: Mapping[int, float | np.ndarray] = {}
    shifted: Mapping[int, float] = {}

    @classmethod
    def of(
        cls, encoding: Encoding, held: Mapping[int, float], shifted: Mapping[int, float]
    ) -> Intervened:
        """Both are by variable, in its own units."""
        columns = {
            int(c): float(value)
            for v, setting in held.items()
            for c, (value,) in zip(
                encoding.columns(v), encoding.standardized(v, setting), strict=True
            )
        }
        first = encoding.first_columns
        return cls(
            columns, {int(first[v]): by / encoding.scale[first[v]] for v, by in shifted.items()}
        )


def normal_points(columns: int, count: int) -> np.ndarray:
    """Return `[column, point]`, spread more evenly than random ones."""
    from scipy.stats import qmc  # slow to import

    return ndtri(
        qmc.Sobol(columns, seed=0).random_base2(count.bit_length() - 1).T.clip(1e-6, 1 - 1e-6)
    )


def correlated(fitted: Mechanisms, graph: int, points: np.ndarray) -> np.ndarray:
    """Return `[column, point]`: normal scores that are correlated as the noise is."""
    scores = points.copy()
    for block in (fitted.blocks[k] for k in fitted.graphs[graph]):
        if len(columns := [equation.column for equation in block.equations]) > 1:
            root = np.linalg.cholesky(block.correlation + 1e-9 * np.eye(len(columns)))
            scores[columns] = root @ points[columns]
    return scores


def in_order(equations: Mapping[int, Equation], owner: Ints) -> Iterator[list[int]]:
    """Yield the variables of each loop, or one that is in none, causes first."""
    graph = nx.DiGraph()
    graph.add_nodes_from(owner.tolist())
    for column, equation in equations.items():
        graph.add_edges_from((u, owner[column]) for u in owner[equation.basis.parents].tolist())
    loops = nx.condensation(graph)
    return (sorted(loops.nodes[k]["members"]) for k in nx.topological_sort(loops))


class Simulation:
    """`points` are `[column, point]`, and `levels` are `[column, replicate, 1]` standard errors.

    So few points would misstate a mean, so each column's draws are moved to the mean that is due.
    """

    def __init__(
        self,
        fitted: Mechanisms,
        graph: int,
        equations: Replicated,
        points: np.ndarray,
        levels: np.ndarray,
    ) -> None:
        self.encoding, self.equations, self.levels = fitted.encoding, equations, levels
        self.scores = correlated(fitted, graph, points)
        blocks = (fitted.blocks[k].equations for k in fitted.graphs[graph])
        self.joined = {e.column for own in blocks if len(own) > 1 for e in own}
        self.values = np.zeros((*levels.shape[:2], points.shape[1]))

    def _predictor(self, column: int) -> np.ndarray:
        equation, coefficients = self.equations[column]
        predictor = equation.predictor(self.values[equation.basis.parents], coefficients)
        return predictor + self.levels[column] * equation.level_error / equation.sensitivity

    def _follow(self, v: int) -> np.ndarray:
        """Return `[column, replicate, point]` for one variable, given the others."""
        encoding, columns = self.encoding, self.encoding.columns(v)
        families = [self.equations[column][0].family for column in columns]
        pairs = list(
            zip(families, map(self._predictor, columns), self.scores[columns], strict=True)
        )
        means = np.array([family.mean(predictor) for family, predictor, _ in pairs])
        if self.scores.shape[1] == 1:
            return means
        if len(columns) > 1 and all(isinstance(family, Ordered) for family in families):
            chances = np.array(list(map(encoding.restored, columns, means)))
            labels = encoding.levels[v][label_ranks(chances, self.scores[columns[0]])]
            drawn = encoding.standardized(v, labels.ravel()).reshape(means.shape)
        else:
            drawn = np.array([family.draw(predictor, z) for family, predictor, z in pairs])
        is_finite = np.abs(means) < LOST
        if isinstance(families[0], Positive):
            zero = families[0].link.zero
            due, found = ((own - zero).sum(-1, where=is_finite) for own in (means, drawn))
            if columns[0] in self.joined:  # the noise may go with the parents: only its mean is due
                ratios = (drawn - zero) / np.maximum(means - zero, 1e-300)
                due, found = is_finite.sum(-1), ratios.sum(-1, where=is_finite)
            return zero + (drawn - zero) * (due / np.maximum(found, 1e-300))[..., None]
        excess = (drawn - means).sum(-1, where=is_finite) / is_finite.sum(-1)
        return drawn - excess[..., None]

    def _sweep(self, loop: list[int], shifts: np.ndarray, share: float) -> np.ndarray:
        moved = np.zeros(self.values.shape[1:])
        for v in loop:
            columns = self.encoding.columns(v)
            step = self._follow(v) + shifts[columns] - self.values[columns]
            self.values[columns] += share * step
            moved += np.abs(step).sum(axis=0)
        return moved

    def _settle(self, loop: list[int], shifts: np.ndarray) -> None:
        columns = np.flatnonzero(np.isin(self.encoding.owner, loop))
        found = np.full_like(self.values[columns], np.nan)
        for slower in SLOWER:
            self.values[columns], before = 0, np.full(found.shape[1:], np.inf)
            for sweep in range(MOST_SWEEPS * slower):
                moved = self._sweep(loop, shifts, DAMPING / slower)
                is_open = np.isnan(found[0]) & (moved > TOLERANCE) & (moved < LOST)
                if is_open.any() and not sweep % PATIENCE:
                    is_open &= np.median((moved / before)[is_open]) ** slower < LEAST_PROGRESS
                    before = moved
                if not is_open.any():
                    break
            is_new = np.isnan(found[0]) & (moved < 100 * TOLERANCE)
            found = np.where(is_new, self.values[columns], found)
            if np.isnan(found[0]).mean() < FEW_LOST:
                break
        self.values[columns] = found

    def solve(self, change: Intervened) -> np.ndarray:
        """Return `[column, replicate, point]`; NaN where a loop does not settle."""
        owner, shifts = self.encoding.owner, np.zeros((len(self.values), 1, 1))
        shifts[list(change.shifted), 0, 0] = list(change.shifted.values())
        for column, value in change.held.items():
            self.values[column] = value
        free = {c: own for c, (own, _) in self.equations.items() if c not in change.held}
        with np.errstate(all="ignore"):
            for loop in in_order(free, owner):
                if len(loop) > 1:
                    self._settle(loop, shifts)
                elif self.encoding.columns(loop[0])[0] in free:
                    self._sweep(loop, shifts, 1.0)
        return self.values


def simulated_rows(fitted: Mechanisms, count: int) -> np.ndarray:
    """Return `[column, row]` from the likeliest graph, evenly spread."""
    equations = {c: (e, e.coefficients[None]) for c, e in fitted.equations(0).items()}
    points, levels = normal_points(len(equations), count), np.zeros((len(equations), 1, 1))
    simulation = Simulation(fitted, 0, equations, points, levels)
    return np.nan_to_num(simulation.solve(Intervened())[:, 0])


def replicated(fitted: Mechanisms, count: int) -> dict[int, Replicated]:
    """Return each graph's equations, with about so many draws of the coefficients in all."""
    each, graphs = -(-count // len(fitted.graphs)), defaultdict[int, Replicated](dict)
    for _, numbers, equation, coefficients in fitted.replicates(each):
        for first in range(0, len(numbers), each):
            fitted_form = equation, coefficients[first : first + each]
            graphs[numbers[first] // each][equation.column] = fitted_form
    return graphs


def simulations(fitted: Mechanisms) -> Iterator[tuple[int, Simulation]]:
    columns, rng = len(fitted.encoding.owner), np.random.default_rng(0)
    count, graphs = (
        min(MOST_POINTS, max(POINT_BUDGET // columns, 16)),
        replicated(fitted, REPLICATES),
    )
    points = normal_points(columns, count) if fitted.has_curves else np.zeros((columns, 1))
    each = -(-REPLICATES // len(graphs))
    levels = even_normal(rng, columns, each * len(graphs)).reshape(columns, -1, each, 1)
    for k, equations in graphs.items():
        yield k, Simulation(fitted, k, equations, points, levels[:, k])


def settled_means(values: np.ndarray) -> np.ndarray:
    """Average over the points, if nearly all have settled."""
    masked = np.ma.masked_invalid(values)
    is_settled = masked.count(axis=-1) >= 0.9 * values.shape[-1]
    return np.where(is_settled, masked.mean(axis=-1).filled(np.nan), np.nan)


def predicted_means(fitted: Mechanisms, change: Intervened) -> np.ndarray:
    """Return `[column, replicate]`, with NaN where a loop does not settle."""
    found = np.hstack([settled_means(own.solve(change)) for _, own in simulations(fitted)])
    check_settled(fitted, np.isnan(found))
    return found


def check_settled(fitted: Mechanisms, is_lost: Any) -> None:
    """`is_lost` is `[column, replicate]`."""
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
