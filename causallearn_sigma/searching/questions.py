"""Follow-up questions to a finished result, which the solvers answer from where they stopped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from ..graphs.features import Direct, Feature, Not, named_nodes
from ..graphs.nodes import Node, suggestion
from ..solvers.engine import follow_up
from ..solvers.problem import ANCESTOR, EDGE_ROWS, QUESTION, Cell, Flags, Formula, Ints, Literal
from ..solvers.solution import Solution
from ..statements.knowledge import read_knowledge
from ..statements.order import read_columns, read_tiers
from ..support.options import POSTERIOR, Settings, check_flag, check_positive, start_runtime
from ..support.runtime import Runtime
from .hypotheses import to_formula
from .marks import Confidence, default_margin
from .search import search
from .soft_conditions import with_soft_nodes
from .solved import Solved


@dataclass(frozen=True, eq=False)
class Questions:
    solved: Solved

    def _options(self, changes: Mapping[str, Any]) -> tuple[Settings, Runtime]:
        """Return the solver's options with some of them replaced."""
        options = {**asdict(self.solved.settings), **self.solved.runtime_options}
        if unknown := [name for name in changes if name not in options]:
            name = unknown[0]
            raise TypeError(f"{name!r} cannot be changed here. {suggestion(name, options)}")
        options.update(changes)
        settings = Settings(*(options.pop(field.name) for field in fields(Settings)))
        return settings, start_runtime(**options)

    def _follow_up(
        self, cells: Sequence[Cell], question: Formula | None, changes: Mapping[str, Any]
    ) -> Solution:
        problem = replace(self.solved.problem, question=question)
        return follow_up(problem, self.solved.solution, cells, *self._options(changes))

    @cached_property
    def ancestry(self) -> Solution:
        pairs = permutations(sorted(self.solved.order.tolist()), 2)
        return self._follow_up([Cell(ANCESTOR, a, b) for a, b in pairs], None, {})

    @cached_property
    def _with_soft_nodes(self) -> tuple[Questions, Ints]:
        before, (evidence, origin) = self.solved, with_soft_nodes(self.solved)
        added = (0, len(before.soft_conditions))
        starts = [np.pad(graph, ((0, 0), added, added)) for graph in before.starts]
        solved = search(before.variables, evidence, before.hypotheses, starts, *self._options({}))
        return Questions(solved), origin

    def able_to_answer(self, feature: Feature) -> tuple[Questions, Ints]:
        """Return questions with all the nodes of a feature, and each statement's original."""
        if not self.solved.soft_conditions.keys().isdisjoint(named_nodes(feature)):
            return self._with_soft_nodes
        return self, np.arange(len(self.solved.evidence.x))

    def confidence(self, feature: Feature, changes: Mapping[str, Any]) -> Confidence:
        solved, edge = self.solved, feature.part if isinstance(feature, Not) else feature
        if (
            isinstance(edge, Direct)
            and edge.a in solved.soft_conditions
            and edge.b in solved.variables
        ):
            found = solved.of_target(edge.a, edge.b)
            return solved.confidence(found if edge is feature else -found, found.status)
        return self.able_to_answer(feature)[0]._answer(feature, changes)[0]

    def examine(self, feature: Feature) -> tuple[Confidence, Flags | None, Flags | None]:
        """Return a feature's confidence, and the best graphs known with it and without."""
        confidence, solution, (cell, value) = self._answer(feature, {})
        return confidence, solution.witness(cell, value), solution.witness(cell, not value)

    def _answer(
        self, feature: Feature, changes: Mapping[str, Any]
    ) -> tuple[Confidence, Solution, Literal]:
        """Return a feature's confidence, the solution that has it, and its place there."""
        solved, solution = self.solved, self.solved.solution
        formula = to_formula(feature, solved.position, "feature")
        cell, value = formula if isinstance(formula, Literal) else (QUESTION, True)
        only_variables = len(solved.variables) == len(solved.evidence.nodes)
        if not changes and cell.kind == ANCESTOR and only_variables:
            solution = self.ancestry
        elif changes or cell.kind >= EDGE_ROWS:
            solution = self._follow_up([cell], formula if cell == QUESTION else None, changes)
        signed = solution.confidence[cell] * (1 if value else -1)
        return solved.confidence(signed, solution.status[cell]), solution, Literal(cell, value)

    def refit(
        self, changes: dict[str, Any], header: tuple[Node, ...], *, has_rows: bool = False
    ) -> tuple[Solved, Runtime]:
        """The `header` also has the columns that are set aside."""
        before, variables, evidence = self.solved, self.solved.variables, self.solved.evidence
        margin = before.margin
        if has_rows and evidence.tests and not evidence.tests.procedure:  # of an earlier release
            evidence = replace(evidence, tests=replace(evidence.tests, procedure=POSTERIOR))
        if "alpha" in changes:
            check_positive("alpha", changes["alpha"], below=1)
            evidence = evidence.with_alpha(float(changes.pop("alpha")))
            margin = default_margin(evidence)
        if (shapes := changes.pop("shapes", None)) is not None:
            check_flag("shapes", shapes)
            evidence = evidence.with_shapes(bool(shapes))
        model: dict[str, Any] = {
            k: changes.pop(k) for k in ("separation", "acyclic", "confounders") if k in changes
        }
        if "background_knowledge" in changes:
            model["knowledge"] = read_knowledge(changes.pop("background_knowledge"), header)
        if "tiers" in changes:
            model["tiers"] = read_tiers(changes.pop("tiers"), header)
        if "exogenous" in changes:
            model["exogenous"] = read_columns(changes.pop("exogenous"), header, "exogenous")
        hypotheses, (settings, runtime) = (
            replace(before.hypotheses, **model).without(set(header) - set(variables)),
            self._options(changes),
        )
        starts = before.starts if before.deferred is None else before.deferred
        starts = [hypotheses.in_order(graph, evidence.nodes) for graph in starts]
        found = variables, evidence, hypotheses, starts, settings, runtime, margin
        guesses = [hypotheses.in_order(graph, evidence.nodes) for graph in before.guesses]
        return search(*found, guesses=guesses, may_defer=True), runtime
