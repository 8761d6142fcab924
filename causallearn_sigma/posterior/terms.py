"""The terms by which the variables enter the mechanisms, on a choice of scales."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..data.columns import CONTINUOUS, NOMINAL, ORDINAL
from ..data.scales import normal_scores
from ..mechanisms.bases import fenced, level_terms, orthonormal, wants_logarithm
from ..mechanisms.rows import Rows
from ..mechanisms.treatments import HELD
from ..solvers.problem import Ints
from ..support.threads import each

MEASURED, LOGARITHMS, RANKS = "as measured", "logarithms", "ranks"
LEVEL_TERMS = 8  # of a category; rarer levels share the last
UNEVEN_LEVELS = 0.45  # an ordinal is a category if its trend misses this share of what it tells
PLAIN_CHI2 = 50.0
FILLING_SWEEPS = 12


class NodeTerms(NamedTuple):
    values: np.ndarray  # [term, row]: the first is the constant, and the rest are standardized
    first: Ints  # [node]: its first term; one more entry ends the last node's

    @property
    def owner(self) -> Ints:
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))


def has_long_tails(rows: Rows) -> bool:
    columns = (
        column[~np.isnan(column)]
        for column, kind in zip(rows.values, rows.kinds, strict=True)
        if kind == CONTINUOUS
    )
    return any(
        len(column) and column.min() > 0 and wants_logarithm(column / column.max())
        for column in columns
    )


def terms_of(rows: Rows, scale: str, more: Mapping[int, np.ndarray]) -> NodeTerms:
    """Some nodes have `more` terms after their own."""

    def block(column: np.ndarray, kind: str | None, treatment: Ints) -> np.ndarray:
        is_held = (treatment == HELD)[rows.condition]
        return _terms(column, kind, scale, is_held) if kind else np.zeros((0, len(column)))

    blocks = each(block, rows.values, rows.kinds, rows.treatment.T, length=len(rows.condition))
    if ORDINAL in rows.kinds:
        blocks = _with_even_levels_as_trends(blocks, rows)
    for v, own in more.items():
        blocks[v] = orthonormal(np.vstack([blocks[v], own]), 1e-3)
    values = np.vstack([np.ones(len(rows.condition)), *blocks])
    first = np.cumsum([1, *map(len, blocks)])
    return NodeTerms(_filled(values, rows) if rows.missing.any() else values, first)


def _terms(column: np.ndarray, kind: str, scale: str, is_held: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(column)
    values = column[seen] / max(np.abs(column[seen]).max(initial=0), np.finfo(float).tiny)
    if not len(values) or values.min() == values.max():
        return np.zeros((0, len(column)))
    if kind != CONTINUOUS:
        found = level_terms(values, LEVEL_TERMS, ordered=kind != NOMINAL)
    else:
        if scale == RANKS:
            values = normal_scores(values[:, None])[:, 0]
        elif scale == LOGARITHMS and wants_logarithm(values):
            values = np.log(values)
        values = np.where(is_held[seen], values, fenced(values))
        found = (values - values.mean())[None] / values.std()
    terms = np.full((len(found), len(column)), np.nan)
    terms[:, seen] = found
    return terms


def _with_even_levels_as_trends(blocks: list[np.ndarray], rows: Rows) -> list[np.ndarray]:
    """A rating is one term. Codes of labels that merely look ordered keep one for each level."""
    terms = np.nan_to_num(np.vstack(blocks))
    owner = np.repeat(np.arange(len(blocks)), list(map(len, blocks)))
    for v in np.flatnonzero([kind == ORDINAL for kind in rows.kinds]):
        chi2 = (terms[owner == v] @ terms[owner != v].T) ** 2 / terms.shape[1] / rows.inflation
        uneven, whole = (
            np.bincount(owner[owner != v], part.sum(axis=0)) for part in (chi2[1:], chi2)
        )
        if not (uneven > np.maximum(PLAIN_CHI2, UNEVEN_LEVELS * whole)).any():
            blocks[v] = blocks[v][:1]
    return blocks


def _filled(values: np.ndarray, rows: Rows) -> np.ndarray:
    """Draw each missing value given the rest of its row, from a normal fitted in turn."""
    gaps, rng = np.isnan(values), np.random.default_rng(0)
    values = np.where(gaps, rng.normal(size=values.shape), values)
    ridge = np.eye(len(values)) * len(values) / values.shape[1]
    for _ in range(FILLING_SWEEPS):
        centred = rows.within(values)
        precision = np.linalg.inv(centred @ centred.T + ridge) * values.shape[1]
        for t in np.flatnonzero(gaps.any(axis=1)):
            gap, weight = gaps[t], precision[t, t]
            step = rng.normal(0, weight**-0.5, gap.sum()) - precision[t] @ centred[:, gap] / weight
            centred[t, gap] += step
            values[t, gap] += step
    return values
