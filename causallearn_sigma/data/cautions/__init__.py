"""Faults in a table that do not stop a call, but would quietly give a wrong graph."""

from __future__ import annotations

from ...graphs.nodes import Node
from ..datasets import Study
from .duplicates import duplicate_notes
from .fillings import filling_faults
from .formulas import formula_faults
from .identifiers import identifier_notes
from .missing_codes import missing_code_notes
from .shapes import shape_faults
from .stack import StackedColumns
from .twins import twin_notes


def cautions(study: Study, *, grouped: bool) -> tuple[list[str], frozenset[Node]]:
    """Return a message for each kind of fault, and the columns whose shape would mislead.

    With `grouped`, the subjects are known already.
    """
    if any(d.is_placeholder for d in study.datasets) or not (stack := StackedColumns(study)).rows:
        return [], frozenset()
    is_counted = study.datasets[0].is_counted  # then rows repeat by design
    duplicates = [] if is_counted else list(duplicate_notes(stack))
    misshapen = [
        *formula_faults(stack),
        # A copied row, or a target that other guides' cells hold, makes a spike too.
        *(() if duplicates or study.shapeless else filling_faults(stack)),
        *shape_faults(stack),
    ]
    notes = [
        *duplicates,
        *missing_code_notes(stack),
        *twin_notes(stack),
        # Copies of a row resemble each other as a subject's rows do.
        *(() if grouped or duplicates or is_counted else identifier_notes(stack)),
        *(note for _, note in misshapen if note),
    ]
    return notes, frozenset(v for columns, _ in misshapen for v in columns)
