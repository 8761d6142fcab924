"""Direct and total effects: the mean slope of one variable in another, over graphs and errors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..mechanisms.equations import Mechanisms, even_normal
from ..solvers.problem import Ints
from .simulation import simulated_rows
from .slopes import Slopes
from .unidentified import open_slopes

MOST_REPLICATES, FEWEST_REPLICATES, CELLS = 600, 120, 3e5  # the last is replicates times pairs
WIDE_CELLS = 1e7
CURVED_REPLICATES, FEWEST_POINTS, MOST_POINTS, CURVED_CELLS = 16, 16, 256, 1e6
# An edge that no draw has may still be there, as faint as so many standard errors would hide.
UNSEEN_Z = 2.0


def resolution(fitted: Mechanisms) -> np.ndarray:
    """Return `[column]`: the standard deviation of an effect on it that no draw would have."""
    equations = fitted.equations(0)
    return UNSEEN_Z * np.array([equations[c].level_error for c in range(len(equations))])


class Totals:
    """Standardized, and by column."""

    def __init__(self, fitted: Mechanisms) -> None:
        self.fitted, self.size = fitted, len(fitted.encoding.owner)
        fewest = np.clip(WIDE_CELLS / self.size**2, FEWEST_REPLICATES / 3, FEWEST_REPLICATES)
        count = np.clip(CELLS / self.size**2, fewest, MOST_REPLICATES)
        self.each = -(-int(count) // len(fitted.graphs))
        self.count = self.each * len(fitted.graphs)
        self.replicates = [replicate[1:] for replicate in fitted.replicates(self.each)]
        self.slopes = Slopes.of(
            [
                (numbers, e.basis.parents, e.column, e.linearized.slopes(coefficients))
                for numbers, e, coefficients in self.replicates
            ]
        )
        self.corrections = self._corrections()

    def direct(self) -> np.ndarray:
        """Return the mean `[cause, effect]`."""
        cells = self.slopes.cause * self.size + self.slopes.effect
        return (
            np.bincount(cells, self.slopes.value, self.size**2).reshape(self.size, -1) / self.count
        )

    def open_direct(self) -> np.ndarray:
        """Return `[cause, effect]`: the share of the graphs that leave that slope open."""
        found = np.zeros((self.size, self.size))
        for block, graphs in zip(self.fitted.blocks, self.fitted.users(), strict=True):
            for equation, flags in open_slopes(block):
                found[equation.basis.parents[flags], equation.column] += len(graphs)
        return found / len(self.fitted.graphs)

    def _corrections(self) -> np.ndarray | None:
        """Return `[2, replicate, effect, cause]`, for a few: a correction, and its error.

        Along curves, slopes vary together. So the mean of their product, over simulated rows, is
        not the product of their means, and it would differ with other rows.
        """
        fitted, size = self.fitted, self.size
        count = min(int(CURVED_CELLS / CURVED_REPLICATES / size**2), MOST_POINTS)
        if not fitted.has_curves or count < FEWEST_POINTS:
            return None
        rows, supports = simulated_rows(fitted, count), fitted.encoding.supports
        count, step, parts = rows.shape[1], -(-self.count // CURVED_REPLICATES), []
        for numbers, equation, coefficients in self.replicates:
            if (chosen := numbers % step == 0).any():
                parents = equation.basis.parents
                by_row = equation.slopes_by_row(rows[parents], supports, coefficients[chosen])
                by_row = np.concatenate([by_row, by_row.mean(axis=1, keepdims=True)], axis=1)
                systems = numbers[chosen, None] // step * (count + 1) + np.arange(count + 1)
                parts.append((systems.ravel(), parents, equation.column, by_row))
        systems = -(-self.count // step) * (count + 1)
        ((_, totals),) = Slopes.of(parts).totals(systems, size, np.arange(size))
        totals = totals.reshape(-1, count + 1, size, size)
        excess = (totals[:, :-1] - totals[:, -1:]).clip(-10, 10)
        seen = min(e.scatter.rows for block in fitted.blocks for e in block.equations)
        error = (1 / seen + 0.25 / count) ** 0.5  # these points are spread more evenly than rows
        return np.array([excess.mean(axis=1), excess.std(axis=1) * error])

    def summaries(self, causes: Ints, level: float) -> Iterator[tuple[Ints, np.ndarray]]:
        """Yield some causes, and `[4, cause, effect]`: mean, low, high, share without path."""
        tail, graphs = (1 - level) / 2, len(self.fitted.graphs)
        if graphs > 1:  # the quantiles of a few graphs hold fewer of the others than they say
            tail = max(tail - (0.5 - tail) / graphs, 0)
        for batch, totals in self.slopes.totals(self.count, self.size, causes):
            has_path = np.abs(totals) > 1e-13
            if self.corrections is not None:
                nearest = np.arange(self.count) // -(-self.count // CURVED_REPLICATES)
                shift, error = self.corrections[..., batch][:, nearest]
                deviates = even_normal(np.random.default_rng(0), self.count // self.each, self.each)
                totals = totals + (shift + error * deviates.reshape(-1, 1, 1)) * has_path
            found, is_any = np.zeros((4, self.size, len(batch))), has_path.any(axis=0)
            values = totals[:, is_any].T
            # A loop whose gain may be near 1 gives a few values of any size.
            by_graph = np.sort(values.reshape(-1, len(self.fitted.graphs), self.each))
            middle = by_graph[..., (self.each - 1) // 2] + by_graph[..., self.each // 2]
            middle, spare = np.sort(middle / 2), len(self.fitted.graphs) // 30
            found[0, is_any] = middle.clip(middle[:, [spare]], middle[:, [-1 - spare]]).mean(axis=1)
            found[1:3, is_any] = np.quantile(values, [tail, 1 - tail], axis=1, method="hazen")
            found[3] = 1 - has_path.mean(axis=0)
            yield batch, found.swapaxes(1, 2)
