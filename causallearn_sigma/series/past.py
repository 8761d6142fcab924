"""The draws of what acts across steps, each beside one graph of what acts within a step."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import expit

from ..effects.unidentified import open_slopes
from ..innovations.design import (
    DETERMINED,
    FEWEST_LEFT,
    FORM_ODDS,
    FORMS,
    LATER_LAG,
    Given,
    LagDesign,
)
from ..innovations.instruments import SPREAD
from ..innovations.selection import ABSENT, SLAB, SWEEPS, select
from ..mechanisms.equations import BATCH_SIZES, Mechanisms
from ..solvers.array_text import as_text, from_text
from ..solvers.problem import Flags, Ints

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

    def beside(self, a: Ints, b: Ints, present: Flags) -> list[Ints]:
        """Return the lagged effects that go with each graph within a step, `[graph, arrow a → b]`.

        Which lags act on an outcome depends on its causes within the step. So each outcome takes
        the draw whose causes are most like those in that graph.
        """
        (draw, lag, cause, outcome), size = self.places, self.shape[-1]
        turn = (np.arange(self.count) - np.arange(len(present))[:, None]) % self.count / self.count
        chosen = np.zeros((len(present), size), int)
        for v in range(size):
            theirs, is_within = np.zeros((self.count, size)), (lag == 0) & (outcome == v)
            theirs[draw[is_within], cause[is_within]] = 1
            shared = present[:, b == v] @ theirs[:, a[b == v]].T
            chosen[:, v] = (theirs.sum(axis=1) - 2 * shared + turn).argmin(axis=1) * size + v
        later = np.flatnonzero(lag)
        cells = (draw * size + outcome)[later], later
        effects = csr_matrix((lag[later], cells), (self.count * size, len(lag)))
        return [effects[own].indices for own in chosen]

    def oldest_shocks(self) -> Ints:
        """Return the causes of which, at the last lag, mostly only what was new acts."""
        _, lag, cause, outcome = self.places
        cells = (cause * self.shape[-1] + outcome)[
            (self.of_shocks != 0) & (lag == len(self.chances))
        ]
        return np.unique(np.flatnonzero(2 * np.bincount(cells) > self.count) // self.shape[-1])

    def mean_slopes(self) -> np.ndarray:
        """Return `[lag, cause, outcome]`."""
        cells = int(np.prod(self.shape[1:]))
        return (
            np.bincount(self.cells % cells, self.effects, cells).reshape(self.shape[1:])
            / self.count
        )


class _Step(NamedTuple):
    """Each is `[chain, cause, outcome]`."""

    slopes: np.ndarray  # between numbers, in the design's units
    is_open: Flags  # what is new in each step does not tell the slope, as in a loop
    beside: Flags  # an arrow from or to the mark of a label


def _step_of(design: LagDesign, fitted: Mechanisms) -> _Step:
    encoding, slopes = fitted.encoding, np.zeros((CHAINS, design.size, design.size))
    at, arrows, is_open = (
        {v: k for k, v in enumerate(design.study.variables)},
        slopes > 0,
        slopes > 0,
    )
    node = np.array([at.get(v, -1) for v in encoding.variables])[encoding.owner]
    is_number = np.isnan(encoding.indicates)
    for chain in range(CHAINS):
        blocks = (fitted.blocks[k] for k in fitted.graphs[chain * len(fitted.graphs) // CHAINS])
        for equation, flags in (own for block in blocks for own in open_slopes(block)):
            own, b = equation.linearized.slopes(equation.coefficients), equation.column
            for a, slope, flag in zip(equation.basis.parents, own, flags, strict=True):
                if min(node[a], node[b]) >= 0:
                    arrows[cell := (chain, node[a], node[b])] = True
                    if is_number[a] and is_number[b]:
                        slopes[cell] = slope * encoding.scale[b] / encoding.scale[a]
                        is_open[cell] = flag
    arrows = arrows[:, design.owner][..., design.owner] & design.has_past[:, None]
    arrows &= design.is_mark[:, None] | design.is_mark
    return _Step(slopes * design.scale[:, None] / design.scale, is_open, arrows)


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
    given: Given, at: Ints, outcomes: np.ndarray, inflation: float, rng: np.random.Generator
) -> np.ndarray:
    """Return `[draw, term]`, for the terms `at` of each draw, of which -1 is none."""
    ridge = np.where(at < 0, ABSENT, 1e-3)[..., None] * np.eye(at.shape[1])
    inverse = np.linalg.inv(given.gram[at[:, :, None], at[:, None]] + ridge)
    products, found = outcomes @ given.gram, np.zeros(outcomes.shape)
    shared = np.take_along_axis(products, at, 1)
    slopes = (inverse @ shared[..., None])[..., 0]
    left = ((outcomes * products).sum(axis=1) - (slopes * shared).sum(axis=1)).clip(0)
    variances = inflation * left / rng.chisquare((given.freedom - (at >= 0).sum(axis=1)).clip(1))
    errors = (np.linalg.cholesky(inverse) @ rng.normal(size=(*at.shape, 1)))[..., 0]
    np.put_along_axis(found, at, (slopes + variances[:, None] ** 0.5 * errors) * (at >= 0), 1)
    return found


def _own_chances(
    design: LagDesign, given: Given, slopes: np.ndarray, v: int, faint: float
) -> np.ndarray:
    """Return `[own candidate]`, from the draws of their slopes, which must stand out too."""
    noise = given.left_gram.diagonal()[design.count + v]
    null = (
        slopes.var(axis=0) + faint * noise / given.gram.diagonal()[given.own].clip(1) + DETERMINED
    )
    gain = slopes.mean(axis=0) ** 2 * SLAB / null / (null + SLAB) - np.log1p(SLAB / null)
    prior = FORM_ODDS[design.form] * (LATER_LAG / 2) ** design.lag
    pairs = (design.owner == design.owner[v]).sum() ** 2
    return np.asarray(expit(gain / 2 + np.log(prior[given.own] / pairs)))


def _effects_on(
    v: int,
    design: LagDesign,
    step: _Step,
    allowed: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Return chances `[lag - 1, cause]`, and slopes `[draw, form, lag, cause]`.

    The outcome is the variable less what its causes do within the step, so an effect that only
    passes through one of those is not direct. What the past foretells of such a cause is an
    instrument for it, and takes up the error of its slope. Beside a label, causes are just given.
    """
    within, beside = step.slopes, step.beside[..., v]
    size, count, rows = design.size, design.count, len(design.noise)
    covariance, now = design.covariance, slice(count, count + size)
    variances = _variances(covariance, within, v) / rows
    variances = np.where(step.is_open[..., v], SPREAD**2 / SLACK, variances)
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
    noises = (weights @ covariance * weights).sum(axis=1, keepdims=True) + DETERMINED
    doubts = np.c_[beside * 1.0, SLACK * variances / noises]  # of the present, and of the foretold
    most = max(np.count_nonzero(doubts, axis=1).max(), 1)
    fixed = np.argsort(-doubts, axis=1, kind="stable")[:, :most]
    precisions = 1 / (np.take_along_axis(doubts, fixed, 1) + 1 / ABSENT)
    selected = select(problem._replace(fixed=count + fixed, precisions=precisions), rng)
    chain, moves = np.arange(len(drawn)) % CHAINS, np.zeros((len(drawn), 2 * size))
    np.put_along_axis(
        moves, fixed[chain], rng.normal(selected.fixed[0], selected.fixed[1] ** 0.5), 1
    )
    drawn[:, 0, 0] = within[chain, :, v] + moves[:, size:] * (variances[chain] > 0)
    outcomes, marks = outcomes[chain], np.flatnonzero(beside.any(axis=0))
    outcomes[:, now] = np.eye(size)[v] - drawn[:, 0, 0]
    at = np.c_[
        np.tile(given.own, (len(drawn), 1)),
        selected.chosen.reshape(len(drawn), -1),
        np.where(beside[chain][:, marks], count + marks, -1),
    ]
    slopes = _drawn_slopes(given, at, outcomes, design.inflation, rng)
    drawn[:, :, 1:] = slopes[:, :count].reshape(len(drawn), len(FORMS), -1, size)
    chances, own = selected.chances[:count], slopes[:, given.own]
    chances[given.own] = _own_chances(design, given, own, v, selected.faint)
    return chances.reshape(len(FORMS), -1, size).sum(axis=0), drawn


def draw_past(
    design: LagDesign, fitted: Mechanisms, allowed: np.ndarray, rng: np.random.Generator
) -> Past:
    """`allowed` is `[lag - 1, cause, outcome]`. The marks of a label count as one variable."""
    step, size = _step_of(design, fitted), design.variables
    chances, found, owned = np.zeros(allowed.shape), [], np.eye(size)[design.owner]
    for v in range(size):
        drawn: Any = 0
        for column in np.flatnonzero(design.owner == v).tolist():
            own, slopes = _effects_on(column, design, step, allowed[..., v], rng)
            chances[..., v] += own @ owned
            lines, bends, shocks = slopes.swapaxes(0, 1) * design.scale[v] / design.scale
            is_number = ~design.is_mark & (column == v)
            means = lines + shocks + bends * design.bend_slopes
            parts = means * is_number, np.abs(slopes).sum(axis=1), shocks * is_number
            drawn = drawn + np.array(parts) @ owned
        at = np.flatnonzero(drawn[1])
        found.append([at * size + v, *(part.flat[at] for part in drawn)])
    (cells, effects, sizes, shocks), scale = np.hstack(found), design.scale[:size]
    chances, cells, note = chances.clip(0, 1), cells.astype(int), design.note()
    past = Past(chances, cells, effects, sizes, scale, shocks, scale[:0], note)
    return replace(past, usual=_usual(design, past.mean_slopes()))


def _usual(design: LagDesign, slopes: np.ndarray) -> np.ndarray:
    """Return the means, and how much the mean of so many steps' noise varies about 0.

    New rows come without the calendar, so here its part counts as noise.
    """
    is_calm = ~design.is_set[design.condition].any(axis=1)
    rows, size = is_calm if is_calm.any() else ~is_calm, design.variables
    steps = np.c_[np.nan_to_num(design.present), design.candidates[:, : design.count // len(FORMS)]]
    steps, scale = steps[rows].reshape(rows.sum(), -1, design.size)[..., :size], design.scale[:size]
    moves = (steps - (means := steps[:, 0].mean(axis=0))) * scale
    noise = (moves[:, 0] - np.tensordot(moves, slopes)) * design.is_usable[rows, :size]
    sums = np.vstack([0 * means, noise.cumsum(axis=0)])
    found = [design.centre[:size] + means * scale, (noise**2).mean(axis=0)]
    for count in BATCH_SIZES[1:].astype(int):
        seen = (((sums[count:] - sums[:-count]) / count) ** 2).sum(axis=0) / max(
            len(sums) - count, 1
        )
        is_seen = 4 * count <= len(noise)
        found.append(np.maximum(seen, found[1] / count) if is_seen else found[-1])
    return np.array(found)
