"""The result of `sigma_cd` and `solve`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property, reduce
from itertools import combinations, permutations
from operator import or_
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..evidence.knowledge import read_knowledge
from ..evidence.record import Evidence
from ..evidence.statement import Context, Selection, Statement, is_variable
from ..graphs.features import Direct, Feature
from ..graphs.general_graph import CyclicGeneralGraph
from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node, Pair, suggestion
from ..hypotheses import Hypotheses, build_problem, conflict_error, to_formula
from ..options import Settings, check_positive, start_runtime
from ..runtime import Runtime
from ..solvers import problem as cells
from ..solvers.problem import ANCESTOR, BIDIRECTED, DIRECTED, Cell, Conflict, Ints, Literal
from ..solvers.solution import Solution
from . import summary
from .marks import Confidence, Mark, settled_marks

if TYPE_CHECKING:
    import networkx as nx
    from causallearn.graph.Edge import Edge
    from causallearn.graph.GeneralGraph import GeneralGraph
    from matplotlib.axes import Axes

    from .explanation import Explanation

_RUNTIME_OPTIONS = ("time_limit", "n_jobs", "show_progress", "verbose")
_SETTINGS = tuple(field.name for field in fields(Settings))


def fit(
    variables: tuple[Node, ...],
    evidence: Evidence,
    hypotheses: Hypotheses,
    settings: Settings,
    runtime: Runtime,
) -> Result:
    """Go from statements to a problem, a solution and a result."""
    from ..solvers.engine import optimize

    evidence = evidence.in_canonical_order()
    problem = build_problem(evidence, hypotheses)
    try:
        solution = optimize(problem, cells.edge_cells(problem.size), settings, runtime)
    except Conflict as conflict:
        raise conflict_error(conflict, evidence, hypotheses) from None
    manner = {name: getattr(runtime, name) for name in _RUNTIME_OPTIONS}
    return Result(variables, evidence, hypotheses, settings, manner, solution)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The graphs that fit the evidence best, and a confidence for every edge.

    Unpacks as `G, edges`, like the result of `fci()`. A confidence is the least loss without a
    feature minus the least loss with it: positive is for, negative against, and 0 undecided.
    """

    nodes: tuple[Node, ...]
    _evidence: Evidence
    _hypotheses: Hypotheses
    _settings: Settings
    _manner: dict[str, Any]  # the runtime options, which later questions inherit
    _solution: Solution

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
        return from_document, (to_document(self, for_pickle=True),)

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
            self.nodes, (m[:3] for m in self._marks(min_confidence))
        )

    @cached_property
    def best_graph(self) -> MixedGraph:
        """One graph of least loss, with no edge that could be dropped at no cost."""
        return self._named(self._solution.table.best, self.nodes)

    @cached_property
    def pag(self) -> GeneralGraph:
        """The PAG of `best_graph`, to compare with FCI's like for like."""
        return self.best_graph.to_pag()

    def to_networkx(self, min_confidence: float = 0.0) -> nx.MultiDiGraph:
        """Return the confirmed edges, with their `kind`, `confidence` and `status`."""
        marks = [mark for mark in self._marks(min_confidence) if mark.confidence is not None]
        directed, bidirected = (
            [(m.source, m.target) for m in marks if m.edge == e] for e in ("-->", "<->")
        )
        graph = MixedGraph(self.nodes, directed, bidirected).to_networkx()
        for a, b, kind, attributes in graph.edges(keys=True, data=True):
            value = self._of_pair(DIRECTED if kind == "directed" else BIDIRECTED, a, b)
            attributes.update(confidence=float(value), status=value.status)
        return graph

    def to_dot(self, min_confidence: float = 0.0) -> str:
        """Return `G` as Graphviz text, in which every name stays plain text."""
        return summary.as_dot(self.nodes, self._marks(min_confidence))

    # The confidences

    @property
    def directed(self) -> pd.DataFrame:
        """The confidence that the row is a direct cause of the column."""
        return self._matrix(self._solution.confidence[DIRECTED], 0.0)

    @property
    def bidirected(self) -> pd.DataFrame:
        """The confidence that the row and the column have a hidden common cause."""
        return self._matrix(self._solution.confidence[BIDIRECTED], 0.0)

    @property
    def edge_table(self) -> pd.DataFrame:
        """Every possible edge, with its confidence and status."""
        edges = [(a, b, "directed", DIRECTED) for a, b in permutations(self.nodes, 2)]
        edges += [(a, b, "bidirected", BIDIRECTED) for a, b in combinations(self.nodes, 2)]
        rows = [(a, b, word, self._of_pair(kind, a, b)) for a, b, word, kind in edges]
        return _with_status(rows, ["source", "target", "kind"])

    @property
    def ancestors(self) -> pd.DataFrame:
        """The confidence that the row affects the column. The first use searches and proves."""
        return self._matrix(self._ancestry.confidence[ANCESTOR], 0.0)

    @property
    def ancestor_status(self) -> pd.DataFrame:
        return self._matrix(self._status(self._ancestry)[ANCESTOR], "exact")

    @property
    def targets(self) -> pd.DataFrame:
        """The confidence that each soft or unknown condition (row) targets each variable."""
        conditions = [context.condition for context in self._contexts]
        rows = self.target_table["confidence"].to_numpy(float).reshape(-1, len(self.nodes))
        return pd.DataFrame(rows, _index(conditions), _index(self.nodes))

    @property
    def target_table(self) -> pd.DataFrame:
        pairs = [(context, v) for context in self._contexts for v in self.nodes]
        rows = [(c.condition, v, self._of_pair(DIRECTED, c, v)) for c, v in pairs]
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
        return self._examine(feature, options)[0]

    def explain(
        self, source: Node | Feature, target: Node = None, kind: str = "directed"
    ) -> Explanation:
        """Return the statements that weigh most for and against an edge, or any feature."""
        from .explanation import explain

        return explain(self, source, target, kind)

    # The fit

    @property
    def loss(self) -> float:
        """The total weight of the statements that `best_graph` contradicts."""
        return self._solution.loss

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no graph has a lower loss."""
        return self._solution.optimal and self._complete

    @property
    def exact(self) -> bool:
        """Whether every edge's confidence is proved."""
        status = self._status(self._solution)
        proved = all(status[cell] == "exact" for cell in cells.edge_cells(status.shape[1]))
        return self.optimal and proved

    @cached_property
    def statements(self) -> tuple[Statement, ...]:
        """The evidence, which `solve` takes."""
        return self._evidence.statements()

    @cached_property
    def violated(self) -> tuple[Statement, ...]:
        """The statements that `best_graph` contradicts."""
        return self._evidence.statements(self._contradicted(self._solution.table.best))

    @property
    def tests(self) -> pd.DataFrame:
        """The tests that were run, with the rows that each used. Empty after `solve`."""
        return summary.table_of_tests(self._evidence)

    def refit(self, **changes: Any) -> Result:
        """Solve again without repeating the tests.

        Takes `alpha`, `separation`, `acyclic`, `confounders`, `background_knowledge` and the
        solver's options. Whatever is not named stays as it was.
        """
        evidence, hypotheses = self._evidence, self._hypotheses
        if "alpha" in changes:
            check_positive("alpha", changes["alpha"], below=1)
            evidence = evidence.with_alpha(float(changes.pop("alpha")))
        if "background_knowledge" in changes:
            knowledge = read_knowledge(changes.pop("background_knowledge"), self.nodes)
            hypotheses = replace(hypotheses, knowledge=knowledge)
        model = {
            k: changes.pop(k) for k in ("separation", "acyclic", "confounders") if k in changes
        }
        return fit(self.nodes, evidence, replace(hypotheses, **model), *self._options(changes))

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

        return draw_marks(self.nodes, self._marks(min_confidence), ax, pos, legend=legend)

    def heatmap(self, kind: str = "directed", ax: Axes | None = None) -> Axes:
        """Draw the `directed`, `bidirected`, `ancestors` or `targets` confidences."""
        from .heatmap import draw_heatmap

        return draw_heatmap(self, kind, ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, which `load` reads."""
        from .storage import save

        save(self, path)

    # Between names and the solvers' integers

    @cached_property
    def _position(self) -> dict[Node, int]:
        return {node: k for k, node in enumerate(self._evidence.nodes)}

    @property
    def _contexts(self) -> list[Context]:
        contexts = [v for v in self._evidence.nodes if isinstance(v, Context)]
        labels = self._evidence.trials.labels if self._evidence.trials else ()
        return sorted(contexts, key=lambda c: labels.index(c.condition) if labels else str(c))

    @property
    def _selectors(self) -> list[Selection]:
        return [v for v in self._evidence.nodes if isinstance(v, Selection)]

    @property
    def _complete(self) -> bool:
        return self._evidence.trials is None or self._evidence.trials.complete

    def _status(self, solution: Solution) -> np.ndarray:
        """Nothing is proved, or even estimated, from tests that the time limit cut short."""
        return solution.status if self._complete else np.full_like(solution.status, "unstable")

    def _of_pair(self, kind: int, a: Node, b: Node) -> Confidence:
        cell = kind, self._position[a], self._position[b]
        status = self._solution.status[cell] if self._complete else "unstable"
        return Confidence(self._solution.confidence[cell], str(status))

    def _matrix(self, values: np.ndarray, diagonal: Any) -> pd.DataFrame:
        order = [self._position[v] for v in self.nodes]
        square = values[np.ix_(order, order)]
        np.fill_diagonal(square, diagonal)
        return pd.DataFrame(square, _index(self.nodes), _index(self.nodes))

    def _named(self, graph: Ints, kept: tuple[Node, ...]) -> MixedGraph:
        nodes = self._evidence.nodes
        directed, bidirected = (
            [(nodes[a], nodes[b]) for a, b in np.argwhere(edges) if {nodes[a], nodes[b]} <= {*kept}]
            for edges in cells.unpack(graph[: cells.EDGE_ROWS])
        )
        return MixedGraph(kept, directed, bidirected)

    def _marks(self, minimum: float) -> list[Mark]:
        if minimum != 0 and minimum != np.inf:
            check_positive("min_confidence", minimum)
        whole = self._named(self._solution.table.best, self._evidence.nodes)
        given = [v for v in whole.nodes if not is_variable(v)]

        def inseparable(a: Node, b: Node) -> bool:
            return not whole.is_separable(a, b, given, separation=self._hypotheses.separation)

        def confidences(kind: int) -> dict[Pair, Confidence]:
            return {pair: self._of_pair(kind, *pair) for pair in permutations(self.nodes, 2)}

        edges = confidences(DIRECTED), confidences(BIDIRECTED)
        return list(settled_marks(self.nodes, *edges, inseparable, minimum, self.optimal))

    def _contradicted(self, graph: Ints) -> np.ndarray:
        from ..solvers.connections import connected

        problem = build_problem(self._evidence, self._hypotheses)
        return np.where(connected(problem, graph), problem.weight > 0, problem.weight < 0)

    def _options(self, changes: dict[str, Any]) -> tuple[Settings, Runtime]:
        options = {**asdict(self._settings), **self._manner}
        for name in changes.keys() - options.keys():
            raise TypeError(f"{name!r} cannot be changed here. {suggestion(name, options)}")
        options.update(changes)
        settings = Settings(**{name: options.pop(name) for name in _SETTINGS})
        return settings, start_runtime(**options)

    def _follow_up(self, questions: list[Cell], formula: Any, options: dict[str, Any]) -> Solution:
        from ..solvers.engine import optimize

        problem = replace(build_problem(self._evidence, self._hypotheses), question=formula)
        return optimize(problem, questions, *self._options(options), known=self._solution)

    @cached_property
    def _ancestry(self) -> Solution:
        pairs = permutations([self._position[v] for v in self.nodes], 2)
        return self._follow_up([Cell(ANCESTOR, a, b) for a, b in sorted(pairs)], None, {})

    @cached_property
    def _drivers(self) -> list[tuple[Node, Confidence]]:
        return [
            (v, self.confidence(reduce(or_, [Direct(v, s) for s in self._selectors])))
            for v in (self.nodes if self._selectors else ())
        ]

    def _examine(
        self, feature: Feature, options: dict[str, Any]
    ) -> tuple[Confidence, list[Ints | None]]:
        """Return a feature's confidence, and the best graphs known with it and without."""
        solution, (cell, value) = self._answer(feature, options)
        number = solution.confidence[cell] * (1 if value else -1) + 0.0
        graphs = [solution.witness(cell, side) for side in (value, not value)]
        return Confidence(number, str(self._status(solution)[cell])), graphs

    def _answer(self, feature: Feature, options: dict[str, Any]) -> tuple[Solution, Literal]:
        """Return a solution that has examined the feature, and where to look in it."""
        formula = to_formula(feature, self._evidence.nodes, "feature")
        if not isinstance(formula, Literal):
            return self._follow_up([cells.QUESTION], formula, options), Literal(
                cells.QUESTION, True
            )
        if not options and formula.cell.kind != ANCESTOR:
            return self._solution, formula
        if not options and "_ancestry" in self.__dict__:
            return self._ancestry, formula
        return self._follow_up([formula.cell], None, options), formula


def _index(labels: Any) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False)


def _with_status(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    """Tabulate rows that end in a `Confidence`."""
    table = [(*labels, float(value), value.status) for *labels, value in rows]
    return pd.DataFrame(table, columns=[*columns, "confidence", "status"])
