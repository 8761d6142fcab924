"""Which edges a result shows, and on what grounds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..evidence.record import Evidence
from ..graphs.nodes import Node

STATUSES = ("exact", "sign", "estimate", "unstable")  # from the most proved to the least


class Margin(NamedTuple):
    """The least confidence at which `G` shows a claim. A weaker one becomes a circle."""

    arrows: float = 0.0
    hidden: float = 0.0  # for `<->`, which tests support far more often than it is true


DEFAULT_MARGIN = Margin(arrows=3.0, hidden=8.0)


def default_margin(evidence: Evidence) -> Margin:
    """Tests on data err, by amounts that are known. Other weights are taken as they come."""
    return DEFAULT_MARGIN if evidence.tests and not evidence.tests.oracle else Margin()


class Confidence(float):
    """A confidence, as a number that also says how far it is proved."""

    status: str

    def __new__(cls, value: float, status: str = "exact") -> Confidence:
        confidence = super().__new__(cls, value)
        confidence.status = status
        return confidence

    @property
    def proved(self) -> bool:
        """Whether the value is exact. With status `sign`, only its sign is."""
        return self.status == "exact"

    def __repr__(self) -> str:
        return f"Confidence({float(self)}, status={self.status!r})"

    def __str__(self) -> str:
        return f"{float(self)} ({self.status})"


class Mark(NamedTuple):
    """An edge of `G`. One that is only known to be needed in some form has no confidence."""

    source: Node
    edge: str
    target: Node
    confidence: float | None
    status: str


def settled_marks(
    variables: Sequence[Node],
    directed: tuple[np.ndarray, np.ndarray],
    bidirected: tuple[np.ndarray, np.ndarray],
    inseparable: Callable[[Node, Node], bool],
    margin: Margin,
    optimal: bool,
) -> Iterator[Mark]:
    """Yield each pair's confirmed edges, or else one edge that says what is not ruled out.

    Each kind of edge comes as its matrices of confidences and of statuses.
    """

    def exceeds(value: float, status: str, edge: str = "-->") -> bool:
        least = margin.hidden if edge == "<->" else margin.arrows
        return status != "unstable" and value > 0 and value >= least

    no_arrow, no_hidden = (
        (values < 0) & (own != "unstable") for values, own in (directed, bidirected)
    )
    for i, j in np.argwhere(np.triu(~(no_arrow & no_arrow.T & no_hidden), 1)).tolist():
        a, b = variables[i], variables[j]
        forward, backward, hidden = (
            Confidence(values[cell], own[cell])
            for (values, own), cell in (
                (directed, (i, j)),
                (directed, (j, i)),
                (bidirected, (i, j)),
            )
        )
        edges = {(a, "-->", b): forward, (b, "-->", a): backward, (a, "<->", b): hidden}
        confirmed = [
            Mark(*e, float(c), c.status) for e, c in edges.items() if exceeds(c, c.status, e[1])
        ]
        ruled_out = [exceeds(-c, c.status) for c in edges.values()]
        if confirmed:
            yield from confirmed
        elif inseparable(a, b):
            statuses = [c.status for c in edges.values()] + ["exact" if optimal else "estimate"]
            status = max(statuses, key=STATUSES.index)
            head_at_a, head_at_b = ruled_out[:2]
            weaker = max(forward, backward)
            if head_at_a and head_at_b and -weaker < margin.hidden:
                # Two arrows that lose are not yet a hidden cause: the closer call stays open.
                head_at_a, head_at_b = forward < weaker, backward < weaker
            if head_at_a and not head_at_b:
                yield Mark(b, "o->", a, None, status)
            else:
                edge = "<->" if head_at_a else "o->" if head_at_b else "o-o"
                yield Mark(a, edge, b, None, status)
