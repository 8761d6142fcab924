"""A study's rows as one table, sorted by condition and stratum, with what was done in each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.datasets import MIN_ROWS, Dataset, Study, by_label, joined, self_weighted_rows
from ..graphs.nodes import Node
from ..solvers.problem import Flags, Ints
from ..statements.statement import Context
from .treatments import HELD, SHIFTED

DAMPED = 0.5  # of its usual variance
MOST_ROWS = 200_000  # the tests use them all
BY_ROW = "values", "condition", "batch", "weights", "cluster", "position", "imputations", "nuisance"


@dataclass(frozen=True, eq=False)
class Rows:
    """Nodes are positions. Those that are no variable have only NaN."""

    values: np.ndarray  # [node, row]
    kinds: Sequence[str | None]
    condition: Ints
    batch: Ints
    treatment: Ints  # [condition, node]
    context: Ints  # [node]: its condition, or -1
    is_open: Flags  # [condition]: its targets are unknown, or it has settings of its own
    drift: np.ndarray  # [condition]: as a variance; infinite if its means are not to be used
    inflation: float  # rows that are worth one independent row
    weights: np.ndarray | None = None
    is_counted: bool = False  # whether those are counts
    cluster: Ints | None = None  # the group, or the stretch of a series, whose rows are related
    labels: Sequence[Node] = ()  # of the conditions
    position: Ints | None = None  # in the table as it was passed
    imputed: Sequence[int] = ()  # the nodes whose values are drawn
    imputations: np.ndarray | None = None  # [imputation, one of those, row]
    nuisance: np.ndarray | None = None  # [term, row]: regressed out wherever the strata's means are

    @classmethod
    def of(
        cls,
        study: Study,
        nodes: Sequence[Node],
        drifts: Mapping[Node, float],
        most: int = MOST_ROWS,
    ) -> Rows:
        datasets = sorted((d for d in study.datasets if len(d.values)), key=by_label)
        sizes, labels = [len(d.values) for d in datasets], [d.label for d in datasets]
        condition, batch = (
            np.repeat(np.arange(len(sizes)), sizes),
            joined([d.strata for d in datasets]),
        )
        batch = 0 * condition if batch is None else np.unique(batch, return_inverse=True)[1]
        order = np.lexsort((batch, condition))
        values = np.vstack([_usable(d, nodes) for d in datasets]).T.take(order, axis=1)
        weights = joined([d.weights for d in datasets])
        if weights is not None:  # as many as thinning would leave of the expanded table
            weights = weights * min(MOST_ROWS / min(weights.sum(), weights.mean() * MOST_ROWS), 1)
        kinds, settings = datasets[0].kinds, [_settings(d) for d in datasets]
        usual = max(settings, key=settings.count)
        lacking = np.array([len(d.columns) - len(d.stuck) < len(study.variables) for d in datasets])
        positions = [d.positions for d in datasets if d.positions is not None]
        drawn = joined([d.imputations for d in datasets])
        rows = cls(
            values,
            [kinds[v].kind if v in kinds else None for v in nodes],
            condition,
            batch[order],
            np.array([_treatment(d, nodes) for d in datasets], np.int64),
            np.array([labels.index(v.condition) if isinstance(v, Context) else -1 for v in nodes]),
            np.array(
                [
                    d.is_context or setting != usual
                    for d, setting in zip(datasets, settings, strict=True)
                ]
            ),
            np.where(lacking, np.inf, [drifts.get(label, np.inf) for label in labels]),
            float(np.average([d.inflation for d in datasets], weights=sizes)),
            None if weights is None else weights[order],
            datasets[0].is_counted,
            None if (cluster := _clusters(datasets)) is None else cluster[order],
            labels,
            None if len(positions) < len(datasets) else np.concatenate(positions)[order],
            [nodes.index(v) for v in study.imputed.nodes],
            None if drawn is None else drawn[order].transpose(1, 2, 0),
            None
            if (nuisance := joined([d.nuisance for d in datasets])) is None
            else nuisance[order].T,
        )
        is_used = ~np.isnan(values).all(axis=0)  # an empty row would be filled in with noise
        is_used |= np.bincount(condition, is_used)[condition] == 0
        rows = rows.at(np.flatnonzero(is_used))
        return rows.at(rows.thinned(most))._with_damped_targets_held()

    def _with_damped_targets_held(self) -> Rows:
        """A soft target that hardly varies no longer follows its causes by the usual slopes."""
        treatment = self.treatment.copy()
        for v in np.flatnonzero((treatment == SHIFTED).any(axis=0)):
            squares = (
                self.within(self.values[v] / np.nanmax(np.abs(self.values[v]), initial=1e-300)) ** 2
            )
            spread = np.bincount(self.condition, np.nan_to_num(squares))
            freedom = np.bincount(self.condition, ~np.isnan(squares))
            freedom -= np.bincount(self.condition[self.starts[:-1]])
            free = (treatment[:, v] == 0) & (freedom > 0)
            usual = spread[free].sum() / max(freedom[free].sum(), 1)
            is_damped = (spread < DAMPED * usual * freedom) & (freedom > 2)
            treatment[is_damped & (treatment[:, v] == SHIFTED), v] = HELD
        return replace(self, treatment=treatment)

    @cached_property
    def starts(self) -> Ints:
        """The first row of each stratum, and then the number of rows."""
        steps = np.diff(self.condition, prepend=-1) | np.diff(self.batch, prepend=-1)
        return np.append(np.flatnonzero(steps), len(steps))

    @cached_property
    def missing(self) -> np.ndarray:
        """The share of each variable's values that are missing."""
        return np.isnan(self.values).mean(axis=1) * [kind is not None for kind in self.kinds]

    @property
    def is_free(self) -> Flags:
        """Whether each node is a variable that follows its causes in some condition."""
        return (self.treatment != HELD).any(axis=0) & [kind is not None for kind in self.kinds]

    @property
    def overlap(self) -> bool:
        """Whether every two variables were measured together in enough rows to fit them."""
        if not self.missing.any():
            return True
        seen = ~np.isnan(self.values[[kind is not None for kind in self.kinds]])
        return bool((seen.astype(np.float32) @ seen.T).min() >= MIN_ROWS)

    def at(self, chosen: Ints) -> Rows:
        if len(chosen) == len(self.condition):
            return self
        parts = {name: getattr(self, name) for name in BY_ROW}
        return replace(
            self, **{k: array[..., chosen] for k, array in parts.items() if array is not None}
        )

    def imputation(self, number: int) -> Rows:
        """Return these rows with another draw of the columns that nobody recorded."""
        assert self.imputations is not None
        values = self.values.copy()
        values[list(self.imputed)] = self.imputations[number]
        return replace(self, values=values)

    def pooled(self) -> Rows:
        """Return these rows as one stratum."""
        return replace(self, condition=0 * self.condition, batch=0 * self.batch)

    def reweighted(self, factors: np.ndarray) -> Rows:
        """Return these rows with more weight on some, and so worth fewer in all (Kish)."""
        weights = np.ones(len(factors)) if self.weights is None else self.weights
        worth = weights @ factors / (weights @ factors**2)
        return replace(self, weights=weights * factors * worth)

    def sampled(self, most: int) -> Ints:
        """Return about so many rows that stand for all without weights."""
        if self.weights is None:
            return self.thinned(most)
        first = self.starts[:-1][np.diff(self.condition[self.starts[:-1]], prepend=-1) != 0]
        chosen = np.union1d(self_weighted_rows(self.weights), first)
        return chosen[self.at(chosen).thinned(most)]

    def sample(self, chosen: Ints) -> Rows:
        """Return rows from `sampled`, which need their weights only if they are all."""
        return (
            self if len(chosen) == len(self.condition) else replace(self.at(chosen), weights=None)
        )

    @cached_property
    def sizes(self) -> np.ndarray:
        """The rows of each stratum, by their weights."""
        if self.weights is None:
            return np.diff(self.starts)
        return np.add.reduceat(self.weights, self.starts[:-1])

    def thinned(self, most: int) -> Ints:
        """Return about so many rows: a share of each large stratum, and of the small ones whole."""
        sizes, count = np.diff(self.starts), len(self.condition)
        if count <= most:
            return np.arange(count)
        share, rng = most / count, np.random.default_rng(0)
        is_whole = rng.random(len(sizes)) < share
        is_whole[np.flatnonzero(np.diff(self.condition[self.starts[:-1]], prepend=-1))] = True
        is_small = (sizes * share < 10) & (np.bincount(self.batch).size > 1)
        kept = np.where(is_small, sizes * is_whole, np.maximum(sizes * share, np.minimum(sizes, 2)))
        # Rows are shuffled, unless they are a series, whose first part is best kept together.
        return np.flatnonzero(np.arange(count) < np.repeat(self.starts[:-1] + kept, sizes))

    def means(self, terms: np.ndarray) -> np.ndarray:
        """Return `[term, stratum]`."""
        terms = terms if self.weights is None else terms * self.weights
        return np.add.reduceat(terms, self.starts[:-1], axis=-1) / self.sizes

    def within(self, terms: np.ndarray) -> np.ndarray:
        return self._centred(self.without_nuisance(terms))

    def without_nuisance(self, terms: np.ndarray) -> np.ndarray:
        if self.nuisance is None:
            return terms
        return np.asarray(terms - np.nan_to_num(terms) @ self._nuisance_slopes @ self.nuisance)

    @cached_property
    def _nuisance_slopes(self) -> np.ndarray:
        """`[row, term]`: the weights that give a column's slopes in the nuisance terms."""
        assert self.nuisance is not None
        terms = self._centred(self.nuisance)
        weighted = terms if self.weights is None else terms * self.weights
        return np.asarray(weighted.T @ np.linalg.pinv(weighted @ terms.T, 1e-10, hermitian=True))

    def _centred(self, terms: np.ndarray) -> np.ndarray:
        return terms - np.repeat(self.means(terms), np.diff(self.starts), axis=-1)


def _clusters(datasets: Sequence[Dataset]) -> Ints | None:
    if not any(d.memory for d in datasets):
        return joined([d.groups for d in datasets])
    stretches = (np.arange(len(d.values)) // d.block_length for d in datasets)
    return np.concatenate([stretch * len(datasets) + k for k, stretch in enumerate(stretches)])


def _usable(dataset: Dataset, nodes: Sequence[Node]) -> np.ndarray:
    """A column that is constant by no design, as a saturated sensor is, was not measured."""
    values = dataset.select(nodes)
    if dataset.is_context or not dataset.stuck:
        return values
    return np.where([v in dataset.stuck for v in nodes], np.nan, values)


def _settings(dataset: Dataset) -> frozenset[tuple[Node, float | None]]:
    return frozenset((v, dataset.constants.get(v)) for v in dataset.settings)


def _treatment(dataset: Dataset, nodes: Sequence[Node]) -> list[int]:
    held = dataset.cut | dataset.stuck if dataset.is_context else dataset.cut
    return [HELD if v in held else SHIFTED * (v in dataset.targets) for v in nodes]
