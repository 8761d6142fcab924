"""Where the chains begin. This decides how soon they settle, but not what they draw from."""

from __future__ import annotations

import numpy as np

from ..solvers.problem import BIDIRECTED, DIRECTED, Flags
from ..support.runtime import TaskControl
from .distribution import Distribution
from .feedback import with_loops
from .models import Assessment
from .priors import slope_penalty


def starts_of(distribution: Distribution, found: Assessment, control: TaskControl) -> list[Flags]:
    """Return the search's graphs, of which every other gives way to a likelier first guess.

    The search drops what its tests miss, and cannot tell a linear loop from the many arrows
    that mimic it. But it sees hidden causes, which a guess does not, so both kinds are kept.
    """
    solved, (lacks, has), model = distribution.solved, distribution.fixed, found.model
    widened = distribution.loadings.added_to
    starts = [distribution.best, *(widened(graph) & ~lacks for graph in solved.solution.starts[1:])]
    if not model.power:
        return starts
    target, moments = distribution.target(model, found.extra), found.plain.likelihood.moments
    costs = distribution.arrow_penalty + slope_penalty(model.rows) + found.extra
    costs = np.where(lacks[DIRECTED] | has[DIRECTED], np.inf, costs / model.power)
    looped: dict[bytes, Flags] = {}
    for k, guess in zip(range(0, len(starts), 2), map(widened, solved.guesses), strict=False):
        if (has & ~guess).any():
            continue
        rivals = [starts[k], guess := guess & ~lacks]
        if moments.total and not distribution.rules_on_paths:
            if (key := guess.tobytes()) not in looped:
                looped[key] = with_loops(moments, guess[DIRECTED], costs, control)
            rivals.append(np.array([looped[key], guess[BIDIRECTED]]))
        starts[k] = rivals[np.argmax(distribution.log_weights(target, rivals))]
    if found.start is not None:
        *weights, its = distribution.log_weights(target, [*starts, found.start])
        for k in np.argsort(weights, kind="stable")[: len(starts) // 2]:
            starts[k] = found.start if its > weights[k] else starts[k]
    if found.hints is not None and not distribution.rules_on_paths:
        hints = np.array([found.hints & ~lacks[DIRECTED], found.hints & False])
        starts = [graph | hints for graph in starts]
    return starts
