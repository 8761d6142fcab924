"""Mending columns of text: error cells, numbers as a spreadsheet shows them, and spellings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...graphs.nodes import Node, listing
from ..columns import DASH, MISSING_MARKS, NUMBER
from ..labels import bare, respelling, spellings
from ..repair import AS_TEXT, ERROR_CELL, Repair

SPREADSHEET_ERROR = re.compile(r"###+|#[\w/¡¿.]+[!?]|#N/?[AVD]|Err:\d+|#[A-Z]+_[A-Z]+")
SHOWN = re.compile(
    r"(\(?[+-]?)([$€£¥]?)([+-]?[\d.,']*\d\.?(?:[eE][+-]?\d+)?)([%$€£¥]|°?[a-zA-Zµ/]*)(\)?)"
)
# With a point for decimals, and with a comma; each as a pattern and its grouping marks.
STYLES = (
    (re.compile(r"[+-]?(\d{1,3}([,']\d{2,3})*[,']\d{3}|\d*)(\.\d*)?([eE][+-]?\d+)?"), ",'"),
    (re.compile(r"[+-]?(\d{1,3}([.']\d{3})+|\d*)(,\d+)?([eE][+-]?\d+)?"), ".'"),
)
FEWEST_AMOUNTS = 13  # with a unit of letters; fewer may be labels, such as 1a and 2a


def mended_cells(
    name: Node, columns: Sequence[pd.Series], *, are_labels: bool
) -> tuple[list[pd.Series], list[Repair]]:
    """`are_labels` says that they are no numbers, whatever they look like."""
    is_text = [
        c.dtype.kind not in "biufcmM" and not getattr(c.dtype, "ordered", False) for c in columns
    ]
    try:
        cells = pd.concat(
            [c.astype(object) for c, own in zip(columns, is_text, strict=True) if own]
        )
        counts: dict[Any, int] = {
            v: n for v, n in cells.value_counts(sort=False).items() if isinstance(v, str)
        }
    except (TypeError, ValueError):  # no text, or lists, which reading then names
        return list(columns), []
    new: dict[Any, Any] = {v: np.nan for v in counts if SPREADSHEET_ERROR.fullmatch(bare(v))}
    repairs, words = list[Repair](), {v: n for v, n in counts.items() if v not in new}
    if count := sum(counts[v] for v in new):
        action = f"In {name!r}, {count:,} cell(s) with {listing(new, 3)} count as missing."
        repairs.append(Repair(name, ERROR_CELL, count, action))
    if (
        numbers := {}
        if are_labels
        else numbers_in([v for v in words if bare(v).casefold() not in MISSING_MARKS])
    ):
        example = next(v for v in numbers if not NUMBER.fullmatch(v.strip()))
        action = f"In {name!r}, text such as {example!r} is read as {numbers[example]:g}."
        repairs.append(Repair(name, AS_TEXT, sum(words[v] for v in numbers), action))
        new |= numbers
    elif usual := spellings({v: n for v, n in words.items() if are_labels or _is_word(v)}):
        repairs.append(respelling(name, usual, sum(words[v] for v in usual), repr(name)))
        new |= usual
    return [
        c.astype(object).map(lambda v: new.get(v, v)) if own and new else c
        for c, own in zip(columns, is_text, strict=True)
    ], repairs


def _is_word(text: str) -> bool:
    return bool(text.strip()) and not NUMBER.fullmatch(text.strip())


def numbers_in(words: Sequence[str]) -> dict[str, float]:
    """Return what they all stand for, if some are no plain numbers and only one reading fits."""
    if all(NUMBER.fullmatch(word.strip()) for word in words):
        return {}
    parts = []
    for word in words:
        if not (match := SHOWN.fullmatch(DASH.sub("-", bare(word)))):
            return {}
        parts.append(match.groups())
    units = {own[1] + own[3] for own in parts} - {""}
    has_letters = any(unit[-1].isalpha() for unit in units)
    if len(units) > 1 or (has_letters and len(words) < FEWEST_AMOUNTS):
        return {}
    if (has_letters or "%" in units) and not all(own[3] for own in parts):
        return {}
    readings = {
        tuple(
            float(own[2].translate(dict.fromkeys(map(ord, marks))).replace(",", "."))
            * (-1 if "-" in own[0] or "(" in own[0] else 1)
            for own in parts
        )
        for pattern, marks in STYLES
        if all(pattern.fullmatch(own[2]) for own in parts)
        # A point alone is a decimal one, as pandas has it.
        if marks[0] == "," or any("," in own[2] for own in parts)
    }
    return dict(zip(words, readings.pop(), strict=True)) if len(readings) == 1 else {}
