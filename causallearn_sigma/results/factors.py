"""A result's factors: their loadings, their edges in pictures and exports, and their summary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..data.imputed import Factor
from ..effects.arrows import Arrow
from ..graphs.nodes import Node, listing
from ..mechanisms.encoding import Encoding
from ..posterior.factor_draws import LIKELY, FactorDraws
from ..searching.marks import Mark
from ..solvers.problem import Ints
from ..support.wording import percent

MOST_NAMED, WORTH_SAYING = 8, 0.1


@dataclass(frozen=True, eq=False)
class FactorView:
    """`order` has each variable's position among the nodes."""

    draws: FactorDraws
    variables: tuple[Node, ...]
    order: Ints

    @cached_property
    def chances(self) -> np.ndarray:
        """`[factor, variable]`: the probability that it acts on that."""
        return self.draws.acts.mean(axis=0)[:, self.order]

    @property
    def likely(self) -> tuple[Factor, ...]:
        return tuple(self.draws.names[k] for k in self.draws.likely)

    def marks(self, threshold: float = LIKELY) -> list[Mark]:
        names, likely = self.draws.names, self.draws.likely.tolist()
        related = self.draws.related.mean(axis=0)
        edges = [
            (k, "-->", v, p)
            for k in likely
            for v, p in zip(self.variables, self.chances[k], strict=True)
        ]
        edges += [(k, "<->", names[j], related[k, j]) for k in likely for j in likely if k < j]
        count = len(self.draws.edges)
        return [
            Mark(names[k], edge, end, np.nan, "estimate", float(p * count / (count + 1)))
            for k, edge, end, p in edges
            if p * count / (count + 1) >= threshold
        ]

    def loadings(self, arrows: dict[tuple[int, int], Arrow], encoding: Encoding) -> np.ndarray:
        """Return `[variable, factor]`, as a mean over the graphs that have the factor."""
        size, scale = len(self.variables), encoding.scale[encoding.first_columns]
        found = np.zeros((size, len(self.draws.names)))
        first = len(scale) - len(self.draws.names)
        for (a, b), arrow in arrows.items():
            if a >= first and b < size:
                slope = arrow.effect * scale[a] / scale[b]
                found[b, a - first] = arrow.strength if np.isnan(slope) else slope
        return found * (self.chances.T / self.draws.probabilities.clip(1e-9)).clip(0, 1)

    def table(self, loadings: np.ndarray) -> pd.DataFrame:
        index = pd.Index(self.variables, tupleize_cols=False)
        return pd.DataFrame(loadings[:, self.draws.likely], index, list(map(str, self.likely)))

    def lines(self, loadings: np.ndarray) -> Iterator[str]:
        for k, (name, chance) in enumerate(
            zip(self.draws.names, self.draws.probabilities, strict=True)
        ):
            order = np.argsort(-np.abs(loadings[:, k]), kind="stable")
            moved = order[self.chances[k, order] >= LIKELY * chance]
            if chance >= LIKELY:
                shown = ", ".join(
                    f"{self.variables[v]} {loadings[v, k]:+.2f}" for v in moved[:MOST_NAMED]
                )
                more = f" and {len(moved) - MOST_NAMED} more" * (len(moved) > MOST_NAMED)
                yield f"Hidden {name} ({percent(min(chance, 0.99))}), loadings: {shown}{more}"
            elif chance >= WORTH_SAYING:
                yield (
                    f"In place of arrows, a hidden factor ({percent(chance)}) may stand behind "
                    f"{listing((self.variables[v] for v in moved), MOST_NAMED)}."
                )
        if ties := [f"{m.source} and {m.target}" for m in self.marks() if m.edge == "<->"]:
            yield f"Related: {'; '.join(ties[:MOST_NAMED])}" + "; and more" * (
                len(ties) > MOST_NAMED
            )
