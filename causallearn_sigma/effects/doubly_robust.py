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
from .query import NO_OVERLAP, EffectQuery, EffectSize, UsedConditions, Weighing
from .sample import FEWEST_ROWS, StudiedRows, least_chance, sample_of

MOST_UNMATCHED = 0.5  # of the rows; beyond, the effect is given only for the others
LEAST_VARIANCE = 0.1  # of the cause among like rows, as a share of its mean
FREE_KNOTS, MOST_RATIO = 5, 10.0  # of a curve between two doses; and of a row's weight there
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
    # For the effect on the treated, each row counts by its chance of being one (Hahn, 1998).
    is_asked, likeness = np.ones((2, len(weights)))
    is_lone = (chances < least).any(axis=0)
    if asked.treated is not None:
        own = list(ends).index(asked.treated)
        is_asked, likeness, is_lone = arms[own], chances[own], chances[1 - own] < least[1 - own]
        least = np.where(np.arange(2)[:, None] == own, 1e-300, least)
    unmatched = float(np.average(is_lone, weights=weights * is_asked))
    if is_trimmed := unmatched > MOST_UNMATCHED:
        weights = weights * _overlapping(chances, weights)
    if free.min() < least_free_share(True) or (arms & (weights > 0)).sum(axis=1).min() < 2:
        return NO_OVERLAP

    means = _outcomes(asked, sample, arms, settings)
    shares, plain = weights * is_asked / (weights @ is_asked), arms * learner.weights
    pulls = arms * weights * likeness.clip(1e-300) / np.maximum(chances, least)
    pulls, plain = (own / own.sum(axis=1, keepdims=True) for own in (pulls, plain))
    left = sample.outcome - (means * arms).sum(axis=0)
    linked, slopes = asked.linked(means @ shares + pulls @ left)
    estimate, effects = linked[1] - linked[0], slopes[1] * means[1] - slopes[0] * means[0]
    left = arms * (left - (pulls @ left)[:, None]) * slopes[:, None]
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
        unmatched=float(1 - weights @ is_asked / (learner.weights @ is_asked))
        if is_trimmed
        else unmatched,
        is_trimmed=is_trimmed,
        fewest=int((arms & (weights > 0)).sum(axis=1).min()),
        exposure=_exposure(pulls[1] - pulls[0], squares.mean(), learner.weights) * abs(step),
        weighing=_weighing(sample, chance, plain[1] - plain[0], pulls[1] - pulls[0]),
    )


def _exposure(pulls: np.ndarray, noise: float, weights: np.ndarray) -> float:
    """The root of the noise's variance times that of the weights (Chernozhukov et al., 2022)."""
    return float(noise * weights.sum() * (pulls**2 / (weights + 1e-300)).sum()) ** 0.5


def _weighing(
    sample: StudiedRows, expected: np.ndarray, before: np.ndarray, after: np.ndarray
) -> Weighing:
    features = sample.learner.rows.within(sample.learner.features)
    return Weighing(sample.cause, expected, before, after, features, sample.covariates)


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
    slopes, precision = np.zeros(len(left)), np.ones(len(left))
    if len(lines) == 1 and len(learner.features):
        pooled = replace(learner, rows=rows.pooled(), least_gain=LEAST_GAIN)
        squares = moved[0] ** 2 / (moved[0] ** 2 @ shares) + 1e-12
        precision = 1 / np.maximum(pooled.means(squares, trees=False)[0], LEAST_VARIANCE)
        own = np.where(squares > 1e-9, left / (moved[0] + 1e-300), 0)
        (slopes,) = pooled.weighted(squares).means(own, trees=False)
        left = left - slopes * moved[0]
    if asked.treated is not None:
        is_asked = sample.cause == asked.treated
        shares = weights * is_asked / (weights @ is_asked)
        precision = precision * (
            is_asked - rows.within(is_asked - learner.means(is_asked * 1.0)[0])
        ).clip(0.01, 1)
    movers = regressors * weights * precision
    inverse = np.linalg.inv(movers @ regressors.T + np.diag(ridge))

    curves, evening = np.zeros((len(regressors), 0)), np.zeros((0, len(left)))
    if asked.between and basis.terms and len(rows.sizes) == 1:
        curves, evening = _evening(basis(lines), moved[0], shares)

    def pulled(contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights of the regressors' moments, and those of the rows' residuals."""
        direct = contrasts @ shares @ curves @ evening
        combination = (contrasts @ shares - regressors @ direct) @ inverse
        return combination, combination @ movers + direct

    def by_row(contrasts: np.ndarray) -> np.ndarray:
        return np.asarray(coefficients @ contrasts + slopes * contrasts[0])

    estimate, contrasts, of_mean = asked.on_scale(
        basis,
        lines,
        sample.outcome @ shares,
        lambda own: by_row(own) @ shares + pulled(own)[1] @ left,
    )
    (combination, pulls), effects = pulled(contrasts), by_row(contrasts) + of_mean * sample.outcome
    variance, freedom = _error(sample, pulls * left + shares * (effects - effects @ shares))
    variance += (
        combination**2 @ ridge * (left**2 @ shares)
    )  # the curve's doubt of its own shrinkage
    freedom = min(freedom, (pulls @ pulls) ** 2 / ((pulls**4).sum() + 1e-300) * 3)
    before, after = rows.within(lines)[0] * weights, movers[0]
    return EffectSize(
        estimate,
        variance**0.5,
        freedom,
        is_curved=bool(basis.terms),
        exposure=_exposure(pulls, left**2 @ shares, weights),
        weighing=_weighing(
            sample,
            encoding.restored(columns[0], lines[0] - moved[0]),
            *(own / (own @ lines[0]) for own in (before, after)),
        ),
    )


def _evening(
    terms: np.ndarray, moved: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two factors of a regression on the cause's terms, in rows that are weighted so
    that each dose has all kinds of row (Kennedy et al., 2017). Densities count as normal."""
    terms = terms - (terms @ shares)[:, None]
    logs = (moved**2 / (moved**2 @ shares) - terms[0] ** 2 / (terms[0] ** 2 @ shares)) / 2
    ratios = np.exp(np.minimum(logs, np.log(MOST_RATIO)))
    return np.linalg.pinv(terms * shares @ terms.T, 1e-6), terms * shares * ratios / (
        ratios @ shares
    )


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
    # Two values ask about one stretch of the curve, where a bend that went unseen would matter.
    free = curves_of(lines[0], FREE_KNOTS) if asked.between else ()
    basis = Basis(columns, (*selected.terms, *free))
    bends = centred(basis(lines)[1:])
    ridge = np.append(0, (selected.noise / selected.by_regressor()) ** 2)
    ridge = np.pad(ridge, (0, len(bends) + 1 - len(ridge)), constant_values=1e-4)
    return basis, ridge, np.vstack([moved, bends])
