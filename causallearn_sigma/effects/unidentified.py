"""Which effects the rows cannot tell: those that move with slopes that are not identified."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from ..mechanisms.equations import Equation, FittedBlock, Mechanisms
from ..solvers.problem import Flags, Ints
from .slopes import Slopes

MOST_OPEN = 0.5  # the share of the graphs that may leave a number open, for it to be given
TRIALS, NUDGE = 2, 1e-5  # of random changes along all that is not identified
CHANCE_Z, BOUNDS = 4.0, (0.02, 0.4)  # a direction is itself estimated, to about 1 / √rows


def _noticeable(equation: Equation) -> float:
    return float(np.clip(CHANCE_Z / equation.scatter.fitted_rows**0.5, *BOUNDS))


def open_slopes(block: FittedBlock) -> Iterator[tuple[Equation, Flags]]:
    """Yield each equation, and whether its slope in each parent is open."""
    for equation, part in block.split(np.linalg.norm(block.unidentified, axis=0)):
        yield equation, part[: len(equation.basis.parents)] > _noticeable(equation)


def _nudges(
    fitted: Mechanisms, graph: int, rng: np.random.Generator
) -> Iterator[tuple[Equation, Ints, np.ndarray]]:
    """Yield equations, some columns, and `[trial, column]`: unnoticed changes of those slopes."""

    def amounts(count: int) -> np.ndarray:
        return rng.choice([-1, 1], (TRIALS, count)) * rng.uniform(0.7, 1.3, (TRIALS, count))

    determined = {c: e for c, e in fitted.equations(graph).items() if e.scatter.is_determined}
    for block in (fitted.blocks[k] for k in fitted.graphs[graph]):
        count = len(block.unidentified)
        for equation, part in block.split(amounts(count) @ block.unidentified) if count else ():
            parents = equation.basis.parents
            yield equation, parents, part[:, : len(parents)] * equation.sensitivity
        # Without overlap, a parent's effect may as well be that of what determines it.
        for equation in block.equations if determined else ():
            for cause in filter(None, map(determined.get, equation.basis.parents.tolist())):
                if np.isin(cause.basis.parents, equation.basis.parents).any():
                    slopes = np.append(1, -cause.linearized.slopes(cause.coefficients))
                    yield (
                        equation,
                        np.append(cause.column, cause.basis.parents),
                        amounts(1) * slopes,
                    )


def open_shares(
    fitted: Mechanisms, causes: Ints, held: Collection[int] | None = None
) -> np.ndarray:
    """Return `[cause, column]`: the share of the graphs in which that effect is not identified.

    Each cause is held in turn. If `held` is given, those are held together, and others shifted.
    """
    rng, size, parts, count = np.random.default_rng(0), len(fitted.encoding.owner), [], 0
    for graph in range(len(fitted.graphs)):
        if nudges := list(_nudges(fitted, graph, rng)):
            systems, count = count * (TRIALS + 1) + np.arange(TRIALS + 1), count + 1
            for e in fitted.equations(graph).values():
                slopes = np.tile(e.linearized.slopes(e.coefficients), (len(systems), 1))
                parts.append((systems, e.basis.parents, e.column, slopes))
            parts += [(systems[1:], at, e.column, NUDGE * change) for e, at, change in nudges]
    shares, place = np.zeros((len(causes), size)), 0
    if count and len(causes):
        least = np.array([_noticeable(e) for _, e in sorted(fitted.equations(0).items())])
        nudged = Slopes.of([part for part in parts if part[2] not in (held or ())])
        for batch, totals in nudged.totals(count * (TRIALS + 1), size, causes, holds=held is None):
            totals = totals.reshape(count, TRIALS + 1, size, len(batch))
            moves = np.abs(totals[:, 1:] - totals[:, :1]).max(axis=1) / NUDGE
            shares[place : (place := place + len(batch))] = (moves > least[:, None]).sum(axis=0).T
    return shares / len(fitted.graphs)
