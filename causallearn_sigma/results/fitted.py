"""A solved problem, and the translation between its integers and the user's names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from ..evidence.record import Evidence
from ..evidence.statement import Context, Selection, is_variable
from ..graphs.features import Feature
from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node, Pair, suggestion
from ..hypotheses import Hypotheses, build_problem, conflict_error, to_formula
from ..options import Settings, check_positive, start_runtime
from ..runtime import Runtime
from ..solvers.problem import (
    ANCESTOR,
    BIDIRECTED,
    DIRECTED,
    EDGE_ROWS,
    QUESTION,
    Cell,
    Conflict,
    Flags,
    Formula,
    Ints,
    Literal,
    edge_cells,
    unpack,
)
from ..solvers.solution import Solution
from .marks import Confidence, Mark, settled_marks

_RUNTIME_OPTIONS = ("time_limit", "n_jobs", "show_progress", "verbose")


def fit(
    variables: tuple[Node, ...],
    evidence: Evidence,
    hypotheses: Hypotheses,
    settings: Settings,
    runtime: Runtime,
) -> Fitted:
    from ..solvers.engine import optimize  # numba and clingo are slow to import

    evidence = evidence.in_canonical_order()
    problem = build_problem(evidence, hypotheses)
    try:
        solution = optimize(problem, edge_cells(problem.size), settings, runtime)
    except Conflict as conflict:
        raise conflict_error(conflict, evidence, hypotheses) from None
    manner = {name: getattr(runtime, name) for name in _RUNTIME_OPTIONS}
    return Fitted(variables, evidence, hypotheses, settings, manner, solution)


@dataclass(frozen=True, eq=False)
class Fitted:
    variables: tuple[Node, ...]  # in the user's order; the solution follows `evidence.nodes`
    evidence: Evidence
    hypotheses: Hypotheses
    settings: Settings
    manner: Mapping[str, Any]  # the runtime options, which later questions inherit
    solution: Solution

    @cached_property
    def _position(self) -> dict[Node, int]:
        return {node: k for k, node in enumerate(self.evidence.nodes)}

    @property
    def contexts(self) -> list[Context]:
        contexts = [v for v in self.evidence.nodes if isinstance(v, Context)]
        labels = self.evidence.trials.labels if self.evidence.trials else ()
        return sorted(contexts, key=lambda c: labels.index(c.condition) if labels else str(c))

    @property
    def selectors(self) -> list[Selection]:
        return [v for v in self.evidence.nodes if isinstance(v, Selection)]

    @property
    def _complete(self) -> bool:
        """Nothing is proved, or even estimated, from tests that the time limit cut short."""
        return self.evidence.trials is None or self.evidence.trials.complete

    @property
    def optimal(self) -> bool:
        return self.solution.optimal and self._complete

    @property
    def exact(self) -> bool:
        cells = edge_cells(len(self.evidence.nodes))
        return self.optimal and all(self.solution.status[cell] == "exact" for cell in cells)

    def _read(self, solution: Solution, cell: Cell, sign: int = 1) -> Confidence:
        status = str(solution.status[cell]) if self._complete else "unstable"
        return Confidence(sign * solution.confidence[cell] + 0.0, status)

    def of_pair(self, kind: int, a: Node, b: Node) -> Confidence:
        if a == b:
            return Confidence(0.0)
        solution = self._ancestry if kind == ANCESTOR else self.solution
        return self._read(solution, Cell(kind, self._position[a], self._position[b]))

    def named(self, graph: Ints, kept: Sequence[Node]) -> MixedGraph:
        nodes = self.evidence.nodes
        directed, bidirected = (
            [(nodes[a], nodes[b]) for a, b in np.argwhere(edges) if {nodes[a], nodes[b]} <= {*kept}]
            for edges in unpack(graph[:EDGE_ROWS])
        )
        return MixedGraph(kept, directed, bidirected)

    def marks(self, minimum: float = 0.0) -> list[Mark]:
        """Return the edges of `G`."""
        if minimum not in (0, np.inf):
            check_positive("min_confidence", minimum)
        whole = self.named(self.solution.table.best, self.evidence.nodes)
        given = [v for v in whole.nodes if not is_variable(v)]

        def inseparable(a: Node, b: Node) -> bool:
            return not whole.is_separable(a, b, given, separation=self.hypotheses.separation)

        def confidences(kind: int) -> dict[Pair, Confidence]:
            return {pair: self.of_pair(kind, *pair) for pair in permutations(self.variables, 2)}

        edges = confidences(DIRECTED), confidences(BIDIRECTED)
        return list(settled_marks(self.variables, *edges, inseparable, minimum, self.optimal))

    def contradicted(self, graph: Ints) -> Flags:
        from ..solvers.connections import connected

        problem = build_problem(self.evidence, self.hypotheses)
        return np.where(connected(problem, graph), problem.weight > 0, problem.weight < 0)

    def options(self, changes: Mapping[str, Any]) -> tuple[Settings, Runtime]:
        """Return the solver's options with some of them replaced."""
        options = {**asdict(self.settings), **self.manner}
        for name in changes.keys() - options.keys():
            raise TypeError(f"{name!r} cannot be changed here. {suggestion(name, options)}")
        options.update(changes)
        settings = Settings(*(options.pop(field.name) for field in fields(Settings)))
        return settings, start_runtime(**options)

    def _follow_up(
        self, questions: list[Cell], formula: Formula | None, changes: Mapping[str, Any]
    ) -> Solution:
        from ..solvers.engine import optimize

        problem = replace(build_problem(self.evidence, self.hypotheses), question=formula)
        return optimize(problem, questions, *self.options(changes), known=self.solution)

    @cached_property
    def _ancestry(self) -> Solution:
        pairs = permutations(sorted(self._position[v] for v in self.variables), 2)
        return self._follow_up([Cell(ANCESTOR, a, b) for a, b in pairs], None, {})

    def examine(
        self, feature: Feature, changes: Mapping[str, Any]
    ) -> tuple[Confidence, Ints | None, Ints | None]:
        """Return a feature's confidence, and the best graphs known with it and without."""
        formula = to_formula(feature, self.evidence.nodes, "feature")
        cell, value = formula if isinstance(formula, Literal) else (QUESTION, True)
        if not changes and cell.kind < EDGE_ROWS:
            solution = self.solution
        elif not changes and cell.kind == ANCESTOR and set(self.variables) == set(self._position):
            solution = self._ancestry
        else:
            solution = self._follow_up([cell], formula if cell == QUESTION else None, changes)
        confidence = self._read(solution, cell, 1 if value else -1)
        return confidence, solution.witness(cell, value), solution.witness(cell, not value)
