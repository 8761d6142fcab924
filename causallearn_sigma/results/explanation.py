"""The evidence on a feature: the tests of its pair, and those that tell two best graphs apart."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..graphs.features import Ancestor, Confounded, Direct, Feature, named_nodes
from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node
from ..searching.marks import Confidence
from ..searching.questions import Questions
from ..solvers.problem import Flags
from ..statements.statement import Noise, Statement, is_variable
from ..support.options import check_choice
from ..support.wording import percent
from .over_time import OverTime
from .posterior import Posterior
from .tabulation import statement_table

MOST_SHOWN, MOST_OF_A_KIND, MOST_FIXED = 5, 3, 3


@dataclass(frozen=True, repr=False)
class Explanation:
    """The best graph with a feature, the best without, and the statements between them.

    `supporting` are contradicted only without the feature, and `opposing` only with it; both are
    heaviest first. The difference of their total weights is the confidence. A graph is None where
    none is known, as when the background knowledge allows none. `probability` is the result's own,
    or None where `G` shows the confidences.
    """

    feature: Feature
    confidence: Confidence
    graph_with: MixedGraph | None
    graph_without: MixedGraph | None
    supporting: tuple[Statement, ...]
    opposing: tuple[Statement, ...]
    _unsaid: frozenset[Node] = frozenset()  # nodes that would fill every line
    _rests_on_shape: bool = False
    probability: float | None = None
    _on_pair: tuple[str, ...] = ()  # what the draws and the tests say of the feature's two ends

    @property
    def table(self) -> pd.DataFrame:
        """The statements, with an `effect`: positive for the feature, negative against."""
        table = statement_table([*self.supporting, *self.opposing])
        signs = [1] * len(self.supporting) + [-1] * len(self.opposing)
        return table.assign(effect=table["weight"].abs() * signs)

    def _of_confidence(self) -> Iterator[str]:
        if self.graph_with is None or self.graph_without is None:
            side = "with" if self.graph_with is None else "without"
            yield f"No graph {side} it was found that meets the hard constraints."
            return
        for title, statements in (("For", self.supporting), ("Against", self.opposing)):
            total = sum(abs(s.weight) for s in statements)
            yield f"{title}: {len(statements)} statement(s), weighing {total:.3f}"
            yield from (f"  {s._text(self._unsaid)}" for s in statements[:MOST_SHOWN])

    def __repr__(self) -> str:
        lines = [f"{self.feature}: confidence {self.confidence}", *self._of_confidence()]
        if self.probability is not None:
            rest = self._on_pair or ["In the tests alone:", *lines[1:]]
            lines = [f"{self.feature}: probability {percent(self.probability)}", *rest]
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


def explain(
    questions: Questions, posterior: Posterior, source: Node | Feature, target: Node, kind: str
) -> Explanation:
    check_choice("kind", kind, ("directed", "bidirected"))
    ends = named_nodes(source) if isinstance(source, Feature) else (source, target)
    for repair in (own for v, own in posterior.aside.repairs.items() if v in ends):
        raise ValueError(f"{repair.action} So no test bears on it. List it in kinds to keep it.")
    edge = Direct if kind == "directed" else Confounded
    feature = source if isinstance(source, Feature) else edge(source, target)
    able, origin = questions.able_to_answer(feature)
    solved, evidence = able.solved, questions.solved.evidence
    confidence, with_it, without = able.examine(feature)

    def named(graph: Flags | None) -> MixedGraph | None:
        return None if graph is None else solved.named(graph, solved.variables)

    def heaviest_first(chosen: Flags) -> tuple[Statement, ...]:
        return tuple(sorted(evidence.statements(origin[chosen]), key=lambda s: -abs(s.weight)))

    supporting = opposing = tuple[Statement, ...]()
    if with_it is not None and without is not None:
        broken_with, broken_without = solved.contradicted(with_it), solved.contradicted(without)
        supporting = heaviest_first(broken_without & ~broken_with)
        opposing = heaviest_first(broken_with & ~broken_without)
    always = np.bitwise_and.reduce(evidence.intervened, initial=(1 << len(evidence.nodes)) - 1)
    fixed = {v for k, v in enumerate(evidence.nodes) if always >> k & 1 or not is_variable(v)}
    unsaid = frozenset(fixed if len(fixed) > MOST_FIXED else ())
    is_drawn, variables = posterior.solved.shows_probabilities, solved.variables
    by_shape = not is_drawn and any(isinstance(s.y, Noise) for s in supporting)
    on_pair = tuple[str, ...]()
    if isinstance(feature, Direct | Confounded) and {feature.a, feature.b} <= set(variables):
        a, b = map(variables.index, (feature.a, feature.b))
        by_shape |= isinstance(feature, Direct) and bool(posterior.by_shape[a, b])
        on_pair = tuple(_on_pair(posterior, feature.a, feature.b, unsaid)) if is_drawn else ()
    probability = posterior.chances.of(feature) if is_drawn else None
    found = supporting, opposing, unsaid, by_shape, probability, on_pair
    return Explanation(feature, confidence, named(with_it), named(without), *found)


def _on_pair(posterior: Posterior, a: Node, b: Node, unsaid: frozenset[Node]) -> Iterator[str]:
    readings = {
        f"{a} → {b}": Direct(a, b),
        f"{b} → {a}": Direct(b, a),
        "a hidden common cause": Confounded(a, b),
        f"{a} affects {b} only through others": Ancestor(a, b) & ~Direct(a, b),
    }
    chances = (
        f"{text} {percent(posterior.chances.of(feature))}" for text, feature in readings.items()
    )
    yield f"In the graphs drawn: {'; '.join(chances)}."
    if isinstance(posterior, OverTime):
        table = posterior.lag_table
        rows = table[[pair == (a, b) for pair in zip(table.cause, table.outcome, strict=True)]]
        lags = (f"lag {row.lag} {percent(row.probability)}" for row in rows[:4].itertuples())
        yield f"{a} → {b} at {'; '.join(lags)}. The tests bear on lag 0 alone."
    evidence, at = posterior.solved.evidence, posterior.solved.position
    ends = [*({v} for v in evidence.nodes), *(set(shift.targets) for shift in evidence.shifts)]
    is_shift = evidence.y >= len(evidence.nodes)
    about = np.zeros(len(evidence.x), bool)
    for one, other in ((a, b), (b, a)):
        about |= (evidence.x == at[one]) & np.array([other in nodes for nodes in ends])[evidence.y]
    for title, chosen in (
        ("What experiments show", is_shift & ~evidence.is_shape),
        ("How the two vary together", ~is_shift),
        ("The shape of the noise", evidence.is_shape),
    ):
        statements = evidence.statements(about & chosen & (evidence.weight != 0))
        statements = tuple(sorted(statements, key=lambda s: -abs(s.weight)))
        yield from [f"{title}:"] * bool(statements)
        yield from (f"  {s._text(unsaid)}" for s in statements[:MOST_OF_A_KIND])
