"""From what the user passes to a study."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..graphs.nodes import Node, listing, plain
from ..solvers.limits import MAX_NODES
from .checks import refuse_matrix
from .column_reader import ColumnReader
from .columns import CONTINUOUS, KINDS, Column
from .conditions import Codes, find_variable, frames_by_condition, read_intervention, target_entries
from .constants import constants_everywhere, with_constants_read
from .datasets import Dataset, Study
from .frames import check_rows, refuse_unnamed
from .guides import note_on_guides, without_other_guides
from .labels import refuse_all, refuse_lookalikes
from .lagging.past import past_columns, times_of
from .repairs.mending import mended, refuse_too_few
from .repairs.subjects import may_name_subjects
from .screens import note_on_strangers
from .targets import as_tuple
from .weights import COUNTS, SAMPLE_WEIGHT, notes_on_weights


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
    repair: bool = False,
    has_times: bool = False,
    wanted: Collection[str] | None = None,
    **by_row: Any,
) -> Study:
    """Read the arguments of `sigma_cd` that describe data. With `names_only`, no value is read.

    `by_row` are `batch`, `groups` and the weights. If only some columns are `wanted`, by their
    names as text, others are read only where they are targets or may name subjects.
    """
    names = None if node_names is None else list(node_names)
    stated = (targets if isinstance(targets, Mapping) else ()) if splits_guides else None
    spelled = [*(targets if isinstance(targets, Mapping) else ()), *as_tuple(control)]
    tables = frames_by_condition(data, regime, names, by_row, stated, spelled if repair else None)
    frames, titles, codes, guides, unused, repairs = tables
    levels = _crossed({name: codes[name] for name in ("batch", "groups") if name in codes})
    weights = codes.get(COUNTS) or codes.get(SAMPLE_WEIGHT) or {}
    header = tuple(dict.fromkeys(plain(v) for own in _headers(frames) for v in own))
    for label, frame in frames.items():
        if not (allow_gaps or names_only or repair):
            check_rows(frame, titles[label])
    entries, strangers = target_entries(
        targets, control, list(frames), header, by_regime=regime is not None
    )
    interventions = [
        read_intervention(entry, header, titles[label])
        for label, entry in zip(frames, entries, strict=True)
    ]
    declared, faults, variables = _declared(declared_kinds, header), list[str](), header
    needed = {
        v
        for own in interventions
        for v in getattr(own, "targets", own if isinstance(own, frozenset) else ())
    }
    if wanted is not None:
        needed |= {v for v in header if str(v) in wanted}
        variables = tuple(v for v in header if v in needed or (repair and may_name_subjects(v)))
        variables = header if len(variables) < 2 else variables  # for the caller to say what lacks
        frames = {k: f.loc[:, [v in variables for v in f.columns]] for k, f in frames.items()}
    _check_variables(variables, frames)
    if not repair:
        refuse_unnamed(variables, next(iter(titles.values())))
    if names_only:
        kinds = dict.fromkeys(variables, Column(CONTINUOUS))
        numbers = {k: dict.fromkeys(frame.columns, np.zeros(1)) for k, frame in frames.items()}
    else:
        reader = ColumnReader(
            frames, titles, allow_gaps, allow_constants, needed if repair else None
        )
        kinds = reader.read(variables, declared)
        numbers, faults, repairs = reader.numbers, reader.faults, (*repairs, *reader.repairs)
        variables = tuple(v for v in variables if v not in reader.aside)
        if len(variables) < 2:
            refuse_too_few(variables, repairs)
    datasets, is_lagged = [], not names_only and bool(past_columns(variables))
    for (label, frame), intervention in zip(frames.items(), interventions, strict=True):
        by_name = numbers.pop(label)
        measured = tuple(name for name in frame.columns.tolist() if name in by_name)
        if len(measured) < 2 and not faults:
            raise ValueError(f"{titles[label]} measures fewer than two variables. Leave it out.")
        values = np.array([by_name.pop(name) for name in measured]).T
        dataset = Dataset(label, titles[label], measured, values, intervention, kinds)
        if frame.index.dtype.kind == "i":  # by which the rows of a series find their past
            dataset = replace(dataset, positions=frame.index.to_numpy())
        if is_lagged and len(frame):
            dataset = replace(dataset, times=times_of(frame))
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
        constants = dict(constants_everywhere(datasets, variables))
        aimed = {v for d in datasets for v in d.targets}
        faults += (fault for v, fault in constants.items() if v in aimed or not repair)
    refuse_all(faults)
    refuse_matrix(datasets[0])
    study = Study(variables, tuple(datasets), repairs=repairs, header=header)
    study = study.noting(*notes_on_weights(datasets, unused))
    if guides and not names_only:
        combinations = np.concatenate(list(codes["regime"].values()))
        datasets = without_other_guides(datasets, guides, combinations)
        # What is subtracted leaves the noise with a shape that is not its own.
        study = replace(study, datasets=tuple(datasets), shapeless=frozenset(variables))
        study = study.noting(note_on_guides(guides))
    if strangers:
        warnings.warn(note_on_strangers(strangers), stacklevel=5)
        study = study.noting(note_on_strangers(strangers))
    study = (
        mended(study, needed, keeps_constants=allow_constants, has_times=has_times)
        if repair
        else study
    )
    return study if names_only else with_constants_read(study)


def _crossed(codes: Codes) -> dict[Node, np.ndarray]:
    """Return each row's level: its batch, its group, or its group's part of a batch."""
    if len(codes) < 2:
        return next(iter(codes.values()), {})
    both = np.array([np.concatenate(list(by_label.values())) for by_label in codes.values()])
    levels = np.unique(both[0] * (both[1].max() + 1) + both[1], return_inverse=True)[1]
    ends = np.cumsum(list(map(len, codes["batch"].values())))
    return dict(zip(codes["batch"], np.split(levels, ends[:-1]), strict=True))


def _headers(frames: Mapping[Node, pd.DataFrame]) -> list[tuple[Node, ...]]:
    return list(dict.fromkeys(tuple(frame.columns.tolist()) for frame in frames.values()))


def _check_variables(variables: tuple[Node, ...], frames: Mapping[Node, pd.DataFrame]) -> None:
    if len(variables) > MAX_NODES:
        raise ValueError(
            f"dataset has {len(variables)} variables, and the limit is {MAX_NODES}. Keep the "
            "ones that matter most, and check that rows are samples and columns are variables."
        )
    if len(variables) < 2:
        raise ValueError(f"dataset needs at least two variables, but has {len(variables)}.")
    refuse_lookalikes(variables, "The column names", list(map(set, _headers(frames))))


def _declared(kinds: Any, variables: tuple[Node, ...]) -> dict[Node, str]:
    if kinds is None or isinstance(kinds, str):
        kinds = dict.fromkeys(variables, kinds) if kinds else {}
    if not isinstance(kinds, Mapping):
        raise TypeError(f"kinds must be a dict such as {{'region': 'nominal'}}, not {kinds!r}.")
    if wrong := [kind for kind in kinds.values() if not isinstance(kind, str) or kind not in KINDS]:
        raise ValueError(f"kinds must be among {listing(KINDS)}, not {wrong[0]!r}.")
    return {find_variable(name, variables, "kinds"): kind for name, kind in kinds.items()}
