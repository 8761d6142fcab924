"""Taking out of a table what a sort or a design put into the order of its rows."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from .scales import within_strata

FEWEST_TIED = 10  # pairs of neighbours, to tell a further sort key by
LEAST_BLOCK = 24  # rows, on average, from which ties in a key get a level of their own
FEWEST_REPEATS, MOST_PERIODS_TRIED = 3, 4


def is_tallied(values: np.ndarray) -> bool:
    """Return whether equal rows are many and lie together, as when counts have been expanded."""
    plain = np.nan_to_num(values, nan=np.pi)
    first = np.append(True, (plain[1:] != plain[:-1]).any(axis=1))
    return 2 * first.sum() <= len(values) and len(np.unique(plain[first], axis=0)) == first.sum()


def sort_keys(values: np.ndarray, strata: np.ndarray) -> tuple[list[int], np.ndarray]:
    """Return the columns that the rows are sorted by, and the large blocks in which those tie."""
    keys, blocks, ties = list[int](), strata, strata
    steps = np.nan_to_num(np.sign(np.diff(values, axis=0)))
    while (tied := ties[1:] == ties[:-1]).sum() >= FEWEST_TIED:
        up, down = (steps[tied] > 0).sum(axis=0), (steps[tied] < 0).sum(axis=0)
        is_key = (up > 0) != (down > 0)
        for v in np.flatnonzero((up > 0) & (down > 0) & (up + down < tied.sum() / 2)):
            # Labels are in order if each comes in a single run.
            distinct = np.unique(ties + 1j * np.nan_to_num(values[:, v]))
            is_key[v] = len(distinct) == ties[-1] + 1 + up[v] + down[v]
        if not is_key.any():
            break
        keys.append(int(np.flatnonzero(is_key)[(up + down)[is_key].argmin()]))
        ties = np.concatenate([[0], np.cumsum(~tied | (steps[:, keys[-1]] != 0))])
        blocks = ties if len(ties) >= LEAST_BLOCK * (ties[-1] + 1) else blocks
    return keys, blocks


def designed_columns(values: np.ndarray) -> list[int]:
    """Return the columns that repeat exactly, as the factors of a design do."""

    def repeats(column: np.ndarray) -> bool:
        again = np.flatnonzero((column[1:] == column[0]) & (column[:-1] != column[0])) + 1
        periods = again[again * FEWEST_REPEATS <= len(column) * 1.5][:MOST_PERIODS_TRIED]
        return any((column[period:] == column[:-period]).all() for period in periods)

    return np.flatnonzero(list(map(repeats, values.T))).tolist()


def without_keys(scores: np.ndarray, keys: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Regress out the keys, and any one smooth rise along the rows.

    That is what a sort leaves, also by a key that is no column.
    """
    place = (np.arange(len(scores)) + 0.5) / len(scores)
    lines = np.column_stack([keys, 2 * place - 1])
    design = np.column_stack([lines, lines**2, lines**3, ndtri(place)])
    design = within_strata(design, blocks)
    left = within_strata(scores, blocks) if blocks[-1] else scores.copy()
    left -= design @ (np.linalg.pinv(design.T @ design, 1e-10) @ (design.T @ left))
    return left * (left.var(axis=0) > 1e-6)
