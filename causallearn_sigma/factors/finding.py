"""The flow of the search for factors: from a study to the same with drawn columns for them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from ..data.columns import CONTINUOUS
from ..data.datasets import Study
from ..data.imputed import IMPUTATIONS, Factor
from ..data.scales import normal_scores
from ..data.shapes import has_few_ties
from ..graphs.nodes import Node
from ..mechanisms.treatments import HELD
from ..posterior.terms import LOGARITHMS, RANKS
from ..support.runtime import Runtime
from .columns import FEWEST_ROWS, Columns, stacked, with_columns, with_imputations
from .imputing import draw_values, redrawn
from .kinds import chances_of_kinds, draw_kinds, log_odds_of_kinds
from .search import FEWEST_CHILDREN, FactorSearch, score
from .shares import with_amounts
from .system import FactorSystem, compile_refits

TEMPERATURE = 2.0  # the scores are those of the best structures found, not sums over all
LEAST_CHANCE = 0.2  # a less likely factor is left to the chains, as a clique of `<->`
MEASURED = 0.03  # a column with so little noise of its own is the factor, and no effect of it
FIRST_ROWS = 10_000  # that are searched before all
RANK_MARGIN = 0.01  # in log-likelihood, for each row and equation
ROWS_PER_FACTOR = 50  # from which a condition has slopes of its own on the factors
# Each imputation's place among the rivals. Any first few are spread evenly.
QUANTILES = (np.array([int(f"{m:04b}"[::-1], 2) for m in range(IMPUTATIONS)]) + 0.5) / IMPUTATIONS


class Augmented(NamedTuple):
    """Without factors or shares, all are the study itself."""

    original: Study
    recorded: Study  # with a column for each factor
    weighed: Study  # the same with amounts for shares, which the graphs are weighed by
    tested: Study  # with the factors taken out of the other columns, and none of their own

    @classmethod
    def plain(cls, study: Study) -> Augmented:
        return cls(study, study, study, study)


def augment(
    study: Study,
    inputs: Collection[Node],
    unconfounded: Sequence[tuple[Node, Node]],
    runtime: Runtime,
) -> Augmented:
    """No factor acts on one of the `inputs`, nor on both ends of an `unconfounded` pair."""
    if (
        sum(d.size - 1 for d in study.datasets) < FEWEST_ROWS
        or not stacked(study, FIRST_ROWS).overlap
    ):
        return Augmented.plain(study)
    compile_refits(runtime)
    finder = _Augmenter(study, inputs, FactorSearch(runtime.control.share(0.2)))
    if finder.columns.has_rows:
        finder.add_kinds()
        finder.add_factors()
    if finder.study is study or not (weighed := finder.study).factors:
        return Augmented(study, study, finder.study, finder.study)
    weighed = replace(weighed, imputed=weighed.imputed._replace(barred=finder.barred(unconfounded)))
    at, rows = [weighed.variables.index(v) for v in weighed.factors], stacked(weighed)
    recorded = with_columns(study, rows, weighed.factors, rows.values[at])
    datasets = zip(recorded.datasets, weighed.datasets, strict=True)
    recorded = replace(
        recorded,
        datasets=tuple(replace(d, imputations=other.imputations) for d, other in datasets),
        imputed=weighed.imputed,
    )
    if finder.scale == RANKS:  # the draws of the factors hold on that scale only
        at = [v for v in range(min(at)) if rows.kinds[v] == CONTINUOUS]
        names = [weighed.variables[v] for v in at]
        weighed = with_columns(weighed, rows, names, normal_scores(rows.values[at].T).T)
        weighed = replace(weighed, shapeless=weighed.shapeless.union(names))
    # A reagent's arrows rest on what shifts among the recorded columns: see `reagent_odds`.
    has_reagents = any(d.targets and not d.perfect_targets for d in study.datasets)
    return Augmented(
        study, recorded, weighed, study if has_reagents else _given_factors(weighed, finder.scale)
    )


def _is_measured(system: FactorSystem) -> bool:
    return bool(system.own_shares().min() <= MEASURED)


class _Augmenter:
    def __init__(self, study: Study, inputs: Collection[Node], search: FactorSearch) -> None:
        self.inputs, self.search, self.scale = frozenset(inputs), search, LOGARITHMS
        self.study = with_amounts(study, search, FIRST_ROWS)
        self._look(FIRST_ROWS)

    def _look(self, most_rows: int | None) -> None:
        known = self.inputs.union(self.study.factors)
        is_input = np.array([v in known for v in self.study.variables])
        self.columns = Columns.of(stacked(self.study, most_rows), self.scale, is_input)
        if self.columns.has_rows:
            self.plain = self.search.improved(self.columns.system(), 1)

    @property
    def _has_all_rows(self) -> bool:
        return sum(len(d.values) for d in self.study.datasets) <= FIRST_ROWS

    def add_kinds(self) -> None:
        if (chances := chances_of_kinds(self.columns)) is None:
            return
        odds, without = log_odds_of_kinds(self.search, self.columns, self.plain, chances)
        chance = softmax([odds / TEMPERATURE, 0])[0]
        if chance >= LEAST_CHANCE and not self._has_all_rows:
            self._look(None)
            chances = chances_of_kinds(self.columns)
        if chance < LEAST_CHANCE or chances is None:
            return
        draws = np.array([draw_kinds(chances, self.search.rng) for _ in range(IMPUTATIONS + 1)])
        is_present = np.tile(chance > QUANTILES[:, None], len(chances) - 1)
        self._add(draws, is_present, [without] * IMPUTATIONS)
        shares = ", ".join(f"{share:.0%}" for share in chances.mean(axis=1))
        names = " and ".join(map(str, self.study.factors))
        self.study = self.study.noting(
            f"The rows may be of {len(chances)} kinds that no column names ({shares})."
            + f" In the graph they are {names}." * bool(chance >= 0.5)
        )
        self._look(FIRST_ROWS)

    def _likely_rivals(self) -> tuple[list[FactorSystem], np.ndarray]:
        """Return systems with ever fewer factors, and the running sum of their probabilities."""
        found = self.search.rivals(self.plain)
        # One factor that is only a column must not cost all the others.
        while found[0].is_used.sum() > 1 and all(map(_is_measured, found[:-1])):
            found = [self.search.without_measured(found[0]), found[-1]]
        rivals = [own for own in found if not _is_measured(own)]
        sums = softmax(np.array(list(map(score, rivals))) / TEMPERATURE).cumsum()
        first = int(np.argmax(sums >= LEAST_CHANCE))
        return rivals[first:], sums[first:]

    def add_factors(self) -> None:
        """Lines come first, which is quick. A factor must then also beat ranks and curves."""
        if self.plain.may_load.sum() < FEWEST_CHILDREN:
            return
        rivals, sums = self._likely_rivals()
        if not rivals[0].is_used.any():
            return
        looked_at = self.columns
        if (ranks := Columns.of(looked_at.rows, RANKS, looked_at.is_input)).line.size == len(
            looked_at.line
        ):
            gain = _gain(ranks.system(), self.plain) - _gain(looked_at.system(), self.plain)
            self.scale = RANKS if gain > RANK_MARGIN * self.plain.size else self.scale
        if self.scale == RANKS or not self._has_all_rows:
            self._look(None)
        self.columns = self.columns.with_curves(self.plain)
        if self.columns is not looked_at:
            self.plain = self.search.improved(self.columns.system())
            rivals, sums = self._likely_rivals()
        if rivals[0].arrows.sum() < rivals[-1].arrows.sum():  # else it only patches a poor fit
            self._impute(rivals, sums)

    def _impute(self, rivals: list[FactorSystem], sums: np.ndarray) -> None:
        rng, top = self.search.rng, rivals[0]
        strength = (top.loadings**2).sum(axis=0)
        order = np.argsort(-strength, kind="stable")[: top.is_used.sum()]
        signs = np.where(top.loadings.sum(axis=0) < 0, -1, 1)[order, None]
        draws = [draw_values(self.columns, top, rng, is_typical=True)[order] * signs]
        which = np.searchsorted(sums, QUANTILES).clip(0, len(rivals) - 1)
        is_present = np.zeros((IMPUTATIONS, len(order)), bool)
        for m, k in enumerate(which):
            draws.append(rng.normal(size=draws[0].shape))
            if rivals[k].is_used.any():
                drawn = draw_values(self.columns, redrawn(rivals[k], self.columns, rng), rng)
                drawn = drawn[rivals[k].is_used]
                alike = drawn @ draws[0].T
                own, place = linear_sum_assignment(-np.abs(alike))
                draws[-1][place] = drawn[own] * np.where(alike[own, place] < 0, -1, 1)[:, None]
                is_present[m, place] = True
        self._add(np.array(draws), is_present, [rivals[k] for k in which])

    def _add(self, draws: np.ndarray, is_present: np.ndarray, systems: list[FactorSystem]) -> None:
        variables = self.study.variables
        names = list(_names(variables, len(self.study.factors), draws.shape[1]))
        self.study = with_imputations(self.study, self.columns.rows, names, draws, is_present)
        stand_ins = list(self.study.imputed.stand_ins)
        for m in np.flatnonzero(~is_present.all(axis=1)):
            arrows = self.columns.owner[np.argwhere(systems[m].arrows)].tolist()
            stand_ins[m] += tuple((variables[a], variables[b]) for b, a in arrows if a != b)
        imputed = self.study.imputed._replace(stand_ins=tuple(stand_ins))
        self.study = replace(self.study, imputed=imputed)

    def barred(self, unconfounded: Sequence[tuple[Node, Node]]) -> frozenset[Node]:
        """Of a pair that shares no hidden cause, the factors spare the one that they move less."""
        if not unconfounded:
            return self.inputs
        rows, count = stacked(self.study, FIRST_ROWS), len(self.study.factors)
        columns = Columns.of(rows, self.scale, np.zeros(len(rows.values), bool))
        moved = ((columns.terms[: len(columns.owner)] @ rows.values[-count:].T) ** 2).sum(axis=1)
        by_name = dict(zip(self.study.variables, np.bincount(columns.owner, moved), strict=True))
        return self.inputs.union(min(pair, key=by_name.__getitem__) for pair in unconfounded)


def _gain(system: FactorSystem, like: FactorSystem) -> float:
    """Return what a system gains in each row over no arrows, if it begins with another's."""
    before = system.log_likelihood()
    system.sweep(1, penalties=np.where(like.slopes != 0, 0, np.inf))
    return (system.log_likelihood() - before) / system.rows


def _names(taken: Collection[Node], before: int, count: int) -> Iterator[Factor]:
    for number in range(before + 1, before + count + 1):
        name = f"factor {number}"
        while name in map(str, taken):
            name = f"hidden {name}"
        yield Factor(name)


def _given_factors(study: Study, scale: str) -> Study:
    """Take the likely factors out of each column that they move. A category stays as it is."""
    rows, count = stacked(study), len(study.factors)
    columns = Columns.of(rows, scale, np.zeros(len(rows.values), bool))
    factors, size = rows.values[-count:][study.imputed.is_likely[-count:]], len(columns.owner)
    if not len(factors):
        return study.of_variables(study.variables[:-count])
    is_free = ~np.isin(columns.owner, [study.variables.index(v) for v in study.imputed.barred])
    is_free &= ~columns.is_category
    at = np.flatnonzero(is_free & (columns.owner < len(rows.values) - count))
    of_factors, of_terms = columns.within(factors), columns.within(columns.terms[at])
    slopes = np.linalg.lstsq(of_factors.T, of_terms.T, rcond=None)[0].T
    chi2 = ((slopes @ of_factors) ** 2).sum(axis=1) * columns.independent_rows
    at, slopes = at[chi2 > 2 * count + 2], slopes[chi2 > 2 * count + 2]
    moved, owner = slopes @ factors, columns.owner[at]
    sizes = np.bincount(rows.condition)
    for c in np.flatnonzero((sizes >= ROWS_PER_FACTOR * count) & (rows.treatment == HELD).any(1)):
        part = np.flatnonzero(rows.condition == c)
        given, own = (rows.at(part).within(x[:, part]).T for x in (factors, columns.terms[at]))
        moved[:, part] = np.linalg.lstsq(given, own, rcond=None)[0].T @ factors[:, part]
    moved *= (rows.treatment[:, owner] != HELD)[rows.condition].T
    left = np.where(np.isnan(rows.values[owner]), np.nan, columns.terms[:size][at] - moved)
    unit = np.nanmax(np.abs(rows.values[owner]), axis=1, keepdims=True)
    recorded = rows.values[owner] / unit  # back to its units, in which messages name held values
    left = (
        left * np.nanstd(recorded, axis=1)[:, None] + np.nanmean(recorded, axis=1)[:, None]
    ) * unit
    names = [study.variables[v] for v in owner]
    ties = [v for v, own in zip(names, rows.values[owner], strict=True) if not has_few_ties(own)]
    study = with_columns(study, rows, names, left).of_variables(study.variables[:-count])
    return replace(study, shapeless=study.shapeless.union(names if scale == RANKS else ties))
