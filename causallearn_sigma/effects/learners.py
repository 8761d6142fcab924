"""Predicting one column from others, each row by a model that has not seen it.

The learner is a ridge or logistic regression on the terms that mechanisms use, with boosted trees
on what that leaves. The trees count for as much as they help on rows that were held out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge

from ..mechanisms.rows import Rows
from ..mechanisms.selection import best_gain, select_terms
from ..mechanisms.terms import Basis
from ..solvers.problem import Flags, Ints

FOLDS, SELECTING_ROWS, FEWEST_FOR_TREES = 5, 20_000, 150
BINS = 255
FREE_SCALE = 100.0  # of a regressor that is not to be shrunk
TREES = {
    "max_iter": 300,
    "max_leaf_nodes": 12,
    "early_stopping": True,
    "validation_fraction": 0.15,
    "n_iter_no_change": 8,
    "random_state": 0,
}


def folds_of(rows: Rows, cause: np.ndarray, *, keeps_clusters: bool) -> Ints:
    """Deal out rows, or clusters of them, in the order of the cause, so that folds are alike."""
    unit = np.arange(len(cause))
    if keeps_clusters and rows.cluster is not None and len(set(rows.cluster.tolist())) >= FOLDS:
        unit = np.unique(rows.cluster, return_inverse=True)[1]
    order = np.argsort(np.bincount(unit, cause) / np.bincount(unit), kind="stable")
    return np.argsort(order, kind="stable")[unit] % FOLDS


def stacking_share(step: np.ndarray, left: np.ndarray, weights: np.ndarray) -> float:
    """Return how much of a step towards another prediction does best on held-out residuals.

    One standard error is taken off, so that a step that helps by chance is mostly not taken.
    """
    pulls, size = step * weights * left, step * weights @ step + 1e-300
    gain = pulls.sum()
    error = np.linalg.norm(pulls - gain / size * step * weights * step)
    return float(np.clip((gain - error) / size, 0, 1))


def _binned(tables: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return each as `[row, column]` of bins. The trees would find them anew in every fold."""
    edges = np.quantile(tables[0], np.arange(1, BINS) / BINS, axis=1, method="lower").T
    return [np.column_stack(list(map(np.searchsorted, edges, table))) for table in tables]


@dataclass(frozen=True, eq=False)
class Learner:
    """`features` are standardized `[column, row]`. Each stratum of `rows` has its own level."""

    features: np.ndarray
    zeros: np.ndarray  # see `Encoding.zeros`
    rows: Rows
    folds: Ints
    free: int = 0  # the first so many features are not shrunk
    least_gain: float = -np.inf  # in log evidence, without which the lines are left out

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self.folds)) if self.rows.weights is None else self.rows.weights

    def weighted(self, factors: np.ndarray) -> Learner:
        return replace(self, rows=replace(self.rows, weights=self.weights * factors))

    def with_first(self, columns: np.ndarray) -> Learner:
        zeros = np.append(np.full(len(columns), np.nan), self.zeros)
        features = np.vstack([columns, self.features])
        return replace(self, features=features, zeros=zeros, free=len(columns))

    def _scaled_terms(self, response: np.ndarray, weights: np.ndarray) -> tuple[Basis, np.ndarray]:
        """Return the terms, and the prior standard deviations of their coefficients."""
        used = np.flatnonzero(weights)
        used = used[self.rows.at(used).thinned(SELECTING_ROWS)]
        rows, roots = replace(self.rows, weights=weights).at(used), np.sqrt(weights[used])
        count = (len(used) - len(rows.sizes)) / rows.inflation
        features, response = self.features[:, used], response[used]
        selected = select_terms(features, response, self.zeros, rows.within, roots, count)
        free, lines = np.split(rows.within(np.vstack([features, response])) * roots, [self.free])
        lines = lines - np.linalg.lstsq(free.T, lines.T, rcond=None)[0].T @ free
        gram, scales = lines @ lines.T, np.full(len(features), FREE_SCALE)
        if len(gram) > 1:
            gain = best_gain(gram[:-1, :-1], gram[:-1, -1], gram[-1, -1], count)
            scales[self.free :] = min(gain.variance**0.5, FREE_SCALE) * (
                gain.evidence > self.least_gain
            )
        scales = np.append(scales, selected.by_regressor() / selected.noise)
        return Basis(np.arange(len(features)), selected.terms), scales

    def means(
        self, target: np.ndarray, others: Sequence[np.ndarray] = (), *, trees: bool = True
    ) -> np.ndarray:
        """Return `[1 + other, row]`: the predictions at the features, and at other ones."""
        weights = self.weights
        if not len(self.features):
            return np.full((1 + len(others), len(target)), np.average(target, weights=weights))
        basis, scales = self._scaled_terms(target, weights)
        if len(self.rows.sizes) > 1:
            regressors = basis(self.features) * scales[:, None]
            within = Ridge(fit_intercept=False).fit(
                self.rows.within(regressors).T, self.rows.within(target), weights
            )
            fitted = within.coef_ @ regressors
            target = fitted + self.rows.within(target - fitted)
        return self._cross_fitted(Ridge(), basis, scales, target, others, trees)

    def chances(self, happened: Flags, others: Sequence[np.ndarray] = ()) -> np.ndarray:
        """The same for an event."""
        is_used = self.weights > 0
        folds = min(len(np.unique(self.folds[own & is_used])) for own in (happened, ~happened))
        if not len(self.features) or folds < 2:  # some fold would see only one kind of row
            return self.means(happened * 1.0, others, trees=False).clip(0, 1)
        model = LogisticRegression(solver="newton-cholesky", max_iter=200)
        model.fit(self.features.T, happened, self.weights)
        chances = model.predict_proba(self.features.T)[:, 1]
        precision = np.maximum(chances * (1 - chances), 1e-3)
        working = model.decision_function(self.features.T) + (happened - chances) / precision
        basis, scales = self._scaled_terms(working, self.weights * precision)
        return self._cross_fitted(model, basis, scales, happened * 1.0, others, True).clip(0, 1)

    def _cross_fitted(
        self,
        model: Any,
        basis: Basis,
        scales: np.ndarray,
        target: np.ndarray,
        others: Sequence[np.ndarray],
        trees: bool,
    ) -> np.ndarray:
        def predicted(regressors: np.ndarray) -> np.ndarray:
            if isinstance(model, Ridge):
                return model.predict(regressors)
            return model.predict_proba(regressors)[:, 1]

        tables, weights = [self.features, *others], self.weights
        designs = [basis(table).T * scales for table in tables]
        binned = _binned(tables) if trees else []
        smooth, boosts = np.zeros((2, len(tables), len(target)))
        for fold in np.unique(self.folds):
            held, seen = self.folds == fold, (self.folds != fold) & (weights > 0)
            model.fit(designs[0][seen], target[seen], weights[seen])
            smooth[:, held] = [predicted(design[held]) for design in designs]
            if trees and seen.sum() >= FEWEST_FOR_TREES:
                left = target[seen] - predicted(designs[0][seen])
                forest = HistGradientBoostingRegressor(**TREES)
                forest.fit(binned[0][seen], left, weights[seen])
                boosts[:, held] = [forest.predict(table[held]) for table in binned]
                # Trees that have found nothing so far will not in the other folds.
                trees = bool((boosts[0] * (2 * (target - smooth[0]) - boosts[0] / 2)) @ weights > 0)
        return smooth + boosts * stacking_share(boosts[0], target - smooth[0], weights)
