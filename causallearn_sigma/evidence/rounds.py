"""The rounds of a call: guess a graph, test what it claims, search for a better one."""

from __future__ import annotations

from dataclasses import replace

from ..searching.hypotheses import build_problem, check_wide, naming_conflicts
from ..solvers.engine import draft
from ..solvers.problem import Flags
from ..statements.record import Evidence
from ..support.runtime import Runtime
from .gatherer import PLAN_SEED, Gatherer
from .request import Request


def gather(request: Request, runtime: Runtime) -> tuple[Evidence, list[Flags], list[Flags]]:
    """Return the statements, graphs for the final search to begin at, and the first guesses."""
    study, hypotheses, settings = request.study, request.hypotheses, request.settings
    extra = sum(d.is_context for d in study.datasets) + request.evidence_options.selection
    check_wide(len(study.variables) + extra, hypotheses, settings)
    study = replace(study, shapeless=study.shapeless.union(hypotheses.exogenous))
    gatherer = Gatherer(study, request.test, request.evidence_options, settings.seed, runtime)
    nodes = gatherer.scope.nodes
    guesses = gatherer.begin(hypotheses.allowed_arrows(nodes))
    graphs = guesses = [hypotheses.in_order(guess, nodes) for guess in guesses]
    for _ in range(gatherer.rounds):
        evidence = gatherer.evidence()
        with naming_conflicts(evidence, hypotheses):
            problem = build_problem(evidence, hypotheses)
            graphs = draft(problem, graphs, replace(settings, seed=PLAN_SEED), runtime)
        if not gatherer.check(graphs[0]):
            break
    return gatherer.evidence(), graphs, guesses
