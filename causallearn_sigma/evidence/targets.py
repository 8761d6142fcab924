"""What was done to each dataset."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np

from ..graphs.nodes import Node, suggestion
from .statement import one_or_several


def _as_tuple(targets: Any) -> tuple[Any, ...]:
    return () if targets is None else one_or_several(targets)


@dataclass(frozen=True, init=False)
class Soft:
    """An intervention that changes its targets' mechanisms, but does not cut them off."""

    targets: tuple[Node, ...]

    def __init__(self, targets: Any) -> None:
        object.__setattr__(self, "targets", _as_tuple(targets))
        if not self.targets:
            raise ValueError("Soft() needs a target. Use [] for no intervention, or Unknown().")


@dataclass(frozen=True)
class Unknown:
    """An intervention, soft or perfect, whose targets are to be found."""


Intervention = frozenset[Node] | Soft | Unknown


def read_intervention(entry: Any, names: Sequence[Node], title: str) -> Intervention:
    """Turn one entry of `targets` into names. A number that is no name is a column position."""

    def resolve(target: Any) -> Node:
        if isinstance(target, Soft | Unknown) or target is Soft or target is Unknown:
            raise ValueError(
                f"targets for {title}: write Soft([...]) or Unknown() as the whole entry, "
                "with its parentheses and not inside a list."
            )
        if not isinstance(target, bool | np.bool_ | list | np.ndarray):
            if target in names:
                return names[names.index(target)]
            # Among numeric names, a position could silently mean another column.
            by_position = not any(isinstance(name, Integral) for name in names)
            if by_position and isinstance(target, Integral) and 0 <= int(target) < len(names):
                return names[int(target)]
        raise ValueError(
            f"targets for {title}: {target!r} is not a variable. {suggestion(target, names)}"
        )

    if isinstance(entry, Unknown):
        return entry
    if isinstance(entry, Soft):
        return Soft(dict.fromkeys(map(resolve, entry.targets)))
    return frozenset(map(resolve, _as_tuple(entry)))


def refuse_lookalikes(
    labels: Iterable[Node], what: str, tables: Iterable[Collection[Node]] = ()
) -> None:
    """Refuse labels that differ only in case, spaces or type, which is how typing slips look.

    Case does tell two columns apart, such as t and T, where one table has them both.
    """

    def bare(label: Node) -> str:
        return "".join(unicodedata.normalize("NFKC", str(label)).split())

    groups = defaultdict(list)
    for label in labels:
        groups[bare(label).casefold()].append(label)
    for first, second in (pair for group in groups.values() for pair in combinations(group, 2)):
        together = any(first in table and second in table for table in tables)
        if bare(first) == bare(second) or not together:
            raise ValueError(
                f"{what} {first!r} and {second!r} differ only in case, spaces or type. "
                "Spell them alike if they are the same, or give them clearly different names."
            )
