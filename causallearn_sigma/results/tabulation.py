"""A result's confidences, statements and tests as DataFrames."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, permutations
from typing import Any

import pandas as pd

from ..evidence.record import Evidence
from ..evidence.statement import Statement
from ..graphs.nodes import Node
from ..solvers.problem import BIDIRECTED, DIRECTED
from ..solvers.solution import Solution
from .fitted import Fitted


def _index(labels: Any) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False)


def with_status(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    """Tabulate rows that end in a `Confidence`."""
    table = [(*labels, float(value), value.status) for *labels, value in rows]
    return pd.DataFrame(table, columns=[*columns, "confidence", "status"])


def grid(
    fitted: Fitted, kind: int, solution: Solution | None = None, *, of_targets: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a matrix of confidences, and that of their statuses."""
    sources: Any = fitted.contexts if of_targets else fitted.variables
    cells = [[fitted.of_pair(kind, a, b, solution) for b in fitted.variables] for a in sources]
    rows = _index(c.condition for c in sources) if of_targets else _index(sources)
    statuses = [[cell.status for cell in row] for row in cells]
    columns = _index(fitted.variables)
    return pd.DataFrame(cells, rows, columns, float), pd.DataFrame(statuses, rows, columns)


def edge_table(fitted: Fitted) -> pd.DataFrame:
    edges = [(a, b, "directed", DIRECTED) for a, b in permutations(fitted.variables, 2)]
    edges += [(a, b, "bidirected", BIDIRECTED) for a, b in combinations(fitted.variables, 2)]
    rows = [(a, b, word, fitted.of_pair(kind, a, b)) for a, b, word, kind in edges]
    return with_status(rows, ["source", "target", "kind"])


def target_table(fitted: Fitted) -> pd.DataFrame:
    pairs = [(context, v) for context in fitted.contexts for v in fitted.variables]
    rows = [(c.condition, v, fitted.of_pair(DIRECTED, c, v)) for c, v in pairs]
    return with_status(rows, ["condition", "target"])


def statement_table(statements: Sequence[Statement]) -> pd.DataFrame:
    def ordered(nodes: frozenset[Node]) -> tuple[Node, ...]:
        return tuple(sorted(nodes, key=str))

    rows = [(s.x, s.y, ordered(s.given), ordered(s.intervened), s.weight) for s in statements]
    return pd.DataFrame(rows, columns=["x", "y", "given", "intervened", "weight"])


def table_of_tests(evidence: Evidence) -> pd.DataFrame:
    tests = evidence.tests
    table = statement_table(evidence.statements() if tests else ())
    table.insert(0, "dataset", [tests.labels[k] for k in tests.dataset] if tests else [])
    return table.assign(log_p=tests.log_p if tests else [], rows=tests.rows if tests else [])
