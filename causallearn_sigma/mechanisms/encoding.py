"""Between a variable's own units or labels, and the standardized columns that equations use."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import CONTINUOUS, MOST_ORDINAL_LEVELS, NOMINAL, ORDINAL, Column
from ..data.conditions import find_variable
from ..data.imputed import Factor
from ..graphs.nodes import Node, listing, suggestion
from ..solvers.problem import Flags, Ints

MOST_LABELS = 500  # of a category; its rarer ones count as its commonest
SPIKE, SUPPORT_POINTS = 0.2, 16  # a column with this share of its rows at one value gets a support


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
    supports: tuple[np.ndarray, ...]  # [column]: see `support_of`
    floor: np.ndarray  # [column]: 0 if no value was negative, else -inf
    is_whole: Flags  # [column]
    novelty: np.ndarray  # [variable]: the chance that a row has a level that was never seen

    @classmethod
    def of(
        cls, variables: Sequence[Node], columns: Mapping[Node, Column], values: np.ndarray
    ) -> Encoding:
        """`values` are `[variable, row]`."""
        kinds, levels, facts, supports, novelty = [], [], [], [], []
        for v, column in enumerate(values):
            kind, seen = columns[variables[v]].kind, column[~np.isnan(column)]
            found, counts = np.unique(seen[:0] if kind == CONTINUOUS else seen, return_counts=True)
            kinds.append(ORDINAL if kind == NOMINAL and len(found) < 3 else kind)
            parts = [(np.nan, seen)]
            if kinds[-1] == NOMINAL:
                _warn_of_merged_labels(variables[v], len(found))
                found = found[np.argsort(-counts, kind="stable")][:MOST_LABELS]
                parts = [(level, (seen == level) * 1.0) for level in found[1:]]
            for level, own in parts:
                centre, scale, low, high = _range_of(own)
                facts.append((v, level, centre, scale, low, high, not (own % 1).any()))
                supports.append(support_of((own - centre) / scale))
            levels.append(found)
            # Good and Turing's estimate, with a little left where no level was seen only once.
            lone = (counts == 1).sum() + np.isin(seen, found, invert=True).sum()
            novelty.append(min((lone + 1 / (len(seen) + 1)) / (len(seen) + 1), 1))
        owner, indicates, centre, scale, low, high, is_whole = np.array(facts).T
        return cls(
            tuple(variables),
            tuple(kinds),
            tuple(columns[v].levels for v in variables),
            tuple(levels),
            owner.astype(np.int64),
            indicates,
            centre,
            scale,
            np.column_stack([low, high]),
            tuple(supports),
            np.where(low < 0, -np.inf, 0),
            is_whole > 0,
            np.array(novelty),
        )

    @property
    def shown_names(self) -> tuple[Node, ...]:
        """The variables as answers name them: a factor by its text."""
        return tuple(str(v) if isinstance(v, Factor) else v for v in self.variables)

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

    @property
    def zeros(self) -> np.ndarray:
        """`[column]`: where 0 lies once standardized, or NaN if a column can be negative."""
        return np.where(self.floor == 0, -self.centre / self.scale, np.nan)

    @property
    def has_two_values(self) -> Flags:
        """`[column]`: whether it is binary, or an indicator."""
        return np.array([support.shape[1] == 2 for support in self.supports])

    def nearest(self, v: int, values: np.ndarray) -> np.ndarray:
        """Return the values that a variable can take which are closest to these."""
        column, levels = self.first_columns[v], np.sort(self.levels[v])
        if len(levels):
            return levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
        # A true 0 comes back from standardizing with a rounding error.
        values = np.where(values < self.floor[column] + 1e-12 * self.scale[column], 0, values)
        return values.round() if self.is_whole[column] else values

    def standardized(self, v: int, values: Any) -> np.ndarray:
        """Return `[column, row]` for one variable's values."""
        columns, values = self.columns(v), np.atleast_1d(np.asarray(values, float))[None]
        if self.kinds[v] == NOMINAL:
            values = np.where(np.isnan(values), np.nan, values == self.indicates[columns, None])
        return (values - self.centre[columns, None]) / self.scale[columns, None]

    def restored(self, column: int, standardized: np.ndarray) -> np.ndarray:
        return self.centre[column] + self.scale[column] * standardized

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


def support_of(values: np.ndarray) -> np.ndarray:
    """Return `[2, point]`: a few values, and weights that give a least-squares slope over them.

    A derivative means little where a column has few values or a spike. Others get no points.
    """
    points, counts = np.unique(values, return_counts=True)
    if len(points) < 2 or (
        len(points) > MOST_ORDINAL_LEVELS and counts.max() < SPIKE * len(values)
    ):
        return np.zeros((2, 0))
    if len(points) > SUPPORT_POINTS:
        group = ((counts.cumsum() - counts / 2) / len(values) * SUPPORT_POINTS).astype(int)
        starts = np.flatnonzero(np.diff(group, prepend=-1))
        sums, counts = np.add.reduceat(points * counts, starts), np.add.reduceat(counts, starts)
        points = sums / counts
    weights = counts * (points - points @ counts / counts.sum())
    return np.array([points, weights / (weights @ points)])


def _warn_of_merged_labels(name: Node, count: int) -> None:
    if count > MOST_LABELS:
        warnings.warn(
            f"{name!r} has {count:,} labels. The model tells apart the {MOST_LABELS} commonest, "
            "and counts the others as the commonest of all. If they name subjects or sites, pass "
            "the column as groups.",
            stacklevel=2,
        )
