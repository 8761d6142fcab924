"""σ-separation, decided by looking for an open walk.

A walk may repeat nodes, and its two ends lie outside the conditioning set. It is open when every
inner node passes. A collider passes when it is conditioned on. Any other node passes when it is
not, or when each walk edge with a tail at the node points to a member of the node's own loop:
holding one variable of a feedback loop fixed does not cut the loop. Without that last case this
is d-separation.

Whether a node passes depends on just the two edges beside it, so a breadth-first search over
edges finds a shortest open walk. This is the form for users: it takes names and undirected edges,
and returns the walk. The solvers need many answers at once, and have `solvers/connections.py`.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .nodes import Node, Pair


class Step(NamedTuple):
    """An edge as a walk crosses it."""

    source: Node
    edge: str  # "-->", "<--", "<->" or "---"
    target: Node

    def reversed(self) -> Step:
        return Step(self.target, self.edge[::-1].translate(_MIRROR), self.source)


_MIRROR = str.maketrans("<>", "><")


@dataclass(frozen=True)
class Walk:
    """Nodes in the order visited, and the edge between each one and the next."""

    nodes: tuple[Node, ...]
    edges: tuple[str, ...]

    def __str__(self) -> str:
        steps = zip(self.edges, self.nodes[1:], strict=True)
        return str(self.nodes[0]) + "".join(f" {edge} {node}" for edge, node in steps)


def steps_of(
    nodes: Iterable[Node],
    directed: Iterable[Pair],
    bidirected: Iterable[Pair],
    undirected: Iterable[Pair] = (),
) -> dict[Node, list[Step]]:
    """Return the steps that leave each node."""
    steps: dict[Node, list[Step]] = {v: [] for v in nodes}
    for edge, pairs in (("-->", directed), ("<->", bidirected), ("---", undirected)):
        for a, b in pairs:
            steps[a].append(Step(a, edge, b))
            steps[b].append(steps[a][-1].reversed())
    return steps


def survives_conditioning(step: Step, loops: Mapping[Node, frozenset[Node]]) -> bool:
    """Return whether a walk may use this step although its source is conditioned on."""
    inside_loop = step.edge == "-->" and step.target in loops.get(step.source, ())
    return step.edge[0] == "<" or inside_loop


def find_walk(
    steps: Mapping[Node, list[Step]],
    loops: Mapping[Node, frozenset[Node]],
    x: frozenset[Node],
    y: frozenset[Node],
    given: frozenset[Node],
) -> Walk | None:
    starts, ends = [v for v in steps if v in x and v not in given], y - given
    for v in starts:
        if v in ends:
            return Walk((v,), ())
    previous: dict[Step, Step | None] = {step: None for v in starts for step in steps[v]}
    queue = deque(previous)
    while queue:
        last = queue.popleft()
        v = last.target
        if v in ends:
            path = [last]
            while (before := previous[path[0]]) is not None:
                path.insert(0, before)
            nodes = (path[0].source, *(step.target for step in path))
            return Walk(nodes, tuple(step.edge for step in path))
        if v in given and not survives_conditioning(last.reversed(), loops):
            continue
        for step in steps[v]:
            if v in given:
                passes = survives_conditioning(step, loops)
            else:
                passes = last.edge[2] != ">" or step.edge[0] != "<"
            if passes and step not in previous:
                previous[step] = last
                queue.append(step)
    return None
