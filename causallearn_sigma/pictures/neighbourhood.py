"""Choosing the part of a graph that a picture shows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..data.imputed import Factor
from ..graphs.nodes import Node, listing, node_set
from ..searching.marks import Mark
from ..support.options import check_whole
from .drawing import draw_marks

MOST_DRAWN = 64
MOST_LONE = 8  # more variables without an edge are only counted


def neighbourhood(
    nodes: Sequence[Node], marks: Sequence[Mark], around: Any, steps: int, wanted: Collection[Node]
) -> tuple[Sequence[Node], str]:
    """Return the variables to draw, and a title if they are not all."""
    check_whole("steps", steps, 0)
    degree = Counter(end for mark in marks for end in (mark.source, mark.target))
    degree.update(iter(wanted))
    if around is None and 0 < len(degree) <= MOST_DRAWN and len(nodes) - len(degree) > MOST_LONE:
        title = f"The {len(degree)} of {len(nodes)} variables that have an edge"
        return [v for v in nodes if degree[v]], title
    if around is None and len(nodes) <= MOST_DRAWN:
        return nodes, ""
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
    return [v for v in nodes if v in kept], title


def _with_factors_above(pos: Any, factors: Sequence[Node]) -> dict[Node, Any]:
    points = np.array(list(dict(pos).values()), float)
    low, high = points.min(axis=0), points.max(axis=0)
    step = (high - low).max() / 3
    places = np.linspace(-1, 1, len(factors) + 2)[1:-1] * 1.5 * step + (low[0] + high[0]) / 2
    above = {v: (x, high[1] + step) for v, x in zip(factors, places, strict=True)}
    return dict(pos) | {v: pos.get(str(v), place) for v, place in above.items()}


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
    factors = [v for v in nodes if isinstance(v, Factor)]
    among = [v for v in nodes if v not in factors], [m for m in marks if m.source not in factors]
    wanted = [*roles, *(m.target for m in marks if m.source in factors and m.edge == "-->")]
    nodes, title = neighbourhood(
        *among, around, steps, roles if len(nodes) > MOST_DRAWN else wanted
    )
    kept = {*nodes, *(m.source for m in marks if m.source in factors and m.target in nodes)}
    nodes = [*nodes, *(v for v in factors if v in kept)]
    marks = [mark for mark in marks if kept >= {mark.source, mark.target}]
    roles |= dict.fromkeys(factors, "hidden factor")
    if pos is not None and factors:
        pos = _with_factors_above(pos, factors)
    return draw_marks(nodes, marks, ax, pos, title=title, roles=roles, **look)
