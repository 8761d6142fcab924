"""A study's columns as the terms of a linear system, and drawn columns put back into the study."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..data.columns import CONTINUOUS, Column
from ..data.datasets import Study
from ..graphs.nodes import Node
from ..mechanisms.bases import spline_terms
from ..mechanisms.rows import Rows
from ..mechanisms.treatments import HELD
from ..posterior.rough_effects import rough_terms
from ..posterior.terms import terms_of
from ..solvers.problem import Flags, Ints
from ..support.threads import products_of
from .system import FactorSystem

# No linear system is quite right, so in the choice of its structure all rows count less than so
# many (Miller and Dunson, 2019).
MOST_WORTH = 10_000
RARELY_HELD = 0.05  # of the rows; so few, in which an equation fails, hardly bias it
LOADING_PENALTY, LEAST_ARROW_PENALTY = 1.0, 2.5
MOST_CAUTION, LEAST_CURVE = 3.0, 0.05  # the last is the share of a noise that a curve must explain
FEWEST_ROWS, ROWS_TO_COMPARE = 30, 10  # in all; and of a condition, for each equation
UNLIKE = 0.35  # a difference in a correlation
RIDGE = 1e-4  # so that an exact formula gains no more than a close one


def stacked(study: Study, most: int | None = None) -> Rows:
    """Return rows whose `position` counts through the datasets in turn."""
    ends = np.cumsum([len(d.values) for d in study.datasets])
    datasets = tuple(
        replace(d, positions=np.arange(end - len(d.values), end))
        for d, end in zip(study.datasets, ends, strict=True)
    )
    return Rows.of(replace(study, datasets=datasets), study.variables, {}, most or int(ends[-1]))


def by_dataset(study: Study, rows: Rows, values: np.ndarray) -> list[np.ndarray]:
    """Turn `[..., row]` of `stacked` into each dataset's `[row, ...]`."""
    ends = np.cumsum([len(d.values) for d in study.datasets])
    whole = np.full((ends[-1], *values.shape[:-1]), np.nan, values.dtype)
    whole[rows.position] = np.moveaxis(values, -1, 0)
    return np.split(whole, ends[:-1])


def with_columns(study: Study, rows: Rows, names: Sequence[Node], values: np.ndarray) -> Study:
    """Add continuous columns `[name, row]`, or replace those of these names where they are."""
    kinds, datasets = dict(study.datasets[0].kinds), []
    for v in names:
        kinds[v] = Column(CONTINUOUS, recorded_as=kinds[v].kind if v in kinds else None)
    new = [v for v in names if v not in study.variables]
    for d, own in zip(study.datasets, by_dataset(study, rows, values), strict=True):
        at = {v: k for k, v in enumerate((*d.columns, *new))}
        table, chosen = d.select(tuple(at)), [k for k, v in enumerate(names) if v in at]
        table[:, [at[names[k]] for k in chosen]] = own[:, chosen]
        datasets.append(replace(d, columns=tuple(at), values=table, kinds=kinds))
    return replace(study, variables=(*study.variables, *new), datasets=tuple(datasets))


def with_imputations(
    study: Study, rows: Rows, names: Sequence[Node], draws: np.ndarray, is_present: Flags
) -> Study:
    """`draws` are `[imputation, name, row]`, after a typical one."""
    study, known = with_columns(study, rows, names, draws[0]), study.imputed
    datasets = tuple(
        replace(d, imputations=own if d.imputations is None else np.dstack([d.imputations, own]))
        for d, own in zip(study.datasets, by_dataset(study, rows, draws[1:]), strict=True)
    )
    imputed = known._replace(
        nodes=(*known.nodes, *names), is_present=np.hstack([known.is_present, is_present])
    )
    return replace(study, datasets=datasets, imputed=imputed)


@dataclass(frozen=True, eq=False)
class Columns:
    """A number has one equation, and a category one for each of its terms. Curves follow."""

    rows: Rows
    terms: np.ndarray  # [term, row]
    owner: Ints  # [equation]: its variable
    line: Ints  # [term]: the equation that it belongs to
    is_input: Flags  # [variable]: nothing in the table causes it, and no factor does

    @classmethod
    def of(cls, rows: Rows, scale: str, is_input: Flags) -> Columns:
        terms = terms_of(rows, scale, {})
        owner, values = terms.owner, terms.values[1:]
        return cls(rows, values, owner, np.arange(len(owner)), is_input | ~rows.is_free)

    @property
    def is_category(self) -> Flags:
        """`[equation]`."""
        return np.bincount(self.owner + 1)[self.owner + 1] > 1

    @cached_property
    def _used(self) -> Ints:
        """The rows in which the equations hold, as in the largest such condition."""
        is_held = self.rows.treatment == HELD
        shares = np.bincount(self.rows.condition) @ is_held / len(self.rows.condition)
        is_clean = ~is_held[:, (shares > RARELY_HELD) & self.rows.is_free].any(axis=1)
        sizes = np.bincount(self.rows.condition) * is_clean
        large = np.flatnonzero(sizes > ROWS_TO_COMPARE * len(self.owner))
        usual = self._correlations(int(sizes.argmax())) if len(large) > 1 else None
        for c in large.tolist() if usual is not None else ():
            gaps = np.abs(self._correlations(c) - usual)[np.ix_(*[~is_held[c, self.owner]] * 2)]
            is_clean[c] = gaps.max(initial=0) < max(UNLIKE, 6 / sizes[c] ** 0.5)
        return np.flatnonzero(is_clean[self.rows.condition])

    def _correlations(self, condition: int) -> np.ndarray:
        chosen = np.flatnonzero(self.rows.condition == condition)
        terms = self.rows.at(chosen).within(self.terms[: len(self.owner), chosen])
        terms /= np.linalg.norm(terms, axis=1, keepdims=True) + 1e-9
        return terms @ terms.T

    @property
    def has_rows(self) -> bool:
        is_enough = len(self.owner) > 1 and len(self._used) >= FEWEST_ROWS
        return is_enough and self.independent_rows >= FEWEST_ROWS

    @cached_property
    def independent_rows(self) -> float:
        rows = self.rows.at(self._used)
        count = rows.sizes.sum() - len(rows.sizes)
        return float(max(count * (1 - rows.missing.mean()) / rows.inflation, 2))

    def within(self, terms: np.ndarray) -> np.ndarray:
        """Return the used rows, such that their products are covariances within strata."""
        rows = self.rows.at(self._used)
        weights = np.ones(len(self._used)) if rows.weights is None else rows.weights
        freedom = max(weights.sum() - weights.mean() * len(rows.sizes), weights.mean())
        return rows.within(terms[:, self._used]) * np.sqrt(weights / freedom)

    def system(self) -> FactorSystem:
        covariance, size = products_of(self.within(self.terms)), len(self.owner)
        is_flat = covariance.diagonal()[:size] < 1e-6
        covariance += np.diag(RIDGE * covariance.diagonal() + 1e-6)
        rows = 1 / (1 / self.independent_rows + 1 / MOST_WORTH)
        slope, is_input = math.log(max(rows, 4)) / 2, self.is_input[self.owner]
        arrow = max(math.log(size / 1.5), LEAST_ARROW_PENALTY)
        prior = np.full((size, len(self.line) + 1), slope + LOADING_PENALTY)
        prior[:, :-1] = slope + arrow
        is_barred = np.outer(is_input, ~is_input) | np.eye(size, dtype=bool)
        is_barred |= is_flat | is_flat[:, None]
        prior[np.c_[is_barred[:, self.line], is_input | is_flat | self.is_category]] = np.inf
        system = FactorSystem(covariance, self.line, rows, prior)
        # What is left out here, such as experiments or the order of a series, may tell otherwise.
        system.caution = float(
            np.clip(len(self.rows.condition) / self.independent_rows, 1, MOST_CAUTION)
        )
        return system

    def with_curves(self, plain: FactorSystem) -> Columns:
        """Add those that some equation misses. Else a hub's curved effects would be a factor."""
        size, count = len(self.owner), len(self.rows.values)
        smooth = np.flatnonzero(np.array(self.rows.kinds)[self.owner] == CONTINUOUS).tolist()
        curves = [(k, term) for k in smooth for term in spline_terms(self.terms[k], 3)[1:3]]
        links = np.zeros((count, count), bool)
        links[tuple(self.owner[np.argwhere(plain.arrows | plain.arrows.T)].T)] = True
        for v, terms in rough_terms(self.rows, links).items():
            curves += [(int(np.searchsorted(self.owner, v)), term) for term in terms]
        if not curves:
            return self
        line, terms = map(np.array, zip(*curves, strict=True))
        errors = self.within(plain.errors(self.terms)) / np.sqrt(plain.noise)[:, None]
        chi2 = plain.rows * (self.within(terms) @ errors.T) ** 2
        chi2[np.arange(len(line)), line] = 0
        least = max(
            2 * math.log(plain.rows * size * len(line)), LEAST_CURVE * min(plain.rows, 1000)
        )
        is_kept = np.isin(line, line[chi2.max(axis=1) > least])
        if not is_kept.any():
            return self
        terms, line = np.vstack([self.terms, terms[is_kept]]), np.append(self.line, line[is_kept])
        return replace(self, terms=terms, line=line)
