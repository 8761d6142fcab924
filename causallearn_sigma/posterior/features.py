"""The probability of any feature of a graph, from the draws."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..graphs.features import (
    AllOf,
    Ancestor,
    AnyOf,
    Direct,
    Feature,
    HasCycle,
    Not,
    PairFeature,
    SameLoop,
)
from ..searching.solved import Solved
from ..solvers.connections import widest_paths
from ..solvers.problem import ANCESTOR, BIDIRECTED, DIRECTED, Flags
from .record import Draws

MANY_NODES, FAINTEST = 300, 0.2  # among so many, following every faint arrow would take long


@dataclass(frozen=True, eq=False)
class Chances:
    solved: Solved
    draws: Draws

    @cached_property
    def _lone_paths(self) -> np.ndarray:
        """By the pairs' own evidence, a path is as likely as its weakest arrow."""
        paths = widest_paths(self.draws.lone[DIRECTED], FAINTEST * (self.draws.size > MANY_NODES))
        if self.solved.hypotheses.forbids_cycles:
            paths = np.minimum(paths, 1 - self.draws.lone[DIRECTED].T) * (paths.T < 1)
        for cell, value in self.solved.problem.literals:
            if cell.kind == ANCESTOR:
                paths[cell.a, cell.b] = value
        for cells in self.solved.problem.bans:
            paths[cells[ANCESTOR]] = 0
        return paths

    @property
    def ancestors(self) -> np.ndarray:
        return self.draws.blended(self.draws.path_shares, self._lone_paths) * ~np.eye(
            self.draws.size, dtype=bool
        )

    def of(self, feature: Feature) -> float:
        """The added draw has the edges whose own chance exceeds one uniform number."""
        chances, count = [0.0, 1.0], len(self.draws.present)
        self._read(feature, np.zeros(0), chances)
        levels = np.unique(chances)
        holds = self._read(feature, levels[:-1], [])
        return float(self.draws.blended(holds[:count].mean(), holds[count:] @ np.diff(levels)))

    def holds(self, feature: Feature) -> Flags:
        return self._read(feature, np.zeros(0), [])

    def _read(self, feature: Feature, levels: np.ndarray, chances: list[float]) -> Flags:
        """Return whether a feature holds in each draw, and in the added one at each level.

        The chances at which that may change are noted.
        """
        draws, is_acyclic = self.draws, self.solved.hypotheses.forbids_cycles

        def read(part: Feature) -> Flags:
            return self._read(part, levels, chances)

        def with_added(holds: Any, chance: float) -> Flags:
            chances.append(chance)
            return np.append(holds, chance > levels)

        always = np.ones(len(draws.present) + len(levels), bool)
        if feature in self.solved.hypotheses.knowledge:
            return always
        if ~feature in self.solved.hypotheses.knowledge:
            return ~always
        if isinstance(feature, Not):
            return ~read(feature.part)
        if isinstance(feature, AllOf):
            return np.all([always, *map(read, feature.parts)], axis=0)
        if isinstance(feature, AnyOf):
            return np.any([~always, *map(read, feature.parts)], axis=0)
        if isinstance(feature, HasCycle):
            holds = np.any([draws.having_path(v, v) for v in range(draws.size)], axis=0)
            return with_added(holds, 0.0 if is_acyclic else self._lone_paths.diagonal().max())
        assert isinstance(feature, PairFeature)
        if isinstance(feature, SameLoop):
            both = Ancestor(feature.a, feature.b) & Ancestor(feature.b, feature.a)
            return ~always if is_acyclic else read(both)
        soft: Any = self.solved.soft_conditions
        if feature.a in soft or feature.b in soft:  # which has no node, only its targets
            targets = soft.get(feature.a, ()) if isinstance(feature, Direct | Ancestor) else ()
            if feature.b in targets:
                return always
            through = targets if isinstance(feature, Ancestor) else ()
            return read(AnyOf(tuple(Ancestor(v, feature.b) for v in through)))
        a, b = self.solved.position[feature.a], self.solved.position[feature.b]
        if isinstance(feature, Ancestor):
            return with_added(draws.having_path(a, b), self._lone_paths[a, b])
        kind = DIRECTED if isinstance(feature, Direct) else BIDIRECTED
        shared = draws.factors.sharing(a, b) if draws.factors and kind == BIDIRECTED else False
        return with_added(draws.having(kind, a, b) | shared, draws.lone[kind, a, b])
