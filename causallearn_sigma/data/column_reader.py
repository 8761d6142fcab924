"""Reading all the columns of some tables, and collecting what is wrong with them."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from ..graphs.nodes import Node
from .columns import NOMINAL, Column, kind_of_numbers, read_variable
from .repair import EMPTY, SET_ASIDE, Repair, UnusableError
from .repairs.cells import mended_cells
from .repairs.subjects import may_name_subjects


class ColumnReader:
    def __init__(
        self,
        frames: Mapping[Node, pd.DataFrame],
        titles: Mapping[Node, str],
        allow_gaps: bool,
        allow_constants: bool,
        needed: Collection[Node] | None,
    ) -> None:
        """With `needed` it mends the columns, and may set aside all but those."""
        self.frames, self.titles, self.needed = frames, titles, needed
        self.allow_gaps, self.allow_constants = allow_gaps, allow_constants
        self.numbers = {label: _plain_numbers(frame) for label, frame in frames.items()}
        self.faults, self.repairs = list[str](), list[Repair]()

    @property
    def aside(self) -> set[Node]:
        return {own.column for own in self.repairs if own.problem in SET_ASIDE}

    def read(self, variables: Sequence[Node], declared: Mapping[Node, str]) -> dict[Node, Column]:
        """Return how each was read. Its values go to `numbers`, in the datasets that have any."""
        headers = {label: set(frame.columns.tolist()) for label, frame in self.frames.items()}
        kinds, numbers = {}, self.numbers
        for name in variables:
            having = [label for label in headers if name in headers[label]]
            if name not in declared and all(name in numbers[label] for label in having):
                kinds[name] = Column(
                    kind_of_numbers(np.concatenate([numbers[k][name] for k in having]))
                )
                continue
            for label in having:
                numbers[label].pop(name, None)
            try:
                kinds[name] = self._read_one(name, having, declared.get(name))
            except ValueError as error:
                if (
                    isinstance(error, UnusableError)
                    and self.needed is not None
                    and name not in self.needed
                ):
                    rows = sum(len(self.frames[label]) for label in having)
                    self.repairs = [own for own in self.repairs if own.column != name]
                    self.repairs.append(Repair.aside(name, error.problem, rows, error.reason))
                else:
                    self.faults.append(str(error))
        return kinds

    def _read_one(self, name: Node, having: list[Node], declared: str | None) -> Column:
        raw = [self.frames[k].iloc[:, self.frames[k].columns.get_loc(name)] for k in having]
        if is_mended := self.needed is not None:
            are_labels = declared == NOMINAL or may_name_subjects(name)
            raw, repairs = mended_cells(name, raw, are_labels=are_labels)
            self.repairs += repairs
        titles = [self.titles[k] for k in having]
        kind, columns = read_variable(
            name, raw, titles, declared, allow_gaps=self.allow_gaps, is_mended=is_mended
        )
        is_empty = all(np.isnan(column).all() for column in columns) and any(map(len, columns))
        if is_empty and not (
            self.allow_constants and (not is_mended or name in (self.needed or ()))
        ):
            raise UnusableError(
                f"Column {name!r} has no values at all. Drop it.", EMPTY, "has no values"
            )
        for label, column in zip(having, columns, strict=True):
            if not len(column) or not np.isnan(column).all():  # else not measured in this dataset
                self.numbers[label][name] = column
        return kind


def _plain_numbers(frame: pd.DataFrame) -> dict[Node, np.ndarray]:
    """Return the columns that need no parsing, all at once: a screen has very many."""
    is_plain = np.array([isinstance(t, np.dtype) and t.kind in "biuf" for t in frame.dtypes], bool)
    block = (frame if is_plain.all() else frame.iloc[:, is_plain]).to_numpy(float).T
    usable = ~np.isinf(block).any(axis=1) & ~np.isnan(block).all(axis=1)
    columns = zip(frame.columns[is_plain].tolist(), block, usable, strict=True)
    return {name: column for name, column, is_usable in columns if is_usable}
