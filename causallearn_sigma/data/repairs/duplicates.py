"""Rows that were copied, as by a bad join.

Rounded or discrete rows also repeat by chance, however their columns depend on each other. But
then rows that differ in just one value are at least as common, which copying does not bring about.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..columns import CONTINUOUS
from ..datasets import Study
from ..repair import DUPLICATES, Repair
from .copies import copies
from .formulas import formulas
from .stack import StackedColumns, spread_out

# Fewer copies raise a test's variance by less than 4%, and may be chance.
LEAST_SHARE, FEWEST_COPIES = 0.02, 5
REPEATS_PER_NEAR_MISS = 2  # less finds copies in coarser tables, and takes chance for copying
PROBES = 1000  # rows whose near misses are looked for
FIRST_COLUMNS = 3  # that are hashed alone, which clears most tables
MIXER = np.uint64(0x9E3779B97F4A7C15)


def without_duplicates(study: Study, stack: StackedColumns) -> Study:
    amounts = [v for v, column in enumerate(stack.kinds) if column.kind == CONTINUOUS]
    least = max(FEWEST_COPIES, LEAST_SHARE * stack.rows)
    if not amounts or _count_copies(_hashes(stack.values, amounts[:FIRST_COLUMNS])) < least:
        return study
    hashes = _hashes(stack.values, list(range(len(stack.names))))
    if _count_copies(hashes) < least:
        return study
    # A column that follows from others never changes alone, and nor do they.
    derived = {own.column for own in (*copies(stack, ()), *formulas(stack, None))}
    free = [k for k, v in enumerate(stack.names) if v not in derived]
    keys = _hashes(stack.values, free)
    known, counts = np.unique(keys, return_counts=True)
    # Picking by hash favours neither early rows nor frequent ones.
    probed = np.flatnonzero(keys <= known[:PROBES][-1])
    probed = probed[np.unique(keys[probed], return_index=True)[1]]
    probes, repeats = stack.values[:, probed], counts[:PROBES] - 1
    by_chance = _is_at_limits(probes[amounts], stack.sample[amounts])
    copied = counts.sum() - len(counts) - repeats[by_chance].sum()
    near_misses = _most_near_misses(probes, known, stack.sample, free)
    repeated = np.count_nonzero(repeats[~by_chance])
    if copied < least or repeated <= REPEATS_PER_NEAR_MISS * near_misses:
        return study
    is_kept, datasets = _is_at_limits(stack.values[amounts], stack.sample[amounts]), []
    for d, end in zip(study.datasets, stack.ends, strict=True):
        own = slice(end - len(d.values), end)
        is_kept[own][np.unique(hashes[own], return_index=True)[1]] = True
        datasets.append(d.with_rows(is_kept[own]))
    if not (count := stack.rows - int(is_kept.sum())):
        return study
    action = (
        f"{count:,} of {stack.rows:,} rows repeat another in every column, which chance does not "
        "explain. Each counts once."
    )
    return replace(study, datasets=tuple(datasets)).repaired(
        Repair(None, DUPLICATES, count, action)
    )


def _hash(values: np.ndarray, column: int) -> np.ndarray:
    bits = (values + 0.0).view(np.uint64)  # the sum turns -0.0 into 0.0
    bits[np.isnan(values)] = 1
    bits ^= bits >> np.uint64(32)
    bits += np.uint64(column)
    bits *= MIXER
    bits ^= bits >> np.uint64(29)
    bits *= np.uint64((int(MIXER) * (2 * column + 1)) % 2**64)
    return bits


def _hashes(values: np.ndarray, columns: list[int]) -> np.ndarray:
    """Return a sum over the columns, so that one column's part can be exchanged."""
    total = np.zeros(values.shape[1], np.uint64)
    for v in columns:
        total += _hash(values[v], v)
    return total


def _count_copies(hashes: np.ndarray) -> int:
    ordered = np.sort(hashes)
    return int(np.count_nonzero(ordered[1:] == ordered[:-1]))


def _is_at_limits(probes: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Return the rows that hold only zeros, floors and ceilings, as those of dry days do."""
    low, high = (extreme.reduce(sample, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax))
    return np.asarray(~((low < probes) & (probes < high) & (probes != 0)).any(axis=0))


def _most_near_misses(
    probes: np.ndarray, known: np.ndarray, sample: np.ndarray, free: list[int]
) -> int:
    """Count the probes that become another row by a change in one column, for the best column."""
    most, size = 0, probes.shape[1]
    for v in free:
        probe, seen = probes[v], sample[v]
        levels = np.unique(seen)
        at = np.searchsorted(levels, probe)
        # The next values allow for strong dependence, and other rows' for favoured round numbers.
        borrowed = np.resize(seen[spread_out(len(seen), size)], size)
        others = np.array(
            [*(levels.take(at + step, mode="clip") for step in (-1, 1)), borrowed, borrowed[::-1]]
        )
        changed = known[:size] - _hash(probe, v) + _hash(others, v)
        exists = known.take(np.searchsorted(known, changed), mode="clip") == changed
        most = max(most, int((exists & (changed != known[:size])).any(axis=0).sum()))
    return most
