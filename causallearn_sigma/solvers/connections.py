"""Which of a problem's statements a graph connects."""

from __future__ import annotations

import numpy as np

from .compiled.bits import WORDS
from .compiled.reach import LOOP, TAIL, connect_all
from .lanes import build_lanes, plan_queries, vectors
from .problem import BIT, EDGE_ROWS, GRAPH_ROWS, Flags, Ints, Problem


def connected(problem: Problem, edges: Ints) -> Flags:
    queries = plan_queries(problem.intervened, problem.given, problem.x, problem.y)
    signs = np.sign(problem.weight)
    lanes, word, bit = build_lanes(problem.size, queries, signs, problem.hard, 0, problem.sigma)
    graph = np.zeros((GRAPH_ROWS, problem.size), np.int64)
    graph[:EDGE_ROWS] = edges[:EDGE_ROWS]
    state = vectors(len(lanes.ends), problem.size, LOOP + 1)
    connect_all(lanes, graph, state)
    return (state[word // WORDS, queries.end, TAIL, word % WORDS] & BIT[bit]) != 0
