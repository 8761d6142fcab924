"""Direct and total effects: the mean slope of one variable in another, over graphs and errors."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from ..solvers.problem import Ints
from .equations import Mechanisms, even_normal
from .simulation import Intervened, fitted_equations, noise_of, normal_points, solve_equations

MOST_REPLICATES, FEWEST_REPLICATES, CELLS = 600, 120, 3e5  # the last is replicates times pairs
CELLS_AT_ONCE = WIDE_CELLS = 1e7
CURVED_REPLICATES, FEWEST_POINTS, MOST_POINTS, CURVED_CELLS = 16, 16, 256, 1e6
BOTH_WAYS = 0.25  # a curve goes both ways if its lesser swing is this share of its greater one
MOST_DISSENT = 0.15  # the share of an arrow's graphs that may give it the other sign
# An edge that no draw has may still be there, as faint as so many standard errors would hide.
UNSEEN_Z = 2.0


class Arrow(NamedTuple):
    """What an arrow does, in the graphs that have it."""

    sign: str  # "+" or "-"; "±" if it goes both ways, "?" if graphs differ, "" beside a category
    effect: float  # the mean slope, in the columns' own units
    strength: float  # the mean size of the slope, in standard deviations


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

    def totals(self, count: int, size: int, causes: Ints) -> Iterator[tuple[Ints, np.ndarray]]:
        """Yield some causes and `[system, effect, cause]`: the response to holding it higher."""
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
            moves /= moves[np.arange(len(batch)), :, batch][:, :, None]
            yield batch, moves.transpose(1, 2, 0)


def arrows_of(fitted: Mechanisms) -> dict[tuple[int, int], Arrow]:
    """Return the arrows that any graph has, by their variables."""
    encoding, owner = fitted.encoding, fitted.encoding.owner
    sums: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros(5))
    for block, graphs in zip(fitted.blocks, fitted.users(), strict=True):
        for equation in block.equations:
            for column, (rise, fall) in zip(equation.basis.parents, equation.swings.T, strict=True):
                sums[column, equation.column] += len(graphs) * np.array(
                    [1, rise, fall, min(rise, fall), rise > fall]
                )
    squares: dict[tuple[int, int], float] = defaultdict(float)
    arrows = {}
    for (a, b), (count, rise, fall, lesser, rising) in sums.items():
        pair = int(owner[a]), int(owner[b])
        squares[pair] += ((rise + fall) / count) ** 2 / len(encoding.columns(pair[1]))
        sign, dissent = ("+", count - rising) if rise > fall else ("-", rising)
        if lesser > BOTH_WAYS * (rise + fall - lesser):
            sign = "±"
        elif dissent > MOST_DISSENT * count:
            sign = "?"
        effect = (rise - fall) / count * encoding.scale[b] / encoding.scale[a]
        if not np.isnan(encoding.indicates[[a, b]]).all():
            sign, effect = "", np.nan
        arrows[pair] = Arrow(sign, float(effect), squares[pair] ** 0.5)
    return arrows


def resolution(fitted: Mechanisms) -> np.ndarray:
    """Return `[column]`: the standard deviation of an effect on it that no draw would have."""
    equations = fitted_equations(fitted, 0)
    found = [equations[c][0].spread / equations[c][0].rows ** 0.5 for c in range(len(equations))]
    return UNSEEN_Z * np.array(found)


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
                (numbers, e.basis.parents, e.column, coefficients @ e.slopes)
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

    def _corrections(self) -> np.ndarray | None:
        """Return `[2, replicate, effect, cause]`, for a few: a correction, and its error.

        Along curves, slopes vary together. So the mean of their product, over simulated rows, is
        not the product of their means, and it would differ with other rows.
        """
        fitted, size = self.fitted, self.size
        count = min(int(CURVED_CELLS / CURVED_REPLICATES / size**2), MOST_POINTS)
        if not fitted.has_curves or count < FEWEST_POINTS:
            return None
        noise = noise_of(fitted, 0, normal_points(size, count))[:, None]
        rows = np.nan_to_num(
            solve_equations(fitted_equations(fitted, 0), noise, Intervened())[:, 0]
        )
        count, step, parts = rows.shape[1], -(-self.count // CURVED_REPLICATES), []
        two_values = fitted.encoding.two_values()
        for numbers, equation, coefficients in self.replicates:
            if (chosen := numbers % step == 0).any():
                parents = equation.basis.parents
                gradients = equation.basis.gradients(rows[parents], two_values)
                by_row = np.einsum("rt,tpn->rnp", coefficients[chosen], gradients)
                by_row = np.broadcast_to(by_row, (len(by_row), count, len(parents)))
                by_row = np.concatenate([by_row, by_row.mean(axis=1, keepdims=True)], axis=1)
                systems = numbers[chosen, None] // step * (count + 1) + np.arange(count + 1)
                parts.append((systems.ravel(), parents, equation.column, by_row))
        systems = -(-self.count // step) * (count + 1)
        ((_, totals),) = Slopes.of(parts).totals(systems, size, np.arange(size))
        totals = totals.reshape(-1, count + 1, size, size)
        excess = (totals[:, :-1] - totals[:, -1:]).clip(-10, 10)
        seen = min(equation.rows for block in fitted.blocks for equation in block.equations)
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
