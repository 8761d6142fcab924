"""Rows as a regression takes them: each less its stratum's mean, and then each condition's mean.

Least squares on these is that of a model with a fixed level for each batch or group, and a random
one for each condition.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..solvers.problem import Flags, Ints
from .rows import Rows
from .treatments import HELD

FEWEST_CLUSTERS = 8  # with fewer groups, the errors are judged from the rows


def _summing(group: Ints, count: int) -> csr_array:
    return csr_array((np.ones(len(group)), (group, np.arange(len(group)))), (count, len(group)))


@dataclass(frozen=True, eq=False)
class RowDesign:
    """Its rows are those of `rows`, followed by one for each condition if there are several."""

    rows: Rows
    drift: float  # the variance of the conditions' levels, over that of one row's noise

    @property
    def count(self) -> int:
        return len(self.rows.condition)

    @cached_property
    def weights(self) -> np.ndarray:
        return np.ones(self.count) if self.rows.weights is None else self.rows.weights

    @cached_property
    def _strata(self) -> tuple[Ints, Ints, np.ndarray]:
        """Each one's condition, batch and size. Alone in its batch, it compares with nothing."""
        first = self.rows.starts[:-1]
        batch = np.unique(self.rows.batch[first], return_inverse=True)[1]
        return self.rows.condition[first], batch, self.rows.sizes * (np.bincount(batch)[batch] > 1)

    @cached_property
    def constant(self) -> np.ndarray:
        """The constant term, which only the conditions' means have: the roots of their weights."""
        condition, _, sizes = self._strata
        sizes = np.bincount(condition, sizes, len(self.rows.treatment)) / self.rows.inflation
        roots = np.sqrt(sizes / (1 + sizes * self.drift))
        return np.concatenate([np.zeros(self.count), roots if sizes.any() else []])

    @cached_property
    def condition(self) -> Ints:
        return np.append(self.rows.condition, np.arange(len(self.constant) - self.count))

    @cached_property
    def is_mean(self) -> Flags:
        return np.arange(len(self.constant)) >= self.count

    @cached_property
    def counts(self) -> np.ndarray:
        """The degrees of freedom that each row brings."""
        lengths = np.diff(self.rows.starts)
        kept = np.repeat(1 - 1 / np.maximum(self.rows.sizes, lengths), lengths)
        return np.append(self.weights * kept, self.constant[self.count :] > 0)

    def follows(self, variables: Ints) -> Flags:
        """Return `[is_mean, condition, variable]`: where each obeys its usual mechanism."""
        treatment = self.rows.treatment[:, variables]
        return np.array([treatment != HELD, treatment == 0])

    @cached_property
    def _two_way(self) -> tuple[csr_array, csr_array, np.ndarray | None]:
        """What fits a level to each condition beside one for each batch."""
        condition, batch, sizes = self._strata
        in_condition = _summing(condition, len(self.rows.treatment)) * sizes
        in_batch = _summing(batch, batch.max() + 1)
        in_batch = in_batch * (sizes / np.maximum(in_batch @ sizes, 1e-300)[batch])
        if not batch.any():
            return csr_array(in_condition), csr_array(in_batch), None
        shared = in_condition @ _summing(batch, batch.max() + 1).T
        normal = (shared @ in_batch @ _summing(condition, shared.shape[0]).T).toarray()
        normal = np.diag(in_condition.sum(axis=1) * (1 + 1e-8) + 1e-8) - normal
        return csr_array(in_condition), csr_array(in_batch), np.linalg.inv(normal)

    def of(self, terms: np.ndarray) -> np.ndarray:
        """Return `[term, row of the design]`."""
        means = self.rows.means(terms := self.rows.without_nuisance(terms))
        found = np.empty((len(terms), len(self.constant)))
        within = found[:, : self.count]
        np.subtract(terms, np.repeat(means, np.diff(self.rows.starts), axis=1), out=within)
        if self.rows.weights is not None:
            within *= np.sqrt(self.rows.weights)
        if len(self.constant) > self.count:
            in_condition, in_batch, inverse = self._two_way
            if inverse is None:
                levels = (
                    in_condition @ means.T / np.maximum(in_condition.sum(axis=1), 1e-300)[:, None]
                )
            else:
                levels = inverse @ (
                    in_condition @ (means.T - (in_batch @ means.T)[self._strata[1]])
                )
            found[:, self.count :] = levels.T * self.constant[self.count :]
        return found

    def weighted(
        self, terms: np.ndarray, precision: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return these terms and the constant, for rows whose noise differs in its precision."""
        if precision is None:
            return self.of(terms), self.constant
        mean = precision @ self.weights / self.weights.sum()
        design = RowDesign(replace(self.rows, weights=self.weights * precision / mean), self.drift)
        return design.of(terms) * mean**0.5, design.constant * mean**0.5

    @cached_property
    def _clusters(self) -> csr_array | None:
        if self.rows.cluster is None:
            return None
        labels, cluster = np.unique(self.rows.cluster, return_inverse=True)
        return _summing(cluster, len(labels)) if len(labels) >= FEWEST_CLUSTERS else None

    def scatter(self, scores: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the covariance of the sums of `[score, row]`, and how many units it rests on.

        It is the middle of the sandwich estimator, and leaves out the conditions' means.
        """
        if self._clusters is None:
            return self.row_scatter(scores)
        sums = self._clusters @ scores[:, : self.count].T
        units = int(np.count_nonzero(sums.any(axis=1)))
        return sums.T @ sums * units / max(units - 1, 1), units

    def row_scatter(self, scores: np.ndarray) -> tuple[np.ndarray, float]:
        """The same, were there no groups."""
        scores = scores[:, : self.count]
        each = self.weights if self.rows.is_counted else np.ones(self.count)
        kept = np.maximum(self.counts[: self.count] / self.weights, 0.5)
        scatter = scores / (each * kept) @ scores.T * self.rows.inflation
        return scatter, float(each @ scores.any(axis=0))
