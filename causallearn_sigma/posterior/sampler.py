"""The chains of one call: what each draws from, where it starts, and how long it runs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..searching.solved import Solved
from ..solvers.compiled.facts import Rules
from ..solvers.problem import BIDIRECTED, DIRECTED, SCALE, WORD_NODES, Flags
from ..statements.order import tier_numbers
from ..support.runtime import Runtime, TaskControl
from .chains import ANNEALING_STEPS, MarkovChain, Plan, Run, compile_chain, workspace
from .compiled.chain import ROUGH_PER_LOSS, Target
from .compiled.loss import Windows
from .compiled.scores import Likelihood, Workspace
from .feedback import with_loops
from .likelihood import no_likelihood
from .losses import rules_of, windows_of
from .models import USUAL_MISFIT, Assessment, loss_weight
from .neighbourhoods import neighbourhoods
from .priors import (
    allowed_states,
    arrow_penalty,
    fixed_edges,
    links_of,
    penalties_of,
    slope_penalty,
)

DRAWS = 800
# How far the mechanisms hold is itself unknown, and a penalty stands for an integral that it only
# approximates. So pairs of chains differ: in the odds of their power, in what all log odds are
# divided by, and in the temperature that they begin at, which lets them leave the search's optimum.
PAIRS_OF_CHAINS = (1.6, 1.2, 2.0), (1.0, 1.2, 1.0), (0.6, 1.2, 2.0), (0.35, 1.5, 1.0)
ANNEALINGS_PER_NODE, STEPS_PER_LINK, WORK_PER_STEP = 0.4, 1.0, 14.0
CROWD, USUAL_DENSITY, CROWDING = 5, 0.3, 4.0  # the first counts nodes
LAG, LAG_PER_LINK = 10.0, 0.8  # in log odds; chains around one optimum differ by less
MANY_NODES = 30  # from which the loss may be weighed last; that is quicker, and mixes a bit worse
HEAVIEST_TEST = 30  # a test can be wrong, however small its p-value
SHAPE_WEIGHT = 0.08  # the least weight of the statements on shapes, beside any likelihood
# Some draws do without shapes: more, as more than the usual share of mechanisms fail their check.
LEAST_PLAIN_SHARE, MOST_PLAIN_SHARE = 0.04, 0.6
UNCONFIRMED_SHARE = 0.4  # and so many, if the tests of shapes orient no pair


class Job(NamedTuple):
    is_plain: bool
    half: int
    target: Target
    start: Flags
    draws: int
    first_temperature: float
    links: int  # of the starts, which decide how many steps a draw takes


class Sampler:
    """What all the chains of one call share."""

    def __init__(self, solved: Solved, runtime: Runtime) -> None:
        self.solved, self.runtime, self.size = solved, runtime, len(solved.evidence.nodes)
        self.fixed, self.rules = fixed_edges(solved), rules_of(solved.problem)
        graphs = [solved.solution.edges, *solved.solution.starts[1:]]
        self.starts = [graph & ~self.fixed[0] for graph in graphs]
        self.best, self.allowed = self.starts[0], allowed_states(self.fixed)
        self.is_open = ~(self.fixed[0, DIRECTED] | self.fixed[0, DIRECTED].T)  # in both directions
        self._windows: dict[float, Windows] = {}
        nothing = np.zeros((self.size, self.size))
        hypotheses, nodes = solved.hypotheses, solved.evidence.nodes
        self.rules_on_paths = hypotheses.rules_on_paths(nodes)
        checks_tiers = self.size > WORD_NODES and hypotheses.orders_paths(nodes)
        self.blank = Target(
            no_likelihood(self.size),
            penalties_of(self.best, 0, nothing, 1.0, False),
            self.windows(0.0),
            1.0,
            1.0 / SCALE,
            self.allowed,
            hypotheses.forbids_cycles,
            tier_numbers(hypotheses.tiers, nodes if checks_tiers else ()),
            neighbourhoods(nothing > 0, nothing, nothing > 0),
            nothing,
            False,
        )
        compile_chain(self.blank, self.rules, self.best, runtime)

    def windows(self, of_shapes: float) -> Windows:
        """The statements on shapes weigh so many times as much as they do in the search."""
        problem, is_shape = self.solved.problem, self.solved.evidence.is_shape
        of_shapes = of_shapes if is_shape.any() else 0.0
        if of_shapes not in self._windows:
            weight = problem.weight.clip(-HEAVIEST_TEST * SCALE, HEAVIEST_TEST * SCALE)
            weight = (weight * np.where(is_shape, of_shapes, 1)).astype(np.int64)
            self._windows[of_shapes] = windows_of(replace(problem, weight=weight), self.best)
        return self._windows[of_shapes]

    def examine(self, likelihood: Likelihood, graph: Flags) -> tuple[float, np.ndarray]:
        penalties = self.blank.penalties._replace(slope=slope_penalty(likelihood.moments.total))
        target = self.blank._replace(likelihood=likelihood, penalties=penalties, is_acyclic=False)
        space = workspace(likelihood, self.size, reports=True)
        return MarkovChain(target, self.rules, graph, 0, space).score, space.report

    def lawful(self, graph: Flags) -> Flags | None:
        return None if self.rules_on_paths else graph & ~self.fixed[0] | self.fixed[1]

    def jobs(self, found: Assessment, odds: np.ndarray) -> Iterator[Job]:
        """`odds` are those of each link, by its tests."""
        starts = self.starts
        if found.gains is not None:
            penalty = arrow_penalty(self.best) + slope_penalty(found.models[0].rows)
            odds = np.maximum(odds, found.gains * found.models[0].power - penalty)
        if found.models[0].power:
            starts = self._likelier_starts(found)
        if found.hints is not None and found.hints.any() and not self.rules_on_paths:
            hints = np.array([found.hints & ~self.fixed[0, DIRECTED], found.hints & False])
            starts = [graph | hints for graph in starts]
        odds, linked = odds - found.extra, np.any(starts, axis=(0, 1))
        linked |= linked.T
        shared = self.blank._replace(
            near=neighbourhoods(linked, odds, self.allowed & (self.allowed - 1) != 0),
            link_costs=np.where(linked, 0.0, -np.maximum(odds, odds.T)).clip(0, 8),
        )
        links = int(linked.sum()) // 2
        plain_share = self._plain_share(found)
        for is_plain, share in (False, 1 - plain_share), (True, plain_share):
            model, steps = (
                found.models[-is_plain],
                PAIRS_OF_CHAINS if share > 0.3 else PAIRS_OF_CHAINS[1:2],
            )
            of_shapes = max(SHAPE_WEIGHT / loss_weight(model.power * model.seen), 1) * (
                not is_plain
            )
            base = shared._replace(likelihood=model.likelihood, windows=self.windows(of_shapes))
            for chain in range(2 * len(steps) if share else 0):
                odds_ratio, softening, first_temperature = steps[chain // 2]
                softening *= self._crowding(model.power)
                power = model.power * odds_ratio / (model.power * odds_ratio + 1 - model.power)
                is_flexible = bool(len(model.likelihood.sample.values))
                penalties = penalties_of(self.best, model.rows, found.extra, softening, is_flexible)
                target = base._replace(
                    penalties=penalties,
                    power=power / softening,
                    per_loss=loss_weight(power * model.seen) / SCALE / self._crowding(model.power),
                )
                target = target._replace(is_loss_last=_is_loss_dearest(target, self.size))
                start, draws = (
                    starts[(chain + chain // 4) % len(starts)],
                    DRAWS * share / 2 / len(steps),
                )
                yield Job(
                    is_plain, chain % 2, target, start, math.ceil(draws), first_temperature, links
                )

    def _plain_share(self, found: Assessment) -> float:
        """Return the share of the draws that do without shapes."""
        if not self.solved.evidence.is_shape.any():
            if len(found.models) == 1:
                return 1.0
            # One of two directions that fit alike gains by chance, which Vuong's test allows for.
            if (links_of(self.best) & self.is_open).any() and not np.any(found.hints):
                return UNCONFIRMED_SHARE
        excess = found.failed_share - USUAL_MISFIT
        return float(np.clip(excess, LEAST_PLAIN_SHARE, MOST_PLAIN_SHARE))

    def _likelier_starts(self, found: Assessment) -> list[Flags]:
        """Replace every other start by a first guess, as it is or with loops, if that is likelier.

        The search drops what its tests miss, and cannot tell a linear loop from the many arrows
        that mimic it. But it sees hidden causes, which a guess does not, so both kinds are kept.
        """
        model, starts = found.models[0], list(self.starts)
        is_flexible = bool(len(model.likelihood.sample.values))
        penalties = penalties_of(self.best, model.rows, found.extra, 1.0, is_flexible)
        target = self.blank._replace(
            likelihood=model.likelihood,
            penalties=penalties,
            power=model.power,
            per_loss=loss_weight(model.power * model.seen) / SCALE,
        )
        moments = found.models[-1].likelihood.moments
        costs = (penalties.arrow + penalties.slope + found.extra) / model.power
        costs[self.fixed[:, DIRECTED].any(axis=0)] = np.inf
        may_loop = moments.total and not self.rules_on_paths
        looped: dict[bytes, Flags] = {}
        for k, guess in zip(range(0, len(starts), 2), self.solved.guesses, strict=False):
            if (self.fixed[1] & ~guess).any():
                continue
            rivals = [starts[k], guess := guess & ~self.fixed[0]]
            if may_loop:
                if (key := guess.tobytes()) not in looped:
                    looped[key] = with_loops(moments, guess[DIRECTED], costs, self.runtime.control)
                rivals.append(np.array([looped[key], guess[BIDIRECTED]]))
            starts[k] = rivals[np.argmax(self._weights(target, rivals))]
        if found.start is not None:
            *weights, its = self._weights(target, [*starts, found.start])
            for k in np.argsort(weights, kind="stable")[: len(starts) // 2]:
                starts[k] = found.start if its > weights[k] else starts[k]
        return starts

    def _crowding(self, power: float) -> float:
        """Return by how much more to soften all odds, where most pairs are linked.

        Few independences are then left to tell the direction by, and under rough mechanisms those
        are as likely faint effects that cancel.
        """
        tests = self.solved.evidence.tests
        if self.size < CROWD or np.any(self.solved.targets) or not tests or tests.oracle:
            return 1.0
        density = links_of(self.best).sum() / self.size / (self.size - 1)
        return float(1 + CROWDING * max(density - USUAL_DENSITY, 0) * (1 - power))

    def likeliest(self, jobs: list[Job]) -> Job:
        """Return the first job, with the start that suits it best."""
        starts = [job.start for job in jobs[: len(self.starts)]]
        return jobs[0]._replace(start=starts[np.argmax(self._weights(jobs[0].target, starts))])

    def leaders(self, jobs: list[Job], runs: list[Run]) -> list[int]:
        """Return the chain that each is to go on from: itself, unless another is far ahead."""
        found = list(range(len(jobs)))
        for is_plain in {job.is_plain for job in jobs}:
            peers = [k for k, job in enumerate(jobs) if job.is_plain == is_plain]
            target = jobs[peers[len(peers) // 2]].target
            weights = self._weights(target, [runs[k].last for k in peers])
            for k, weight in zip(peers, weights, strict=True):
                if weight < max(weights) - LAG - LAG_PER_LINK * jobs[k].links:
                    found[k] = peers[int(np.argmax(weights))]
        return found

    def _weights(self, target: Target, graphs: list[Flags]) -> list[float]:
        space = workspace(target.likelihood, self.size)
        return [MarkovChain(target, self.rules, graph, 0, space).log_weight for graph in graphs]

    def run(self, jobs: list[Job], turn: int, length: float = 1.0) -> list[Run]:
        """`length` scales the steps after the burn-in. Turn 0 is the same for every seed."""
        settings, runtime = self.solved.settings, self.runtime
        effort, seeds = (
            min(settings.effort, 1.0),
            np.random.SeedSequence([settings.seed * bool(turn), turn]),
        )
        annealings = math.ceil(effort * ANNEALINGS_PER_NODE * self.size)
        steps = (
            length
            * effort
            * STEPS_PER_LINK
            * max(jobs[0].links, 10)
            * DRAWS
            / 2
            / len(PAIRS_OF_CHAINS)
        )
        is_observed = len(self.solved.variables) == self.size and not (
            np.any(self.solved.targets) or self.rules_on_paths
        )
        chains = [
            (
                job,
                Plan(
                    job.first_temperature,
                    annealings,
                    math.ceil(steps / job.draws),
                    job.draws,
                    WORK_PER_STEP,
                    job.is_plain and is_observed,
                ),
                seed,
            )
            for job, seed in zip(jobs, seeds.generate_state(len(jobs)).tolist(), strict=True)
        ]
        total = len(jobs) * (annealings * ANNEALING_STEPS + steps)
        with runtime.stage("Drawing graphs", total) as control:
            return runtime.deal(partial(_run, self.rules), chains, control)


def _is_loss_dearest(target: Target, size: int) -> bool:
    """It is where it counts little, among many nodes, and lines are all there is to fit."""
    is_linear = target.likelihood.moments.total > 0 and not len(target.likelihood.sample.values)
    return bool(is_linear and size >= MANY_NODES and target.per_loss < ROUGH_PER_LOSS)


def _run(rules: Rules, chains: Sequence[tuple[Job, Plan, int]], control: TaskControl) -> list[Run]:
    """Chains that score a block alike share what they have worked out."""
    runs, spaces = [], dict[tuple[int, float], Workspace]()
    for job, plan, seed in chains:
        kind = id(job.target.likelihood), job.target.penalties.slope
        chain = MarkovChain(job.target, rules, job.start, seed, spaces.get(kind))
        spaces[kind] = chain.space
        runs.append(chain.run(plan, control))
    return runs
