"""From what the user passes to datasets whose columns are aligned by name."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..graphs.nodes import Node, listing, plain, suggestion
from ..solvers.problem import MAX_NODES
from .methods import Method
from .tables import as_frame, check_rows, numeric_columns
from .targets import Intervention, Soft, Unknown, read_intervention, refuse_lookalikes


@dataclass(frozen=True, eq=False)
class Dataset:
    label: Node
    title: str  # how messages refer to it
    columns: tuple[Node, ...]  # the variables that it measures, in its own order
    values: np.ndarray
    intervention: Intervention

    @property
    def is_context(self) -> bool:
        return isinstance(self.intervention, Soft | Unknown)

    @property
    def perfect_targets(self) -> frozenset[Node]:
        return self.intervention if isinstance(self.intervention, frozenset) else frozenset()

    @property
    def is_observational(self) -> bool:
        return self.intervention == frozenset()

    def select(self, columns: Sequence[Node]) -> np.ndarray:
        return self.values[:, [self.columns.index(name) for name in columns]]


@dataclass(frozen=True, eq=False)
class Study:
    variables: tuple[Node, ...]
    datasets: tuple[Dataset, ...]


def read_study(
    data: Any,
    targets: Any,
    regime: Any,
    node_names: Iterable[Node] | None,
    method: Method,
    testwise: bool,
) -> Study:
    """Read the arguments of `sigma_cd` that describe data. An oracle's data are not read."""
    frames, titles = _frames(data, regime, None if node_names is None else list(node_names))
    variables = tuple(
        dict.fromkeys(plain(name) for frame in frames.values() for name in frame.columns)
    )
    if len(variables) > MAX_NODES:
        raise ValueError(
            f"dataset has {len(variables)} variables, and the limit is {MAX_NODES}. Keep the "
            "ones that matter most, and check that rows are samples and columns are variables."
        )
    if len(variables) < 2:
        raise ValueError(f"dataset needs at least two variables, but has {len(variables)}.")
    refuse_lookalikes(variables, "The column names", [set(f.columns) for f in frames.values()])
    for label, frame in frames.items():
        if not (testwise or method.takes_missing or method.oracle):
            check_rows(frame, titles[label])
    entries = _entries(targets, list(frames), by_regime=regime is not None)
    numbers: dict[Node, dict[Node, np.ndarray]] = {label: {} for label in frames}
    for name in variables:
        having = [label for label, frame in frames.items() if name in frame.columns]
        raw = [frames[label].iloc[:, frames[label].columns.get_loc(name)] for label in having]
        if method.oracle:
            columns = [np.zeros(1) for _ in raw]
        else:
            columns = numeric_columns(
                name, raw, [titles[k] for k in having], discrete=method.discrete
            )
        if all(np.isnan(column).all() for column in columns) and any(map(len, columns)):
            raise ValueError(f"Column {name!r} has no values at all. Drop it.")
        for label, column in zip(having, columns, strict=True):
            if not len(column) or not np.isnan(column).all():  # else not measured in this dataset
                numbers[label][name] = column
    datasets = []
    for (label, frame), entry in zip(frames.items(), entries, strict=True):
        measured = tuple(name for name in frame.columns if name in numbers[label])
        if len(measured) < 2:
            raise ValueError(f"{titles[label]} measures fewer than two variables. Leave it out.")
        values = np.array([numbers[label].pop(name) for name in measured]).T
        intervention = read_intervention(entry, variables, titles[label])
        datasets.append(Dataset(label, titles[label], measured, values, intervention))
    if any(d.is_context for d in datasets) and not any(d.is_observational for d in datasets):
        raise ValueError(
            "targets: Soft and Unknown conditions are compared with a baseline, but no dataset is "
            "observational. Give the control condition the entry []."
        )
    return Study(variables, tuple(datasets))


def _frames(
    data: Any, regime: Any, node_names: list[Node] | None
) -> tuple[dict[Node, pd.DataFrame], dict[Node, str]]:
    """Return each dataset's table and title, by label."""
    several = isinstance(data, Mapping) or (
        isinstance(data, list | tuple) and any(len(getattr(t, "shape", ())) == 2 for t in data[:1])
    )
    if several and regime is not None:
        raise ValueError("regime splits one table. With a list of datasets, pass targets alone.")
    tables = dict(data if isinstance(data, Mapping) else enumerate(data if several else [data]))
    titles = {label: f"dataset {label!r}" if several else "the dataset" for label in tables}
    read = {label: as_frame(table, titles[label]) for label, table in tables.items()}
    frames = {label: frame for label, (frame, _) in read.items()}
    named = [has_names for _, has_names in read.values()]
    if regime is not None:
        frames = _split(frames[0], regime, has_names=named[0])
        titles = {label: f"condition {label!r}" for label in frames}
    if not frames:
        raise ValueError("dataset is empty. Pass at least one table with rows.")
    if not all(named) and len({frame.shape[1] for frame in frames.values()}) > 1:
        raise ValueError(
            "The datasets have different numbers of columns, and arrays cannot say which are "
            "which. Pass DataFrames, whose columns are aligned by name."
        )
    if any(named) and not all(named) and node_names is None:
        raise ValueError("dataset mixes arrays and DataFrames. Pass one kind, or give node_names.")
    if node_names is not None:
        frames = _rename(frames, node_names, named if regime is None else named * len(frames))
    return frames, titles


def _rename(
    frames: dict[Node, pd.DataFrame], names: list[Node], named: list[bool]
) -> dict[Node, pd.DataFrame]:
    labelled = [frame for frame, has in zip(frames.values(), named, strict=True) if has]
    known = list(dict.fromkeys(name for frame in labelled for name in frame.columns))
    width = len(known) or next(iter(frames.values())).shape[1]
    if len(names) != width or len(set(names)) != len(names):
        raise ValueError(
            f"node_names must be {width} different names, one a column, not {listing(names)}."
        )
    moved = [new for old, new in zip(known, names, strict=False) if new != old and new in known]
    if moved:
        raise ValueError(
            f"node_names would give the name {moved[0]!r} to another column than the one that has "
            "it. Leave node_names out, or list the names in the order of the columns."
        )
    new_name = dict(zip(known, names, strict=False))
    return {
        label: frame.set_axis([new_name[c] for c in frame.columns] if has else names, axis=1)
        for (label, frame), has in zip(frames.items(), named, strict=True)
    }


def _split(frame: pd.DataFrame, regime: Any, *, has_names: bool) -> dict[Node, pd.DataFrame]:
    """Split a table by a column, or by one label a row."""
    if isinstance(regime, list | np.ndarray | pd.Series | pd.Categorical | pd.Index):
        if len(regime) != len(frame):
            raise ValueError(
                f"regime has {len(regime)} labels for {len(frame)} rows. Give one each."
            )
        labels = pd.Series(np.asarray(regime, object))
    else:
        if regime not in frame.columns:
            if not isinstance(regime, Integral) or not -frame.shape[1] <= regime < frame.shape[1]:
                raise ValueError(
                    f"regime: {regime!r} is not a column. {suggestion(regime, frame.columns)}"
                )
            regime = frame.columns[regime]
        labels, frame = frame[regime], frame.drop(columns=[regime])
        if not has_names:
            frame = as_frame(frame.to_numpy(), "the dataset")[0]
    codes, conditions = pd.factorize(labels)
    for row in np.flatnonzero(codes < 0)[:1]:
        check_rows(frame[codes < 0], "the dataset")
        raise ValueError(
            f"regime is missing at index {plain(frame.index[row])!r}. Fill it in or drop the row. "
            "If the label is 'None' or 'NA', load the file with keep_default_na=False."
        )
    if len(conditions) > max(100, len(frame) / 5):
        raise ValueError(
            f"regime has {len(conditions):,} different values in {len(frame):,} rows, which leaves "
            "too few rows in a condition. Choose the column that names the conditions."
        )
    refuse_lookalikes(conditions.tolist(), "The conditions")
    return {label: frame[codes == k] for k, label in enumerate(conditions.tolist())}


def _entries(targets: Any, labels: list[Node], *, by_regime: bool) -> list[Any]:
    """Return the entry of `targets` for each dataset."""
    if targets is None and len(labels) == 1:
        return [()]
    if isinstance(targets, Mapping):
        for unknown in (label for label in targets if label not in labels):
            raise ValueError(
                f"targets names {unknown!r}, which has no rows. {suggestion(unknown, labels)}"
            )
        absent = [label for label in labels if label not in targets]
        if absent:
            raise ValueError(
                f"targets has no entry for {listing(absent)}. Give each condition its targets, "
                "[] if nothing was intervened on, or Unknown()."
            )
        return [targets[label] for label in labels]
    if by_regime:
        raise ValueError(
            f"With regime, targets must be a dict with an entry for each of {listing(labels)}: "
            "a list of variables, [] if nothing was intervened on, Soft([...]) or Unknown()."
        )
    entries = list(targets) if isinstance(targets, list | tuple | np.ndarray) else [targets]
    if len(labels) == 1 and not any(isinstance(e, list | tuple | set | frozenset) for e in entries):
        return entries if len(entries) == 1 else [entries]
    if targets is None or len(entries) != len(labels):
        raise ValueError(
            f"targets must have one entry for each of the {len(labels)} dataset(s), such as "
            "[[], ['a']]: what was intervened on, or [] for nothing."
        )
    return entries
