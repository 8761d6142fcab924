"""The careful estimate of one effect: identified in each graph, and then taken from the rows.

A sparse graph sets a faint effect to 0 and drops faint confounders. So in a drawn graph the edge
itself is left free, and all that is plausible and allowed is adjusted for.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order

from ..mechanisms.treatments import HELD
from ..graphs.identification import adjusts, earlier_causes, instruments
from ..graphs.structure import Structure
from ..solvers.problem import DIRECTED, Flags, Ints
from .regression import EffectQuery, EffectSize, UsedConditions
from .totals import UNSEEN_Z

EXPERIMENT, ADJUSTMENT, INSTRUMENT, NO_PATH = "experiment", "adjustment", "instrument", "no path"
UNLIKELY = 0.2  # a path that is less likely does not keep a condition out of a comparison
ROWS_PER_COVARIATE, MOST_COVARIATES = 15, 50  # of those that a graph does not call for
MOST_MISSING = 0.1  # nor may they cost a greater share of the rows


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


class Reading(NamedTuple):
    strategy: Estimator
    contrast: EffectSize
    probability: float


def readings(graphs: Graphs, regressions: EffectQuery, unseen: float) -> list[Reading]:
    """Return the estimates that the graphs lead to, the likeliest first.

    `unseen` is the standard deviation of an effect too faint for a drawn graph to have.
    """
    x, y = regressions.cause, regressions.outcome
    if not graphs.paths[x, y]:
        return [Reading(Estimator(NO_PATH), EffectSize(0.0, 0.0, np.inf), 1.0)]
    treatment = regressions.rows.treatment
    is_set = (treatment == HELD).all(axis=0)  # from outside, in all the data
    experiments = _experiments(graphs, (treatment > 0) & ~is_set, x, y)
    settings = frozenset(np.flatnonzero(is_set).tolist()) - {x, y}
    if experiments and (found := regressions.contrast(experiments, settings)):
        return [Reading(Estimator(EXPERIMENT, settings), found, 1.0)]

    is_between = (graphs.paths[x] > UNLIKELY) & (graphs.paths[:, y] > UNLIKELY)
    is_between[y] = True
    used = UsedConditions(
        ~(treatment[:, is_between] == HELD).any(axis=1), treatment[:, ~is_set].sum(axis=1) == 0
    )
    identifier = Identifier(graphs, regressions, is_set)
    distinct, counts = np.unique(graphs.present, axis=0, return_counts=True)
    shares: Counter[Estimator] = Counter()
    for present, count in zip(distinct, counts.tolist(), strict=True):
        if strategy := identifier.strategy(graphs.edges[present]):
            shares[strategy] += count
    found_readings = []
    for strategy, count in shares.most_common():
        found = EffectSize(0.0, unseen, np.inf)
        if strategy.method != NO_PATH:
            found = regressions.contrast(used, strategy.given | settings, strategy.instruments)
        if found and strategy.instruments and not graphs.is_given:
            # No draw has an arrow from the instrument to the outcome, but a faint one may be there.
            found = found._replace(error=found.error * float(np.hypot(1, UNSEEN_Z)))
        if found:
            method = EXPERIMENT if is_set[x] else strategy.method
            applied = strategy._replace(method=method, given=strategy.given | settings)
            found_readings.append(Reading(applied, found, count / len(graphs.present)))
    return found_readings


def _experiments(graphs: Graphs, targets: Flags, x: int, y: int) -> UsedConditions | None:
    """Return the conditions that act on the cause, beside those that act on neither end."""
    matters = graphs.paths[:, [x, y]].max(axis=1) > UNLIKELY
    matters[y], matters[x] = True, False
    is_clean = ~targets[:, matters].any(axis=1)
    on_cause, controls = is_clean & targets[:, x], ~targets.any(axis=1)
    used = on_cause | (controls if controls.any() else is_clean)
    return UsedConditions(used, used, on_cause) if on_cause.any() else None


class Identifier:
    def __init__(self, graphs: Graphs, regressions: EffectQuery, is_set: Flags) -> None:
        self.graphs, self.is_set = graphs, is_set
        self.x, self.y = x, y = regressions.cause, regressions.outcome
        tiers, rows = graphs.tiers, regressions.rows
        # Nothing confounds an input, and any other column may be one of its effects.
        is_input = graphs.is_exogenous[x] or is_set[x]
        is_allowed = (
            graphs.is_exogenous.copy() if is_input else (tiers <= tiers[x]) | (tiers[x] == 0)
        )
        is_allowed &= rows.missing <= MOST_MISSING / max(int(np.count_nonzero(rows.missing)), 1)
        is_allowed[[x, y]] = False
        ranked = np.argsort(-graphs.paths[:, [x, y]].sum(axis=1), kind="stable")
        most = min(int(rows.sizes.sum()) // ROWS_PER_COVARIATE, MOST_COVARIATES)
        self.plausible = frozenset(ranked[is_allowed[ranked]][:most].tolist())
        self.is_input = is_input

    def _reached(self, arrows: Ints, starts: frozenset[int]) -> frozenset[int]:
        size = len(self.is_set)
        ends = np.vstack([arrows, [(size, v) for v in starts]]).T
        matrix = csr_matrix((np.ones(ends.shape[1]), tuple(ends)), (size + 1, size + 1))
        return frozenset(breadth_first_order(matrix, size)[0][1:].tolist())

    def _candidates(self, graph: Structure, later: frozenset[int]) -> Iterator[frozenset]:
        x, y = self.x, self.y
        of_outcome = graph.parents((later & graph.ancestors([y])) - {x}) - later
        if self.graphs.is_given:
            yield of_outcome
        elif self.is_input:
            yield self.plausible - later
        else:
            near = of_outcome | (graph.parents([x]) - later)
            yield from (near | (self.plausible - later), near)
        yield earlier_causes(graph, x, y)

    def strategy(self, edges: Ints) -> Estimator | None:
        x, y = self.x, self.y
        is_arrow = edges[:, 0] == DIRECTED
        edges = edges[~self.is_set[edges[:, 2]] & (is_arrow | ~self.is_set[edges[:, 1]])]
        arrows, ties = edges[edges[:, 0] == DIRECTED, 1:], edges[edges[:, 0] != DIRECTED, 1:]
        if y not in self._reached(arrows, frozenset([x])) and x in self._reached(
            arrows, frozenset([y])
        ):
            return Estimator(NO_PATH)
        arrows = arrows if self.graphs.is_given else np.vstack([arrows, (x, y)])
        later = self._reached(arrows, frozenset([x]))
        # Only ancestors bear on a separation, and in a wide graph they are few.
        spouses = ties[(ties == x).any(axis=1)].ravel().tolist()
        kept = self._reached(arrows[:, ::-1], (self.plausible - later).union([x, y], spouses))
        inside = (
            pairs[np.isin(pairs, list(kept)).all(axis=1)].tolist() for pairs in (arrows, ties)
        )
        graph = Structure(kept, *inside)
        for given in self._candidates(graph, later):
            if adjusts(graph, x, y, given):
                return Estimator(ADJUSTMENT, given)
        movers, given = instruments(graph, x, y)
        return Estimator(INSTRUMENT, given, movers) if movers else None  # type: ignore[arg-type]
