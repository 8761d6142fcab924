"""One fitted graph as an `MSCM`, in the columns' own units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..data.columns import NOMINAL
from ..graphs.nodes import Node
from ..mechanisms.encoding import Encoding
from ..mechanisms.equations import Equation, FittedBlock, Mechanisms
from ..mechanisms.families import label_ranks
from ..mscm.mechanisms import Mechanism
from ..mscm.model import MSCM
from .simulation import DAMPING, in_order


@dataclass(frozen=True, eq=False)
class FittedFunction:
    """Takes the parents, and then standard normal hidden causes and noise."""

    encoding: Encoding
    variable: int
    parents: tuple[int, ...]
    equations: tuple[Equation, ...]
    loadings: tuple[float, ...]
    is_rounded: bool  # not inside a loop, where steps would keep it from settling

    def __call__(self, *inputs: np.ndarray) -> np.ndarray:
        return self._drawn(inputs, self.is_rounded)

    def after_loop(self, *inputs: np.ndarray) -> np.ndarray:
        return self._drawn(inputs, True)

    def _drawn(self, inputs: tuple[np.ndarray, ...], is_rounded: bool) -> np.ndarray:
        encoding, v, first = self.encoding, self.variable, self.equations[0]
        score, levels = np.dot(self.loadings, inputs[len(self.parents) :]), encoding.levels[v]
        columns = (
            encoding.standardized(u, own if encoding.is_number[u] else encoding.nearest(u, own))
            for u, own in zip(self.parents, inputs, strict=False)
        )
        parents = np.vstack([np.zeros((0, len(score))), *columns])
        if encoding.kinds[v] == NOMINAL or (len(levels) == 2 and is_rounded):
            means = np.array([encoding.restored(e.column, e.mean(parents)) for e in self.equations])
            if encoding.kinds[v] == NOMINAL:
                return levels[label_ranks(means, score)]
            return levels[1 * (ndtr(-score) < (means[0] - levels[0]) / np.ptp(levels))]
        values = encoding.restored(first.column, first.family.draw(first.predictor(parents), score))
        return encoding.nearest(v, values) if is_rounded else values


def _factors(block: FittedBlock, owners: list[int]) -> Iterator[dict[int, float]]:
    """Yield independent causes with their loadings, by a Cholesky factorization.

    Taking first the variable with fewest ties keeps each cause within one clique of the graph.
    """
    variables = sorted(set(owners))
    first = [owners.index(v) for v in variables]
    left, tied = block.correlation[np.ix_(first, first)], np.eye(len(first), dtype=bool)
    a, b = np.searchsorted(variables, block.confounded).T
    tied[a, b] = tied[b, a] = True
    for _ in variables:
        k = int(np.where(tied.diagonal(), tied.sum(axis=0), np.inf).argmin())
        loadings, members = left[k] / max(left[k, k], 1e-9) ** 0.5, np.flatnonzero(tied[k])
        yield {variables[j]: float(loadings[j]) for j in members}
        left = left - np.outer(loadings, loadings)
        tied[np.ix_(members, members)] = True
        tied[k] = tied[:, k] = False


def as_mscm(fitted: Mechanisms, graph: int) -> MSCM:
    encoding, names, equations = fitted.encoding, fitted.encoding.variables, fitted.equations(graph)
    mechanisms, latents = dict[int, Mechanism](), list[Node]()
    looped = {v for loop in in_order(equations, encoding.owner) if len(loop) > 1 for v in loop}
    for block in (fitted.blocks[k] for k in fitted.graphs[graph]):
        owners = [int(encoding.owner[e.column]) for e in block.equations]
        shared, alone = {}, dict[int, float]()
        for loadings in _factors(block, owners):
            if len(loadings) > 1:
                latents.append(
                    f"hidden({', '.join(str(names[v]) for v in loadings)}) {len(latents) + 1}"
                )
                shared[latents[-1]] = loadings
            else:
                alone |= loadings
        for v in set(owners) - mechanisms.keys():  # a category's labels may lie in several blocks
            own = tuple(equations[column] for column in encoding.columns(v))
            parents = tuple(np.unique(encoding.owner[own[0].basis.parents]).tolist())
            hidden = {name: loadings[v] for name, loadings in shared.items() if v in loadings}
            weights = (*hidden.values(), alone.get(v, 0.0))
            function = FittedFunction(encoding, v, parents, own, weights, v not in looped)
            mechanisms[v] = Mechanism([*(names[u] for u in parents), *hidden], function, 1.0, False)
    model = MSCM({name: mechanisms[v] for v, name in enumerate(names)}, latents)
    model._damping = 1 - DAMPING
    return model
