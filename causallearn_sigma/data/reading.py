"""From what the user passes to a study."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..graphs.nodes import Node, listing, plain
from ..solvers.limits import MAX_NODES
from .checks import refuse_matrix
from .columns import CONTINUOUS, KINDS, Column, kind_of_numbers, read_variable
from .conditions import Codes, find_variable, frames_by_condition, read_intervention, target_entries
from .constants import constants_everywhere, with_constants_read
from .datasets import Dataset, Study
from .frames import check_rows
from .guides import note_on_guides, without_other_guides
from .labels import refuse_all, refuse_lookalikes
from .screens import note_on_strangers
from .weights import COUNTS, SAMPLE_WEIGHT, notes_on_weights

Numbers = dict[Node, dict[Node, np.ndarray]]  # by dataset, and then by variable


def read_study(
    data: Any,
    targets: Any = None,
    regime: Any = None,
    node_names: Iterable[Node] | None = None,
    declared_kinds: Any = None,
    *,
    control: Any = None,
    allow_gaps: bool,
    names_only: bool = False,
    splits_guides: bool = True,
    allow_constants: bool = False,
    **by_row: Any,
) -> Study:
    """Read the arguments of `sigma_cd` that describe data. With `names_only`, no value is read.

    `by_row` are `batch`, `groups` and the weights.
    """
    names = None if node_names is None else list(node_names)
    stated = (targets if isinstance(targets, Mapping) else ()) if splits_guides else None
    frames, titles, codes, guides, unused = frames_by_condition(data, regime, names, by_row, stated)
    levels = _crossed({name: codes[name] for name in ("batch", "groups") if name in codes})
    weights = codes.get(COUNTS) or codes.get(SAMPLE_WEIGHT) or {}
    variables = _variables(frames)
    for label, frame in frames.items():
        if not (allow_gaps or names_only):
            check_rows(frame, titles[label])
    entries, strangers = target_entries(
        targets, control, list(frames), variables, by_regime=regime is not None
    )
    interventions = [
        read_intervention(entry, variables, titles[label])
        for label, entry in zip(frames, entries, strict=True)
    ]
    declared, faults = _declared(declared_kinds, variables), list[str]()
    if names_only:
        kinds = dict.fromkeys(variables, Column(CONTINUOUS))
        numbers = {k: dict.fromkeys(frame.columns, np.zeros(1)) for k, frame in frames.items()}
    else:
        kinds, numbers, faults = _read_columns(
            frames, titles, variables, declared, allow_gaps, allow_constants
        )
    datasets = []
    for (label, frame), intervention in zip(frames.items(), interventions, strict=True):
        by_name = numbers.pop(label)
        measured = tuple(name for name in frame.columns.tolist() if name in by_name)
        if len(measured) < 2 and not faults:
            raise ValueError(f"{titles[label]} measures fewer than two variables. Leave it out.")
        values = np.array([by_name.pop(name) for name in measured]).T
        dataset = Dataset(label, titles[label], measured, values, intervention, kinds)
        if names_only:
            dataset = replace(dataset, is_placeholder=True)
        elif codes:
            dataset = replace(
                dataset,
                batch=levels.get(label),
                strata=levels.get(label),
                groups=codes.get("groups", {}).get(label),
                weights=weights.get(label),
                is_counted=COUNTS in codes,
            )
        datasets += [dataset] if measured else []
    if not allow_constants:
        faults += constants_everywhere(datasets, variables)
    refuse_all(faults)
    refuse_matrix(datasets[0])
    study = Study(variables, tuple(datasets)).noting(*notes_on_weights(datasets, unused))
    if guides and not names_only:
        combinations = np.concatenate(list(codes["regime"].values()))
        datasets = without_other_guides(datasets, guides, combinations)
        # What is subtracted leaves the noise with a shape that is not its own.
        study = replace(study, datasets=tuple(datasets), shapeless=frozenset(variables))
        study = study.noting(note_on_guides(guides))
    if strangers:
        warnings.warn(note_on_strangers(strangers), stacklevel=5)
        study = study.noting(note_on_strangers(strangers))
    return study if names_only else with_constants_read(study)


def _crossed(codes: Codes) -> dict[Node, np.ndarray]:
    """Return each row's level: its batch, its group, or its group's part of a batch."""
    if len(codes) < 2:
        return next(iter(codes.values()), {})
    both = np.array([np.concatenate(list(by_label.values())) for by_label in codes.values()])
    levels = np.unique(both[0] * (both[1].max() + 1) + both[1], return_inverse=True)[1]
    ends = np.cumsum(list(map(len, codes["batch"].values())))
    return dict(zip(codes["batch"], np.split(levels, ends[:-1]), strict=True))


def _variables(frames: Mapping[Node, pd.DataFrame]) -> tuple[Node, ...]:
    headers = list(dict.fromkeys(tuple(frame.columns.tolist()) for frame in frames.values()))
    variables = tuple(dict.fromkeys(plain(name) for header in headers for name in header))
    if len(variables) > MAX_NODES:
        raise ValueError(
            f"dataset has {len(variables)} variables, and the limit is {MAX_NODES}. Keep the "
            "ones that matter most, and check that rows are samples and columns are variables."
        )
    if len(variables) < 2:
        raise ValueError(f"dataset needs at least two variables, but has {len(variables)}.")
    refuse_lookalikes(variables, "The column names", list(map(set, headers)))
    return variables


def _read_columns(
    frames: Mapping[Node, pd.DataFrame],
    titles: Mapping[Node, str],
    variables: tuple[Node, ...],
    declared: Mapping[Node, str],
    allow_gaps: bool,
    allow_constants: bool,
) -> tuple[dict[Node, Column], Numbers, list[str]]:
    """Return how each variable was read, its values in the datasets that have any, and faults."""
    numbers = {label: _plain_numbers(frame) for label, frame in frames.items()}
    headers = {label: set(frame.columns.tolist()) for label, frame in frames.items()}
    kinds, faults = {}, []
    for name in variables:
        having = [label for label in frames if name in headers[label]]
        if name not in declared and all(name in numbers[label] for label in having):
            kinds[name] = Column(
                kind_of_numbers(np.concatenate([numbers[k][name] for k in having]))
            )
            continue
        raw = [frames[label].iloc[:, frames[label].columns.get_loc(name)] for label in having]
        for label in having:
            numbers[label].pop(name, None)
        try:
            kinds[name], columns = read_variable(
                name, raw, [titles[k] for k in having], declared.get(name), allow_gaps=allow_gaps
            )
        except ValueError as error:
            faults.append(str(error))
            continue
        is_empty = all(np.isnan(column).all() for column in columns) and any(map(len, columns))
        if is_empty and not allow_constants:
            faults.append(f"Column {name!r} has no values at all. Drop it.")
        for label, column in zip(having, columns, strict=True):
            if not len(column) or not np.isnan(column).all():  # else not measured in this dataset
                numbers[label][name] = column
    return kinds, numbers, faults


def _plain_numbers(frame: pd.DataFrame) -> dict[Node, np.ndarray]:
    """Return the columns that need no parsing, all at once: a screen has very many."""
    is_plain = np.array([isinstance(t, np.dtype) and t.kind in "biuf" for t in frame.dtypes], bool)
    block = (frame if is_plain.all() else frame.iloc[:, is_plain]).to_numpy(float).T
    usable = ~np.isinf(block).any(axis=1) & ~np.isnan(block).all(axis=1)
    columns = zip(frame.columns[is_plain].tolist(), block, usable, strict=True)
    return {name: column for name, column, is_usable in columns if is_usable}


def _declared(kinds: Any, variables: tuple[Node, ...]) -> dict[Node, str]:
    if kinds is None or isinstance(kinds, str):
        kinds = dict.fromkeys(variables, kinds) if kinds else {}
    if not isinstance(kinds, Mapping):
        raise TypeError(f"kinds must be a dict such as {{'region': 'nominal'}}, not {kinds!r}.")
    if wrong := [kind for kind in kinds.values() if not isinstance(kind, str) or kind not in KINDS]:
        raise ValueError(f"kinds must be among {listing(KINDS)}, not {wrong[0]!r}.")
    return {find_variable(name, variables, "kinds"): kind for name, kind in kinds.items()}
