"""What is decided for each block: its rows, each column's family, and each equation's terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..data.columns import CONTINUOUS
from ..solvers.problem import Flags, Ints
from .block_fit import BlockFit
from .design import RowDesign
from .encoding import Encoding
from .equation_fit import EquationFit
from .equations import FittedBlock
from .links import Counted, Link, LoggedMean, LoggedResponse, Logistic
from .missing import weights_of_complete
from .proposals import MOST_LEVELS, ROWS_PER_LEVEL
from .rows import Rows
from .selection import FEWEST_SPARE_ROWS, Selected
from .treatments import UNTOUCHED

SHAPE_ROWS, SHAPE_ROWS_IF_GIVEN = 3000, 20_000  # that choose the terms, and average their slopes
DRIFT_VARIABLES = 50
LEAST_VARIATION = 0.1  # over the mean; below it, a logarithm is as good as a line
LINK_MARGIN = 3.0  # in log-likelihood, by which a link must beat the one before it
MANY_ZEROS = 0.05  # of the rows; added noise seldom draws such a spike


class BlockKey(NamedTuple):
    columns: tuple[tuple[int, tuple[int, ...]], ...]  # each with the variables that it follows
    confounded: tuple[tuple[int, int], ...]  # the variables with a hidden common cause


class Fitter:
    """Graphs differ little, so each choice serves all that have such an equation.

    A variable `is_leaf` if it has but one neighbour, so that it can confound nothing.
    """

    def __init__(self, encoding: Encoding, rows: Rows, is_leaf: Flags, is_given: bool) -> None:
        self.encoding, self.is_leaf, self.is_given = encoding, is_leaf, is_given
        self.most = SHAPE_ROWS_IF_GIVEN if is_given else SHAPE_ROWS
        self.values = encoding.table(rows.values)
        self.rows = replace(rows, values=rows.values[:0])
        self.is_moved = (rows.treatment != UNTOUCHED).any(axis=0)
        self.drift, self.design = 1.0, RowDesign(self.rows, 1.0)
        self.links: dict[int, type[Link]] = {}
        self.selections: dict[tuple[object, ...], Selected] = {}
        self.plain: dict[tuple[int, type[Link]], list[set[int]]] = defaultdict(list)

    def learn_drift(self, keys: Sequence[BlockKey]) -> None:
        """Measure how far conditions' means stray from the mechanisms that should hold there."""
        squares, sampling = [], []
        for key in keys[:: len(keys) // DRIFT_VARIABLES + 1] if self.design.is_mean.any() else ():
            fitted = BlockRows(self, key).linear_fit([Link] * len(key.columns))
            design, system = fitted.design, fitted.system.system
            weights = design.constant[design.count :] ** 2
            for k, noise in enumerate(fitted.noise() if len(weights) else ()):
                within = system.follows[0, design.condition, k] & ~design.is_mean
                means = system.follows[1, :, k] & (weights > 0)
                if design.counts @ within >= 10 and means.sum() > 1:
                    variance = noise**2 @ within / (design.counts @ within) + 1e-12
                    excess = noise[design.count :][means] ** 2 / weights[means] / variance
                    squares += list(excess * means.sum() / (means.sum() - 1))
                    sampling += list(1 / weights[means] - self.drift)
        grid = np.append(0, np.geomspace(1e-5, 1e3, 81))
        if squares:  # the least drift at which the typical mean is no further off than by chance
            typical = np.median(squares / (grid[:, None] + sampling), axis=1)
            usual = chdtri(1, 0.5) * (1 + 2 / len(squares) ** 0.5)
            grid = np.append(grid[typical <= usual], grid[-1])
        self.drift = float(grid[0])
        self.design = RowDesign(self.rows, self.drift)

    def block(self, key: BlockKey) -> FittedBlock:
        rows = BlockRows(self, key)
        if len(key.columns) == 1:
            fitted, unidentified = self._lone(rows)
        else:
            fitted, unidentified = self._with_terms(rows, list(map(self._joint_link, key.columns)))
        if not self.is_leaf[self.encoding.owner[rows.left_out]].all():
            unidentified = np.eye(unidentified.shape[1])
        pairs = np.array(key.confounded, np.int64).reshape(-1, 2)
        return fitted.block(pairs, unidentified, self.is_moved)

    def _lone(self, rows: BlockRows) -> tuple[BlockFit, np.ndarray]:
        column, links = rows.columns[0], rows.links()
        if self.links.get(column) in links:
            links = [self.links[column]]
        found = [self._with_terms(rows, [link]) for link in links]
        if len(found) > 1:
            fits, price = (own.fits[0] for own, _ in found), np.log(rows.design.count) / 2
            misfits = [
                fit.link.misfit(fit.fitted_predictor()) + price * len(fit.regressors)
                for fit in fits
            ]
            best = int(np.argmin(np.add(misfits, LINK_MARGIN * np.arange(len(links)))))
            self.links[column], found = links[best], [found[best]]
        return found[0]

    def _joint_link(self, family: tuple[int, tuple[int, ...]]) -> type[Link]:
        """Correlated or circling noise must be added, to the column or to its logarithm."""
        column = family[0]
        if self.encoding.limits[column, 0] <= 0 or self.encoding.floor[column] < 0:
            return Link
        if column not in self.links:
            self._lone(BlockRows(self, BlockKey((family,), ())))
        return LoggedResponse if issubclass(self.links.get(column, Link), LoggedMean) else Link

    def _with_terms(self, rows: BlockRows, links: list[type[Link]]) -> tuple[BlockFit, np.ndarray]:
        fitted = rows.linear_fit(links)
        unidentified, chosen = fitted.unidentified(), []
        for k, (fit, link) in enumerate(zip(fitted.fits, links, strict=True)):
            parents, plain = fit.basis.parents.tolist(), self.plain[fit.column, link]
            key = (fit.column, link, *parents)
            if key not in self.selections and not any(own.issuperset(parents) for own in plain):
                used = np.flatnonzero(fitted.follows[0, rows.design.rows.condition, k])
                used = used[rows.design.rows.at(used).thinned(self.most)]
                if len(used):
                    self.selections[key] = fit.select(rows.design, used, is_joint=fitted.is_joint)
                    plain += [set(parents)] * (not self.selections[key].terms)
            chosen.append(self.selections.get(key, Selected()))
        if any(selected.terms for selected in chosen):
            for fit, selected in zip(fitted.fits, chosen, strict=True):
                fit.take(selected)
            fitted.solve()
        return fitted, unidentified


class BlockRows:
    """The rows that have all of a block's columns."""

    def __init__(self, fitter: Fitter, key: BlockKey) -> None:
        self.fitter, owner = fitter, fitter.encoding.owner
        self.columns = [column for column, _ in key.columns]
        self.inputs = [np.flatnonzero(np.isin(owner, parents)) for _, parents in key.columns]
        pairs = [
            (a, b)
            for (a, u), (b, v) in combinations(enumerate(owner[self.columns].tolist()), 2)
            if u == v or (u, v) in key.confounded or (v, u) in key.confounded
        ]
        self.confounded = np.array(pairs, np.int64).reshape(-1, 2).T
        self.design, self.left_out = fitter.design, list[int]()
        self.used = np.unique(np.concatenate([self.columns, *self.inputs]))
        self.values = fitter.values[self.used]
        if np.isnan(self.values).any():
            self._keep_complete()
        self.follows = self.design.follows(owner[self.columns])

    def _keep_complete(self) -> None:
        fitter, gaps = self.fitter, np.isnan(self.values)
        is_parent = np.isin(self.used, self.columns, invert=True)
        enough = min(2 * len(gaps) + FEWEST_SPARE_ROWS, (~gaps[~is_parent].any(axis=0)).sum())
        while (~gaps.any(axis=0)).sum() < enough:  # a parent that is hardly seen is left out
            worst = ((gaps & ~gaps[~is_parent].any(axis=0)).sum(axis=1) * is_parent).argmax()
            self.values[worst], gaps[worst] = 0, False
            self.left_out.append(self.used[worst])
        is_complete, condition = ~gaps.any(axis=0), fitter.rows.condition
        # One row tells nothing, and leaves the prior.
        kept = np.flatnonzero(is_complete) if is_complete.any() else np.zeros(1, np.int64)
        rows, among = fitter.rows.at(kept), np.isin(condition, condition[kept])
        owner, has_gaps = fitter.encoding.owner, gaps[:, among].any(axis=1)
        is_other = np.isin(owner, owner[self.used[is_parent | has_gaps]], invert=True)
        given = self.values[is_parent & ~has_gaps][:, among]
        weights = weights_of_complete(is_complete[among], given, fitter.values[is_other][:, among])
        self.design = RowDesign(rows if weights is None else rows.reweighted(weights), fitter.drift)
        self.values = np.nan_to_num(self.values[:, kept])

    def _values(self, columns: int | Ints) -> np.ndarray:
        return self.values[np.searchsorted(self.used, columns)]

    def _usual(self, k: int) -> Flags:
        """Return the rows in which a variable was left alone, or else the next best."""
        choices = (
            *self.follows[::-1, self.design.rows.condition, k],
            np.ones(self.design.count, bool),
        )
        return next(flags for flags in choices if flags.any())

    def links(self) -> list[type[Link]]:
        """Return those that suit a lone column, the likeliest first."""
        encoding, column, is_usual = self.fitter.encoding, self.columns[0], self._usual(0)
        values, has_parents = self._values(column)[is_usual], bool(len(self.inputs[0]))
        is_discrete = encoding.kinds[encoding.owner[column]] != CONTINUOUS
        if not np.ptp(values) or not self.follows[1].any():
            return [Link]
        if is_discrete or not has_parents:
            few = min(MOST_LEVELS, len(values) / ROWS_PER_LEVEL)
            return [Logistic if is_discrete or len(np.unique(values)) <= few else Link]
        sizes = values - encoding.zeros[column]
        if not sizes.std() > LEAST_VARIATION * sizes.mean():
            return [Link]
        logs: list[type[Link]] = (
            [Counted, LoggedMean] if encoding.is_whole[column] else [LoggedMean]
        )
        return [*logs, Link] if (sizes < 1e-12).mean() > MANY_ZEROS else [Link, *logs]

    def _link(self, k: int, link: type[Link]) -> Link:
        encoding, column = self.fitter.encoding, self.columns[k]
        values, weights = self._values(column), self.design.weights * self._usual(k)
        if link is Logistic:
            return Logistic(values, weights, has_parents=bool(len(self.inputs[k])))
        zero = float(encoding.zeros[column])
        if link is Counted:
            return Counted(values, weights, zero, float(1 / encoding.scale[column]))
        return (
            link(values, weights, zero)
            if issubclass(link, LoggedResponse)
            else Link(values, weights)
        )

    def linear_fit(self, links: list[type[Link]]) -> BlockFit:
        fits = [
            EquationFit(
                self.fitter.encoding, column, inputs, self._values(inputs), self._link(k, link)
            )
            for k, (column, inputs, link) in enumerate(
                zip(self.columns, self.inputs, links, strict=True)
            )
        ]
        # On a link's scale, a shifted condition's level would change its slopes too.
        follows = self.follows[[1, 1]] if fits[0].link.is_iterated else self.follows
        fitted = BlockFit(
            fits,
            self.design,
            follows,
            self.confounded,
            most_rows=self.fitter.most,
            may_be_unstable=self.fitter.is_given,
        )
        fitted.solve()
        return fitted
