"""Reading one variable's columns as numbers, and deciding what kind of values they hold."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..graphs.nodes import Node, plain
from .labels import refuse_lookalikes
from .repair import DATES, IDENTIFIER, UnusableError

CONTINUOUS, ORDINAL, BINARY, NOMINAL = KINDS = "continuous", "ordinal", "binary", "nominal"
PLAIN_MARKS = {"", "*", "?"}  # of a missing value, even among words
MISSING_MARKS = {*PLAIN_MARKS, "-", "--", ".", "na", "n/a", "nan", "null", "none", "#n/a"}
DECIMAL_COMMA = re.compile(r"[+-]?[\d., \u00a0\u202f]*\d,\d[\d.]*([eE][+-]?\d+)?")
DASH = re.compile(r"[\u2010-\u2015\u2212\ufe63\uff0d]")
NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
DATE = re.compile(
    r"(\d{4}-\d\d(-\d\d)?|\d{4}/\d\d?/\d\d?|\d\d?([./-])\d\d?\3(\d\d){1,2}"
    r"|\d\d?[ -][A-Z][a-z]{2,8}[ -](\d\d){1,2}|[A-Z][a-z]{2,8} \d\d?, \d{4})([ T]\d.*)?"
)
MOST_ORDINAL_LEVELS = 10  # a column of numbers with more is read as continuous
FEW_LABELS = 12  # so many are never taken for identifiers


class Column(NamedTuple):
    """How a variable was read."""

    kind: str
    label: str | None = None  # an example, if its values are only codes for labels in no order
    declared: bool = False  # by the argument `kinds`
    levels: tuple[str, ...] = ()  # what the codes 0, 1, ... stand for, if its values are codes
    recorded_as: str | None = None  # its kind before factors were taken out of it


def read_variable(
    name: Node,
    columns: Sequence[pd.Series],
    titles: Sequence[str],
    declared: str | None,
    *,
    allow_gaps: bool,
    is_mended: bool = False,
) -> tuple[Column, list[np.ndarray]]:
    """Return a variable's column in each dataset as floats. Labels get the same code in all."""
    where = [f"Column {name!r} of {title}" for title in titles]
    if (order := _declared_order(columns, where[0])) is not None:
        column = Column(ORDINAL if len(order) > 2 else BINARY, levels=tuple(map(str, order)))
        values = [
            column.astype(object).map(order).to_numpy(float, na_value=np.nan) for column in columns
        ]
    else:
        column, values = _read_entries(columns, where, declared, allow_gaps=allow_gaps)
        if not is_mended:
            refuse_lookalikes(column.levels, f"{where[0]}: the labels")
    if declared is None:
        return column, values
    levels = len(pd.Series(np.concatenate(values)).dropna().unique())
    if declared == BINARY and levels > 2:
        raise ValueError(f"kinds: {name!r} has {levels} different values. Call it 'nominal'.")
    if declared in (CONTINUOUS, ORDINAL) and column.label is not None:
        raise ValueError(
            f"kinds: {name!r} holds labels such as {column.label!r}, which have no order. Give "
            "them one with pandas.Categorical(column, [lowest, ..., highest], ordered=True)."
        )
    label = column.label or (
        f"{np.nanmin(values[0], initial=0):g}" if declared == NOMINAL and levels > 2 else None
    )
    return Column(declared, label, True, column.levels), values


def _declared_order(columns: Sequence[pd.Series], place: str) -> dict[Any, int] | None:
    """Return each category's rank, if the columns are ordered and their values do not show it."""
    orders = [
        list(column.cat.categories) for column in columns if getattr(column.dtype, "ordered", False)
    ]
    longest = max(orders, key=len, default=[])
    if pd.Series([_number(label) for label in longest], dtype=float).is_monotonic_increasing:
        return None
    rank = {label: k for k, label in enumerate(longest)}
    labels = {label for column in columns for label in column.dropna().unique()}
    if labels - set(rank) or any(order != [v for v in longest if v in order] for order in orders):
        raise ValueError(
            f"{place} has ordered categories that differ between the datasets. Give them all the "
            "same, with column.cat.set_categories([...], ordered=True)."
        )
    return rank


def _read_entries(
    columns: Sequence[pd.Series], where: list[str], declared: str | None, *, allow_gaps: bool
) -> tuple[Column, list[np.ndarray]]:
    parsed = [_parse(column, place) for column, place in zip(columns, where, strict=True)]
    numbers, texts = [values for values, _ in parsed], [words for _, words in parsed]
    words = list(dict.fromkeys(word for words in texts for word in words))
    place = next((place for place, words in zip(where, texts, strict=True) if words), where[0])
    has_numbers = any(np.isfinite(values).any() for values in numbers)
    only_marks = all(word.strip().casefold() in MISSING_MARKS for word in words)
    is_text = all(pd.api.types.is_string_dtype(column.dropna()) for column in columns)
    if (not words or (allow_gaps and has_numbers and only_marks)) and not (
        is_text and declared == NOMINAL
    ):
        for column, parsed_values, at in zip(columns, numbers, where, strict=True):
            _refuse_infinite(column, parsed_values, at)
        return Column(_kind_of_columns(columns, np.concatenate(numbers))), numbers
    labels = pd.concat([column.astype(object) for column in columns], ignore_index=True)
    labels = labels.map(str).where(labels.notna())
    if allow_gaps:
        labels = labels.mask(labels.isin([w for w in words if w.strip() in PLAIN_MARKS]))
        words = [word for word in words if word.strip() not in PLAIN_MARKS]
    codes, levels = pd.factorize(labels, sort=True)
    if declared != NOMINAL:
        _refuse_misread_text(words, place, has_numbers=has_numbers)
        _refuse_other_text(words, np.concatenate(numbers), codes, place)
    # Two labels are a 0/1 variable, whichever is which; more have no order.
    column = Column(NOMINAL, [*words, *levels][0]) if len(levels) > 2 else Column(BINARY)
    values = np.where(codes < 0, np.nan, codes)
    return column._replace(levels=tuple(levels)), np.split(
        values, np.cumsum([len(column) for column in columns])[:-1]
    )


def _kind_of_columns(columns: Sequence[pd.Series], values: np.ndarray) -> str:
    kind = kind_of_numbers(values)
    if kind != BINARY and any(getattr(c.dtype, "ordered", True) is False for c in columns):
        seen = values[~np.isnan(values)]
        if len(np.unique(seen)) <= max(FEW_LABELS, len(seen) / 2 * (seen % 1 == 0).all()):
            return NOMINAL
    return kind


def kind_of_numbers(values: np.ndarray) -> str:
    values = values[~np.isnan(values)]
    # A look at the first rows spares sorting a long continuous column.
    levels = len(np.unique(values[:200]))
    levels = len(np.unique(values)) if levels <= MOST_ORDINAL_LEVELS else levels
    if levels <= 2:
        return BINARY
    return ORDINAL if levels <= min(MOST_ORDINAL_LEVELS, len(values) / 2) else CONTINUOUS


def _parse(column: pd.Series, place: str) -> tuple[np.ndarray, list[str]]:
    """Return a column's numbers, and the distinct entries that are neither numbers nor missing."""
    if column.dtype.kind in "cmM" or isinstance(column.dtype, pd.PeriodDtype):
        message = f"{place} has type {column.dtype}. Convert it to real numbers, or drop it."
        raise (
            ValueError(message)
            if column.dtype.kind in "cm"
            else UnusableError(message, DATES, "holds dates")
        )
    if column.dtype.kind in "biuf":
        return column.to_numpy(float, na_value=np.nan), []
    try:
        codes, entries = pd.factorize(column.astype(object))
    except TypeError:
        raise ValueError(f"{place} holds lists or the like. Keep one value a cell.") from None
    numbers = np.array([*map(_number, entries), np.nan])
    return numbers[codes], [str(entry) for entry in entries[np.isnan(numbers[:-1])]]


def _number(entry: Any) -> float:
    if isinstance(entry, str) and not NUMBER.fullmatch(entry.strip()):
        return np.nan  # Python would read "1_12" as 112
    try:
        return float(entry)
    except (TypeError, ValueError):
        return np.nan


def _refuse_infinite(column: pd.Series, numbers: np.ndarray, place: str) -> None:
    if np.isinf(numbers).any():
        row = np.argmax(np.isinf(numbers))
        raise ValueError(
            f"{place} is infinite at index {plain(column.index[row])!r}. Correct the value, or "
            "make it NaN and pass missing='testwise'."
        )


def _refuse_misread_text(words: list[str], place: str, *, has_numbers: bool) -> None:
    commas = [word for word in words if DECIMAL_COMMA.fullmatch(word.strip())]
    marks = [word for word in words if word.strip().casefold() in MISSING_MARKS]
    dashed = [word for word in words if NUMBER.fullmatch(re.sub(DASH, "-", word.strip()))]
    if dashed and len(dashed) + len(marks) == len(words) and (dash := DASH.search(dashed[0])):
        raise ValueError(
            f"{place} holds numbers that were read as text, such as {dashed[0]!r}, whose minus is "
            f"typographic. Convert them with pandas.to_numeric(column.replace({dash[0]!r}, '-', "
            "regex=True))."
        )
    if commas and len(commas) + len(marks) == len(words):
        raise ValueError(
            f"{place} holds numbers with commas as text, such as {commas[0]!r}. "
            "Load the file with decimal=',', or with thousands=',' if that is what they are."
        )
    # Among words, "none" or "-" may well be a category.
    for mark in marks:
        if (has_numbers and len(marks) == len(words)) or mark.strip() in PLAIN_MARKS:
            raise ValueError(
                f"{place} holds {mark!r}, which looks like a mark for a missing value. "
                f"Load the file with na_values=[{mark!r}], and pass missing='testwise'."
            )


def _refuse_other_text(
    words: list[str], numbers: np.ndarray, codes: np.ndarray, place: str
) -> None:
    """Refuse text that is no category: numbers with a slip, dates, identifiers and prose."""
    levels, rows, seen = codes.max() + 1, (codes >= 0).sum(), numbers[np.isfinite(numbers)]
    if levels <= FEW_LABELS:
        return
    remedy = "Drop it, or list it in kinds as 'nominal' if these are categories."
    if all(DATE.fullmatch(word.strip()) for word in words):
        message = f"{place} holds dates, such as {words[0]!r}. {remedy}"
        raise UnusableError(message, DATES, "holds dates")
    # Whole numbers beside the likes of "136A" are codes. Other numbers beside text are amounts.
    are_codes = not (seen % 1).any() and all(re.fullmatch(r"[A-Z\d]*\d[A-Z\d]*", w) for w in words)
    amounts = [
        word for word in words if re.fullmatch(r"[^\w]*\d[\d.,]* ?([%€$£]|[a-z]{1,3})?", word)
    ]
    if (len(seen) > rows / 2 and not are_codes) or len(amounts) > 0.9 * levels:
        raise ValueError(
            f"{place} holds numbers and text, such as {words[0]!r}. Make them all numbers, as "
            "with pandas.to_numeric(), or list the column in kinds as 'nominal'."
        )
    if levels > rows / 2:
        raise UnusableError(
            f"{place} has {levels:,} different labels in {rows:,} rows, such as {words[0]!r}, so "
            "it is an identifier or free text. Drop it, or make it the index."
            + " If it names subjects with several rows, pass it as groups."
            * bool(levels < rows),
            IDENTIFIER,
            "is an identifier or free text",
        )
