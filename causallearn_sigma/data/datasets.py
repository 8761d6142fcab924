"""A study: datasets of numbers whose columns are aligned by name, and what was done to each."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..graphs.nodes import Node
from .columns import BINARY, Column, kind_of_numbers
from .imputed import Factor, Imputed
from .repair import Repair
from .targets import Intervention, Soft, Unknown

MIN_ROWS = 10  # for a test within one dataset
# The fields that have a part for each row.
BY_ROW = (
    "values",
    "batch",
    "strata",
    "imposed",
    "groups",
    "weights",
    "positions",
    "imputations",
    "spare",
    "times",
    "nuisance",
)
SMALL_STRATUM = 10  # rows, below which thinning would leave too few to compare
MEMORIES_IN_BLOCK, FEWEST_BLOCKS = 3, 10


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
    stuck: frozenset[Node] = frozenset()  # constant here, neither by design nor by chance
    # The rest describe the rows. Codes are whole numbers that mean the same in all datasets.
    batch: np.ndarray | None = None
    strata: np.ndarray | None = None  # tests take out the level of each, such as of a batch
    imposed: np.ndarray | None = None  # [row, column]: set from outside, so no end of a test
    groups: np.ndarray | None = None  # the rows of one, such as a patient's, resemble each other
    memory: int = 0  # in a series, the number of steps over which rows resemble each other
    inflation: float = 1.0  # in a series, about how many rows are worth an independent one
    weights: np.ndarray | None = None  # how many independent rows each is worth
    is_counted: bool = False  # whether those are counts, and no survey weights
    positions: np.ndarray | None = None  # of the rows in the table as it was passed
    imputations: np.ndarray | None = None  # [row, imputation, node]: see `Imputed`
    spare: np.ndarray | None = None  # [row, column]: see `Study.spare`
    times: np.ndarray | None = None  # [row, (series, step)], in a table of `lagged`
    nuisance: np.ndarray | None = None  # [row, term]: what time does, which no slope is to take up

    @property
    def is_context(self) -> bool:
        return isinstance(self.intervention, Unknown)

    @property
    def size(self) -> float:
        """The number of rows, each by its weight."""
        return len(self.values) if self.weights is None else float(self.weights.sum())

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

    @cached_property
    def measured(self) -> frozenset[Node]:
        return _as_set(self.columns)

    @property
    def held(self) -> frozenset[Node]:
        """The targets and settings that have one value here."""
        return self.cut.intersection(self.constants)

    @property
    def perfect_targets(self) -> frozenset[Node]:
        return self.intervention if isinstance(self.intervention, frozenset) else frozenset()

    @property
    def targets(self) -> frozenset[Node]:
        """The known targets, perfect or soft."""
        done = self.intervention
        return frozenset(done.targets) if isinstance(done, Soft) else self.perfect_targets

    @property
    def has_related_rows(self) -> bool:
        return bool(self.memory) or self.groups is not None

    @property
    def block_length(self) -> int:
        """The rows of a series that go together, so that most keep those that they resemble."""
        return max(1, min(MEMORIES_IN_BLOCK * self.memory, len(self.values) // FEWEST_BLOCKS))

    @property
    def is_observational(self) -> bool:
        return self.intervention == frozenset()

    @property
    def freedom(self) -> int:
        """The rows beyond the first of each stratum."""
        return len(self.values) - (1 if self.strata is None else len(np.unique(self.strata)))

    def select(self, columns: Sequence[Node]) -> np.ndarray:
        """Return these columns. One that is not measured here is all NaN."""
        at = _positions(self.columns, tuple(columns))
        values = self.values[:, at]
        values[:, at < 0] = np.nan
        return values

    def with_columns(self, columns: Sequence[Node]) -> Dataset:
        if tuple(columns) == self.columns:
            return self
        imposed = self.imposed
        if imposed is not None:
            imposed = imposed[:, _positions(self.columns, tuple(columns))]
        return replace(self, columns=tuple(columns), values=self.select(columns), imposed=imposed)

    def with_rows(self, rows: Any) -> Dataset:
        parts = {name: getattr(self, name) for name in BY_ROW}
        return replace(self, **{k: part[rows] for k, part in parts.items() if part is not None})

    def thinned(self, most: int) -> Dataset:
        if len(self.values) <= most:
            return self
        return self.with_rows(thinned_rows(len(self.values), most, self.strata))

    def self_weighted(self) -> Dataset:
        """Return rows for a method that takes no weights."""
        if self.weights is None or not len(self.values):
            return self
        return replace(self.with_rows(self_weighted_rows(self.weights)), weights=None)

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
            strata=joined([baseline.batch, self.batch]),
            groups=joined([baseline.groups, self.groups]),
            memory=max(baseline.memory, self.memory),
            weights=joined([baseline.weights, self.weights]),
            is_counted=self.is_counted,
        )


_as_set: Callable[[tuple[Node, ...]], frozenset[Node]] = lru_cache(8)(frozenset)


@lru_cache(8)  # a screen asks the same of each of its conditions
def _positions(columns: tuple[Node, ...], wanted: tuple[Node, ...]) -> np.ndarray:
    at = {name: k for k, name in enumerate(columns)}
    return np.array([at.get(name, -1) for name in wanted], np.intp)


def thinned_rows(rows: int, most: int, strata: np.ndarray | None) -> np.ndarray:
    """Return about `most` positions: an even share of each large stratum, and small ones whole."""
    step = -(-rows // most)
    if step < 2 or strata is None:
        return np.arange(0, rows, max(step, 1))
    _, number, sizes = np.unique(strata, return_inverse=True, return_counts=True)
    is_small = sizes < SMALL_STRATUM * step
    # The golden ratio spreads the choice, whatever period the strata have.
    is_kept = (np.cumsum(is_small) - 1) * 0.6180339887 % 1 < 1 / step
    return np.flatnonzero(np.where(is_small[number], is_kept[number], np.arange(rows) % step == 0))


def self_weighted_rows(weights: np.ndarray) -> np.ndarray:
    """Return rows that stand for all without weights: each is kept with a chance by its own."""
    chances = np.minimum(weights / np.quantile(weights, 0.98), 1)
    return np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 1e-6), prepend=0))


def by_label(dataset: Dataset) -> tuple[float, str]:
    """Conditions come in the order of the rows, which must not matter."""
    return dataset.label if isinstance(dataset.label, int) else np.inf, str(dataset.label)


def flags_of(sets: Sequence[Collection[Node]], nodes: Sequence[Node]) -> np.ndarray:
    """Return `[set, node]`: whether each holds each."""
    at, flags = {v: k for k, v in enumerate(nodes)}, np.zeros((len(sets), len(nodes)), bool)
    for row, members in zip(flags, sets, strict=True):
        row[[at[v] for v in members if v in at]] = True
    return flags


def joined(codes: Sequence[np.ndarray | None]) -> np.ndarray | None:
    """Return several datasets' codes of their rows in one array, if they have any."""
    present = [array for array in codes if array is not None]
    return np.concatenate(present) if present else None


@dataclass(frozen=True, eq=False)
class Study:
    variables: tuple[Node, ...]
    datasets: tuple[Dataset, ...]
    notes: tuple[str, ...] = ()  # on how the data were read, which the summary repeats
    shapeless: frozenset[Node] = frozenset()  # columns whose shape would mislead
    imputed: Imputed = field(default_factory=Imputed)
    repairs: tuple[Repair, ...] = ()
    header: tuple[Node, ...] = ()  # the variables and the columns that are set aside, in order
    spare: Mapping[Node, Column] = field(default_factory=dict)  # those that only the model has
    drifts: bool = False  # it is a series with a trend, a walk or a season, still to be taken out
    clocks: tuple[Node, ...] = ()  # the columns that only tell the time, such as the hour
    # By the lags of a series: the log odds of an arrow alone, and its half of those of a loop.
    arrow_odds: Mapping[tuple[Node, Node], np.ndarray] = field(default_factory=dict)
    is_lagged: bool = False  # it has the columns of `lagged`, and these are to be read as the past

    @property
    def factors(self) -> tuple[Factor, ...]:
        """They come last among the variables."""
        return tuple(v for v in self.variables if isinstance(v, Factor))

    @property
    def incomplete(self) -> list[Node]:
        """The variables that have missing values in a dataset that measures them."""
        gaps = ((d, np.flatnonzero(np.isnan(d.values).any(axis=0))) for d in self.datasets)
        return list(dict.fromkeys(d.columns[v] for d, columns in gaps for v in columns))

    def of_variables(self, kept: Sequence[Node]) -> Study:
        """Return the study without its other columns, none of which may be a target."""
        if len(kept) < 2:
            raise ValueError(
                f"graph needs at least two of the data's columns, but has {len(kept)}."
            )
        if lost := {v for d in self.datasets for v in d.targets | d.settings}.difference(kept):
            raise ValueError(
                f"graph has no node for {min(lost, key=str)!r}, which differs between the "
                "conditions. Add it, or leave those conditions out."
            )
        datasets = (d.with_columns([v for v in d.columns if v in kept]) for d in self.datasets)
        at = [k for k, v in enumerate(self.imputed.nodes) if v in kept]
        imputed = self.imputed._replace(
            nodes=tuple(self.imputed.nodes[k] for k in at),
            is_present=self.imputed.is_present[:, at],
        )
        kinds = {v: self.datasets[0].kinds[v] for v in kept}
        datasets = (
            replace(d, kinds=kinds, imputations=d.imputations[..., at] if at else None)  # type: ignore[index]
            for d in datasets
        )
        return replace(self, variables=tuple(kept), datasets=tuple(datasets), imputed=imputed)

    def repaired(self, *repairs: Repair) -> Study:
        return replace(self, repairs=(*self.repairs, *repairs))

    def with_kinds_anew(self, repairs: Sequence[Repair]) -> Study:
        """Without its codes, a column may turn out to have only two values, or a few."""
        kinds = dict(self.datasets[0].kinds)
        for v in {own.column for own in repairs if not kinds[own.column].declared}:
            values = np.concatenate([d.select([v])[:, 0] for d in self.datasets])
            kinds[v] = kinds[v]._replace(kind=kind_of_numbers(values))
        return replace(self, datasets=tuple(replace(d, kinds=kinds) for d in self.datasets))

    def with_spare(self) -> Study:
        """Return the study that a model is fitted to. The factors stay last."""
        if not self.spare:
            return self
        kinds, count = (
            {**self.datasets[0].kinds, **self.spare},
            len(self.variables) - len(self.factors),
        )
        datasets = tuple(
            replace(
                d,
                columns=(*d.columns, *self.spare),
                values=np.c_[d.values, d.spare],
                kinds=kinds,
            )
            for d in self.datasets
        )
        variables = (*self.variables[:count], *self.spare, *self.factors)
        return replace(self, variables=variables, datasets=datasets, spare={})

    def noting(self, *notes: str) -> Study:
        return replace(self, notes=(*self.notes, *notes))
