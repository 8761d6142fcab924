"""Screens with several guides a cell, at a cost that follows the guides, not their combinations.

Each cell is counted for one of its guides, and the effects of its other guides are subtracted. That
is exact where guides add their effects, and near enough otherwise.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_matrix, hstack

from ..graphs.nodes import Node
from .columns import CONTINUOUS, NOMINAL
from .datasets import Dataset, joined
from .frames import as_frame, is_anndata, obs_of
from .row_labels import Source, aligned
from .screens import NO_GUIDE, parts_of

# Combinations stay conditions of their own up to so many, or so many for each guide.
FEW_COMBINATIONS, COMBINATIONS_PER_GUIDE = 40, 2
PLAIN_Z = 2.5  # a fainter effect is left in, since subtracting it would add as much noise
MOST_BATCHES = 2000  # that get a level of their own while the effects are estimated


class GuideSets(NamedTuple):
    """Combinations of guides, each of which is counted for one of them."""

    names: list[str]
    members: csr_matrix  # [combination, guide]
    chosen: np.ndarray  # [combination]


def guide_table(source: Source, regime: Any) -> Any:
    """Return the table of 0 and 1 that `regime` is or names, or None if it gives labels."""
    if is_anndata(source.table) and isinstance(regime, str) and regime not in obs_of(source.table):
        regime = getattr(source.table, "obsm", {}).get(regime)
    return regime if len(getattr(regime, "shape", ())) == 2 and regime.shape[1] > 1 else None


def labels_of_table(source: Source, table: Any, variables: Sequence[Node]) -> np.ndarray:
    """Return labels such as "A+B". Columns without names are the variables', in order."""
    table, names = aligned(source, table, "regime"), list(variables)
    # pandas reads a sparse column's fill value as 0, though for floats it is NaN.
    if isinstance(table, pd.DataFrame) and all(
        getattr(t, "fill_value", 1) == 0 for t in table.dtypes
    ):
        table, names = table.sparse.to_coo(), list(table.columns)
    elif not hasattr(table, "tocsr"):
        frame, has_names = as_frame(table, "regime")
        names = list(frame.columns) if has_names else names
        is_sparse = [isinstance(dtype, pd.SparseDtype) for dtype in frame.dtypes]
        table = frame.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
        table = np.where(np.isnan(table) & is_sparse, 0, table)
    if table.shape[1] != len(names):
        raise ValueError(
            f"regime has {table.shape[1]} columns without names, for {len(names)} variables. Pass "
            "a DataFrame whose columns name the guides' targets."
        )
    cells = csr_matrix(table, copy=True)
    cells.sum_duplicates()
    cells.eliminate_zeros()
    if (wrong := cells.data != 1).any():
        raise ValueError(
            f"regime must hold only 0 and 1, but its column {names[cells.indices[wrong][0]]!r} has "
            f"{float(cells.data[wrong][0]):g}. Decide which cells have a guide, as with table > 0."
        )
    words = np.array(list(map(str, names)), object)
    each = np.split(words[cells.indices], cells.indptr[1:-1])
    return np.array(["+".join(guides) or NO_GUIDE for guides in each], object)


def guide_sets(
    labels: Sequence[Node], cells: np.ndarray, columns: Sequence[Node], stated: Collection[Node]
) -> GuideSets | None:
    """Return None if the combinations are few, or the user has `stated` the targets of one."""
    known = set(map(str, columns))
    parts = [sorted(set(parts_of(label, known))) for label in labels]
    names = sorted({part for guides in parts for part in guides})
    combined = [label for label, guides in zip(labels, parts, strict=True) if len(guides) > 1]
    if len(combined) <= max(FEW_COMBINATIONS, COMBINATIONS_PER_GUIDE * len(names)):
        return None
    if not set(combined).isdisjoint(stated):
        return None
    at = {name: k for k, name in enumerate(names)}
    guides = [[at[part] for part in guides] for guides in parts]
    chosen, counted = np.zeros(len(labels), np.int64), np.zeros(len(names))
    for k in sorted(range(len(labels)), key=lambda k: (len(guides[k]), guides[k])):
        chosen[k] = min(guides[k], key=counted.__getitem__)
        counted[chosen[k]] += cells[k]
    ends, flat = np.cumsum([0, *map(len, guides)]), np.concatenate(guides)
    return GuideSets(names, csr_matrix((np.ones(len(flat)), flat, ends)), chosen)


def without_other_guides(
    datasets: Sequence[Dataset], sets: GuideSets, combination: np.ndarray
) -> list[Dataset]:
    """`combination` has each row's, dataset after dataset."""
    columns, kinds = datasets[0].columns, dict(datasets[0].kinds)
    values, guides = np.vstack([d.select(columns) for d in datasets]), sets.members[combination]
    effects = _effects(values, guides, joined([d.batch for d in datasets]))
    effects *= [kinds[v].kind != NOMINAL for v in columns]
    values -= guides @ effects - effects[sets.chosen[combination]]
    for k in np.flatnonzero(effects.any(axis=0)):
        kinds[columns[k]] = kinds[columns[k]]._replace(kind=CONTINUOUS, levels=())
    parts = np.split(values, np.cumsum([len(d.values) for d in datasets])[:-1])
    return [
        replace(d, columns=columns, values=part, kinds=kinds)
        for d, part in zip(datasets, parts, strict=True)
    ]


def _effects(values: np.ndarray, guides: csr_matrix, batch: np.ndarray | None) -> np.ndarray:
    """Return `[guide, column]`, from one regression on all the guides."""
    rows, count = guides.shape
    batch = np.zeros(rows, int) if batch is None or batch.max() > MOST_BATCHES else batch
    design = hstack([guides, csr_matrix((np.ones(rows), (np.arange(rows), batch)))], "csr")
    centred, gram = (
        np.nan_to_num(values - np.nanmean(values, axis=0)),
        (design.T @ design).toarray(),
    )
    slopes = np.linalg.solve(gram + 1e-6 * np.eye(len(gram)), design.T @ centred)
    spread = (centred - design @ slopes).std(axis=0)
    # If all cells have equally many guides, only the differences between guides are known.
    usual = np.median(slopes[:count], axis=0)
    effects, error = slopes[:count] - usual, spread / np.sqrt(gram.diagonal()[:count, None])
    is_general = np.abs(usual) * rows**0.5 * np.diff(guides.indptr).std() > PLAIN_Z * spread
    return effects * (np.abs(effects) > PLAIN_Z * error) + usual * is_general


def note_on_guides(sets: GuideSets) -> str:
    return (
        f"Guides: {len(sets.names):,}, in {len(sets.chosen):,} combinations. Each cell counts for "
        "one of its guides, and the effects of its others are subtracted."
    )
