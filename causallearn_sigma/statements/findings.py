"""What one source of statements hands over, and how several sources' findings become evidence."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..solvers.masks import mask_array
from ..solvers.problem import Ints
from .statement import Shift


class Findings(NamedTuple):
    """Statements as in `Evidence`, each with its test."""

    x: Ints
    y: Ints
    given: np.ndarray
    intervened: np.ndarray
    weight: np.ndarray
    log_p: np.ndarray
    rows: Ints
    dataset: Ints
    shifts: tuple[Shift, ...]
    complete: bool  # False if the time limit cut the tests short

    @classmethod
    def none(cls, *, complete: bool = True) -> Findings:
        whole, masks, real = np.zeros(0, np.int64), mask_array(()), np.zeros(0)
        return cls(whole, whole, masks, masks, real, real, whole, whole, (), complete)


def merged(parts: Sequence[Findings], nodes: int) -> Findings:
    shifts: list[Shift] = []
    moved = []
    for part in parts:
        moved.append(part._replace(y=part.y + len(shifts) * (part.y >= nodes)))
        shifts += part.shifts
    columns = map(np.concatenate, zip(*(part[:-2] for part in moved), strict=True))
    return Findings._make([*columns, tuple(shifts), all(part.complete for part in parts)])
