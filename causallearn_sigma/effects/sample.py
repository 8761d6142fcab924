"""The rows from which an adjusted effect is learned, with their gaps made up for."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..mechanisms.design import FEWEST_CLUSTERS
from ..mechanisms.missing import weights_of_complete
from ..mechanisms.rows import Rows
from ..solvers.problem import Ints
from .learners import Learner, folds_of
from .query import EffectQuery, UsedConditions

FEWEST_ROWS = 60  # beyond one for each stratum; with fewer, no fold could learn more than a line
LARGE_STRATUM, MOST_STRATA = 50, 100  # such strata are covariates, and smaller ones mere levels
MOST_HELPERS = 50  # the columns besides, from which a missing outcome is predicted


class StudiedRows(NamedTuple):
    cause: np.ndarray  # in its own units
    outcome: np.ndarray  # standardized
    learner: Learner  # of the covariates
    used_rows: int
    is_between_groups: bool
    covariates: Ints  # their columns, which are the learner's first features


def least_chance(usual: np.ndarray, rows: float) -> np.ndarray:
    """Return the bound on the chances that weights invert (Gruber et al., 2022)."""
    return np.minimum(5 / rows**0.5 / np.log(rows), usual / 5)


def _expanded(rows: Rows) -> Rows:
    """A row that stands for many could not be in one fold alone."""
    if not rows.is_counted or rows.weights is None:
        return rows
    copies = np.maximum(rows.weights.round(), 1).astype(int)
    chosen = np.repeat(np.arange(len(copies)), copies)
    stratum = np.repeat(np.arange(len(rows.sizes)), np.diff(rows.starts))[chosen]
    chosen = chosen[np.lexsort((np.random.default_rng(0).random(len(chosen)), stratum))]
    rows = replace(rows, weights=rows.weights / copies, is_counted=False)
    return rows.at(chosen) if copies.max() > 1 else rows


def _standardized_strata(rows: Rows) -> np.ndarray:
    marks = np.repeat(np.eye(len(rows.sizes)), np.diff(rows.starts), axis=1)[1:]
    return (marks - marks.mean(axis=1, keepdims=True)) / marks.std(axis=1, keepdims=True)


def sample_of(
    asked: EffectQuery, used: UsedConditions, given: Collection[int]
) -> StudiedRows | None:
    encoding, x, y, rows = asked.encoding, asked.cause, asked.outcome, asked.rows
    is_whole = ~np.isnan(rows.values[[x, y, *given]]).any(axis=0) & used.rows[rows.condition]
    if (is_whole.sum() if rows.weights is None else rows.weights @ is_whole) < FEWEST_ROWS:
        return None
    rows = _expanded(rows.at(np.flatnonzero(np.isin(rows.condition, rows.condition[is_whole]))))
    table, rows = encoding.table(rows.values), replace(rows, values=rows.values[[x]])
    inputs = np.isin(encoding.owner, [x, *given])
    if not (is_kept := ~np.isnan(table[inputs]).any(axis=0)).all():
        recorded = table[
            ~np.isin(encoding.owner, encoding.owner[inputs & np.isnan(table).any(axis=1)])
        ]
        weights = weights_of_complete(is_kept, table[:0], recorded)
        rows, table = rows.at(np.flatnonzero(is_kept)), table[:, is_kept]
        rows = rows if weights is None else rows.reweighted(weights)

    (cause,), strata, count = rows.values, len(rows.sizes), len(rows.condition)
    covariates = np.flatnonzero(np.isin(encoding.owner, list(given)))
    covariates = covariates[np.ptp(table[covariates], axis=1) > 0]  # as within a subgroup
    features, zeros = table[covariates], encoding.zeros[covariates]
    if rows.nuisance is not None:
        features = np.vstack([features, rows.nuisance])
        zeros, rows = np.append(zeros, rows.nuisance[:, 0] * np.nan), replace(rows, nuisance=None)
    is_between = bool(np.abs(rows.within(table[encoding.columns(x)])).max() < 1e-9)
    if is_between:
        groups = 0 if rows.cluster is None else len(np.unique(rows.cluster))
        if groups < FEWEST_CLUSTERS or np.ptp(rows.condition) or not np.ptp(cause):
            return None
        rows = rows.pooled()
    elif 1 < strata <= min(count / LARGE_STRATUM, MOST_STRATA):
        features = np.vstack([features, _standardized_strata(rows)])
        rows, zeros = rows.pooled(), np.append(zeros, np.full(strata - 1, np.nan))
    elif count - strata < FEWEST_ROWS:
        return None
    folds = folds_of(rows, cause, keeps_clusters=len(features) == len(covariates))
    learner, outcome = Learner(features, zeros, rows, folds), table[encoding.first_columns[y]]
    if np.isnan(outcome).any():
        others = np.flatnonzero(np.isin(encoding.owner, [y, *given], invert=True))
        outcome = _completed(outcome, learner, table, others, encoding.owner[others] == x)
    return StudiedRows(cause, outcome, learner, count, is_between, covariates)


def _completed(
    outcome: np.ndarray, learner: Learner, table: np.ndarray, others: Ints, is_cause: np.ndarray
) -> np.ndarray:
    """Return a stand-in for the outcome that has its mean in every row, from all that was recorded.

    It is doubly robust itself (Bang and Robins, Biometrics, 2005). Effects of the cause may help.
    """
    is_seen, outcome, helpers = (
        ~np.isnan(outcome),
        np.nan_to_num(outcome),
        np.nan_to_num(table[others]),
    )
    telling = np.abs(helpers @ outcome) + np.abs(helpers @ (is_seen - is_seen.mean()))
    chosen = np.argsort(np.where(is_cause, -np.inf, -telling), kind="stable")[:MOST_HELPERS]
    learner = replace(learner.with_first(helpers[chosen]), free=0, rows=learner.rows.pooled())
    (chances,) = learner.chances(is_seen)
    chances = np.maximum(chances, least_chance(is_seen.mean(), len(is_seen)))
    (expected,) = learner.weighted(is_seen).means(outcome)
    return expected + is_seen * (outcome - expected) / chances
