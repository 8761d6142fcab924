"""Noticing background knowledge that the tests speak against."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..data.lagging.past import past_columns
from ..graphs.features import Direct, Feature, Not
from ..graphs.nodes import listing
from ..solvers.engine import draft
from ..solvers.problem import DIRECTED
from ..support.runtime import Runtime
from .hypotheses import build_problem
from .questions import Questions
from .search import search
from .solved import Solved

# Knowledge is named if it costs this much loss, and this share of what is left without it.
LEAST_COST, LEAST_SHARE = 6.0, 0.3
QUICK_EFFORT, MOST_ASKED, MOST_NAMED = 0.25, 10, 5


def note_on_knowledge(solved: Solved, runtime: Runtime) -> str | None:
    """Search once more without the knowledge, if the loss leaves room for it to matter."""
    evidence, known = solved.evidence, solved.hypotheses
    past = past_columns(solved.variables)  # that nothing acts backward in time is not in doubt
    of_time = (
        f
        for f in known.knowledge
        if isinstance(f, Not) and isinstance(f.part, Direct) and f.part.b in past
    )
    hypotheses = replace(known, knowledge=tuple(of_time), tiers=(), exogenous=())
    if hypotheses == known or solved.solution.loss < LEAST_COST or runtime.control.expired:
        return None
    settings = replace(solved.settings, solver="auto", prove="none", effort=QUICK_EFFORT)
    graph = draft(
        build_problem(evidence, hypotheses), [solved.solution.edges], solved.settings, runtime
    )[0]
    loss = abs(evidence.weight)[solved.contradicted(graph)].sum()
    least = max(LEAST_COST, LEAST_SHARE * loss)
    if solved.solution.loss - loss < least:
        return None
    free = search(solved.variables, evidence, hypotheses, [graph], settings, runtime)
    best, questions = free.named(free.solution.edges, evidence.nodes), Questions(free)
    arrows = set(best.directed)

    def holds(feature: Feature) -> bool:
        if isinstance(feature, Not) and isinstance(feature.part, Direct):  # there may be very many
            return (feature.part.a, feature.part.b) not in arrows
        return feature.holds(best)

    broken = [feature for feature in known.knowledge if not holds(feature)][:MOST_ASKED]
    # Several pieces may cost something only together, as two forbidden directions do.
    named = [feature for feature in broken if -questions.confidence(feature, {}) >= least] or broken
    pieces = [f"this background_knowledge: {listing(map(str, named), MOST_NAMED)}"] * bool(named)
    pieces += _against_order(solved, free, least)
    if not pieces:
        return None
    return (
        f"The data speak against {'; and '.join(pieces)}. "
        f"It is obeyed, but raises the loss from {free.solution.loss:.0f} to "
        f"{solved.solution.loss:.0f}. If it is wrong, so are the edges near it."
    )


def _against_order(solved: Solved, free: Solved, least: float) -> Iterator[str]:
    """Name the arrows against `tiers` and `exogenous` that the tests insist on."""
    nodes = free.evidence.nodes
    for words, cells in replace(solved.hypotheses, confounders=True).bans(nodes):
        pairs = np.argwhere(cells[DIRECTED] & (free.solution.confidence[DIRECTED] >= least))
        if len(pairs):
            arrows = listing((f"{nodes[a]} --> {nodes[b]}" for a, b in pairs), MOST_NAMED)
            yield f"{words.partition(':')[0]}, which rules out {arrows}"
