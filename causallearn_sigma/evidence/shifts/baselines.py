"""Which conditions are compared with each other, and which of them make a variable's baseline.

Where a new parent of a condition's targets is separated from a variable given a set, the variable
is distributed there as in a control. So that condition's rows can stand in for the control's.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...data.datasets import Dataset
from ...graphs.nodes import Node
from ...solvers.connections import Connections
from ...solvers.masks import for_problem, mask_array
from ...solvers.problem import Flags, Problem


class Family(NamedTuple):
    """Conditions that share a control, or would if there were one."""

    members: list[Dataset]
    changed: list[frozenset[Node]]  # each one's settings that differ from that control's

    @property
    def is_control(self) -> Flags:
        pairs = zip(self.members, self.changed, strict=True)
        return np.array([d.is_observational and not changed for d, changed in pairs])


def families(datasets: Sequence[Dataset]) -> list[Family]:
    """Put each condition with the control of the nearest settings, and controls with the usual."""
    settings = sorted(datasets[0].settings, key=str)
    usual = {
        v: Counter(d.constants[v] for d in datasets if v in d.constants).most_common(1)[0][0]
        for v in settings
    }

    def changed(dataset: Dataset, origin: Mapping[Node, float]) -> frozenset[Node]:
        return frozenset(v for v in settings if dataset.constants.get(v, origin[v]) != origin[v])

    controls = sorted(
        (d for d in datasets if d.is_observational), key=lambda d: len(changed(d, usual))
    )
    values = dict.fromkeys(tuple(d.constants.get(v, usual[v]) for v in settings) for d in controls)
    origins = [dict(zip(settings, row, strict=True)) for row in values] or [usual]
    found = [Family([], []) for _ in origins]
    for dataset in datasets:
        distances = [len(changed(dataset, origin)) for origin in origins]
        nearest = int(np.argmin(distances))
        for k in {nearest, 0} if dataset.is_observational else {nearest}:
            found[k].members.append(dataset)
            found[k].changed.append(changed(dataset, origins[k]))
    return [family for family in found if not family.is_control.all()]


def unreached(graph: Flags, ends: Sequence[tuple[int, int]], targets: Flags) -> Flags:
    """Return `[end, condition]`: whether the graph separates a variable from a condition's targets.

    Each end is a variable and the mask of a given set. `targets` is `[condition, node]`.
    """
    size, x = len(graph[0]), np.array([v for v, _ in ends], np.int64)
    given, empty = (
        for_problem(mask_array(masks), size) for masks in ([m for _, m in ends], [0] * len(x))
    )
    problem = Problem(size, x, x, given, empty, empty, 0 * x, x < 0)
    entrances = Connections(problem).entrances(graph)
    return ~(csr_array(targets) @ entrances.T).T
