"""Reading one variable's columns as numbers, and deciding what kind of values they hold."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..graphs.nodes import Node, plain
from .labels import refuse_lookalikes

CONTINUOUS, ORDINAL, BINARY, NOMINAL = KINDS = "continuous", "ordinal", "binary", "nominal"
MISSING_MARKS = {"", "*", "?", "-", "--", ".", "na", "n/a", "nan", "null", "none", "#n/a"}
DECIMAL_COMMA = re.compile(r"[+-]?[\d., \u00a0\u202f]*\d,\d[\d.]*([eE][+-]?\d+)?")
MOST_ORDINAL_LEVELS = 10  # a column of numbers with more is read as continuous


class Column(NamedTuple):
    """How a variable was read."""

    kind: str
    label: str | None = None  # an example, if its values are only codes for labels in no order


def read_variable(
    name: Node, columns: Sequence[pd.Series], titles: Sequence[str]
) -> tuple[Column, list[np.ndarray]]:
    """Return a variable's column in each dataset as floats. Labels get the same code in all."""
    where = [f"Column {name!r} of {title}" for title in titles]
    parsed = [_parse(column, place) for column, place in zip(columns, where, strict=True)]
    if not any(len(text) for _, text in parsed):
        numbers = [numbers for numbers, _ in parsed]
        return Column(kind_of_numbers(np.concatenate(numbers))), numbers
    text = pd.concat([text for _, text in parsed])
    place = next(place for place, (_, own) in zip(where, parsed, strict=True) if len(own))
    has_numbers = any(np.isfinite(numbers).any() for numbers, _ in parsed)
    _refuse_misread_text(text, place, has_numbers=has_numbers)
    labels = pd.concat([column.astype(object) for column in columns], ignore_index=True)
    codes, levels = pd.factorize(labels.map(str).where(labels.notna()), sort=True)
    refuse_lookalikes(levels, f"{place}: the labels")
    # Two labels are a 0/1 variable, whichever is which; more have no order.
    unordered = len(levels) > 2 or has_numbers
    column = Column(NOMINAL, text.iloc[0]) if unordered else Column(BINARY)
    values = np.where(codes < 0, np.nan, codes)
    return column, np.split(values, np.cumsum([len(column) for column in columns])[:-1])


def kind_of_numbers(values: np.ndarray) -> str:
    values = values[~np.isnan(values)]
    # A look at the first rows spares sorting a long continuous column.
    levels = len(np.unique(values[:200]))
    levels = len(np.unique(values)) if levels <= MOST_ORDINAL_LEVELS else levels
    if levels <= 2:
        return BINARY
    return ORDINAL if levels <= min(MOST_ORDINAL_LEVELS, len(values) / 2) else CONTINUOUS


def _parse(column: pd.Series, place: str) -> tuple[np.ndarray, pd.Series]:
    """Return a column's numbers, and the entries that are neither numbers nor missing."""
    kind = column.dtype.kind
    if kind in "cmM":
        raise ValueError(
            f"{place} has type {column.dtype}. Convert it to real numbers, or drop it."
        )
    text = pd.Series([], dtype=object)
    if kind in "biuf":
        numbers = column.to_numpy(float, na_value=np.nan)
    else:
        entries = column.astype(object).reset_index(drop=True)
        numbers = np.array([_number(entry) for entry in entries], float)
        text = entries[np.isnan(numbers) & entries.notna().to_numpy()].map(str)
    if np.isinf(numbers).any():
        row = np.argmax(np.isinf(numbers))
        raise ValueError(
            f"{place} is infinite at index {plain(column.index[row])!r}. Correct the value, or "
            "make it NaN and pass missing='testwise'."
        )
    return numbers, text


def _number(entry: Any) -> float:
    try:
        return float(entry)
    except (TypeError, ValueError):
        return np.nan


def _refuse_misread_text(text: pd.Series, place: str, *, has_numbers: bool) -> None:
    labels = [str(label) for label in text.unique()]
    commas = [label for label in labels if DECIMAL_COMMA.fullmatch(label.strip())]
    marks = [label for label in labels if label.strip().casefold() in MISSING_MARKS]
    if commas and len(commas) + len(marks) == len(labels):
        raise ValueError(
            f"{place} holds numbers with commas as text, such as {commas[0]!r}. "
            "Load the file with decimal=',', or with thousands=',' if that is what they are."
        )
    # Among words, "none" or "-" may well be a category.
    for mark in marks:
        if (has_numbers and len(marks) == len(labels)) or mark.strip() in ("", "*", "?"):
            raise ValueError(
                f"{place} holds {mark!r}, which looks like a mark for a missing value. "
                f"Load the file with na_values=[{mark!r}], and pass missing='testwise'."
            )
