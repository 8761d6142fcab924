"""Effects that only the fitted equations tell: of several causes at once, or through a mediator."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..mechanisms.equations import Mechanisms
from ..support.wording import percent
from .effect import CaseEstimate, Effect
from .estimation import MOST_DISSENT, SURELY_HIDDEN
from .identifier import EQUATIONS, Graphs
from .predictions import mean_and_ends, open_variables
from .query import EffectQuery
from .sentences import capitalized, changes, doing, in_units, told
from .simulation import Intervened, Simulation, check_settled, settled_means, simulations

STEP = 0.05  # in standard deviations, to either side, for a slope
PARTS = "indirect", "direct", "total"


@dataclass(frozen=True, eq=False)
class TwoSettings:
    """`settings` has each cause's two values, or None for the slope in one cause."""

    fitted: Mechanisms
    graphs: Graphs
    asked: EffectQuery
    settings: Mapping[int, tuple[float, float] | None]
    mediator: int | None

    def _ends(self, simulation: Simulation) -> Iterator[dict[int, float | np.ndarray]]:
        encoding = self.fitted.encoding
        if all(self.settings.values()):
            for k in 0, 1:
                held = {v: ends[k] for v, ends in self.settings.items() if ends}
                yield dict(Intervened.of(encoding, held, {}).held)
        else:
            column = int(encoding.first_columns[self.asked.cause])
            usual = simulation.solve(Intervened())[column].copy()
            yield from ({column: usual + step} for step in (-self._step, self._step))

    @property
    def _step(self) -> float:
        """A mediator with few values follows only a large step."""
        is_coarse = any(map(len, self.fitted.encoding.levels))
        return STEP * (5 if is_coarse else 1)

    def _means(self, simulation: Simulation) -> np.ndarray:
        """Return `[3, column, replicate]`: before, with the mediator as it was, and after."""
        start, end = self._ends(simulation)
        before = simulation.solve(Intervened(start)).copy()
        kept = after = settled_means(simulation.solve(Intervened(end)))
        if self.mediator is not None:
            as_before = {int(c): before[c] for c in self.fitted.encoding.columns(self.mediator)}
            kept = settled_means(simulation.solve(Intervened(end | as_before)))
        return np.array([settled_means(before), kept, after])

    def _has_hidden_cause(self, graph: int) -> bool:
        named = [*self.settings, self.mediator, self.asked.outcome]
        pairs = (
            pair for k in self.fitted.graphs[graph] for pair in self.fitted.blocks[k].confounded
        )
        return any(a in named and b in named for a, b in pairs)

    def _parts(self, means: Mapping[int, np.ndarray], level: float) -> list[tuple[float, ...]]:
        """Return the estimate and the interval of each of PARTS, over these graphs."""
        asked, encoding = self.asked, self.fitted.encoding
        fitted = self.fitted._replace(graphs=tuple(self.fitted.graphs[k] for k in means))
        causes, mediator = list(self.settings), [] if self.mediator is None else [self.mediator]
        is_open = [
            open_variables(
                fitted, Intervened({int(c): 0 for v in held for c in encoding.columns(v)})
            )[asked.outcome]
            for held in ([*causes, *mediator], causes)
        ]
        column = encoding.first_columns[asked.outcome]
        own = encoding.restored(column, np.hstack([found[:, column] for found in means.values()]))
        before, kept, after = asked.linked(asked.encoding.standardized(asked.outcome, own)[0])[0]
        unit = 2 * self._step * encoding.scale[encoding.first_columns[asked.cause]]
        found, tails = [], [0.5 - level / 2, 0.5 + level / 2]
        for values, is_unknown in zip(
            (after - kept, kept - before, after - before), (any(is_open), *is_open), strict=True
        ):
            values = values / (1 if all(self.settings.values()) else unit)
            is_unknown = is_unknown or np.isnan(values).mean() > 0.5
            numbers = (
                (math.nan, -math.inf, math.inf)
                if is_unknown
                else mean_and_ends(values[~np.isnan(values)], tails)
            )
            found.append(in_units(asked, numbers))
        return found

    def effect(self, level: float) -> Effect:
        """With the order known it assumes no hidden cause, as adjustment does."""
        fitted, graphs, y, names = (
            self.fitted,
            self.graphs,
            self.asked.outcome,
            self.fitted.encoding.variables,
        )
        means = {k: self._means(simulation) for k, simulation in simulations(fitted)}
        check_settled(fitted, np.isnan(np.concatenate(list(means.values()), axis=2)).any(axis=0))
        mediator = [] if self.mediator is None else [self.mediator]
        steps = [(a, b) for a in self.settings for b in (*mediator, y)] + [(m, y) for m in mediator]
        is_ordered = all(
            graphs.is_exogenous[a] or 0 < graphs.tiers[a] < graphs.tiers[b] for a, b in steps
        )
        plain = {k: own for k, own in means.items() if not self._has_hidden_cause(k)}
        share = (
            len(plain) / len(means)
            if is_ordered and len(plain) / len(means) >= 1 - SURELY_HIDDEN
            else 1.0
        )
        parts = self._parts(plain if share < 1 else means, level)
        asked_for = 0 if mediator else 2
        answers = [CaseEstimate("by the fitted equations", share, *parts[asked_for])]
        sentences = ["This comes from the fitted equations, and assumes their form."]
        if share < 1:
            answers.append(
                CaseEstimate("over all graphs", 1.0, *self._parts(means, level)[asked_for])
            )
            sentences.append(
                f"It also assumes no hidden cause among these variables, as in {percent(share)} "
                f"of the graphs. Over all graphs, the {PARTS[asked_for]} effect is "
                f"{told(answers[1][2:], level, self.asked.scale)}."
            )
        doubted = [
            (a, b)
            for a, b in steps
            if min(graphs.paths[b, a], 1 - graphs.paths[a, b]) > MOST_DISSENT
        ]
        if doubted:
            a, b = doubted[0]
            parts = [(math.nan, *part[1:]) for part in parts]
            sentences = [
                f"The direction between {names[a]} and {names[b]} is open. To settle it, give the "
                "order in tiers=, or intervene."
            ]
        elif math.isnan(parts[asked_for][0]):
            sentences = [
                "A hidden cause or a loop keeps these data from telling it. An experiment, or an "
                "instrument, would."
            ]
        return self._as_effect(parts, answers, sentences, level)

    def _as_effect(
        self,
        parts: Sequence[tuple[float, ...]],
        answers: Sequence[CaseEstimate],
        sentences: Sequence[str],
        level: float,
    ) -> Effect:
        asked, encoding, names = self.asked, self.fitted.encoding, self.fitted.encoding.variables
        indirect, direct, total = (told(part, level, asked.scale) for part in parts)
        done = capitalized(" and ".join(doing(encoding, *pair) for pair in self.settings.items()))
        first = [f"{done} {changes(asked)} {total}."]
        if math.isnan(parts[2][0]):
            first = [f"The effect on {names[asked.outcome]} is not identified."]
        elif self.mediator is not None and math.isnan(parts[0][0]):
            first.append(f"How much of it passes through {names[self.mediator]} is not identified.")
        elif self.mediator is not None:
            first.append(
                f"The indirect effect, through {names[self.mediator]}, is {indirect}, and the "
                f"direct one is {direct}."
            )
        causes, is_parted = tuple(names[v] for v in self.settings), self.mediator is not None
        estimate, low, high = parts[0 if is_parted else 2]
        is_told = not math.isnan(estimate)
        return Effect(
            causes if len(causes) > 1 else causes[0],
            names[asked.outcome],
            estimate,
            low,
            high,
            level,
            answers[0].probability * is_told,
            EQUATIONS if is_told else None,
            (),
            (),
            tuple(answers),
            (*first, *sentences),
            scale=asked.scale,
            _parts=tuple((name, *own) for name, own in zip(PARTS, parts, strict=True)) * is_parted,
        )
