"""The terms of one equation: a line in each parent, and splines of weighted sums of them."""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..solvers.problem import Ints

KNOTS, MORE_KNOTS, PLAIN_CHI2 = 5, 8, 100.0  # a curve that gains so much gets the second number
KNOT_REACH = 2.1  # in standard deviations, were the column normal; beyond, a curve is straight
ROWS_PER_TERM, MOST_PAIRED = 12, 3  # among so few parents, each two may act together
HEAP = 0.2  # of the rows, at one value
STEP = 0.01  # of the finite differences, in standard deviations


def knots_of(values: np.ndarray, count: int) -> np.ndarray:
    """Return `[..., knot]`: near the quantiles, but apart even where many values are tied."""
    shares = ndtr(np.linspace(-KNOT_REACH, KNOT_REACH, count))
    found = np.sort(values)[..., (shares * values.shape[-1]).astype(int)]
    low, high = found[..., :1], found[..., -1:]
    return 0.7 * found + 0.3 * (low + np.maximum(high - low, 1e-3) * np.linspace(0, 1, count))


def spline(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return `[..., term, row]`: what a natural cubic spline has besides the straight line."""
    cubes = np.maximum(values[..., None, :] - knots[..., None], 0)
    cubes *= cubes * cubes
    ramps = (cubes[..., :-1, :] - cubes[..., -1:, :]) / (knots[..., -1:] - knots[..., :-1])[
        ..., None
    ]
    width = (knots[..., -1] - knots[..., 0])[..., None, None]
    return (ramps[..., :-1, :] - ramps[..., -1:, :]) / width


def can_curve(values: np.ndarray) -> bool:
    """Two values make a line. Beside a heap, such as of zeros, no rows hold a curve's slope."""
    counts = np.unique(values[:500].round(9), return_counts=True)[1]
    is_spread = bool(counts.max() < HEAP * counts.sum())
    return len(counts) > 2 and (len(counts) <= MORE_KNOTS or is_spread)


class Curve(NamedTuple):
    weights: np.ndarray  # [parent]
    knots: np.ndarray


class Basis(NamedTuple):
    parents: Ints  # columns
    curves: tuple[Curve, ...] = ()

    def terms(self, parents: np.ndarray) -> np.ndarray:
        """Return `[term, row]` for `[parent, row]`."""
        bends = (spline(weights @ parents, knots) for weights, knots in self.curves)
        return np.vstack([parents, *bends]) if self.curves else parents

    def gradients(self, parents: np.ndarray, two_values: np.ndarray) -> np.ndarray:
        """Return `[term, parent, row]`. A column with two values goes from one to the other."""
        found = [np.eye(len(parents))[:, :, None].repeat(parents.shape[1] if self.curves else 1, 2)]
        ends = two_values[self.parents].T[:, :, None]
        down, up = np.where(np.isnan(ends), [[[-STEP]], [[STEP]]], ends - parents)
        for weights, knots in self.curves:
            inputs, index = np.flatnonzero(weights), weights @ parents
            low, high = (
                spline(index + weights[inputs, None] * to[inputs], knots) for to in (down, up)
            )
            found.append(np.zeros((len(knots) - 2, *parents.shape)))
            found[-1][:, inputs] = ((high - low) / (up - down)[inputs, None]).swapaxes(0, 1)
        return np.concatenate(found)


def choose_curves(
    parents: np.ndarray, slopes: np.ndarray, noise: np.ndarray, roots: np.ndarray, rows: float
) -> tuple[Curve, ...]:
    """Add curves one at a time while BIC gains, to a linear fit that left this noise.

    `roots` are those of the rows' weights, and together they are worth so many independent `rows`.
    """
    count, bends = len(parents), KNOTS - 2
    if not count or rows < ROWS_PER_TERM * (count + bends) or not noise.any():
        return ()
    unit = np.eye(count)
    pairs = combinations(unit, 2) if count <= MOST_PAIRED else ()
    weights = np.array([*unit, *[slopes] * (count > 1), *(a + b for a, b in pairs)])
    weights /= (weights @ parents).std(axis=1, keepdims=True) + 1e-9
    # In a loop, or beside a hidden cause, the parents carry this noise, and its shape would pass
    # for a curve.
    centred = parents - parents.mean(axis=1, keepdims=True)
    free = parents - np.outer(centred @ (noise * roots**2), noise) / (noise**2 @ roots**2)
    knots = knots_of(weights @ parents, KNOTS)
    candidates = spline(weights @ free, knots).reshape(-1, len(noise))
    terms = np.vstack([np.ones(len(noise)), free, candidates, noise]) * roots
    products = terms @ terms.T
    ridge = 1e-7 * products.diagonal().max()
    groups = 1 + count + np.arange(len(candidates)).reshape(-1, bends)
    is_open = np.array(list(map(can_curve, weights @ parents)))
    taken, curves = np.arange(1 + count), list[Curve]()
    while is_open.any() and rows >= ROWS_PER_TERM * (count + bends * (len(curves) + 1)):
        known = products[np.ix_(taken, taken)] + ridge * np.eye(len(taken))
        products = products - products[:, taken] @ np.linalg.solve(known, products[taken])
        squares = products[groups[:, :, None], groups[:, None]] + ridge * np.eye(bends)
        cross = products[groups, -1][..., None]
        shares = (cross * np.linalg.solve(squares, cross)).sum(axis=(1, 2)) / (
            products[-1, -1] + ridge
        )
        best = int((shares * is_open).argmax())
        chi2 = -rows * math.log1p(-min(shares[best], 1 - 1e-9))
        if chi2 < bends * math.log(rows):
            break
        finer = knots_of(weights[best] @ parents, MORE_KNOTS)
        finer = finer if chi2 > PLAIN_CHI2 else knots[best]
        levels = np.unique((weights[best] @ parents).round(9))  # a few cannot hold more knots
        curves.append(Curve(weights[best], levels if len(levels) <= MORE_KNOTS else finer))
        taken, is_open[best] = groups[best], False
    return tuple(curves)
