"""Testing what one graph implies, and finding the edges that would mend it."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..citests.residual import Residual
from ..searching.hypotheses import Hypotheses, build_problem
from ..solvers.connections import Connections, reach
from ..solvers.engine import in_windows
from ..solvers.problem import BIDIRECTED, DIRECTED, EDGE_ROWS, Flags
from ..statements import plan
from ..statements.record import Evidence
from ..support.runtime import Runtime
from ..support.wording import count_text
from .gatherer import Gatherer
from .independences.source import FAR_DATASETS
from .request import Request

MOST_SUGGESTED, PAIRS_TRIED, MOST_SHOWN = 5, 8, 10
MORE_TERMS = 4  # fewer miss fast curves, and then reject true graphs
PRICE_OF_A_TEST = 3.0  # in −log p, so that an edge gains nothing by excusing tests that pass


@dataclass(frozen=True, eq=False, repr=False)
class GraphCheck:
    """Whether the data contradict a graph. One that passes may still be wrong.

    Attributes
    ----------
    rejected : bool
        Whether `p_value` is below `alpha`.
    p_value : float
        That of the worst test, corrected for their number.
    alpha : float
        The chance of rejecting a true graph.
    table : DataFrame
        The implied independences that fail, the worst first: `x`, `y`, `given`, `dataset`,
        `p_value` and `corrected_p_value`.
    tests : DataFrame
        The same for all that were tested.
    suggested_edges : DataFrame
        The edges whose addition would help most, each after those above it: `source`, `target`,
        `kind`, and how many failures it `explains`. The tests seldom settle an edge's kind.
    """

    rejected: bool
    p_value: float
    alpha: float
    table: pd.DataFrame
    tests: pd.DataFrame
    suggested_edges: pd.DataFrame

    def __repr__(self) -> str:
        if self.tests.empty:
            return "The graph implies no independence that these data can test."
        count = f"{count_text(len(self.tests), 'implied independence')}"
        verdict = f"p = {self.p_value:.2g}" if self.p_value > 1e-16 else "p < 1e-16"
        if not self.rejected:
            return (
                f"The graph is not rejected ({verdict}, over {count}). Other graphs may pass too."
            )
        lines = [f"The graph is rejected ({verdict}). Of {count}, {len(self.table)} failed:"]
        for x, y, given, *_ in self.table.head(MOST_SHOWN).itertuples(index=False):
            lines.append(f"  {x} and {y}" + f", given {', '.join(map(str, given))}" * bool(given))
        lines += [f"  and {len(self.table) - MOST_SHOWN} more"] * (len(self.table) > MOST_SHOWN)
        lines += ["Adding these edges would help most:"] * bool(len(self.suggested_edges))
        for a, b, kind, explains in self.suggested_edges.itertuples(index=False):
            lines.append(f"  {a} {'-->' if kind == 'directed' else '<->'} {b}  explains {explains}")
        return "\n".join(lines)


def implied_tests(request: Request, edges: Flags, alpha: float, runtime: Runtime) -> GraphCheck:
    """`edges` are `[kind, a, b]`, on the study's variables."""
    study = request.study
    if any(d.is_context for d in study.datasets):
        unknown = next(d for d in study.datasets if d.is_context)
        raise ValueError(
            f"targets: a graph implies nothing about {unknown.title}, whose targets are unknown. "
            "Name them, or leave that condition out."
        )
    test = copy(request.test)
    if isinstance(test, Residual):
        test.more_terms = MORE_TERMS
    gatherer = Gatherer(
        study, test, request.evidence_options, request.settings.seed, runtime, by_name=True
    )
    nodes, size = gatherer.scope.nodes, gatherer.scope.variables
    order = [study.variables.index(v) for v in nodes[:size]]
    graph = np.zeros((EDGE_ROWS, len(nodes), len(nodes)), bool)
    graph[:, :size, :size] = edges[:, order][:, :, order]
    checks, gatherer.graph = gatherer.scope.checks(graph), graph
    cut = {nodes.index(v) for d in study.datasets for v in d.perfect_targets if v in nodes}
    pairs = (p for p in plan.pairs(size, size) if not checks.adjacent[p] or cut.intersection(p))
    queries = ((checks.separator(*pair), FAR_DATASETS) for pair in pairs)
    shortcut = gatherer.independences.screen(graph).of_far if in_windows(size) else None
    gatherer.independences.runner.ask(queries, shortcut=shortcut)
    for shifts in gatherer.shifts:
        shifts.check(graph)
    evidence = gatherer.evidence()
    assert evidence.tests
    every = replace(evidence, weight=np.ones(len(evidence.x)))
    connections = Connections(build_problem(every, Hypotheses(request.hypotheses.separation)))
    log_p = evidence.tests.log_p
    chosen = np.flatnonzero(~connections.connected(graph) & ~np.isnan(log_p))
    chosen = chosen[np.argsort(log_p[chosen], kind="stable")]
    p = np.exp(log_p[chosen])
    corrected = -np.expm1(len(chosen) * np.log1p(-p.clip(0, 1 - 1e-16)))
    rows = [
        (s.x, s.y, tuple(sorted(s.given, key=str)), evidence.tests.labels[k])
        for s, k in zip(evidence.statements(chosen), evidence.tests.dataset[chosen], strict=True)
    ]
    tests = pd.DataFrame(rows, columns=["x", "y", "given", "dataset"])
    tests = tests.assign(p_value=p, corrected_p_value=corrected)
    mends = list(_mending_edges(evidence, connections, graph, chosen, corrected < alpha))
    suggested = pd.DataFrame(mends, columns=["source", "target", "kind", "explains"])
    least = float(corrected.min(initial=1))
    return GraphCheck(least < alpha, least, alpha, tests[corrected < alpha], tests, suggested)


def _mending_edges(
    evidence: Evidence, connections: Connections, graph: Flags, tests: np.ndarray, fails: Flags
) -> Iterator[tuple[object, object, str, int]]:
    """Add one edge at a time, the one that excuses most. `tests` are the worst first."""
    assert evidence.tests
    nodes, worth = evidence.nodes, -np.maximum(evidence.tests.log_p[tests], -1e4) - PRICE_OF_A_TEST
    ends = [[v] for v in range(len(nodes))]
    ends += [list(map(nodes.index, shift.targets)) for shift in evidence.shifts]
    is_left = np.ones(len(tests), bool)

    def added(kind: int, a: int, b: int) -> Flags:
        wider = graph.copy()
        wider[kind, a, b] = True
        wider[BIDIRECTED] |= wider[BIDIRECTED].T
        return wider

    for _ in range(MOST_SUGGESTED):
        failing = tests[fails & is_left]
        pairs = dict.fromkeys((int(evidence.x[k]), v) for k in failing for v in ends[evidence.y[k]])
        above, options = reach(graph[DIRECTED]), []
        for a, b in [pair for pair in pairs if pair[0] != pair[1]][:PAIRS_TRIED]:
            for edge in (DIRECTED, a, b), (DIRECTED, b, a), (BIDIRECTED, a, b):
                excused = connections.connected(added(*edge))[tests] & is_left
                # The plainest failures count, and among equals an arrow that closes no loop.
                price = 1 if edge[0] == BIDIRECTED else 2 * above[edge[2], edge[1]]
                gain = (
                    worth[excused & ~fails].sum() + np.linalg.norm(worth[excused & fails]) - price
                )
                on_pair = worth[(evidence.x[tests] == a) & (evidence.y[tests] == b) & excused]
                options += [(on_pair.max(initial=0), gain, edge, excused)] * bool(
                    (excused & fails).any()
                )
        if not options:
            return
        *_, (kind, a, b), excused = max(options, key=lambda option: option[0] + option[1])
        yield (
            nodes[a],
            nodes[b],
            "directed" if kind == DIRECTED else "bidirected",
            int((excused & fails).sum()),
        )
        graph, is_left = added(kind, a, b), is_left & ~excused
