"""Faults in a table that do not stop a call, but would quietly give a wrong graph."""

from __future__ import annotations

from ..datasets import Study
from .duplicates import duplicate_notes
from .identifiers import identifier_notes
from .missing_codes import missing_code_notes
from .stack import StackedColumns
from .twins import twin_notes


def cautions(study: Study, *, grouped: bool) -> list[str]:
    """Return a message for each kind of fault. With `grouped`, the subjects are known already."""
    if any(d.is_placeholder for d in study.datasets):
        return []
    stack = StackedColumns(study)
    if not stack.rows:
        return []
    duplicates = list(duplicate_notes(stack))
    return [
        *duplicates,
        *missing_code_notes(stack),
        *twin_notes(stack),
        # Copies of a row resemble each other as a subject's rows do.
        *(() if grouped or duplicates else identifier_notes(stack)),
    ]
