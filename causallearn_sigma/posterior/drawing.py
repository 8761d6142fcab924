"""The flow of the draws: choose the mechanisms, run the chains, and say what they showed."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator

import numpy as np

from ..data.datasets import Study
from ..graphs.nodes import listing
from ..mechanisms.rows import Rows
from ..searching.knowledge_check import note_on_knowledge
from ..searching.solved import Solved
from ..solvers.problem import DIRECTED, EDGE_ROWS, Ints
from ..support.runtime import Runtime
from .chains import Run
from .models import Assessment, Shaping, assess, without_rows
from .odds import link_odds, lone_chances, misfit_gains, total_effects
from .priors import arrow_penalty, exogenous_odds, slope_penalty
from .reagents import reagent_odds
from .record import Draws
from .sampler import DRAWS, Job, Sampler

DOUBT = 0.02  # see `Draws`
# Chains disagree on an edge if their halves differ by the first, and go on if that is so for the
# second share of the likely edges, for up to so many rounds at an effort of 1.
DISAGREEMENT, DISPUTED_SHARE, ROUNDS = 0.5, 0.1, 2
# Among so few nodes, chains begin anew as often as this work allows, times the effort, if their
# halves differ on any edge by more than UNSTEADY over that number.
SMALL, SMALL_WORK, UNSTEADY, RESTART_TURN = 15, 1e6, 1.3, 10**6
FEWEST_RESTARTS, MOST_RESTARTS = 4, 12
MOST_NAMED = 5


def draw(solved: Solved, study: Study | None, runtime: Runtime) -> Draws:
    """Without a study, graphs are drawn by their loss alone."""
    sampler = Sampler(solved, runtime)
    found = assessed(sampler, study)
    odds = link_odds(solved, sampler.best, found.models[0].rows, found.gains)
    if found.check:  # under a graph that the mechanisms have chosen, which the search's is not
        first = sampler.likeliest(list(sampler.jobs(found, odds)))
        (pilot,) = sampler.run([first._replace(first_temperature=1.0, draws=1)], 0, 0.1)
        sampler.starts[0] = pilot.last
        found = found.checked(pilot.last)
    jobs = list(sampler.jobs(found, odds))
    graphs, disputed, likely = _run_chains(sampler, jobs)
    counts = list(map(len, graphs))
    unfinished = max(1 - sum(counts) / sum(job.draws for job in jobs), 0)
    is_plain = np.repeat([job.is_plain for job in jobs], counts)
    notes = list(_on_mechanisms(solved, found, float(is_plain.mean())))
    if unfinished:
        notes.append("The time limit cut the draws short, so the probabilities are rough.")
    elif disputed:
        notes.append(
            f"The chains disagree on {disputed} of {likely} likely edges, so those probabilities "
            "are rough. A higher effort runs them longer."
        )
    lone = lone_chances(solved, odds - found.extra)
    if solved.shows_probabilities and (note := note_on_knowledge(solved, runtime)):
        warnings.warn(note, stacklevel=6)
        notes.append(note)
    runtime.log(f"drew {sum(counts):,} graphs in {len(jobs)} chains")
    doubt = max(DOUBT, found.doubt, unfinished)
    return Draws.of([g for made in graphs for g in made], is_plain, lone, doubt, tuple(notes))


def _run_chains(sampler: Sampler, first: list[Job]) -> tuple[list[list[Ints]], int, int]:
    """Return each job's draws, how many edges the chains disagree on, and how many are likely."""
    jobs, graphs, effort = first, [list[Ints]() for _ in first], sampler.solved.settings.effort
    for turn in range(math.ceil(ROUNDS * effort)):
        runs = sampler.run(jobs, turn + 1)
        graphs = [made + run.draws for made, run in zip(graphs, runs, strict=True)]
        leaders = sampler.leaders(jobs, runs)
        jobs = [
            job._replace(start=runs[k].last, first_temperature=1.0)
            for job, k in zip(jobs, leaders, strict=True)
        ]
        is_settled = len(set(leaders)) == len(jobs)
        if sampler.size <= SMALL and not turn and effort >= 1:
            anew = [first[k] if k == leader else jobs[k] for k, leader in enumerate(leaders)]
            if restarted := _restarted(sampler, anew, runs):
                graphs, is_settled = restarted, True
        halves = _halves(jobs, graphs, sampler.size)
        disputed = int((np.ptp(halves, axis=0) > DISAGREEMENT).sum())
        likely = int((halves.max(axis=0) > 0.5).sum())
        disputed *= disputed > max(DISPUTED_SHARE * likely, 1)
        if sampler.runtime.control.expired or (is_settled and not disputed):
            break
    return graphs, disputed, likely


def _restarted(sampler: Sampler, jobs: list[Job], runs: list[Run]) -> list[list[Ints]]:
    """Return each job's draws from many chains, or nothing if one each was enough.

    A chain that has settled on one optimum seldom leaves it, so a longer one would not help.
    """
    work = 1 + sum(run.work for run in runs)
    usual = int(np.clip(SMALL_WORK / work, FEWEST_RESTARTS, MOST_RESTARTS))
    times = int(min(usual * sampler.solved.settings.effort, DRAWS / len(jobs)))
    halves = _halves(jobs, [run.draws for run in runs], sampler.size)
    if np.ptp(halves, axis=0).max() * times <= UNSTEADY:
        return []
    many = [job._replace(draws=math.ceil(job.draws / times)) for job in jobs] * times
    runs, count = sampler.run(many, RESTART_TURN), len(jobs)
    graphs = [[g for run in runs[k::count] for g in run.draws] for k in range(count)]
    return [] if sampler.runtime.control.expired else graphs


def assessed(sampler: Sampler, study: Study | None) -> Assessment:
    solved, tests = sampler.solved, sampler.solved.evidence.tests
    assert tests
    if solved.selectors:
        return without_rows(sampler.size, "under selection no likelihood of ours holds")
    if study is None or sampler.runtime.control.expired:
        return without_rows(
            sampler.size, "the rows are not at hand" if study is None else "time ran out"
        )
    nodes = solved.evidence.nodes
    rows = Rows.of(study, nodes, dict(zip(tests.labels, tests.drifts, strict=False)))
    believed = np.array([v not in study.shapeless for v in nodes])
    found = assess(
        rows,
        sampler.best,
        tests.inflation_factor,
        Shaping(tests.uses_shapes, believed, sampler.is_open, sampler.lawful),
        sampler.examine,
    )
    odds = reagent_odds(rows, solved.solution.confidence[DIRECTED]) + exogenous_odds(solved)
    if found.gains is not None and not found.doubt:
        odds -= misfit_gains(solved, found.gains * found.models[0].power)
    if found.gains is not None and found.hints is not None and solved.hypotheses.exogenous:
        is_input = np.array([v in solved.hypotheses.exogenous for v in nodes])
        allowed, model = is_input[:, None] & ~sampler.fixed[0, DIRECTED], found.models[-1]
        penalty = arrow_penalty(sampler.best) + slope_penalty(model.rows)
        direct = total_effects(model.likelihood.moments, allowed, penalty)
        found = found._replace(hints=found.hints | direct)
    return found._replace(extra=found.extra - odds)


def _halves(jobs: list[Job], graphs: list[list[Ints]], size: int) -> np.ndarray:
    """Return each edge's share of the draws, in each half of the chains."""
    halves = []
    for half in range(2):
        drawn = [
            g for job, made in zip(jobs, graphs, strict=True) if job.half == half for g in made
        ]
        halves.append(
            np.bincount(np.concatenate(drawn), minlength=EDGE_ROWS * size**2) / len(drawn)
        )
    return np.array(halves)


def _on_mechanisms(solved: Solved, found: Assessment, plain_share: float) -> Iterator[str]:
    power = float(found.models[0].power)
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
        less = f" So {plain_share:.0%} of the draws ignore its shape." * (0.1 < plain_share < 1)
        named = listing(names, MOST_NAMED)
        yield f"The noise is not simply added in {named}: it varies with the causes.{less}"
