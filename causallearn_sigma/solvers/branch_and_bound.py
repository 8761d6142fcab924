"""The compiled exact solver, run in slices so that it can be stopped."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..runtime import Watch
from .board import Landscape
from .compiled.branch import explore
from .compiled.reach import LOOP
from .compiled.tree import BOUND, DEPTH, HIGH, LOW, WHOLE, WORK, Tree
from .layout import Portable, vectors
from .path_costs import path_costs
from .problem import BIT, EDGE_ROWS, GRAPH_ROWS, Literal, Problem
from .prover import Outcome

SLICE_WORK = 5_000_000
FIRST_DEPTH = 16


def _deepened(tree: Tree) -> Tree:
    def doubled(name: str) -> Any:
        return np.concatenate([getattr(tree, name)] * 2)

    return tree._replace(**{k: doubled(k) for k in ("graphs", "skeletons", "probes", "stale")})


class BranchAndBound(Portable):
    """A `Prover`."""

    parallel = True

    def __init__(self, problem: Problem, landscape: Landscape) -> None:
        self.landscape = landscape
        self.costs = path_costs(problem)
        self.pairs = np.column_stack(np.triu_indices(problem.size, 1))
        # Without interventions or rules, every graph has the σ-separations of an ancestral one.
        self.ancestral_suffices = problem.sigma and not (problem.rules or problem.intervened.any())

    def minimize(
        self, assumptions: tuple[Literal, ...], bound: int, budget: float, watch: Watch
    ) -> Outcome:
        rules = self.landscape.rules(*assumptions)
        tree = self._tree(ancestral=self.ancestral_suffices and not assumptions)
        nodes = BIT[: self.landscape.size]
        tree.graphs[0, LOW, :EDGE_ROWS] = rules.fixed[1, :EDGE_ROWS]
        tree.graphs[0, HIGH, :EDGE_ROWS] = nodes.sum() & ~nodes & ~rules.fixed[0, :EDGE_ROWS]
        counters = tree.counters
        counters[BOUND] = bound
        # A slice must outlast the evaluation that it starts with.
        slice_work = max(SLICE_WORK, 100 * len(self.landscape.lanes.ends) * len(nodes))
        while counters[DEPTH] >= 0 and counters[WORK] < budget and not watch.expired:
            if counters[DEPTH] == len(tree.graphs) - 1:
                tree = _deepened(tree)
            before = int(counters[WORK])
            explore(self.landscape.lanes, rules, tree, int(min(before + slice_work, budget + 1)))
            watch.advance(int(counters[WORK]) - before)
        found = tree.found if counters[BOUND] < bound else None
        return Outcome(found, bool(counters[DEPTH] < 0), int(counters[WORK]))

    def _tree(self, *, ancestral: bool) -> Tree:
        size, blocks = self.landscape.size, len(self.landscape.lanes.ends)
        pairs = len(self.pairs)
        depth = FIRST_DEPTH
        return Tree(
            graphs=np.zeros((depth, 2, GRAPH_ROWS, size), np.int64),
            skeletons=np.zeros((depth, size + 1, size), np.int64),
            probes=np.zeros((depth, 2, pairs, WHOLE + 1), np.int64),
            stale=np.ones((depth, 2, pairs), np.int64),
            pairs=self.pairs,
            costs=self.costs,
            states=vectors(2 * blocks + 1, size, LOOP + 1),
            paid=np.zeros((2, size, size), np.int64),
            trial_skeleton=np.zeros((size + 1, size), np.int64),
            trial=np.zeros((GRAPH_ROWS, size), np.int64),
            found=np.zeros((EDGE_ROWS, size), np.int64),
            counters=np.zeros(WORK + 1, np.int64),
            ancestral=ancestral,
        )
