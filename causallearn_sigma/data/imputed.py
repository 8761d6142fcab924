"""Columns that nobody recorded, and whose values are drawn several times over."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..graphs.nodes import Node

IMPUTATIONS = 16  # a probability of 90% then needs nearly all of them


@dataclass(frozen=True, repr=False)
class Factor:
    """A hidden cause of several columns. Saved models name this class."""

    name: str

    def __str__(self) -> str:
        return self.name

    __repr__ = __str__


class Item(NamedTuple):
    """It is `mean + loading × (construct − its mean) + noise`."""

    name: Node
    levels: tuple[str, ...]  # what its codes stand for, if it has labels
    mean: float
    loading: float
    noise: float  # a variance


class Construct(NamedTuple):
    name: Node
    mean: float
    items: tuple[Item, ...]


class Imputed(NamedTuple):
    """What a dataset's `imputations` hold. Its own `values` have a typical draw of each."""

    nodes: tuple[Node, ...] = ()
    is_present: np.ndarray = np.zeros((IMPUTATIONS, 0), bool)  # a factor may be in doubt
    # For each imputation that lacks a factor: arrows that can stand in for it.
    stand_ins: tuple[tuple[tuple[Node, Node], ...], ...] = ((),) * IMPUTATIONS
    barred: frozenset[Node] = frozenset()  # the variables that no factor may act on
    constructs: tuple[Construct, ...] = ()
    inflation: float = 1.0  # of a test's χ², if it takes the typical draw for a measurement

    @property
    def is_likely(self) -> np.ndarray:
        return np.asarray(self.is_present.mean(axis=0) >= 0.5)
