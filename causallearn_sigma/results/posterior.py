"""A solved problem with its draws: the probabilities among the variables, and the marks of `G`."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.datasets import Study
from ..data.intake import Recipe
from ..effects.arrows import Arrow, arrows_of
from ..effects.from_draws import fit_to_draws, graphs_of
from ..effects.model import FittedModel
from ..factors.finding import Augmented
from ..graphs.nodes import Node
from ..mechanisms.equations import Mechanisms
from ..posterior.features import Chances
from ..posterior.record import SETTLED, Draws
from ..searching.marks import Mark
from ..searching.search import finish
from ..searching.solved import Solved
from ..solvers.problem import BIDIRECTED, DIRECTED, Flags
from ..support.options import POSTERIOR, start_runtime
from ..support.runtime import Runtime
from .aside import Aside
from .factors import FactorView
from .shape_support import rests_on_shape

LINKED = 0.5  # the probability from which `G` links a pair
SETTLED_HIDDEN = 0.9  # a hidden cause also patches a poor fit, and so is wrong more often
RULED_OUT = 0.1  # the share of a link's probability, below which the opposite arrow leaves a head
NO_PROBABILITIES = (
    "A result of solve() has no probabilities, because its weights have no known scale. Read its "
    "confidences, in result.directed and result.edge_table."
)
NO_MODEL = (
    "This result has no rows, so it has no model. For effects, call sigma_cd() on data.",
    "This result was saved without a model and without its rows. Use result.refit(data).model.",
    "Under selection the rows misstate every effect, so this result has no model. If you know "
    "each row's chance of being recorded, pass its inverse as sample_weight instead.",
)
FROM_EARLIER_RELEASE = (
    "This result was saved by an earlier release, which stored no probabilities. They are drawn "
    "from its loss alone, and differ from those of 0.2.0. For better ones, call sigma_cd() again."
)


class Shown(NamedTuple):
    nodes: tuple[Node, ...]
    marks: list[Mark]


class UnavailableError(ValueError, AttributeError):
    """An AttributeError too, so that tools which list an object's attributes pass over it."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """Where `G` does not need the draws, they are made when a probability is first asked for."""

    solved: Solved
    rows: Augmented | None = None  # which are never saved
    recipe: Recipe | None = None
    drawn: Draws | None = None
    stored: Mechanisms | None = None  # of a result that was saved

    @classmethod
    def of(
        cls, solved: Solved, rows: Augmented | None, recipe: Recipe | None, runtime: Runtime
    ) -> Posterior:
        """Without a recipe the rows serve only the effects, and do not weigh the graphs."""
        study = rows.weighed if rows and recipe else None
        draws = _draw(solved, study, runtime) if solved.shows_probabilities else None
        return cls(solved, rows, recipe, draws)

    @property
    def within(self) -> Posterior:
        """In a series, the same with only the edges within a step."""
        return self

    @cached_property
    def study(self) -> Study | None:
        """The rows of the model."""
        return self.rows.recorded.with_spare() if self.rows else None

    @cached_property
    def aside(self) -> Aside:
        repairs = self.recipe.aside if self.recipe else {}
        return Aside(
            self.recipe.header if self.recipe and repairs else self.solved.variables, repairs
        )

    @property
    def modelled(self) -> tuple[Node, ...]:
        """The variables of the model."""
        factors = self.draws.factors.names if self.drawn and self.draws.factors else ()
        return *self.solved.variables, *(self.recipe.spare if self.recipe else ()), *factors

    @cached_property
    def finished(self) -> Solved:
        """The problem with its confidences, which the draws do without."""
        return finish(self.solved)

    @property
    def has_probabilities(self) -> bool:
        return self.solved.evidence.tests is not None

    @cached_property
    def draws(self) -> Draws:
        if not (tests := self.solved.evidence.tests):
            raise UnavailableError(NO_PROBABILITIES)
        if self.drawn is None and not tests.procedure:
            warnings.warn(FROM_EARLIER_RELEASE, stacklevel=2)
        return self.drawn or _draw(self.solved, None, start_runtime(**self.solved.runtime_options))

    @property
    def draws_to_save(self) -> Draws | None:
        """A result of an earlier release gets none unasked, so that it still warns when opened."""
        tests = self.solved.evidence.tests
        return self.draws if tests and (tests.procedure or "draws" in vars(self)) else self.drawn

    @cached_property
    def chances(self) -> Chances:
        return Chances(self.solved, self.draws)

    @property
    def tiers(self) -> tuple[tuple[Node, ...], ...]:
        """The rows of a picture: the exogenous columns, and then the tiers or else the rest."""
        known, inputs = self.solved.hypotheses, self.solved.hypotheses.exogenous
        later = known.tiers or [self.aside.nodes] * bool(inputs)
        rows = inputs, *(tuple(v for v in tier if v not in inputs) for tier in later)
        return tuple(filter(None, rows))

    def among_variables(self, matrix: np.ndarray) -> np.ndarray:
        return matrix[np.ix_(self.solved.order, self.solved.order)]

    @cached_property
    def directed(self) -> np.ndarray:
        return self.among_variables(self.draws.probabilities[DIRECTED])

    @cached_property
    def hidden(self) -> np.ndarray:
        return self.among_variables(self.draws.with_factors[0])

    @cached_property
    def linked(self) -> np.ndarray:
        return self.among_variables(self.draws.with_factors[1])

    @cached_property
    def factors(self) -> FactorView | None:
        draws = self.draws.factors if self.solved.shows_probabilities else None
        return FactorView(draws, self.solved.variables, self.solved.order) if draws else None

    @property
    def loadings(self) -> np.ndarray:
        assert self.factors and self.fitted
        return self.factors.loadings(self.arrows, self.fitted.encoding)

    @cached_property
    def apart(self) -> Posterior:
        """The same with only the edges that no factor accounts for."""
        return replace(self, drawn=replace(self.draws, factors=None)) if self.factors else self

    def shown(self, min_confidence: float | None = None, *, told: bool = False) -> Shown:
        """Return the nodes and edges of pictures and exports: `G`, with each factor as a node."""
        if not self.factors or min_confidence is not None:
            return Shown(self.aside.nodes, self.with_effects(self.marks(min_confidence, told=told)))
        marks = (
            self.apart._marks_by(self.finished) + self.aside.marks() if told else self.apart.marks()
        )
        nodes = (*self.aside.nodes, *self.factors.likely)
        return Shown(nodes, self.with_effects([*marks, *self.factors.marks()]))

    @cached_property
    def by_shape(self) -> Flags:
        """The likely arrows that would not be settled without the shape of the noise."""
        if not self.solved.shows_probabilities:
            return rests_on_shape(self.solved)
        by_shape = self.draws.as_matrices(self.draws.by_shape)[DIRECTED]
        return (self.directed >= LINKED) & self.among_variables(by_shape)

    @property
    def _spare(self) -> dict[Node, tuple[Node, ...]]:
        return {v: self.aside.parents[v] for v in (self.recipe.spare if self.recipe else ())}

    @cached_property
    def fitted(self) -> Mechanisms | None:
        """None without rows, and under selection, which would bias every slope."""
        if self.study is None or self.solved.selectors:
            return self.stored
        return fit_to_draws(self.solved, self.draws, self.study, self._spare)

    @cached_property
    def model(self) -> FittedModel:
        if self.fitted is None:
            tests = self.solved.evidence.tests
            raise UnavailableError(
                NO_MODEL[2 if self.solved.selectors else bool(tests and not tests.oracle)]
            )
        graphs = graphs_of(
            self.solved, self.draws, self.among_variables(self.chances.ancestors), self._spare
        )
        return FittedModel(self.fitted, graphs, self.recipe, self.study)

    @cached_property
    def arrows(self) -> dict[tuple[int, int], Arrow]:
        return arrows_of(self.fitted) if self.fitted else {}

    def with_effects(self, marks: Iterable[Mark]) -> list[Mark]:
        """The marks of the confidences stay as they are."""
        if not self.solved.shows_probabilities:
            return list(marks)
        at, found = {v: k for k, v in enumerate(self.modelled)}, []
        for mark in marks:
            arrow = mark.edge != "<->" and self.arrows.get((at[mark.source], at[mark.target]))
            found.append(mark._replace(**arrow._asdict()) if arrow else mark)
        return found

    def marks(self, min_confidence: float | None = None, *, told: bool = False) -> list[Mark]:
        """Return the edges of `G`. Only if `told` do all have both probability and confidence."""
        is_drawn = told or (min_confidence is None and self.solved.shows_probabilities)
        return self._searched(min_confidence, told) + self.aside.marks(has_probabilities=is_drawn)

    def _searched(self, min_confidence: float | None, told: bool) -> list[Mark]:
        if min_confidence is None and self.solved.shows_probabilities:
            return self._marks_by(self.finished) if told else self._marks
        marks, at = (
            self.finished.marks(min_confidence),
            {v: k for k, v in enumerate(self.solved.variables)},
        )
        if not (told and self.has_probabilities):
            return marks
        return [self._told(mark, at[mark.source], at[mark.target]) for mark in marks]

    def likely_marks(self, threshold: float, solved: Solved) -> list[Mark]:
        """Return the edges that reach a threshold above 0, the likeliest first."""
        names, marks = self.solved.variables, []
        for edge, kind, chances in (
            ("-->", DIRECTED, self.directed),
            ("<->", BIDIRECTED, np.triu(self.hidden)),
        ):
            values, statuses = solved.matrix(kind)
            marks += [
                Mark(
                    names[a],
                    edge,
                    names[b],
                    float(values[a, b]),
                    statuses[a, b],
                    float(chances[a, b]),
                )
                for a, b in np.argwhere(chances >= threshold)
            ]
        return sorted(marks, key=lambda mark: -(mark.probability or 0))

    @cached_property
    def _marks(self) -> list[Mark]:
        return self._marks_by(self.solved)

    def _settled(self, solved: Solved) -> list[Mark]:
        """A likely edge needs no circle either if the knowledge allows its pair no other kind."""
        at = {v: k for k, v in enumerate(solved.variables)}
        kinds = (self.directed > 0) * 1 + (self.directed.T > 0) + (self.hidden > 0)
        return [
            mark
            for mark in self.likely_marks(LINKED, solved)
            if (mark.probability or 0) >= (SETTLED if mark.edge == "-->" else SETTLED_HIDDEN)
            or kinds[at[mark.source], at[mark.target]] == 1
        ]

    def _marks_by(self, solved: Solved) -> list[Mark]:
        names, directed, marks = solved.variables, self.directed, self._settled(solved)
        at, is_settled = {v: k for k, v in enumerate(names)}, np.zeros(directed.shape, bool)
        for a, b in ((at[mark.source], at[mark.target]) for mark in marks):
            is_settled[a, b] = is_settled[b, a] = True
        statuses = solved.matrix(DIRECTED)[1]
        for a, b in np.argwhere(np.triu((self.linked >= LINKED) & ~is_settled)).tolist():
            a, b = (a, b) if directed[a, b] >= directed[b, a] else (b, a)
            link, back = self.linked[a, b], directed[b, a]
            has_head = back <= RULED_OUT * link and link - back >= LINKED
            a, b = (a, b) if has_head or 2 * back < directed[a, b] else sorted((a, b))
            mark = Mark(names[a], "o->" if has_head else "o-o", names[b], None, statuses[a, b])
            marks.append(self._told(mark, a, b))
        return marks

    def _told(self, mark: Mark, a: int, b: int) -> Mark:
        chances = self.hidden if mark.edge == "<->" else self.directed
        mark = mark._replace(probability=float(chances[a, b]))
        if mark.edge[0] != "o":
            return mark
        return mark._replace(
            probability_back=float(self.directed[b, a]),
            probability_hidden=float(self.hidden[a, b]),
            probability_link=float(self.linked[a, b]),
        )


def _draw(solved: Solved, study: Study | None, runtime: Runtime) -> Draws:
    from ..posterior.drawing import draw  # numba is slow to import

    tests = solved.evidence.tests
    return draw(solved, study if tests and tests.procedure == POSTERIOR else None, runtime)
