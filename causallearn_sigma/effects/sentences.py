"""An effect in words: the number, what it assumes, and else what would settle it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..graphs.nodes import listing
from ..mechanisms.encoding import Encoding
from ..support.wording import percent
from .estimation import WORTH_SAYING, Reading, Verdict
from .identifier import ADJUSTMENT, EQUATIONS, EXPERIMENT, FRONT_DOOR, INSTRUMENT, NO_PATH
from .query import DIFFERENCE, ODDS, EffectQuery
from .robustness import partial_shares, robustness_value

HANDFUL = 30  # rows
MOST_NAMED = 20


def in_units(asked: EffectQuery, numbers: Iterable[float]) -> tuple[float, ...]:
    unit = asked.encoding.scale[asked.encoding.first_columns[asked.outcome]]
    with np.errstate(over="ignore"):
        return tuple(float(x * unit if asked.scale == DIFFERENCE else np.exp(x)) for x in numbers)


def told(numbers: Sequence[float], level: float, scale: str = DIFFERENCE) -> str:
    """Give an estimate and its interval as many digits as the width bears out."""
    estimate, low, high = numbers
    if not math.isfinite(estimate + high - low):
        return "not identified"
    digits = 1 - math.floor(math.log10((high - low or abs(estimate) or 1) / 2))
    style, sign = f",.{max(digits, 0)}f" if -6 < digits < 7 else ".3g", "+" * (scale == DIFFERENCE)
    return f"{estimate:{sign}{style}} ({100 * level:g}% interval: {low:{style}} to {high:{style}})"


def changes(asked: EffectQuery) -> str:
    """Return the words between what is done and the number."""
    name, labels = asked.encoding.variables[asked.outcome], asked.encoding.labels[asked.outcome]
    event = f"that {name} is {labels[1]}" if len(labels) == 2 else f"of {name}"
    if asked.scale == ODDS:
        return f"multiplies the odds {event} by"
    if asked.scale == DIFFERENCE:
        return f"changes {f'the probability {event}' if len(labels) == 2 else name} by"
    return f"multiplies the {'probability' if len(labels) == 2 else 'mean'} {event} by"


def doing(encoding: Encoding, cause: int, between: Sequence[float] | None) -> str:
    name = encoding.variables[cause]
    if between:
        return "changing {} from {} to {}".format(
            name, *(encoding.label(cause, x) for x in between)
        )
    return f"raising {name} by one {'level' if encoding.labels[cause] else 'unit'}"


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


class Sentences:
    """`among` names the rows that the effect is for, if not all."""

    def __init__(
        self, verdict: Verdict, asked: EffectQuery, level: float, is_given: bool, among: str = ""
    ) -> None:
        self.verdict, self.asked, self.level, self.is_given = verdict, asked, level, is_given
        encoding, self.among = asked.encoding, among
        self.x, self.y = encoding.variables[asked.cause], encoding.variables[asked.outcome]

    def numbers(self, reading: Reading) -> tuple[float, ...]:
        return in_units(self.asked, (reading.size.estimate, *reading.interval(self.level)))

    def _told(self, reading: Reading) -> str:
        return told(self.numbers(reading), self.level, self.asked.scale)

    def _named(self, variables: Iterable[int]) -> str:
        return listing((self.asked.encoding.variables[v] for v in sorted(variables)), MOST_NAMED)

    def case(self, reading: Reading) -> str:
        x, y, first = self.x, self.y, self.verdict.readings[0]
        if reading.estimator.method == first.estimator.method and reading is not first:
            own, usual = reading.estimator.given, first.estimator.given
            changes = [
                f"{word} {self._named(part)}"
                for word, part in (("with", own - usual), ("without", usual - own))
                if part
            ]
            return f"if adjusting {' and '.join(changes)} is right"
        return {
            EXPERIMENT: f"in the experiment on {x}",
            ADJUSTMENT: f"if {x} comes first and adjusting is enough",
            INSTRUMENT: "if it takes an instrument",
            FRONT_DOOR: "if it takes the front door",
            EQUATIONS: "by the fitted equations",
            NO_PATH: f"if {y} causes {x} instead",
        }[reading.estimator.method]

    def _change(self) -> str:
        asked, whom = self.asked, f"where {self.among}, " * bool(self.among)
        return capitalized(
            f"{whom}{doing(asked.encoding, asked.cause, asked.between)} {changes(asked)}"
        )

    def _on_hidden_causes(self, reading: Reading) -> str:
        asked, needed = self.asked, percent(robustness_value(reading.size))
        text = f"To undo it, such a cause would have to explain {needed} of what is left of each"
        shares = partial_shares(asked, sorted(reading.estimator.given))
        measured = [v for v in shares if v not in asked.rows.imputed and max(shares[v]) > 1e-6]
        if not measured:
            return f"{text}."
        best = max(measured, key=lambda v: math.prod(shares[v]))
        return (
            f"{text}; the strongest measured one, {self._named([best])}, explains "
            f"{percent(shares[best][0])} of {self.x} and {percent(shares[best][1])} of {self.y}."
        )

    def __iter__(self) -> Iterator[str]:
        x, y, (readings, chosen) = self.x, self.y, self.verdict
        none = int(self.asked.scale != DIFFERENCE)
        if chosen and chosen.estimator.method == NO_PATH and not chosen.size.error:
            source = "The graph has" if self.is_given else "What you specified allows"
            yield f"{source} no path from {x} to {y}, so the effect is {none} by assumption."
            return
        others = [own for own in readings if own is not chosen and own.probability >= WORTH_SAYING]
        is_open = not chosen and any(own.estimator.method == NO_PATH for own in others)
        if chosen:
            yield f"{self._change()} {self._told(chosen)}."
            method, *cautions = self._on_method(chosen)
            yield method
            if chosen.estimator.method == ADJUSTMENT:
                yield self._on_hidden_causes(chosen)
            yield from cautions
        elif is_open:
            yield f"The direction between {x} and {y} is open, so their effect is not identified."
        else:
            yield f"The effect of {x} on {y} is not identified."
        for own in others:
            case = f"{self.case(own)} ({percent(own.probability)})"
            if math.isnan(own.size.estimate):
                yield self._on_overlap(own)
            elif own.estimator.method == NO_PATH:
                yield f"I{case[1:]}, it is {none}."
            else:
                yield f"{capitalized(case)}, it is {self._told(own)}."
                if not chosen:
                    yield from self._on_method(own)
        yield from self._on_the_rest(is_open, others)

    def _on_the_rest(self, is_open: bool, others: list[Reading]) -> Iterator[str]:
        x, chosen = self.x, self.verdict.chosen
        unknown = 1 - sum(own.probability for own in self.verdict.readings)
        scarce = np.flatnonzero(np.isfinite(self.asked.rows.values).sum(axis=1) < HANDFUL)
        if unknown >= WORTH_SAYING and len(scarce) and len(self.asked.rows.condition) >= HANDFUL:
            yield f"Hardly any rows have a value of {self._named(scarce)}, which may be why."
        if unknown >= WORTH_SAYING:
            where = "In this graph" if self.is_given else f"In {percent(unknown)} of the graphs,"
            yield (
                f"{where} a hidden cause, a loop or too little variation in {x} keeps these data "
                f"from telling the effect. An experiment on {x}, or an instrument, would."
            )
        if is_open or (not chosen and len(others) > 1):
            yield f"To settle it, give the order in tiers=, or intervene on {x}."

    def _on_overlap(self, reading: Reading) -> str:
        if math.isnan(reading.size.error):
            return f"A mean of {self.y} is at its bound, so there is no ratio. Leave scale out."
        return (
            f"There is no overlap: {self.x} is all but determined by "
            f"{self._named(reading.estimator.given) or 'the groups'}, so rows that differ in it "
            f"are never alike in the rest. It would take such rows, as from an experiment."
        )

    def _on_method(self, reading: Reading) -> Iterator[str]:
        x, y, (method, given, movers, mediator), size = (
            self.x,
            self.y,
            reading.estimator,
            reading.size,
        )
        adjusted = f"adjusts for {self._named(given) or 'nothing'}"
        yield {
            EXPERIMENT: f"This comes from the experiment on {x}, and assumes that it set nothing "
            "else.",
            ADJUSTMENT: f"This {adjusted}, and assumes that no other cause of both {x} and {y} is "
            "left.",
            INSTRUMENT: f"This uses {self._named(movers)} as instrument and {adjusted}. It assumes "
            f"linear effects, and that the instrument acts on {y} only through {x}.",
            FRONT_DOOR: f"This takes the front door through {self._named([mediator])} and "
            f"{adjusted}. It assumes that all of the effect passes that way, that the mediator "
            f"acts along a line, and that it shares no hidden cause with {x} or {y}.",
            EQUATIONS: "No adjustment or instrument serves here. This comes from the fitted "
            "equations, and assumes their form as well as the graph.",
            NO_PATH: f"This assumes that {y} causes {x}, as {percent(reading.probability)} of the "
            f"graphs have it. If you know that {x} comes first, say so in tiers=.",
        }[method]
        if size.is_between_groups:
            yield f"{x} is the same throughout each group, so this compares whole groups."
        if size.is_trimmed:
            yield (
                f"Overlap is poor: {percent(size.unmatched)} of the rows have too few like them at "
                f"the other value of {x}. The effect is the mean over the rest."
            )
        elif size.unmatched >= WORTH_SAYING:
            yield (
                f"Overlap is thin: {percent(size.unmatched)} of the rows have hardly any like them "
                f"at the other value of {x}, and for those the effect is extrapolated."
            )
        if 0 < size.fewest < HANDFUL:
            yield f"Only {size.fewest} rows have the rarer value of {x}, so the interval is rough."
        if size.is_curved and not self.asked.between:
            yield "The effect is not linear: this is its mean slope. Name two values in between=."
        low, high = self.asked.encoding.limits[self.asked.encoding.first_columns[self.asked.cause]]
        ends = self.asked.between if self.asked.encoding.is_number[self.asked.cause] else None
        if ends and (min(ends) < low or max(ends) > high):
            yield f"This extrapolates: {x} was seen only from {low:.3g} to {high:.3g}."
        if 0 < size.rows < (total := len(self.asked.rows.condition)):
            yield (
                f"It rests on {size.rows:,} of {total:,} rows; the others have gaps or other "
                "targets."
            )
