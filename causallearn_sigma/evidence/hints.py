"""Figures on pairs of variables that are too unsafe for a statement, but inform a probability."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..graphs.nodes import Node


class Hints(NamedTuple):
    """Each figure is a matrix `[cause, effect]` on `variables`, and 0 where it says nothing."""

    variables: tuple[Node, ...]
    figures: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, variables: Sequence[Node], figures: Mapping[str, np.ndarray]) -> Hints:
        """Round the figures to what a saved result keeps."""
        kept = {k: np.nan_to_num(own).clip(-999, 999).round(2) + 0.0 for k, own in figures.items()}
        return cls(tuple(variables), kept)

    def matrix(self, name: str, variables: Sequence[Node]) -> np.ndarray:
        if name not in self.figures:
            return np.zeros((len(variables), len(variables)))
        at = {v: k for k, v in enumerate(self.variables)}
        order = [at[v] for v in variables]
        return self.figures[name][np.ix_(order, order)]


NO_HINTS = Hints((), {})
