"""Statements → problem → solution."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..graphs.nodes import Node
from ..solvers.engine import optimize, sketch
from ..solvers.problem import Flags
from ..statements.record import Evidence
from ..support.options import POSTERIOR, Settings, runtime_options, start_runtime
from ..support.runtime import Runtime
from .hypotheses import Hypotheses, build_problem, check_wide, naming_conflicts
from .marks import Margin, default_margin
from .solved import Solved

SEARCH_SHARE = 0.85  # of a time limit, so that some is left for the draws


def search(
    variables: tuple[Node, ...],
    evidence: Evidence,
    hypotheses: Hypotheses,
    starts: Sequence[Flags],
    settings: Settings,
    runtime: Runtime,
    margin: Margin | None = None,
    *,
    guesses: Sequence[Flags] = (),
    may_defer: bool = False,
) -> Solved:
    """`starts` are graphs on the evidence's nodes, for the searches to begin at.

    With `may_defer`, an answer that comes from the draws gets a quick search, until `finish`.
    """
    check_wide(len(evidence.nodes), hypotheses, settings)
    nodes, evidence = evidence.nodes, evidence.in_canonical_order()
    starts, guesses = (
        [evidence.renumbered(g, nodes) for g in graphs] for graphs in (starts, guesses)
    )
    is_drawn = bool(evidence.tests and evidence.tests.procedure == POSTERIOR)
    share = SEARCH_SHARE if is_drawn else 1.0
    defers = may_defer and is_drawn and settings.solver == "auto"
    defers &= settings.prove in ("auto", "none") and np.isfinite(evidence.weight).all()
    with naming_conflicts(evidence, hypotheses), runtime.until_share(share):
        problem = build_problem(evidence, hypotheses)
        if defers:  # the mechanisms and the prior follow it, and are to be the same for every seed
            solution = sketch(problem, starts, replace(settings, seed=0), runtime)
        else:
            solution = optimize(problem, starts, settings, runtime)
    margin = default_margin(evidence) if margin is None else margin
    options = runtime_options(runtime)
    solved = Solved(variables, evidence, hypotheses, settings, options, solution, margin)
    solved = replace(solved, deferred=starts if defers else None, guesses=guesses)
    vars(solved)["problem"] = problem
    return solved


def finish(solved: Solved) -> Solved:
    """Run the full search, if it was put off. Like any question, it has the time limit anew."""
    if solved.deferred is None:
        return solved
    runtime = start_runtime(**solved.runtime_options)
    solution = optimize(solved.problem, solved.deferred, solved.settings, runtime)
    return replace(solved, solution=solution, deferred=None)
