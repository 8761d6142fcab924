"""Unrecorded kinds of row: a hidden cause with a few values, which a normal one cannot mimic.

A mixture of normals with one covariance proposes the kinds. They are kept as far as a sparse
system explains the rows better with them than with curves and noise of any shape.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import entr, softmax

from ..data.columns import CONTINUOUS
from ..data.shapes import has_few_ties
from .columns import Columns
from .search import FIRST_FACTOR, FactorSearch, score
from .system import FactorSystem

MOST_KINDS, LEAST_SHARE, FEWEST_ROWS, MOST_ROWS = 5, 0.04, 100, 2000
MOST_DOUBT = 0.17  # of a row's kind, as an entropy; kinds that overlap more are a smooth factor
AXES, STEPS = 8, 12  # principal axes that are looked at, and steps of EM
LEAST_CUT, CUT_CHI2 = 0.005, 15.0
BINS, REACH, BY_CHANCE = 80, 5.0, 0.008  # the last is what a histogram gains on normal noise


def _fit_mixture(points: np.ndarray, shares: np.ndarray) -> tuple[float, np.ndarray]:
    """Run EM on white `[axis, row]`. Return the gain over one normal, and each kind's log odds."""
    points, size = np.vstack([points, np.ones(points.shape[1])]), len(points)
    for _ in range(STEPS):
        sums = shares @ points.T / points.shape[1] + 1e-9
        means, chances = sums[:, :-1] / sums[:, -1:], sums[:, -1]
        within = np.eye(size) * (1 + 1e-6) - means.T * chances @ means
        slopes = np.linalg.solve(within, means.T).T
        odds = np.c_[slopes, np.log(chances) - (slopes * means).sum(axis=1) / 2]
        shares = softmax(odds @ points, axis=0)
    gain = entr(shares).sum(axis=0).mean() - entr(chances).sum() - np.linalg.slogdet(within)[1] / 2
    is_clear = chances.min() > max(LEAST_SHARE, FEWEST_ROWS / 5 / points.shape[1]) and entr(
        shares
    ).sum(axis=0).mean() < MOST_DOUBT * (len(chances) - 1)
    return (gain if is_clear else -np.inf), odds


def chances_of_kinds(columns: Columns) -> np.ndarray | None:
    """Return `[kind, row]`, if the rows fall into clear clusters that no column names."""
    rows, size = columns.rows, len(columns.owner)
    count, step = len(rows.condition), len(rows.condition) // MOST_ROWS + 1
    is_smooth = np.array(
        [
            rows.kinds[v] == CONTINUOUS and not columns.is_input[v] and has_few_ties(term[::step])
            for v, term in zip(columns.owner, columns.terms, strict=False)
        ]
    )
    if len(rows.sizes) > 1 or is_smooth.sum() < 2 or count < max(FEWEST_ROWS, 5 * size):
        return None
    known, left = columns.terms[~is_smooth[columns.line]], columns.terms[:size][is_smooth]
    left = left - np.linalg.lstsq(known[:, ::step].T, left[:, ::step].T, rcond=1e-6)[0].T @ known
    left -= left[:, ::step].mean(axis=1, keepdims=True)
    values, axes = np.linalg.eigh(np.cov(left[:, ::step], bias=True))
    top = np.flatnonzero(values > 1e-4)[::-1][:AXES]
    every = (axes[:, top] / np.sqrt(values[top])).T @ left
    points, best, found = every[:, ::step], 0.0, None
    shares, cost = np.ones((1, points.shape[1])), (len(top) + 1) * 4 / points.shape[1]
    for _ in range(MOST_KINDS - 1 if len(top) > 1 else 0):
        fits = []
        for k, own in enumerate(shares):  # split it across the two axes along which it is longest
            centred = (points - points @ own[:, None] / own.sum()) * np.sqrt(values[top, None])
            for axis in np.linalg.eigh(centred * own @ centred.T)[1].T[-2:]:
                upper = own * (axis @ centred > 0)
                split = np.vstack([np.delete(shares, k, axis=0), upper, own - upper])
                fits.append(_fit_mixture(points, split))
        gain, odds = max(fits, key=lambda fit: fit[0])
        if gain < best + cost + 0.02:
            break
        best, found = gain, softmax(odds[:, :-1] @ every + odds[:, -1:], axis=0)
        shares = found[:, ::step]
    return None if found is None else found[np.argsort(-found.sum(axis=1), kind="stable")]


def draw_kinds(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return `[kind, row]`: a standardized indicator for each but the commonest."""
    kind = (rng.random(chances.shape[1]) > chances.cumsum(axis=0)[:-1]).sum(axis=0)
    shares = chances[1:].mean(axis=1, keepdims=True)
    return ((kind == np.arange(1, len(chances))[:, None]) - shares) / (shares * (1 - shares)) ** 0.5


def _with_shapes(columns: Columns, system: FactorSystem, is_smooth: np.ndarray) -> float:
    """Return the score, with what a histogram of each noise gains over a normal density."""
    if not len(errors := system.errors(columns.terms)[is_smooth]):
        return score(system)
    errors = (errors - errors.mean(axis=1, keepdims=True)) / (errors.std(axis=1)[:, None] + 1e-12)
    bins = ((errors / REACH + 1) * BINS / 2).clip(0, BINS - 1).astype(int)
    shares = np.array([np.bincount(own, minlength=BINS) for own in bins]) / bins.shape[1]
    density = gaussian_filter1d(shares, 1.0) * BINS / 2 / REACH + 1e-12
    gains = (shares * np.log(density)).sum(axis=1) + math.log(2 * math.pi * math.e) / 2
    return score(system) + system.rows * float((gains - BY_CHANCE).clip(0).sum())


def _cuts_a_cause(errors: np.ndarray, indicators: np.ndarray) -> bool:
    """A steep effect makes clusters too. They cut its cause in pieces, skewed opposite ways."""
    errors = (errors / errors.std(axis=1, keepdims=True).clip(1e-12)).clip(-3, 3)
    skews = errors**3 - 3 * errors
    shares = ((skews / skews.std(axis=1, keepdims=True)) @ indicators.T / errors.shape[1]) ** 2
    return bool(shares.sum(axis=1).max() > max(LEAST_CUT, CUT_CHI2 / errors.shape[1]))


def log_odds_of_kinds(
    search: FactorSearch, columns: Columns, plain: FactorSystem, chances: np.ndarray
) -> tuple[float, FactorSystem]:
    """Return them, and the best system without kinds.

    With kinds, the log-likelihood is bounded from below by that of one draw and its entropy.
    """
    columns, count = columns.with_curves(plain), len(chances) - 1
    drawn = draw_kinds(chances, search.rng)
    drawn = np.linalg.solve(np.linalg.cholesky(np.atleast_2d(np.cov(drawn))), drawn)
    # They count as terms of an input, which nothing causes.
    given = replace(
        columns,
        terms=np.vstack([drawn, columns.terms]),
        owner=np.append(np.full(count, -1), columns.owner),
        line=np.append(np.arange(count), columns.line + count),
        is_input=np.append(columns.is_input, True),
    )
    without, having = (search.improved(own.system()) for own in (columns, given))
    is_moved = np.count_nonzero(having.arrows[:, :count], axis=1) > 0
    if is_moved[count:].sum() < 2:
        return -math.inf, without  # it is the shape of one column's noise
    if _cuts_a_cause(having.errors(given.terms)[count:][is_moved[count:]], drawn):
        return -math.inf, without
    # Clusters that still need curves or shapes are only pieces of those.
    having.prior[is_moved, having.size : -1] = np.inf
    having.sweep(2)
    is_smooth = np.array(columns.rows.kinds)[columns.owner] == CONTINUOUS
    entropy = entr(chances).sum(axis=0).mean() - entr(chances.mean(axis=1)).sum()
    odds = _with_shapes(given, having, np.append(np.zeros(count, bool), is_smooth) & ~is_moved)
    odds += having.rows * (count / 2 + entropy) - FIRST_FACTOR * count
    odds -= _with_shapes(columns, without, is_smooth)
    # Between two columns, a steep effect with a cause unseen makes the very same clusters, so
    # kinds stay less likely than not.
    return odds if is_moved[count:].sum() > 2 else min(odds, -0.6), without
