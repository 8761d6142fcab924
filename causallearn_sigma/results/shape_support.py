"""Which arrows rest on the shape of the noise, which is an assumption beyond the paper's."""

from __future__ import annotations

import numpy as np

from ..searching.solved import Solved
from ..solvers.problem import BIDIRECTED, DIRECTED, Cell, Flags
from ..statements.statement import Noise


def rests_on_shape(solved: Solved) -> Flags:
    """Return the favoured arrows `[cause, effect]` that have a shape, or follow from one.

    An arrow follows from a shape if the best graph without it has to go against that shape. One
    out of an intervention's target stands alone, if it is confirmed by more than its shape weighs.
    """
    tests, solution, at = solved.evidence.tests, solved.solution, solved.position
    spoken, weight = np.zeros((len(at), len(at)), bool), np.zeros((len(at), len(at)))
    for s, *_ in tests.shapes if tests and tests.uses_shapes and tests.shapes else ():
        assert isinstance(s.y, Noise)
        (cause,) = s.y.targets
        spoken[at[cause], at[s.x]] |= s.weight > 0 or cause not in s.given
        weight[at[cause], at[s.x]] += abs(s.weight)
    confidence, is_target = solution.confidence[DIRECTED], np.any(solved.targets, axis=0)
    favoured = confidence > 0
    favoured &= ~is_target[:, None] | (confidence <= weight + weight.T)
    found, (x, y) = spoken & favoured, np.nonzero(spoken)

    def obeyed(graph: Flags) -> Flags:
        arrows = graph[DIRECTED]
        return arrows[x, y] & (arrows[y, x] == spoken[y, x]) & ~graph[BIDIRECTED][x, y]

    best = obeyed(solution.edges)
    for a, b in np.argwhere(favoured & ~spoken).tolist() if len(x) else ():
        rival = solution.witness(Cell(DIRECTED, a, b), False)
        # The best rival may be another one, when a shape into the cause rules out a tie.
        found[a, b] = rival is not None and ((best & ~obeyed(rival)).any() or spoken[:, a].any())
    return found[np.ix_(solved.order, solved.order)]
