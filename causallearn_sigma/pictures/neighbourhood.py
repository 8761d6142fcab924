"""Choosing the part of a graph that a picture shows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from matplotlib.axes import Axes

from ..graphs.nodes import Node, listing, node_set
from ..searching.marks import Mark
from ..support.options import check_whole
from .drawing import draw_marks

MOST_DRAWN = 64
MOST_LONE = 8  # more variables without an edge are only counted


def neighbourhood(
    nodes: Sequence[Node], marks: Sequence[Mark], around: Any, steps: int, wanted: Collection[Node]
) -> tuple[Sequence[Node], Sequence[Mark], str]:
    """Return the nodes and marks to draw, and a title if they are not all."""
    check_whole("steps", steps, 0)
    degree = Counter(end for mark in marks for end in (mark.source, mark.target))
    degree.update(iter(wanted))
    if around is None and 0 < len(degree) <= MOST_DRAWN and len(nodes) - len(degree) > MOST_LONE:
        title = f"The {len(degree)} of {len(nodes)} variables that have an edge"
        return [v for v in nodes if degree[v]], marks, title
    if around is None and len(nodes) <= MOST_DRAWN:
        return nodes, marks, ""
    centre = node_set(
        [max(nodes, key=degree.__getitem__)] if around is None else around, nodes, "around"
    )
    if not centre:
        raise ValueError("around names no variable. Give one, or leave it out.")
    kept = set(centre)
    for _ in range(steps):
        kept |= {v for m in marks if kept & {m.source, m.target} for v in (m.source, m.target)}
    names = listing((v for v in nodes if v in centre), 3)
    title = f"Around {names}: {len(kept)} of {len(nodes)} variables"
    return (
        [v for v in nodes if v in kept],
        [m for m in marks if kept >= {m.source, m.target}],
        title,
    )


def draw_around(
    nodes: Sequence[Node],
    marks: Sequence[Mark],
    ax: Axes | None = None,
    *,
    around: Any = None,
    steps: int = 1,
    pos: Any = None,
    treatment: Node = None,
    outcome: Node = None,
    **look: Any,
) -> Axes:
    """Draw the marks, or the part of them that can be read."""
    named = {"treatment": treatment, "outcome": outcome}
    roles = {
        v: role
        for role, chosen in named.items()
        if chosen is not None
        for v in node_set(chosen, nodes, role)
    }
    if around is None and roles and len(nodes) > MOST_DRAWN:
        around = list(roles)
    nodes, marks, title = neighbourhood(nodes, marks, around, steps, roles)
    return draw_marks(nodes, marks, ax, pos, title=title, roles=roles, **look)
