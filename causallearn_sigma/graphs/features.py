"""Yes-or-no features of a causal graph, to ask about or to impose.

>>> from causallearn_sigma import MixedGraph
>>> indirect = Ancestor("a", "c") & ~Direct("a", "c")
>>> indirect.holds(MixedGraph("abc", ["ab", "bc"]))
True
>>> print(indirect | HasCycle())
((a is an ancestor of c and not a --> c) or the graph has a cycle)
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from .mixed import MixedGraph
from .nodes import Node


class Feature(ABC):
    """Combine features with `&`, `|` and `~`."""

    @abstractmethod
    def holds(self, graph: MixedGraph) -> bool:
        """Return whether the graph has this feature.

        Parameters
        ----------
        graph : MixedGraph
            The graph to look at.
        """

    def _parts(self, kind: type[AllOf | AnyOf]) -> tuple[Feature, ...]:
        return self.parts if isinstance(self, kind) else (self,)  # type: ignore[attr-defined]

    def __and__(self, other: Feature) -> Feature:
        if not isinstance(other, Feature):
            return NotImplemented
        return AllOf(self._parts(AllOf) + other._parts(AllOf))

    def __or__(self, other: Feature) -> Feature:
        if not isinstance(other, Feature):
            return NotImplemented
        return AnyOf(self._parts(AnyOf) + other._parts(AnyOf))

    def __invert__(self) -> Feature:
        return self.part if isinstance(self, Not) else Not(self)

    def __bool__(self) -> bool:
        raise TypeError("Combine features with &, | and ~, not with `and`, `or` and `not`.")


@dataclass(frozen=True)
class PairFeature(Feature):
    a: Node
    b: Node
    wording: ClassVar[str]

    def __post_init__(self) -> None:
        if self.a == self.b:
            raise ValueError(
                f"{type(self).__name__} needs two different nodes, not {self.a!r} twice."
            )

    def __str__(self) -> str:
        return self.wording.format(self.a, self.b)


class Direct(PairFeature):
    """`a` is a direct cause of `b`.

    Parameters
    ----------
    a, b : node
        Two different variables.
    """

    wording = "{} --> {}"

    def holds(self, graph: MixedGraph) -> bool:
        return (self.a, self.b) in graph.directed


class Confounded(PairFeature):
    """`a` and `b` have a hidden common cause.

    Parameters
    ----------
    a, b : node
        Two different variables.
    """

    wording = "{} <-> {}"

    def holds(self, graph: MixedGraph) -> bool:
        return (self.a, self.b) in graph.bidirected or (self.b, self.a) in graph.bidirected


class Ancestor(PairFeature):
    """`a` affects `b`, directly or not.

    Parameters
    ----------
    a, b : node
        Two different variables.
    """

    wording = "{} is an ancestor of {}"

    def holds(self, graph: MixedGraph) -> bool:
        return self.a in graph.ancestors([self.b])


class SameLoop(PairFeature):
    """`a` and `b` affect each other.

    Parameters
    ----------
    a, b : node
        Two different variables.
    """

    wording = "{} and {} share a loop"

    def holds(self, graph: MixedGraph) -> bool:
        return graph.ancestors([self.a]) == graph.ancestors([self.b])


@dataclass(frozen=True)
class HasCycle(Feature):
    """The graph has a directed cycle."""

    def holds(self, graph: MixedGraph) -> bool:
        return not graph.is_acyclic

    def __str__(self) -> str:
        return "the graph has a cycle"


@dataclass(frozen=True)
class Not(Feature):
    part: Feature

    def holds(self, graph: MixedGraph) -> bool:
        return not self.part.holds(graph)

    def __str__(self) -> str:
        return f"not {self.part}"


@dataclass(frozen=True)
class AllOf(Feature):
    parts: tuple[Feature, ...]

    def holds(self, graph: MixedGraph) -> bool:
        return all(part.holds(graph) for part in self.parts)

    def __str__(self) -> str:
        return f"({' and '.join(map(str, self.parts))})"


@dataclass(frozen=True)
class AnyOf(Feature):
    parts: tuple[Feature, ...]

    def holds(self, graph: MixedGraph) -> bool:
        return any(part.holds(graph) for part in self.parts)

    def __str__(self) -> str:
        return f"({' or '.join(map(str, self.parts))})"


def named_nodes(feature: Feature) -> set[Node]:
    if isinstance(feature, PairFeature):
        return {feature.a, feature.b}
    if isinstance(feature, AllOf | AnyOf):
        return set().union(*map(named_nodes, feature.parts))
    return named_nodes(feature.part) if isinstance(feature, Not) else set()
