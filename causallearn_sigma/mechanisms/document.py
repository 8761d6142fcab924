"""Fitted mechanisms as plain values, for saved results and pickles."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from ..solvers.array_text import as_text, from_text
from . import families, terms, version_5
from .encoding import Encoding
from .equations import Equation, FittedBlock, Linearized, Mechanisms, Scatter

# Saved files have these names.
RECORDS: dict[str, Any] = {
    record.__name__: record
    for record in (
        *terms.Term.__args__,
        *families.Family.__args__,
        terms.Basis,
        families.LogLink,
        families.Residuals,
        Encoding,
        Equation,
        FittedBlock,
        Linearized,
        Mechanisms,
        Scatter,
    )
}
VERSION = 6  # that of the results' format in which these records last changed
TYPES = {"b": bool, "f": float, "i": np.int64}


def as_document(fitted: Mechanisms) -> dict[str, Any]:
    """Return plain values, with an array as its type and shape. Names are left to the caller."""
    numbers = [np.zeros(0)]

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | float):
            numbers.append(np.ravel(value))
            kind = "float" if isinstance(value, float) else value.dtype.kind
            return {kind: list(np.shape(value))}
        if not isinstance(value, tuple):
            return value
        parts = list(map(plain, value))
        return parts if type(value) is tuple else {type(value).__name__: parts}

    layout = plain(fitted._replace(encoding=fitted.encoding._replace(variables=())))
    text = as_text(np.concatenate(numbers).astype("<f8"))
    return {"version": VERSION, "layout": layout, "numbers": text}


def from_document(document: dict[str, Any], variables: tuple[Any, ...]) -> Mechanisms:
    numbers = io.BytesIO(from_text(document["numbers"], "<f8").tobytes())
    records = RECORDS if "version" in document else version_5.RECORDS

    def read(value: Any) -> Any:
        if not isinstance(value, dict):
            return tuple(map(read, value)) if isinstance(value, list) else value
        ((kind, parts),) = value.items()
        if kind in records:
            return records[kind](*map(read, parts))
        found = np.frombuffer(numbers.read(8 * int(np.prod(parts))), "<f8").reshape(parts)
        return float(found) if kind == "float" else found.astype(TYPES[kind])

    fitted: Mechanisms = read(document["layout"])
    return fitted._replace(encoding=fitted.encoding._replace(variables=variables))
