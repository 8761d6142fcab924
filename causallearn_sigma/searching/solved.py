"""A solved problem, and the translation between its integers and the user's names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node
from ..solvers.connections import Connections
from ..solvers.masks import as_rows
from ..solvers.problem import BIDIRECTED, DIRECTED, EDGE_ROWS, Cell, Flags, Ints, Problem
from ..solvers.solution import Solution
from ..statements.record import Evidence
from ..statements.statement import Context, Selection, is_variable
from ..support.options import POSTERIOR, Settings, check_positive
from .hypotheses import Hypotheses, build_problem
from .marks import Confidence, Margin, Mark, settled_marks

SURE_WEIGHT = 10.0  # in the measure of fit, no test counts for more


class Targets(NamedTuple):
    """For each node, what the tests saw done to it."""

    cut_off: Flags  # from its causes, in some test
    shifted: Flags
    never_free: Flags  # as a setting is, so that nothing is known of its causes


@dataclass(frozen=True, eq=False)
class Solved:
    variables: tuple[Node, ...]  # in the user's order; the solution follows `evidence.nodes`
    evidence: Evidence
    hypotheses: Hypotheses
    settings: Settings
    runtime_options: Mapping[str, Any]  # the runtime options, which later questions inherit
    solution: Solution
    margin: Margin = field(default_factory=Margin)
    # If the solution is from a quick search: the graphs that the full one is to begin at.
    deferred: Sequence[Flags] | None = None
    guesses: Sequence[Flags] = ()  # of the first score search, where chains may begin

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.evidence, self.hypotheses)

    @cached_property
    def position(self) -> dict[Node, int]:
        return {node: k for k, node in enumerate(self.evidence.nodes)}

    @cached_property
    def order(self) -> Ints:
        """The position of each variable."""
        return np.array([self.position[v] for v in self.variables])

    @property
    def contexts(self) -> list[Context]:
        """The conditions whose targets are soft or unknown."""
        contexts = {v for v in self.evidence.nodes if isinstance(v, Context)}
        contexts |= {context for context, _ in self.hypotheses.soft_targets}
        labels = self.evidence.tests.labels if self.evidence.tests else ()
        return sorted(contexts, key=lambda c: labels.index(c.condition) if labels else str(c))

    @cached_property
    def soft_conditions(self) -> dict[Context, tuple[Node, ...]]:
        """The targets of each soft condition that has no node."""
        return {c: targets for c, targets in self.hypotheses.soft_targets if c not in self.position}

    @property
    def starts(self) -> list[Flags]:
        """Where a new search is to begin: at the graphs that the tests were chosen for, if any."""
        return self.solution.starts if self.evidence.tests and self.evidence.tests.guided else []

    @property
    def selectors(self) -> list[Selection]:
        return [v for v in self.evidence.nodes if isinstance(v, Selection)]

    @property
    def shows_probabilities(self) -> bool:
        """Whether `G` is read from the draws, and not from the confidences."""
        tests = self.evidence.tests
        return bool(tests and tests.procedure == POSTERIOR and not tests.oracle)

    @property
    def _complete(self) -> bool:
        """Nothing is proved, or even estimated, from tests that the time limit cut short."""
        return self.evidence.tests is None or self.evidence.tests.complete

    @property
    def optimal(self) -> bool:
        return self.solution.optimal and self._complete

    @property
    def exact(self) -> bool:
        pairs = ~np.eye(len(self.evidence.nodes), dtype=bool)
        return self.optimal and bool((self.solution.status[:EDGE_ROWS, pairs] == "exact").all())

    def confidence(self, value: float, status: str) -> Confidence:
        return Confidence(
            value + 0.0, str(status) if self._complete or np.isinf(value) else "unstable"
        )

    def matrix(self, kind: int, solution: Solution | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the confidences and statuses of one kind of cell, among the variables."""
        solution, square = solution or self.solution, np.ix_(self.order, self.order)
        values, statuses = (
            solution.confidence[kind][square] + 0.0,
            solution.status[kind][square].astype(object),
        )
        if not self._complete:
            statuses[np.isfinite(values)] = "unstable"  # no further test would lift a constraint
        np.fill_diagonal(values, 0)
        np.fill_diagonal(statuses, "exact")
        return values, statuses

    def of_target(self, context: Context, variable: Node) -> Confidence:
        if context in self.position:
            cell = Cell(DIRECTED, self.position[context], self.position[variable])
            return self.confidence(self.solution.confidence[cell], self.solution.status[cell])
        # A soft condition has no node, so its targets are judged by their own tests.
        if variable not in self.soft_conditions[context]:
            return self.confidence(-np.inf, "exact")
        return self.confidence(self.evidence.change_of(variable, context.condition), "exact")

    def named(self, graph: Flags, kept: Sequence[Node]) -> MixedGraph:
        order = [self.position[v] for v in kept]
        edges = (
            [(kept[a], kept[b]) for a, b in np.argwhere(edges[np.ix_(order, order)])]
            for edges in graph
        )
        return MixedGraph(kept, *edges)

    def marks(self, minimum: float | None = None) -> list[Mark]:
        """Return the edges of `G`."""
        if minimum not in (None, 0, np.inf):
            check_positive("min_confidence", minimum)
        margin = self.margin if minimum is None else Margin(minimum, minimum, minimum)
        whole = self.named(self.solution.edges, self.evidence.nodes)
        given = [v for v in whole.nodes if not is_variable(v)]

        def inseparable(a: Node, b: Node) -> bool:
            if self._always_dependent[self.position[a], self.position[b]]:
                return True
            return not whole.is_separable(a, b, given, separation=self.hypotheses.separation)

        def doubt(a: Node, b: Node) -> float:
            """Unless shifts bear it out, a `<->` is often a patch for a poor fit around it."""
            if minimum is not None or not margin.hidden:
                return 0.0
            ends = [self.position[a], self.position[b]]
            return 0.0 if self.targets.shifted[ends].any() else float(self.misfit[ends].sum())

        edges = self.matrix(DIRECTED), self.matrix(BIDIRECTED)
        return list(settled_marks(self.variables, *edges, inseparable, margin, doubt, self.optimal))

    @cached_property
    def _always_dependent(self) -> Flags:
        """The pairs that a guided plan tested, and never found independent.

        One best graph may separate them by a set that was not tested, and the next may not.
        """
        evidence, size = self.evidence, len(self.evidence.nodes)
        dependent, independent = np.zeros((2, size, size), bool)
        if evidence.tests and evidence.tests.guided and not evidence.tests.oracle:
            for found, chosen in (
                (dependent, evidence.weight < 0),
                (independent, evidence.weight >= 0),
            ):
                chosen &= evidence.y < size
                found[evidence.x[chosen], evidence.y[chosen]] = True
        return (dependent | dependent.T) & ~(independent | independent.T)

    @cached_property
    def violated(self) -> Flags:
        """The statements that the best graph contradicts."""
        return self.contradicted(self.solution.edges)

    @cached_property
    def misfit(self) -> np.ndarray:
        """For each node, the weight of its statements that the best graph contradicts."""
        problem, size = self.problem, self.problem.size
        broken = np.where(self.violated, np.abs(self.evidence.weight), 0)
        return np.bincount(problem.x, broken, size) + np.bincount(problem.y, broken, size)

    def relative_misfit(self, violated: Flags) -> float:
        """Return the weight of these statements, over that of all the dependences.

        Independences are left out of the second, since a wide table has so many that are plain.
        """
        weight = np.minimum(np.abs(self.evidence.weight), SURE_WEIGHT)
        return weight[violated].sum() / max(weight[self.evidence.weight < 0].sum(), SURE_WEIGHT)

    @cached_property
    def targets(self) -> Targets:
        problem, tested = self.problem, ~self.evidence.is_shape
        cut, entered = (
            as_rows(np.unique(masks[tested]), problem.size)
            for masks in (problem.intervened, problem.entered)
        )
        times = cut.sum(axis=0)
        return Targets(times > 0, entered.sum(axis=0) > 0, times == max(len(cut), 1))

    def fixed_edges(self) -> Flags:
        """Return `[value, kind, a, b]`: the edges that all draws lack, and those that all have."""
        size = len(self.evidence.nodes)
        fixed = np.zeros((2, EDGE_ROWS, size, size), bool)
        for cell, value in self.problem.literals:
            if cell.kind < EDGE_ROWS:
                fixed[(int(value), *cell)] = True
        for cells in self.problem.bans:
            fixed[0] |= cells[:EDGE_ROWS]
        # What was set from outside in all the data has no causes there.
        fixed[0, :, :, self.targets.never_free] = True
        fixed[:, BIDIRECTED] |= fixed[:, BIDIRECTED].swapaxes(1, 2)
        fixed[0] &= ~fixed[1]
        fixed[0] |= np.eye(size, dtype=bool)
        return fixed

    def contradicted(self, graph: Flags, *, as_linear: bool = False) -> Flags:
        """Linear loops obey d-separation, which finds more independent."""
        weight, linear = self.problem.weight, replace(self.problem, sigma=False)
        connections = Connections(linear) if as_linear else self._connections
        return np.where(connections.connected(graph), weight > 0, weight < 0)

    @cached_property
    def _connections(self) -> Connections:
        return Connections(self.problem)
