"""The compiled exact solver, run in slices so that it can be stopped and shared among workers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...support.runtime import Runtime, TaskControl
from ..compilation import compile_kernel
from ..compiled.branch import explore
from ..compiled.reach import LOOP
from ..compiled.tree import BOUND, DEPTH, HIGH, LOW, WHOLE, WORK, Tree
from ..lanes import vectors
from ..packed import PackedProblem, Portable
from ..problem import BIT, EDGE_ROWS, GRAPH_ROWS, Ints, Literal, Problem, tiny_problem
from .path_costs import path_costs
from .protocol import Outcome

SLICE_WORK = 5_000_000
SPARE_DEPTH = 32  # a slice ends early if its stack grows by more than this
STACKS = 8  # explored side by side; fixed, so that the answer does not depend on the workers
EDGE_PRIORITY = 0.2  # against choosing an adjacency, which settles more at once
TRIAL_SHARE = 0.1  # of a budget, after which a proof may be given up
BENEFIT_OF_DOUBT = 100  # a proof may speed up this much, as the dearer halves are done first


class Stack(NamedTuple):
    """Open nodes of the tree, as in `Tree`. The first has the most below it."""

    graphs: Ints
    skeletons: Ints
    probes: Ints
    stale: Ints
    splits: Ints

    @property
    def depth(self) -> int:
        return len(self.graphs)

    def part(self, nodes: slice) -> Stack:
        return Stack(*(array[nodes] for array in self))


class Progress(NamedTuple):
    stack: Stack
    bound: int
    found: Ints
    work: int


def _shared_out(stacks: list[Stack]) -> list[Stack]:
    stacks = sorted((stack for stack in stacks if stack.depth), key=lambda stack: stack.depth)
    while 0 < len(stacks) < STACKS and stacks[-1].depth > 1:
        deepest = stacks.pop()
        stacks += [deepest.part(slice(1)), deepest.part(slice(1, None))]
        stacks.sort(key=lambda stack: stack.depth)
    return stacks


def _is_hopeless(stacks: list[Stack], share_spent: float) -> bool:
    """Estimate the share of the tree that is done, as if each split halved it."""
    done = 1 - sum((0.5**stack.splits).sum() for stack in stacks)
    return done * BENEFIT_OF_DOUBT < share_spent


class Explorer(Portable):
    """What a worker needs to explore a stack."""

    def __init__(self, problem: Problem, packed: PackedProblem, edge_priority: float) -> None:
        self.packed, self.edge_priority = packed, edge_priority
        self.costs = path_costs(problem)
        self.pairs = np.column_stack(np.triu_indices(problem.size, 1))
        # Without interventions or rules, every graph has the σ-separations of an ancestral one.
        self.ancestral_suffices = problem.sigma and not (
            problem.rules or (problem.intervened | problem.entered).any()
        )

    def root(self, assumptions: tuple[Literal, ...]) -> Stack:
        size, pairs = self.packed.size, len(self.pairs)
        forbidden, required = self.packed.rules(*assumptions).fixed[:, :EDGE_ROWS]
        graphs = np.zeros((1, 2, GRAPH_ROWS, size), np.int64)
        graphs[0, LOW, :EDGE_ROWS] = required
        graphs[0, HIGH, :EDGE_ROWS] = BIT[:size].sum() & ~BIT[:size] & ~forbidden
        return Stack(
            graphs,
            skeletons=np.zeros((1, size + 1, size), np.int64),
            probes=np.zeros((1, 2, pairs, WHOLE + 1), np.int64),
            stale=np.ones((1, 2, pairs), np.int64),
            splits=np.zeros(1, np.int64),
        )

    def advance(
        self,
        stack: Stack,
        assumptions: tuple[Literal, ...],
        bound: int,
        work: int,
        control: TaskControl,
    ) -> Progress:
        size, blocks = self.packed.size, len(self.packed.lanes.ends)
        graphs, skeletons, probes, stale, splits = (
            np.concatenate([array, np.zeros((SPARE_DEPTH, *array.shape[1:]), np.int64)])
            for array in stack
        )
        tree = Tree(
            graphs,
            skeletons,
            probes,
            stale,
            splits,
            self.pairs,
            self.costs,
            states=vectors(2 * blocks + 1, size, LOOP + 1),
            paid=np.zeros((2, size, size), np.int64),
            trial_skeleton=np.zeros((size + 1, size), np.int64),
            trial=np.zeros((GRAPH_ROWS, size), np.int64),
            found=np.zeros((EDGE_ROWS, size), np.int64),
            counters=np.zeros(WORK + 1, np.int64),
            ancestral=self.ancestral_suffices and not assumptions,
            edge_priority=self.edge_priority,
        )
        counters = tree.counters
        counters[DEPTH], counters[BOUND] = stack.depth - 1, bound
        if not control.expired:
            explore(self.packed.lanes, self.packed.rules(*assumptions), tree, work)
        left = Stack(graphs, skeletons, probes, stale, splits).part(slice(counters[DEPTH] + 1))
        return Progress(left, int(counters[BOUND]), tree.found, int(counters[WORK]))


class BranchAndBound:
    """A `Prover`."""

    def __init__(
        self,
        problem: Problem,
        packed: PackedProblem,
        runtime: Runtime,
        edge_priority: float = EDGE_PRIORITY,
    ) -> None:
        self.explorer = Explorer(problem, packed, edge_priority)
        self.runtime = runtime
        # A slice must outlast the evaluation that it starts with.
        self.slice_work = max(SLICE_WORK, 100 * len(packed.lanes.ends) * problem.size)

    def minimize(
        self, assumptions: tuple[Literal, ...], bound: int, budget: float, control: TaskControl
    ) -> Outcome:
        stacks, found, spent = [self.explorer.root(assumptions)], None, 0
        while stacks and spent < budget and not control.expired:
            if spent >= TRIAL_SHARE * budget and _is_hopeless(stacks, spent / budget):
                break
            step = min(budget - spent, max(TRIAL_SHARE * budget, spent / 2))
            work = int(min(self.slice_work, step / len(stacks) + 1))
            tasks = [(stack, assumptions, bound, work) for stack in stacks]
            runtime = self.runtime if len(tasks) > 1 else self.runtime.serial()
            reports = list(runtime.map(self.explorer.advance, tasks, control))
            for report in reports:
                spent += report.work
                control.advance(report.work)
                if report.bound < bound:
                    bound, found = report.bound, report.found
            stacks = _shared_out([report.stack for report in reports])
        return Outcome(found, not stacks, spent)


def compile_prover(runtime: Runtime) -> None:
    def use() -> None:
        problem = tiny_problem()
        prover = BranchAndBound(problem, PackedProblem.of(problem), Runtime())
        prover.minimize((), 1, math.inf, TaskControl())

    compile_kernel(explore, use, runtime)
