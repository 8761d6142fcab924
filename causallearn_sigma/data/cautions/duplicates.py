"""Noticing rows that were copied, as by a bad join.

Rounded or discrete rows also repeat by chance, however their columns depend on each other. But
then rows that differ in just one value are at least as common, which copying does not bring about.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...graphs.nodes import listing
from ..columns import CONTINUOUS
from .stack import StackedColumns, spread_out

# Fewer copies raise a test's variance by less than 4%, which is not worth a warning.
LEAST_SHARE, FEWEST_COPIES = 0.02, 5
REPEATS_PER_NEAR_MISS = 2  # less finds copies in coarser tables, and takes chance for copying
PROBES = 1000  # rows whose near misses are looked for
FIRST_COLUMNS = 3  # that are hashed alone, which clears most tables
MIXER = np.uint64(0x9E3779B97F4A7C15)


def duplicate_notes(stack: StackedColumns) -> Iterator[str]:
    amounts = [v for v, column in enumerate(stack.kinds) if column.kind == CONTINUOUS]
    least = max(FEWEST_COPIES, LEAST_SHARE * stack.rows)
    if not amounts or _count_copies(_hashes(stack.values, amounts[:FIRST_COLUMNS])) < least:
        return
    hashes = _hashes(stack.values, list(range(len(stack.names))))
    if _count_copies(hashes) < least:
        return
    known, counts = np.unique(hashes, return_counts=True)
    # Picking by hash favours neither early rows nor frequent ones.
    probed = np.flatnonzero(hashes <= known[:PROBES][-1])
    probed = probed[np.unique(hashes[probed], return_index=True)[1]]
    probes, repeats = stack.values[:, probed], counts[:PROBES] - 1
    by_chance = _is_at_limits(probes[amounts], stack.sample[amounts])
    copies = counts.sum() - len(counts) - repeats[by_chance].sum()
    near_misses = _most_near_misses(probes, known, stack.sample)
    repeated = np.count_nonzero(repeats[~by_chance])
    if copies >= least and repeated > REPEATS_PER_NEAR_MISS * near_misses:
        yield (
            f"Duplicate rows in {_places(stack, hashes)}: {stack.rows - len(known):,} of "
            f"{stack.rows:,} rows repeat another in every column, which chance does not explain. "
            "The tests count each copy as new evidence, and will find false edges. If a join or "
            "resampling made them, remove them with table.drop_duplicates()."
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


def _most_near_misses(probes: np.ndarray, known: np.ndarray, sample: np.ndarray) -> int:
    """Count the probes that become another row by a change in one column, for the best column."""
    most, size = 0, probes.shape[1]
    for v, (probe, seen) in enumerate(zip(probes, sample, strict=True)):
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


def _places(stack: StackedColumns, hashes: np.ndarray) -> str:
    if len(stack.datasets) == 1:
        return stack.datasets[0].title
    order = np.argsort(hashes, kind="stable")
    same = np.flatnonzero(np.diff(hashes[order]) == 0)
    having = [stack.datasets[k] for k in np.unique(stack.owners(order[np.r_[same, same + 1]]))]
    return having[0].title if len(having) == 1 else f"datasets {listing(d.label for d in having)}"
