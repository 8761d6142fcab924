"""Why a feature has its confidence: the statements that the two best graphs treat differently."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ..graphs.features import Confounded, Direct, Feature
from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node
from ..options import check_choice
from .marks import Confidence

if TYPE_CHECKING:
    from ..evidence.statement import Statement
    from .result import Result

MOST_SHOWN = 5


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

    @property
    def table(self) -> pd.DataFrame:
        """The statements, with an `effect` that is positive for the feature and negative against."""
        from .summary import statement_table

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
            lines += [f"  {s}" for s in statements[:MOST_SHOWN]]
        return "\n".join(lines)


def explain(result: Result, source: Node | Feature, target: Node, kind: str) -> Explanation:
    check_choice("kind", kind, ("directed", "bidirected"))
    edge = Direct if kind == "directed" else Confounded
    feature = source if isinstance(source, Feature) else edge(source, target)
    confidence, graphs = result._examine(feature, {})
    sides: list[tuple[Statement, ...]] = [(), ()]
    if graphs[0] is not None and graphs[1] is not None:
        broken_with, broken_without = (
            result._contradicted(graphs[0]),
            result._contradicted(graphs[1]),
        )
        for k, only in enumerate((broken_without & ~broken_with, broken_with & ~broken_without)):
            sides[k] = tuple(
                sorted(result._evidence.statements(only), key=lambda s: -abs(s.weight))
            )
    named = [None if graph is None else result._named(graph, result.nodes) for graph in graphs]
    return Explanation(feature, confidence, named[0], named[1], sides[0], sides[1])
