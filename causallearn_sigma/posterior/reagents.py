"""Arrows out of a target whose reagent blocks its activity, more than it lowers its amount."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..mechanisms.rows import Rows
from .priors import STRAY

MOVED_Z = 5.0
MOST_ODDS = 2 * STRAY  # enough to pay for the arrow, and for the shift that its slope misses


def reagent_odds(rows: Rows, confidence: np.ndarray) -> np.ndarray:
    """Return log odds `[target, variable]`. No slope shows such an arrow, so the tests tell."""
    odds = np.zeros(confidence.shape)
    if not rows.treatment.any():
        return odds
    groups = pd.DataFrame(rows.values.T).groupby(rows.condition)
    means = groups.mean()
    z = ((means - means.median()).abs() / groups.std().median() * groups.count() ** 0.5).to_numpy()
    for t in np.flatnonzero(rows.treatment.any(axis=0)):
        moves = z[rows.treatment[:, t] > 0]
        # A slope could hardly move an effect more plainly than the target itself has moved.
        odds[t] = confidence[t].clip(0, MOST_ODDS) * (
            moves > np.maximum(moves[:, [t]], MOVED_Z)
        ).any(axis=0)
    return odds
