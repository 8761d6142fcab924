"""Whether the effect of one variable on another can be read from observations.

Give the cause a new parent, which stands for an intervention. A set is an *adjustment set* if it is
σ-separated from that parent, and so is the outcome given the cause and the set (Forré and Mooij,
"Causal Calculus in the Presence of Cycles, Latent Confounders and Selection Bias", UAI 2019).
"""

from __future__ import annotations

from collections.abc import Collection

from .nodes import Node, reachable
from .structure import Structure

_INTERVENTION = object()


def descendants(graph: Structure, node: Node) -> frozenset[Node]:
    children: dict[Node, list[Node]] = {v: [] for v in graph.nodes}
    for a, b in graph.directed:
        children[a].append(b)
    return reachable([node], children)


def earlier_causes(graph: Structure, cause: Node, outcome: Node) -> frozenset[Node]:
    """Return the ancestors that the cause does not affect. If any set adjusts, this one does."""
    return graph.ancestors([cause, outcome]) - descendants(graph, cause) - {outcome}


def adjusts(graph: Structure, cause: Node, outcome: Node, given: Collection[Node]) -> bool:
    if outcome in given or not descendants(graph, cause).isdisjoint(given):
        return False
    arrows = [*graph.directed, (_INTERVENTION, cause)]
    widened = Structure([*graph.nodes, _INTERVENTION], arrows, graph.bidirected)
    return widened.is_separated([_INTERVENTION], [outcome], [cause, *given])


def minimal_adjustment(graph: Structure, cause: Node, outcome: Node) -> frozenset[Node] | None:
    kept = earlier_causes(graph, cause, outcome)
    if not adjusts(graph, cause, outcome, kept):
        return None
    # The outcome's own causes are dropped last, since they also make the estimate more precise.
    for v in sorted(
        (v for v in graph.nodes if v in kept), key=graph.parents([outcome]).__contains__
    ):
        kept = kept - {v} if adjusts(graph, cause, outcome, kept - {v}) else kept
    return kept


def instruments(
    graph: Structure, cause: Node, outcome: Node
) -> tuple[frozenset[Node], frozenset[Node]]:
    """Return what moves the outcome only through the cause, and the set given which it does.

    Such an estimate assumes linear effects, which obey d-separation even in a loop.
    """
    spouses = {v for pair in graph.bidirected if cause in pair for v in pair}
    near = (graph.parents([cause]) | spouses) - descendants(graph, cause) - {outcome}
    cut = Structure(graph.nodes, [e for e in graph.directed if e[0] != cause], graph.bidirected)
    for given in (earlier_causes(graph, cause, outcome), frozenset[Node]()):
        found = frozenset(
            v for v in near if cut.is_separated([v], [outcome], given - {v}, separation="d")
        )
        if found and cut.is_separated(found, [outcome], given - found, separation="d"):
            return found, given - found
    return frozenset(), frozenset()
