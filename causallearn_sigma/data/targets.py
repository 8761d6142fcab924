"""What was done to each dataset."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..graphs.nodes import Node, one_or_several


def as_tuple(targets: Any) -> tuple[Any, ...]:
    return () if targets is None else one_or_several(targets)


@dataclass(frozen=True, init=False)
class Soft:
    """An intervention that changes its targets' mechanisms, but does not cut them off.

    Parameters
    ----------
    targets : node or iterable
        The variables whose mechanisms change.
    """

    targets: tuple[Node, ...]

    def __init__(self, targets: Any) -> None:
        object.__setattr__(self, "targets", as_tuple(targets))
        if not self.targets:
            raise ValueError("Soft() needs a target. Use [] for no intervention, or Unknown().")


@dataclass(frozen=True)
class Unknown:
    """An intervention, soft or perfect, whose targets are to be found."""


Intervention = frozenset[Node] | Soft | Unknown
