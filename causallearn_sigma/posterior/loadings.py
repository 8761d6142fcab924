"""Factors as nodes of the drawn graphs: which edges they may have, at what cost, and to begin."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data.datasets import Study
from ..data.scales import standardized
from ..graphs.nodes import Node
from ..mechanisms.rows import Rows
from ..solvers.problem import BIDIRECTED, DIRECTED, Flags
from .priors import arrow_penalty, hidden_penalty

LOADING = 1.0  # in log odds; a factor acts on many columns, so its arrow costs less than others
START_CHI2, START_ROWS = 9.0, 5000


class Loadings:
    """The factors are the nodes after the `measured` ones."""

    def __init__(self, nodes: Sequence[Node], measured: int, study: Study | None) -> None:
        self.measured, self.count = measured, len(nodes) - measured
        self.may_follow = np.zeros(len(nodes), bool)
        if study and self.count:
            rows, barred = Rows.of(study, nodes, {}, START_ROWS), study.imputed.barred
            self.may_follow[:measured] = (rows.is_free & [v not in barred for v in nodes])[
                :measured
            ]
            values = np.where(rows.is_free[:, None], rows.values, 0)
            values = rows.within(np.nan_to_num(standardized(values.T).T))
            self.products, self.rows = (
                values @ values.T + 1e-3 * np.eye(len(nodes)),
                values.shape[1],
            )

    def _padded(self, edges: Flags) -> Flags:
        return np.pad(edges, [(0, 0)] * (edges.ndim - 2) + [(0, self.count)] * 2)

    def fixed(self, fixed: Flags) -> Flags:
        """Widen `[value, kind, a, b]`. Nothing causes a factor, and two may be related."""
        fixed, factors = self._padded(fixed), slice(self.measured, None)
        fixed[0, :, factors] = fixed[0, :, :, factors] = True
        fixed[0, DIRECTED, factors] = ~self.may_follow
        fixed[0, BIDIRECTED, factors, factors] = np.eye(self.count, dtype=bool)
        return fixed

    def added_to(self, graph: Flags) -> Flags:
        """Widen a graph by the factors' edges that regressions on its parents show."""
        graph, factors = self._padded(graph), np.arange(self.count) + self.measured
        for v in np.flatnonzero(self.may_follow):
            at = np.concatenate([[v], factors, np.flatnonzero(graph[DIRECTED, :, v])])
            graph[DIRECTED, factors, v] = self._are_related(at)[0, 1 : self.count + 1]
        if self.count:
            graph[BIDIRECTED, factors[:, None], factors] = self._are_related(factors)
        return graph

    def _are_related(self, at: np.ndarray) -> Flags:
        inverse = np.linalg.inv(self.products[at[:, None], at])
        chi2 = self.rows * inverse**2 / np.outer(inverse.diagonal(), inverse.diagonal())
        return np.asarray(chi2 > START_CHI2) & ~np.eye(len(at), dtype=bool)

    def odds(self, among_measured: Flags) -> np.ndarray:
        """Return `[cause, effect]`: by how much each edge is likelier than one among columns."""
        odds = np.zeros((len(self.may_follow),) * 2)
        odds[self.measured :] = arrow_penalty(among_measured) - LOADING
        odds[self.measured :, self.measured :] += hidden_penalty(self.measured)
        return odds
