"""Which edges a result shows, and on what grounds."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..graphs.nodes import Node
from ..statements.record import Evidence
from ..support.wording import percent, signed

STATUSES = ("exact", "sign", "estimate", "unstable")  # from the most proved to the least
WORTH_NAMING = 0.1  # the probability of an open edge's less likely readings


class Margin(NamedTuple):
    """The least confidence at which `G` shows a claim. A weaker one becomes a circle."""

    heads: float = 0.0  # against the opposite arrow, for the head of `o->`
    arrows: float = 0.0
    hidden: float = 0.0  # for `<->`, which tests support far more often than it is true


# Chosen on simulations, so that nine in ten arrows are true. The default weights run larger.
DEFAULT_MARGIN, MARGIN_WITH_ALPHA = Margin(2.0, 6.0, 8.0), Margin(1.0, 2.0, 6.0)


def default_margin(evidence: Evidence) -> Margin:
    """Tests on data err, by amounts that are known. Other weights are taken as they come."""
    if evidence.tests is None or evidence.tests.oracle:
        return Margin()
    return DEFAULT_MARGIN if evidence.tests.alpha_chosen else MARGIN_WITH_ALPHA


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
    probability: float | None = None  # of source → target, or of the hidden cause
    probability_back: float | None = None  # of target → source, if the edge is open
    probability_hidden: float | None = None  # and of a hidden cause
    probability_link: float | None = None  # and of any of them
    sign: str = ""  # this and the next two are what source → target does, if that is known
    effect: float | None = None
    strength: float | None = None
    lags: str = ""  # in a series, the likely ones; the effect is that of the first


def settled_marks(
    variables: Sequence[Node],
    directed: tuple[np.ndarray, np.ndarray],
    bidirected: tuple[np.ndarray, np.ndarray],
    inseparable: Callable[[Node, Node], bool],
    margin: Margin,
    doubt: Callable[[Node, Node], float],
    optimal: bool,
) -> Iterator[Mark]:
    """Yield each pair's confirmed edges, or else one edge that says what is not ruled out.

    Each kind of edge comes as its matrices of confidences and of statuses. `doubt` is what a
    pair's `<->` needs beyond its margin.
    """

    def exceeds(value: float, status: str, least: float) -> bool:
        return status != "unstable" and value > 0 and value >= least

    def is_hidden(value: float, status: str, a: Node, b: Node) -> bool:
        return exceeds(value, status, margin.hidden) and value >= margin.hidden + doubt(a, b)

    no_arrow, no_hidden = ((c < 0) & (status != "unstable") for c, status in (directed, bidirected))
    for i, j in np.argwhere(np.triu(~(no_arrow & no_arrow.T & no_hidden), 1)).tolist():
        a, b = variables[i], variables[j]
        forward, backward, hidden = (
            Confidence(values[cell], statuses[cell])
            for (values, statuses), cell in (
                (directed, (i, j)),
                (directed, (j, i)),
                (bidirected, (i, j)),
            )
        )
        confirmed = [
            Mark(cause, "-->", effect, float(c), c.status)
            for cause, effect, c in ((a, b, forward), (b, a, backward))
            if exceeds(c, c.status, margin.arrows)
        ]
        if is_hidden(hidden, hidden.status, a, b):
            confirmed.append(Mark(a, "<->", b, float(hidden), hidden.status))
        if confirmed:
            yield from confirmed
        elif inseparable(a, b):
            statuses = [forward.status, backward.status, hidden.status]
            status = max([*statuses, "exact" if optimal else "estimate"], key=STATUSES.index)
            head_at_a, head_at_b = (
                exceeds(-c, c.status, margin.heads) for c in (forward, backward)
            )
            closer = max(forward, backward)
            if head_at_a and head_at_b and not is_hidden(-closer, closer.status, a, b):
                # Two arrows that lose are not yet a hidden cause: the closer call stays open.
                head_at_a, head_at_b = forward < closer, backward < closer
            if head_at_a and not head_at_b:
                yield Mark(b, "o->", a, None, status)
            else:
                edge = "<->" if head_at_a else "o->" if head_at_b else "o-o"
                yield Mark(a, edge, b, None, status)


def chances_text(mark: Mark) -> str:
    """Return, say, "a → b 70%, b → a 20%"."""
    a, b = mark.source, mark.target
    ways = [
        (mark.probability, f"{a} {'↔' if mark.edge == '<->' else '→'} {b}"),
        (mark.probability_back, f"{b} → {a}"),
        (mark.probability_hidden, f"{a} ↔ {b}"),
    ]
    known = sorted(((p, edge) for p, edge in ways if p is not None), key=lambda way: -way[0])
    shown = [*known[:1], *(way for way in known[1:] if way[0] >= WORTH_NAMING)]
    return ", ".join(f"{edge} {percent(value)}" for value, edge in shown)


def effect_text(mark: Mark) -> str:
    """Return an arrow's slope or, where it has no one slope, its strength."""
    if mark.strength is None or mark.effect is None:
        return ""
    if mark.sign in ("+", "-"):
        return signed(mark.effect)
    reason = {"±": "rises and falls", "?": "sign undetermined", "": "by category"}[mark.sign]
    return f"{reason}, {mark.strength:.2g} sd"
