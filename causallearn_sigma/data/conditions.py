"""Splitting what the user passed into one table a condition, and reading what was done to each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..graphs.nodes import Node, listing, plain, suggestion
from ..solvers.limits import MAX_CONDITIONS
from .frames import as_frame
from .guides import GuideSets, guide_sets, guide_table, labels_of_table
from .labels import refuse_lookalikes, respelling, spellings
from .repair import Repair
from .row_labels import Source, labels_by_row, values_by_row, without_columns
from .screens import entries_of_labels
from .targets import Intervention, Soft, Unknown, as_tuple
from .weights import WEIGHINGS, read_weights, weighted_rows

Codes = dict[str, dict[Node, np.ndarray]]  # by argument and dataset: a number for each row


class Tables(NamedTuple):
    """Each dataset's table and title, by label, and what else is known of its rows."""

    frames: dict[Node, pd.DataFrame]
    titles: dict[Node, str]
    codes: Codes
    guides: GuideSets | None = None  # then `codes` has each row's combination, as "regime"
    unused: int = 0  # rows without any weight
    repairs: tuple[Repair, ...] = ()


def frames_by_condition(
    data: Any,
    regime: Any,
    node_names: list[Node] | None,
    by_row: Mapping[str, Any],
    stated: Collection[Node] | None = (),
    spelled: Collection[Node] | None = None,
) -> Tables:
    """`by_row` has the arguments, such as `batch`, that name a column which is no variable.

    `stated` are the labels with an entry in `targets`. With None, every label stays a condition.
    Unless `spelled` is None, spellings are mended, towards those and the columns' names.
    """
    several = isinstance(data, Mapping) or (
        isinstance(data, list | tuple) and any(len(getattr(t, "shape", ())) == 2 for t in data[:1])
    )
    if several and regime is not None:
        raise ValueError("regime splits one table. With a list of datasets, pass targets alone.")
    tables = dict(data if isinstance(data, Mapping) else enumerate(data if several else [data]))
    if not tables:
        raise ValueError("dataset is empty. Pass at least one table with rows.")
    _refuse_too_many(len(tables), "dataset has {:,} tables")
    titles = {label: f"dataset {label!r}" if several else "the dataset" for label in tables}
    read = {label: as_frame(table, titles[label]) for label, table in tables.items()}
    sources = {k: Source(tables[k], frame, titles[k]) for k, (frame, _) in read.items()}
    named = [has_names for _, has_names in read.values()]
    taken: dict[Node, list[Node]] = {label: [] for label in tables}
    repairs: list[Repair] = []

    def mended(labels: np.ndarray, argument: str) -> np.ndarray:
        if spelled is None:
            return labels
        counts = pd.Series(labels).value_counts(sort=False).to_dict()
        preferred = {*spelled, *next(iter(sources.values())).frame.columns}
        if usual := spellings(counts, preferred):
            repairs.append(respelling(None, usual, sum(counts[v] for v in usual), argument))
            labels = pd.Series(labels).map(lambda label: usual.get(label, label)).to_numpy(object)
        return labels

    codes = {
        k: _codes(sources, given, k, taken, mended)
        for k, given in by_row.items()
        if given is not None
    }
    labels = None
    if regime is not None and (of_guides := guide_table(sources[0], regime)) is None:
        labels, used = labels_by_row(sources[0], regime, "regime")
        labels, taken[0] = mended(labels, "regime"), taken[0] + used
    frames = {
        label: without_columns(source, taken[label], has_names=has_names)
        for (label, source), has_names in zip(sources.items(), named, strict=True)
    }
    if not all(named) and len({frame.shape[1] for frame in frames.values()}) > 1:
        raise ValueError(
            "The datasets have different numbers of columns, and arrays cannot say which are "
            "which. Pass DataFrames, whose columns are aligned by name."
        )
    if any(named) and not all(named) and node_names is None:
        raise ValueError("dataset mixes arrays and DataFrames. Pass one kind, or give node_names.")
    frames = frames if node_names is None else _rename(frames, node_names, named)
    if spelled is not None:
        frames = _with_names_alike(frames, repairs)
    if regime is None:
        return _weighted(Tables(frames, titles, codes, repairs=tuple(repairs)))
    if labels is None:
        labels = labels_of_table(sources[0], of_guides, frames[0].columns)
    return _weighted(_split(frames[0], labels, codes, stated))._replace(repairs=tuple(repairs))


def _with_names_alike(
    frames: dict[Node, pd.DataFrame], repairs: list[Repair]
) -> dict[Node, pd.DataFrame]:
    """Datasets may spell a column in different ways. Within one, t and T are two columns."""
    headers = list(dict.fromkeys(tuple(frame.columns) for frame in frames.values()))
    usual = spellings(Counter(v for header in headers for v in header), headers[0])
    usual = {v: own for v, own in usual.items() if not any(v in h and own in h for h in headers)}
    if usual:
        repairs.append(respelling(None, usual, len(usual), "the column names"))
    return {
        label: frame.rename(columns=usual) if usual else frame for label, frame in frames.items()
    }


def _codes(
    sources: Mapping[Node, Source],
    column: Any,
    argument: str,
    taken: dict[Node, list[Node]],
    mended: Callable[[np.ndarray, str], np.ndarray],
) -> dict[Node, np.ndarray]:
    """Return the rows' weights, or their labels as numbers. Their column is added to `taken`."""
    found = {}
    for label, source in sources.items():
        read = values_by_row if argument in WEIGHINGS else labels_by_row
        found[label], used = read(source, column, argument)
        taken[label] += used
        if argument in WEIGHINGS:
            found[label] = read_weights(found[label], source.frame.index, argument, source.title)
    if argument in WEIGHINGS:
        return found
    numbers, labels = pd.factorize(mended(np.concatenate(list(found.values())), argument))
    # So that the codes do not follow the order of the rows.
    rank = np.argsort(np.argsort(list(map(str, labels)), kind="stable"), kind="stable")
    ends = np.cumsum(list(map(len, found.values())))
    return dict(zip(found, np.split(rank[numbers], ends[:-1]), strict=True))


def _split(
    frame: pd.DataFrame, labels: np.ndarray, codes: Codes, stated: Collection[Node] | None
) -> Tables:
    numbers, found = pd.factorize(labels)
    conditions, guides = list(map(plain, found)), None
    if not conditions:
        raise ValueError("dataset is empty. Pass at least one table with rows.")
    if stated is not None:
        guides = guide_sets(conditions, np.bincount(numbers), frame.columns, stated)
    if guides:
        codes = {**codes, "regime": {0: numbers}}
        used, numbers = np.unique(guides.chosen[numbers], return_inverse=True)
        conditions = [guides.names[k] for k in used]
    _refuse_too_many(len(conditions), "regime has {:,} different values")
    refuse_lookalikes(conditions, "The conditions")
    order = np.argsort(numbers, kind="stable")
    rows = dict(zip(conditions, np.split(order, np.cumsum(np.bincount(numbers))[:-1]), strict=True))
    return Tables(
        {label: frame.iloc[positions] for label, positions in rows.items()},
        {label: f"condition {label!r}" for label in rows},
        {
            k: {label: each[0][positions] for label, positions in rows.items()}
            for k, each in codes.items()
        },
        guides,
    )


def _weighted(tables: Tables) -> Tables:
    given = [argument for argument in WEIGHINGS if argument in tables.codes]
    if len(given) > 1:
        raise ValueError(
            "Give sample_weight or counts, not both. For counted rows with survey weights, repeat "
            "the rows first, with table.loc[table.index.repeat(counts)]."
        )
    for argument in given:
        unused = sum(int((weights == 0).sum()) for weights in tables.codes[argument].values())
        for label, frame in tables.frames.items():
            rows, weights = weighted_rows(tables.codes[argument][label], argument)
            tables.frames[label] = frame.iloc[rows]
            for name, each in tables.codes.items():
                each[label] = weights if name == argument else each[label][rows]
        tables = tables._replace(unused=unused)
    return tables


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
