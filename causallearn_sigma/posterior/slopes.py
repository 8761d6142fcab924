"""Noticing an unknown intervention that changes a slope, which no mechanism here stands for."""

from __future__ import annotations

import numpy as np

from ..mechanisms.rows import Rows
from ..solvers.problem import DIRECTED, Flags
from .priors import links_of

CHANGED_CHI2 = 50.0


def has_changed_slope(rows: Rows, graph: Flags) -> bool:
    """Look at each target that the search's `graph` gives an unknown intervention."""
    is_context, linked = rows.context >= 0, links_of(graph)
    for context, v in np.argwhere(graph[DIRECTED] & np.outer(is_context, rows.is_free)):
        values = rows.values[[v, *np.flatnonzero(linked[v] & rows.is_free)]]
        values = values / np.nanmax(np.abs(values), axis=1, keepdims=True, initial=1e-300)
        values = np.nan_to_num(rows.within(values))
        effect, causes = values[0], values[1:]
        left = effect - np.linalg.lstsq(causes.T, effect, rcond=None)[0] @ causes
        products = (causes * left)[:, rows.condition == rows.context[context]]
        if (
            products.sum(axis=1) ** 2 > CHANGED_CHI2 * rows.inflation * (products**2).sum(axis=1)
        ).any():
            return True
    return False
