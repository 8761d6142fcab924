"""From statements to a problem: which graphs are considered, in the solvers' integers."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from ..graphs import features
from ..graphs.features import AllOf, AnyOf, Confounded, Direct, Feature, HasCycle
from ..graphs.nodes import Node, listing, suggestion
from ..graphs.structure import SEPARATIONS
from ..solvers.connections import on_paths
from ..solvers.engine import in_windows
from ..solvers.masks import for_problem, mask_array, node_mask
from ..solvers.problem import (
    ANCESTOR,
    BIDIRECTED,
    DIRECTED,
    SCALE,
    WORD_NODES,
    Cell,
    Conflict,
    Flags,
    Formula,
    Junction,
    Literal,
    Problem,
    negate,
    none_of,
)
from ..statements.knowledge import among_variables
from ..statements.order import Tiers, against_exogenous, against_tiers, no_cells, without
from ..statements.record import Evidence
from ..statements.statement import Context, Selection, is_variable
from ..support.options import Settings, check_choice, check_flag

LARGEST_LOSS = 2.0**60


@dataclass(frozen=True)
class Hypotheses:
    """The class of graphs that are considered."""

    separation: str = "sigma"
    acyclic: bool = False
    confounders: bool = True
    knowledge: tuple[Feature, ...] = ()
    soft_targets: tuple[tuple[Context, tuple[Node, ...]], ...] = ()
    tiers: Tiers = ()
    exogenous: tuple[Node, ...] = ()

    def __post_init__(self) -> None:
        check_choice("separation", self.separation, SEPARATIONS)
        check_flag("acyclic", self.acyclic)
        check_flag("confounders", self.confounders)

    @property
    def forbids_cycles(self) -> bool:
        return bool(self.acyclic) or ~HasCycle() in self.knowledge

    def orders_paths(self, nodes: tuple[Node, ...]) -> bool:
        """Whether a later tier could reach an earlier one by way of a column that is in none."""
        placed = {v for group in (*self.tiers, self.exogenous) for v in group}
        return len(self.tiers) > 1 and not placed.issuperset(filter(is_variable, nodes))

    def rules_on_paths(self, nodes: tuple[Node, ...]) -> bool:
        """Whether an edge that is not forbidden outright may still break a rule."""
        edges = (f.part if isinstance(f, features.Not) else f for f in self.knowledge)
        only_edges = all(isinstance(edge, Direct | Confounded) for edge in edges)
        return bool(self.acyclic) or not only_edges or self.orders_paths(nodes)

    @property
    def unconfounded(self) -> list[tuple[Node, Node]]:
        """The pairs on whose hidden cause the knowledge has a say, other than to require it."""

        def pairs(feature: Feature) -> Iterator[tuple[Node, Node]]:
            if isinstance(feature, Confounded):
                yield feature.a, feature.b
            for part in (feature.part,) if isinstance(feature, features.Not) else ():
                yield from pairs(part)
            for part in feature.parts if isinstance(feature, AllOf | AnyOf) else ():
                yield from pairs(part)

        return [pair for f in self.knowledge if not isinstance(f, Confounded) for pair in pairs(f)]

    def without(self, aside: Collection[Node]) -> Hypotheses:
        """Return the same, but for the columns that are set aside."""
        return replace(
            self,
            knowledge=among_variables(self.knowledge, aside),
            tiers=without(aside, self.tiers),
            exogenous=tuple(v for v in self.exogenous if v not in aside),
        )

    def given(self, inputs: tuple[Node, ...]) -> Hypotheses:
        """Return the same, with these exogenous too."""
        return replace(self, exogenous=tuple(dict.fromkeys(self.exogenous + inputs)))

    def check_names(self, variables: tuple[Node, ...]) -> None:
        position = {node: k for k, node in enumerate(variables)}
        for feature in self.knowledge:
            to_formula(feature, position, "background_knowledge")

    def allowed_arrows(self, nodes: tuple[Node, ...]) -> Flags:
        """Return False where the knowledge forbids `row → column` outright."""
        allowed, position = np.ones((len(nodes),) * 2, bool), {v: k for k, v in enumerate(nodes)}
        for feature in self.knowledge:
            if isinstance(feature, features.Not) and isinstance(
                feature.part, Direct | features.Ancestor
            ):
                allowed[position[feature.part.a], position[feature.part.b]] = False
        for _, cells in self.bans(nodes):
            allowed &= ~cells[DIRECTED]
        return allowed

    def in_order(self, graph: Flags, nodes: tuple[Node, ...]) -> Flags:
        """Return a graph without the paths that run against the tiers."""
        if not self.orders_paths(nodes):
            return graph
        backward = against_tiers(self.tiers, nodes, with_paths=True)[ANCESTOR]
        return np.array([graph[DIRECTED] & ~on_paths(graph[DIRECTED], backward), graph[BIDIRECTED]])

    def bans(self, nodes: tuple[Node, ...]) -> Iterator[tuple[str, Flags]]:
        """Yield the rules that rule out very many cells `[kind, a, b]`, and their words."""
        if self.tiers:
            yield "tiers", against_tiers(self.tiers, nodes, with_paths=self.orders_paths(nodes))
        if self.exogenous:
            words = f"exogenous: {listing(self.exogenous)}"
            yield words, against_exogenous(self.exogenous, nodes)
        if not self.confounders:
            cells, is_column = no_cells(len(nodes)), np.array(list(map(is_variable, nodes)))
            is_inner = is_column & np.array([v not in self.exogenous for v in nodes])
            cells[BIDIRECTED] = np.outer(is_inner, is_column) | np.outer(is_column, is_inner)
            yield "confounders=False", cells & ~np.eye(len(nodes), dtype=bool)

    def rules(self, nodes: tuple[Node, ...]) -> Iterator[tuple[str, Feature]]:
        """Yield what every graph must satisfy, with the words that name it in a conflict."""
        for feature in self.knowledge:
            yield f"background_knowledge: {feature}", feature
        if self.acyclic:
            yield "acyclic=True", ~HasCycle()
        for context, targets in self.soft_targets:
            if context not in nodes:  # most soft conditions need no node
                continue
            others = (v for v in nodes if is_variable(v) and v not in targets)
            spared = AllOf(tuple(~Direct(context, v) for v in others))
            yield f"{context} targets only {list(targets)}", spared
        if not all(map(is_variable, nodes)):
            yield "the roles of context and selection nodes", AllOf(tuple(_roles(nodes)))


def _roles(nodes: tuple[Node, ...]) -> Iterator[Feature]:
    """Context nodes can only cause variables, and selection nodes can only be caused by them."""
    for a, b in permutations(nodes, 2):
        if is_variable(a) and is_variable(b):
            continue
        targets = isinstance(a, Context) and is_variable(b)
        if not (targets or (is_variable(a) and isinstance(b, Selection))):
            yield ~Direct(a, b)
        both_contexts = isinstance(a, Context) and isinstance(b, Context)
        yield Confounded(a, b) if both_contexts else ~Confounded(a, b)


def to_formula(feature: Feature, position: Mapping[Node, int], argument: str) -> Formula:
    def fact(kind: int, a: int, b: int) -> Literal:
        return Literal(Cell(kind, a, b), True)

    def translate(feature: Feature) -> Formula:
        if isinstance(feature, features.Not):
            return negate(translate(feature.part))
        if isinstance(feature, AllOf | AnyOf):
            return Junction(isinstance(feature, AllOf), tuple(map(translate, feature.parts)))
        if isinstance(feature, HasCycle):
            return Junction(False, tuple(fact(ANCESTOR, v, v) for v in range(len(position))))
        if not isinstance(feature, features.PairFeature):
            raise TypeError(
                f"{argument} must be built from Direct, Confounded, Ancestor, SameLoop and "
                f"HasCycle, not {feature!r}."
            )
        for end in (feature.a, feature.b):
            if end not in position:
                raise ValueError(
                    f"{argument}: {end!r} is not a variable. {suggestion(end, position)}"
                )
        a, b = position[feature.a], position[feature.b]
        if isinstance(feature, Confounded):
            return fact(BIDIRECTED, min(a, b), max(a, b))
        if isinstance(feature, features.SameLoop):
            return Junction(True, (fact(ANCESTOR, a, b), fact(ANCESTOR, b, a)))
        return fact(DIRECTED if isinstance(feature, Direct) else ANCESTOR, a, b)

    return translate(feature)


def build_problem(evidence: Evidence, hypotheses: Hypotheses) -> Problem:
    hard = np.isinf(evidence.weight)
    weight = np.where(hard, np.sign(evidence.weight), np.round(evidence.weight * SCALE))
    if (np.abs(weight).sum() + SCALE) * (hard.sum() + 1) > LARGEST_LOSS:
        raise ValueError(
            "statements: the weights are too large to add exactly. Scale them down, and use "
            "math.inf for those that must hold."
        )
    nodes, size = evidence.nodes, len(evidence.nodes)
    position = {node: k for k, node in enumerate(nodes)}
    rules = tuple(
        to_formula(f, position, "background_knowledge") for _, f in hypotheses.rules(nodes)
    )
    bans = tuple(cells for _, cells in hypotheses.bans(nodes))
    if not in_windows(size):
        rules, bans = (*rules, *map(none_of, bans)), ()
    targets = [[position[v] for v in shift.targets] for shift in evidence.shifts]
    entered = mask_array([0] * size + list(map(node_mask, targets)))[evidence.y]
    first_target = np.array([0] * size + list(map(min, targets)), np.int64)[evidence.y]
    is_shift = evidence.y >= size
    cleared = round(evidence.tests.cleared * SCALE) if evidence.tests else 0
    return Problem(
        size,
        np.where(is_shift, first_target, evidence.x),
        np.where(is_shift, evidence.x, evidence.y),
        for_problem(evidence.given, size),
        for_problem(evidence.intervened, size),
        for_problem(entered, size),
        weight.astype(np.int64),
        hard,
        hypotheses.separation == "sigma",
        rules,
        bans=bans,
        cleared=np.array(list(map(is_variable, nodes))) * cleared if cleared else None,
    )


def check_wide(size: int, hypotheses: Hypotheses, settings: Settings) -> None:
    """Refuse what only a problem in one piece can have."""
    if not in_windows(size):
        return
    beyond = f"Beyond {WORD_NODES} nodes the graph is solved a neighbourhood at a time, so"
    if settings.prove not in ("auto", "none") or settings.solver == "asp":
        raise ValueError(f"{beyond} nothing can be proved. Leave prove and solver at 'auto'.")
    for feature in hypotheses.knowledge:
        edge = feature.part if isinstance(feature, features.Not) else feature
        if not isinstance(edge, Direct | Confounded) and feature != ~HasCycle():
            raise ValueError(
                f"{beyond} background_knowledge can only require or forbid edges, and forbid "
                f"cycles. Leave out '{feature}', or use fewer variables."
            )


@contextmanager
def naming_conflicts(evidence: Evidence, hypotheses: Hypotheses) -> Iterator[None]:
    """Put a solver's `Conflict` in the user's words."""
    try:
        yield
    except Conflict as conflict:
        nodes = evidence.nodes
        words = [
            text for listed in (hypotheses.rules, hypotheses.bans) for text, _ in listed(nodes)
        ]
        lines = [words[k] for k in conflict.rules]
        lines += map(str, evidence.statements(sorted(conflict.statements)))
        raise ValueError(
            "These hard constraints conflict, so no graph meets them all. Drop one of them, or "
            "give a statement a finite weight:" + "".join(f"\n  {line}" for line in lines)
        ) from None
