"""One effect, as numbers and as a few sentences."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ..graphs.nodes import Node
from ..support.wording import percent
from .estimation import WORTH_SAYING, Verdict
from .identifier import NO_PATH
from .query import DIFFERENCE, EffectQuery
from .sentences import Sentences, in_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CaseEstimate(NamedTuple):
    """The effect in the graphs of one kind."""

    case: str
    probability: float
    estimate: float
    low: float
    high: float


@dataclass(frozen=True, repr=False)
class Effect:
    """How much the outcome's mean changes when the cause is changed from outside.

    Attributes
    ----------
    cause, outcome : node
        The two variables.
    estimate : float
        One estimator's answer, for the whole population. NaN if the graphs disagree on it, most
        cannot tell it, or there is no overlap.
    low, high : float
        Its interval. Without an estimate it spans the `answers`, and where most graphs cannot tell
        the effect it is infinite.
    level : float
        The probability that the interval is to hold the effect.
    identified : float
        The probability of the graphs that can tell the effect from these data, and agree on it.
    method : str or None
        `"experiment"`, `"adjustment"`, `"instrument"`, `"front door"`, `"equations"` or
        `"no path"`; None without an estimate.
    adjust_for, instruments : tuple
        What the likeliest estimate was adjusted for, and what served as its instruments.
    answers : tuple
        The `case`, `probability`, `estimate`, `low` and `high` for each kind of graph.
    p_value : float
        With `by`, that of the test that the effect is the same in all groups.
    scale : str
        As it was asked for.
    """

    cause: Node
    outcome: Node
    estimate: float
    low: float
    high: float
    level: float
    identified: float
    method: str | None
    adjust_for: tuple[Node, ...]
    instruments: tuple[Node, ...]
    answers: tuple[CaseEstimate, ...]
    sentences: tuple[str, ...]
    p_value: float = math.nan
    scale: str = DIFFERENCE
    _parts: tuple[tuple[Any, ...], ...] = ()  # each a label, an estimate and its ends
    _parted_by: Node = None

    @property
    def table(self) -> pd.DataFrame:
        """`estimate`, `low` and `high`: for each group of `by`, each part of `through`, or all."""
        parts = self._parts or [("all", self.estimate, self.low, self.high)]
        index = pd.Index([part[0] for part in parts], name=self._parted_by)
        return pd.DataFrame([part[1:] for part in parts], index, ["estimate", "low", "high"])

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(sentence, 100, break_long_words=False) for sentence in self.sentences
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a forest plot: the estimate and its interval, for each part or kind of graph.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        """
        from ..pictures.forest import draw_forest

        rows: list[tuple[Any, ...]] = [
            (f"{answer.case} ({percent(answer.probability)})", *answer[2:])
            for answer in self.answers
        ]
        if len(rows) != 1 and not self.method:
            rows.append(("all graphs", self.estimate, self.low, self.high))
        rows = [(str(label), *numbers) for label, *numbers in self._parts] or rows
        title = f"effect of {self.cause} on {self.outcome}"
        title += f", by {self._parted_by}" * (self._parted_by is not None)
        return draw_forest(rows, title, self.level, ax, is_ratio=self.scale != DIFFERENCE)


def effect_of(
    verdict: Verdict, asked: EffectQuery, level: float, is_given: bool, among: str = ""
) -> Effect:
    (readings, chosen), names = verdict, asked.encoding.shown_names
    sentences = Sentences(verdict, asked, level, is_given, among)
    answers = tuple(
        CaseEstimate(sentences.case(own), own.probability, *sentences.numbers(own))
        for own in readings
    )
    estimate, low, high = in_units(asked, [math.nan, -math.inf, math.inf])
    likely = [answer for answer in answers if answer.probability >= WORTH_SAYING]
    if chosen:
        estimate, low, high = sentences.numbers(chosen)
    elif sum(answer.probability for answer in likely) >= 0.5:
        low, high = min(answer.low for answer in likely), max(answer.high for answer in likely)
    forward = [own for own in (chosen, *readings) if own and own.estimator.method != NO_PATH]
    sets = forward[0].estimator[1:3] if forward else ((), ())
    given, movers = (tuple(names[v] for v in sorted(nodes)) for nodes in sets)
    numbers = estimate, low, high, level, verdict.identified
    method, ends = chosen.estimator.method if chosen else None, (sentences.x, sentences.y)
    return Effect(
        *ends, *numbers, method, given, movers, answers, tuple(sentences), scale=asked.scale
    )
