"""The record of one thing that was mended in a table."""

from __future__ import annotations

from typing import Any, NamedTuple

from ..graphs.nodes import Node

CODE, FILLED, ERROR_CELL = "missing code", "filled-in value", "error cell"
SPELLING, AS_TEXT, DUPLICATES = "spelling", "numbers as text", "duplicate rows"
SUBJECTS, IDENTIFIER, DATES, EMPTY = "subjects", "identifier or free text", "dates", "empty"
CONSTANT, COPY, FORMULA = "constant", "copy", "formula"
BLANK_ROWS, TOTALS = "blank rows", "row of totals"
SET_ASIDE = SUBJECTS, IDENTIFIER, DATES, EMPTY, CONSTANT, COPY, FORMULA
MASKING = CODE, FILLED, ERROR_CELL
MODELLED = CONSTANT, FORMULA  # these take no part in the search, but have an equation


class Repair(NamedTuple):
    column: Node  # None for the rows
    problem: str
    cells: int
    action: str  # a sentence
    details: tuple[Any, ...] = ()  # a code's value, or a formula's columns

    @classmethod
    def aside(cls, column: Node, problem: str, cells: int, reason: str) -> Repair:
        return cls(column, problem, cells, f"{column!r} {reason}, and is set aside.")


class UnusableError(ValueError):
    """A column that cannot be a variable. With `repair` it is set aside."""

    def __init__(self, message: str, problem: str = "", reason: str = "") -> None:
        super().__init__(message)
        self.problem, self.reason = problem, reason
