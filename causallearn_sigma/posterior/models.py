"""Which mechanisms the rows are weighed by, and how far each is trusted beside the tests."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..citests.noise import undoes_saturation
from ..data.columns import CONTINUOUS
from ..data.shapes import FEW_GAPS, has_few_ties
from ..mechanisms.rows import Rows
from ..mechanisms.treatments import HELD
from ..solvers.problem import BIDIRECTED, DIRECTED, Flags
from ..support.threads import each
from .compiled.scores import IMPOSSIBLE, Likelihood
from .compiled.shapes import ANY_SHAPE, WITH_PRODUCTS
from .knockouts import knockout_odds
from .likelihood import categories_of, no_likelihood
from .misfit import misfit_of
from .odds import joint_causes, linear_gains
from .priors import links_of
from .scales import Examiner, Scales
from .slopes import has_changed_slope
from .terms import MEASURED, RANKS
from .unmixing import unmixed_arrows

# A fit of curves and shapes errs in proportion to what they gain. With this gain for each variable,
# in log-likelihood, the rows count half.
HALF_POWER_GAIN = 30.0
PLAIN_GAIN = 6.0  # of one variable, from which curves and shapes are fitted at all
# So many mechanisms fail their check by faint hidden causes alone. If all do, this power is left.
USUAL_MISFIT, FAILED_POWER = 0.35, 0.1
FEWEST_SHAPE_ROWS = 100
MOST_LEVELS = 4  # in a typical column of a table of counts; more are read as ratings
# Tables of counts expect interactions that few systems have. Where conditions have a row or so
# each, no mechanism can be checked.
COUNTS_POWER, MEANS_POWER = 0.2, 0.35
ENOUGH_FREEDOM = 8  # of a line through the conditions; with less, it fits any noise


class Model(NamedTuple):
    likelihood: Likelihood
    power: float  # the power that the likelihood is raised to
    seen: float = 1.0  # the share of the rows that it rests on; only the tests speak for the rest
    adequacy: float = 1.0  # below 1 if mechanisms fail their check, as the tests' own then do
    under: Callable[[Scales], Likelihood] | None = None  # makes it anew, for another imputation

    @property
    def rows(self) -> float:
        data = self.likelihood
        return self.power * (data.moments.total or data.categories.weights.sum())


class Assessment(NamedTuple):
    models: list[Model]  # the best, and then the one without shapes if that is another
    extra: np.ndarray  # [cause, effect]: what an edge costs beyond the usual
    gains: np.ndarray | None = None  # [cause, effect]: of one more arrow
    hints: Flags | None = None  # arrows that the tests cannot see
    mechanisms: str = ""
    check: Callable[[Flags], np.ndarray] | None = None  # finds `misfit` under a graph
    misfit: np.ndarray | None = None  # [node]: whether its mechanism fits badly, or NaN
    has_rows: bool = True  # within the conditions
    start: Flags | None = None  # a rival to the search's graph, from unmixing the noises
    scales: Scales | None = None

    @property
    def model(self) -> Model:
        return self.models[0]

    @property
    def plain(self) -> Model:
        return self.models[-1]

    @property
    def failed_share(self) -> float:
        """The share of the mechanisms that were checked and failed."""
        checked = np.zeros(0) if self.misfit is None else self.misfit[~np.isnan(self.misfit)]
        return float(checked.mean()) if len(checked) else 0.0

    def checked(self, graph: Flags) -> Assessment:
        """If too many mechanisms fail their check, trust them and the tests less."""
        assert self.check
        found = self._replace(misfit=self.check(graph))
        excess = max(found.failed_share - USUAL_MISFIT, 0) / (1 - USUAL_MISFIT)
        left = FAILED_POWER**excess
        models = [model._replace(power=model.power * left, adequacy=left) for model in self.models]
        return found._replace(models=models)


class Shaping(NamedTuple):
    """Where curves and the shape of the noise may tell a direction."""

    is_wanted: bool
    believed: Flags  # [node]: its shape may be used
    is_open: Flags  # [a, b]: the knowledge allows both directions
    lawful: Callable[[Flags], Flags | None]  # makes a graph obey the knowledge, if it can


def without_rows(size: int, reason: str) -> Assessment:
    return Assessment([Model(no_likelihood(size), 0.0)], np.zeros((size, size)), mechanisms=reason)


def assess(
    rows: Rows, graph: Flags, inflation_factor: float, shaping: Shaping, examine: Examiner
) -> Assessment:
    """`graph` is the search's best."""
    if not rows.overlap:
        return without_rows(len(rows.values), "some variables were hardly measured together")
    if has_changed_slope(rows, graph):
        return without_rows(len(rows.values), "an unknown intervention changes a slope")
    scales = Scales(rows, graph, 1 / rows.inflation / inflation_factor, examine)
    is_discrete = np.array([kind not in (CONTINUOUS, None) for kind in rows.kinds])
    hints = joint_causes(scales.terms[MEASURED], scales.kept, is_discrete, links_of(graph))
    found = Assessment([], _penalty_of_gaps(rows), hints=hints, scales=scales)
    if _is_table_of_counts(rows):
        counts = scales.blank._replace(categories=categories_of(rows, scales.row_weight))
        return found._replace(models=[Model(counts, COUNTS_POWER)], mechanisms="tables of counts")
    if not scales.fit[MEASURED] > -IMPOSSIBLE / 2:
        return without_rows(len(rows.values), "a loop or a family is too large to fit")
    within = len(rows.condition) - len(rows.starts) + 1
    has_rows = within >= len(rows.treatment)
    scale = scales.best() if has_rows else MEASURED
    of_means = MEANS_POWER * np.clip((len(rows.treatment) - 3) / ENOUGH_FREEDOM, 0.1, 1)
    power = 1.0 if has_rows else of_means
    found = found._replace(
        models=[Model(scales.linear(scale), power, under=lambda own: own.linear(scale))],
        gains=linear_gains(scales.linear(scale).moments, graph[DIRECTED] | graph[BIDIRECTED]),
        mechanisms=_named("linear", scale),
    )
    if not has_rows:
        return found._replace(extra=found.extra - knockout_odds(rows), has_rows=False)
    if within < FEWEST_SHAPE_ROWS:
        return found
    return _with_shapes(found, scales, shaping, hints)


def _with_shapes(found: Assessment, scales: Scales, shaping: Shaping, hints: Flags) -> Assessment:
    """Measure what a linear Gaussian fit misses. Fit that too where it is allowed."""
    rows, graph, scale = scales.rows, scales.graph, scales.best(keeps_shape=True)
    has_shape = shaping.believed & _has_shape(rows)
    has_shape[list(scales.rough)] = False

    def gains_on(scale: str, graph: Flags) -> tuple[float, np.ndarray]:
        score, report = scales.examine(scales.shaped(scale, has_shape * ANY_SHAPE), graph)
        return score, report[:, :2]

    score, gains = gains_on(scale, graph)
    if gains.max() < PLAIN_GAIN or (
        scales.best() == RANKS and gains_on(RANKS, graph)[1].max() < PLAIN_GAIN
    ):
        gains = 0 * gains
    elif shaping.is_wanted and (other := _unmixed(scales, scale, has_shape, shaping)) is not None:
        # Under a wrong graph, curves gain by making up for it, and the rows would count too little.
        rival = gains_on(scale, other)
        gains, graph = (rival[1], other) if rival[0] > score else (gains, graph)
        found = found._replace(start=other)
    of_curves, of_noise = gains.sum(axis=0) / max(has_shape.sum(), 1) / HALF_POWER_GAIN
    plain = found.models[0]._replace(power=float(1 / (1 + of_curves)))
    # A column without a shape could gain nothing as an effect, so its neighbours would all seem to
    # be effects of it. Only parts of the graph in which all have a shape are given theirs. A link
    # whose direction is known joins no parts.
    links = links_of(graph) & np.outer(rows.is_free, rows.is_free)
    part = connected_components(links & shaping.is_open)[1]
    is_whole = has_shape & ~np.isin(part, part[rows.is_free & ~has_shape])
    is_whole &= np.isin(part, part[gains.max(axis=1) >= PLAIN_GAIN]) & links.any(axis=0)
    freedom = np.maximum(is_whole * ANY_SHAPE, hints.any(axis=0) * WITH_PRODUCTS)
    if not (shaping.is_wanted and freedom.any()):
        return found._replace(models=[plain])
    has_curves = gains[:, 0].max() > PLAIN_GAIN
    seen = len(scales.kept) / len(rows.condition) if has_curves else 1.0

    def flexible(own: Scales) -> Likelihood:
        shaped = own.shaped(scale, freedom, (1 + of_curves) / (1 + of_curves + of_noise))
        # A curve cancels what a line through other parents gains only on the very same rows.
        return own.on_sample(shaped, scale) if has_curves else shaped

    checked = scales.shaped(scale, freedom)

    def check(chosen: Flags) -> np.ndarray:
        report = scales.examine(checked, chosen)[1]
        may_turn = graph[DIRECTED] & shaping.is_open & has_shape[:, None]
        is_doubted = _undo_saturation(scales, may_turn & (gains[:, 0] > 0))
        return np.where(is_doubted, 1, misfit_of(report, checked, chosen))

    return found._replace(
        models=[Model(flexible(scales), plain.power, seen, under=flexible), plain],
        mechanisms=_named("curves, with added noise of any shape", scale),
        check=check,
    )


def _unmixed(scales: Scales, scale: str, has_shape: Flags, shaping: Shaping) -> Flags | None:
    """Return the search's graph, with new edges among the columns that have a shape."""
    rows, terms = scales.rows.at(scales.kept), scales.terms[scale]
    nodes = np.flatnonzero(has_shape & (np.diff(terms.first) == 1))
    is_untouched = ~(rows.treatment[:, nodes] == HELD).any(axis=1)[rows.condition]
    columns = rows.within(terms.values[np.ix_(terms.first[nodes], scales.kept)])
    if (arrows := unmixed_arrows(columns[:, is_untouched])) is None:
        return None
    graph = scales.graph.copy()
    graph[:, nodes[:, None], nodes] = arrows, arrows & False
    return shaping.lawful(graph)


def _undo_saturation(scales: Scales, curves: Flags) -> Flags:
    """Return the effects whose curve may only be a saturated response, fitted backward."""
    found, rows = np.zeros(len(curves), bool), scales.rows.at(scales.kept)
    terms = scales.terms[MEASURED]
    is_column = np.diff(terms.first) == 1
    for a, b in np.argwhere(curves & np.outer(is_column, is_column)):
        cause, effect = rows.within(terms.values[np.ix_(terms.first[[a, b]], scales.kept)])
        if cause.any() and effect.any():
            found[b] |= undoes_saturation(cause, effect, rows.inflation)
    return found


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
    return bool(np.median([len(np.unique(column)) for column in rows.values]) <= MOST_LEVELS)


def _penalty_of_gaps(rows: Rows) -> np.ndarray:
    """Values that were filled in are no evidence, so an edge must show that much more clearly."""
    seen = (1 - rows.missing.clip(0, 0.9)) ** 1.5
    return 5 * (1 / np.outer(seen, seen) - 1)


def _has_shape(rows: Rows) -> Flags:
    def has_shape(v: int) -> bool:
        is_free = (rows.treatment[:, v] != HELD)[rows.condition]
        return rows.kinds[v] == CONTINUOUS and is_whole[v] and has_few_ties(rows.values[v, is_free])

    is_whole = rows.missing <= FEW_GAPS
    return np.array(each(has_shape, range(len(is_whole)), length=len(rows.condition)))
