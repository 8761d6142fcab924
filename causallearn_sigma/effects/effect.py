"""One effect, as numbers and as a few sentences."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr, stdtrit

from ..graphs.nodes import Node, listing
from ..support.wording import percent
from .estimation import ADJUSTMENT, EXPERIMENT, INSTRUMENT, NO_PATH, Reading
from .regression import EffectQuery

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_IDENTIFIED = 0.6  # below this there is no single estimate
WEAK_INSTRUMENT = 10  # times the error of adjusting; such an instrument explains about 5% or less
WORTH_SAYING = 0.05  # the probability of another reading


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
        NaN if `identified` is below 0.6.
    low, high : float
        The interval. Where the direction is open it spans both answers, and where most graphs
        cannot tell the effect it is infinite.
    level : float
        The probability that the interval is to hold the effect.
    identified : float
        The probability of the graphs that can tell the effect from these data, and agree on it.
    method : str or None
        `"experiment"`, `"adjustment"`, `"instrument"` or `"no path"`; None without an estimate.
    adjust_for, instruments : tuple
        What the likeliest estimate was adjusted for, and what served as its instruments.
    answers : tuple
        The `case`, `probability`, `estimate`, `low` and `high` for each kind of graph.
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

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(sentence, 100, break_long_words=False) for sentence in self.sentences
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a forest plot: the estimate and its interval, for each kind of graph.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        """
        from ..pictures.forest import draw_forest

        rows = [
            (f"{answer.case} ({percent(answer.probability)})", *answer[2:])
            for answer in self.answers
        ]
        if len(rows) != 1:
            rows.append(("all graphs", self.estimate, self.low, self.high))
        return draw_forest(rows, f"effect of {self.cause} on {self.outcome}", self.level, ax)


def _mixture(readings: Sequence[Reading], level: float, unit: float) -> tuple[float, float, float]:
    """Return the mean and the interval of a mixture of t distributions."""
    shares = np.array([reading.probability for reading in readings])
    centre, error, freedom = np.array([reading.contrast[:3] for reading in readings]).T
    shares, freedom = shares / shares.sum(), freedom.clip(1, 1e6)

    def quantile(tail: float) -> float:
        ends = centre + error * stdtrit(freedom, tail)
        if np.ptp(ends) <= 1e-9 * np.abs(ends).max():
            return float(ends[0])
        return float(
            brentq(
                lambda at: shares @ stdtr(freedom, (at - centre) / (error + 1e-300)) - tail,
                ends.min(),
                ends.max(),
            )
        )

    return (
        float(shares @ centre) * unit,
        quantile(0.5 - level / 2) * unit,
        quantile(0.5 + level / 2) * unit,
    )


def _numbers(answer: CaseEstimate, level: float) -> str:
    """Give as many digits as the interval's width bears out."""
    width = answer.high - answer.low or abs(answer.estimate) or 1
    digits = 1 - math.floor(math.log10(width / 2))
    style = f",.{max(digits, 0)}f" if -6 < digits < 7 else ".3g"
    ends = f"{answer.low:{style}} to {answer.high:{style}}"
    return f"{answer.estimate:+{style}} ({100 * level:g}% interval: {ends})"


def _agreeing(answers: dict[str, CaseEstimate]) -> Iterator[tuple[float, tuple[str, ...]]]:
    """Yield the sets of answers in which each two agree, with their probability."""

    def agree(a: CaseEstimate, b: CaseEstimate) -> bool:
        return a.low <= b.estimate <= a.high or b.low <= a.estimate <= b.high

    for chosen in (group for k in range(len(answers)) for group in combinations(answers, k + 1)):
        if all(agree(answers[a], answers[b]) for a, b in combinations(chosen, 2)):
            yield min(sum(answers[method].probability for method in chosen), 1.0), chosen


def _without_weak_instruments(readings: list[Reading]) -> list[Reading]:
    """Where most graphs allow adjustment, a far rougher instrument tells no more than none."""
    adjusted = [reading for reading in readings if reading.strategy.method == ADJUSTMENT]
    if sum(reading.probability for reading in adjusted) < LEAST_IDENTIFIED:
        return readings
    most = WEAK_INSTRUMENT * adjusted[0].contrast.error
    return [r for r in readings if r.strategy.method != INSTRUMENT or r.contrast.error <= most]


def effect_of(readings: list[Reading], asked: EffectQuery, level: float, is_given: bool) -> Effect:
    readings = _without_weak_instruments(readings)
    encoding, names = asked.encoding, asked.encoding.variables
    x, y = names[asked.cause], names[asked.outcome]
    unit = float(encoding.scale[encoding.columns(asked.outcome)[0]])
    cases = {
        EXPERIMENT: f"in the experiment on {x}",
        ADJUSTMENT: f"if {x} comes first and adjusting is enough",
        INSTRUMENT: "if it takes an instrument",
        NO_PATH: f"if {y} causes {x} instead",
    }
    by_method = {method: [r for r in readings if r.strategy.method == method] for method in cases}
    answers = {
        method: CaseEstimate(
            cases[method], sum(r.probability for r in group), *_mixture(group, level, unit)
        )
        for method, group in by_method.items()
        if group
    }
    likely = [method for method, answer in answers.items() if answer.probability >= WORTH_SAYING]
    identified, allies = max(_agreeing(answers), key=lambda pair: pair[0], default=(0.0, ()))
    method = next((method for method in likely if method in allies), None)  # the most direct
    estimate, low, high = math.nan, -math.inf, math.inf
    if sum(answer.probability for answer in answers.values()) >= 0.5:
        _, low, high = _mixture(readings, level, unit)
    if method and identified >= LEAST_IDENTIFIED:
        kept = [ally for ally in allies if ally == method or ally != INSTRUMENT]  # which is rough
        estimate = _mixture([r for ally in kept for r in by_method[ally]], level, unit)[0]
        low, high = min(low, estimate), max(high, estimate)
    else:
        method = None
    forward = [r for k in (method, *cases) if k and k != NO_PATH for r in by_method[k]]
    best = forward[0].strategy[1:] if forward else ((), ())
    given, movers = (tuple(names[v] for v in sorted(nodes)) for nodes in best)
    whole = CaseEstimate("", identified, estimate, low, high)
    sentences = tuple(Sentences(asked, level, is_given).of(whole, answers, by_method))
    numbers = estimate, low, high, level, identified
    return Effect(x, y, *numbers, method, given, movers, tuple(answers.values()), sentences)


class Sentences:
    def __init__(self, asked: EffectQuery, level: float, is_given: bool) -> None:
        self.asked, self.level, self.is_given = asked, level, is_given
        encoding, self.names = asked.encoding, asked.encoding.variables
        self.x, self.y = self.names[asked.cause], self.names[asked.outcome]
        step = "level" if encoding.labels[asked.cause] else "unit"
        change, outcome = f"Raising {self.x} by one {step}", self.y
        if asked.between:
            low, high = (encoding.label(asked.cause, value) for value in asked.between)
            change = f"Changing {self.x} from {low} to {high}"
        if len(labels := encoding.labels[asked.outcome]) == 2:
            outcome = f"the probability that {self.y} is {labels[1]}"
        self.change = f"{change} changes {outcome} by"

    def of(
        self,
        whole: CaseEstimate,
        answers: dict[str, CaseEstimate],
        readings: dict[str, list[Reading]],
    ) -> Iterator[str]:
        x, y, unknown = self.x, self.y, 1 - sum(answer.probability for answer in answers.values())
        said = {
            method: answer
            for method, answer in answers.items()
            if answer.probability >= WORTH_SAYING
        }
        if list(answers) == [NO_PATH] and whole.low == whole.high:
            source = "The graph has" if self.is_given else "What you specified allows"
            yield f"{source} no path from {x} to {y}, so the effect is 0 by assumption."
            return
        is_told = not math.isnan(whole.estimate)
        if is_told:
            yield f"{self.change} {_numbers(whole, self.level)}."
        elif NO_PATH in said and len(said) > 1:
            yield f"The direction between {x} and {y} is open, so their effect is not identified."
        else:
            yield f"The effect of {x} on {y} is not identified."
        for method, estimate in said.items():
            if len(said) > 1 or not is_told:
                case = estimate.case[0].upper() + estimate.case[1:]
                case += f" ({percent(estimate.probability)})"
                yield f"{case}, it is {0 if method == NO_PATH else _numbers(estimate, self.level)}."
            elif method == NO_PATH:
                yield f"The graphs have {y} as a cause of {x}. The interval is for faint feedback."
            if method != NO_PATH:
                yield from self._on_method(readings[method][0])
        if unknown >= WORTH_SAYING:
            where = "In this graph" if self.is_given else f"In {percent(unknown)} of the graphs,"
            yield (
                f"{where} a hidden cause, a loop or too little variation in {x} keeps these data "
                f"from telling the effect. An experiment on {x}, or an instrument, would."
            )

    def _on_method(self, reading: Reading) -> Iterator[str]:
        x, y, (method, *sets) = self.x, self.y, reading.strategy
        given, movers = (listing((self.names[v] for v in sorted(nodes)), 20) for nodes in sets)
        adjusted = f"adjusts for {given}" if given else "adjusts for nothing"
        if method == EXPERIMENT:
            yield f"This comes from the experiment on {x}, and assumes that it set nothing else."
        elif method == INSTRUMENT:
            yield (
                f"This uses {movers} as instrument and {adjusted}. It assumes linear effects, "
                f"and that the instrument acts on {y} only through {x}."
            )
        else:
            yield f"This {adjusted}, and assumes that no other cause of both {x} and {y} is left."
        if reading.contrast.is_curved and not self.asked.between:
            yield "The effect is not linear: this is its mean slope. Name two values in between=."
        total = len(self.asked.rows.condition)
        if reading.contrast.rows < total:
            yield (
                f"It rests on {reading.contrast.rows:,} of {total:,} rows; "
                "the others have gaps or other targets."
            )
