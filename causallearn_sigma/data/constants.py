"""What a column means when it has one value in a dataset: a setting, a held target, or neither."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..graphs.nodes import Node, listing
from .datasets import MIN_ROWS, Dataset, Study
from .targets import Soft

BY_CHANCE = 1e-4  # a run of one value that is less likely than this has a cause
MOST_NAMED = 3


def constants_everywhere(
    datasets: Sequence[Dataset], variables: Sequence[Node]
) -> Iterator[tuple[Node, str]]:
    """Yield each column that has one value in all rows and is not always a target, and a fault."""
    varying = (
        datasets[0].measured - datasets[0].constants.keys()
        if datasets and len(datasets[0].values)
        else ()
    )
    for name in (name for name in variables if name not in varying):
        having = [d for d in datasets if name in d.measured and len(d.values)]
        values = {d.constants.get(name) for d in having}
        free = [d for d in having if name not in d.targets]
        if len(values) == 1 and None not in values and _rows(free) >= MIN_ROWS:
            where = free[0].title if len(having) == 1 else "every dataset"
            yield (
                name,
                (
                    f"Column {name!r} of {where} is constant. If it was held at that value, "
                    "list it in targets; otherwise drop it."
                ),
            )


def _rows(datasets: Sequence[Dataset]) -> int:
    return sum(len(d.values) for d in datasets)


def with_constants_read(study: Study) -> Study:
    settings = _settings(study)
    # A setting is compared across the datasets, whichever of them list it.
    always = [v for v in settings if all(v in d.targets for d in study.datasets)]
    datasets = [_without(replace(d, settings=settings), settings) for d in study.datasets]
    datasets = [replace(d, stuck=_stuck(d, datasets)) for d in datasets]
    notes = []
    if always:
        notes.append(
            f"Read {listing(sorted(always, key=str))} as a setting, like a dose: it is listed in "
            "every dataset, and differs only between them."
        )
    if stuck := [f"{v!r} in {d.title}" for d in datasets for v in sorted(d.stuck, key=str)]:
        more = f" and {len(stuck) - MOST_NAMED} more" * (len(stuck) > MOST_NAMED)
        notes.append(
            f"Constant, though no target: {', '.join(stuck[:MOST_NAMED])}{more}. Only its level is "
            "used there. If it was held, list it in targets."
        )
    return replace(study, datasets=tuple(datasets)).noting(*notes)


def _settings(study: Study) -> frozenset[Node]:
    """Return the columns that are constant within each dataset, and differ between them."""
    filled = [d for d in study.datasets if len(d.values)]
    found = []
    varying = filled[0].measured - filled[0].constants.keys() if filled else ()
    for name in (name for name in study.variables if name not in varying):
        having = [d for d in filled if name in d.measured]
        values = {d.constants.get(name) for d in having}
        # Single rows are constant in every column.
        if None not in values and len(values) > 1 and _rows(having) - len(having) >= MIN_ROWS:
            found.append(name)
    return frozenset(found)


def _without(dataset: Dataset, settings: frozenset[Node]) -> Dataset:
    done = dataset.intervention
    if settings.isdisjoint(dataset.targets):
        return dataset
    kept = [v for v in done.targets if v not in settings] if isinstance(done, Soft) else []
    return replace(dataset, intervention=Soft(kept) if kept else dataset.perfect_targets - settings)


def _stuck(dataset: Dataset, datasets: Sequence[Dataset]) -> frozenset[Node]:
    """Return the columns that stay at one value for longer than the other rows make likely."""

    def is_stuck(name: Node) -> bool:
        others = [
            d.values[:, d.columns.index(name)]
            for d in datasets
            if d is not dataset and name in d.measured
        ]
        same = np.concatenate([[dataset.constants[name]], *others]) == dataset.constants[name]
        return len(dataset.values) * math.log(same.mean()) < math.log(BY_CHANCE)

    if len(dataset.values) < MIN_ROWS:
        return frozenset()
    return frozenset(filter(is_stuck, set(dataset.constants) - dataset.targets - dataset.settings))
