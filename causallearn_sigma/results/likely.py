"""The graph of the edges whose probability reaches a threshold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..graphs.general_graph import CyclicGeneralGraph
from ..graphs.nodes import Node
from ..searching.marks import Mark, chances_text
from ..support.wording import count_text
from . import exports

if TYPE_CHECKING:
    import networkx as nx
    from causallearn.graph.GeneralGraph import GeneralGraph
    from matplotlib.axes import Axes

MOST_SHOWN = 30


@dataclass(frozen=True, eq=False, repr=False)
class LikelyGraph:
    """The arrows and hidden causes that are at least as likely as a threshold.

    Each edge is judged by itself, so at a low threshold both directions of a pair may appear.

    Attributes
    ----------
    nodes : tuple
        The variables.
    threshold : float
        The least probability of an edge.
    """

    nodes: tuple[Node, ...]
    threshold: float
    _marks: tuple[Mark, ...]
    _tiers: tuple[tuple[Node, ...], ...] = ()
    _with_factors: tuple[Sequence[Node], Sequence[Mark]] | None = None  # each as one node

    @property
    def _shown(self) -> tuple[Sequence[Node], Sequence[Mark]]:
        return self._with_factors or (self.nodes, self._marks)

    @property
    def expected_false_edges(self) -> float:
        """How many of the edges are false, on average, if the probabilities are right."""
        return float(sum(1 - (mark.probability or 0) for mark in self._marks))

    @cached_property
    def G(self) -> GeneralGraph:
        """The graph in causal-learn's type, with `-->` and `<->` edges."""
        return CyclicGeneralGraph.from_edges(self.nodes, (mark[:3] for mark in self._marks))

    @property
    def edge_table(self) -> pd.DataFrame:
        """The edges, the likeliest first."""
        rows = [
            (
                m.source,
                m.target,
                "directed" if m.edge == "-->" else "bidirected",
                m.probability,
                *m[-3:],
            )
            for m in self._marks
        ]
        columns = ["source", "target", "kind", "probability", *Mark._fields[-3:]]
        return pd.DataFrame(rows, columns=columns).astype({"effect": float, "strength": float})

    def to_networkx(self, *, hidden_as_nodes: bool = False) -> nx.DiGraph:
        """Return the edges, with their `kind`, `probability`, `confidence` and `status`.

        Parameters
        ----------
        hidden_as_nodes : bool, default False
            Give each hidden cause a node, as in `MixedGraph.to_networkx`.
        """
        return exports.as_networkx(*self._shown, hidden_as_nodes=hidden_as_nodes)

    def to_dot(self) -> str:
        """Return the graph as Graphviz text."""
        return exports.as_dot(*self._shown)

    def to_graphml(self) -> str:
        """Return the graph as GraphML text, as `Result.to_graphml` does."""
        return exports.as_graphml(*self._shown)

    def to_dagitty(self) -> str:
        """Return the graph as dagitty text."""
        return exports.as_dagitty(*self._shown)

    def draw(
        self,
        ax: Axes | None = None,
        *,
        pos: Any = None,
        legend: bool = True,
        around: Any = None,
        steps: int = 1,
        treatment: Any = None,
        outcome: Any = None,
    ) -> Axes:
        """Draw the graph with matplotlib.

        Parameters
        ----------
        ax, pos, legend, around, steps, treatment, outcome
            As in `Result.draw`.
        """
        from ..pictures.neighbourhood import draw_around

        view = {"around": around, "steps": steps, "treatment": treatment, "outcome": outcome}
        return draw_around(*self._shown, ax, pos=pos, legend=legend, tiers=self._tiers, **view)

    def __repr__(self) -> str:
        heading = (
            f"{count_text(len(self._marks), 'edge')} with a probability of {self.threshold:.0%} or "
            f"more. Expect about {self.expected_false_edges:.1f} to be false."
        )
        lines = [f"  {chances_text(mark)}" for mark in self._marks[:MOST_SHOWN]]
        more = [f"  and {len(self._marks) - MOST_SHOWN} more"] * (len(self._marks) > MOST_SHOWN)
        return "\n".join([heading, *lines, *more])
