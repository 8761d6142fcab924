"""From what the user passes to datasets whose columns are aligned by name."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..evidence.targets import Intervention, Unknown
from ..graphs.nodes import Node, listing, plain
from ..solvers.problem import MAX_NODES
from .columns import BINARY, CONTINUOUS, KINDS, Column, read_variable
from .conditions import find_variable, frames_by_condition, read_intervention, target_entries
from .frames import check_rows
from .labels import refuse_all, refuse_lookalikes

MIN_ROWS = 10  # for a test within one dataset


@dataclass(frozen=True, eq=False)
class Dataset:
    label: Node
    title: str  # how messages refer to it
    columns: tuple[Node, ...]  # the variables that it measures, in its own order
    values: np.ndarray
    intervention: Intervention
    kinds: Mapping[Node, Column]
    settings: frozenset[Node] = frozenset()  # they vary only between datasets, as a dose does
    is_placeholder: bool = False  # an oracle's: only the names of its columns mean anything

    @property
    def is_context(self) -> bool:
        return isinstance(self.intervention, Unknown)

    @property
    def cut(self) -> frozenset[Node]:
        """The variables that nothing else here causes."""
        return self.perfect_targets | self.settings

    @cached_property
    def constants(self) -> dict[Node, float]:
        if self.is_placeholder:
            return {}
        low, high = (
            np.fmin.reduce(self.values, initial=np.inf),
            np.fmax.reduce(self.values, initial=-np.inf),
        )
        return {self.columns[v]: float(low[v]) for v in np.flatnonzero(low == high)}

    @property
    def perfect_targets(self) -> frozenset[Node]:
        return self.intervention if isinstance(self.intervention, frozenset) else frozenset()

    @property
    def is_observational(self) -> bool:
        return self.intervention == frozenset()

    def select(self, columns: Sequence[Node]) -> np.ndarray:
        return self.values[:, [self.columns.index(name) for name in columns]]

    def with_columns(self, columns: Sequence[Node]) -> Dataset:
        if tuple(columns) == self.columns:
            return self
        return replace(self, columns=tuple(columns), values=self.select(columns))

    def compared_with(self, baseline: Dataset, marker: Node) -> Dataset:
        """Return both datasets' rows, with a last column that tells them apart."""
        shared = [v for v in self.columns if v in baseline.columns]
        marks = np.repeat([0.0, 1.0], [len(baseline.values), len(self.values)])
        values = np.column_stack([np.vstack([baseline.select(shared), self.select(shared)]), marks])
        title = f"{self.title} pooled with {baseline.title}"
        kinds = {**self.kinds, marker: Column(BINARY)}
        return Dataset(
            self.label,
            title,
            (*shared, marker),
            values,
            frozenset(),
            kinds,
            self.settings,
            self.is_placeholder,
        )


@dataclass(frozen=True, eq=False)
class Study:
    variables: tuple[Node, ...]
    datasets: tuple[Dataset, ...]
    cautions: tuple[str, ...] = ()  # warnings, which the summary repeats

    @property
    def incomplete(self) -> list[Node]:
        """The variables that have missing values in a dataset that measures them."""
        gaps = ((d, np.flatnonzero(np.isnan(d.values).any(axis=0))) for d in self.datasets)
        return list(dict.fromkeys(d.columns[v] for d, own in gaps for v in own))


def read_study(
    data: Any,
    targets: Any,
    regime: Any,
    node_names: Iterable[Node] | None,
    declared_kinds: Any = None,
    *,
    allow_gaps: bool,
    names_only: bool = False,
) -> Study:
    """Read the arguments of `sigma_cd` that describe data. With `names_only`, no value is read."""
    names = None if node_names is None else list(node_names)
    frames, titles = frames_by_condition(data, regime, names)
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
        if not (allow_gaps or names_only):
            check_rows(frame, titles[label])
    entries = target_entries(targets, list(frames), by_regime=regime is not None)
    interventions = [
        read_intervention(entry, variables, titles[label])
        for label, entry in zip(frames, entries, strict=True)
    ]
    declared = _declared(declared_kinds, variables)
    numbers: dict[Node, dict[Node, np.ndarray]] = {label: {} for label in frames}
    kinds: dict[Node, Column] = {}
    faults = []
    for name in variables:
        having = [label for label, frame in frames.items() if name in frame.columns]
        raw = [frames[label].iloc[:, frames[label].columns.get_loc(name)] for label in having]
        if names_only:
            kinds[name], columns = Column(CONTINUOUS), [np.zeros(1) for _ in raw]
        else:
            where = [titles[label] for label in having]
            try:
                kinds[name], columns = read_variable(
                    name, raw, where, declared.get(name), allow_gaps=allow_gaps
                )
            except ValueError as error:
                faults.append(str(error))
                continue
        if all(np.isnan(column).all() for column in columns) and any(map(len, columns)):
            faults.append(f"Column {name!r} has no values at all. Drop it.")
        for label, column in zip(having, columns, strict=True):
            if not len(column) or not np.isnan(column).all():  # else not measured in this dataset
                numbers[label][name] = column
    settings: frozenset[Node] = frozenset()
    if not names_only:
        done = dict(zip(frames, interventions, strict=True))
        settings = _settings(numbers)
        faults += _stray_constants(numbers, done, settings, titles)
    refuse_all(faults)
    datasets = []
    for (label, frame), intervention in zip(frames.items(), interventions, strict=True):
        measured = tuple(name for name in frame.columns if name in numbers[label])
        if len(measured) < 2:
            raise ValueError(f"{titles[label]} measures fewer than two variables. Leave it out.")
        values = np.array([numbers[label].pop(name) for name in measured]).T
        datasets.append(
            Dataset(
                label, titles[label], measured, values, intervention, kinds, settings, names_only
            )
        )
    if any(d.is_context for d in datasets) and not any(d.is_observational for d in datasets):
        raise ValueError(
            "targets: Unknown conditions are compared with a baseline, but no dataset is "
            "observational. Give the control condition the entry []."
        )
    return Study(variables, tuple(datasets))


def _declared(kinds: Any, variables: tuple[Node, ...]) -> dict[Node, str]:
    if kinds is None or isinstance(kinds, str):
        kinds = dict.fromkeys(variables, kinds) if kinds else {}
    if not isinstance(kinds, Mapping):
        raise TypeError(f"kinds must be a dict such as {{'region': 'nominal'}}, not {kinds!r}.")
    if wrong := [kind for kind in kinds.values() if not isinstance(kind, str) or kind not in KINDS]:
        raise ValueError(f"kinds must be among {listing(KINDS)}, not {wrong[0]!r}.")
    return {find_variable(name, variables, "kinds"): kind for name, kind in kinds.items()}


def _settings(numbers: Mapping[Node, Mapping[Node, np.ndarray]]) -> frozenset[Node]:
    """Return the columns that are constant within each dataset, and differ between them."""
    ranges = defaultdict(set)
    for own in numbers.values() if len(numbers) > 1 else ():
        for name, column in own.items():
            if len(column):
                ranges[name].add((np.nanmin(column), np.nanmax(column)))
    return frozenset(v for v, own in ranges.items() if len(own) > 1 and all(a == b for a, b in own))


def _stray_constants(
    numbers: Mapping[Node, Mapping[Node, np.ndarray]],
    interventions: Mapping[Node, Intervention],
    settings: frozenset[Node],
    titles: Mapping[Node, str],
) -> list[str]:
    return [
        f"Column {name!r} of {titles[label]} is constant. If it was held at that value, list it in "
        "targets; otherwise drop it from this dataset."
        for label, targets in interventions.items()
        for name, column in numbers[label].items()
        if isinstance(targets, frozenset) and name not in targets | settings
        if len(column) >= MIN_ROWS and np.nanmin(column) == np.nanmax(column)
    ]
