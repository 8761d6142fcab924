"""What a block's slopes differ by between imputations, which Rubin's rule adds to their errors."""

from __future__ import annotations

import numpy as np

from ..solvers.problem import Flags
from .encoding import Encoding
from .equations import Equation, FittedBlock
from .rows import Rows

MOST_ROWS, FEWEST_IMPUTATIONS = 20_000, 3


class ImputationErrors:
    def __init__(self, encoding: Encoding, rows: Rows, is_present: Flags) -> None:
        rows = rows.at(rows.sampled(MOST_ROWS))
        assert rows.imputations is not None
        self.is_present, self.drawn = is_present, encoding.first_columns[list(rows.imputed)]
        table = rows.within(np.nan_to_num(encoding.table(rows.values)))
        draws = rows.within(np.nan_to_num(rows.imputations / encoding.scale[self.drawn, None]))
        self.products, self.crossed = table @ table.T, draws @ table.T
        self.crossed[:, :, self.drawn] = draws @ draws.swapaxes(1, 2)

    def _deviations(self, equation: Equation) -> np.ndarray:
        """Return `[imputation, coefficient]`, from a linear fit."""
        at = np.append(equation.column, equation.basis.parents)
        found = np.zeros((len(self.crossed), len(equation.coefficients)))
        place, which = np.nonzero(at[:, None] == self.drawn)
        used = np.flatnonzero(self.is_present[:, which].all(axis=1))
        if len(place) and len(at) > 1 and len(used) >= FEWEST_IMPUTATIONS:
            products = np.tile(self.products[at[:, None], at], (len(used), 1, 1))
            products[:, place] = crossed = self.crossed[np.ix_(used, which, at)]
            products[:, :, place] = crossed.swapaxes(1, 2)
            gram = products[:, 1:, 1:] + 1e-6 * np.eye(len(at) - 1)
            slopes = np.linalg.solve(gram, products[:, 1:, :1])[..., 0] / equation.sensitivity
            found[used, : len(at) - 1] = (slopes - slopes.mean(axis=0)) / (len(used) - 1) ** 0.5
        return found

    def added_to(self, block: FittedBlock) -> FittedBlock:
        deviations = np.hstack(list(map(self._deviations, block.equations)))
        if not deviations.any():
            return block
        return block._replace(errors=np.linalg.qr(np.vstack([block.errors, deviations]))[1])
