"""From a result's draws to the graphs that its model is fitted to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..data.datasets import Study
from ..data.lagging.past import past_columns
from ..graphs.nodes import Node
from ..mechanisms.equations import Mechanisms
from ..mechanisms.fitting import fit, rows_of
from ..mechanisms.treatments import SHIFTED
from ..posterior.features import FAINTEST
from ..posterior.record import Draws
from ..searching.solved import Solved
from ..solvers.connections import widest_paths
from ..solvers.problem import DIRECTED, Flags, Ints
from ..statements.order import tier_numbers
from ..statements.statement import Context
from ..support.options import start_runtime
from .identifier import Graphs
from .shared_past import with_shared_past

Spare = Mapping[Node, Sequence[Node]]  # the columns that only the model has, with their parents
FITTED_GRAPHS, IDENTIFIED_GRAPHS = 60, 200  # more follow the draws closer, and take longer


def _among_variables(solved: Solved, draws: Draws, spare: Spare, count: int) -> tuple[Ints, Flags]:
    """Return the edges, by the variables' positions, and which of so many graphs have each."""
    position = np.full(draws.size, -1)
    position[solved.order] = np.arange(len(solved.order))
    kind, *pairs = np.unravel_index(draws.edges, draws.lone_steps.shape)
    a, b = position[np.array(pairs)]
    a, b = np.where(kind == DIRECTED, [a, b], np.sort([a, b], axis=0))
    # The golden ratio spreads even the first few over all the chains.
    others = (np.arange(1, count) * (5**0.5 - 1) / 2 % 1 * len(draws.present)).astype(int)
    chosen = np.append(draws.typical[0], others)
    edges, present = np.column_stack([kind, a, b]), draws.present[chosen]
    at = {v: k for k, v in enumerate((*solved.variables, *spare))}
    fixed = [(DIRECTED, at[u], at[v]) for v, parents in spare.items() for u in parents]
    edges = np.vstack([edges, np.array(fixed, np.int64).reshape(-1, 3)])
    present = np.pad(present, ((0, 0), (0, len(fixed))), constant_values=True)
    if factors := draws.factors:  # which come last
        size, count = len(solved.order), len(factors.names)
        ends = np.append(solved.order, draws.size + np.arange(count))
        a, b = np.nonzero(np.arange(size + count) > np.arange(size, size + count)[:, None])
        a, b = np.hstack([[a, b], np.indices((count, size)).reshape(2, -1)])
        edges = np.vstack(
            [edges, np.column_stack([b >= size, a + len(at), b + len(spare) * (b >= size)])]
        )
        present = np.hstack([present, factors.edges[chosen][:, a, ends[b]]])
    is_kept = (edges.min(axis=1) >= 0) & present.any(axis=0)
    return edges[is_kept], present[:, is_kept]


def fit_to_draws(solved: Solved, draws: Draws, study: Study, spare: Spare) -> Mechanisms:
    edges, present = _among_variables(solved, draws, spare, FITTED_GRAPHS)
    edges, present = with_shared_past(edges, present, solved.variables, to_fit=True)
    # A sparse graph drops faint arrows, and their sum may be large. Where the order is known they
    # can do no harm, so all but the likeliest graph get them, except beside a hidden cause.
    tiers, (kind, a, b) = tier_numbers(solved.hypotheses.tiers, study.variables), edges.T
    for k in np.flatnonzero((kind == DIRECTED) & (tiers[a] > 0) & (tiers[a] < tiers[b])):
        is_tie = (kind != DIRECTED) & (a == min(a[k], b[k])) & (b == max(a[k], b[k]))
        present[1:, k] |= ~present[1:, is_tie].any(axis=1)
    targets = {
        node.condition: np.flatnonzero(draws.probabilities[DIRECTED, k, solved.order] > 0.5)
        for node, k in solved.position.items()
        if isinstance(node, Context)
    }
    runtime = start_runtime(**solved.runtime_options)
    rows = rows_of(study, targets)
    # A reagent that leaves its target's amount alone tells nothing of the slope in that amount.
    for context, aimed in solved.soft_conditions.items():
        if context.condition in rows.labels and all(
            solved.of_target(context, v) <= 0 for v in aimed
        ):
            is_out = (edges[:, 0] == DIRECTED) & np.isin(
                edges[:, 1], list(map(solved.variables.index, aimed))
            )
            treated = rows.treatment[rows.labels.index(context.condition)]
            treated[edges[is_out, 2]] = np.maximum(treated[edges[is_out, 2]], SHIFTED)
    return fit(study, rows, [edges[flags] for flags in present], runtime)


def graphs_of(solved: Solved, draws: Draws, paths: np.ndarray, spare: Spare) -> Graphs:
    known, variables = solved.hypotheses, (*solved.variables, *spare)
    paths, at = np.pad(paths, (0, len(spare))), {v: k for k, v in enumerate(variables)}
    for u, v in [(at[part], at[name]) for name in list(spare)[::-1] for part in spare[name]]:
        paths[:, v] = np.maximum(paths[:, v], paths[:, u])
        paths[u, v] = 1
    if factors := draws.factors:
        acts, variables = factors.acts.mean(axis=0)[:, solved.order], (*variables, *factors.names)
        acts = np.pad(acts, ((0, 0), (0, len(spare))))
        paths = np.vstack([paths, (acts + acts @ paths).clip(0, 1)])
        paths = np.pad(paths, ((0, 0), (0, len(acts))))
    edges, present = _among_variables(solved, draws, spare, IDENTIFIED_GRAPHS)
    edges, present = with_shared_past(edges, present, solved.variables)
    if past := [at[v] for v in past_columns(solved.variables)]:
        within = (edges[:, 0] == DIRECTED) & np.isin(edges[:, 2], past)
        paths[tuple(edges[within, 1:].T)] = present[:, within].mean(axis=0)
        paths[past] = widest_paths(paths, FAINTEST)[past].clip(paths[past])
    inputs = set(known.exogenous).difference(past_columns(variables))
    is_exogenous = np.array([v in inputs for v in variables])
    return Graphs(edges, present, paths, tier_numbers(known.tiers, variables), is_exogenous, False)
