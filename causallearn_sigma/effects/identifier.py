"""What each graph offers for one effect: a set to adjust for, an instrument, a front door.

A sparse graph sets a faint effect to 0 and drops faint confounders. So in a drawn graph the edge
itself is left free, and all that is plausible and allowed is adjusted for.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order

from ..data.imputed import Factor
from ..graphs.identification import adjusts, earlier_causes, front_door, instruments
from ..graphs.structure import Structure
from ..solvers.problem import DIRECTED, Flags, Ints
from .query import EffectQuery

EXPERIMENT, ADJUSTMENT, INSTRUMENT = "experiment", "adjustment", "instrument"
FRONT_DOOR, EQUATIONS, NO_PATH = "front door", "equations", "no path"
ROWS_PER_COVARIATE, MOST_COVARIATES = 15, 100  # of those that a graph does not call for
MOST_MISSING = 0.1  # nor may they cost a greater share of the rows
TRIED_SETS = 4  # the commonest, which are then checked in every graph


class Graphs(NamedTuple):
    """The graphs behind a model, and what the user knows. Variables are positions."""

    edges: Ints  # [edge, (kind, a, b)]
    present: Flags  # [graph, edge]
    paths: np.ndarray  # [a, b]: the probability that a affects b
    tiers: Ints  # [variable]: from 1, or 0 if it is in none
    is_exogenous: Flags
    is_given: bool  # the user's own graph, whose missing edges are assumptions


class Estimator(NamedTuple):
    method: str
    given: frozenset[int] = frozenset()
    instruments: frozenset[int] = frozenset()
    mediator: int = -1  # of a front door


class _Case(NamedTuple):
    share: float
    graph: Structure | None  # None if the outcome comes first
    estimator: Estimator | None


class Identifier:
    """Unless it `allows_hidden` causes, it reads each graph as if that had none."""

    def __init__(
        self, graphs: Graphs, asked: EffectQuery, is_set: Flags, *, allows_hidden: bool = True
    ) -> None:
        self.graphs, self.is_set, self.allows_hidden = graphs, is_set, allows_hidden
        self.x, self.y = x, y = asked.cause, asked.outcome
        tiers, rows, self.groups = graphs.tiers, asked.rows, asked.groups
        # Nothing confounds an input, and any other column may be one of its effects.
        self.is_input = graphs.is_exogenous[x] or is_set[x]
        self.is_after = (tiers > tiers[x]) & (tiers[x] > 0) & ~graphs.is_exogenous & ~is_set
        is_allowed = graphs.is_exogenous.copy() if self.is_input else ~self.is_after
        is_allowed &= rows.missing <= MOST_MISSING / max(int(np.count_nonzero(rows.missing)), 1)
        is_allowed[[x, y]] = False
        ranked = np.argsort(-graphs.paths[:, [x, y]].sum(axis=1), kind="stable")
        most = min(int(rows.sizes.sum()) // ROWS_PER_COVARIATE, MOST_COVARIATES)
        self.plausible = frozenset(ranked[is_allowed[ranked]][:most].tolist())
        names = asked.encoding.variables
        self.factors = frozenset(v for v, name in enumerate(names) if isinstance(name, Factor))

    @cached_property
    def cases(self) -> list[_Case]:
        graphs = self.graphs
        present = graphs.present & (self.allows_hidden | (graphs.edges[:, 0] == DIRECTED))
        distinct, counts = np.unique(present, axis=0, return_counts=True)
        return [
            _Case(count / len(present), *self._read(graphs.edges[flags]))
            for flags, count in zip(distinct, counts.tolist(), strict=True)
        ]

    def _allows(self, case: _Case, given: frozenset[int]) -> bool:
        if not (case.graph and case.estimator and case.estimator.method == ADJUSTMENT):
            return False
        is_inside = given.issubset(case.graph.nodes)
        return given == case.estimator.given or (
            is_inside and adjusts(case.graph, self.x, self.y, given)
        )

    def share_of(self, given: frozenset[int]) -> float:
        """Return the probability that a set adjusts."""
        return sum(case.share for case in self.cases if self._allows(case, given))

    def shares(self) -> Iterator[tuple[Estimator, float]]:
        """Yield estimators that serve different graphs. A set stands for all that it adjusts in."""
        totals: Counter[Estimator] = Counter()
        for case in self.cases:
            if case.estimator:
                totals[case.estimator] += case.share  # type: ignore[assignment]
        ranked = [estimator for estimator, _ in totals.most_common()]
        sets = [own for own in ranked if own.method == ADJUSTMENT][:TRIED_SETS]
        serves = {own: np.array([self._allows(c, own.given) for c in self.cases]) for own in sets}
        left = np.array([case.share for case in self.cases])
        for _ in sets:
            best = max(serves, key=lambda own: (round(left @ serves[own], 2), len(own.given)))
            if share := float(left @ serves[best]):
                yield best, share
            left = left * ~serves.pop(best)
        for method in INSTRUMENT, FRONT_DOOR, NO_PATH:
            if alike := [own for own in ranked if own.method == method]:
                yield alike[0], sum(totals[own] for own in alike)

    def _reached(self, arrows: Ints, starts: frozenset[int]) -> frozenset[int]:
        size = len(self.is_set)
        ends = np.vstack([arrows, [(size, v) for v in starts]]).T
        matrix = csr_matrix((np.ones(ends.shape[1]), tuple(ends)), (size + 1, size + 1))
        return frozenset(breadth_first_order(matrix, size)[0][1:].tolist())

    def _candidates(self, graph: Structure, later: frozenset[int]) -> Iterator[frozenset]:
        x, y, plausible = self.x, self.y, self.plausible.intersection(graph.nodes)
        of_outcome = graph.parents((later & graph.ancestors([y])) - {x}) - later
        if self.graphs.is_given:
            yield of_outcome
        elif self.is_input:
            yield plausible - later
        else:
            near = of_outcome | (graph.parents([x]) - later)
            yield from (near | (plausible - later), near)
        yield earlier_causes(graph, x, y)

    def _read(self, edges: Ints) -> tuple[Structure | None, Estimator | None]:
        x, y = self.x, self.y
        is_arrow = edges[:, 0] == DIRECTED
        edges = edges[~self.is_set[edges[:, 2]] & (is_arrow | ~self.is_set[edges[:, 1]])]
        arrows, ties = edges[edges[:, 0] == DIRECTED, 1:], edges[edges[:, 0] != DIRECTED, 1:]
        if y not in self._reached(arrows, frozenset([x])) and x in self._reached(
            arrows, frozenset([y])
        ):
            return None, Estimator(NO_PATH)
        drawn = arrows
        if not self.graphs.is_given:  # what the tiers put later may be a faint effect, too
            arrows = np.vstack([arrows, *((x, v) for v in [y, *np.flatnonzero(self.is_after)])])
        later = self._reached(arrows, frozenset([x]))
        # Only ancestors bear on a separation, and in a wide graph they are few.
        spouses = ties[(ties == x).any(axis=1)].ravel().tolist()
        # A factor is drawn from its effects, so adjusting for one that is not there would bias.
        plausible = self.plausible - self.factors.difference(arrows[:, 0].tolist())
        kept = self._reached(arrows[:, ::-1], plausible.union([x, y], spouses, self.groups))
        all_arrows, own_arrows, own_ties = (
            pairs[np.isin(pairs, list(kept)).all(axis=1)].tolist()
            for pairs in (arrows, drawn, ties)
        )
        graph = Structure(kept, all_arrows, own_ties)
        for given in (own | self.groups for own in self._candidates(graph, later)):
            if adjusts(graph, x, y, given):
                return graph, Estimator(ADJUSTMENT, given)
        movers, given = instruments(graph, x, y)
        if movers and self.groups <= given:
            return graph, Estimator(INSTRUMENT, given, movers)  # type: ignore[arg-type]
        if (
            door := front_door(Structure(kept, own_arrows, own_ties), x, y)
        ) and self.groups <= door[1]:
            return graph, Estimator(FRONT_DOOR, door[1], mediator=door[0])  # type: ignore[arg-type]
        return graph, None
