"""Which experiment to run next.

An edge is open because some *rival* graphs, among the draws or else the search's, disagree with a
typical one there. An experiment settles whether a causes b if each two of these graphs that
disagree on that also predict different answers to some test in the new data.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from ..graphs.nodes import node_set
from ..solvers.connections import Connections
from ..solvers.masks import for_problem, mask_array, node_mask
from ..solvers.problem import BIDIRECTED, DIRECTED, Cell, Flags, Problem
from ..statements.plan import GraphChecks
from ..support.options import check_choice, check_whole
from .posterior import Posterior

WORTH_TELLING = 0.05  # the share of the draws, from which another reading of an edge is a rival
BEAM = 6  # experiments of each size that are tried with one more target
MOST_BORROWED = 12  # rivals from the neighbouring edges; more judge an edge more strictly, slowly

ALL_DONE = (
    "Every variable has been a target already, so no experiment on a single one is new. Pass "
    "at_once=2 for pairs of targets, or list in variables those that may be repeated."
)

Targets = tuple[int, ...]


def suggest(posterior: Posterior, variables: Any, at_once: int, kind: str) -> pd.DataFrame:
    check_whole("at_once", at_once, 1)
    check_choice("kind", kind, ("held", "randomized", "soft"))
    solved = posterior.solved
    allowed = node_set(
        solved.variables if variables is None else variables, solved.variables, "variables"
    )
    if not allowed:
        raise ValueError("variables is empty. List those that can be intervened on.")
    candidates = [solved.position[v] for v in solved.variables if v in allowed]
    is_done = (solved.targets.cut_off | solved.targets.shifted) & (variables is None)
    candidates = [v for v in candidates if not is_done[v]] or candidates * (at_once > 1)
    if not candidates:
        warnings.warn(ALL_DONE, stacklevel=3)
    forecast = Forecast(posterior, kind)
    shares = forecast.shares([(v,) for v in candidates])
    last = list(shares)
    for _ in range(min(at_once, len(candidates)) - 1):
        best = sorted(last, key=lambda targets: -shares[targets].sum())[:BEAM]
        larger = {
            tuple(sorted((*chosen, v))): chosen
            for chosen in best
            for v in candidates
            if v not in chosen
        }
        found = forecast.shares(list(larger))
        last = list(found)
        shares |= found

    def gains(targets: Targets) -> bool:
        """A target that adds nothing is not worth its cost."""
        if len(targets) == 1:
            return not is_done[targets[0]]
        smaller = (tuple(v for v in targets if v != spare) for spare in targets)
        return all(
            shares[targets].sum() > shares[subset].sum() for subset in smaller if subset in shares
        )

    nodes, rows = solved.evidence.nodes, []
    for targets in filter(gains, shares):
        edges = tuple(
            " ".join(map(str, m[:3]))
            for m, share in zip(forecast.open, shares[targets], strict=True)
            if share == 1
        )
        names = tuple(v for v in solved.variables if v in {nodes[t] for t in targets})
        rows.append((names, len(edges), round(float(shares[targets].sum()), 3), edges))
    table = pd.DataFrame(rows, columns=["targets", "settles", "score", "edges"])
    return table.sort_values(
        ["settles", "score"], ascending=False, kind="stable", ignore_index=True
    )


class Forecast:
    def __init__(self, posterior: Posterior, kind: str) -> None:
        self.solved = solved = posterior.solved
        self.kind, self.draws = kind, posterior.draws if solved.shows_probabilities else None
        self.best = self.draws.graph(self.draws.typical[0]) if self.draws else solved.solution.edges
        self.size = len(solved.evidence.nodes)
        self.is_variable = np.isin(np.arange(self.size), solved.order)
        self.open = [mark for mark in posterior.marks() if mark.confidence is None]
        self.pairs = [(solved.position[m.source], solved.position[m.target]) for m in self.open]
        self.rivals = [list(self._rivals(*pair)) for pair in self.pairs]

    def _others(self, cell: Cell) -> Iterator[Flags]:
        """Yield a graph that differs from the typical one in this edge, if such are likely."""
        solution, is_there = self.solved.solution, self.best[cell]
        if self.draws:
            differs = (self.draws.having(*cell) != is_there)[self.draws.typical]
            if differs.mean() >= WORTH_TELLING:
                yield self.draws.graph(self.draws.typical[differs.argmax()])
        elif (
            abs(solution.confidence[cell]) <= self.solved.margin.arrows
            or solution.status[cell] == "unstable"
        ):
            yield from (
                witness for witness in [solution.witness(cell, not is_there)] if witness is not None
            )

    def _rivals(self, a: int, b: int) -> Iterator[Flags]:
        """Yield the graphs that keep a pair open, without their differences elsewhere."""
        for cell in (Cell(DIRECTED, a, b), Cell(DIRECTED, b, a), Cell(BIDIRECTED, *sorted((a, b)))):
            for rival in self._others(cell):
                changed = np.logical_or(*(rival ^ self.best))
                pieces, merged = connected_components(changed, directed=False)[1], self.best.copy()
                merged[:, pieces == pieces[a]] = rival[:, pieces == pieces[a]]
                yield merged

    def _tests(
        self, claims: GraphChecks, targets: Targets
    ) -> Iterator[tuple[int, int, int, int, int]]:
        """Yield `(x, y, given, intervened, entered)` for what the experiment would test."""
        cut, always = node_mask(targets), node_mask(np.flatnonzero(~self.is_variable).tolist())
        around = set().union(*(claims.neighbours[t] for t in targets)).difference(targets)
        for v in sorted(v for v in around if self.is_variable[v]):
            others = claims.neighbours[v]
            sets = [[], claims.blanket(v, v), others, *(others - {u} for u in others)]
            for given in {node_mask(given) | always for given in sets}:
                if self.kind != "randomized":
                    yield targets[0], v, given & ~cut, 0, cut
                    yield from ((t, v, (given & ~cut) | (1 << t), 0, cut) for t in targets)
                else:
                    yield from ((t, v, given & ~(1 << t), cut, 0) for t in targets)
                # How the neighbours relate once nothing points into the targets.
                for u in (around | others).difference(targets, [v]) if self.kind != "soft" else ():
                    yield v, u, (given | cut) & ~(1 << u), cut, 0
                    if self.kind == "randomized":
                        yield v, u, given & ~cut & ~(1 << u), cut, 0

    def shares(self, experiments: Sequence[Targets]) -> dict[Targets, np.ndarray]:
        """Return, for each experiment and open edge, the share of its rivals told apart."""
        claims = GraphChecks(self.best, self.size, self.size)
        tests = [list(dict.fromkeys(self._tests(claims, targets))) for targets in experiments]
        owner = np.repeat(np.arange(len(tests)), list(map(len, tests)))
        rows = [row for planned in tests for row in planned]
        x, y = (np.array([row[k] for row in rows], np.int64) for k in (0, 1))
        given, cut, entered = (
            for_problem(mask_array(row[k] for row in rows), self.size) for k in (2, 3, 4)
        )
        none = np.zeros(len(rows), np.int64)
        connections = Connections(
            Problem(self.size, x, y, given, cut, entered, none, none > 0, self.solved.problem.sigma)
        )
        expected = connections.connected(self.best)
        shares = np.zeros((len(experiments), len(self.open)))
        forecasts = [[(g, connections.connected(g)) for g in graphs] for graphs in self.rivals]
        for k, (a, b) in enumerate(self.pairs):
            # The rivals of the edges next door show how else this one could lie.
            beside = (
                f
                for pair, of_pair in zip(self.pairs, forecasts, strict=True)
                if len({a, b} & {*pair}) == 1
                for f in of_pair
            )
            graphs = [(self.best, expected), *forecasts[k], *islice(beside, MOST_BORROWED)]
            for arrow in ((DIRECTED, a, b), (DIRECTED, b, a)):
                told_apart = [
                    np.bincount(owner[first != second], minlength=len(experiments)) > 0
                    for (g, first), (h, second) in combinations(graphs, 2)
                    if g[arrow] != h[arrow]
                ]
                if told_apart:
                    shares[:, k] = np.maximum(shares[:, k], np.mean(told_apart, axis=0))
        return dict(zip(experiments, shares, strict=True))
