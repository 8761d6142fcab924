"""The graphs that were drawn, and the probabilities that are read from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..solvers.array_text import as_text, from_text
from ..solvers.problem import BIDIRECTED, DIRECTED, EDGE_ROWS, Flags, Ints
from .factor_draws import FactorDraws

LOG_STEP = 1 / 1024  # to which `lone` is kept
SETTLED, LEAST_GAIN = 0.85, 0.1  # the probability from which `G` shows an arrow; and that by shapes


def _needs_shape(shaped: np.ndarray, plain: np.ndarray) -> Flags:
    return (plain < SETTLED) & (shaped - plain > LEAST_GAIN)


@dataclass(frozen=True, eq=False)
class Draws:
    """Nodes are positions in the evidence's nodes.

    A finite number of draws can neither vouch for certainty, nor rank the edges that none has.
    So, as in Laplace's rule of succession, one more is added, from the evidence on each pair alone.
    """

    edges: Ints  # those that any draw has, as positions in an array [kind, a, b]; hidden a < b
    present: Flags  # [draw, edge]
    by_shape: Flags  # [edge]: it would not be settled without the shape of the noise
    lone_steps: np.ndarray  # [kind, a, b]: see `lone`
    lone_weight: float  # the share of the added draw
    notes: tuple[str, ...]
    factors: FactorDraws | None = None  # the edges above leave them out

    @classmethod
    def of(
        cls,
        graphs: list[Ints],
        plain: list[Ints] | None,
        lone: np.ndarray,
        notes: tuple[str, ...],
        factors: FactorDraws | None = None,
    ) -> Draws:
        """`plain` are graphs drawn without shapes, for comparison alone."""
        edges, which = np.unique(np.concatenate(graphs), return_inverse=True)
        present = np.zeros((len(graphs), len(edges)), bool)
        present[np.repeat(np.arange(len(graphs)), list(map(len, graphs))), which] = True
        plain = plain or graphs
        without = np.bincount(np.concatenate(plain), minlength=lone.size)[edges] / len(plain)
        steps = np.ceil(-np.log(np.maximum(lone, 1e-27)) / LOG_STEP)
        steps = np.where(lone > 0, steps, 65535).astype(np.uint16)
        by_shape = _needs_shape(present.mean(axis=0), without)
        return cls(edges, present, by_shape, steps, 1 / (len(graphs) + 1), notes, factors)

    @property
    def size(self) -> int:
        return self.lone_steps.shape[1]

    @cached_property
    def lone(self) -> np.ndarray:
        """`[kind, a, b]`: each edge's probability by the evidence on its pair alone."""
        return np.where(self.lone_steps == 65535, 0.0, np.exp(self.lone_steps * -LOG_STEP))

    def blended(self, share: Any, lone: Any) -> Any:
        """Return a probability from a share of the draws. It is 0 or 1 only if both parts are."""
        return np.round(share + self.lone_weight * (lone - share), 15)

    def as_matrices(self, by_edge: np.ndarray) -> np.ndarray:
        matrices = np.zeros((EDGE_ROWS, self.size, self.size), by_edge.dtype)
        matrices.flat[self.edges] = by_edge
        matrices[BIDIRECTED] += matrices[BIDIRECTED].T
        return matrices

    def having(self, kind: int, a: int, b: int) -> Flags:
        """Return whether each draw has an edge."""
        a, b = sorted((a, b)) if kind == BIDIRECTED else (a, b)
        return self.present @ (self.edges == (kind * self.size + a) * self.size + b)

    def graph(self, draw: int) -> Flags:
        return self.as_matrices(self.present[draw])

    @cached_property
    def typical(self) -> Ints:
        """The draws in order: first those with most of the likely edges and fewest others."""
        return np.argsort(self.present @ (0.5 - self.present.mean(axis=0)), kind="stable")

    @cached_property
    def probabilities(self) -> np.ndarray:
        """`[kind, a, b]`."""
        return self.blended(self.as_matrices(self.present.mean(axis=0)), self.lone)

    @cached_property
    def links(self) -> np.ndarray:
        """`[a, b]`: the probability of an edge of any kind."""
        return self.blended(self._linked(self.present), self._lone_links)

    @property
    def _lone_links(self) -> np.ndarray:
        return np.minimum(self.lone[DIRECTED] + self.lone[DIRECTED].T + self.lone[BIDIRECTED], 1)

    def _linked(self, present: Flags) -> np.ndarray:
        ends = np.sort(np.unravel_index(self.edges, self.lone.shape)[1:], axis=0)
        pairs, which = np.unique(ends[0] * self.size + ends[1], return_inverse=True)
        linked, shares = np.zeros((len(pairs), len(self.present)), bool), np.zeros((self.size,) * 2)
        np.logical_or.at(linked, which, present.T)
        shares.flat[pairs] = linked.mean(axis=1)
        return shares + shares.T

    @cached_property
    def with_factors(self) -> tuple[np.ndarray, np.ndarray]:
        """`[a, b]`: the probability of a hidden cause, and of a link, if factors count as one."""
        if not self.factors:
            return self.probabilities[BIDIRECTED], self.links
        _, a, b = np.unravel_index(self.edges, self.lone.shape)
        nodes, shared = np.arange(self.size), np.zeros((self.size, self.size))
        for v in nodes:
            shared[v, :v] = self.factors.sharing([v], nodes[:v]).mean(axis=0)
        besides = self.present & ~self.factors.sharing(a, b)
        hidden = self.as_matrices(besides.mean(axis=0))[BIDIRECTED]
        shared += shared.T
        return (
            self.blended(shared + hidden, self.lone[BIDIRECTED]),
            self.blended(shared + self._linked(besides), self._lone_links),
        )

    @cached_property
    def _paths(self) -> np.ndarray:
        """`[b, a, byte]`: a bit for each draw in which a path leads from a to b."""
        kind, tail, head = np.unravel_index(self.edges, self.lone.shape)
        masks = np.packbits(self.present, axis=0).T
        paths = np.zeros((self.size, self.size, masks.shape[1]), np.uint8)
        leaving = [np.flatnonzero((tail == v) & (kind == DIRECTED)) for v in range(self.size)]
        paths[head[kind == DIRECTED], tail[kind == DIRECTED]] = masks[kind == DIRECTED]
        pending = dict.fromkeys(range(self.size))
        while pending:
            del pending[v := next(iter(pending))]
            for k in leaving[v]:
                longer = paths[v] & masks[k] & ~paths[head[k]]
                if longer.any():
                    paths[head[k]] |= longer
                    pending[head[k]] = None
        return paths

    def having_path(self, a: int, b: int) -> Flags:
        return np.unpackbits(self._paths[b, a], count=len(self.present)).astype(bool)

    @cached_property
    def path_shares(self) -> np.ndarray:
        counts = [np.unpackbits(packed, axis=1).sum(axis=1) for packed in self._paths]
        return np.transpose(counts) / len(self.present)

    def as_document(self) -> dict[str, Any]:
        return {
            "count": len(self.present),
            "edges": self.edges.tolist(),
            "present": as_text(np.packbits(self.present.T)),
            "by_shape": np.flatnonzero(self.by_shape).tolist(),
            "lone": as_text(self.lone_steps.astype("<u2")),
            "doubt": self.lone_weight,
            "notes": list(self.notes),
            "factors": self.factors and self.factors.as_document(),
        }

    @classmethod
    def from_document(cls, saved: dict[str, Any], size: int) -> Draws:
        edges, count = np.array(saved["edges"], np.int64), saved["count"]
        bits = np.unpackbits(from_text(saved["present"], "u1"), count=len(edges) * count)
        present = bits.reshape(len(edges), count).T.astype(bool)
        by_shape = np.isin(np.arange(len(edges)), saved.get("by_shape", ()))
        # Up to version 6, some of the draws themselves were made without shapes.
        if 0 < len(plain := saved.get("plain", ())) < count:
            by_shape = _needs_shape(np.delete(present, plain, 0).mean(0), present[plain].mean(0))
        return cls(
            edges,
            present,
            by_shape,
            from_text(saved["lone"], "<u2").reshape(EDGE_ROWS, size, size),
            float(saved["doubt"]),
            tuple(saved["notes"]),
            FactorDraws.from_document(own, count, size) if (own := saved.get("factors")) else None,
        )
