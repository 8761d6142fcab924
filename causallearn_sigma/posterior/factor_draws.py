"""What the factors do in each draw, and the hidden causes that they amount to."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..data.imputed import Factor
from ..solvers.array_text import as_text, from_text
from ..solvers.problem import DIRECTED, EDGE_ROWS, Flags, Ints

LIKELY = 0.5  # the probability from which a factor is shown


@dataclass(frozen=True, eq=False)
class FactorDraws:
    """The factors are numbered after the evidence's nodes."""

    names: tuple[Factor, ...]
    edges: Flags  # [draw, factor, node or factor]: an arrow to a node, or a tie to another factor

    @classmethod
    def split(
        cls, names: tuple[Factor, ...], graphs: list[Ints], size: int
    ) -> tuple[FactorDraws, list[Ints]]:
        """Return the graphs too, as they are among the first so many nodes."""
        whole, rest = size + len(names), []
        edges = np.zeros((len(graphs), len(names), whole), bool)
        for own, graph in zip(edges, graphs, strict=True):
            kind, a, b = np.unravel_index(graph, (EDGE_ROWS, whole, whole))
            is_tie = (a >= size) & (kind != DIRECTED)
            own[a[a >= size] - size, b[a >= size]] = own[b[is_tie] - size, a[is_tie]] = True
            rest.append(((kind * size + a) * size + b)[a < size])
        return cls(names, edges), rest

    @cached_property
    def acts(self) -> Flags:
        """`[draw, factor, node]`."""
        return self.edges[..., : -len(self.names)]

    @cached_property
    def related(self) -> Flags:
        """`[draw, factor, factor]`, and each with itself."""
        return self.edges[..., -len(self.names) :] | np.eye(len(self.names), dtype=bool)

    @cached_property
    def probabilities(self) -> np.ndarray:
        """That each is there: that it acts on two nodes or more."""
        return np.asarray((self.acts.sum(axis=2) > 1).mean(axis=0))

    @property
    def likely(self) -> Ints:
        return np.flatnonzero(self.probabilities >= LIKELY)

    @cached_property
    def _sets(self) -> tuple[Ints, Ints]:
        """`[draw, node]`, as bits: the factors that act on it, and those related to these."""
        bits, reach = 1 << np.arange(len(self.names), dtype=np.int32), self.related @ self.acts
        return bits @ self.acts, bits @ reach

    def sharing(self, a: Any, b: Any) -> Flags:
        """Return `[draw, ...]`: whether two nodes have one factor, or two that are related."""
        return (self._sets[0][:, a] & self._sets[1][:, b]) != 0

    def as_document(self) -> dict[str, Any]:
        return {"names": list(map(str, self.names)), "edges": as_text(np.packbits(self.edges))}

    @classmethod
    def from_document(cls, saved: dict[str, Any], count: int, size: int) -> FactorDraws:
        names = tuple(map(Factor, saved["names"]))
        shape = count, len(names), size + len(names)
        bits = np.unpackbits(from_text(saved["edges"], "u1"), count=int(np.prod(shape)))
        return cls(names, bits.reshape(shape).astype(bool))
