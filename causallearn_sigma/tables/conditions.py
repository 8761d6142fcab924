"""Splitting what the user passed into one table a condition, and reading what was done to each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..evidence.targets import Intervention, Soft, Unknown, as_tuple
from ..graphs.nodes import Node, listing, plain, suggestion
from .frames import as_frame, check_rows
from .labels import refuse_lookalikes


def frames_by_condition(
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
    if (codes < 0).any():
        row = np.argmax(codes < 0)
        check_rows(frame[codes < 0], "the dataset")
        raise ValueError(
            f"regime is missing at index {plain(frame.index[row])!r}. Fill it in or drop the row. "
            "If the label is 'None' or 'NA', load the file with keep_default_na=False."
        )
    if len(conditions) > max(100, len(frame) / 2):
        raise ValueError(
            f"regime has {len(conditions):,} different values in {len(frame):,} rows, which leaves "
            "too few rows in a condition. Choose the column that names the conditions."
        )
    refuse_lookalikes(conditions.tolist(), "The conditions")
    return {label: frame[codes == k] for k, label in enumerate(conditions.tolist())}


def target_entries(targets: Any, labels: list[Node], *, by_regime: bool) -> list[Any]:
    """Return the entry of `targets` for each dataset."""
    if targets is None and len(labels) == 1:
        return [()]
    if isinstance(targets, Mapping):
        if strangers := [label for label in targets if label not in labels]:
            unknown = strangers[0]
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


def find_variable(name: Any, names: Sequence[Node], argument: str) -> Node:
    """Return the variable meant. A number that is no name is a column position."""
    if not isinstance(name, bool | np.bool_ | list | np.ndarray):
        if name in names:
            return names[names.index(name)]
        # Among numeric names, a position could silently mean another column.
        by_position = not any(isinstance(other, Integral) for other in names)
        if by_position and isinstance(name, Integral) and 0 <= int(name) < len(names):
            return names[int(name)]
    raise ValueError(f"{argument}: {name!r} is not a variable. {suggestion(name, names)}")


def read_intervention(entry: Any, names: Sequence[Node], title: str) -> Intervention:
    """Turn one entry of `targets` into names."""

    def resolve(target: Any) -> Node:
        if isinstance(target, Soft | Unknown) or target is Soft or target is Unknown:
            raise ValueError(
                f"targets for {title}: write Soft([...]) or Unknown() as the whole entry, "
                "with its parentheses and not inside a list."
            )
        return find_variable(target, names, f"targets for {title}")

    if isinstance(entry, Unknown):
        return entry
    if isinstance(entry, Soft):
        return Soft(dict.fromkeys(map(resolve, entry.targets)))
    return frozenset(map(resolve, as_tuple(entry)))
