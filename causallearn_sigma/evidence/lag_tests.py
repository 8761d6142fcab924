"""The statements on a table of `lagged`: those within a step, and one for each lag and outcome."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..citests.tails import log_tail
from ..graphs.nodes import Node
from ..innovations.design import DETERMINED, FEWEST_LEFT, LINE, SHOCK, LagDesign
from ..solvers.masks import mask_array, node_mask
from ..solvers.problem import Flags
from ..statements.record import POOLED, Evidence
from ..statements.weights import weigh_tests

RIDGE = 1e-3


def with_lag_tests(
    step: Evidence, design: LagDesign, likely: Flags, names: dict[Node, tuple[Node, int]]
) -> Evidence:
    """`likely` is `[lag, cause, outcome]`, from lag 0, and `names` are the past columns."""
    tests, variables, size = step.tests, design.study.variables, len(step.nodes)
    assert tests
    node = np.full(likely.shape[:2], -1)
    node[0] = [step.nodes.index(v) for v in variables]
    for k, (v, lag) in enumerate(names.values()):
        node[lag, variables.index(v)] = size + k
    found, of_past = [], node_mask(range(size, size + len(names)))
    for v in np.unique(design.owner[design.has_past]).tolist():
        tested = list(_tests_on(v, design, likely[..., v]))
        causes = {*node[0, likely[0, :, v]].tolist(), *(int(node[own[0]]) for own in tested)} - {-1}
        for cell, log_p, rows in (own for own in tested if node[own[0]] >= 0):
            found.append((node[cell], node[0, v], node_mask(causes - {node[cell]}), log_p, rows))
    x, y, sets, log_ps, counts = ([row[k] for row in found] for k in range(5))
    always = np.bitwise_and.reduce(step.intervened) if len(step.x) else 0
    pooled = tests.labels.index(POOLED) if POOLED in tests.labels else 0
    return replace(
        step,
        nodes=(*step.nodes, *names),
        x=np.append(step.x, np.array(x, int)),
        y=np.append(step.y + len(names) * (step.y >= size), np.array(y, int)),
        given=np.append(step.given | of_past, mask_array(map(int, sets))),
        intervened=np.append(step.intervened, mask_array([always] * len(x))),
        weight=np.append(step.weight, weigh_tests(np.array(log_ps), tests.alpha, oracle=False)),
        tests=replace(
            tests,
            dataset=np.append(tests.dataset, np.full(len(x), pooled)),
            rows=np.append(tests.rows, np.array(counts, int)),
            log_p=np.append(tests.log_p, log_ps),
        ),
    )


def _tests_on(
    v: int, design: LagDesign, likely: Flags
) -> Iterator[tuple[tuple[int, int], float, int]]:
    """Yield each lag and cause, its Wald test given the others and the likely causes within the
    step, and the rows. Where those are few, only the likely lags are tested."""
    columns = np.flatnonzero((design.owner == v) & design.has_past)
    is_free = ~design.is_set[design.condition, v]
    if (is_free & design.is_usable[:, v]).sum() < FEWEST_LEFT:
        return
    given = design.given(int(columns[0]), is_free)
    lag = np.append(design.lag + 1, np.zeros(design.size, int))
    cause = design.owner[column := np.append(design.cause, np.arange(design.size))]
    form, is_likely = np.append(design.form, [LINE] * design.size), likely[lag, cause]
    has_room = 2 * design.lags * design.size < given.freedom
    is_term = (is_likely & (form != SHOCK)) | ((form == LINE) & (lag > 0) & has_room)
    is_term &= design.has_past[column] & (given.gram.diagonal()[: len(lag)] > DETERMINED)
    at, outcomes = np.flatnonzero(is_term), design.count + columns[len(columns) > 1 :]
    inverse = np.linalg.inv(given.gram[np.ix_(at, at)] + RIDGE * np.eye(len(at)))
    slopes = inverse @ (shared := given.gram[np.ix_(at, outcomes)])
    left = given.gram[np.ix_(outcomes, outcomes)] - shared.T @ slopes
    precision = np.linalg.pinv(left) * max(given.freedom - len(at), 1) / design.inflation
    for k, a in sorted({(int(lag[t]), int(cause[t])) for t in at if lag[t]}):
        own = np.flatnonzero((lag[at] == k) & (cause[at] == a))
        chi2 = slopes[own].T @ np.linalg.solve(inverse[np.ix_(own, own)], slopes[own]) @ precision
        terms = max(len(own) - design.is_mark[column[at[own[0]]]], 1)  # marks add up to 1
        yield (k, a), log_tail(chi2.trace(), terms * len(outcomes)), len(given.terms)
