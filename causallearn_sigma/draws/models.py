"""Which mechanisms the rows are weighed by, and how far each is trusted beside the tests."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from ..solvers.problem import BIDIRECTED, DIRECTED, Flags
from ..tables.columns import CONTINUOUS
from ..tables.shapes import has_few_ties
from .compiled.equations import HELD
from .compiled.scores import IMPOSSIBLE, Likelihood
from .compiled.shapes import ANY_SHAPE, WITH_PRODUCTS
from .knockouts import knockout_odds
from .likelihood import categories_of, moments_of, no_likelihood, sample_of
from .misfit import misfit_of
from .odds import joint_causes, linear_gains
from .rows import Rows
from .terms import LOGARITHMS, MEASURED, RANKS, has_long_tails, terms_of

# The weight of the loss, beside a likelihood that is trusted fully and beside none.
LEAST_LOSS_WEIGHT, LOSS_WEIGHT_ALONE = 0.004, 0.25
# A fit of curves and shapes errs in proportion to what they gain. With this gain for each variable,
# in log-likelihood, the rows count half.
HALF_TRUSTED_GAIN = 30.0
PLAIN_GAIN = 6.0  # of one variable, from which curves and shapes are fitted at all
SHAPE_ROWS, FEWEST_SHAPE_ROWS = 2500, 100
MOST_LEVELS = 4  # in a typical column of a table of counts; more are read as ratings
# Tables of counts expect interactions that few systems have. Where conditions have a row or so each,
# no mechanism can be checked, and much of each probability comes from the pair's own evidence.
COUNTS_TRUST, MEANS_TRUST, MEANS_DOUBT = 0.2, 0.35, 0.3

Examiner = Callable[[Likelihood, Flags], tuple[float, np.ndarray]]  # its fit, and `Workshop.report`


class Model(NamedTuple):
    likelihood: Likelihood
    trust: float  # the power that the likelihood is raised to

    @property
    def rows(self) -> float:
        data = self.likelihood
        return self.trust * (data.moments.count or data.categories.weights.sum())


class Assessment(NamedTuple):
    models: list[Model]  # the best, and then the one without shapes if that is another
    extra: np.ndarray  # [cause, effect]: what an edge costs beyond the usual
    gains: np.ndarray | None = None  # [cause, effect]: of one more arrow
    hints: Flags | None = None  # arrows that the tests cannot see
    mechanisms: str = ""
    misfit: np.ndarray | None = None  # [node]: whether its mechanism fits badly, or NaN
    doubt: float = 0.0  # see `Draws`

    @property
    def failed_share(self) -> float:
        """The share of the mechanisms that were checked and failed."""
        checked = np.zeros(0) if self.misfit is None else self.misfit[~np.isnan(self.misfit)]
        return float(checked.mean()) if len(checked) else 0.0


def loss_weight(trust: float) -> float:
    return LEAST_LOSS_WEIGHT + LOSS_WEIGHT_ALONE * (1 - trust) ** 3


def without_rows(size: int, reason: str) -> Assessment:
    return Assessment([Model(no_likelihood(size), 0.0)], np.zeros((size, size)), mechanisms=reason)


def assess(
    rows: Rows, graph: Flags, background: float, believed: Flags, examine: Examiner, *, shapes: bool
) -> Assessment:
    """`graph` is the search's best, and `believed` has the nodes whose shape may be used."""
    if not rows.overlap:
        return without_rows(len(rows.values), "some variables were hardly measured together")
    choice = Choice(rows, graph, 1 / rows.inflation / background, examine)
    found = Assessment([], _price_of_gaps(rows), hints=choice.hints)
    if _is_table_of_counts(rows):
        counts = choice.blank._replace(categories=categories_of(rows, choice.worth))
        return found._replace(models=[Model(counts, COUNTS_TRUST)], mechanisms="tables of counts")
    if not choice.fit[MEASURED] > -IMPOSSIBLE / 2:
        return without_rows(len(rows.values), "a loop or a family is too large to fit")
    within = len(rows.condition) - len(rows.starts) + 1
    scale = (
        max(choice.fit, key=choice.fit.__getitem__) if within >= len(rows.treatment) else MEASURED
    )
    plain = Model(choice.linear[scale], 1.0)
    found = found._replace(
        models=[plain],
        gains=linear_gains(plain.likelihood.moments, graph[DIRECTED]),
        mechanisms=_named("linear", scale),
    )
    if within < len(rows.treatment):
        models, extra = [plain._replace(trust=MEANS_TRUST)], found.extra - knockout_odds(rows)
        return found._replace(models=models, extra=extra, doubt=MEANS_DOUBT)
    if within < FEWEST_SHAPE_ROWS:
        return found
    return _with_shapes(found, choice, believed & _has_shape(rows), shapes=shapes)


class Choice:
    """A study's linear mechanisms on each scale, and how well they fit the search's best graph."""

    def __init__(self, rows: Rows, graph: Flags, worth: float, examine: Examiner) -> None:
        self.rows, self.worth, self.examine = rows, worth, examine
        self.blank, self.kept = no_likelihood(len(rows.values)), _distinct(rows)
        scales, everything = (
            [MEASURED, RANKS, *[LOGARITHMS] * has_long_tails(rows)],
            np.arange(len(rows.condition)),
        )
        self.terms = {scale: terms_of(rows, scale) for scale in scales}
        self.linear = {
            scale: self.blank._replace(moments=moments_of(rows, terms, everything, worth))
            for scale, terms in self.terms.items()
        }
        self.fit = {
            k: examine(own, graph)[0] - examine(own, graph & False)[0]
            for k, own in self.linear.items()
        }
        is_discrete = np.array([kind not in (CONTINUOUS, None) for kind in rows.kinds])
        terms = self.terms[MEASURED]
        self.hints = joint_causes(
            terms._replace(values=terms.values[:, self.kept]), is_discrete, _links(graph)
        )
        self.graph = np.array([graph[DIRECTED] | self.hints, graph[BIDIRECTED]])

    def shaped(self, scale: str, freedom: np.ndarray, weight: float = 1.0) -> Likelihood:
        sample = sample_of(
            self.rows, self.terms[scale], self.kept, weight / self.rows.inflation, freedom
        )
        return self.linear[scale]._replace(sample=sample)


def _with_shapes(
    found: Assessment, choice: Choice, has_shape: Flags, *, shapes: bool
) -> Assessment:
    """Measure what a linear Gaussian fit misses. Fit that too where it is allowed."""
    rows, graph, freedom = choice.rows, choice.graph, has_shape * ANY_SHAPE
    scale = max((own for own in choice.fit if own != RANKS), key=choice.fit.__getitem__)
    flexible = choice.shaped(scale, freedom)
    report = choice.examine(flexible, graph)[1]
    is_gaussian = report[:, :2].max() < PLAIN_GAIN or (
        choice.fit[RANKS] > choice.fit[scale]
        and choice.examine(choice.shaped(RANKS, freedom), graph)[1][:, :2].max() < PLAIN_GAIN
    )
    of_curves = of_noise = 0.0
    if not is_gaussian:
        of_curves, of_noise = report[has_shape, :2].mean(axis=0) / HALF_TRUSTED_GAIN
        found = found._replace(misfit=misfit_of(report, flexible.sample, graph))
    plain = found.models[0]._replace(trust=1 / (1 + of_curves))
    # A column without a shape could gain nothing as an effect, so its neighbours would all seem to
    # be effects of it. Only parts of the graph in which all have a shape are given theirs.
    part = connected_components(_links(graph) & np.outer(rows.is_free, rows.is_free))[1]
    is_whole = ~np.isin(part, part[rows.is_free & ~has_shape]) & has_shape
    is_whole &= np.isin(part, part[report[:, :2].max(axis=1) >= PLAIN_GAIN]) & (not is_gaussian)
    is_whole &= np.bincount(part)[part] > 1
    freedom = np.maximum(is_whole * ANY_SHAPE, choice.hints.any(axis=0) * WITH_PRODUCTS)
    if not (shapes and freedom.any()):
        return found._replace(models=[plain])
    flexible = choice.shaped(scale, freedom, (1 + of_curves) / (1 + of_curves + of_noise))
    if report[:, 0].max() > PLAIN_GAIN and len(choice.kept) < len(rows.condition):
        # A curve cancels what a line through other parents gains only on the very same rows.
        moments = moments_of(rows, choice.terms[scale], choice.kept, choice.worth)
        flexible = flexible._replace(moments=moments)
    mechanisms = _named("curves, with added noise of any shape", scale)
    return found._replace(models=[Model(flexible, plain.trust), plain], mechanisms=mechanisms)


def _links(graph: Flags) -> Flags:
    return graph.any(axis=0) | graph.any(axis=0).T


def _named(mechanisms: str, scale: str) -> str:
    return mechanisms + f", on {scale}" * (scale != MEASURED)


def _is_table_of_counts(rows: Rows) -> bool:
    if (
        CONTINUOUS in rows.kinds
        or len(rows.starts) > 2
        or rows.missing.any()
        or rows.treatment.any()
    ):
        return False
    return bool(np.median([len(np.unique(own)) for own in rows.values]) <= MOST_LEVELS)


def _price_of_gaps(rows: Rows) -> np.ndarray:
    """Values that were filled in are no evidence, so an edge must show that much more clearly."""
    seen = (1 - rows.missing.clip(0, 0.9)) ** 1.5
    return 5 * (1 / np.outer(seen, seen) - 1)


def _has_shape(rows: Rows) -> Flags:
    free = (rows.treatment[rows.condition] != HELD).T
    return np.array(
        [
            kind == CONTINUOUS and not missing and has_few_ties(column[own])
            for column, kind, missing, own in zip(
                rows.values, rows.kinds, rows.missing, free, strict=True
            )
        ]
    )


def _distinct(rows: Rows) -> np.ndarray:
    """Copies of a row, as in a bootstrap, would vouch for each other's density."""
    chosen = rows.thinned(SHAPE_ROWS)
    if CONTINUOUS not in rows.kinds:
        return chosen
    keys = pd.util.hash_pandas_object(pd.DataFrame(rows.values[:, chosen].T), index=False)
    return chosen[~keys.duplicated().to_numpy()]
