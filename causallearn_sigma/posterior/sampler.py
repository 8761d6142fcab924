"""The chains of one call: how many there are, and how long each runs.

A chain that has settled on one optimum seldom leaves it, so many short ones err less than a few
long ones. A first batch shows how far they differ, and with that how many more are needed.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..solvers.compiled.facts import Rules
from ..solvers.problem import BIDIRECTED, Flags, Ints
from ..support.runtime import Runtime, TaskControl
from .chains import MarkovChain, Plan, writable
from .compiled.chain import Target
from .distribution import Distribution
from .neighbourhoods import neighbourhoods
from .workspace import workspace

DRAWS, FEWEST_CHAINS = 800, 8
ANNEALINGS_PER_NODE, STEPS_PER_LINK, FEWEST_LINKS = 0.4, 100, 10
WARMTH = 2.0  # the temperature at which half of the chains begin, to leave the search's optimum
# The chains needed are this times the square of their variance, summed and taken for each edge of a
# graph. A small one is noise, spread over many edges; a large one comes from rival optima.
CHAINS_PER_VARIANCE = 4500
# Beyond so many steps, times the cube of the nodes, only a share of the chains needed is run.
MOST_WORK, LEAST_SHARE, MOST_CHAINS = 6e8, 0.1, 256
MOST_EFFORT, FLEXIBLE_COST = 100, 3  # a step that fits curves costs so many linear ones

Chain = list[Ints]  # its draws


class Variant(NamedTuple):
    """The target under one imputation, and where its chains begin."""

    target: Target
    starts: list[Flags]


class Sampler:
    def __init__(
        self,
        distribution: Distribution,
        starts: list[Flags],
        stand_ins: Flags,
        odds: np.ndarray,
        runtime: Runtime,
    ) -> None:
        """The moves are aimed by the starts, the arrows that may stand in for a factor, and rough
        log odds of each arrow.
        """
        self.distribution, self.starts, self.runtime = distribution, starts, runtime
        linked, allowed = np.any([*starts, stand_ins], axis=(0, 1)), distribution.blank.allowed
        linked |= linked.T
        self.near = neighbourhoods(
            linked, odds, allowed & (allowed - 1) != 0, distribution.measured
        )
        self.link_costs = np.where(linked, 0.0, -np.maximum(odds, odds.T)).clip(0, 8)
        self.link_costs[distribution.measured :] = self.link_costs[:, distribution.measured :] = 0
        links = max(distribution.among_measured(linked).sum() / 2, FEWEST_LINKS)
        share = min(distribution.solved.settings.effort, 1)
        self.plan = Plan(
            math.ceil(share * ANNEALINGS_PER_NODE * distribution.size),
            math.ceil(share * STEPS_PER_LINK * links),
            DRAWS // FEWEST_CHAINS,
        )

    def aimed(self, target: Target) -> Target:
        return target._replace(near=self.near, link_costs=self.link_costs)

    def _run(self, variants: list[Variant], plan: Plan, numbers: range, seed: int) -> list[Chain]:
        seeds = np.random.SeedSequence(seed).generate_state(numbers.stop).tolist()
        # Each start is taken as it is, and warm, and a worker's share has both kinds.
        jobs = [
            (place * len(variants) // len(numbers), k, WARMTH if k // 4 % 2 else 1.0, seeds[k])
            for place, k in enumerate(numbers)
        ]
        aimed = [own._replace(target=self.aimed(own.target)) for own in variants]
        run = partial(_run_each, aimed, self.distribution.rules, plan)
        with self.runtime.stage("Drawing graphs", len(jobs) * plan.length) as control:
            return self.runtime.deal(run, jobs, control)

    def likely_graph(self, target: Target) -> Flags:
        """Return the likeliest end of a short chain from each start, the same for every seed."""
        plan = Plan(self.plan.annealings, self.plan.steps // 10 + 1, 1)
        ends = np.zeros((len(self.starts), *self.starts[0].shape), bool)
        chains = self._run([Variant(target, self.starts)], plan, range(len(ends)), 0)
        for end, (edges,) in zip(ends, chains, strict=True):
            end.flat[edges] = True
        ends[:, BIDIRECTED] |= ends[:, BIDIRECTED].swapaxes(1, 2)
        return ends[np.argmax(self.distribution.log_weights(target, list(ends)))]

    def few_chains(self, target: Target) -> list[Chain]:
        return self._run([Variant(target, self.starts)], self.plan, range(2), 0)

    def chains(self, variants: list[Variant], share: float) -> list[Chain]:
        """The target has this share of the whole distribution, and so of the work."""
        settings, plan = self.distribution.solved.settings, self.plan
        effort, size = min(settings.effort, MOST_EFFORT), self.distribution.size
        most = share * min(MOST_WORK / plan.length / size**3, MOST_CHAINS)
        most /= FLEXIBLE_COST if len(variants[0].target.likelihood.sample.values) else 1
        first = FEWEST_CHAINS * (1 + (effort * most > 8 * FEWEST_CHAINS))
        first, batch = max(first, len(variants)), max(FEWEST_CHAINS, len(variants))
        chains = self._run(
            variants, plan._replace(draws=DRAWS // first), range(first), settings.seed
        )
        edges = max(np.mean([len(chain[-1]) for chain in chains]), 1)
        needed = CHAINS_PER_VARIANCE * (first * (errors(chains) ** 2).sum() / edges) ** 2
        usual = np.clip(min(needed, max(most, LEAST_SHARE * needed)), FEWEST_CHAINS, MOST_CHAINS)
        # No number of chains would lessen what the imputations differ by.
        count = batch * round(effort * (batch if len(variants) > 1 else usual) / batch)
        if count <= first or self.runtime.control.expired:
            return chains
        each = min(math.ceil(DRAWS * 1.5 * max(effort, 1) / count), len(chains[0]))
        more = self._run(variants, plan._replace(draws=each), range(first, count), settings.seed)
        if self.runtime.control.expired:
            return chains
        return [spaced(chain, each) for chain in chains] + more


def spaced(draws: Chain, count: int) -> Chain:
    return [draws[k] for k in np.arange(1, count + 1) * len(draws) // count - 1]


def errors(chains: list[Chain]) -> np.ndarray:
    """Return the Monte Carlo standard error of each drawn edge's share."""
    drawn = [np.concatenate(chain) for chain in chains]
    edges = np.unique(np.concatenate(drawn))
    counts = np.array(
        [np.bincount(np.searchsorted(edges, own), minlength=len(edges)) for own in drawn]
    )
    shares = counts / np.array(list(map(len, chains)))[:, None]
    return shares.std(axis=0, ddof=1) / len(chains) ** 0.5


def _run_each(
    variants: list[Variant],
    rules: Rules,
    plan: Plan,
    jobs: Sequence[tuple[int, int, float, int]],
    control: TaskControl,
) -> list[Chain]:
    """The chains of one variant share the scores that they have worked out."""
    chains: list[Chain] = []
    for variant, own in groupby(jobs, key=lambda job: job[0]):
        target, starts = writable(variants[variant].target), variants[variant].starts
        space = workspace(target.likelihood, len(target.allowed))
        for _, k, warmth, seed in own:
            if chains and control.expired:
                chains.append(chains[-1][:1])
            else:
                chain = MarkovChain(target, rules, starts[k % len(starts)], seed, space)
                chains.append(chain.run(plan, warmth, control))
    return chains
