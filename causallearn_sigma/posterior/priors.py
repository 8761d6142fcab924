"""Which graphs may be drawn, and what each edge costs before the rows are seen."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..searching.solved import Solved
from ..solvers.problem import BIDIRECTED, DIRECTED, Flags
from .compiled.scores import Penalties

# In log odds. An arrow costs what the best graph's density says, less DENSER for the faint edges
# that it lacks. A hidden cause costs more, the more variables there are to have seen it among.
DENSER, LEAST_ARROW, MOST_HIDDEN = 0.4, 2.9, 3.0
# It costs more again where it may bend and have any shape, and so mimic any arrow. A higher penalty
# shows more true arrows, but also more hidden causes as sure arrows.
FLEXIBLE_HIDDEN = 0.5
SECOND_EDGE, LOOPED = 1.5, 0.4
STRAY = 8.0  # more takes an off-target effect for an edge sooner, and less doubts a true one


def allowed_states(fixed: Flags) -> np.ndarray:
    """Return `[a, b]`, with a bit for each state that the pair may have."""
    lacks, has = (
        edges[DIRECTED] + 2 * edges[DIRECTED].T + 4 * edges[BIDIRECTED] for edges in fixed
    )
    states = (((state & has == has) & (state & lacks == 0)) << state for state in range(8))
    return np.array(sum(states), np.uint8, order="C")


def links_of(graph: Flags) -> Flags:
    return graph[DIRECTED] | graph[DIRECTED].T | graph[BIDIRECTED]


def arrow_penalty(graph: Flags) -> float:
    size, edges = len(graph[0]), graph[DIRECTED].sum() + graph[BIDIRECTED].sum() / 2
    return max(math.log(size * (size - 1) / (edges + 1)) - DENSER, LEAST_ARROW)


def hidden_penalty(size: int) -> float:
    """Return what a hidden cause costs beyond an arrow."""
    return min(max(math.log(size) - 0.6, 0.7), MOST_HIDDEN)


def exogenous_odds(solved: Solved) -> np.ndarray:
    """Only a hidden cause can relate exogenous columns, and it then costs as an arrow does."""
    is_input = np.array([v in solved.hypotheses.exogenous for v in solved.evidence.nodes])
    return np.outer(is_input, is_input) * hidden_penalty(len(is_input))


def slope_penalty(rows: float) -> float:
    return 0.5 * math.log(max(rows, 4))


def penalties_of(
    graph: Flags,
    rows: float,
    extra: np.ndarray,
    by_lags: np.ndarray,
    softening: float,
    is_flexible: bool,
) -> Penalties:
    """Each parameter costs what it does in BIC, on so many rows."""
    arrow, slope = arrow_penalty(graph), slope_penalty(rows)
    hidden = arrow + hidden_penalty(len(graph[0])) + FLEXIBLE_HIDDEN * is_flexible
    # The odds by the lags have paid for a loop's second slope already.
    lags = -by_lags - np.multiply.outer([0, slope / 2], by_lags[1] != 0)
    each: list[Any] = [arrow, hidden, np.ascontiguousarray(extra), lags, SECOND_EDGE, LOOPED, slope]
    return Penalties._make([*(penalty / softening for penalty in each), STRAY])
