"""The likelihood of categories from their counts: the BDeu score (Heckerman and others, 1995)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...solvers.compiled.jit import inner
from ...solvers.problem import Ints

PRIOR_ROWS = 4.0  # spread evenly over a table; more expect fainter effects
MOST_CELLS = 1 << 14  # further parents are paid for, and tell nothing


class Categories(NamedTuple):
    codes: np.ndarray  # [node, distinct row]
    levels: Ints  # [node]
    weights: np.ndarray  # [distinct row]


@inner
def table_score(
    data: Categories, v: int, given: Ints, cells: np.ndarray, counts: np.ndarray
) -> float:
    """Return the log marginal likelihood of a node given a set, as words of bits."""
    levels = size = data.levels[v]
    for row in range(len(cells)):
        cells[row] = data.codes[v, row]
    for u in range(len(data.levels)):
        if (given[u >> 6] >> (u & 63)) & 1 and size * data.levels[u] <= MOST_CELLS:
            for row in range(len(cells)):
                cells[row] += size * data.codes[u, row]
            size *= data.levels[u]
    for cell in range(size):
        counts[cell] = 0.0
    for row in range(len(cells)):
        counts[cells[row]] += data.weights[row]
    prior, score = PRIOR_ROWS / size, 0.0
    of_cell, of_column = math.lgamma(prior), math.lgamma(prior * levels)
    for first in range(0, size, levels):
        total = 0.0
        for cell in range(first, first + levels):
            if counts[cell]:
                total += counts[cell]
                score += math.lgamma(counts[cell] + prior) - of_cell
        score += of_column - math.lgamma(total + prior * levels) if total else 0.0
    return score
