"""The result of `sigma_cd` and `solve`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations, permutations
from operator import or_
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..evidence.knowledge import read_knowledge
from ..evidence.statement import Statement
from ..graphs.features import Direct, Feature
from ..graphs.general_graph import CyclicGeneralGraph
from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node
from ..options import check_positive
from ..solvers.problem import ANCESTOR, BIDIRECTED, DIRECTED
from . import summary
from .fitted import Fitted, fit
from .marks import Confidence

if TYPE_CHECKING:
    import networkx as nx
    from causallearn.graph.Edge import Edge
    from causallearn.graph.GeneralGraph import GeneralGraph
    from matplotlib.axes import Axes

    from .explanation import Explanation


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The graphs that fit the evidence best, and a confidence for every edge.

    Unpacks as `G, edges`, like the result of `fci()`. A confidence is the least loss without a
    feature minus the least loss with it: positive is for, negative against, and 0 undecided.
    """

    _fitted: Fitted

    @property
    def nodes(self) -> tuple[Node, ...]:
        """The variables, without context and selection nodes."""
        return self._fitted.variables

    def __iter__(self) -> Iterator[Any]:
        return iter((self.G, self.edges))

    def __getitem__(self, index: int) -> Any:
        return (self.G, self.edges)[index]

    def __repr__(self) -> str:
        return summary.as_text(self)

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        from .storage import from_document, to_document

        # As the saved format, so that a pickle outlives changes to the classes inside.
        return from_document, (to_document(self._fitted, for_pickle=True),)

    # The graphs

    @cached_property
    def G(self) -> GeneralGraph:
        """What the evidence settles. It never shows an arbitrary member of a tie."""
        return self.to_general_graph()

    @property
    def edges(self) -> list[Edge]:
        return self.G.get_graph_edges()

    def to_general_graph(self, min_confidence: float = 0.0) -> GeneralGraph:
        """Return `G`, with an edge confirmed or ruled out only by at least this confidence."""
        return CyclicGeneralGraph.from_edges(
            self.nodes, (m[:3] for m in self._fitted.marks(min_confidence))
        )

    @cached_property
    def best_graph(self) -> MixedGraph:
        """One graph of least loss, with no edge that could be dropped at no cost."""
        return self._fitted.named(self._fitted.solution.table.best, self.nodes)

    @cached_property
    def pag(self) -> GeneralGraph:
        """The PAG of `best_graph`, to compare with FCI's like for like."""
        return self.best_graph.to_pag()

    def to_networkx(self, min_confidence: float = 0.0) -> nx.MultiDiGraph:
        """Return the confirmed edges, with their `kind`, `confidence` and `status`."""
        marks = [mark for mark in self._fitted.marks(min_confidence) if mark.confidence is not None]
        directed, bidirected = (
            [(m.source, m.target) for m in marks if m.edge == e] for e in ("-->", "<->")
        )
        graph = MixedGraph(self.nodes, directed, bidirected).to_networkx()
        for a, b, kind, attributes in graph.edges(keys=True, data=True):
            value = self._fitted.of_pair(DIRECTED if kind == "directed" else BIDIRECTED, a, b)
            attributes.update(confidence=float(value), status=value.status)
        return graph

    def to_dot(self, min_confidence: float = 0.0) -> str:
        """Return `G` as Graphviz text, in which every name stays plain text."""
        return summary.as_dot(self.nodes, self._fitted.marks(min_confidence))

    # The confidences

    @property
    def directed(self) -> pd.DataFrame:
        """The confidence that the row is a direct cause of the column."""
        return self._grid("directed")[0]

    @property
    def bidirected(self) -> pd.DataFrame:
        """The confidence that the row and the column have a hidden common cause."""
        return self._grid("bidirected")[0]

    @property
    def edge_table(self) -> pd.DataFrame:
        """Every possible edge, with its confidence and status."""
        edges = [(a, b, "directed", DIRECTED) for a, b in permutations(self.nodes, 2)]
        edges += [(a, b, "bidirected", BIDIRECTED) for a, b in combinations(self.nodes, 2)]
        rows = [(a, b, word, self._fitted.of_pair(kind, a, b)) for a, b, word, kind in edges]
        return _with_status(rows, ["source", "target", "kind"])

    @property
    def ancestors(self) -> pd.DataFrame:
        """The confidence that the row affects the column. The first use searches and proves."""
        return self._grid("ancestors")[0]

    @property
    def ancestor_status(self) -> pd.DataFrame:
        return self._grid("ancestors")[1]

    @property
    def targets(self) -> pd.DataFrame:
        """The confidence that each soft or unknown condition (row) targets each variable."""
        return self._grid("targets")[0]

    @property
    def target_table(self) -> pd.DataFrame:
        pairs = [(context, v) for context in self._fitted.contexts for v in self.nodes]
        rows = [(c.condition, v, self._fitted.of_pair(DIRECTED, c, v)) for c, v in pairs]
        return _with_status(rows, ["condition", "target"])

    @property
    def selection(self) -> pd.Series:
        """The confidence that each variable drives selection. Empty without selection nodes."""
        return self.selection_table.set_index("variable")["confidence"]

    @property
    def selection_table(self) -> pd.DataFrame:
        return _with_status(self._drivers, ["variable"])

    def confidence(self, feature: Feature, **options: Any) -> Confidence:
        """Return the confidence of any feature, such as `Ancestor("a", "b") & ~HasCycle()`.

        `options` replace this result's `solver`, `prove`, `effort`, `seed`, `time_limit`,
        `n_jobs`, `show_progress` and `verbose` for this question.
        """
        return self._fitted.examine(feature, options)[0]

    def explain(
        self, source: Node | Feature, target: Node = None, kind: str = "directed"
    ) -> Explanation:
        """Return the statements that weigh most for and against an edge, or any feature."""
        from .explanation import explain

        return explain(self._fitted, source, target, kind)

    # The fit

    @property
    def loss(self) -> float:
        """The total weight of the statements that `best_graph` contradicts."""
        return self._fitted.solution.loss

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no graph has a lower loss."""
        return self._fitted.optimal

    @property
    def exact(self) -> bool:
        """Whether every edge's confidence is proved."""
        return self._fitted.exact

    @cached_property
    def statements(self) -> tuple[Statement, ...]:
        """The evidence, which `solve` takes."""
        return self._fitted.evidence.statements()

    @cached_property
    def violated(self) -> tuple[Statement, ...]:
        """The statements that `best_graph` contradicts."""
        return self._fitted.evidence.statements(
            self._fitted.contradicted(self._fitted.solution.table.best)
        )

    @property
    def tests(self) -> pd.DataFrame:
        """The tests that were run, with the rows that each used. Empty after `solve`."""
        return summary.table_of_tests(self._fitted.evidence)

    def refit(self, **changes: Any) -> Result:
        """Solve again without repeating the tests.

        Takes `alpha`, `separation`, `acyclic`, `confounders`, `background_knowledge` and the
        solver's options. Whatever is not named stays as it was.
        """
        evidence, hypotheses = self._fitted.evidence, self._fitted.hypotheses
        if "alpha" in changes:
            check_positive("alpha", changes["alpha"], below=1)
            evidence = evidence.with_alpha(float(changes.pop("alpha")))
        if "background_knowledge" in changes:
            knowledge = read_knowledge(changes.pop("background_knowledge"), self.nodes)
            hypotheses = replace(hypotheses, knowledge=knowledge)
        model = {
            k: changes.pop(k) for k in ("separation", "acyclic", "confounders") if k in changes
        }
        hypotheses = replace(hypotheses, **model)
        return Result(fit(self.nodes, evidence, hypotheses, *self._fitted.options(changes)))

    # Pictures and files

    def draw(
        self,
        ax: Axes | None = None,
        *,
        min_confidence: float = 0.0,
        pos: Any = None,
        legend: bool = True,
    ) -> Axes:
        """Draw `G` with matplotlib. `pos` may map each node to its coordinates."""
        from .drawing import draw_marks

        return draw_marks(self.nodes, self._fitted.marks(min_confidence), ax, pos, legend=legend)

    def heatmap(self, kind: str = "directed", ax: Axes | None = None) -> Axes:
        """Draw the `directed`, `bidirected`, `ancestors` or `targets` confidences."""
        from .heatmap import draw_heatmap

        return draw_heatmap(self, kind, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, which `load` reads."""
        from .storage import save

        save(self._fitted, path)

    def _grid(self, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return one of the matrices of confidences, and that of their statuses."""
        kind = {"bidirected": BIDIRECTED, "ancestors": ANCESTOR}.get(name, DIRECTED)
        sources: Any = self._fitted.contexts if name == "targets" else self.nodes
        cells = [[self._fitted.of_pair(kind, a, b) for b in self.nodes] for a in sources]
        rows = _index(c.condition for c in sources) if name == "targets" else _index(sources)
        statuses = [[cell.status for cell in row] for row in cells]
        columns = _index(self.nodes)
        return pd.DataFrame(cells, rows, columns, float), pd.DataFrame(statuses, rows, columns)

    @cached_property
    def _drivers(self) -> list[tuple[Node, Confidence]]:
        selectors = self._fitted.selectors
        return [
            (v, self.confidence(reduce(or_, [Direct(v, s) for s in selectors])))
            for v in (self.nodes if selectors else ())
        ]


def _index(labels: Any) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False)


def _with_status(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    """Tabulate rows that end in a `Confidence`."""
    table = [(*labels, float(value), value.status) for *labels, value in rows]
    return pd.DataFrame(table, columns=[*columns, "confidence", "status"])
