"""Which conditions are compared with which baseline, and how the difference is put in words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..data.datasets import MIN_ROWS, Dataset
from ..data.targets import Soft
from ..graphs.nodes import Node
from .statement import Context, Shift


class Contrast(NamedTuple):
    baseline: Dataset
    condition: Dataset
    marker: Context | Shift
    held: frozenset[Node] = frozenset()  # the targets that certainly changed


def comparisons(datasets: Sequence[Dataset], shifts: bool | None) -> Iterator[Contrast]:
    baselines = [d for d in datasets if d.is_observational and len(d.values)]
    for condition in datasets:
        if condition.is_context:
            yield from (Contrast(b, condition, Context(condition.label)) for b in baselines)
            continue
        # The baselines with the nearest settings, or the first one for another baseline.
        candidates = baselines[:1] if condition.is_observational else baselines
        changes = [_changed_settings(baseline, condition) for baseline in candidates]
        fewest = min(changes, key=len, default=frozenset())
        for baseline, changed in zip(candidates, changes, strict=True):
            if changed == fewest and wants_shifts(condition, shifts, changed):
                shift = shift_of(condition, changed)
                yield Contrast(baseline, condition, shift, _held(condition) | changed)


def shift_of(condition: Dataset, changed: frozenset[Node]) -> Shift:
    targets = sorted(condition.targets | changed, key=str)
    return Shift(condition.label, targets, " and ".join(_wording(v, condition) for v in targets))


def wants_shifts(
    condition: Dataset, shifts: bool | None, changed: frozenset[Node] = frozenset()
) -> bool:
    """By default, a condition is compared when its own rows cannot show what its targets cause."""
    if not (changed or condition.targets):
        return False
    too_small = 0 < len(condition.values) < MIN_ROWS and not condition.is_placeholder
    by_default = (
        changed or _held(condition) or too_small or isinstance(condition.intervention, Soft)
    )
    return bool(by_default if shifts is None else shifts)


def _held(condition: Dataset) -> frozenset[Node]:
    return condition.held - condition.settings


def _changed_settings(baseline: Dataset, condition: Dataset) -> frozenset[Node]:
    shared = condition.settings.intersection(baseline.columns, condition.columns)
    return frozenset(v for v in shared if baseline.constants[v] != condition.constants[v])


def _wording(target: Node, condition: Dataset) -> str:
    def value() -> str:
        number, levels = condition.constants[target], condition.kinds[target].levels
        return levels[int(number)] if levels else f"{number:g}".replace("-", "−")

    if target in condition.settings and target in condition.constants:
        return f"{target} is set to {value()}"
    if target in _held(condition):
        return f"{target} is held at {value()}"
    return (
        f"{target} is {'disturbed' if isinstance(condition.intervention, Soft) else 'randomized'}"
    )
