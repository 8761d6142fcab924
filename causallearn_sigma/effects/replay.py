"""Solving the equations for noise that is given exactly, such as that of real rows."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from ..mechanisms.equations import Mechanisms
from ..mechanisms.families import Ordered, Positive, label_ranks
from .simulation import Replicated, Simulation


class Replay(Simulation):
    """A noise is a normal score, and the excess that no score gives, as beyond the seen tails.

    Both are `[column, replicate, point]`.
    """

    def __init__(self, fitted: Mechanisms, graph: int, equations: Replicated, count: int) -> None:
        size, each = len(equations), len(equations[0][1])
        super().__init__(fitted, graph, equations, np.zeros((size, 1)), np.zeros((size, each, 1)))
        self.values, self.scores, self.excess = np.zeros((3, size, each, count))

    def _chances(self, v: int) -> np.ndarray | None:
        """Return those of a category's labels but the first."""
        columns = self.encoding.columns(v)
        families = [self.equations[c][0].family for c in columns]
        if len(columns) == 1 or not all(isinstance(own, Ordered) for own in families):
            return None
        pairs = zip(columns, families, strict=True)
        return np.array(
            [self.encoding.restored(c, own.mean(self._predictor(c))) for c, own in pairs]
        )

    def _drawn(self, column: int) -> tuple[np.ndarray, np.ndarray | float]:
        """Return the column's value for its score, and what its excess is multiplied by."""
        family, predictor = self.equations[column][0].family, self._predictor(column)
        unit = family.link.size(predictor) if isinstance(family, Positive) else 1.0
        return family.draw(predictor, self.scores[column]) + 0 * predictor, unit

    def _follow(self, v: int) -> np.ndarray:
        columns = self.encoding.columns(v)
        if (chances := self._chances(v)) is not None:
            labels = self.encoding.levels[v][label_ranks(chances, self.scores[columns[0]])]
            return self.encoding.standardized(v, labels.ravel()).reshape(chances.shape)
        pairs = zip(map(self._drawn, columns), self.excess[columns], strict=True)
        return np.array([drawn + unit * excess for (drawn, unit), excess in pairs])

    def recover(self, rows: np.ndarray, rng: np.random.Generator) -> None:
        """Take on the noise of `[column, point]`. A discrete value leaves it an interval."""
        self.values[:], encoding = rows[:, None], self.encoding
        for v in range(len(encoding.variables)):
            columns, shares = (
                encoding.columns(v),
                rng.uniform(1e-6, 1 - 1e-6, self.values.shape[1:]),
            )
            if (chances := self._chances(v)) is not None:
                every = np.concatenate([1 - chances.sum(axis=0, keepdims=True), chances]).clip(0)
                rank = np.argmax(
                    [0 * rows[0] + 0.5, *map(encoding.restored, columns, rows[columns])], 0
                )
                ranks = np.arange(len(every))[:, None, None]
                below = (every * ((ranks < rank) + shares * (ranks == rank))).sum(axis=0)
                self.scores[columns[0]] = ndtri(below / every.sum(axis=0))
                continue
            for column in columns:
                predictor, values = self._predictor(column).ravel(), self.values[column].ravel()
                ends = self.equations[column][0].family.noise(predictor, values, 0 * values + 1)
                low, high = ends.reshape(2, *shares.shape)
                self.scores[column] = ndtri(ndtr(low) + shares * (ndtr(high) - ndtr(low))).clip(
                    low, high
                )
                drawn, unit = self._drawn(column)
                self.excess[column] = (self.values[column] - drawn) / unit
