"""Reading one table as people load it, and saying what went wrong when it was loaded badly."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..graphs.nodes import Node, listing, plain
from .targets import refuse_lookalikes

MISSING_MARKS = {"", "*", "?", "-", "--", ".", "na", "n/a", "nan", "null", "none", "#n/a"}
DECIMAL_COMMA = re.compile(r"[+-]?[\d., \u00a0\u202f]*\d,\d[\d.]*([eE][+-]?\d+)?")


def as_frame(table: Any, title: str) -> tuple[pd.DataFrame, bool]:
    """Return a table as a DataFrame, and whether its columns came with names."""
    if isinstance(table, pd.DataFrame):
        _check_header(table, title)
        return table, True
    if isinstance(table, np.ma.MaskedArray):
        table = np.where(np.ma.getmaskarray(table), np.nan, table.data)
    if isinstance(table, np.ndarray) and table.dtype.names:
        return as_frame(pd.DataFrame(table), title)
    if isinstance(table, str | bytes) or hasattr(table, "__fspath__"):
        raise TypeError(f"{title} is a file name. Load it first, as with pandas.read_csv().")
    if hasattr(table, "to_pandas"):
        return as_frame(table.to_pandas(), title)
    array = table if isinstance(table, np.ndarray) else np.array(table, object)
    if array.ndim != 2:
        raise ValueError(
            f"{title} must be a table with a row a sample and a column a variable: a 2-D array or "
            f"a DataFrame. Got {type(table).__name__} with shape {array.shape}."
        )
    return pd.DataFrame(np.asarray(array), columns=default_names(array.shape[1])), False


def default_names(count: int) -> list[str]:
    return [f"X{k + 1}" for k in range(count)]


def _check_header(frame: pd.DataFrame, title: str) -> None:
    names = list(frame.columns)
    for name in frame.columns[frame.columns.duplicated()]:
        raise ValueError(f"{title} has more than one column named {name!r}. Rename or drop one.")
    unnamed = [name for name in names if isinstance(name, str) and name.startswith("Unnamed: ")]
    if len(unnamed) > 1 and len(unnamed) >= len(names) - 1:
        raise ValueError(
            f"{title} has no column names, only {listing(names, 3)}: a title line was probably "
            "read as the header. Load it with skiprows=."
        )
    for name in unnamed:
        remedy = "index_col=0" if name == "Unnamed: 0" else "usecols="
        raise ValueError(
            f"Column {name!r} of {title} had no header, and is probably a saved index or a stray "
            f"separator. Load the file with {remedy}, or drop or name the column."
        )
    if len(names) == 1:
        first = " ".join(map(str, [names[0], *frame.iloc[:1, 0]]))
        for separator in "\t;,| ":
            if first.count(separator) >= (2 if separator != " " else 3):
                raise ValueError(
                    f"{title} has one column, {names[0]!r}, that seems to hold whole lines. "
                    f"Load the file with sep={separator!r}, and skiprows= if it has a title line."
                )


def check_rows(frame: pd.DataFrame, title: str) -> None:
    empty = frame.index[frame.isna().all(axis=1)]
    if len(empty):
        raise ValueError(
            f"{title} has {len(empty)} empty row(s), the first at index {plain(empty[0])!r}. "
            "Remove them with table.dropna(how='all')."
        )


def numeric_columns(
    name: Node, columns: Sequence[pd.Series], titles: Sequence[str], *, discrete: bool
) -> list[np.ndarray]:
    """Return a variable's column in each dataset as floats. Labels get the same code in all."""
    where = [f"Column {name!r} of {title}" for title in titles]
    parsed = [_parse(column, place) for column, place in zip(columns, where, strict=True)]
    if not any(len(text) for _, text in parsed):
        return [numbers for numbers, _ in parsed]
    text = pd.concat([text for _, text in parsed])
    place = next(place for place, (_, own) in zip(where, parsed, strict=True) if len(own))
    has_numbers = any(np.isfinite(numbers).any() for numbers, _ in parsed)
    _refuse_misread_text(text, place, has_numbers=has_numbers)
    labels = pd.concat([column.astype(object) for column in columns], ignore_index=True)
    codes, levels = pd.factorize(labels.map(str).where(labels.notna()), sort=True)
    # Two labels are a 0/1 variable, whichever is which; more have no order.
    if not discrete and (len(levels) > 2 or has_numbers):
        raise ValueError(
            f"{place} holds text, such as {text.iloc[0]!r}. Correct it or drop the column. If it "
            f"names conditions, pass regime={name!r}; for categories, use 'chisq' or 'gsq'."
        )
    refuse_lookalikes(levels, f"{place}: the labels")
    values = np.where(codes < 0, np.nan, codes)
    return np.split(values, np.cumsum([len(column) for column in columns])[:-1])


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
    for row in np.flatnonzero(np.isinf(numbers))[:1]:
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
