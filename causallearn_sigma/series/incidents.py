"""Which series changed of their own accord in new steps, and not by following their causes."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, logsumexp, softmax

from ..effects.changes import SHIFT_WIDTH, SPREAD_MISFIT, SPREAD_WIDTH, WAYS, log_ratio
from ..effects.new_rows import MISFIT
from ..effects.root_causes import EXPECTED_CHANGES, OCCAM
from ..mechanisms.equations import BATCH_SIZES
from .past import Past


def changed_series(past: Past, moves: np.ndarray, outcome: int | None) -> pd.DataFrame:
    """`moves` is `[step, variable]`, from the usual means. The index is of positions."""
    (draws, width, size, _), is_seen = past.shape, ~np.isnan(moves[past.shape[1] - 1 :])
    moves = np.nan_to_num(pd.DataFrame(moves).ffill().bfill().to_numpy())
    steps = np.stack([moves[width - 1 - k : len(moves) - k] for k in range(width)], axis=1)
    slopes, means, counts = past.mean_slopes(), steps.mean(axis=0), is_seen.sum(axis=0).clip(1)
    noise = steps[:, 0] - np.tensordot(steps, slopes)
    passed = sum(
        own @ np.tile(mean, draws)
        for own, mean in zip(past.by_lag(past.effects), means, strict=True)
    )
    sizes, variances = means[0] - np.reshape(passed, (draws, size)), past.usual[1:] + 1e-300
    of_batch = np.exp(
        [
            np.interp(np.log(n), np.log(BATCH_SIZES), np.log(own))
            for n, own in zip(counts, variances.T, strict=True)
        ]
    )
    # What only follows a cause that went far out is not blamed.
    misfit = MISFIT**2 * np.tensordot((steps**2).mean(axis=0), slopes**2)
    unit, doubt = variances[0] + misfit, of_batch + misfit + sizes.var(axis=0)
    level = log_ratio(sizes / unit**0.5, doubt / unit, SHIFT_WIDTH)
    chance = 2 / np.maximum(counts - 1, 1)
    excess = np.maximum(3 * (np.cbrt(noise.var(axis=0) / unit) - 1) + chance / 3, 0)
    spread = log_ratio(excess, chance + SPREAD_MISFIT**2, SPREAD_WIDTH) + 0 * level
    prior = np.log(EXPECTED_CHANGES / size)
    odds = prior + logsumexp(
        np.array([level, spread, level + spread]) + WAYS[:, None, None], axis=0
    )
    weights = softmax((prior - OCCAM) * expit(odds).sum(axis=1))
    table = pd.DataFrame(
        {"probability": (weights @ expit(odds)).clip(0, 1), "size": weights @ sizes}
    )
    keys = [-(weights @ odds), -table.probability.round(6)]
    if outcome is not None:
        table["contribution"] = table.probability * (
            _reach(slopes, outcome, len(steps)) * noise
        ).sum(axis=0)
        keys.append(-table.contribution.abs())
    table[~is_seen.any(axis=0)] = np.nan
    return table.iloc[np.lexsort([*keys, table.probability.isna()])]


def _reach(slopes: np.ndarray, outcome: int, count: int) -> np.ndarray:
    """Return `[step, variable]`: what a unit of its noise adds to the outcome's mean."""
    within, size = np.linalg.inv(np.eye(slopes.shape[1]) - slopes[0]), slopes.shape[1]
    reach = np.zeros((count + len(slopes), size))
    for t in reversed(range(count)):
        later = np.einsum("kab,kb->a", slopes[1:], reach[t + 1 : t + len(slopes)])
        reach[t] = within @ (np.eye(size)[outcome] / count + later)
    return reach[:count]
