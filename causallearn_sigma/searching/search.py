"""Statements → problem → solution."""

from __future__ import annotations

from collections.abc import Sequence

from ..evidence.record import Evidence
from ..graphs.nodes import Node
from ..hypotheses import Hypotheses, build_problem, check_wide, naming_conflicts
from ..options import POSTERIOR, Settings, runtime_options
from ..runtime import Runtime
from ..solvers.engine import optimize
from ..solvers.problem import Flags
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
) -> Solved:
    """`starts` are graphs on the evidence's nodes, for the searches to begin at."""
    check_wide(len(evidence.nodes), hypotheses, settings)
    nodes, evidence = evidence.nodes, evidence.in_canonical_order()
    starts = [evidence.renumbered(graph, nodes) for graph in starts]
    share = SEARCH_SHARE if evidence.tests and evidence.tests.procedure == POSTERIOR else 1.0
    with naming_conflicts(evidence, hypotheses), runtime.until_share(share):
        solution = optimize(build_problem(evidence, hypotheses), starts, settings, runtime)
    margin = default_margin(evidence) if margin is None else margin
    options = runtime_options(runtime)
    return Solved(variables, evidence, hypotheses, settings, options, solution, margin)
