"""How strong a hidden cause would have to be to undo an adjusted effect."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from .query import EffectQuery, EffectSize


def robustness_value(size: EffectSize) -> float:
    """Return the partial R², with both cause and outcome, from which the effect could be 0.

    See Cinelli and Hazlett, "Making Sense of Sensitivity", JRSS B, 2020.
    """
    square = (size.estimate / (size.exposure + 1e-300)) ** 2
    return float(2 / (1 + (1 + 4 / (square + 1e-300)) ** 0.5))


def partial_shares(asked: EffectQuery, given: Collection[int]) -> dict[int, tuple[float, float]]:
    """Return each covariate's linear partial R² with the cause and with the outcome."""
    encoding, ends = asked.encoding, [asked.cause, asked.outcome]
    rows = asked.rows.at(np.flatnonzero(~np.isnan(asked.rows.values[[*ends, *given]]).any(axis=0)))
    table = np.vstack([encoding.standardized(v, rows.values[v]) for v in (*ends, *given)])
    owner = np.concatenate([encoding.owner[encoding.columns(v)] for v in (*ends, *given)])
    table = rows.within(table) * (1 if rows.weights is None else rows.weights**0.5)
    gram, found = table @ table.T / table.shape[1] + 1e-9 * np.eye(len(table)), []
    for end, is_used in zip(ends, (owner != asked.outcome, owner >= 0), strict=True):
        inverse, own = np.linalg.inv(gram[np.ix_(is_used, is_used)]), owner[is_used]
        at, shares = np.flatnonzero(own == end), []
        for columns in (np.flatnonzero(own == v) for v in given):
            shared = inverse[np.ix_(columns, at)]
            gains = (shared * np.linalg.solve(inverse[np.ix_(columns, columns)], shared)).sum(
                axis=0
            )
            shares.append(float((gains / inverse[at, at]).max()))
        found.append(shares)
    return dict(zip(given, zip(*found, strict=True), strict=True))
