"""Searching apart in the parts of a problem that no dependence joins.

Their runs are then scored on the whole problem, so every loss is a true one. Proofs are about
the whole as well, since noise can make it pay to join two parts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...support.runtime import Runtime, TaskControl
from ..budgets import SearchBudget
from ..connections import loop_labels
from ..cutting import among, only_nodes
from ..masks import as_rows
from ..packed import PackedProblem
from ..problem import (
    BIT,
    EDGE_ROWS,
    UNSEEN,
    Cell,
    Ints,
    Literal,
    Problem,
    RivalTable,
    unpack,
)
from ..scorer import Scorer
from .independent_runs import RUNS, RunTables, search
from .local_search import SearchRun

LEAST_NODES = 12  # a smaller problem is as quick in one piece
SMALL_PART = 8  # nodes; smaller parts are searched together, since each search has a fixed cost
LARGEST_SHARE = 0.8  # of the nodes, that one part may have for splitting to pay


def independent_parts(problem: Problem, lawful: Ints) -> list[Ints] | None:
    """Return the nodes of each part, without those that stand alone. None means one piece."""
    size, claims = problem.size, problem.claims
    if size < LEAST_NODES or problem.compound_rules.parts or problem.question is not None:
        return None
    entered = as_rows(claims.entered, size)
    if len({*claims.x, *claims.y}) < size:  # a node that no test ends at may belong anywhere
        return None
    linked, dependent = np.logical_or(*unpack(lawful[:EDGE_ROWS])), claims.weight < 0
    linked[claims.x[dependent], claims.y[dependent]] = True
    shift, target = np.nonzero(entered & dependent[:, None])
    linked[target, claims.y[shift]] = True
    labels = loop_labels(linked | linked.T)
    parts: list[Ints] = []
    for nodes in sorted((np.flatnonzero(labels == k) for k in np.unique(labels)), key=len):
        if len(nodes) > 1:
            joins = parts and len(parts[-1]) + len(nodes) <= SMALL_PART
            parts.append(np.union1d(parts.pop(), nodes) if joins else nodes)
    return parts if max(map(len, parts), default=0) <= LARGEST_SHARE * size else None


def search_apart(
    scorer: Scorer,
    problem: Problem,
    parts: Sequence[Ints],
    questions: Sequence[Cell],
    starts: Sequence[Ints],
    budget: SearchBudget,
    seed: int,
    runtime: Runtime,
    control: TaskControl,
) -> RunTables:
    """Do as `search` does, with a share of the budget for each part."""
    found, complete, left = [], True, problem.size
    for nodes in parts:
        of_part = Scorer(PackedProblem.of(_restricted(problem, nodes)))
        of_part.offer(among(scorer.best, nodes))
        runs = search(
            of_part,
            _cells_among(questions, nodes),
            [among(start, nodes) for start in starts],
            budget.share(len(nodes) / problem.size),
            seed,
            runtime,
            control.share(0.8 * len(nodes) / left),
        )
        found.append([*runs.tables, of_part.table])
        complete, left = complete and runs.complete, left - len(nodes)
    tasks = [
        (scorer.packed, parts, [tables[k] for tables in found], questions) for k in range(RUNS + 1)
    ]
    *tables, joint = runtime.map(_joined, tasks, control)
    pooled = SearchRun(scorer, questions, seed, control)
    pooled.pool([joint, *tables])
    pooled.settle()
    return RunTables(tables, complete and not control.expired)


def _joined(
    packed: PackedProblem,
    parts: Sequence[Ints],
    tables: Sequence[RivalTable],
    questions: Sequence[Cell],
    control: TaskControl,
) -> RivalTable:
    """Put the parts' best graphs together, and try each rival there and each edge between parts."""
    scorer = Scorer(packed)
    best = np.zeros_like(scorer.best)
    for nodes, table in zip(parts, tables, strict=True):
        best = _with_part(best, nodes, table.best[None, :EDGE_ROWS])[0]
    scorer.offer(best)
    for nodes, table in zip(parts, tables, strict=True):
        rivals = np.unique(table.rival[table.rival_loss < UNSEEN], axis=0)
        if not control.expired:
            scorer.walk(_with_part(best, nodes, rivals), 0, 0, 0.0)
    SearchRun(scorer, questions, 0, control).settle()
    return scorer.table


def _with_part(graph: Ints, nodes: Ints, part: Ints) -> Ints:
    """Return a copy of the graph for each of a part's graphs, with that one's edges."""
    graphs = np.repeat(graph[None], len(part), axis=0)
    graphs[:, :EDGE_ROWS, nodes] = (unpack(part) * BIT[nodes, None]).sum(axis=-2)
    return graphs


def _cells_among(cells: Sequence[Cell], nodes: Ints) -> list[Cell]:
    at = {v: k for k, v in enumerate(nodes.tolist())}
    return [Cell(kind, at[a], at[b]) for kind, a, b in cells if a in at and b in at]


def _restricted(problem: Problem, nodes: Ints) -> Problem:
    rules = [
        Literal(cell, value)
        for value in (False, True)
        for cell in _cells_among([c for c, wanted in problem.literals if wanted == value], nodes)
    ]
    return replace(only_nodes(problem, nodes)[0], rules=tuple(rules))
