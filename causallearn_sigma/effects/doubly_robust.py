"""The adjusted effect, by cross-fitting (Chernozhukov et al., The Econometrics Journal, 2018).

A model of the outcome gives the effect, and a model of the cause corrects it by the residuals. If
either is nearly right, so is the result.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..mechanisms.design import RowDesign
from ..mechanisms.proposals import KNOTS, curves_of
from ..mechanisms.scatter import least_free_share
from ..mechanisms.selection import LEAST_GAIN, select_terms
from ..mechanisms.terms import Basis
from ..solvers.problem import Flags
from .learners import Learner, stacking_share
from .query import NO_OVERLAP, EffectQuery, EffectSize, UsedConditions
from .sample import FEWEST_ROWS, StudiedRows, least_chance, sample_of

MOST_UNMATCHED = 0.5  # of the rows; beyond, the effect is given only for the others
LEAST_VARIANCE = 0.1  # of the cause among like rows, as a share of its mean
ROWS_PER_KURTOSIS = 4  # a group with so many rows shows its own variance half-way


def adjusted_effect(
    asked: EffectQuery, used: UsedConditions, given: Collection[int]
) -> EffectSize | None:
    """Return None if the rows are too few to learn from, or the cause is a setting."""
    if (sample := sample_of(asked, used, given)) is None:
        return None
    levels = asked.encoding.levels[asked.cause]
    is_labelled = not asked.encoding.is_number[asked.cause] or len(levels) == 2
    is_pooled = len(sample.learner.rows.sizes) == 1
    with threadpool_limits(1):  # on a busy machine, the learners' threads mostly wait
        found = (_between_labels if is_labelled and is_pooled else _along_cause)(asked, sample)
    return found and found._replace(
        rows=sample.used_rows, is_between_groups=sample.is_between_groups
    )


def _error(sample: StudiedRows, scores: np.ndarray) -> tuple[float, float]:
    """Return the variance of the sum of the rows' scores, and its degrees of freedom."""
    variance, units = RowDesign(sample.learner.rows, 0.0).scatter(scores[None])
    return float(variance[0, 0]), max(units - 1, 1)


def _overlapping(chances: np.ndarray, weights: np.ndarray) -> Flags:
    """Return the rows whose mean effect can be told best (Crump et al., Biometrika, 2009)."""
    variances = (1 / np.maximum(chances, 1e-9)).sum(axis=0)
    order = np.argsort(variances, kind="stable")
    means = np.cumsum((variances * weights)[order]) / np.cumsum(weights[order])
    return variances <= variances[order][variances[order] <= 2 * means].max()


def _outcomes(
    asked: EffectQuery, sample: StudiedRows, arms: Flags, settings: np.ndarray
) -> np.ndarray:
    """Return `[arm, row]`: from a model of all rows, and one of that arm's where it does better."""
    learner, outcome, values = sample.learner, sample.outcome, np.unique(sample.outcome)
    if not len(learner.features):
        return np.zeros(arms.shape)

    def learned(own: Learner, others: Sequence[np.ndarray] = ()) -> np.ndarray:
        if len(values) == 2:
            return values[0] + np.ptp(values) * own.chances(outcome == values[1], others)
        return own.means(outcome, others)

    others = [
        learner.with_first(own[:, None].repeat(len(outcome), 1)).features for own in settings.T
    ]
    means = learned(
        learner.with_first(asked.encoding.standardized(asked.cause, sample.cause)), others
    )[1:]
    for mean, arm in zip(means, arms, strict=True):
        if arm.sum() >= FEWEST_ROWS:
            step = learned(learner.weighted(arm))[0] - mean
            mean += step * stacking_share(step, outcome - mean, learner.weights * arm)
    return means


def _between_labels(asked: EffectQuery, sample: StudiedRows) -> EffectSize | None:
    """Augmented inverse probability weighting (Robins, Rotnitzky and Zhao, JASA, 1994)."""
    encoding, learner, weights = asked.encoding, sample.learner, sample.learner.weights
    levels, step = encoding.levels[asked.cause], 1.0
    ends = asked.between or (0.0, 1.0)
    if encoding.is_number[asked.cause]:  # two values, and a line through them
        ends, step = (levels[0], levels[1]), (ends[1] - ends[0]) / (levels[1] - levels[0])
    arms, settings = (
        np.array([sample.cause == end for end in ends]),
        encoding.standardized(asked.cause, ends),
    )
    if arms.sum(axis=1).min() < 2 or ends[0] == ends[1]:
        return None
    (chance,) = learner.chances(arms[1])
    chances = np.array([1 - chance if len(levels) == 2 else learner.chances(arms[0])[0], chance])
    usual = arms @ weights / weights.sum()
    free = (arms - chances) ** 2 @ weights / weights.sum() / (usual * (1 - usual))
    least = least_chance(usual, weights.sum())[:, None]
    unmatched = float(np.average((chances < least).any(axis=0), weights=weights))
    if is_trimmed := unmatched > MOST_UNMATCHED:
        weights = weights * _overlapping(chances, weights)
    if free.min() < least_free_share(True) or (arms & (weights > 0)).sum(axis=1).min() < 2:
        return NO_OVERLAP

    means = _outcomes(asked, sample, arms, settings)
    shares, pulls = weights / weights.sum(), arms * weights / np.maximum(chances, least)
    pulls /= pulls.sum(axis=1, keepdims=True)
    left, effects = sample.outcome - (means * arms).sum(axis=0), means[1] - means[0]
    estimate = effects @ shares + (pulls[1] - pulls[0]) @ left
    left = arms * (left - (pulls @ left)[:, None])
    scores = pulls * left
    variance, freedom = _error(
        sample, scores[1] - scores[0] + shares * (effects - effects @ shares)
    )

    # A handful of rows cannot show their own variance, least of all that of a rare event.
    sizes, own = 1 / (pulls**2).sum(axis=1), (scores**2).sum(axis=1)
    squares = (left**2).sum(axis=0)[arms.any(axis=0)]
    kurtosis = (squares**2).mean() / (squares.mean() ** 2 + 1e-300)
    lacking = np.maximum(squares.mean() / sizes - own, 0) / (
        1 + sizes / (ROWS_PER_KURTOSIS * kurtosis + 1e-9)
    )
    variance += lacking.sum() + own @ (1 / np.maximum(sizes - 1, 1))
    freedom = min(
        freedom, variance**2 / ((own + lacking) ** 2 @ (1 / np.maximum(sizes - 1, 1)) + 1e-300)
    )
    return EffectSize(
        estimate * step,
        variance**0.5 * abs(step),
        freedom,
        unmatched=float(1 - weights.sum() / learner.weights.sum()) if is_trimmed else unmatched,
        is_trimmed=is_trimmed,
        fewest=int((arms & (weights > 0)).sum(axis=1).min()),
    )


def _along_cause(asked: EffectQuery, sample: StudiedRows) -> EffectSize | None:
    """Partialling out, with a slope that may differ between rows and bend along the cause.

    Rows are weighed by the inverse of the cause's variance among their like, so that all count
    the same (Hines, Diaz-Ordaz and Vansteelandt, "Parameterising the Effect of a Continuous
    Exposure Using Average Derivative Effects", 2021).
    """
    encoding, learner, weights = asked.encoding, sample.learner, sample.learner.weights
    rows, shares, columns = learner.rows, weights / weights.sum(), encoding.columns(asked.cause)
    lines = encoding.standardized(asked.cause, sample.cause)
    expected = np.array([learner.means(line)[0] for line in lines])
    moved = rows.within(lines - expected)
    free = moved**2 @ shares / (rows.within(lines) ** 2 @ shares + 1e-300)
    if free.min() < least_free_share(bool(encoding.has_two_values[columns[0]])):
        return NO_OVERLAP
    # What the cause adds would be mere noise to the outcome's learner.
    first = np.linalg.solve(moved * weights @ lines.T, moved * weights @ sample.outcome)
    left = sample.outcome - first @ lines
    left = rows.within(left - learner.means(left)[0]) + first @ moved

    basis, ridge, regressors = Basis(columns), np.zeros(len(lines)), moved
    if not encoding.has_two_values[columns[0]]:
        basis, ridge, regressors = _with_curve(asked, sample, expected[0], moved, left)
    gram = regressors * weights @ regressors.T + np.diag(ridge)
    coefficients = np.linalg.solve(gram, regressors * weights @ left)
    left = left - coefficients @ regressors
    contrasts = asked.contrasts(basis, lines)
    effects, precision = coefficients @ contrasts, np.ones(len(left))
    if len(lines) == 1 and len(learner.features):
        pooled = replace(learner, rows=rows.pooled(), least_gain=LEAST_GAIN)
        squares = moved[0] ** 2 / (moved[0] ** 2 @ shares) + 1e-12
        precision = 1 / np.maximum(pooled.means(squares, trees=False)[0], LEAST_VARIANCE)
        own = np.where(squares > 1e-9, left / (moved[0] + 1e-300), 0)
        (slopes,) = pooled.weighted(squares).means(own, trees=False)
        left, effects = left - slopes * moved[0], effects + slopes * contrasts[0]
    movers = regressors * weights * precision
    combination = np.linalg.solve(movers @ regressors.T + np.diag(ridge), contrasts @ shares)
    pulls = combination @ movers
    variance, freedom = _error(sample, pulls * left + shares * (effects - effects @ shares))
    variance += (
        combination**2 @ ridge * (left**2 @ shares)
    )  # the curve's doubt of its own shrinkage
    estimate = effects @ shares + pulls @ left
    freedom = min(freedom, (pulls @ pulls) ** 2 / ((pulls**4).sum() + 1e-300) * 3)
    return EffectSize(estimate, variance**0.5, freedom, is_curved=bool(basis.terms))


def _with_curve(
    asked: EffectQuery,
    sample: StudiedRows,
    expected: np.ndarray,
    moved: np.ndarray,
    left: np.ndarray,
) -> tuple[Basis, np.ndarray, np.ndarray]:
    """Return the cause's terms, their penalties, and what the covariates leave of them."""
    learner, columns = sample.learner, asked.encoding.columns(asked.cause)
    rows, roots = learner.rows, np.sqrt(learner.weights)
    lines = asked.encoding.standardized(asked.cause, sample.cause)
    # A curve of the cause goes with the covariates mostly through the cause's expected value.
    known = np.zeros((0, len(left)))
    if len(learner.features):
        known = (
            rows.within(Basis(columns, curves_of(expected, KNOTS[0] + 2))(expected[None])) * roots
        )
    inverse = np.linalg.pinv(known, 1e-7)

    def centred(terms: np.ndarray) -> np.ndarray:
        terms = rows.within(terms)
        return terms - terms * roots @ inverse @ known / roots

    count = RowDesign(rows, 0.0).counts[: len(left)].sum() / rows.inflation
    selected = select_terms(lines, left, asked.encoding.zeros[columns], centred, roots, count)
    basis = Basis(columns, selected.terms)
    bends = centred(basis(lines)[1:])
    ridge = np.append(0, (selected.noise / selected.by_regressor()) ** 2)
    return basis, ridge, np.vstack([moved, bends])
