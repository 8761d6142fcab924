"""One fitted graph as an `MSCM`, in the columns' own units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..graphs.nodes import Node
from ..mscm.mechanisms import Mechanism
from ..mscm.model import MSCM
from ..tables.columns import NOMINAL
from .encoding import Encoding
from .equations import Equation, FittedBlock, Mechanisms
from .simulation import DAMPING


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
        encoding, count, levels = (
            self.encoding,
            len(self.parents),
            self.encoding.levels[self.variable],
        )
        score = np.dot(self.loadings, inputs[count:])
        parents = np.vstack(
            [np.zeros((0, len(score))), *map(encoding.standardized, self.parents, inputs)]
        )
        means = np.array(
            [
                encoding.centre[e.column] + encoding.scale[e.column] * e.mean(parents)
                for e in self.equations
            ]
        )
        if encoding.kinds[self.variable] == NOMINAL:
            chances = np.vstack([1 - means.sum(axis=0), means]).clip(0).cumsum(axis=0)
            return levels[(ndtr(score) * chances[-1] > chances[:-1]).sum(axis=0)]
        if len(levels) == 2 and self.is_rounded:
            return levels[1 * (ndtr(-score) < (means[0] - levels[0]) / np.ptp(levels))]
        values = means[0] + encoding.scale[self.equations[0].column] * self.equations[0].noise(
            score
        )
        if not (len(levels) and self.is_rounded):
            return values
        return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]


def _factors(block: FittedBlock, owners: list[int]) -> Iterator[dict[int, float]]:
    """Yield independent causes with their loadings, by a Cholesky factorization.

    Taking first the variable with fewest ties keeps each cause within one clique of the graph.
    """
    variables = sorted(set(owners))
    first = [owners.index(v) for v in variables]
    left, tied = block.correlation[np.ix_(first, first)], np.eye(len(first), dtype=bool)
    a, b = np.searchsorted(variables, block.ties).T
    tied[a, b] = tied[b, a] = True
    for _ in variables:
        k = int(np.where(tied.diagonal(), tied.sum(axis=0), np.inf).argmin())
        loadings, members = left[k] / max(left[k, k], 1e-9) ** 0.5, np.flatnonzero(tied[k])
        yield {variables[j]: float(loadings[j]) for j in members}
        left = left - np.outer(loadings, loadings)
        tied[np.ix_(members, members)] = True
        tied[k] = tied[:, k] = False


def as_mscm(fitted: Mechanisms, graph: int) -> MSCM:
    encoding, names = fitted.encoding, fitted.encoding.variables
    mechanisms, latents = {}, list[Node]()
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
        inputs = {int(u) for e in block.equations for u in encoding.owner[e.basis.parents]}
        for v in set(owners):
            equations = tuple(e for e, u in zip(block.equations, owners, strict=True) if u == v)
            parents = tuple(np.unique(encoding.owner[equations[0].basis.parents]).tolist())
            hidden = {name: loadings[v] for name, loadings in shared.items() if v in loadings}
            is_rounded = v not in inputs or set(owners).isdisjoint(parents)
            weights = (*hidden.values(), alone.get(v, 0.0))
            function = FittedFunction(encoding, v, parents, equations, weights, is_rounded)
            mechanisms[v] = Mechanism([*(names[u] for u in parents), *hidden], function, 1.0, False)
    model = MSCM({name: mechanisms[v] for v, name in enumerate(names)}, latents)
    model._damping = 1 - DAMPING
    return model
