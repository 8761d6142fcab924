"""The graphs of `sigma_cd`, FCI and PC, side by side."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..graphs.general_graph import marked_edges
from ..graphs.mixed import MixedGraph
from ..graphs.walks import Step
from ..searching.marks import Mark
from .posterior import SETTLED
from .result import Result
from .scores import Assertions, adjacent_pairs, ancestor_pairs, score

if TYPE_CHECKING:
    from causallearn.graph.GeneralGraph import GeneralGraph
    from matplotlib.figure import Figure

MEANINGS = {
    "sigma_cd": "an arrow is a direct cause",
    "fci": "an arrow is ancestry",
    "pc": "assumes no loops or hidden causes",
}
# In FCI's graph the marks speak of ancestry, so its legend has words of its own.
OF_FCI = {"-->": "cause, direct or not"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. `graphs` and `seconds` have the keys `sigma_cd`, `fci` and `pc`."""

    result: Result
    graphs: dict[str, GeneralGraph]
    seconds: dict[str, float]
    notes: tuple[str, ...]
    truth: MixedGraph | None

    def _marks(self, method: str) -> list[Mark]:
        if method == "sigma_cd":
            return self.result._posterior.marks()
        node: dict[Any, Any] = {str(v): v for v in self.result.nodes}
        edges = marked_edges(self.graphs[method])
        return [Mark(node[a], edge, node[b], None, "exact") for a, edge, b in edges]

    @property
    def table(self) -> pd.DataFrame:
        """Each pair that some method joins, with each method's edges from `a` to `b`."""
        edges = defaultdict(list)
        for method in self.graphs:
            for mark in self._marks(method):
                for a, edge, b in (mark[:3], Step(*mark[:3]).reversed()):
                    edges[a, b, method].append(edge)
        rows = []
        for a, b in combinations(self.result.nodes, 2):
            marks = [edges[a, b, method] for method in self.graphs]
            if any(marks):
                rows.append((a, b, *(" ".join(sorted(e)) for e in marks), _disagreement(marks)))
        return pd.DataFrame(rows, columns=["a", "b", *self.graphs, "disagreement"])

    @property
    def scores(self) -> pd.DataFrame | None:
        """Precision, recall and F1 of what each graph claims. None without a truth."""
        if self.truth is None:
            return None
        claims, nodes = {}, self.result.nodes
        for method in self.graphs:
            marks = self._marks(method)
            arrows = {(m.source, m.target) for m in marks if m.edge == "-->"}
            ancestors = ancestor_pairs(MixedGraph(nodes, arrows))
            if method == "sigma_cd":
                result = self.result
                if result._solved.shows_probabilities:
                    confirmed = result.ancestor_probabilities >= SETTLED
                else:
                    confirmed = (result.ancestors > 0) & (result.ancestor_status != "unstable")
                ancestors = {
                    (nodes[a], nodes[b])
                    for a, b in zip(*confirmed.to_numpy().nonzero(), strict=True)
                }
            adjacent = adjacent_pairs((m.source, m.target) for m in marks)
            claims[method] = Assertions(adjacent, ancestors, None if method == "fci" else arrows)
        return score(claims, self.truth)

    def draw(self) -> Figure:
        """Draw the three graphs in one figure, with each node in the same place in all."""
        from ..pictures.drawing import LEGEND_WIDTH, Canvas, new_figure
        from ..pictures.styles import add_legend, legend_height, styles_of

        marks = {method: self._marks(method) for method in self.graphs}
        canvas = Canvas(
            self.result.nodes, [mark for of_method in marks.values() for mark in of_method]
        )
        width, height = max(canvas.size[0], LEGEND_WIDTH), canvas.size[1]
        styles = {method: styles_of(of_method) for method, of_method in marks.items()}
        styles["fci"] = [s._replace(meaning=OF_FCI.get(s.edge, s.meaning)) for s in styles["fci"]]
        below = max(legend_height(used, width) for used in styles.values())
        total = below + height + 0.6
        figure = new_figure(len(marks) * width, total)
        for k, (method, its_marks) in enumerate(marks.items()):
            ax = figure.add_axes((k / len(marks), below / total, 1 / len(marks), height / total))
            canvas.draw(ax, its_marks, styles[method])
            ax.set_title(f"{method}\n{MEANINGS[method]}", fontsize=10)
            add_legend(ax, styles[method])
        return figure

    def __repr__(self) -> str:
        times = ", ".join(f"{method} {seconds:.2f} s" for method, seconds in self.seconds.items())
        table, scores = self.table, self.scores
        parts = [*self.notes, table.to_string(index=False) if len(table) else "No edges.", times]
        if scores is not None:
            parts.append(scores.to_string(float_format="{:.2f}".format, na_rep="-"))
        return "\n".join(parts)


def _disagreement(edges: list[list[str]]) -> str:
    """Say whether the methods differ in adjacency, or put a tail where another has only heads."""
    if not all(edges):
        return "adjacency"
    for end, head in ((0, "<"), (2, ">")):
        # PC's `---` leaves the direction open, as a circle does.
        marks = [{edge[end] for edge in of_method if edge != "---"} for of_method in edges]
        if {head} in marks and any("-" in ends for ends in marks):
            return "direction"
    return ""
