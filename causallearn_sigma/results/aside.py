"""The columns that took no part in the search, back in their places among a result's nodes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.repair import FORMULA, Repair
from ..graphs.features import Feature
from ..graphs.nodes import Node
from ..searching.marks import Mark
from ..statements.knowledge import without_columns

MOST_LINES = 20  # in a summary


@dataclass(frozen=True, eq=False)
class Aside:
    nodes: tuple[Node, ...]  # all of them
    repairs: Mapping[Node, Repair]

    @property
    def parents(self) -> dict[Node, tuple[Node, ...]]:
        """A formula is the effect of its parts. The others have no edges."""
        return {v: own.details * (own.problem == FORMULA) for v, own in self.repairs.items()}

    @property
    def arrows(self) -> list[tuple[Node, Node]]:
        return [(u, v) for v, own in self.parents.items() for u in own]

    def marks(self, *, has_probabilities: bool = True) -> list[Mark]:
        chance = 1.0 if has_probabilities else None
        return [Mark(u, "-->", v, math.inf, "exact", chance) for u, v in self.arrows]

    def settled(self, feature: Feature) -> Feature:
        return without_columns(feature, self.parents) if self.repairs else feature

    def columns(self, table: pd.DataFrame, fill: object) -> pd.DataFrame:
        if not self.repairs:
            return table
        return table.reindex(columns=pd.Index(self.nodes, tupleize_cols=False), fill_value=fill)

    def square(
        self, table: pd.DataFrame, none: object, sure: object = None, *, kind: str = ""
    ) -> pd.DataFrame:
        """Widen a table of pairs. `kind` says whether it is of arrows, links or paths."""
        if not self.repairs:
            return table
        table = self.columns(self.columns(table, none).T, none).T
        values, at = table.to_numpy(copy=True), {v: k for k, v in enumerate(self.nodes)}
        np.fill_diagonal(values, "exact" if isinstance(none, str) else 0)
        for u, v in self.arrows[::-1] if kind else ():
            if kind == "paths":
                values[:, at[v]] = np.maximum(values[:, at[v]], values[:, at[u]])
            values[at[u], at[v]] = sure
            values[at[v], at[u]] = sure if kind == "links" else values[at[v], at[u]]
        return pd.DataFrame(values, table.index, table.columns)

    def edge_rows(self, table: pd.DataFrame, told: Sequence[Mark]) -> pd.DataFrame:
        """Add the formulas' arrows to a table of edges."""
        rows = [
            {**m._asdict(), "kind": "directed", "link_probability": 1.0, "rests_on_shape": False}
            for m in told
        ]
        if not rows:
            return table
        more = pd.DataFrame(rows)[table.columns].astype(table.dtypes.to_dict())
        return pd.concat([table, more], ignore_index=True)


def repair_table(repairs: Sequence[Repair]) -> pd.DataFrame:
    return pd.DataFrame([own[:4] for own in repairs], columns=list(Repair._fields[:4]))


def repair_lines(repairs: Sequence[Repair]) -> Iterator[str]:
    yield from (f"Repair: {own.action}" for own in repairs[:MOST_LINES])
    if len(repairs) > MOST_LINES:
        yield f"Repair: {len(repairs) - MOST_LINES} more, in result.repairs."
