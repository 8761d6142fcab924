"""Whether the effect of one variable on another can be read from observations.

A set is an *adjustment set* if it holds nothing that lies on a path from the cause to the outcome
or follows from such a path, and σ-separates the two once those paths' first arrows are cut
(Shpitser, VanderWeele and Robins, "On the Validity of Covariate Adjustment for Estimating Causal
Effects", UAI 2010). The cut graph is that of the outcome under an intervention, beside the cause
and the set as they were observed. So this holds with loops too, unless such a path leads back to
the cause.
"""

from __future__ import annotations

from collections.abc import Collection

from .nodes import Node, reachable
from .structure import Structure


def descendants(graph: Structure, *nodes: Node) -> frozenset[Node]:
    children: dict[Node, list[Node]] = {v: [] for v in graph.nodes}
    for a, b in graph.directed:
        children[a].append(b)
    return reachable(nodes, children)


def earlier_causes(graph: Structure, cause: Node, outcome: Node) -> frozenset[Node]:
    """Return the ancestors that the cause does not affect. If any set adjusts, this one does."""
    return graph.ancestors([cause, outcome]) - descendants(graph, cause) - {outcome}


def adjusts(graph: Structure, cause: Node, outcome: Node, given: Collection[Node]) -> bool:
    held = Structure(graph.nodes, [e for e in graph.directed if e[1] != cause], ())
    on_paths = (descendants(held, cause) & held.ancestors([outcome])) - {cause}
    if not (descendants(graph, *on_paths) | {cause, outcome}).isdisjoint(given):
        return False
    if cause in descendants(graph, *on_paths):
        return False
    arrows = [(a, b) for a, b in graph.directed if a != cause or b not in on_paths]
    return Structure(graph.nodes, arrows, graph.bidirected).is_separated([cause], [outcome], given)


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
    earlier, later = earlier_causes(graph, cause, outcome), descendants(graph, cause) | {outcome}
    cut = Structure(graph.nodes, [e for e in graph.directed if e[0] != cause], graph.bidirected)

    def acts_only_through(movers: Collection[Node], given: frozenset[Node]) -> bool:
        return cut.is_separated(movers, [outcome], given.difference(movers), separation="d")

    near = (graph.parents([cause]) | spouses) - later
    for movers, is_near in (near, True), (graph.ancestors([cause]) - near - later, False):
        for given in earlier, frozenset[Node]():
            # What lies between a farther instrument and the cause must be left free.
            free = {v: frozenset([v]) if is_near else descendants(graph, v) for v in movers}
            found = frozenset(v for v in movers if acts_only_through([v], given - free[v]))
            kept = given.difference(*(free[v] for v in found))
            if found and acts_only_through(found, kept):
                return found, kept
    return frozenset(), frozenset()


def front_door(graph: Structure, cause: Node, outcome: Node) -> tuple[Node, frozenset[Node]] | None:
    """Return a mediator that carries the whole effect, and a set for both of its steps.

    The set adjusts the first step, and with the cause the second (Pearl, Biometrika, 1995).
    """
    between = (descendants(graph, cause) & graph.ancestors([outcome])) - {cause, outcome}
    for v in (v for v in graph.nodes if v in between):
        cut = Structure(graph.nodes, [edge for edge in graph.directed if v not in edge], ())
        if outcome in descendants(cut, cause):
            continue
        for given in earlier_causes(graph, cause, outcome), frozenset[Node]():
            if adjusts(graph, cause, v, given) and adjusts(graph, v, outcome, given | {cause}):
                return v, given
    return None
