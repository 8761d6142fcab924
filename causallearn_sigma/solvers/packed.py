"""A whole problem in the arrays that the kernels read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .compiled.bits import WORDS
from .compiled.facts import ALL_OF, ANY_OF, Rules
from .compiled.reach import Lanes
from .lanes import problem_lanes, vectors
from .problem import BIT, COMPOUND_RULES, QUESTION, SCALE, Formula, Ints, Literal, Problem, put


class Portable:
    """An object whose arrays arrive writable in another process.

    joblib and Dask hand over read-only arrays, for which numba would compile everything again.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({name: _writable(value) for name, value in state.items()})


def _writable(value: Any) -> Any:
    if isinstance(value, Lanes):
        return Lanes(*map(_writable, value))
    if not isinstance(value, np.ndarray):
        return value
    copy = (
        vectors(*value.shape[:-1])
        if value.shape[-1] == WORDS
        else np.empty_like(value, subok=False)
    )
    copy[...] = value
    return copy


@dataclass(frozen=True, eq=False)
class PackedProblem(Portable):
    """A problem as the kernels read it. Tasks share it, and never write to it."""

    size: int
    lanes: Lanes
    fixed: Ints
    steps: Ints
    likely: Ints  # for each node, those that no test separates from it
    unit: float  # what one false edge typically costs, which sets the temperatures

    @classmethod
    def of(cls, problem: Problem) -> PackedProblem:
        claims, size = problem.claims, problem.size
        weight = problem.claim_costs
        # The verdict on a pair given a set is the sum over the regimes. A shift counts for its `x`.
        keys = np.stack([claims.x * size + claims.y, claims.given])
        order = np.lexsort(keys[::-1])
        starts = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
        verdict = np.add.reduceat(weight[order], starts)
        likely = np.zeros((size, size), bool)
        likely.flat[keys[0]] = True
        likely.flat[keys[0, order[starts[verdict > 0]]]] = False

        soft = claims.weight > 0 if claims.hard.all() else (claims.weight > 0) & ~claims.hard
        costs = np.bincount(keys[0, soft], weight[soft])
        # Weighted by itself, so that pairs with a single test do not set the scale.
        unit = float(costs @ costs / costs.sum()) if soft.any() else float(SCALE)
        masks = ((likely | likely.T) * BIT[:size]).sum(axis=1)
        lanes, steps = problem_lanes(problem), formula_steps(problem)
        return cls(size, lanes, problem.fixed, steps, masks, unit)

    def rules(self, *assumptions: Literal) -> Rules:
        fixed = self.fixed.copy()
        for cell, value in assumptions:
            put(fixed[int(value)], cell, True)
        return Rules(fixed, self.steps, np.zeros(len(self.steps), np.int64))


def formula_steps(problem: Problem) -> Ints:
    """Flatten the problem's formulas into the steps that `Rules` describes."""
    steps: list[list[int]] = []

    def add(formula: Formula) -> list[int]:
        if isinstance(formula, Literal):
            steps.append([int(formula.value), *formula.cell, 0])
            return steps[-1]
        parts = [add(part) for part in formula.parts]
        for part in parts:
            part[-1] = len(steps)
        steps.append([ALL_OF if formula.needs_all else ANY_OF, 0, len(parts), 0, 0])
        return steps[-1]

    if problem.compound_rules.parts:
        add(problem.compound_rules)[-1] = -1 - COMPOUND_RULES.a
    if problem.question is not None:
        add(problem.question)[-1] = -1 - QUESTION.a
    return np.array(steps, np.int64).reshape(-1, 5)
