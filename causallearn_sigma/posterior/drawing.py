"""The flow of the draws: choose the mechanisms, run the chains, and say what they showed."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..data.datasets import Study
from ..data.imputed import IMPUTATIONS, Imputed
from ..graphs.nodes import listing
from ..mechanisms.rows import Rows
from ..searching.knowledge_check import note_on_knowledge
from ..searching.solved import Solved
from ..solvers.problem import DIRECTED
from ..support.runtime import Runtime
from .distribution import Distribution
from .factor_draws import FactorDraws
from .imputations import stand_ins, variants
from .models import USUAL_MISFIT, Assessment, Shaping, assess, without_rows
from .odds import link_odds, lone_chances, misfit_gains, total_effects
from .priors import exogenous_odds, links_of, slope_penalty
from .reagents import reagent_odds
from .record import Draws
from .sampler import DRAWS, Chain, Sampler, errors, spaced
from .starts import starts_of

ROUGH_ERROR, ROUGH_SHARE = 0.1, 0.1  # the summary tells of such errors, in this share of the edges
MOST_NAMED = 5


def draw(solved: Solved, study: Study | None, runtime: Runtime) -> Draws:
    """Without a study, graphs are drawn by their loss alone."""
    distribution = Distribution(solved, runtime, study)
    found, measured = assessed(distribution, study, runtime), distribution.among_measured
    gains, imputed = found.gains, study.imputed if study else Imputed()
    odds = link_odds(
        solved,
        measured(distribution.best),
        found.model.rows,
        gains if gains is None else measured(gains),
    )
    lone, odds = lone_chances(solved, odds - measured(found.extra)), distribution.padded(odds)
    if gains is not None:
        penalty = distribution.arrow_penalty + slope_penalty(found.model.rows)
        odds = np.maximum(odds, gains * found.model.power - penalty)
    odds = distribution.padded(
        measured(odds - found.extra + distribution.by_lags.max(axis=0).clip(0)), -np.inf
    )
    starts = starts_of(distribution, found, runtime.control)
    others = stand_ins(distribution, imputed, range(IMPUTATIONS))
    sampler = Sampler(distribution, starts, others, odds, runtime)
    if found.check:  # under a graph that the mechanisms have chosen, which the search's is not
        starts[0] = sampler.likely_graph(distribution.target(found.model, found.extra))
        found = found.checked(starts[0])
    is_mixed = _doubts_shapes(distribution, found)
    under = partial(variants, distribution, found, starts=starts, imputed=imputed)
    targets = list(under(found.model))
    chains, plain = sampler.chains(targets, 0.5 if is_mixed else 1), None
    graphs = _joined(chains)
    if len(found.models) > 1 or solved.evidence.is_shape.any():
        target = distribution.target(found.plain, found.extra, shapes=False)
        more = (
            sampler.chains(list(under(found.plain, shapes=False)), 0.5)
            if is_mixed
            else sampler.few_chains(target)
        )
        plain = distribution.among_equivalents(target, _joined(more))
        if is_mixed:
            count = min(len(graphs), len(plain))
            graphs = spaced(graphs, count) + spaced(plain, count)
    else:
        graphs = distribution.among_equivalents(targets[0].target, graphs)
    factors, notes = None, list(_on_mechanisms(solved, found))
    rough = (errors(chains) > ROUGH_ERROR).sum() if len(targets) == 1 else 0
    if study and study.factors:
        factors, graphs = FactorDraws.split(study.factors, graphs, distribution.measured)
        plain = plain and FactorDraws.split(study.factors, plain, distribution.measured)[1]
    if len(graphs) < DRAWS:
        notes.append("The time limit cut the draws short, so the probabilities are rough.")
    elif rough > max(ROUGH_SHARE * len(graphs[-1]), 1):
        notes.append(
            f"The chains disagree on {rough} edges, so those probabilities are rough. A higher "
            "effort runs more of them."
        )
    if solved.shows_probabilities and (note := note_on_knowledge(solved, runtime)):
        warnings.warn(note, stacklevel=6)
        notes.append(note)
    runtime.log(f"drew {len(graphs):,} graphs in {len(chains)} chains")
    return Draws.of(graphs, plain, lone, tuple(notes), factors)


def _joined(chains: list[Chain]) -> Chain:
    return [graph for chain in chains for graph in chain]


def _doubts_shapes(distribution: Distribution, found: Assessment) -> bool:
    """Return whether many mechanisms fail their check, or no test of shapes orients a pair.

    One of two directions that fit alike gains by chance, which Vuong's test allows for.
    """
    is_open = (links_of(distribution.best) & distribution.is_open).any()
    is_confirmed = distribution.solved.evidence.is_shape.any() or np.any(found.hints)
    has_failed = found.failed_share > USUAL_MISFIT
    return len(found.models) > 1 and bool(has_failed or (is_open and not is_confirmed))


def assessed(distribution: Distribution, study: Study | None, runtime: Runtime) -> Assessment:
    solved, tests = distribution.solved, distribution.solved.evidence.tests
    assert tests
    if solved.selectors:
        return without_rows(distribution.size, "under selection no likelihood of ours holds")
    if study is None or runtime.control.expired:
        return without_rows(
            distribution.size, "the rows are not at hand" if study is None else "time ran out"
        )
    nodes, measured = distribution.nodes, distribution.among_measured
    rows = Rows.of(study, nodes, dict(zip(tests.labels, tests.drifts, strict=False)))
    believed = np.array([v not in study.shapeless.union(study.factors) for v in nodes])
    found = assess(
        rows,
        distribution.best,
        tests.inflation_factor,
        Shaping(tests.uses_shapes, believed, distribution.is_open, distribution.lawful),
        distribution.examine,
    )
    odds = reagent_odds(rows, distribution.padded(solved.solution.confidence[DIRECTED]))
    odds += distribution.padded(exogenous_odds(solved))
    odds += distribution.loadings.odds(measured(distribution.best))
    if found.gains is not None and found.has_rows:
        odds -= found.model.power * distribution.padded(misfit_gains(solved, measured(found.gains)))
    if found.gains is not None and found.hints is not None and solved.hypotheses.exogenous:
        is_input = np.array([v in solved.hypotheses.exogenous for v in nodes])
        allowed, model = is_input[:, None] & ~distribution.fixed[0, DIRECTED], found.plain
        penalty = distribution.arrow_penalty + slope_penalty(model.rows)
        direct = total_effects(model.likelihood.moments, allowed, penalty)
        found = found._replace(hints=found.hints | direct)
    return found._replace(extra=found.extra - odds)


def _on_mechanisms(solved: Solved, found: Assessment) -> Iterator[str]:
    power = float(found.model.power)
    if not power:
        yield f"Mechanisms: none, as {found.mechanisms}. Graphs are drawn by their loss alone."
        return
    counted = f" They are rough, so the rows count {power:.0%}, and the tests more." * (
        power < 0.75
    )
    yield f"Mechanisms: {found.mechanisms}.{counted}"
    if found.failed_share and solved.evidence.tests and solved.evidence.tests.uses_shapes:
        assert found.misfit is not None
        names = [v for v in solved.variables if found.misfit[solved.position[v]] == 1]
        less = " So half of the draws ignore its shape." * (found.failed_share > USUAL_MISFIT)
        named = listing(names, MOST_NAMED)
        yield f"The noise is not simply added in {named}: it varies with the causes.{less}"
