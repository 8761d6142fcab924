"""Cutting a problem down to some of its statements, or to some of its nodes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .masks import as_rows, for_problem, from_rows, listed
from .problem import EDGE_ROWS, Flags, Ints, Problem, pack, unpack

COLUMNS = "x", "y", "given", "intervened", "entered", "weight", "hard"


def only_statements(problem: Problem, chosen: Flags | Ints) -> Problem:
    return replace(problem, **{name: getattr(problem, name)[chosen] for name in COLUMNS})


def without_repeats(problem: Problem) -> Problem:
    """Return the problem whose statements are this one's claims."""
    return replace(problem, **{name: getattr(problem.claims, name) for name in COLUMNS})


def only_nodes(problem: Problem, nodes: Ints) -> tuple[Problem, Ints]:
    """Return the statements between these nodes, without any rules, and their positions."""
    at = np.full(problem.size, -1)
    at[nodes] = np.arange(len(nodes))
    ending = np.flatnonzero(at[problem.y] >= 0)
    is_shift = problem.entered[ending] != 0
    starts = at[problem.x[ending]]
    k, targets = listed(problem.entered[ending], problem.size)
    first = np.full(len(ending), len(nodes))
    np.minimum.at(first, k, np.where(at[targets] < 0, len(nodes), at[targets]))
    starts = np.where(is_shift, np.where(first < len(nodes), first, -1), starts)
    chosen = ending[starts >= 0]
    kept = only_statements(problem, chosen)
    given, cut, entered = (
        for_problem(from_rows(as_rows(masks, problem.size)[:, nodes]), len(nodes))
        for masks in (kept.given, kept.intervened, kept.entered)
    )
    x, y = starts[starts >= 0], at[kept.y]
    return Problem(
        len(nodes), x, y, given, cut, entered, kept.weight, kept.hard, kept.sigma
    ), chosen


def among(graph: Ints, nodes: Ints) -> Ints:
    """Return a graph's edges between these nodes."""
    return pack(unpack(graph[:EDGE_ROWS])[:, nodes][:, :, nodes])
