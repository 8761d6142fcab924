"""The result of a series: an edge is there if it acts within a step, or at any lag."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..effects.arrows import MOST_DISSENT, Arrow
from ..innovations.design import LagDesign
from ..mechanisms.equations import Mechanisms
from ..posterior.features import Chances
from ..posterior.record import SETTLED, Draws
from ..searching.marks import Mark
from ..series.model import SeriesModel
from ..series.past import Past
from ..solvers.problem import DIRECTED, Ints
from .posterior import LINKED, Posterior

NAMED_LAG = 0.3  # the share of an arrow's probability, from which a lag is named beside it
BOTH_WAYS = 0.4  # of an effect's size; a smaller mean slope stands for a curve that turns


def with_factors_past(
    step: Posterior, design: LagDesign, draw_again: Callable[[], Posterior]
) -> Posterior:
    """If the graph within a step has factors, draw it once more, given their past."""
    if not (step.factors and step.factors.likely):
        return step
    design.allow_for_factors(len(step.factors.likely))
    return draw_again()


def lags_beside(step: Posterior, past: Past) -> list[Ints]:
    """Return the past's effects that go with each of the draws within a step."""
    variable = np.full(step.draws.size, -1)
    variable[step.solved.order] = np.arange(len(step.solved.order))
    kind, *ends = np.unravel_index(step.draws.edges, step.draws.lone.shape)
    a, b = variable[np.array(ends)]
    is_arrow = (kind == DIRECTED) & (np.minimum(a, b) >= 0)
    return past.beside(a[is_arrow], b[is_arrow], step.draws.present[:, is_arrow])


@dataclass(frozen=True, eq=False, kw_only=True)
class OverTime(Posterior):
    """The tests, confidences and factors are those of what is new in each step."""

    past: Past
    step: Posterior = field(repr=False)

    @classmethod
    def around(cls, step: Posterior, past: Past) -> OverTime:
        past = replace(past, chances=past.chances * (1 - np.eye(len(past.scale))))  # no edges here
        return cls(step.solved, None, step.recipe, step.drawn, past=past, step=step)

    @property
    def within(self) -> Posterior:
        return self.step

    @cached_property
    def finished(self) -> Any:
        return self.step.finished

    @cached_property
    def fitted(self) -> Mechanisms | None:
        return self.step.fitted

    @property
    def loadings(self) -> np.ndarray:
        return self.step.loadings

    @cached_property
    def apart(self) -> Posterior:
        return self.around(self.step.apart, self.past) if self.factors else self

    @cached_property
    def chances(self) -> Chances:
        # Delayed feedback is a loop, even where there is none within a step.
        known = replace(self.solved.hypotheses, acyclic=False)
        return Chances(replace(self.solved, hypotheses=known), self.draws)

    @cached_property
    def draws(self) -> Draws:
        own, order = self.step.draws, np.array(self.solved.order)
        _, _, a, b = self.past.places
        cells = np.ravel_multi_index((0 * a + DIRECTED, order[a], order[b]), own.lone.shape)
        graphs = [
            np.union1d(own.edges[present], cells[later[a[later] != b[later]]])
            for present, later in zip(own.present, lags_beside(self.step, self.past), strict=True)
        ]
        lone, pairs = own.lone.copy(), np.ix_(order, order)
        lone[DIRECTED][pairs] = 1 - (1 - lone[DIRECTED][pairs]) * (1 - self._later)
        joined = Draws.of(graphs, None, lone, (*own.notes, self.past.note), own.factors)
        needs_shape = own.as_matrices(own.by_shape)
        needs_shape[DIRECTED][pairs] &= self._later < SETTLED
        return replace(joined, by_shape=needs_shape.flat[joined.edges])

    @cached_property
    def _later(self) -> np.ndarray:
        return np.asarray(self.past.chances.sum(axis=0).clip(0, 1 - 1e-6))

    @cached_property
    def _by_lag(self) -> np.ndarray:
        """`[lag, cause, outcome]`: the probabilities."""
        chances = self.past.chances * (1 - self.step.draws.lone_weight)
        return np.concatenate([self.step.directed[None], chances])

    def _means(self, values: np.ndarray) -> np.ndarray:
        """Return `[lag, cause, outcome]`, over the draws that have the effect."""
        shape = self.past.shape[1:]
        cells = self.past.cells % np.prod(shape)
        sums, counts = (np.bincount(cells, own, np.prod(shape)) for own in (values, None))
        return np.reshape(sums / np.where(counts, counts, np.nan), shape)

    @cached_property
    def _is_number(self) -> np.ndarray:
        assert self.fitted
        return self.fitted.encoding.is_number[: len(self.solved.variables)]

    @cached_property
    def _effects(self) -> np.ndarray:
        has_units = np.outer(self._is_number, self._is_number)
        return np.where(has_units, self._means(self.past.effects), np.nan)

    @cached_property
    def lag_table(self) -> pd.DataFrame:
        names = pd.Index(self.solved.variables, tupleize_cols=False)
        lag, a, b = np.nonzero(np.broadcast_to(~np.eye(len(names), dtype=bool), self._by_lag.shape))
        table = pd.DataFrame(
            {
                "cause": names[a],
                "outcome": names[b],
                "lag": lag,
                "probability": self._by_lag[lag, a, b],
                "effect": self._effects[lag, a, b],
            }
        )
        return table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)

    @cached_property
    def arrows(self) -> dict[tuple[int, int], Arrow]:
        """Each is told by its likeliest lag."""
        effects, sizes = self._effects, self._means(self.past.sizes)
        rising, lags = self._means(self.past.effects > 0), self._by_lag.argmax(axis=0)
        arrows, scale = dict(self.step.arrows), self.past.scale
        # What is new in each step may leave open a slope that the lags tell.
        unsigned = [
            pair for pair, own in arrows.items() if own.sign == "?" and max(pair) < len(lags)
        ]
        for a, b in [*np.argwhere(lags > 0).tolist(), *unsigned]:
            arrows.pop((a, b), None)
            if not np.isnan(sizes[cell := (lags[a, b], a, b)]):
                effect = effects[cell]
                sign = (
                    "?" if MOST_DISSENT < rising[cell] < 1 - MOST_DISSENT else "+-"[int(effect < 0)]
                )
                is_turning = abs(effect) * scale[a] / scale[b] < BOTH_WAYS * sizes[cell]
                sign = "" if np.isnan(effect) else "±" if is_turning else sign
                arrows[a, b] = Arrow(sign, float(effect), float(sizes[cell]))
        return arrows

    def with_effects(self, marks: Iterable[Mark]) -> list[Mark]:
        at, found = {v: k for k, v in enumerate(self.solved.variables)}, []
        for mark in super().with_effects(marks):
            lags: list[int] = []
            if mark.edge != "<->" and mark.source in at and mark.target in at:
                chances = self._by_lag[:, at[mark.source], at[mark.target]]
                order = np.argsort(-chances, kind="stable")
                least = min(NAMED_LAG * max(chances.sum(), LINKED), LINKED, chances.max())
                lags = order[chances[order] >= least].tolist()
            found.append(mark._replace(lags=", ".join(map(str, lags))))
        return found

    @cached_property
    def model(self) -> Any:
        nominal = frozenset(compress(self.solved.variables, ~self._is_number))
        assert self.recipe
        return SeriesModel(self.solved.variables, self.past, nominal, tuple(self.recipe))
