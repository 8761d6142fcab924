"""The order in which a study's numbers are mended, since one fault can hide or mimic another."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...graphs.nodes import Node, listing
from ..constants import constants_everywhere, with_constants_read
from ..datasets import MIN_ROWS, Study
from ..lagging.past import past_columns
from ..repair import BLANK_ROWS, CONSTANT, EMPTY, MODELLED, SET_ASIDE, SUBJECTS, TOTALS, Repair
from .copies import copies
from .duplicates import without_duplicates
from .fillings import fillings
from .formulas import formulas
from .missing_codes import missing_codes
from .stack import StackedColumns
from .subjects import identifiers, subjects, with_groups


def mended(
    study: Study, needed: Collection[Node], *, keeps_constants: bool, has_times: bool
) -> Study:
    """No column that is `needed` is set aside, unless it has only one value or none."""
    if not sum(len(d.values) for d in study.datasets):
        return study
    kinds, is_counted = study.datasets[0].kinds, study.datasets[0].is_counted
    targets = {v for d in study.datasets for v in d.targets}
    kept = targets.union(needed, (v for v in study.variables if kinds[v].declared))
    stack = StackedColumns(with_constants_read(study))

    def changed(other: Study) -> tuple[Study, StackedColumns]:
        return other, stack if other is study else StackedColumns(with_constants_read(other))

    study, stack = changed(_without_rows(study, _is_total, TOTALS, "hold the columns' totals"))
    study, stack = changed(_set_aside(study, list(identifiers(stack, kept))))
    study, stack = changed(_without_rows(study, _is_blank, BLANK_ROWS, "have no values"))
    if not (is_counted or has_times):  # else equal rows are no copies
        study, stack = changed(without_duplicates(study, stack))
        study, stack = changed(_set_aside(study, list(identifiers(stack, kept))))
    study, stack = changed(_masked(study, list(missing_codes(stack))))
    if not study.shapeless:  # a target that other guides' cells hold makes a spike too
        study, stack = changed(_masked(study, list(fillings(stack))))
    if not keeps_constants:
        study, stack = changed(_set_aside(study, _constants(study, stack, targets)))
    if study.datasets[0].groups is None and not is_counted:
        for repair in list(subjects(stack, kept))[:1]:
            study, stack = changed(_set_aside(*with_groups(study, repair)))
    study, stack = changed(_set_aside(study, list(copies(stack, kept))))
    return _set_aside(study, [own for part in _steps(study, stack) for own in formulas(part, kept)])


def _steps(study: Study, stack: StackedColumns) -> Iterator[StackedColumns]:
    """In a table of `lagged`, a formula holds within a step. Across steps it is a mechanism."""
    if not (past := past_columns(study.variables)):
        yield stack
        return
    lags = [past.get(v, (v, 0))[1] for v in study.variables]
    for lag in (lag for lag in sorted(set(lags)) if lags.count(lag) > 2):
        names = tuple(v for v, own in zip(study.variables, lags, strict=True) if own == lag)
        parts = (replace(d, columns=names, values=d.select(names)) for d in stack.datasets)
        yield StackedColumns(Study(names, tuple(parts)))


def _is_blank(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.isnan(values).all(axis=1))


def _is_total(values: np.ndarray) -> np.ndarray:
    """Only a last row is, and only if it sums up two columns, far above their other values."""
    is_total = np.zeros(len(values), bool)
    if len(values) > MIN_ROWS:
        rest, last = values[:-1], values[-1]
        adds_up = np.isclose(np.nansum(rest, axis=0), last, rtol=1e-3, atol=0)
        is_total[-1] = (np.abs(last[adds_up]) > 2 * np.fmax.reduce(abs(rest[:, adds_up]))).sum() > 1
    return is_total


def _without_rows(
    study: Study, find: Callable[[np.ndarray], np.ndarray], problem: str, reason: str
) -> Study:
    found = [find(d.values) for d in study.datasets]
    if not (count := sum(int(own.sum()) for own in found)):
        return study
    datasets = tuple(d.with_rows(~own) for d, own in zip(study.datasets, found, strict=True))
    action = f"{count:,} row(s) {reason}, and are passed over."
    return replace(study, datasets=datasets).repaired(Repair(None, problem, count, action))


def _constants(study: Study, stack: StackedColumns, targets: Collection[Node]) -> list[Repair]:
    measured = frozenset().union(*(d.measured for d in study.datasets))
    empty = (v for v in study.variables if v not in measured)
    constant = dict(constants_everywhere(study.datasets, study.variables))
    return [
        *(Repair.aside(v, EMPTY, stack.rows, "has no values") for v in empty),
        *(
            Repair.aside(v, CONSTANT, stack.rows, "is constant")
            for v in constant
            if v not in targets
        ),
    ]


def _masked(study: Study, repairs: Sequence[Repair]) -> Study:
    """Make the cells missing that hold each repair's value."""
    if not repairs:
        return study
    datasets = []
    for d in study.datasets:
        values = d.values.copy()
        for repair in (own for own in repairs if own.column in d.measured):
            if not (repair.column in d.targets and repair.column in d.constants):
                column = values[:, d.columns.index(repair.column)]
                column[column == repair.details[0]] = np.nan
        is_seen = ~np.isnan(values).all(axis=0) | (not len(values))
        measured = [v for v, own in zip(d.columns, is_seen, strict=True) if own]
        datasets.append(replace(d, values=values).with_columns(measured))
    return replace(study, datasets=tuple(datasets)).with_kinds_anew(repairs).repaired(*repairs)


def _set_aside(study: Study, repairs: Sequence[Repair]) -> Study:
    if not repairs:
        return study
    gone = {own.column for own in repairs if own.problem in SET_ASIDE}
    kept = [v for v in study.variables if v not in gone]
    if len(kept) < 2:
        refuse_too_few(kept, [*study.repairs, *repairs])
    if spare := [own.column for own in repairs if own.problem in MODELLED]:
        datasets = tuple(
            replace(
                d,
                spare=np.hstack([d.values[:, :0] if d.spare is None else d.spare, d.select(spare)]),
            )
            for d in study.datasets
        )
        kinds = {v: study.datasets[0].kinds[v] for v in spare}
        study = replace(study, datasets=datasets, spare={**study.spare, **kinds})
    return study.of_variables(kept).repaired(*repairs)


def refuse_too_few(kept: Sequence[Node], repairs: Sequence[Repair]) -> None:
    reasons = " ".join(own.action for own in repairs if own.problem in SET_ASIDE)
    remedy = "List a column in kinds to keep it" + ", or pass groups" * any(
        own.problem == SUBJECTS for own in repairs
    )
    raise ValueError(
        f"dataset needs at least two variables, but has only {listing(kept) or 'none'}. {reasons} "
        f"{remedy}."
    )
