"""Why a feature has its confidence: the statements that the two best graphs treat differently."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..evidence.statement import Noise, Statement, is_variable
from ..graphs.features import Confounded, Direct, Feature
from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node
from ..options import check_choice
from ..searching.marks import Confidence
from ..searching.questions import Questions
from ..solvers.problem import Flags
from .shape_support import rests_on_shape
from .tabulation import statement_table

MOST_SHOWN, MOST_FIXED = 5, 3


@dataclass(frozen=True, repr=False)
class Explanation:
    """The best graph with a feature, the best without, and the statements between them.

    `supporting` are contradicted only without the feature, and `opposing` only with it; both are
    heaviest first. The difference of their total weights is the confidence. A graph is None where
    none is known, as when the background knowledge allows none.
    """

    feature: Feature
    confidence: Confidence
    graph_with: MixedGraph | None
    graph_without: MixedGraph | None
    supporting: tuple[Statement, ...]
    opposing: tuple[Statement, ...]
    _unsaid: frozenset[Node] = frozenset()  # nodes that would fill every line
    _rests_on_shape: bool = False

    @property
    def table(self) -> pd.DataFrame:
        """The statements, with an `effect`: positive for the feature, negative against."""
        table = statement_table([*self.supporting, *self.opposing])
        signs = [1] * len(self.supporting) + [-1] * len(self.opposing)
        return table.assign(effect=table["weight"].abs() * signs)

    def __repr__(self) -> str:
        lines = [f"{self.feature}: confidence {self.confidence}"]
        if self.graph_with is None or self.graph_without is None:
            side = "with" if self.graph_with is None else "without"
            return f"{lines[0]}\nNo graph {side} it was found that meets the hard constraints."
        for title, statements in (("For", self.supporting), ("Against", self.opposing)):
            total = sum(abs(s.weight) for s in statements)
            lines.append(f"{title}: {len(statements)} statement(s), weighing {total:.3f}")
            lines += [f"  {s._text(self._unsaid)}" for s in statements[:MOST_SHOWN]]
        if self._rests_on_shape:
            lines.append(
                "This rests on the shape of the noise, which assumes that noise is added to each "
                "variable. refit(shapes=False) shows what is left without that."
            )
        if self._unsaid:
            lines.append(
                f"Not listed above: {len(self._unsaid)} settings or conditions, held fixed."
            )
        return "\n".join(lines)


def explain(questions: Questions, source: Node | Feature, target: Node, kind: str) -> Explanation:
    check_choice("kind", kind, ("directed", "bidirected"))
    edge = Direct if kind == "directed" else Confounded
    feature = source if isinstance(source, Feature) else edge(source, target)
    able, origin = questions.able_to_answer(feature)
    solved, evidence = able.solved, questions.solved.evidence
    confidence, with_it, without = able.examine(feature)

    def named(graph: Flags | None) -> MixedGraph | None:
        return None if graph is None else solved.named(graph, solved.variables)

    def heaviest_first(chosen: Flags) -> tuple[Statement, ...]:
        return tuple(sorted(evidence.statements(origin[chosen]), key=lambda s: -abs(s.weight)))

    if with_it is None or without is None:
        return Explanation(feature, confidence, named(with_it), named(without), (), ())
    broken_with, broken_without = solved.contradicted(with_it), solved.contradicted(without)
    supporting = heaviest_first(broken_without & ~broken_with)
    opposing = heaviest_first(broken_with & ~broken_without)
    always = np.bitwise_and.reduce(evidence.intervened, initial=(1 << len(evidence.nodes)) - 1)
    fixed = {v for k, v in enumerate(evidence.nodes) if always >> k & 1 or not is_variable(v)}
    unsaid = frozenset(fixed if len(fixed) > MOST_FIXED else ())
    graphs = named(with_it), named(without)
    by_shape = any(isinstance(s.y, Noise) for s in supporting)
    if isinstance(feature, Direct) and {feature.a, feature.b} <= set(solved.variables):
        a, b = map(solved.variables.index, (feature.a, feature.b))
        by_shape |= bool(rests_on_shape(solved)[a, b])
    return Explanation(feature, confidence, *graphs, supporting, opposing, unsaid, by_shape)
