"""Perfect answers about independence, read off a known graph."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.datasets import Dataset, Study
from ..graphs.mixed import MixedGraph, as_mixed_graph
from ..graphs.nodes import Node, listing, node_set
from ..statements.plan import Query
from ..statements.statement import Context, Shift
from .protocol import Answers, Cost, IndependenceTest


def observed_nodes(graph: MixedGraph, observed: Any, columns: int) -> tuple[Node, ...]:
    """Return the node behind each column: those named, or else the graph's first ones."""
    nodes = graph.nodes[:columns] if observed is None else tuple(observed)
    if len(node_set(list(nodes), graph.nodes, "observed")) != columns or len(nodes) != columns:
        raise ValueError(
            f"observed must name a different node of true_graph for each of the {columns} "
            f"columns, but gives {listing(nodes)}."
        )
    return nodes


@dataclass(frozen=True, eq=False)
class SigmaSeparation(IndependenceTest):
    """Its log p-values are 0 and -inf."""

    graph: MixedGraph = field(default_factory=lambda: MixedGraph(()))
    node: Mapping[Node, Node] = field(default_factory=dict)  # of the graph, behind each column
    always_given: frozenset[Node] = frozenset()

    name, cit_class, cost, is_oracle = "sigma_separation", "SigmaOracle", Cost.LOOKUP, True
    compares = True
    option_names = ("true_graph", "observed", "selected")

    @classmethod
    def options_of(cls, built: Any) -> Mapping[str, Any] | None:
        if not cls.stands_for(type(built)):
            return None
        return {name: getattr(built, name) for name in cls.option_names}

    def observed(self, graph: MixedGraph, variables: tuple[Node, ...]) -> Any:
        named = self.options.get("observed")
        return variables if named is None and set(variables) <= set(graph.nodes) else named

    def for_study(self, study: Study) -> IndependenceTest:
        argument, variables = self.option_names[0], study.variables
        graph = as_mixed_graph(self.options.get(argument), argument)
        nodes = observed_nodes(graph, self.observed(graph, variables), len(variables))
        node = dict(zip(variables, nodes, strict=True))
        for dataset in study.datasets:
            context = Context(dataset.label)
            if dataset.is_context and context not in graph.nodes:
                raise ValueError(
                    f"The oracle cannot know the targets of {dataset.title}. Give true_graph a "
                    f"node {context!r} whose children they are."
                )
        given = node_set(self.options.get("selected", ()), graph.nodes, "selected")
        given |= {v for v in graph.nodes if isinstance(v, Context)}
        return replace(self, user_test=None, graph=graph, node=node, always_given=given)

    def check(self, datasets: Sequence[Dataset], *, testwise: bool) -> None:
        """There are no values to refuse."""

    def known_graph(self, variables: Sequence[Node]) -> MixedGraph:
        name = {self.node[v]: v for v in variables}
        graph = self.graph.latent_projection([v for v in self.graph.nodes if v not in name])
        edges = (
            [(name[a], name[b]) for a, b in edges] for edges in (graph.directed, graph.bidirected)
        )
        return MixedGraph(variables, *edges)

    def prepare(self, dataset: Dataset, seed: int) -> Answers:
        nodes = [self.node.get(v, v) for v in dataset.columns]
        graph = self.graph.intervene([self.node[v] for v in dataset.perfect_targets])
        if isinstance(shift := nodes[-1], Shift):
            nodes[-1] = Context(shift.condition)
            if nodes[-1] not in graph.nodes:
                edges = [(nodes[-1], self.node[target]) for target in shift.targets]
                graph = MixedGraph(
                    [*graph.nodes, nodes[-1]], [*graph.directed, *edges], graph.bidirected
                )
        always = self.always_given.difference(nodes)

        def log_p(queries: Sequence[Query]) -> np.ndarray:
            separated = [
                graph.is_separated([nodes[x]], [nodes[y]], [*always, *(nodes[v] for v in given)])
                for x, y, given in queries
            ]
            return np.where(separated, 0.0, -math.inf)

        return log_p


class DSeparation(SigmaSeparation):
    """causal-learn's oracle, whose graph has the columns' positions as its nodes."""

    name, cit_class = "d_separation", "D_Separation"
    option_names = ("true_dag",)  # type: ignore[assignment]

    def observed(self, graph: MixedGraph, variables: tuple[Node, ...]) -> Any:
        return range(len(variables))
