"""Finding a good acyclic graph by annealing its causal order."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...support.runtime import Runtime, TaskControl
from ..compilation import compile_kernel
from ..compiled.orders import Chain, Regressions, move_nodes
from ..connections import loop_labels
from ..problem import BIT, Flags

SWEEPS = 20  # over all nodes; more find the best order more often
HOTTEST, COLDEST = 1.2, 0.1  # temperatures, in the penalty of one term
MOST_TERMS = 58  # in one regression


def anneal(
    data: Regressions, seed: int, control: TaskControl, sweeps: int = SWEEPS
) -> tuple[np.ndarray, Flags]:
    """Return each node's BIC in the graph found, and that graph as `[parent, child]`."""
    data = Regressions(*map(np.array, data))  # writable, as compiled; joblib may map them read-only
    rng, size = np.random.default_rng(seed), len(data.partners)
    width = max(data.owner.shape[1], data.partners.shape[1], MOST_TERMS + 1)
    chain = Chain(
        place=rng.permutation(size).astype(float),
        chosen=np.zeros(len(data.rows), np.int64),
        cost=np.zeros(len(data.rows)),
        random=np.full(1, seed, np.int64),
        factor=np.zeros((MOST_TERMS + 1, width)),
        left=np.zeros((2, width)),
        picked=np.zeros((2, width), np.int64),
    )
    move_nodes(data, chain, np.arange(size, dtype=np.int64), -1.0)
    unit = float(np.median(data.penalty)) if len(data.penalty) else 0.0
    for heat in [*np.geomspace(HOTTEST, COLDEST, sweeps), 1e-6, 1e-6]:
        if control.expired:
            break
        move_nodes(data, chain, rng.permutation(size).astype(np.int64), unit * heat)
        chain.place[:] = np.argsort(chain.place, kind="stable").argsort(kind="stable")
    response, slot = np.nonzero(chain.chosen[:, None] & BIT[: data.owner.shape[1]])
    parents = np.zeros((size, size), bool)
    parents[data.owner[response, slot], np.searchsorted(data.first, response, "right") - 1] = True
    np.fill_diagonal(parents, False)
    return np.bincount(data.owner[:, 0], chain.cost, size), parents


def best_first(found: Iterable[tuple[np.ndarray, Flags]]) -> list[Flags]:
    """Rank the graphs, and give the best whichever pieces of the others score better.

    On many nodes, every search goes wrong somewhere, but seldom two in the same place.
    """
    (costs, best), *others = sorted(found, key=lambda found: found[0].sum().round(3))
    for other_costs, other in others:
        pieces = loop_labels((best ^ other) | (best ^ other).T)
        for piece in np.flatnonzero(np.bincount(pieces, other_costs - costs) < -1e-3):
            trial = np.where(pieces == piece, other, best)
            if len(set(loop_labels(trial))) == len(trial):
                best, costs = trial, np.where(pieces == piece, other_costs, costs)
    return [best, *(graph for _, graph in others)]


def compile_orders(runtime: Runtime) -> None:
    one, first = np.ones(1), np.arange(2, dtype=np.int64)
    none = np.full((1, 1), -1, np.int64)
    data = Regressions(np.ones((1, 1, 1)), none + 1, one, one, first, none)
    compile_kernel(move_nodes, lambda: anneal(data, 0, TaskControl()), runtime)
