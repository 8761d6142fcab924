"""Follow-up questions to a finished result, which the solvers answer from where they stopped."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from itertools import permutations
from typing import Any

from ..evidence.knowledge import read_knowledge
from ..graphs.features import Feature
from ..graphs.nodes import suggestion
from ..hypotheses import build_problem, naming_conflicts, to_formula
from ..options import Settings, check_positive, runtime_options, start_runtime
from ..runtime import Runtime
from ..solvers.problem import (
    ANCESTOR,
    EDGE_ROWS,
    QUESTION,
    Cell,
    Ints,
    Literal,
    Problem,
    edge_cells,
    unpack,
)
from ..solvers.solution import Solution
from .fitted import Fitted
from .marks import Confidence


def _optimize(problem: Problem, cells: Sequence[Cell], *arguments: Any, **options: Any) -> Solution:
    from ..solvers.engine import optimize  # numba is slow to import

    return optimize(problem, cells, *arguments, **options)


@dataclass(frozen=True, eq=False)
class Questions:
    fitted: Fitted

    def _options(self, changes: Mapping[str, Any]) -> tuple[Settings, Runtime]:
        """Return the solver's options with some of them replaced."""
        options = {**asdict(self.fitted.settings), **self.fitted.runtime_options}
        if unknown := [name for name in changes if name not in options]:
            name = unknown[0]
            raise TypeError(f"{name!r} cannot be changed here. {suggestion(name, options)}")
        options.update(changes)
        settings = Settings(*(options.pop(field.name) for field in fields(Settings)))
        return settings, start_runtime(**options)

    @cached_property
    def ancestry(self) -> Solution:
        fitted = self.fitted
        pairs = permutations(sorted(fitted.position[v] for v in fitted.variables), 2)
        cells = [Cell(ANCESTOR, a, b) for a, b in pairs]
        return _optimize(fitted.problem, cells, *self._options({}), known=fitted.solution)

    def examine(
        self, feature: Feature, changes: Mapping[str, Any]
    ) -> tuple[Confidence, Ints | None, Ints | None]:
        """Return a feature's confidence, and the best graphs known with it and without."""
        fitted = self.fitted
        formula = to_formula(feature, fitted.evidence.nodes, "feature")
        cell, value = formula if isinstance(formula, Literal) else (QUESTION, True)
        only_variables = len(fitted.variables) == len(fitted.evidence.nodes)
        if not changes and cell.kind < EDGE_ROWS:
            solution = fitted.solution
        elif not changes and cell.kind == ANCESTOR and only_variables:
            solution = self.ancestry
        else:
            problem = replace(fitted.problem, question=formula if cell == QUESTION else None)
            solution = _optimize(problem, [cell], *self._options(changes), known=fitted.solution)
        confidence = fitted.read(solution, cell, 1 if value else -1)
        return confidence, solution.witness(cell, value), solution.witness(cell, not value)

    def refit(self, changes: dict[str, Any]) -> Fitted:
        variables, evidence = self.fitted.variables, self.fitted.evidence
        if "alpha" in changes:
            check_positive("alpha", changes["alpha"], below=1)
            evidence = evidence.with_alpha(float(changes.pop("alpha")))
        model: dict[str, Any] = {
            k: changes.pop(k) for k in ("separation", "acyclic", "confounders") if k in changes
        }
        if "background_knowledge" in changes:
            model["knowledge"] = read_knowledge(changes.pop("background_knowledge"), variables)
        evidence, hypotheses = (
            evidence.in_canonical_order(),
            replace(self.fitted.hypotheses, **model),
        )
        settings, runtime = self._options(changes)
        problem, before = build_problem(evidence, hypotheses), self.fitted
        starts = []
        if evidence.tests and evidence.tests.guided:  # the graphs that the tests were chosen for
            starts = [
                evidence.renumbered(g, before.evidence.nodes)
                for g in unpack(before.solution.finalists)
            ]
        with naming_conflicts(evidence, hypotheses):
            solution = _optimize(
                problem, edge_cells(problem.size), settings, runtime, starts=starts
            )
        options = runtime_options(runtime)
        return Fitted(variables, evidence, hypotheses, settings, options, solution, before.margin)
