"""A result's confidences, statements and tests as DataFrames."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..effects.arrows import Arrow
from ..graphs.nodes import Node
from ..searching.solved import Solved
from ..solvers.problem import BIDIRECTED, DIRECTED, Flags
from ..solvers.solution import Solution
from ..statements.record import Evidence
from ..statements.statement import Statement, is_variable
from ..support.options import POSTERIOR
from .posterior import Posterior


def _index(labels: Any) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False)


def with_status(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    """Tabulate rows that end in a `Confidence`."""
    table = [(*labels, float(value), value.status) for *labels, value in rows]
    return pd.DataFrame(table, columns=[*columns, "confidence", "status"])


def grids(
    solved: Solved, kind: int, solution: Solution | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a matrix of confidences, and that of their statuses."""
    names, (values, statuses) = _index(solved.variables), solved.matrix(kind, solution)
    return pd.DataFrame(values, names, names), pd.DataFrame(statuses, names, names)


def target_grids(solved: Solved) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, columns = _index(c.condition for c in solved.contexts), _index(solved.variables)
    values, statuses = (
        np.full((len(rows), len(columns)), -np.inf),
        np.empty((len(rows), len(columns)), object),
    )
    statuses[:] = solved.confidence(-np.inf, "exact").status
    for k, context in enumerate(solved.contexts):
        for v in solved.soft_conditions.get(context, solved.variables):
            cell, found = (k, solved.variables.index(v)), solved.of_target(context, v)
            values[cell], statuses[cell] = found, found.status
    return pd.DataFrame(values, rows, columns), pd.DataFrame(statuses, rows, columns)


def square(variables: Sequence[Node], values: np.ndarray) -> pd.DataFrame:
    names = _index(variables)
    return pd.DataFrame(values, names, names, copy=True)


def edge_table(solved: Solved, posterior: Posterior | None = None) -> pd.DataFrame:
    """Without the posterior, there are only the confidences."""
    names, parts = _index(solved.variables), []
    others = ~np.eye(len(names), dtype=bool)
    directed = hidden = linked = np.full(others.shape, np.nan)
    if posterior and posterior.has_probabilities:
        directed, hidden, linked = posterior.directed, posterior.hidden, posterior.linked
    for word, kind, pairs, chances in (
        ("directed", DIRECTED, others, directed),
        ("bidirected", BIDIRECTED, np.triu(others), hidden),
    ):
        (a, b), (values, statuses) = np.nonzero(pairs), solved.matrix(kind)
        columns = {
            "source": names[a],
            "target": names[b],
            "kind": word,
            "confidence": values[a, b],
            "status": statuses[a, b],
            "probability": chances[a, b],
            "link_probability": linked[a, b],
            "rests_on_shape": posterior.by_shape[a, b] if posterior and kind == DIRECTED else False,
        }
        if posterior:
            columns |= _arrow_columns(posterior.arrows if kind == DIRECTED else {}, pairs)
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _arrow_columns(arrows: Mapping[tuple[int, int], Arrow], pairs: Flags) -> dict[str, np.ndarray]:
    signs, numbers = np.full(pairs.shape, "", object), np.full((2, *pairs.shape), np.nan)
    for (a, b), arrow in arrows.items():
        if max(a, b) < len(pairs):  # else it is a factor's or a formula's
            signs[a, b], numbers[:, a, b] = arrow.sign, arrow[1:]
    return dict(zip(Arrow._fields, (array[pairs] for array in (signs, *numbers)), strict=True))


def target_probabilities(posterior: Posterior) -> pd.DataFrame:
    """A soft condition has the targets that it was given."""
    solved, arrows = posterior.solved, posterior.draws.probabilities[DIRECTED]
    rows = [
        arrows[solved.position[c], solved.order]
        if c in solved.position
        else [v in solved.soft_conditions[c] for v in solved.variables]
        for c in solved.contexts
    ]
    values = np.array(rows, float).reshape(len(rows), len(solved.variables))
    return pd.DataFrame(
        values, _index(c.condition for c in solved.contexts), _index(solved.variables)
    )


def target_table(solved: Solved) -> pd.DataFrame:
    values, statuses = target_grids(solved)
    row, column = (index.ravel() for index in np.indices(values.shape))
    ends = {"condition": values.index[row], "target": values.columns[column]}
    found = {"confidence": values.to_numpy().ravel(), "status": statuses.to_numpy().ravel()}
    return pd.DataFrame({**ends, **found})


def statement_table(statements: Sequence[Statement]) -> pd.DataFrame:
    def ordered(nodes: frozenset[Node]) -> tuple[Node, ...]:
        return tuple(sorted(nodes, key=str))

    rows = [(s.x, s.y, ordered(s.given), ordered(s.intervened), s.weight) for s in statements]
    return pd.DataFrame(rows, columns=["x", "y", "given", "intervened", "weight"])


def table_of_tests(evidence: Evidence) -> pd.DataFrame:
    tests = evidence.tests
    table = statement_table(evidence.statements() if tests else ())
    if tests and tests.procedure == POSTERIOR:  # its plan has an order of its own, not the names'
        ends = zip(table["x"], table["y"], strict=True)
        pairs = [sorted(pair, key=str) if is_variable(pair[1]) else pair for pair in ends]
        table["x"], table["y"] = (pd.Series([pair[k] for pair in pairs]) for k in range(2))
    table.insert(0, "dataset", [tests.labels[k] for k in tests.dataset] if tests else [])
    return table.assign(log_p=tests.log_p if tests else [], rows=tests.rows if tests else [])
