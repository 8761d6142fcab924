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
        holds, lone = self._read(feature)
        return float(self.draws.blended(holds.mean(), lone))

    def holds(self, feature: Feature) -> Flags:
        return self._read(feature)[0]

    def _read(self, feature: Feature) -> tuple[Any, float]:
        """Return whether each draw has a feature, and its chance by the pairs' own evidence."""
        knowledge = self.solved.hypotheses.knowledge
        holds, lone = self._parts(feature)
        if holds.all() or not holds.any():
            lone = 1.0 if feature in knowledge else 0.0 if ~feature in knowledge else lone
        return holds, lone

    def _parts(self, feature: Feature) -> tuple[Any, float]:
        draws, is_acyclic = self.draws, self.solved.hypotheses.forbids_cycles
        if isinstance(feature, Not):
            holds, lone = self._read(feature.part)
            return ~holds, 1 - lone
        if isinstance(feature, AllOf | AnyOf):
            is_all = isinstance(feature, AllOf)
            neutral = np.full(len(draws.present), is_all), float(is_all)
            each, lones = zip(neutral, *map(self._read, feature.parts), strict=True)
            is_split = any(~part in feature.parts for part in feature.parts)
            lone = float(not is_all) if is_split else min(lones) if is_all else max(lones)
            return (np.all if is_all else np.any)(each, axis=0), lone
        if isinstance(feature, HasCycle):
            holds = np.any([draws.having_path(v, v) for v in range(draws.size)], axis=0)
            return holds, 0.0 if is_acyclic else self._lone_paths.diagonal().max()
        assert isinstance(feature, PairFeature)
        if isinstance(feature, SameLoop):
            holds, lone = self._read(
                Ancestor(feature.a, feature.b) & Ancestor(feature.b, feature.a)
            )
            return holds, 0.0 if is_acyclic else lone
        soft: Any = self.solved.soft_conditions
        if (
            feature.a in soft or feature.b in soft
        ):  # which has no node, and the targets it was given
            targets = soft.get(feature.a, ()) if isinstance(feature, Direct | Ancestor) else ()
            if feature.b in targets:
                return self._parts(AllOf(()))
            through = targets if isinstance(feature, Ancestor) else ()
            return self._parts(AnyOf(tuple(Ancestor(v, feature.b) for v in through)))
        a, b = self.solved.position[feature.a], self.solved.position[feature.b]
        if isinstance(feature, Ancestor):
            return draws.having_path(a, b), self._lone_paths[a, b]
        kind = DIRECTED if isinstance(feature, Direct) else BIDIRECTED
        return draws.having(kind, a, b), draws.lone[kind, a, b]
