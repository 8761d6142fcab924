"""Testing many small conditions as one table, in which each keeps a level of its own.

An intervention only takes edges away. So what a graph separates is independent within every
condition, and a dependence within the pool is one of the graph without interventions.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...data.datasets import Dataset, flags_of, joined
from ...graphs.nodes import Node
from ...solvers.connections import reach
from ...solvers.masks import from_rows, node_mask
from ...solvers.problem import DIRECTED, Flags
from ...statements.record import POOLED

# Shared slopes bias a test by about rows² / (all rows)^1.5 for a condition that changes them. One
# with more than this many times (all rows)^0.75 is tested apart, and then shows what it cuts too.
LARGEST_MEMBER = 0.7
SMALL, LARGE = 50, 500  # rows, up to which a dataset is always pooled, and beyond which never
UNCUT_ROWS, UNCUT_SHARE = 100, 0.2  # either is enough to show a dependence that the others cut


def members_of_pool(datasets: Sequence[Dataset]) -> list[Dataset]:
    """Return the small datasets with the largest control, if that makes two or more."""
    most = np.clip(LARGEST_MEMBER * sum(d.size for d in datasets) ** 0.75, SMALL, LARGE)
    anchor = max(datasets, key=lambda d: len(d.values) * d.is_observational)
    usual = set(anchor.columns)
    members = [
        d
        for d in datasets
        if (d is anchor and d.is_observational)
        or (len(d.values) <= most and (set(d.columns) == usual or len(d.values) <= SMALL))
    ]
    return members if len(members) > 1 else []


def pooled(members: Sequence[Dataset]) -> Dataset:
    columns = list(dict.fromkeys(v for d in members for v in d.columns))
    sizes = [len(d.values) for d in members]

    def flags(sets: Sequence[frozenset[Node]]) -> Flags:
        return flags_of(sets, columns).repeat(sizes, axis=0)

    values = np.vstack([d.select(columns) for d in members])
    values[flags([d.stuck for d in members])] = np.nan
    strata, within = np.repeat(np.arange(len(members)), sizes), joined([d.strata for d in members])
    if within is not None:
        strata = np.unique(strata * (within.max() + 1) + within, return_inverse=True)[1]
    cut = frozenset.intersection(*(d.perfect_targets for d in members))
    imposed = flags([d.perfect_targets - cut for d in members])
    first = members[0]
    pool = Dataset(
        POOLED,
        "the pooled conditions",
        tuple(columns),
        values,
        cut,
        first.kinds,
        first.settings,
        strata=strata,
        imposed=imposed if imposed.any() else None,
        groups=joined([d.groups for d in members]),
        memory=max(d.memory for d in members),
        weights=joined([d.weights for d in members]),
        is_counted=first.is_counted,
        inflation=float(np.average([d.inflation for d in members], weights=np.add(sizes, 1e-9))),
    )
    pool = pool if within is None else pool.with_rows(np.argsort(strata, kind="stable"))
    return replace(pool, values=np.asfortranarray(pool.values))


def has_uncut_rows(members: Sequence[Dataset]) -> bool:
    common = frozenset.intersection(*(d.perfect_targets for d in members))
    rows = np.array([len(d.values) - 1 for d in members])
    uncut = rows[[d.perfect_targets == common for d in members]].sum()
    return bool(uncut >= min(UNCUT_ROWS, UNCUT_SHARE * rows.sum()))


class Regimes:
    """Names an intervention under which an independence in the pool is known to hold.

    Without a control, each condition may cut a path at another place, and hide a dependence. The
    independence does hold in each condition, so it is stated for one that should not matter.
    """

    def __init__(
        self, members: Sequence[Dataset], position: Mapping[Node, int], graph: Flags
    ) -> None:
        below = from_rows(reach(graph[DIRECTED]))
        choices = set()
        for d in members:
            cut, held = ([position[v] for v in names] for names in (d.cut, d.held))
            reached = int(np.bitwise_or.reduce(below[cut], initial=0))
            if len(d.values) > 1:
                choices.add((reached.bit_count(), reached, node_mask(cut), node_mask(held)))
        self._choices = [choice[1:] for choice in sorted(choices)]

    def of(self, x: int, y: int, given: int) -> tuple[int, int] | None:
        """Return the masks of the targets and of those that were held."""
        ends = 1 << x | 1 << y
        for reached, cut, held in self._choices:
            if not reached & (ends | given & ~held):
                return cut, held
        return next(((cut, held) for _, cut, held in self._choices if not held & ends), None)
