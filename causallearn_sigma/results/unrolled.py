"""The answer for a table of `lagged`: that of its series, laid out on its columns."""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from ..citests.catalogue import DEFAULT_TEST, choose_test
from ..data.datasets import Study
from ..data.intake import Recipe
from ..data.lagging.past import past_columns
from ..data.rows import in_own_order
from ..evidence.request import Request
from ..evidence.solving import solve_request, solve_with_lags
from ..factors.finding import Augmented
from ..graphs.features import Confounded, Direct, Feature, Not, PairFeature, named_nodes
from ..graphs.nodes import Node
from ..innovations.instruments import step_study
from ..innovations.nuisance import beside_calendar
from ..innovations.unfolding import unfolded
from ..posterior.factor_draws import FactorDraws
from ..posterior.record import Draws
from ..searching.hypotheses import Hypotheses
from ..searching.solved import Solved
from ..series.past import Past, draw_past
from ..solvers.problem import DIRECTED, Ints
from ..support.options import EvidenceOptions
from ..support.runtime import Runtime
from .over_time import lags_beside, with_factors_past
from .posterior import LINKED, Posterior

PastColumns = dict[Node, tuple[Node, int]]
ON_PATHS = (
    "The knowledge needs a graph among the columns of the past, so they are taken as an ordinary "
    "table, whose trends and seasons can give false edges. Name only edges into the present."
)
GIVEN = "The past columns are given: only edges into the present are drawn."


def unrolled(request: Request, runtime: Runtime) -> Posterior | None:
    """Return None for any other table. The past is given, and has no graph of its own."""
    study, past = request.study, past_columns(request.study.variables)
    if not study.is_lagged:
        return None
    if (hypotheses := _within_a_step(request.hypotheses, study, past)) is None:
        warnings.warn(ON_PATHS, stacklevel=4)
        return None
    table, design = unfolded(study)

    def draw_step() -> Posterior:
        new = step_study(design)
        fresh = (in_own_order(d, reorders=False, clocks=new.clocks)[0] for d in new.datasets)
        new, known = replace(new, datasets=tuple(fresh)), hypotheses.given(new.clocks)
        asked = replace(request, study=new, test=request.test.for_study(new), hypotheses=known)
        return Posterior.of(*solve_request(asked, runtime), Recipe((), (), None, ()), runtime)

    step = with_factors_past(draw_step(), design, draw_step)
    assert step.fitted and step.rows
    known = request.hypotheses.given((*step.solved.hypotheses.exogenous, *past))
    variables, present = study.variables, design.study.variables
    column = np.full((design.lags + 1, len(present)), -1)  # of each lag and variable, if any
    for k, (v, lag) in enumerate(past.get(v, (v, 0)) for v in variables):
        column[lag, present.index(v)] = k
    allowed = np.pad(known.allowed_arrows(variables), (0, 1), constant_values=True)
    rng = np.random.default_rng(request.settings.seed)
    drawn = draw_past(design, step.fitted, allowed[column[1:, :, None], column[0]], rng)
    likely = np.concatenate([step.directed[None], drawn.chances]) >= LINKED
    solved = solve_with_lags(
        step.solved, design, likely, replace(request, hypotheses=known), runtime
    )
    draws = _laid_out(solved, step, drawn, np.append(solved.order, -1)[column])
    recorded = _with_factors(
        beside_calendar(table, design, drawn.oldest_shocks()), step.rows.recorded
    )
    return Posterior(
        solved, Augmented.plain(study)._replace(recorded=recorded), request.recipe, draws
    )


def unrolled_again(
    solved: Solved, study: Study, recipe: Recipe, runtime: Runtime
) -> Posterior | None:
    """For `refit`. Which lags are tested depends on the graph, so the tests are run again."""
    tests, known = solved.evidence.tests, solved.hypotheses
    assert tests
    options = EvidenceOptions(None if tests.alpha_chosen else tests.alpha, None, 0, "testwise")
    options, test = replace(options, shapes=tests.uses_shapes), choose_test(DEFAULT_TEST, {}, ())
    request = Request(study, recipe, test, options, known, solved.settings, known.confounders)
    return unrolled(request, runtime)


def is_unrolled(posterior: Posterior) -> bool:
    return bool(posterior.drawn and any(GIVEN in note for note in posterior.drawn.notes))


def _within_a_step(known: Hypotheses, study: Study, past: PastColumns) -> Hypotheses | None:
    """Return what is known of the present, unless the rest needs a graph of the past."""

    def is_plain(feature: Feature) -> bool:
        part = feature.part if isinstance(feature, Not) else feature
        if isinstance(part, Direct) and part.b not in past:
            return True
        if part is feature or not isinstance(part, PairFeature):
            return False
        return isinstance(part, Confounded) or part.b in past

    names_past = {f: not past.keys().isdisjoint(named_nodes(f)) for f in known.knowledge}
    is_late = any(v in past for tier in known.tiers[1:] for v in tier)
    if not all(is_plain(f) for f in names_past if names_past[f]) or (
        is_late and known.orders_paths(study.variables)
    ):
        return None
    soft = ((own, tuple(v for v in aims if v not in past)) for own, aims in known.soft_targets)
    knowledge = tuple(f for f in names_past if not names_past[f])
    return replace(known, knowledge=knowledge, soft_targets=tuple(soft)).without(past)


def _laid_out(solved: Solved, step: Posterior, past: Past, nodes: Ints) -> Draws:
    """`nodes` is `[lag, variable]`, with -1 where the table has no such column."""
    own, fixed, causes, outcomes = step.draws, solved.fixed_edges(), nodes[1:], nodes[0]
    at, shape = np.array([solved.position[v] for v in step.solved.evidence.nodes]), fixed.shape[1:]
    lone, by_shape = np.zeros((shape[0], shape[1] + 1, shape[2])), np.zeros(shape, bool)
    lone[:, at[:, None], at], by_shape[:, at[:, None], at] = own.lone, own.as_matrices(own.by_shape)
    lone[DIRECTED][causes[..., None], outcomes] = past.chances.clip(1e-9, 1 - 1e-6)
    lone = np.where(fixed[1], 1, lone[:, :-1] * ~fixed[0])

    def cells(kind: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = np.where(kind == DIRECTED, [a, b], np.sort([a, b], axis=0))
        found = np.ravel_multi_index((kind, a, b), shape, mode="clip")
        return np.where((np.minimum(a, b) < 0) | fixed[0].flat[found], -1, found)

    kind, a, b = np.unravel_index(own.edges, own.lone.shape)
    within, required = cells(kind, at[a], at[b]), cells(*np.nonzero(fixed[1]))
    _, lag, a, b = past.places
    later = cells(0 * a + DIRECTED, causes[lag - 1, a], outcomes[b])
    # A variable's own past is in every regression, and is an edge by its chance.
    chances = np.where(a == b, past.chances[lag - 1, a, b], 1)
    # What is new in a cause is its value, less what its own past foretells.
    has_memory = past.chances[0, a, a] >= LINKED
    is_continued = (past.of_shocks != 0) & has_memory & (lag < len(causes))
    before = cells(0 * a + DIRECTED, causes[lag % len(causes), a], outcomes[b])
    later = np.c_[later, np.where(is_continued, before, -1)]
    uniform = (np.indices((len(own.present), len(outcomes)))[0] + 0.5) / len(own.present)
    uniform = np.random.default_rng(0).permuted(uniform, axis=0)
    graphs = [
        np.setdiff1d(np.r_[within[present], required, later[k[level[b[k]] < chances[k]]].flat], -1)
        for present, k, level in zip(own.present, lags_beside(step, past), uniform, strict=True)
    ]
    if factors := own.factors:
        acts = np.zeros((*factors.acts.shape[:2], shape[1]), bool)
        acts[..., at], ties = factors.acts, factors.edges[..., len(at) :]
        factors = FactorDraws(factors.names, np.concatenate([acts, ties], axis=2))
    draws = Draws.of(graphs, None, lone, (*own.notes, f"{past.note} {GIVEN}"), factors)
    return replace(draws, by_shape=by_shape.flat[draws.edges])


def _with_factors(table: Study, step: Study) -> Study:
    """Both have the same rows, in one order."""
    if not (names := step.factors):
        return table
    kinds = {**step.datasets[0].kinds, **table.datasets[0].kinds}
    datasets = tuple(
        replace(
            d,
            columns=(*d.columns, *names),
            values=np.c_[d.values, own.select(names)],
            kinds=kinds,
            imputations=own.imputations,
        )
        for d, own in zip(table.datasets, step.datasets, strict=True)
    )
    variables = (*table.variables, *names)
    return replace(table, variables=variables, datasets=datasets, imputed=step.imputed)
