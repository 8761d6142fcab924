"""The draws of what acts across steps, each beside one graph of what acts within a step."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix

from ..mechanisms.equations import BATCH_SIZES, Mechanisms
from ..solvers.array_text import as_text, from_text
from .design import DETERMINED, FEWEST_LEFT, FORMS, Given, LagDesign
from .selection import ABSENT, SWEEPS, select

CHAINS = 48
SLACK = 4.0  # times its sampling variance: how far the past may correct a slope within a step


@dataclass(frozen=True, eq=False)
class Past:
    """Effects are in the columns' units, and include lag 0 and each variable's own past."""

    chances: np.ndarray  # [lag - 1, cause, outcome]
    cells: np.ndarray  # [effect]: positions in an array [draw, lag, cause, outcome]
    effects: np.ndarray  # [effect]: a bend counts by its mean slope
    sizes: np.ndarray  # [effect]: in standard deviations, whatever its direction
    scale: np.ndarray  # [variable]: those standard deviations
    of_shocks: np.ndarray  # [effect]: the part that only what was new in the cause has
    usual: np.ndarray  # [mean and then the variance at each of BATCH_SIZES, variable], or empty
    note: str
    count: int = CHAINS * SWEEPS  # of the draws

    @property
    def shape(self) -> tuple[int, ...]:
        return self.count, len(self.chances) + 1, *self.chances.shape[1:]

    @property
    def places(self) -> tuple[np.ndarray, ...]:
        return np.unravel_index(self.cells, self.shape)

    def as_document(self) -> dict[str, Any]:
        arrays = {f.name: getattr(self, f.name) for f in fields(self)[:-2]}
        texts = {name: as_text(own.astype("<f8")) for name, own in arrays.items()}
        return {**texts, "shape": list(self.shape), "note": self.note}

    @classmethod
    def from_document(cls, saved: dict[str, Any]) -> Past:
        names, (count, _, size, _) = [f.name for f in fields(cls)[:-2]], saved["shape"]
        own = {name: from_text(saved[name], "<f8") for name in names if name in saved}
        own = {"of_shocks": 0 * own["effects"], "usual": np.zeros(0), **own}  # before format 11
        own["chances"], own["cells"] = (
            own["chances"].reshape(-1, size, size),
            own["cells"].astype(int),
        )
        own["usual"] = own["usual"].reshape(-1, size)
        return cls(**own, note=saved["note"], count=count)

    def by_lag(self, effects: np.ndarray) -> list[csr_matrix]:
        """Return `[(draw, outcome), (draw, cause)]` for each lag: all draws are one system."""
        (draws, lags, size, _), (draw, lag, a, b) = self.shape, self.places
        ends = np.array([draw * size + b, draw * size + a])
        return [
            csr_matrix((effects[lag == k], ends[:, lag == k]), (draws * size,) * 2)
            for k in range(lags)
        ]

    def mean_slopes(self) -> np.ndarray:
        """Return `[lag, cause, outcome]`."""
        cells = int(np.prod(self.shape[1:]))
        return (
            np.bincount(self.cells % cells, self.effects, cells).reshape(self.shape[1:])
            / self.count
        )


def _slopes_within(design: LagDesign, fitted: Mechanisms) -> np.ndarray:
    """Return `[chain, cause, outcome]`, in the design's units."""
    encoding, slopes = fitted.encoding, np.zeros((CHAINS, design.size, design.size))
    at = {v: k for k, v in enumerate(design.study.variables)}
    node = np.array([at.get(v, -1) for v in encoding.variables])[encoding.owner]
    node[~np.isnan(encoding.indicates)] = -1
    for chain in range(CHAINS):
        for b, equation in fitted.equations(chain * len(fitted.graphs) // CHAINS).items():
            own = equation.linearized.slopes(equation.coefficients)
            for a, slope in zip(equation.basis.parents, own, strict=True):
                if min(node[a], node[b]) >= 0:
                    slopes[chain, node[a], node[b]] = slope * encoding.scale[b] / encoding.scale[a]
    return slopes * design.scale[:, None] / design.scale


def _variances(gram: np.ndarray, slopes: np.ndarray, v: int) -> np.ndarray:
    """Return `[chain, cause]`: one row's sampling variance of each slope on `v` in a step.

    In a loop only what the other noises add to a cause tells its effect.
    """
    variances = np.zeros(slopes.shape[:2])
    for own, matrix in zip(variances, slopes, strict=True):
        at, weights = np.flatnonzero(matrix[:, v]), np.eye(len(gram))[v] - matrix[:, v]
        left, shared = weights @ gram @ weights + 1e-12, gram[at] @ weights
        free = gram[np.ix_(at, at)] - np.outer(shared, shared) / left
        own[at] = left * np.linalg.pinv(free, hermitian=True).diagonal()
    return variances.clip(0)


def _drawn_slopes(
    given: Given, at: np.ndarray, outcome: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    inverse = np.linalg.inv(given.gram[np.ix_(at, at)] + 1e-3 * np.eye(len(at)))
    products = given.gram @ outcome
    slopes = inverse @ products[at]
    left = max(outcome @ products - slopes @ products[at], 0)
    spread = (left / rng.chisquare(max(given.freedom - len(at), 1))) ** 0.5
    return np.asarray(slopes + spread * np.linalg.cholesky(inverse) @ rng.normal(size=len(at)))


def _effects_on(
    v: int, design: LagDesign, within: np.ndarray, allowed: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return chances `[lag - 1, cause]`, and slopes `[draw, form, lag, cause]`.

    The outcome is the variable less what its causes do within the step, so an effect that only
    passes through one of those is not direct. What the past foretells of such a cause is an
    instrument for it, and takes up the error of its slope.
    """
    size, count, rows = design.size, design.count, len(design.noise)
    covariance, now = design.covariance, slice(count, count + size)
    variances = _variances(covariance, within, v) / rows
    drawn: np.ndarray = np.zeros((SWEEPS, CHAINS, len(FORMS), design.lags + 1, size))
    drawn[:, :, 0, 0] = within[:, :, v] + variances**0.5 * rng.normal(size=(SWEEPS, CHAINS, size))
    drawn = drawn.reshape(-1, *drawn.shape[2:])
    is_free = ~design.is_set[design.condition, v] & design.is_usable[:, v]
    if not design.has_past[v] or is_free.sum() < FEWEST_LEFT:
        return np.zeros((design.lags, size)), drawn
    given = design.given(v, is_free)
    outcomes = np.zeros((CHAINS, len(given.gram)))
    outcomes[:, now] = weights = np.eye(size)[v] - within[:, :, v]
    problem, _ = design.regression(v, given, outcomes, allowed)
    most = max(np.count_nonzero(variances, axis=1).max(), 1)
    parents = np.argsort(-variances, axis=1, kind="stable")[:, :most]
    noises = (weights @ covariance * weights).sum(axis=1, keepdims=True) + DETERMINED
    doubts = SLACK * np.take_along_axis(variances, parents, 1) / noises
    problem = problem._replace(fixed=now.stop + parents, precisions=1 / (doubts + 1 / ABSENT))
    selected = select(problem, rng)
    for own, chosen in zip(drawn, selected.chosen.reshape(len(drawn), -1), strict=True):
        at, (outcome, slopes) = (
            np.append(given.own, chosen[chosen >= 0]),
            np.zeros((2, len(given.gram))),
        )
        outcome[now] = np.eye(size)[v] - own[0, 0]
        slopes[at] = _drawn_slopes(given, at, outcome, rng)
        own[:, 1:] = slopes[:count].reshape(len(FORMS), -1, size)
    return selected.chances[:count].reshape(len(FORMS), -1, size).sum(axis=0).clip(0, 1), drawn


def draw_past(
    design: LagDesign, fitted: Mechanisms, allowed: np.ndarray, note: str, rng: np.random.Generator
) -> Past:
    """`allowed` is `[cause, outcome]`."""
    within, size = _slopes_within(design, fitted), design.size
    chances, found = np.zeros((design.lags, size, size)), []
    for v in range(size):
        chances[..., v], drawn = _effects_on(v, design, within, allowed[:, v], rng)
        at = np.flatnonzero(sizes := np.abs(drawn).sum(axis=1))
        lines, bends, shocks = drawn.swapaxes(0, 1) * design.scale[v] / design.scale
        means = lines + shocks + bends * design.bend_slopes
        found.append([at * size + v, means.flat[at], sizes.flat[at], shocks.flat[at]])
    cells, effects, sizes, shocks = np.hstack(found)
    past = Past(chances, cells.astype(int), effects, sizes, design.scale, shocks, cells[:0], note)
    return replace(past, usual=_usual(design, past.mean_slopes()))


def _usual(design: LagDesign, slopes: np.ndarray) -> np.ndarray:
    """Return the means, and how much the mean of so many steps' noise varies about 0.

    New rows come without the calendar, so here its part counts as noise.
    """
    is_calm = ~design.is_set[design.condition].any(axis=1)
    rows = is_calm if is_calm.any() else ~is_calm
    steps = np.c_[np.nan_to_num(design.present), design.candidates[:, : design.count // len(FORMS)]]
    means = np.nan_to_num(design.present[rows]).mean(axis=0)
    moves = (steps[rows].reshape(rows.sum(), -1, design.size) - means) * design.scale
    noise = (moves[:, 0] - np.tensordot(moves, slopes)) * design.is_usable[rows]
    sums = np.vstack([0 * means, noise.cumsum(axis=0)])
    found = [design.centre + means * design.scale, (noise**2).mean(axis=0)]
    for count in BATCH_SIZES[1:].astype(int):
        seen = (((sums[count:] - sums[:-count]) / count) ** 2).sum(axis=0) / max(
            len(sums) - count, 1
        )
        is_seen = 4 * count <= len(noise)
        found.append(np.maximum(seen, found[1] / count) if is_seen else found[-1])
    return np.array(found)
