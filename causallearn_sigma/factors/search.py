"""How many factors a covariance calls for, beside a sparse graph.

Factors are added while they pay, and then taken away again, so that each rival gets a fair search.
With each number, the causal order is annealed given the factors, as in structural EM (Friedman,
1997), and the equations are then refitted with the factors integrated out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import betaln

from ..solvers.problem import Ints
from ..support.runtime import TaskControl
from .rotation import rotate
from .system import FactorSystem

# In log odds. Most tables have no factor, and one that has some is likely to have another.
FIRST_FACTOR, FURTHER_FACTOR = 6.0, -3.0
USUAL_OWN, OWN_POWER = 0.2, 4.0  # a column's share of its own noise, below which the prior falls
HOPELESS = 12.0  # so far behind the best, a number of factors is not followed up
FEWEST_CHILDREN, MOST_FACTORS = 3, 12
CANDIDATES, ORDER_SWEEPS = 24, 10  # parents of each, and passes, in one annealing of the order
# In equations. So few are searched at length; so many pin the factors down, whatever the graph.
NARROW, WIDE = 14, 60
DENSE = 8  # times that an equation's links lie in a triangle, on average
RULED_OUT = 1e8  # a penalty that an edge can still be scored with


def _log_prior(count: int, cells: int) -> float:
    """Return that of one choice of so many cells, when every number of them is as likely."""
    return float(betaln(count + 1, cells - count + 1))


def score(system: FactorSystem) -> float:
    """Return the log posterior of a structure, with each parameter charged as in BIC."""
    count, slope = int(system.is_used.sum()), math.log(system.rows) / 2
    loadings = int(np.count_nonzero(system.loadings))
    prior = _log_prior(system.arrows.sum(), system.size * (system.size - 1))
    prior += _log_prior(loadings, system.size * count) + math.lgamma(count + 1)
    prior -= (FIRST_FACTOR * system.caution + FURTHER_FACTOR * (count - 1)) * (count > 0)
    # A factor that is all but one column's own noise is that column, at the price of loadings.
    prior += OWN_POWER * np.log(system.own_shares() / USUAL_OWN).clip(max=0).sum()
    # A faint correlation between factors could as well be 0.
    related = np.minimum(system.rows / 2 * np.triu(system.correlation, 1) ** 2, slope).sum()
    fit = system.log_likelihood() - slope * (np.count_nonzero(system.slopes) + loadings) - related
    return float(np.nan_to_num(fit + prior, nan=-np.inf))


def _correlations(covariance: np.ndarray) -> np.ndarray:
    spread = np.sqrt(covariance.diagonal().clip(1e-12))
    return covariance / spread / spread[:, None]


def _precision(correlations: np.ndarray, rows: float) -> np.ndarray:
    size = len(correlations)
    return np.linalg.inv(correlations + np.eye(size) * max(1e-3, size / rows / 4))


def principal_loadings(covariance: np.ndarray) -> np.ndarray:
    """Return those of one factor along the first principal axis."""
    correlations, spread = _correlations(covariance), covariance.diagonal().clip(0) ** 0.5
    vector = correlations[:, (correlations**2).sum(axis=0).argmax()]
    for _ in range(20):
        vector = correlations @ (vector / np.linalg.norm(vector))
    value, size = float(np.linalg.norm(vector)), len(vector)
    return spread * vector / value * (0.9 * max(value - 1, 0.01) * size / (size - 1)) ** 0.5


class FactorSearch:
    def __init__(self, control: TaskControl) -> None:
        self.control, self.rng = control, np.random.default_rng(0)

    def reorder(self, system: FactorSystem) -> None:
        from ..solvers.search.orders import Regressions, anneal  # numba is slow to import

        size, matrix = system.size, _correlations(system.given_factors())
        relevance = np.abs(_correlations(_precision(matrix, system.rows))) + np.abs(matrix) / 4
        relevance += system.arrows | system.arrows.T
        relevance[system.prior[:, :size] == np.inf] = -1
        np.fill_diagonal(relevance, np.inf)
        slots = np.argsort(-relevance, axis=1, kind="stable")[
            :, : CANDIDATES // (1 + (size > WIDE)) + 1
        ]
        owner = np.where(np.take_along_axis(relevance, slots, 1) < 0, -1, slots)
        linked = np.zeros((size, size + 1), bool)
        np.put_along_axis(linked, owner[:, 1:], True, 1)
        linked = linked[:, :-1] | linked[:, :-1].T
        partners = np.sort(np.where(linked, np.arange(size), -1), axis=1)[:, ::-1]
        data = Regressions(
            matrix[slots[:, :, None], slots[:, None]].round(10),
            np.array(owner, np.int64, order="C"),
            np.full(size, system.rows),
            2 * system.prior[:, :size].min(axis=1, initial=RULED_OUT).clip(0, 50),
            np.arange(size + 1, dtype=np.int64),
            np.array(partners[:, : max(linked.sum(axis=1).max(), 1)], np.int64, order="C"),
        )
        seed = int(self.rng.integers(1 << 30))
        system.rewire(anneal(data, seed, self.control, ORDER_SWEEPS)[1].T)

    def polish(self, system: FactorSystem, turns: int) -> FactorSystem:
        system.sweep(2 if system.size > WIDE else 3)
        for temperature in np.linspace(0, 2, min(turns, 1) if system.size > WIDE else turns)[::-1]:
            system.turn(self.rng, temperature)
            system.sweep(1 if system.size > WIDE else 2)
        is_narrow = np.count_nonzero(system.loadings, axis=0) < FEWEST_CHILDREN
        for k in np.flatnonzero(system.is_used & is_narrow).tolist():
            system.drop_factor(k)
            system.sweep(2)
        return system

    def improved(self, system: FactorSystem, rounds: int = 2) -> FactorSystem:
        found = [system]
        for _ in range(1 if system.size > WIDE else rounds):
            found.append(found[-1].copy())
            self.reorder(found[-1])
            rotate(found[-1])
            self.polish(found[-1], 3)
        return max(found, key=score)

    def _in_place_of(self, system: FactorSystem, members: Ints) -> FactorSystem:
        """Put a new factor in the place of the arrows among some equations."""
        system, penalties = system.copy(), system.penalties()
        is_member = np.isin(np.arange(system.size), members)
        penalties[:, : len(system.line)][np.outer(is_member, is_member[system.line])] += RULED_OUT
        system.sweep(1, members, penalties)
        (with_terms, among), weights = system.expected(), -system.slopes[members]
        weights[np.arange(len(members)), members] += 1
        shared, loadings = weights @ with_terms.T, np.zeros(system.size)
        left = weights @ system.covariance @ weights.T - shared @ np.linalg.solve(among, shared.T)
        loadings[members] = principal_loadings(left)
        system.add_factor(loadings)
        system.sweep(3, members, np.c_[penalties, system.prior[:, -1]])
        return self.polish(system, system.size <= WIDE)

    def _from_scratch(self, system: FactorSystem, *, is_partial: bool) -> FactorSystem:
        """Drop all arrows, and add a factor along what the columns have most in common.

        Partial correlations show a factor as many faint entries, and arrows as a few strong ones.
        """
        system = system.copy()
        matrix = _correlations(system.given_factors())
        system.rewire(system.arrows & False)
        loadings = principal_loadings(matrix)
        if is_partial:
            precision = _precision(matrix, system.rows)
            partial = np.eye(system.size) - _correlations(precision)
            bound = np.quantile(np.abs(partial), 0.7)
            weights = np.linalg.eigh(partial.clip(-bound, bound))[1][:, -1]
            weights *= precision.diagonal() ** 0.5
            loadings = 0.85 * matrix @ weights / (weights @ matrix @ weights) ** 0.5
        system.add_factor(loadings * system.noise**0.5)
        if system.size > WIDE:
            system.sweep(1)
            return self.polish(system, 0)
        for _ in range(3):
            self.reorder(system)
        return self.polish(system, 3)

    def _with_one_more(self, system: FactorSystem, least: float) -> FactorSystem | None:
        """Return None if a quick try scores well below `least`, unless the graph is dense."""
        count, is_wide, triangles = system.is_used.sum(), system.size > WIDE, _triangles(system)
        cliques = _cliques(triangles, 5 if system.size <= NARROW else 2 if is_wide else 3)
        rivals = [self._in_place_of(system, members) for members in cliques]
        is_dense, quick = (
            triangles.sum() > DENSE * system.size,
            max(map(score, rivals), default=-np.inf),
        )
        is_promising = count or is_dense or quick > least + HOPELESS * (system.size > NARROW)
        for is_partial in (False, True)[: 2 - is_wide] if is_promising else ():
            rivals.append(self._from_scratch(system, is_partial=is_partial))
        rivals = sorted((own for own in rivals if own.is_used.sum() > count), key=score)
        slack = triangles.sum() if is_dense else HOPELESS * (is_promising or system.size <= NARROW)
        if not rivals or score(rivals[-1]) < least - slack:
            return None
        if is_wide and score(rivals[-1]) > score(system) + system.rows:  # past all doubt
            return rivals[-1]
        return max(
            map(self.improved, rivals[-2 if is_promising and not is_wide else -1 :]), key=score
        )

    def _looked_at_again(self, found: list[FactorSystem]) -> list[FactorSystem]:
        """A close call gets a longer search, as does any factor that leads by little."""
        scores = np.array(list(map(score, found)))
        is_close = scores > scores.max() - 4 * HOPELESS
        if is_close.sum() < 2 or found[0].size > WIDE or (scores[1:] < scores[0] - HOPELESS).all():
            return found
        rounds = 4 if scores.argmax() or found[0].size <= NARROW else 1
        return [
            self.improved(s, rounds) if own else s for s, own in zip(found, is_close, strict=True)
        ]

    def _thinned(self, system: FactorSystem) -> FactorSystem:
        """An arrow between two effects of a factor can only leave while all their loadings move."""
        shared = np.abs(system.loadings) @ np.abs(system.loadings).T
        for b, a in np.argwhere(system.arrows & (shared > 0))[: system.size]:
            other, penalties = system.copy(), system.penalties()
            penalties[b, a] = penalties[a, b] = RULED_OUT
            for _ in range(4):
                other.sweep(3, None, penalties)
            system = max(system, other, key=score)
        return system

    def _with_one_less(self, system: FactorSystem) -> FactorSystem:
        rivals, used = [], np.flatnonzero(system.is_used)
        weakest = np.argsort((system.loadings**2).T[used] @ (1 / system.noise), kind="stable")
        for k in used[weakest[: 1 if system.size > WIDE else 4]]:
            rivals.append(system.copy())
            rivals[-1].drop_factor(k)
            self.polish(rivals[-1], 1)
        return self.improved(max(rivals, key=score))

    def without_measured(self, system: FactorSystem) -> FactorSystem:
        """Drop the main factor of the column that has the least noise of its own."""
        system = system.copy()
        system.drop_factor(int(np.abs(system.loadings[system.own_shares().argmin()]).argmax()))
        return self.improved(self.polish(system, 1))

    def rivals(self, plain: FactorSystem) -> list[FactorSystem]:
        """Return the best system with each number of factors near the best, the most first.

        `plain` has none, and has been searched.
        """
        found = [plain]
        while len(found) <= MOST_FACTORS and not self.control.expired:
            least = max(map(score, found)) - HOPELESS
            if score(found[-1]) < least or not (more := self._with_one_more(found[-1], least)):
                break
            found.append(more)
        found = self._looked_at_again(found)
        plain = found[0]
        scores = list(map(score, found))
        path = [found[np.flatnonzero(np.array(scores) >= max(scores) - HOPELESS / 3)[-1]]]
        if path[0].size > WIDE and len(found) > 1:
            path = [self.improved(path[0])]
        elif path[0].is_used.any():
            path = [self._thinned(path[0])]
        while path[-1].is_used.any() and score(path[-1]) >= max(map(score, path)) - HOPELESS:
            less = self._with_one_less(path[-1])
            path.append(less if less.is_used.any() else max(less, plain, key=score))
        return [*path, plain] if path[-1].is_used.any() else path


def _triangles(system: FactorSystem) -> np.ndarray:
    """Return `[a, b]`: how many each link lies in. Arrows that mimic a factor form many."""
    linked = (system.arrows | system.arrows.T) & np.outer(system.may_load, system.may_load)
    return (weights := linked.astype(np.float32)) @ weights * linked


def _cliques(triangles: np.ndarray, most: int) -> Iterator[Ints]:
    left = triangles.sum(axis=1)
    for _ in range(most):
        if left[v := left.argmax()] > 0:
            yield (members := np.append(v, np.flatnonzero(triangles[v])))
            left[members], left[v] = left[members] / 2, 0
