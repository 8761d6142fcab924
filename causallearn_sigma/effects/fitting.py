"""Fitting mechanisms to graphs. What several graphs share is fitted once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtri, ndtr

from ..mechanisms.rows import Rows
from ..mechanisms.treatments import HELD, SHIFTED
from ..graphs.nodes import Node
from ..solvers.problem import DIRECTED, Flags, Ints
from ..support.runtime import Runtime
from ..tables.datasets import Study
from .basis import Basis, choose_curves
from .design import RowDesign
from .encoding import Encoding
from .equations import SCORES, Equation, FittedBlock, Mechanisms
from .maximum_likelihood import Estimate, System, SystemFit

MOST_ROWS, SHAPE_ROWS = 60_000, 3000  # for the coefficients; for curves and the noise's shape
# The prior of a standardized slope matters only where the graph does not identify it.
SLOPE_PRIOR, CURVE_PRIOR = 0.7, 50.0  # standard deviations
DRIFT_VARIABLES, MOST_CELLS = 50, 4e6
# Further graphs are not worth their time beyond this work, of which a lone equation takes 1 for
# so many rows, or fewer.
MOST_WORK, ROWS_PER_WORK = 700, 10_000
# Still, so many are fitted: fewer, as their variables come to so many in all.
FEWEST_GRAPHS, FEWEST_VARIABLES = (8, 20), 4000

Families = tuple[tuple[int, tuple[int, ...]], ...]  # each variable with its parents
BlockKey = tuple[Families, tuple[tuple[int, int], ...]]


def rows_of(study: Study, unknown: Mapping[Node, Flags] | None = None) -> Rows:
    """An unknown intervention may shift any variable, and cut off its likely targets."""
    rows = Rows.of(study, study.variables, {})
    treatment = rows.treatment.copy()
    for label in (d.label for d in study.datasets if d.is_context and len(d.values)):
        treated = treatment[rows.labels.index(label)]
        treated[treated == 0] = SHIFTED
        treated[(unknown or {}).get(label, [])] = HELD
    return replace(rows, treatment=treatment)


def fit(
    study: Study, rows: Rows, graphs: Sequence[Ints], runtime: Runtime, *, is_given: bool = False
) -> Mechanisms:
    """Each graph is `[edge, (kind, a, b)]`. If they differ much, only the first are fitted."""
    encoding = Encoding.of(study.variables, study.datasets[0].kinds, rows.values)
    size, numbers, members = len(rows.values), dict[BlockKey, int](), []
    rows = rows.at(rows.thinned(int(np.clip(MOST_CELLS // size, 2 * SHAPE_ROWS, MOST_ROWS))))
    for edges in graphs:
        members.append(
            np.array([numbers.setdefault(block, len(numbers)) for block in _blocks(edges, size)])
        )
        work = sum(len(families) ** 1.5 for families, _ in numbers)
        work *= max(len(rows.condition) / ROWS_PER_WORK, 1)
        if work > MOST_WORK and len(members) >= np.clip(FEWEST_VARIABLES / size, *FEWEST_GRAPHS):
            break
    fitter = Fitter(encoding, rows, is_given)
    fitter.learn_drift([key for key, k in numbers.items() if k < len(members[0])])
    blocks = []
    with runtime.stage("Fitting mechanisms", len(numbers)) as control:
        for key in numbers:
            blocks.append(fitter.block(key))
            control.advance(1)
    return Mechanisms(encoding, tuple(blocks), tuple(members), fitter.drift, float(rows.inflation))


def _blocks(edges: Ints, size: int) -> list[BlockKey]:
    def components(chosen: Flags, connection: str) -> Ints:
        matrix = coo_matrix((np.ones(chosen.sum()), (a[chosen], b[chosen])), (size, size))
        return connected_components(matrix, connection=connection)[1]

    kind, a, b = edges.T
    loop = components(kind == DIRECTED, "strong")
    block = components((kind != DIRECTED) | (loop[a] == loop[b]), "weak").tolist()
    parents, members, ties = defaultdict(list), defaultdict(list), defaultdict(list)
    for edge_kind, cause, effect in sorted(edges.tolist()):
        if edge_kind == DIRECTED:
            parents[effect].append(cause)
        else:
            ties[block[cause]].append((cause, effect))
    for v in range(size):
        members[block[v]].append((v, tuple(parents[v])))
    return [(tuple(block), tuple(ties[k])) for k, block in members.items()]


class Fitter:
    def __init__(self, encoding: Encoding, rows: Rows, is_given: bool) -> None:
        self.encoding, self.is_given = encoding, is_given
        self.values, self.two_values = encoding.table(rows.values), encoding.two_values()
        self.rows = replace(rows, values=rows.values[:0])
        self.has_gaps = np.isnan(self.values).any(axis=1)
        self.columns = [encoding.columns(v).tolist() for v in range(len(rows.values))]
        self.drift, self.design = 1.0, RowDesign(self.rows, 1.0)
        # Graphs differ little, so each choice of curves serves all that have such an equation.
        self.bases: dict[tuple[int, ...], Basis] = {}
        self.tried: dict[int, set[int]] = defaultdict(set)  # each column's parents so far
        self.is_curved = np.zeros(len(self.values), bool)  # in any of those

    def learn_drift(self, keys: Sequence[BlockKey]) -> None:
        """Measure how far conditions' means stray from the mechanisms that should hold there."""
        squares, sampling = [], []
        for key in keys[:: len(keys) // DRIFT_VARIABLES + 1] if self.design.is_mean.any() else ():
            fitted = BlockFit(self, key)
            design, system = fitted.design, fitted.system.system
            weights = design.constant[design.count :] ** 2
            for k, noise in enumerate(fitted.noise() if len(weights) else ()):
                within = system.follows[0, design.condition, k] & ~design.is_mean
                means = system.follows[1, :, k] & (weights > 0)
                if design.counts @ within >= 10 and means.sum() > 1:
                    variance = noise**2 @ within / (design.counts @ within) + 1e-12
                    excess = noise[design.count :][means] ** 2 / weights[means] / variance
                    squares += list(excess * means.sum() / (means.sum() - 1))
                    sampling += list(1 / weights[means] - self.drift)
        grid = np.append(0, np.geomspace(1e-5, 1e3, 81))
        if squares:  # the least drift at which the typical mean is no further off than by chance
            typical = np.median(squares / (grid[:, None] + sampling), axis=1)
            usual = chdtri(1, 0.5) * (1 + 2 / len(squares) ** 0.5)
            grid = np.append(grid[typical <= usual], grid[-1])
        self.drift = float(grid[0])
        self.design = RowDesign(self.rows, self.drift)

    def block(self, key: BlockKey) -> FittedBlock:
        fitted = BlockFit(self, key)
        fitted.add_curves()
        return fitted.block()

    def known_basis(self, column: int, parents: list[int]) -> Basis | None:
        if self.tried[column].issuperset(parents) and not self.is_curved[column]:
            return Basis(np.array(parents, np.int64))
        return self.bases.get((column, *parents))

    def keep(self, column: int, basis: Basis) -> None:
        self.bases[(column, *basis.parents.tolist())] = basis
        self.tried[column].update(basis.parents.tolist())
        self.is_curved[column] |= bool(basis.curves)


class BlockFit:
    """One block, on the rows that have all its columns."""

    def __init__(self, fitter: Fitter, key: BlockKey) -> None:
        self.fitter, (families, self.pairs), of = fitter, key, fitter.columns
        self.responses = [c for v, _ in families for c in of[v]]
        inputs = [[c for u in parents for c in of[u]] for v, parents in families for _ in of[v]]
        self.known = list(map(fitter.known_basis, self.responses, inputs))
        self.bases = [
            known or Basis(np.array(parents, np.int64))
            for known, parents in zip(self.known, inputs, strict=True)
        ]
        ties = [pair for a, b in self.pairs for pair in product(of[a], of[b])]
        ties += [pair for v, _ in families if len(families) > 1 for pair in combinations(of[v], 2)]
        self.ties = np.searchsorted(self.responses, np.array(ties, np.int64).reshape(-1, 2)).T
        used = np.concatenate([self.responses, *(basis.parents for basis in self.bases)])
        self.design, self.kept = fitter.design, np.arange(fitter.design.count)
        if fitter.has_gaps[used].any():
            self.kept = np.flatnonzero(~np.isnan(fitter.values[used]).any(axis=0))
            if not len(self.kept):  # one row tells nothing, and leaves the prior
                self.kept = np.zeros(1, np.int64)
            self.design = RowDesign(fitter.rows.at(self.kept), fitter.drift)
        self.follows = self.design.follows(fitter.encoding.owner[self.responses])
        self.values = self._values(self.responses)
        self.parents = [self._values(basis.parents) for basis in self.bases]
        self.usual = [self._usual_rows(k) for k in range(len(self.responses))]
        self._fit()

    def _values(self, columns: Sequence[int] | Ints) -> np.ndarray:
        values = self.fitter.values[columns]
        return values if self.design is self.fitter.design else np.nan_to_num(values[:, self.kept])

    def _usual_rows(self, k: int) -> tuple[np.ndarray, Ints]:
        """Return the weights of the rows in which a variable was left alone, and a few of those."""
        for is_usual in (*self.follows[::-1, self.design.rows.condition, k], True):
            if (weights := self.design.weights * is_usual).any():
                break
        chosen = np.flatnonzero(weights)
        return weights, chosen[:: len(chosen) // SHAPE_ROWS + 1]

    def _fit(self) -> None:
        design, size = self.design, len(self.responses)
        self.terms, self.gradients, self.slopes, ridge, inner = [], [], [], [], []
        for basis, parents, (weights, few) in zip(
            self.bases, self.parents, self.usual, strict=True
        ):
            self.terms.append(basis.terms(parents))
            few = few if basis.curves else few[:1]
            self.gradients.append(basis.gradients(parents[:, few], self.fitter.two_values))
            self.slopes.append(self.gradients[-1] @ weights[few] / weights[few].sum())
            is_line = np.arange(len(self.terms[-1])) < len(parents)
            ridge.append(np.where(is_line, SLOPE_PRIOR, CURVE_PRIOR) ** -2.0)
            inner.append(self.slopes[-1] @ (basis.parents[:, None] == self.responses))
        self.owner = np.repeat(np.arange(size), list(map(len, self.terms)))
        terms, constants = (
            design.of(np.vstack([self.values, *self.terms])),
            size * design.is_mean[-1],
        )
        system = System(
            np.vstack([terms, *[design.constant] * constants]) if constants else terms,
            np.append(self.owner, np.arange(constants)),
            np.vstack([*inner, np.zeros((constants, size))]),
            np.concatenate([*ridge, np.full(constants, CURVE_PRIOR**-2)]),
            self.ties,
            self.follows,
        )
        self.system = SystemFit(system, design)
        self.estimate: Estimate = self.system.maximum(may_be_unstable=self.fitter.is_given)

    def noise(self) -> np.ndarray:
        """Return `[equation, row of the design]`."""
        terms, size = self.system.system.terms, len(self.responses)
        return terms[:size] - self.system.member * self.estimate.coefficients @ terms[size:]

    def _coefficients(self, k: int) -> np.ndarray:
        return self.estimate.coefficients[: len(self.owner)][self.owner == k]

    def add_curves(self) -> None:
        design, new = self.design, [k for k, basis in enumerate(self.known) if not basis]
        for k, noise in zip(new, self.noise()[new] if new else (), strict=True):
            weights, few = self.usual[k]
            roots, rows = np.sqrt(weights[few]), design.counts[few].sum() / design.rows.inflation
            curves = choose_curves(
                self.parents[k][:, few], self._coefficients(k), noise[few] / roots, roots, rows
            )
            self.bases[k] = self.bases[k]._replace(curves=curves)
            self.fitter.keep(self.responses[k], self.bases[k])
        if any(self.bases[k].curves for k in new):
            self._fit()

    def _equation(self, k: int) -> Equation:
        (weights, few), coefficients, rows = self.usual[k], self._coefficients(k), self.design.rows
        shares = weights / weights.sum()
        level, centre = self.values[k] @ shares, self.terms[k] @ shares
        noise = self.values[k] - level - coefficients @ self.terms[k] + coefficients @ centre
        squares = noise * noise
        variance = max(squares @ shares, 1e-16)
        between = 0.0
        if len(rows.starts) > 2:
            freedom = self.design.counts[: len(shares)] @ (shares > 0) / weights.sum()
            within = rows.within(noise) ** 2 @ shares / freedom if freedom else variance
            between = max(1 - within / variance, 0.0)
        order = few[np.argsort(noise[few], kind="stable")]
        ranks = np.cumsum(weights[order]) / weights[order].sum()
        quantiles = noise[order[np.searchsorted(ranks, ndtr(SCORES)).clip(0, len(order) - 1)]]
        slopes = np.einsum("t,tpn->pn", coefficients, self.gradients[k])
        return Equation(
            self.responses[k],
            self.bases[k],
            coefficients,
            float(level),
            centre,
            self.slopes[k],
            np.array([np.maximum(slopes, 0).mean(axis=1), np.maximum(-slopes, 0).mean(axis=1)]),
            quantiles,
            float(variance**0.5),
            float(max(squares**2 @ shares / variance**2, 1.5)),
            float(weights.sum() / rows.inflation),
            float(between),
        )

    def block(self) -> FittedBlock:
        count, spread = len(self.owner), np.sqrt(self.estimate.noise.diagonal())
        errors = np.zeros((0, 0))
        if count:
            # Along a ridge of the likelihood the curvature misleads, and the prior is the bound.
            prior = self.system.system.ridge[:count] ** -0.5
            covariance = self.system.covariance(self.estimate)[:count, :count]
            values, vectors = np.linalg.eigh(covariance / prior / prior[:, None])
            errors = vectors * np.sqrt(values.clip(0, 1)) @ vectors.T * prior
        return FittedBlock(
            tuple(map(self._equation, range(len(self.responses)))),
            errors,
            self.estimate.noise / spread / spread[:, None],
            np.array(self.pairs, np.int64).reshape(-1, 2),
        )
