"""From the direct slopes of linear systems to their total effects."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from ..solvers.problem import Ints

CELLS_AT_ONCE = 1e7


class Slopes(NamedTuple):
    """The direct slopes of many linear systems."""

    system: Ints
    cause: Ints
    effect: Ints
    value: np.ndarray

    @classmethod
    def of(cls, parts: list[tuple[Ints, Ints, int, np.ndarray]]) -> Slopes:
        """Each part has systems, parents, their effect, and `[system, parent]`."""
        none = np.zeros(0, np.int64)
        flat = [(none, none, none, np.zeros(0))] + [
            (
                systems.repeat(len(parents)),
                np.tile(parents, len(systems)),
                np.full(slopes.size, v),
                slopes.ravel(),
            )
            for systems, parents, v, slopes in parts
        ]
        return cls(*map(np.concatenate, zip(*flat, strict=True)))

    def totals(
        self, count: int, size: int, causes: Ints, *, holds: bool = True
    ) -> Iterator[tuple[Ints, np.ndarray]]:
        """Yield some causes and `[system, effect, cause]`: the response to a higher cause.

        Unless it `holds` the cause, this only adds to it.
        """
        diagonal, offset = np.arange(count * size), self.system * size
        cells = np.append(diagonal, offset + self.effect), np.append(diagonal, offset + self.cause)
        matrix = csc_matrix((np.append(np.ones(len(diagonal)), -self.value), cells))
        factors = splu(matrix, diag_pivot_thresh=1e-6, relax=1, panel_size=1)
        for batch in np.array_split(causes, int(count * size * len(causes) / CELLS_AT_ONCE) + 1):
            pushes = np.zeros((len(batch), count, size))
            pushes[np.arange(len(batch)), :, batch] = 1
            moves = factors.solve(pushes.reshape(len(batch), count * size).T).T.reshape(
                pushes.shape
            )
            # A push comes back to its own variable through a loop; holding it undoes that.
            if holds:
                moves /= moves[np.arange(len(batch)), :, batch][:, :, None]
            yield batch, moves.transpose(1, 2, 0)
