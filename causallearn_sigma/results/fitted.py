"""A solved problem, and the translation between its integers and the user's names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from ..evidence.record import Evidence
from ..evidence.statement import Context, Selection, is_variable
from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node, Pair
from ..hypotheses import Hypotheses, build_problem
from ..options import Settings, check_positive
from ..solvers.connections import Connections
from ..solvers.problem import (
    BIDIRECTED,
    DIRECTED,
    EDGE_ROWS,
    Cell,
    Flags,
    Ints,
    Problem,
    edge_cells,
    unpack,
)
from ..solvers.solution import Solution
from .marks import Confidence, Margin, Mark, settled_marks


@dataclass(frozen=True, eq=False)
class Fitted:
    variables: tuple[Node, ...]  # in the user's order; the solution follows `evidence.nodes`
    evidence: Evidence
    hypotheses: Hypotheses
    settings: Settings
    runtime_options: Mapping[str, Any]  # the runtime options, which later questions inherit
    solution: Solution
    margin: Margin = field(default_factory=Margin)

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.evidence, self.hypotheses)

    @cached_property
    def position(self) -> dict[Node, int]:
        return {node: k for k, node in enumerate(self.evidence.nodes)}

    @property
    def contexts(self) -> list[Context]:
        contexts = [v for v in self.evidence.nodes if isinstance(v, Context)]
        labels = self.evidence.tests.labels if self.evidence.tests else ()
        return sorted(contexts, key=lambda c: labels.index(c.condition) if labels else str(c))

    @property
    def selectors(self) -> list[Selection]:
        return [v for v in self.evidence.nodes if isinstance(v, Selection)]

    @property
    def _complete(self) -> bool:
        """Nothing is proved, or even estimated, from tests that the time limit cut short."""
        return self.evidence.tests is None or self.evidence.tests.complete

    @property
    def optimal(self) -> bool:
        return self.solution.optimal and self._complete

    @property
    def exact(self) -> bool:
        cells = edge_cells(len(self.evidence.nodes))
        return self.optimal and all(self.solution.status[cell] == "exact" for cell in cells)

    def read(self, solution: Solution, cell: Cell, sign: int = 1) -> Confidence:
        status = str(solution.status[cell]) if self._complete else "unstable"
        return Confidence(sign * solution.confidence[cell] + 0.0, status)

    def of_pair(self, kind: int, a: Node, b: Node, solution: Solution | None = None) -> Confidence:
        if a == b:
            return Confidence(0.0)
        return self.read(solution or self.solution, Cell(kind, self.position[a], self.position[b]))

    def named(self, graph: Ints, kept: Sequence[Node]) -> MixedGraph:
        nodes = self.evidence.nodes
        directed, bidirected = (
            [(nodes[a], nodes[b]) for a, b in np.argwhere(edges) if {nodes[a], nodes[b]} <= {*kept}]
            for edges in unpack(graph[:EDGE_ROWS])
        )
        return MixedGraph(kept, directed, bidirected)

    def marks(self, minimum: float | None = None) -> list[Mark]:
        """Return the edges of `G`."""
        if minimum not in (None, 0, np.inf):
            check_positive("min_confidence", minimum)
        margin = self.margin if minimum is None else Margin(minimum, minimum)
        whole = self.named(self.solution.table.best, self.evidence.nodes)
        given = [v for v in whole.nodes if not is_variable(v)]

        def inseparable(a: Node, b: Node) -> bool:
            return not whole.is_separable(a, b, given, separation=self.hypotheses.separation)

        def confidences(kind: int) -> dict[Pair, Confidence]:
            return {pair: self.of_pair(kind, *pair) for pair in permutations(self.variables, 2)}

        edges = confidences(DIRECTED), confidences(BIDIRECTED)
        return list(settled_marks(self.variables, *edges, inseparable, margin, self.optimal))

    def contradicted(self, graph: Ints) -> Flags:
        weight = self.problem.weight
        return np.where(
            self._connections.connected(unpack(graph[:EDGE_ROWS])), weight > 0, weight < 0
        )

    @cached_property
    def _connections(self) -> Connections:
        return Connections(self.problem)
