"""One family of conditions as arrays: what each aims at, holds and measures, and its rows."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...citests.regression import TermTable
from ...data.datasets import flags_of, joined
from ...graphs.nodes import Node
from ...solvers.masks import node_mask
from ...solvers.problem import DIRECTED, Flags
from ...statements.source import Scope
from ...statements.statement import Context
from .baselines import Family, unreached
from .means import Units
from .shift_test import Question, ShiftTest
from .weights import TYPICAL_MOVE

SPLINE_TERMS = 4  # for a given column; the test's allowance for misfit covers the rest


class Conditions:
    """Flags are `[condition, node]`, and a condition is a position in the family."""

    def __init__(self, family: Family, scope: Scope, skipped: Collection[Node]) -> None:
        """`skipped` labels the conditions that may serve as a baseline, but get no statements."""
        self.family, self.nodes, self.variables = family, scope.nodes, scope.variables
        members, names = family.members, scope.nodes[: scope.variables]
        self.is_control = family.is_control
        self.is_unknown = np.array([d.is_context for d in members])
        self.targets = self._flags(
            d.targets | differing for d, differing in zip(*family, strict=True)
        )
        self.held, self.changed = self._flags(d.held for d in members), self._flags(family.changed)
        self.is_setting = self._flags([members[0].settings])[0]
        self.measured = self._flags(d.columns for d in members)
        self.stuck = self._flags(d.stuck for d in members)
        self.wanted = ~self.is_control & np.array([d.label not in skipped for d in members])
        self.is_open = self.is_unknown | self.changed.any(axis=1)
        condition = np.repeat(np.arange(len(members)), [len(d.values) for d in members])
        batch = joined([d.batch for d in members])
        batch = 0 * condition if batch is None else batch
        order = np.lexsort((batch, condition))
        values = np.asfortranarray(np.vstack([d.select(names) for d in members])[order])
        table = TermTable(values, [members[0].kinds[v].kind for v in names])
        table.spline_terms = min(table.spline_terms, SPLINE_TERMS)
        memory, weights = max(d.memory for d in members), joined([d.weights for d in members])
        weights = None if weights is None else weights[order]
        units = Units(condition[order], batch[order], self.is_control, memory, weights)
        self.test = ShiftTest(table, units, self.stuck)
        self.free = np.flatnonzero(~self.is_setting[: self.variables]).tolist()

    def _flags(self, sets: Any) -> Flags:
        return flags_of(list(sets), self.nodes)

    def aimed_at(self, graph: Flags) -> Flags:
        """Return each condition's targets. Those of an unknown one are its node's children."""
        targets = self.targets.copy()
        for c in np.flatnonzero(self.is_unknown):
            targets[c] |= graph[DIRECTED, self.nodes.index(Context(self.family.members[c].label))]
        return targets

    def questions(
        self, graph: Flags, asks: Sequence[tuple[int, tuple[int, ...]]]
    ) -> list[Question]:
        always = node_mask(range(self.variables, len(self.nodes)))
        ends = [(v, node_mask(given) | always) for v, given in asks]
        baselines = unreached(graph, ends, self.aimed_at(graph))
        baselines &= ~(self.is_open & self.is_control.any())
        return [
            Question(v, given, baseline, self.is_open | self.targets[:, v])
            for (v, given), baseline in zip(asks, baselines, strict=True)
        ]

    @cached_property
    def moves(self) -> np.ndarray:
        """How far each condition's targets moved, in standard deviations of their columns."""
        table, units = self.test.table, self.test.units
        moves = np.where(self.is_open, TYPICAL_MOVE, 0.0)
        for t in np.flatnonzero((self.targets & ~self.changed).any(axis=0)).tolist():
            terms, seen = table.main_terms(t), ~np.isnan(table.values[:, t])
            rows = units.in_condition @ units.sums(seen)
            others = ~self.targets[:, t] & (rows > 0)
            if len(terms) and others.any():
                means = units.in_condition @ units.sums(terms).T / np.maximum(rows, 1)[:, None]
                usual = self.is_control & others if (self.is_control & others).any() else others
                distance = np.linalg.norm(means - np.median(means[usual], axis=0), axis=1)
                moves = np.maximum(moves, distance * self.targets[:, t])
        return moves
