"""The result of `sigma_cd` and `solve`."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.intake import Description, Recipe, read_again
from ..effects.model import FittedModel
from ..factors.constructs import with_constructs
from ..factors.finding import Augmented, augment
from ..graphs.features import Direct, Feature
from ..graphs.general_graph import CyclicGeneralGraph
from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node
from ..innovations.steadying import steadied
from ..searching.hypotheses import to_formula
from ..searching.marks import Confidence
from ..searching.questions import Questions
from ..searching.solved import Solved
from ..solvers.problem import ANCESTOR, BIDIRECTED, DIRECTED
from ..statements.statement import Statement
from ..support.options import check_choice, check_positive
from . import exports, summary, tabulation
from .aside import Aside, repair_table
from .document import read_document, to_document
from .explanation import Explanation, explain
from .files import write_file, write_text
from .likely import LikelyGraph
from .over_time import OverTime
from .posterior import Posterior, UnavailableError
from .suggestions import suggest
from .unrolled import is_unrolled, unrolled_again

if TYPE_CHECKING:
    import networkx as nx
    from causallearn.graph.Edge import Edge
    from causallearn.graph.GeneralGraph import GeneralGraph
    from matplotlib.axes import Axes


WITHOUT_ROWS = (
    "This result was saved without its rows, so the graphs are now drawn by their loss alone, "
    "which is less accurate. Pass refit(data=...) the data of the first call."
)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Graphs drawn by how well they fit the data, with a probability for every edge and feature.

    Unpacks as `G, edges`, like the result of `fci()`. It also has the paper's confidences. One of
    those is the least loss without a feature minus the least loss with it. In a default call, the
    search for them runs when the first is asked for.

    Examples
    --------
    >>> from causallearn_sigma import MSCM, Ancestor, neural, sigma_cd
    >>> system = MSCM({"a": neural({}), "b": neural({"a": 2.0}), "c": neural({"b": 2.0})})
    >>> result = sigma_cd(system.sample(500, seed=0), exogenous=["a"])
    >>> result.probability(Ancestor("a", "c")) > 0.9
    True
    >>> result.likely_graph(0.8).edge_table.target.tolist()
    ['b', 'c']
    """

    _posterior: Posterior

    @property
    def nodes(self) -> tuple[Node, ...]:
        """The table's columns, with those that are set aside. No context or selection node."""
        return self._aside.nodes

    @property
    def repairs(self) -> pd.DataFrame:
        """What was mended: the `column`, the `problem`, its number of `cells` and the `action`."""
        recipe = self._posterior.recipe
        return repair_table(recipe.mended if recipe else ())

    def __iter__(self) -> Iterator[Any]:
        return iter((self.G, self.edges))

    def __getitem__(self, index: int) -> Any:
        return (self.G, self.edges)[index]

    def __repr__(self) -> str:
        return summary.as_text(self._posterior, lambda: self.selection_table)

    def _repr_html_(self) -> str:
        return summary.as_html(self._posterior, repr(self))

    def __getstate__(self) -> dict[str, Any]:
        # As the saved format, so that a pickle outlives changes to the classes inside.
        return to_document(self._posterior, for_pickle=True)

    def __setstate__(self, document: dict[str, Any]) -> None:
        object.__setattr__(self, "_posterior", read_document(document))

    # The graphs

    @cached_property
    def G(self) -> GeneralGraph:
        """The pairs that are likely linked, with circles where the kind of edge is open.

        In the paper's procedure, with an oracle and from `solve`, it shows the confidences instead.
        """
        return self.to_general_graph()

    @property
    def edges(self) -> list[Edge]:
        """The edges of `G`, as causal-learn's objects."""
        return self.G.get_graph_edges()

    def to_general_graph(self, min_confidence: float | None = None) -> GeneralGraph:
        """Return `G`, or the edges that the confidences settle.

        Parameters
        ----------
        min_confidence : float, optional
            Use the edges that are confirmed or ruled out with this confidence, and not `G`'s.
        """
        return CyclicGeneralGraph.from_edges(
            self.nodes, (m[:3] for m in self._posterior.marks(min_confidence))
        )

    @cached_property
    def best_graph(self) -> MixedGraph:
        """The paper's answer: one graph of least loss, with no edge that could be dropped for free.

        It rests on the tests alone, so it can differ from `G`, which also weighs the mechanisms.
        The tests are given any factors, which it therefore leaves out.
        """
        found = self._solved.named(self._solved.solution.edges, self._solved.variables)
        return MixedGraph(self.nodes, [*found.directed, *self._aside.arrows], found.bidirected)

    @cached_property
    def pag(self) -> GeneralGraph:
        """The PAG of `best_graph`, to compare with FCI's like for like."""
        return self.best_graph.to_pag()

    def to_networkx(
        self, min_confidence: float | None = None, *, hidden_as_nodes: bool = False
    ) -> nx.DiGraph:
        """Return the confirmed edges, with their attributes as in `edge_table`.

        It warns if `G` has other edges.

        Parameters
        ----------
        min_confidence : float, optional
            Use the edges that are confirmed or ruled out with this confidence, and not `G`'s.
        hidden_as_nodes : bool, default False
            Return a plain `DiGraph`, as DoWhy takes, in which each hidden cause is a parent of its
            two ends that has `observed="no"`.
        """
        shown = self._posterior.shown(min_confidence, told=True)
        return exports.as_networkx(*shown, hidden_as_nodes=hidden_as_nodes)

    def to_dot(self, min_confidence: float | None = None) -> str:
        """Return `G` as Graphviz text, in which every name stays plain text.

        Parameters
        ----------
        min_confidence : float, optional
            Use the edges that are confirmed or ruled out with this confidence, and not `G`'s.
        """
        return exports.as_dot(*self._posterior.shown(min_confidence))

    def to_graphml(self) -> str:
        """Return every edge of `G` as GraphML text, which Cytoscape, Gephi and networkx read.

        Each edge has its `mark`, such as `o->`, its probabilities, `sign`, `effect` and `strength`.
        """
        told = not self._posterior.solved.shows_probabilities
        return exports.as_graphml(*self._posterior.shown(told=told), with_confidences=told)

    def to_dagitty(self) -> str:
        """Return `G` as dagitty text: a `dag`, or a `pag` if it has circles."""
        return exports.as_dagitty(*self._posterior.shown())

    # The probabilities

    @property
    def probabilities(self) -> pd.DataFrame:
        """The probability that the row is a direct cause of the column.

        It is 0 or 1 only where a hard constraint decides. A result of `solve` has none.
        """
        return self._square(self._posterior.directed, "arrows")

    @property
    def hidden_probabilities(self) -> pd.DataFrame:
        """The probability that the row and the column have a hidden common cause.

        A factor that acts on both is one, and so are two factors that are related.
        """
        return self._square(self._posterior.hidden)

    @property
    def factors(self) -> pd.DataFrame:
        """The loadings of the likely factors: the hidden causes that several variables share.

        Each is a direct effect in standard deviations. Without a factor there are no columns.
        """
        if factors := self._posterior.factors:
            return self._aside.columns(factors.table(self._posterior.loadings).T, 0.0).T
        return pd.DataFrame(index=pd.Index(self.nodes, tupleize_cols=False))

    @property
    def link_probabilities(self) -> pd.DataFrame:
        """The probability that the row and the column have an edge of any kind."""
        return self._square(self._posterior.linked, "links")

    @property
    def ancestor_probabilities(self) -> pd.DataFrame:
        """The probability that the row affects the column, directly or not."""
        ancestors = self._posterior.among_variables(self._posterior.chances.ancestors)
        return self._square(ancestors, "paths")

    @property
    def target_probabilities(self) -> pd.DataFrame:
        """The probability that each soft or unknown condition (row) targets each variable."""
        return self._aside.columns(tabulation.target_probabilities(self._posterior), 0.0)

    def probability(self, feature: Feature) -> float:
        """Return the probability of any feature, from the graphs that were drawn.

        Parameters
        ----------
        feature : Feature
            Such as `Ancestor("a", "b") & ~HasCycle()`.
        """
        solved, feature = self._posterior.solved, self._aside.settled(feature)
        to_formula(feature, dict.fromkeys([*solved.position, *solved.contexts], 0), "feature")
        return self._posterior.chances.of(feature)

    def likely_graph(self, threshold: float = 0.5) -> LikelyGraph:
        """Return the likely edges, with the number of false ones to expect among them.

        Parameters
        ----------
        threshold : float, default 0.5
            The least probability of an edge. A higher one gives fewer edges, and surer ones.
        """
        if threshold != 1 or isinstance(threshold, bool):
            check_positive("threshold", threshold, below=1)
        posterior, shown = self._posterior, None
        marks = posterior.with_effects(
            self._aside.marks() + posterior.likely_marks(threshold, self._solved)
        )
        if factors := posterior.factors:
            own = posterior.apart.likely_marks(threshold, self._solved) + factors.marks(threshold)
            shown = (
                (*self.nodes, *factors.likely),
                posterior.with_effects(self._aside.marks() + own),
            )
        return LikelyGraph(self.nodes, float(threshold), tuple(marks), posterior.tiers, shown)

    @property
    def lag_table(self) -> pd.DataFrame:
        """Each `cause`, `outcome` and `lag` of a series, the likeliest first.

        It has the `probability`, and the `effect` of one unit if it acts. Lag 0 is within a step.
        """
        if not isinstance(self._posterior, OverTime):
            raise UnavailableError("This result has no lags. Call sigma_cd(..., lags='auto').")
        return self._posterior.lag_table.copy()

    @property
    def model(self) -> FittedModel:
        """Mechanisms fitted to the graphs that were drawn: effects, what-ifs and root causes.

        With `lags`, it has `impulse_response` and `draw_response` in their place.
        """
        return self._posterior.model

    # The confidences

    @property
    def directed(self) -> pd.DataFrame:
        """The paper's confidence, from the tests alone, that the row directly causes the column."""
        return self._grid("directed")[0]

    @property
    def bidirected(self) -> pd.DataFrame:
        """The paper's confidence that the row and the column have a hidden common cause."""
        return self._grid("bidirected")[0]

    @property
    def edge_table(self) -> pd.DataFrame:
        """Every possible edge, with its confidence, status and probability.

        The confidence is the paper's, from the tests alone; a likely edge may have a negative one.
        `link_probability` is that of any edge between its ends, and `rests_on_shape` marks the
        arrows that lean on the shape of the noise. `sign`, `effect` and `strength` say what an
        arrow does if it is there: its mean slope in the columns' units, and in standard deviations.
        """
        table = tabulation.edge_table(self._solved, self._posterior)
        return self._aside.edge_rows(table, self._posterior.with_effects(self._aside.marks()))

    @property
    def ancestors(self) -> pd.DataFrame:
        """The confidence that the row affects the column. The first use searches and proves."""
        return self._grid("ancestors")[0]

    @property
    def ancestor_status(self) -> pd.DataFrame:
        """How far each entry of `ancestors` is proved."""
        return self._grid("ancestors")[1]

    @property
    def targets(self) -> pd.DataFrame:
        """The confidence that each soft or unknown condition (row) targets each variable."""
        return self._grid("targets")[0]

    @property
    def target_table(self) -> pd.DataFrame:
        """`targets` with a row for each condition and variable, the status, and the probability."""
        table = tabulation.target_table(self._solved)
        known = self._posterior.has_probabilities and len(table)
        return table.assign(
            probability=tabulation.target_probabilities(self._posterior).to_numpy().ravel()
            if known
            else math.nan
        )

    @property
    def selection(self) -> pd.Series:
        """The confidence that each variable drives selection. Empty without selection nodes."""
        return self.selection_table.set_index("variable")["confidence"]

    @property
    def selection_table(self) -> pd.DataFrame:
        """`selection` with a row for each variable, and the status."""
        return tabulation.with_status(self._drivers, ["variable"])

    def confidence(self, feature: Feature, **options: Any) -> Confidence:
        """Return the confidence of any feature.

        Parameters
        ----------
        feature : Feature
            Such as `Ancestor("a", "b") & ~HasCycle()`.
        **options
            Replace this result's `solver`, `prove`, `effort`, `seed`, `time_limit`, `n_jobs`,
            `show_progress` and `verbose` for this question.
        """
        return self._questions.confidence(self._aside.settled(feature), options)

    def explain(
        self, source: Node | Feature, target: Node = None, kind: str = "directed"
    ) -> Explanation:
        """Return the evidence on an edge or any feature, with its probability.

        Parameters
        ----------
        source : node or Feature
            The edge's first end, or the feature.
        target : node, optional
            The edge's other end.
        kind : {"directed", "bidirected"}, default "directed"
            An arrow, or a hidden common cause.
        """
        return explain(self._questions, self._posterior, source, target, kind)

    def suggest(self, variables: Any = None, at_once: int = 1, kind: str = "held") -> pd.DataFrame:
        """Rank the next experiments by the open edges of `G` that each would settle.

        Parameters
        ----------
        variables : node or iterable, optional
            Those that can be intervened on. By default, all that no experiment has targeted yet.
        at_once : int, default 1
            The most targets in one experiment.
        kind : {"held", "randomized", "soft"}, default "held"
            Whether a target would be held at one value, drawn anew, or shifted as by a knockdown.
        """
        return suggest(self._posterior.within, variables, at_once, kind)

    # The fit

    @property
    def loss(self) -> float:
        """The total weight of the statements that `best_graph` contradicts."""
        return self._solved.solution.loss

    @property
    def optimal(self) -> bool:
        """Whether it is proved that no graph has a lower loss."""
        return self._solved.optimal

    @property
    def exact(self) -> bool:
        """Whether every edge's confidence is proved."""
        return self._solved.exact

    @cached_property
    def statements(self) -> tuple[Statement, ...]:
        """The evidence, which `solve` takes."""
        return self._posterior.solved.evidence.statements()

    @cached_property
    def violated(self) -> tuple[Statement, ...]:
        """The statements that `best_graph` contradicts."""
        return self._solved.evidence.statements(self._solved.violated)

    @property
    def tests(self) -> pd.DataFrame:
        """The tests that were run, with the rows that each used. Empty after `solve`."""
        return tabulation.table_of_tests(self._posterior.solved.evidence)

    def refit(self, data: Any = None, **changes: Any) -> Result:
        """Search and draw again, without repeating the tests.

        Parameters
        ----------
        data : table or tables, optional
            The data of the first call. A result that was saved or pickled has no rows, and without
            them its graphs are drawn by the loss alone.
        **changes
            `alpha`, `shapes`, `separation`, `acyclic`, `confounders`, `background_knowledge`,
            `tiers`, `exogenous` and the solver's options. Whatever is not named stays as it was.
            With `data`, also any of `regime`, `batch`, `groups`, `sample_weight` and `counts` that
            had a value for each row.
        """
        if isinstance(self._posterior, OverTime):
            raise ValueError("A result with lags cannot be refitted. Call sigma_cd() again.")
        solved, rows, recipe = self._posterior.solved, self._posterior.rows, self._posterior.recipe
        study = rows.original if rows else None
        if data is not None:
            given = {name: changes.pop(name) for name in Description._fields if name in changes}
            study = read_again(
                data,
                given,
                recipe,
                solved.variables,
                with_constructs,
                steadies=solved.shows_probabilities,
                unrolls=is_unrolled(self._posterior),
            )
            recipe = recipe or Recipe.of(study, Description(**given))
        if study is None and solved.shows_probabilities and recipe:
            warnings.warn(WITHOUT_ROWS, stacklevel=2)
        solved, runtime = Questions(solved).refit(changes, self.nodes, has_rows=data is not None)
        if study and recipe and (again := unrolled_again(solved, study, recipe, runtime)):
            return Result(again)
        rows, known = Augmented.plain(study) if study else None, solved.hypotheses
        allows_factors = known.confounders and solved.shows_probabilities and not solved.selectors
        if study and study.drifts:
            new, recorded = steadied(study)
            rows = Augmented.plain(new)._replace(original=study, recorded=recorded)
        elif study and recipe and allows_factors:
            rows = augment(study, known.exogenous, known.unconfounded, runtime)
        return Result(Posterior.of(solved, rows, recipe, runtime))

    # Pictures and files

    def draw(
        self,
        ax: Axes | None = None,
        *,
        min_confidence: float | None = None,
        pos: Any = None,
        legend: bool = True,
        around: Any = None,
        steps: int = 1,
        treatment: Any = None,
        outcome: Any = None,
    ) -> Axes:
        """Draw `G` with matplotlib, each edge with its probability, sign and strength.

        Tiers become rows, and exogenous columns come first.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        min_confidence : float, optional
            Use the edges that are confirmed or ruled out with this confidence, and not `G`'s.
        pos : dict, optional
            Each node's coordinates.
        legend : bool, default True
            Say what each kind of line means.
        around : node or iterable, optional
            Draw only the neighbourhood of these. Beyond 64 linked variables, the default is that of
            the best-connected one.
        steps : int, default 1
            How many edges the neighbourhood reaches.
        treatment, outcome : node or iterable, optional
            Highlight these.
        """
        from ..pictures.neighbourhood import draw_around

        shown, tiers = self._posterior.shown(min_confidence), self._posterior.tiers
        view = {"around": around, "steps": steps, "treatment": treatment, "outcome": outcome}
        return draw_around(*shown, ax, pos=pos, legend=legend, tiers=tiers, **view)

    def heatmap(self, kind: str = "directed", ax: Axes | None = None) -> Axes:
        """Draw a table of probabilities, effects or confidences.

        Parameters
        ----------
        kind : str, default "directed"
            The name of a table of probabilities, such as `"probabilities"`; `"effects"` for the
            total effects in standard deviations; or for the confidences `"directed"`,
            `"bidirected"`, `"ancestors"` or `"targets"`.
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        """
        from ..pictures.heatmap import AXIS_NAMES, draw_heatmap

        check_choice("kind", kind, AXIS_NAMES)
        if kind == "effects":
            return draw_heatmap(self.model._standardized_totals(), None, kind, ax)
        if kind.endswith("probabilities"):
            return draw_heatmap(getattr(self, kind), None, kind, ax)
        return draw_heatmap(*self._grid(kind), kind, ax)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        treatment: Node = None,
        outcome: Node = None,
        **question: Any,
    ) -> None:
        """Write one HTML page that needs nothing else: what to doubt, the graph, and its method.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        treatment, outcome : node, optional
            Highlight these. With both, and the rows at hand, the page has their effect too, with
            its checks. That of a series has the treatment's impulse response.
        **question
            Passed to `model.effect`, as `by` or `between` may be; or to `impulse_response`.

        Raises
        ------
        FileNotFoundError
            If the folder does not exist.
        """
        from .report import as_page

        write_text(as_page(self._posterior, repr(self), treatment, outcome, question), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, which `load` reads.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        """
        write_file(to_document(self._posterior), path)

    @property
    def _aside(self) -> Aside:
        return self._posterior.aside

    def _square(self, chances: np.ndarray, kind: str = "") -> pd.DataFrame:
        table = tabulation.square(self._posterior.solved.variables, chances)
        return self._aside.square(table, 0.0, 1.0, kind=kind)

    def _grid(self, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        aside, solved = self._aside, self._solved
        if name == "targets":
            values, statuses = tabulation.target_grids(solved)
            return aside.columns(values, -math.inf), aside.columns(statuses, "exact")
        cells, kind = {"ancestors": (ANCESTOR, "paths"), "bidirected": (BIDIRECTED, "")}.get(
            name, (DIRECTED, "arrows")
        )
        solution = self._questions.ancestry if cells == ANCESTOR else None
        values, statuses = tabulation.grids(solved, cells, solution)
        return aside.square(values, -math.inf, math.inf, kind=kind), aside.square(statuses, "exact")

    @property
    def _solved(self) -> Solved:
        return self._posterior.finished

    @cached_property
    def _questions(self) -> Questions:
        return Questions(self._solved)

    @cached_property
    def _drivers(self) -> list[tuple[Node, Confidence]]:
        selectors = self._solved.selectors
        return [
            (v, self.confidence(reduce(or_, [Direct(v, s) for s in selectors])))
            for v in (self._solved.variables if selectors else ())
        ]
