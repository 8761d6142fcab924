"""Splitting what the user passed into one table a condition, and reading what was done to each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..graphs.nodes import Node, listing, plain, suggestion
from .frames import as_frame, check_rows
from .labels import refuse_lookalikes
from .screens import entries_of_labels
from .targets import Intervention, Soft, Unknown, as_tuple

# Each condition gives a statement for each variable, and all must fit in `MAX_STATEMENTS`.
MAX_CONDITIONS = 1000

Codes = dict[str, dict[Node, np.ndarray]]  # by argument and dataset: a number for each row's label


def frames_by_condition(
    data: Any, regime: Any, node_names: list[Node] | None, row_labels: Mapping[str, Any]
) -> tuple[dict[Node, pd.DataFrame], dict[Node, str], Codes]:
    """Return each dataset's table and title, by label, and the codes of `row_labels`.

    Those are the arguments, such as `batch`, that name a column which is no variable.
    """
    several = isinstance(data, Mapping) or (
        isinstance(data, list | tuple) and any(len(getattr(t, "shape", ())) == 2 for t in data[:1])
    )
    if several and regime is not None:
        raise ValueError("regime splits one table. With a list of datasets, pass targets alone.")
    tables = dict(data if isinstance(data, Mapping) else enumerate(data if several else [data]))
    _refuse_too_many(len(tables), "dataset has {:,} tables")
    titles = {label: f"dataset {label!r}" if several else "the dataset" for label in tables}
    read = {label: as_frame(table, titles[label]) for label, table in tables.items()}
    frames = {label: frame for label, (frame, _) in read.items()}
    named = [has_names for _, has_names in read.values()]
    wanted = {k: own for k, own in {"regime": regime, **row_labels}.items() if own is not None}
    codes: Codes = {}
    if wanted and frames:
        frames, codes, conditions = _without_label_columns(frames, titles, named, wanted)
    if regime is not None:
        rows = _rows_by_condition(codes.pop("regime")[0], conditions)
        frames = {label: frames[0].iloc[own] for label, own in rows.items()}
        codes = {k: {label: c[0][own] for label, own in rows.items()} for k, c in codes.items()}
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
    return frames, titles, codes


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


def _refuse_too_many(count: int, what: str) -> None:
    if count > MAX_CONDITIONS:
        raise ValueError(
            f"{what.format(count)}, and the limit is {MAX_CONDITIONS:,} conditions. Give those "
            "with the same targets one label, or keep the ones that matter most."
        )


def _without_label_columns(
    frames: Mapping[Node, pd.DataFrame],
    titles: Mapping[Node, str],
    named: list[bool],
    wanted: Mapping[str, Any],
) -> tuple[dict[Node, pd.DataFrame], Codes, list[Node]]:
    """Take out the columns that these arguments name. The last value lists `regime`'s labels."""
    found = {
        argument: {k: _labels(frame, own, argument, titles[k]) for k, frame in frames.items()}
        for argument, own in wanted.items()
    }
    codes, conditions, ends = {}, list[Node](), np.cumsum([len(frame) for frame in frames.values()])
    for argument, own in found.items():
        numbers, labels = pd.factorize(np.concatenate([labels for labels, _ in own.values()]))
        if argument != "regime":  # so that the codes do not follow the order of the rows
            numbers = np.argsort(np.argsort(list(map(str, labels)), kind="stable"), kind="stable")[
                numbers
            ]
        codes[argument] = dict(zip(frames, np.split(numbers, ends[:-1]), strict=True))
        conditions = list(map(plain, labels)) if argument == "regime" else conditions
    kept = {}
    for (label, frame), has_names in zip(frames.items(), named, strict=True):
        frame = frame.drop(columns=list({c for own in found.values() for c in own[label][1]}))
        kept[label] = frame if has_names else as_frame(frame.to_numpy(), titles[label])[0]
    return kept, codes, conditions


def _labels(
    frame: pd.DataFrame, column: Any, argument: str, title: str
) -> tuple[np.ndarray, list[Node]]:
    """Return a label for each row, and the column that held them unless they were passed."""
    taken = []
    if isinstance(column, list | np.ndarray | pd.Series | pd.Categorical | pd.Index):
        if len(column) != len(frame):
            raise ValueError(
                f"{argument} has {len(column)} labels for the {len(frame)} rows of {title}. Give "
                "one each, or the name of one column."
            )
    elif column not in frame.columns and column in frame.index.names:
        column = frame.index.get_level_values(column)
    else:
        if column not in frame.columns:
            if not isinstance(column, Integral) or not -frame.shape[1] <= column < frame.shape[1]:
                raise ValueError(
                    f"{argument}: {column!r} is not a column of {title}. "
                    + suggestion(column, frame.columns)
                )
            column = frame.columns[column]
        taken, column = [column], frame[column]
    labels = pd.Series(column, dtype=object).to_numpy()
    if (gaps := pd.isna(labels)).any():
        check_rows(frame[gaps], title)
        raise ValueError(
            f"{argument} is missing at index {plain(frame.index[gaps.argmax()])!r}. Fill it in or "
            "drop the row. If the label is 'None' or 'NA', load the file with "
            "keep_default_na=False."
        )
    return labels, taken


def _rows_by_condition(codes: np.ndarray, conditions: list[Node]) -> dict[Node, np.ndarray]:
    _refuse_too_many(len(conditions), "regime has {:,} different values")
    refuse_lookalikes(conditions, "The conditions")
    return {label: np.flatnonzero(codes == k) for k, label in enumerate(conditions)}


def target_entries(
    targets: Any, control: Any, labels: list[Node], variables: Sequence[Node], *, by_regime: bool
) -> tuple[list[Any], list[Node]]:
    """Return the entry of `targets` for each dataset, and the labels that say nothing of it."""
    if targets is None and control is None and len(labels) == 1:
        return [()], []
    is_labelled = by_regime or labels != list(range(len(labels)))
    if control is not None and not (is_labelled and isinstance(targets, Mapping | None)):
        raise ValueError(
            "control names labels of the column that regime= names, and targets must then be a "
            "dict or None. In a list of datasets, give a control the targets []."
        )
    if not (isinstance(targets, Mapping) or (targets is None and is_labelled)):
        return _listed_entries(targets, labels, by_regime=by_regime), []
    if unused := [label for label in targets or () if label not in labels]:
        raise ValueError(
            f"targets names {unused[0]!r}, which has no rows. {suggestion(unused[0], labels)}"
        )
    named = variables if is_labelled else ()
    entries, strangers = entries_of_labels(labels, control, targets or {}, named)
    is_screen = control is not None or (not targets and len(strangers) < len(labels))
    if strangers and not is_screen:
        raise ValueError(
            f"targets has no entry for {listing(strangers)}, and no column has such a name. Give "
            "targets a dict with each condition's: a list of variables, [] if nothing was "
            "intervened on, Soft([...]) or Unknown()."
        )
    return entries, strangers


def _listed_entries(targets: Any, labels: list[Node], *, by_regime: bool) -> list[Any]:
    if by_regime:
        raise ValueError(
            f"With regime, targets must be a dict with an entry for each of {listing(labels)}, "
            "or None if the labels name the columns that were intervened on."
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
