"""A result as a versioned document of plain values. docs/api.md describes the format."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..evidence.record import Evidence, TestLog
from ..evidence.statement import Context, Selection
from ..graphs import features
from ..hypotheses import Hypotheses
from ..options import Settings
from ..solvers.problem import EDGE_ROWS, FACT_ROWS, UNSEEN, Table
from ..solvers.solution import Solution
from .fitted import Fitted
from .marks import Margin

FORMAT, VERSION = "causallearn-sigma result", 1
_TEST_FACTS = ("method", "oracle", "alpha", "plan", "complete", "labels", "notes")
_TEST_FACTS += ("alpha_chosen", "guided")

_RECORDS: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        Context,
        Selection,
        features.Direct,
        features.Confounded,
        features.Ancestor,
        features.SameLoop,
        features.HasCycle,
        features.Not,
        features.AllOf,
        features.AnyOf,
    )
}


def _float(value: float) -> float | str:
    return value if math.isfinite(value) else str(value)


def _refuse(value: Any) -> Any:
    raise TypeError(
        f"The label {value!r} cannot be saved as JSON. Use text, numbers or tuples of them as "
        "names and conditions, or pickle the result."
    )


def _encode(value: Any, other: Callable[[Any], Any]) -> Any:
    """Encode labels and features so that they come back with their types."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"type": "float", "value": str(value)}
    if type(value) is tuple:
        return [_encode(item, other) for item in value]
    if type(value) in _RECORDS.values():
        parts = tuple(getattr(value, field.name) for field in fields(value))
        return {"type": type(value).__name__, "value": _encode(parts, other)}
    return other(value)


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decode, value))
    if not isinstance(value, dict):
        return value
    if value["type"] == "float":
        return float(value["value"])
    return _RECORDS[value["type"]](*_decode(value["value"]))


def _sets(masks: np.ndarray) -> list[str]:
    """Write bit masks in hexadecimal, since many JSON readers round large integers."""
    return [f"{mask:x}" for mask in np.ascontiguousarray(masks).view(np.uint64).ravel().tolist()]


def _masks(sets: list[str], *shape: int) -> np.ndarray:
    masks = np.array([int(text, 16) for text in sets], np.uint64).view(np.int64)
    return masks.reshape(shape or -1)


def _losses(losses: np.ndarray) -> list[int | None]:
    return [None if loss == UNSEEN else loss for loss in losses.ravel().tolist()]


def _cells(losses: list[int | None], size: int) -> np.ndarray:
    values = [UNSEEN if loss is None else loss for loss in losses]
    return np.array(values, np.int64).reshape(FACT_ROWS, size, size)


def to_document(fitted: Fitted, *, for_pickle: bool = False) -> dict[str, Any]:
    def encode(value: Any) -> Any:
        return _encode(value, (lambda label: label) if for_pickle else _refuse)

    evidence, tests, solution = fitted.evidence, fitted.evidence.tests, fitted.solution
    table, size = solution.table, len(evidence.nodes)
    # A rival differs little from the best graph, so only its changed columns are written.
    seen = (table.rival_loss < UNSEEN)[..., None, None]
    changes = np.where(seen, table.rival ^ table.best[:EDGE_ROWS], 0).reshape(-1, EDGE_ROWS * size)
    changed = np.nonzero(changes)
    return {
        "format": FORMAT,
        "version": VERSION,
        "variables": encode(fitted.variables),
        "nodes": encode(evidence.nodes),
        "statements": {
            "x": evidence.x.tolist(),
            "y": evidence.y.tolist(),
            "given": _sets(evidence.given),
            "intervened": _sets(evidence.intervened),
            "weight": list(map(_float, evidence.weight.tolist())),
        },
        "tests": tests
        and {
            **{name: encode(getattr(tests, name)) for name in _TEST_FACTS},
            "dataset": tests.dataset.tolist(),
            "rows": tests.rows.tolist(),
            "log_p": list(map(_float, tests.log_p.tolist())),
        },
        "model": {f.name: encode(getattr(fitted.hypotheses, f.name)) for f in fields(Hypotheses)},
        "margin": list(fitted.margin),
        "settings": asdict(fitted.settings),
        "runtime": {name: encode(value) for name, value in fitted.runtime_options.items()},
        "solution": {
            "best": _sets(table.best[:FACT_ROWS]),
            "loss": int(table.best_loss[0]),
            "rival_loss": _losses(table.rival_loss),
            "rival_cell": changed[0].tolist(),
            "rival_column": changed[1].tolist(),
            "rival_change": _sets(changes[changed]),
            "floor": _losses(solution.lower_bound),
            "agreed": np.flatnonzero(solution.agreed).tolist(),
            "optimal": bool(solution.optimal),
            "finalists": _sets(solution.finalists),
            "hard_cost": solution.hard_cost,
            "offset": solution.offset,
        },
    }


def read_document(document: dict[str, Any]) -> Fitted:
    if document["version"] > VERSION:
        raise ValueError(
            f"This result has format version {document['version']}, and this release reads up to "
            f"version {VERSION}. Upgrade causallearn-sigma."
        )
    nodes, statements, tests = _decode(document["nodes"]), document["statements"], document["tests"]
    log = tests and TestLog(
        **{name: _decode(tests[name]) for name in _TEST_FACTS if name in tests},
        dataset=np.array(tests["dataset"], np.int64),
        rows=np.array(tests["rows"], np.int64),
        log_p=np.array(list(map(float, tests["log_p"]))),
    )
    evidence = Evidence(
        nodes,
        np.array(statements["x"], np.int64),
        np.array(statements["y"], np.int64),
        _masks(statements["given"]),
        _masks(statements["intervened"]),
        np.array(list(map(float, statements["weight"]))),
        log,
    )
    return Fitted(
        _decode(document["variables"]),
        evidence,
        Hypotheses(**{name: _decode(value) for name, value in document["model"].items()}),
        Settings(**document["settings"]),
        {name: _decode(value) for name, value in document["runtime"].items()},
        _solution(document["solution"], len(nodes)),
        Margin(*document.get("margin", ())),
    )


def _solution(saved: dict[str, Any], size: int) -> Solution:
    best, shape = _masks(saved["best"], FACT_ROWS, size), (FACT_ROWS, size, size)
    rival = np.tile(best[:EDGE_ROWS].ravel(), (math.prod(shape), 1))
    rival[saved["rival_cell"], saved["rival_column"]] ^= _masks(saved["rival_change"])
    agreed = np.zeros(shape, bool)
    agreed.flat[saved["agreed"]] = True
    loss, rival_loss = np.array([saved["loss"]], np.int64), _cells(saved["rival_loss"], size)
    return Solution(
        Table(best, loss, rival.reshape(*shape, EDGE_ROWS, size), rival_loss),
        _cells(saved["floor"], size),
        agreed,
        saved["optimal"],
        _masks(saved["finalists"], -1, EDGE_ROWS, size),
        saved["hard_cost"],
        saved["offset"],
    )
