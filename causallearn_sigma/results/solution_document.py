"""A solution as plain values: a table of rivals or, for many nodes, the windows' findings."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..solvers.problem import EDGE_ROWS, FACT_ROWS, UNSEEN, Cell, Table
from ..solvers.solution import Solution
from ..solvers.windows.solution import WideSolution
from .fitted import AnySolution


def _sets(masks: np.ndarray) -> list[str]:
    """Write bit masks in hexadecimal, since many JSON readers round large integers."""
    return [f"{mask:x}" for mask in np.ascontiguousarray(masks).view(np.uint64).ravel().tolist()]


def _masks(sets: list[str], *shape: int) -> np.ndarray:
    masks = np.array([int(text, 16) for text in sets], np.uint64).view(np.int64)
    return masks.reshape(shape or -1)


def _losses(losses: np.ndarray) -> list[int | None]:
    return [None if loss == UNSEEN else loss for loss in losses.ravel().tolist()]


def _cells(losses: list[int | None], size: int) -> np.ndarray:
    values = [UNSEEN if loss is None else loss for loss in losses]
    return np.array(values, np.int64).reshape(FACT_ROWS, size, size)


def solution_document(solution: AnySolution) -> dict[str, Any]:
    if isinstance(solution, WideSolution):
        return _wide_document(solution)
    table, size = solution.table, len(solution.edges[0])
    # A rival differs little from the best graph, so only its changed columns are written.
    seen = (table.rival_loss < UNSEEN)[..., None, None]
    changes = np.where(seen, table.rival ^ table.best[:EDGE_ROWS], 0).reshape(-1, EDGE_ROWS * size)
    changed = np.nonzero(changes)
    return {
        "best": _sets(table.best[:FACT_ROWS]),
        "loss": int(table.best_loss[0]),
        "rival_loss": _losses(table.rival_loss),
        "rival_cell": changed[0].tolist(),
        "rival_column": changed[1].tolist(),
        "rival_change": _sets(changes[changed]),
        "floor": _losses(solution.lower_bound),
        "agreed": np.flatnonzero(solution.agreed).tolist(),
        "optimal": bool(solution.optimal),
        "finalists": _sets(solution.finalists),
        "hard_cost": solution.hard_cost,
        "offset": solution.offset,
    }


def read_solution(saved: dict[str, Any], size: int) -> AnySolution:
    if "edges" in saved:
        return _read_wide(saved, size)
    best, shape = _masks(saved["best"], FACT_ROWS, size), (FACT_ROWS, size, size)
    rival = np.tile(best[:EDGE_ROWS].ravel(), (math.prod(shape), 1))
    rival[saved["rival_cell"], saved["rival_column"]] ^= _masks(saved["rival_change"])
    agreed = np.zeros(shape, bool)
    agreed.flat[saved["agreed"]] = True
    loss, rival_loss = np.array([saved["loss"]], np.int64), _cells(saved["rival_loss"], size)
    return Solution(
        Table(best, loss, rival.reshape(*shape, EDGE_ROWS, size), rival_loss),
        _cells(saved["floor"], size),
        agreed,
        saved["optimal"],
        _masks(saved["finalists"], -1, EDGE_ROWS, size),
        saved["hard_cost"],
        saved["offset"],
    )


def _wide_document(solution: WideSolution) -> dict[str, Any]:
    values = solution.confidence.ravel().tolist()
    return {
        "edges": np.flatnonzero(solution.edges).tolist(),
        "loss": solution.loss,
        "confidence": [value if math.isfinite(value) else str(value) for value in values],
        "unstable": np.flatnonzero(~solution.agreed).tolist(),
        "rivals": [[list(cell), changed.tolist()] for cell, changed in solution.rivals.items()],
    }


def _read_wide(saved: dict[str, Any], size: int) -> WideSolution:
    edges, unstable = np.zeros((2, EDGE_ROWS, size, size), bool)
    edges.flat[saved["edges"]] = unstable.flat[saved["unstable"]] = True
    confidence = np.array(list(map(float, saved["confidence"]))).reshape(edges.shape)
    rivals = {Cell(*cell): np.array(changed) for cell, changed in saved["rivals"]}
    return WideSolution(edges, saved["loss"], confidence, ~unstable, rivals)
