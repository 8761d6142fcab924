"""Fitting mechanisms to graphs. What several graphs share is fitted once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..data.datasets import Dataset, Study
from ..data.ordering import sort_keys
from ..graphs.nodes import Node
from ..solvers.problem import DIRECTED, Flags, Ints
from ..support.runtime import Runtime
from .encoding import Encoding
from .equations import Mechanisms
from .fitter import BlockKey, Fitter
from .imputation_errors import ImputationErrors
from .rows import Rows
from .treatments import HELD, SHIFTED

FEWEST_ROWS, MOST_ROWS, MOST_CELLS = 6000, 60_000, 4e6  # that are kept of a larger table
MOST_JOINED_LABELS = 30  # of a category in a loop or beside a hidden cause; the rest are lone
# Further graphs are not worth their time beyond this work, of which a lone equation takes 1 for
# so many rows, or fewer.
MOST_WORK, ROWS_PER_WORK = 700, 10_000
# Still, so many are fitted: fewer, as their variables come to so many in all.
FEWEST_GRAPHS, FEWEST_VARIABLES = (8, 20), 4000


def rows_of(study: Study, unknown: Mapping[Node, Ints] | None = None) -> Rows:
    """An unknown intervention may shift any variable, and cut off its likely targets."""
    rows = Rows.of(study, study.variables, {})
    treatment = rows.treatment.copy()
    for label in (d.label for d in study.datasets if d.is_context and len(d.values)):
        treated = treatment[rows.labels.index(label)]
        treated[treated == 0] = SHIFTED
        treated[(unknown or {}).get(label, [])] = HELD
    is_sorted = _is_sorted(max(study.datasets, key=lambda d: len(d.values)))
    return replace(rows, treatment=treatment, position=None if is_sorted else rows.position)


def _is_sorted(dataset: Dataset) -> bool:
    """The neighbours in a sorted table resemble each other, though new rows will not."""
    if dataset.memory or dataset.positions is None:
        return False
    values = dataset.values[np.argsort(dataset.positions, kind="stable")]
    return bool(sort_keys(values, np.zeros(len(values), np.intp))[0])


def fit(
    study: Study, rows: Rows, graphs: Sequence[Ints], runtime: Runtime, *, is_given: bool = False
) -> Mechanisms:
    """Each graph is `[edge, (kind, a, b)]`. If they differ much, only the first are fitted."""
    encoding = Encoding.of(study.variables, study.datasets[0].kinds, rows.values)
    size, numbers, members = len(rows.values), dict[BlockKey, int](), []
    rows = rows.at(rows.thinned(int(np.clip(MOST_CELLS // size, FEWEST_ROWS, MOST_ROWS))))
    for edges in graphs:
        members.append(
            np.array(
                [numbers.setdefault(block, len(numbers)) for block in _blocks(edges, encoding)]
            )
        )
        work = sum(len(key.columns) ** 1.5 for key in numbers)
        work *= max(len(rows.condition) / ROWS_PER_WORK, 1)
        if work > MOST_WORK and len(members) >= np.clip(FEWEST_VARIABLES / size, *FEWEST_GRAPHS):
            break
    is_leaf = np.bincount(np.unique(np.vstack(graphs)[:, 1:], axis=0).ravel(), minlength=size) < 2
    fitter = Fitter(encoding, rows, is_leaf, is_given)
    fitter.learn_drift([key for key, k in numbers.items() if k < len(members[0])])
    blocks = []
    with runtime.stage("Fitting mechanisms", len(numbers)) as control:
        for key in numbers:
            blocks.append(fitter.block(key))
            control.advance(1)
    if rows.imputed:
        blocks = list(
            map(ImputationErrors(encoding, rows, study.imputed.is_present).added_to, blocks)
        )
    return Mechanisms(encoding, tuple(blocks), tuple(members), fitter.drift, float(rows.inflation))


def _blocks(edges: Ints, encoding: Encoding) -> Iterator[BlockKey]:
    def components(chosen: Flags, connection: str) -> Ints:
        matrix = coo_matrix((np.ones(chosen.sum()), (a[chosen], b[chosen])), (size, size))
        return connected_components(matrix, connection=connection)[1]

    (kind, a, b), size = edges.T, len(encoding.variables)
    loop = components(kind == DIRECTED, "strong")
    block = components((kind != DIRECTED) | (loop[a] == loop[b]), "weak").tolist()
    parents, members, confounded = defaultdict(list), defaultdict(list), defaultdict(list)
    for edge_kind, cause, effect in sorted(edges.tolist()):
        if edge_kind == DIRECTED:
            parents[effect].append(cause)
        else:
            confounded[block[cause]].append((cause, effect))
    for v in range(size):
        members[block[v]].append([(int(c), tuple(parents[v])) for c in encoding.columns(v)])
    for k, variables in members.items():
        most = MOST_JOINED_LABELS * (len(variables) > 1)
        if most:
            yield BlockKey(tuple(c for own in variables for c in own[:most]), tuple(confounded[k]))
        yield from (BlockKey((c,), ()) for own in variables for c in own[most:])
