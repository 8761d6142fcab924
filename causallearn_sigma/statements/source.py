"""What the sources of statements have in common: independence, shifts and shapes."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ..graphs.nodes import Node
from ..solvers.problem import Flags
from .plan import GraphChecks


class Scope(NamedTuple):
    """What a call asks about. Nodes are the variables, then contexts, then selection nodes."""

    nodes: tuple[Node, ...]
    variables: int
    tested: int  # the variables and contexts
    labels: tuple[Node, ...]  # of the datasets and their pool
    alpha: float
    is_alpha_chosen: bool  # not by the user; only then are the weights rebalanced

    def checks(self, graph: Flags) -> GraphChecks:
        return GraphChecks(graph, self.variables, self.tested)


class StatementSource(Protocol):
    """Keeps its answers, and hands them over as statements through `findings()`."""

    def check(self, graph: Flags) -> bool:
        """Test what a graph claims. Return whether another round of searching is called for."""
