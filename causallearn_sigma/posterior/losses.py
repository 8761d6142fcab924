"""The statements that a chain weighs graphs by, in windows that each fit one machine word."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..solvers.compiled.facts import Rules
from ..solvers.compiled.reach import Lanes
from ..solvers.connections import Connections
from ..solvers.cutting import only_nodes, only_statements
from ..solvers.lanes import problem_lanes, vectors
from ..solvers.packed import formula_steps
from ..solvers.problem import FACT_ROWS, WORD_NODES, Flags, Ints, Problem
from .compiled.loss import DISOBEYED, Windows
from .likelihood import whole
from .priors import links_of

HOME_NODES, WINDOW_NODES = 12, 40  # larger windows see longer paths, and cost more for each move


def windows_of(problem: Problem, graph: Flags) -> Windows:
    """`graph` is the best one. It decides what is near, beyond 64 nodes."""
    size = problem.size
    cover = [(np.arange(size), problem)] if size <= WORD_NODES else list(_cut(problem, graph))
    parts, place = [problem_lanes(piece) for _, piece in cover], np.full((size, len(cover)), -1)
    for window, (nodes, _) in enumerate(cover):
        place[nodes, window] = np.arange(len(nodes))
    first, width = np.cumsum([0, *(len(part.ends) for part in parts)]), cover[0][1].size
    masks = vectors(first[-1], *parts[0].masks.shape[1:3])
    planes = vectors(first[-1], width, max(part.planes.shape[2] for part in parts))
    for built, at in zip(parts, first, strict=False):
        masks[at : at + len(built.ends)] = built.masks
        planes[at : at + len(built.ends), :, : built.planes.shape[2]] = built.planes
    sources, ends = (
        np.concatenate([getattr(part, k) for part in parts]) for k in ("sources", "ends")
    )
    lanes = Lanes(masks, planes, sources, ends, 0, DISOBEYED, problem.sigma)
    return Windows(lanes, whole(first), whole(place))


def rules_of(problem: Problem) -> Rules:
    """Beyond 64 nodes there are only rules on edges and on cycles, which the moves obey."""
    if problem.size > WORD_NODES:
        fixed, steps = whole(np.zeros((2, FACT_ROWS, WINDOW_NODES))), whole(np.zeros((0, 5)))
    else:
        fixed, steps = problem.fixed, formula_steps(problem)
    return Rules(whole(fixed), whole(steps), whole(np.zeros(len(steps))))


def _nearest(linked: Flags, first: list[int], allowed: Flags, most: int) -> list[int]:
    found = dict.fromkeys(first)
    for v in (queue := list(first)):
        new = [u for u in np.flatnonzero(linked[v] & allowed).tolist() if u not in found]
        queue += new[: most - len(found)]
        found |= dict.fromkeys(new[: most - len(found)])
    return queue


def _cut(problem: Problem, graph: Flags) -> Iterator[tuple[Ints, Problem]]:
    """Each statement goes to the first window that has it, unless what lies outside decides it."""
    size, linked = problem.size, links_of(graph)
    connected, is_left = Connections(problem).connected(graph), problem.weight != 0
    homeless, everyone = np.ones(size, bool), np.ones(size, bool)
    while homeless.any():
        home: list[int] = []
        while len(home) < HOME_NODES and homeless.any():
            busiest = int(np.where(homeless, linked.sum(axis=1), -1).argmax())
            home += _nearest(linked, [busiest], homeless, HOME_NODES - len(home))
            homeless[home] = False
        nodes = np.array(_nearest(linked, home, everyone, WINDOW_NODES))
        is_home = np.isin(np.arange(size), home)
        waiting = np.flatnonzero(is_left & (is_home[problem.x] | is_home[problem.y]))
        piece, inside = only_nodes(only_statements(problem, waiting), nodes)
        piece, chosen = replace(piece, size=WINDOW_NODES), waiting[inside]
        part = np.zeros((len(graph), WINDOW_NODES, WINDOW_NODES), bool)
        part[:, : len(nodes), : len(nodes)] = graph[:, nodes][:, :, nodes]
        agrees = Connections(piece).connected(part) == connected[chosen]
        is_left[chosen[agrees]] = False
        yield nodes, replace(piece, weight=piece.weight * agrees)
