"""Which experiment to run next.

An edge is open because some *rival* graphs fit about as well as the best one, and disagree with it
there. An experiment settles whether a causes b if each two of these graphs that disagree on that
also predict different answers to some test in the new data.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd

from ..evidence.plan import GraphChecks
from ..graphs.nodes import node_set
from ..options import check_choice, check_whole
from ..searching.solved import Solved
from ..solvers.connections import Connections
from ..solvers.masks import for_problem, mask_array, node_mask
from ..solvers.problem import BIDIRECTED, DIRECTED, Cell, Flags, Problem

BEAM = 6  # experiments of each size that are tried with one more target
MOST_BORROWED = 12  # rivals from the neighbouring edges; more judge an edge more strictly, slowly

Targets = tuple[int, ...]


def suggest(solved: Solved, variables: Any, at_once: int, kind: str) -> pd.DataFrame:
    check_whole("at_once", at_once, 1)
    check_choice("kind", kind, ("held", "randomized"))
    allowed = node_set(
        solved.variables if variables is None else variables, solved.variables, "variables"
    )
    if not allowed:
        raise ValueError("variables is empty. List those that can be intervened on.")
    candidates = [solved.position[v] for v in solved.variables if v in allowed]
    forecast = Forecast(solved, held=kind == "held")
    shares = forecast.shares([(v,) for v in candidates])
    last = list(shares)
    for _ in range(min(at_once, len(candidates)) - 1):
        best = sorted(last, key=lambda targets: -shares[targets].sum())[:BEAM]
        larger = {tuple(sorted((*own, v))): own for own in best for v in candidates if v not in own}
        found = forecast.shares(list(larger))
        last = list(found)
        shares |= found

    def gains(targets: Targets) -> bool:
        """A target that adds nothing is not worth its cost."""
        smaller = (tuple(v for v in targets if v != spare) for spare in targets)
        return all(shares[targets].sum() > shares[own].sum() for own in smaller if own in shares)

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
    def __init__(self, solved: Solved, *, held: bool) -> None:
        self.solved, self.held = solved, held
        self.best = solved.solution.edges
        self.size = len(solved.evidence.nodes)
        self.is_variable = np.isin(np.arange(self.size), solved.order)
        self.open = [mark for mark in solved.marks() if mark.confidence is None]
        self.pairs = [(solved.position[m.source], solved.position[m.target]) for m in self.open]
        self.rivals = [list(self._rivals(*pair)) for pair in self.pairs]

    def _rivals(self, a: int, b: int) -> Iterator[Flags]:
        """Yield the graphs that keep a pair open, without their differences elsewhere."""
        solution, low, high = self.solved.solution, min(a, b), max(a, b)
        for cell in (Cell(DIRECTED, a, b), Cell(DIRECTED, b, a), Cell(BIDIRECTED, low, high)):
            close = abs(solution.confidence[cell]) <= self.solved.margin.arrows
            if close or solution.status[cell] == "unstable":
                rival = solution.witness(cell, not self.best[cell])
                if rival is not None:
                    changed = np.logical_or(*(rival ^ self.best))
                    piece = np.arange(self.size) == a
                    while (
                        wider := piece | (changed | changed.T)[piece].any(axis=0)
                    ).sum() > piece.sum():
                        piece = wider
                    own = self.best.copy()
                    own[:, piece] = rival[:, piece]
                    yield own

    def _tests(
        self, claims: GraphChecks, targets: Targets
    ) -> Iterator[tuple[int, int, int, int, int]]:
        """Yield `(x, y, given, intervened, entered)` for what the experiment would test."""
        cut, always = node_mask(targets), node_mask(np.flatnonzero(~self.is_variable).tolist())
        around = set().union(*(claims.neighbours[t] for t in targets)).difference(targets)
        for v in sorted(v for v in around if self.is_variable[v]):
            others = claims.neighbours[v]
            sets = [[], claims.shield(v, v), others, *(others - {u} for u in others)]
            for given in {node_mask(own) | always for own in sets}:
                if self.held:
                    yield targets[0], v, given & ~cut, 0, cut
                    yield from ((t, v, (given & ~cut) | (1 << t), 0, cut) for t in targets)
                else:
                    yield from ((t, v, given & ~(1 << t), cut, 0) for t in targets)
                # How the neighbours relate once nothing points into the targets.
                for u in (around | others).difference(targets, [v]):
                    yield v, u, (given | cut) & ~(1 << u), cut, 0
                    if not self.held:
                        yield v, u, given & ~cut & ~(1 << u), cut, 0

    def shares(self, experiments: Sequence[Targets]) -> dict[Targets, np.ndarray]:
        """Return, for each experiment and open edge, the share of its rivals told apart."""
        claims = GraphChecks(self.best, self.size, self.size)
        tests = [list(dict.fromkeys(self._tests(claims, targets))) for targets in experiments]
        owner = np.repeat(np.arange(len(tests)), list(map(len, tests)))
        rows = [row for own in tests for row in own]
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
        forecasts = [[(g, connections.connected(g)) for g in own] for own in self.rivals]
        for k, (a, b) in enumerate(self.pairs):
            # The rivals of the edges next door show how else this one could lie.
            beside = (
                f
                for pair, own in zip(self.pairs, forecasts, strict=True)
                if len({a, b} & {*pair}) == 1
                for f in own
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
