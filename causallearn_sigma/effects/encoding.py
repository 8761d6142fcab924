"""Between a variable's own units or labels, and the standardized columns that equations use."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..graphs.nodes import Node, listing, suggestion
from ..solvers.problem import Flags, Ints
from ..tables.columns import CONTINUOUS, NOMINAL, ORDINAL, Column
from ..tables.conditions import find_variable

MOST_INDICATORS = 30  # of a category; its rarer levels count as its commonest


class Encoding(NamedTuple):
    """A number is one column. A category has an indicator for each level but its commonest."""

    variables: tuple[Node, ...]
    kinds: tuple[str, ...]
    labels: tuple[tuple[str, ...], ...]  # what a variable's codes stand for, if it has codes
    levels: tuple[np.ndarray, ...]  # the values of a discrete variable; a category's by frequency
    owner: Ints  # [column]: its variable
    indicates: np.ndarray  # [column]: the level, or NaN
    centre: np.ndarray
    scale: np.ndarray
    limits: np.ndarray  # [column, 2]: the least and the greatest that were seen, in own units

    @classmethod
    def of(
        cls,
        variables: Sequence[Node],
        columns: Mapping[Node, Column],
        values: np.ndarray,
        most: int = MOST_INDICATORS,
    ) -> Encoding:
        """`values` are `[variable, row]`."""
        kinds, levels, facts = [], [], []
        for v, column in enumerate(values):
            kind, seen = columns[variables[v]].kind, column[~np.isnan(column)]
            found, counts = np.unique(seen[:0] if kind == CONTINUOUS else seen, return_counts=True)
            kinds.append(ORDINAL if kind == NOMINAL and len(found) < 3 else kind)
            if kinds[-1] == NOMINAL:
                found = found[np.argsort(-counts, kind="stable")][: most + 1]
                facts += [(v, level, *_range_of((seen == level) * 1.0)) for level in found[1:]]
            else:
                facts.append((v, np.nan, *_range_of(seen)))
            levels.append(found)
        owner, indicates, centre, scale, *limits = np.array(facts).T
        return cls(
            tuple(variables),
            tuple(kinds),
            tuple(columns[v].levels for v in variables),
            tuple(levels),
            owner.astype(np.int64),
            indicates,
            centre,
            scale,
            np.transpose(limits),
        )

    def position(self, name: Any, argument: str) -> int:
        return self.variables.index(find_variable(name, self.variables, argument))

    def columns(self, v: int) -> Ints:
        return np.arange(*np.searchsorted(self.owner, [v, v + 1]))

    @property
    def first_columns(self) -> Ints:
        return np.searchsorted(self.owner, np.arange(len(self.variables)))

    @property
    def is_number(self) -> Flags:
        """Whether each variable has units, so that it can have a slope."""
        return np.array(self.kinds) != NOMINAL

    def two_values(self) -> np.ndarray:
        """Return `[column, 2]`: both standardized values of a column that has two, else NaN."""
        has_two = np.array([len(levels) == 2 for levels in self.levels]) | ~self.is_number
        ends = (self.limits - self.centre[:, None]) / self.scale[:, None]
        return np.where(has_two[self.owner, None], ends, np.nan)

    def standardized(self, v: int, values: Any) -> np.ndarray:
        """Return `[column, row]` for one variable's values."""
        columns, values = self.columns(v), np.atleast_1d(np.asarray(values, float))[None]
        if self.kinds[v] == NOMINAL:
            values = np.where(np.isnan(values), np.nan, values == self.indicates[columns, None])
        return (values - self.centre[columns, None]) / self.scale[columns, None]

    def table(self, values: np.ndarray) -> np.ndarray:
        """Return `[column, row]` for `[variable, row]`."""
        return np.vstack([self.standardized(v, column) for v, column in enumerate(values)])

    def number(self, v: int, value: Any, argument: str) -> float:
        """Read one value that the user names: a number, or a label."""
        name, labels = self.variables[v], self.labels[v]
        if labels:
            if str(value) not in labels:
                raise ValueError(
                    f"{argument}: {value!r} is no level of {name!r}. {suggestion(value, labels)}"
                )
            value = labels.index(str(value))
        elif not isinstance(value, Real | np.bool_) or not math.isfinite(value):
            raise ValueError(f"{argument}: give {name!r} a finite number, not {value!r}.")
        if self.kinds[v] == NOMINAL and value not in self.levels[v]:
            known = listing(self.label(v, level) for level in self.levels[v])
            raise ValueError(
                f"{argument}: that level of {name!r} is too rare in the data. Choose from {known}."
            )
        return float(value)

    def label(self, v: int, number: float) -> str:
        return self.labels[v][int(number)] if self.labels[v] else f"{number:g}"

    def labelled(self, v: int, numbers: np.ndarray) -> Any:
        if not self.labels[v]:
            return numbers
        return pd.Categorical.from_codes(
            numbers.astype(int), self.labels[v], ordered=self.kinds[v] == ORDINAL
        )


def _range_of(values: np.ndarray) -> tuple[float, float, float, float]:
    """Return the mean, the standard deviation and both ends, without overflow."""
    if not len(values):
        return 0.0, 1.0, 0.0, 0.0
    low, high = values.min(), values.max()
    unit = max(-low, high) or 1.0
    spread = (values / unit).std() * unit if low < high else 1.0
    return (values / unit).mean() * unit, spread, low, high
