"""The middle of a call: datasets → factors → statements → solution."""

from __future__ import annotations

from dataclasses import replace

from ..factors.finding import Augmented, augment
from ..searching.search import search
from ..searching.solved import Solved
from ..support.runtime import Runtime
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
