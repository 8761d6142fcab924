"""A result as a versioned document of plain values.

format, version     "causallearn-sigma result", and the version below
sha256              of the other keys, serialized compactly with sorted keys; 1.0 counts as 1
variables, nodes    the labels in the user's order, and all nodes in the solver's
statements, tests   one list a column; a set is a hexadecimal bit mask over the nodes, or a list of
                    positions; "inf", "-inf" and "nan" are strings
reading             how the data were read and mended; kept for `refit`, as are tests.shapes and
                    tests.drifts
draws               the graphs, the edges that rest on shapes, each pair's probability by its own
                    tests, notes on mechanisms, and the factors' names and edges
mechanisms          the fitted equations, as records with a version of their own
past                in a series, the draws of the lagged effects; all else is about one step
guesses, deferred   the first guesses; the starts of a search that was put off, and any solution
shifts              what a statement's y past the nodes stands for
margin              the three margins of the confidences
model, settings, runtime   the options; a feature is {"type", "value"}
solution            the best graph, each rival as its changes to that, their losses in thousandths,
                    and the proved bounds; beyond 64 nodes, the edges, the confidences and the
                    rivals of linked pairs

Large arrays are compressed with zlib, and written in base 64.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from ..data.intake import Recipe
from ..graphs import features
from ..mechanisms import document as mechanisms
from ..posterior.record import Draws
from ..searching.hypotheses import Hypotheses
from ..searching.marks import Margin
from ..searching.solved import Solved
from ..series.past import Past
from ..solvers.engine import in_windows, read_solution
from ..solvers.masks import mask_array, node_mask, nodes_of
from ..solvers.problem import EDGE_ROWS
from ..statements.record import Evidence, ShapeFinding, TestLog
from ..statements.statement import Context, Noise, Selection, Shift, Statement
from ..support.options import Settings
from .over_time import OverTime
from .posterior import Posterior

FORMAT, VERSION = "causallearn-sigma result", 11
_TEST_FACTS = (
    "method",
    "oracle",
    "alpha",
    "plan",
    "complete",
    "labels",
    "notes",
    "alpha_chosen",
    "guided",
    "uses_shapes",
    "procedure",
)

_RECORDS: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        Context,
        Selection,
        Shift,
        Noise,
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
        is_plain = math.isfinite(value) and not value.is_integer()  # other tools write 1.0 as 1
        return value if is_plain else {"type": "float", "value": str(value)}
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


def _sets(masks: np.ndarray) -> list[str | list[int]]:
    """A bit mask in hexadecimal, or a list of nodes where that is far shorter."""
    return [
        nodes_of(mask) if mask.bit_length() > 64 + 20 * mask.bit_count() else f"{mask:x}"
        for mask in masks
    ]


def _read_sets(saved: list[str | list[int]]) -> np.ndarray:
    return mask_array(
        int(entry, 16) if isinstance(entry, str) else node_mask(entry) for entry in saved
    )


def _shape_as_row(finding: ShapeFinding) -> tuple[Any, ...]:
    s = finding.statement
    sets = (tuple(sorted(nodes, key=str)) for nodes in (s.given, s.intervened))
    return s.x, s.y, *sets, s.weight, *finding[1:]


def _read_shapes(rows: Any) -> tuple[ShapeFinding, ...] | None:
    if rows is None:
        return None
    return tuple(ShapeFinding(Statement(*row[:5]), *row[5:]) for row in _decode(rows))


def to_document(posterior: Posterior, *, for_pickle: bool = False) -> dict[str, Any]:
    def encode(value: Any) -> Any:
        return _encode(value, (lambda label: label) if for_pickle else _refuse)

    past, posterior = posterior.past if isinstance(posterior, OverTime) else None, posterior.within
    solved, draws = posterior.solved, posterior.draws_to_save
    evidence, tests, solution = solved.evidence, solved.evidence.tests, solved.solution
    return {
        "format": FORMAT,
        "version": VERSION,
        "variables": encode(solved.variables),
        "nodes": encode(evidence.nodes),
        "shifts": encode(evidence.shifts),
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
            "shapes": encode(tests.shapes and tuple(map(_shape_as_row, tests.shapes))),
            "drifts": list(map(_float, tests.drifts)),
            "background": tests.inflation_factor,
            "cleared": tests.cleared,
        },
        "model": {f.name: encode(getattr(solved.hypotheses, f.name)) for f in fields(Hypotheses)},
        "margin": list(solved.margin),
        "settings": asdict(solved.settings),
        "runtime": {name: encode(value) for name, value in solved.runtime_options.items()},
        "solution": solution.as_document(),
        "deferred": _deferred(posterior),
        "guesses": [np.flatnonzero(graph).tolist() for graph in posterior.solved.guesses],
        "draws": draws and draws.as_document(),
        "reading": posterior.recipe and encode(tuple(posterior.recipe)),
        "mechanisms": posterior.fitted and mechanisms.as_document(posterior.fitted),
        "past": past and past.as_document(),
    }


def _deferred(posterior: Posterior) -> dict[str, Any] | None:
    """A wide problem's full search takes long, so it is saved only if it has run."""
    solved = posterior.solved
    if solved.deferred is None:
        return None
    waits = in_windows(len(solved.evidence.nodes)) and "finished" not in vars(posterior)
    return {
        "starts": [np.flatnonzero(graph).tolist() for graph in solved.deferred],
        "solution": None if waits else posterior.finished.solution.as_document(),
    }


def _graph(edges: list[int], size: int) -> np.ndarray:
    graph = np.zeros((EDGE_ROWS, size, size), bool)
    graph.flat[edges] = True
    return graph


def read_document(document: dict[str, Any]) -> Posterior:
    solved, draws, recipe = read_solved(document), document.get("draws"), document.get("reading")
    size, deferred = len(solved.evidence.nodes), document.get("deferred") or {}
    draws = draws and Draws.from_document(draws, size)
    starts = [_graph(edges, size) for edges in deferred["starts"]] if deferred else None
    recipe = recipe and Recipe(*_decode(recipe))
    factors = draws.factors.names if draws and draws.factors else ()
    modelled = (*solved.variables, *(recipe.spare if recipe else ()), *factors)
    fitted = (saved := document.get("mechanisms")) and mechanisms.from_document(saved, modelled)
    guesses = [_graph(edges, size) for edges in document.get("guesses", ())]
    posterior = Posterior(
        replace(solved, deferred=starts, guesses=guesses), None, recipe, draws, fitted
    )
    if full := deferred.get("solution"):
        vars(posterior)["finished"] = replace(solved, solution=read_solution(full, size))
    past = document.get("past")
    return OverTime.around(posterior, Past.from_document(past)) if past else posterior


def read_solved(document: dict[str, Any]) -> Solved:
    if document["version"] > VERSION:
        raise ValueError(
            f"This result has format version {document['version']}, and this release reads up to "
            f"version {VERSION}. Upgrade causallearn-sigma."
        )
    # Later versions only added keys. Without them there are no shifts, margin, shapes or draws.
    # The hints of version 3 served only a model of the probabilities that is gone.
    nodes, statements, tests = _decode(document["nodes"]), document["statements"], document["tests"]
    log = tests and TestLog(
        **{name: _decode(tests[name]) for name in _TEST_FACTS if name in tests},
        dataset=np.array(tests["dataset"], np.int64),
        rows=np.array(tests["rows"], np.int64),
        log_p=np.array(list(map(float, tests["log_p"]))),
        shapes=_read_shapes(tests.get("shapes")),
        drifts=tuple(map(float, tests.get("drifts", ()))),
        inflation_factor=float(tests.get("background", 1)),
        cleared=float(tests.get("cleared", 0)),
    )
    evidence = Evidence(
        nodes,
        np.array(statements["x"], np.int64),
        np.array(statements["y"], np.int64),
        _read_sets(statements["given"]),
        _read_sets(statements["intervened"]),
        np.array(list(map(float, statements["weight"]))),
        log,
        _decode(document.get("shifts", [])),
    )
    return Solved(
        _decode(document["variables"]),
        evidence,
        Hypotheses(**{name: _decode(value) for name, value in document["model"].items()}),
        Settings(**document["settings"]),
        {name: _decode(value) for name, value in document["runtime"].items()},
        read_solution(document["solution"], len(nodes)),
        Margin(*map(float, document.get("margin", ()))),
    )
