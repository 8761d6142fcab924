"""A call of `effect`: reading what is asked, and passing it to the method that can answer."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtri

from ..data.datasets import Study
from ..graphs.nodes import Node, listing
from ..mechanisms.encoding import Encoding
from ..mechanisms.equations import Mechanisms
from ..mechanisms.fitting import rows_of
from ..support.options import check_choice
from . import subgroups
from .by_equations import TwoSettings
from .effect import Effect, effect_of
from .estimation import Estimation, Verdict
from .identifier import Graphs
from .predictions import mean_and_ends, warn_of_extrapolation
from .query import DIFFERENCE, ODDS, SCALES, EffectQuery, EffectSize
from .simulation import Intervened, predicted_means
from .totals import resolution
from .unidentified import open_shares


class AskedModel(Protocol):
    """What an inquiry needs of a `FittedModel`."""

    @property
    def _fitted(self) -> Mechanisms: ...
    @property
    def _graphs(self) -> Graphs: ...
    def _position(self, name: Any, argument: str) -> int: ...
    def _outcome(self, name: Node) -> int: ...
    def effects(self, cause: Any, outcome: Any, level: float) -> Any: ...


@dataclass(frozen=True, eq=False)
class Inquiry:
    model: AskedModel
    study: Study

    def effect(
        self,
        cause: Any,
        outcome: Node,
        level: float,
        between: Any,
        by: Node,
        among: Any,
        scale: str,
        through: Node,
    ) -> Effect:
        asked, settings = self.question(cause, outcome, between, scale)
        if through is not None or len(settings) > 1:
            mediator = None if through is None else self.model._position(through, "through")
            if by is not None or among is not None or mediator in (*settings, asked.outcome):
                raise ValueError(
                    "through needs a third variable, and neither it nor several causes go with by "
                    "or among. Fit the model to that group's rows instead."
                )
            return TwoSettings(
                self.model._fitted, self.model._graphs, asked, settings, mediator
            ).effect(level)
        if not isinstance(among, Mapping | None):
            raise TypeError(
                f"among must be a dict such as {{'sex': 'f'}}, not {type(among).__name__}."
            )
        wanted = {self.model._position(v, "among"): value for v, value in (among or {}).items()}
        asked, whom = subgroups.among(asked, self.model._graphs, wanted) if wanted else (asked, "")
        column = None if by is None else self.model._position(by, "by")
        if column is not None:
            subgroups.check_unaffected(self.model._graphs, asked, column, "by")
        whole = effect_of(self.verdict(asked), asked, level, self.model._graphs.is_given, whom)
        if column is None:
            return whole
        grouped = replace(asked, groups=asked.groups | {column})
        return subgroups.by_group(whole, grouped, column, self.verdict)

    def question(
        self, cause: Any, outcome: Node, between: Any, scale: str = DIFFERENCE
    ) -> tuple[EffectQuery, dict[int, tuple[float, float] | None]]:
        """Return the question about the first cause, and the two values of each."""
        check_choice("scale", scale, SCALES)
        rows, names = rows_of(self.study), cause if isinstance(cause, list) else [cause]
        encoding = Encoding.of(self.study.variables, self.study.datasets[0].kinds, rows.values)
        causes, y = [self.model._position(v, "cause") for v in names], self.model._outcome(outcome)
        if not causes or len({*causes, y}) <= len(causes):
            raise ValueError(
                f"cause and outcome are both {outcome!r}. Name two variables."
                if y in causes
                else "cause must list each variable once."
            )
        low, high = encoding.limits[encoding.first_columns[y]]
        if scale != DIFFERENCE and (low < 0 or (scale == ODDS and high > 1)):
            raise ValueError(
                f"scale={scale!r} needs an outcome from 0 {'to 1' if scale == ODDS else 'up'}, and "
                f"{outcome!r} runs from {low:.3g} to {high:.3g}. Leave scale out."
            )
        ends = _by_cause(names, between) if isinstance(cause, list) else [between]
        settings = {x: self._between(encoding, x, own) for x, own in zip(causes, ends, strict=True)}
        if len(causes) > 1 and not all(settings.values()):
            raise ValueError(
                "between must have two settings of these causes, such as ([0, 0], [1, 2])."
            )
        x = causes[0]
        return EffectQuery(
            encoding, rows, self.model._fitted.drift, x, y, settings[x], scale
        ), settings

    def verdict(self, asked: EffectQuery) -> Verdict:
        step = np.abs(np.diff(asked.encoding.standardized(asked.cause, asked.between or (0, 1))))
        unseen = resolution(self.model._fitted)[
            self.model._fitted.encoding.first_columns[asked.outcome]
        ]
        unseen *= step.max() * asked.linked(np.zeros(1))[1][0]
        estimation = Estimation(self.model._graphs, asked, unseen, self.study.imputed.is_present)
        return estimation.verdict(lambda: self._by_equations(asked))

    def _by_equations(self, asked: EffectQuery) -> EffectSize | None:
        """Return what `effects` or `predict` say of it, if they say anything."""
        x, y = asked.encoding.variables[asked.cause], asked.encoding.variables[asked.outcome]
        encoding, level = self.model._fitted.encoding, 0.9
        causes, column = encoding.columns(asked.cause), encoding.first_columns[asked.outcome]
        is_plain = asked.scale == DIFFERENCE and not asked.groups and asked.treated is None
        if not is_plain or open_shares(self.model._fitted, causes)[:, column].any():
            return None
        if asked.between:
            changes = (Intervened.of(encoding, {asked.cause: end}, {}) for end in asked.between)
            start, end = (predicted_means(self.model._fitted, change)[column] for change in changes)
            estimate, low, high = mean_and_ends(
                (end - start)[np.isfinite(end - start)], [0.05, 0.95]
            )
        else:
            numbers = self.model.effects([x], [y], level)[["total", "low", "high"]].iloc[0]
            estimate, low, high = numbers / encoding.scale[column]
        return EffectSize(estimate, (high - low) / 2 / ndtri(0.5 + level / 2), np.inf)

    def _between(self, encoding: Encoding, x: int, between: Any) -> tuple[float, float] | None:
        levels = encoding.levels[x]
        if between is None and encoding.is_number[x]:
            is_switch = len(levels) == 2 and np.ptp(levels) == 1
            return (float(levels[0]), float(levels[1])) if is_switch else None
        if isinstance(between, str) or np.shape(between) != (2,):
            known = f": {listing(encoding.label(x, level) for level in levels)}" * bool(len(levels))
            raise ValueError(
                f"between must name two values of {encoding.variables[x]!r}, from and to{known}."
            )
        start, end = (encoding.number(x, value, "between") for value in between)
        warn_of_extrapolation(encoding, [(x, start), (x, end)], 6)
        return start, end


def _by_cause(names: list[Node], between: Any) -> list[Any]:
    """Return each cause's two values, from two settings of them all."""
    if between is None:
        return [None] * len(names)
    settings = [[own.get(v) for v in names] if isinstance(own, Mapping) else own for own in between]
    if [np.array(own, object).shape for own in settings] != [(len(names),)] * 2:
        raise ValueError(f"between must have two settings, each with a value for {listing(names)}.")
    return list(zip(*settings, strict=True))
