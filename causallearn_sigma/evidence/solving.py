"""The middle of a call: datasets → factors → statements → solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.lagging.past import past_columns
from ..factors.finding import Augmented, augment
from ..innovations.design import LagDesign
from ..searching.search import search
from ..searching.solved import Solved
from ..solvers.problem import DIRECTED, Flags
from ..support.runtime import Runtime
from .lag_tests import with_lag_tests
from .request import Request
from .rounds import gather


def solve_request(request: Request, runtime: Runtime) -> tuple[Solved, Augmented]:
    variables, hypotheses, settings = request.study.variables, request.hypotheses, request.settings
    rows = Augmented.plain(request.study)
    if request.recorded:
        rows = rows._replace(original=request.recorded[0], recorded=request.recorded[1])
    if request.seeks_factors:
        rows = augment(request.study, hypotheses.exogenous, hypotheses.unconfounded, runtime)
    tested = rows.tested if request.test.takes_amounts else request.study
    evidence, starts, guesses = gather(replace(request, study=tested), runtime)
    found = variables, evidence, hypotheses, starts, settings, runtime
    return search(*found, guesses=guesses, may_defer=True), rows


def solve_with_lags(
    step: Solved, design: LagDesign, likely: Flags, request: Request, runtime: Runtime
) -> Solved:
    """Widen one step to a table of `lagged`. `likely` is `[lag, cause, outcome]`."""
    variables, size = request.study.variables, len(step.evidence.nodes)
    evidence = with_lag_tests(step.evidence, design, likely, past := past_columns(variables))
    start = np.pad(step.solution.edges, ((0, 0), (0, len(past)), (0, len(past))))
    for k, (v, lag) in enumerate(past.values(), size):
        start[DIRECTED, k, step.order] = likely[lag, step.variables.index(v)]
    found = variables, evidence, request.hypotheses, [start], request.settings, runtime
    return search(*found, may_defer=True)
