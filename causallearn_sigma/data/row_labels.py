"""Reading an argument that has a value for each row, such as `batch`: by name, or as given."""

from __future__ import annotations

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..graphs.nodes import Node, plain, suggestion
from .frames import as_frame, check_rows, is_anndata, obs_of


class Source(NamedTuple):
    """One table, as it was passed and as it was read."""

    table: Any
    frame: pd.DataFrame
    title: str


def values_by_row(source: Source, column: Any, argument: str) -> tuple[np.ndarray, list[Node]]:
    """Return a value for each row, and the column of the table that held them, if any."""
    frame, taken = source.frame, []
    if hasattr(column, "__len__") and not isinstance(column, str | bytes | tuple):
        values = aligned(source, column, argument)
    elif column not in frame.columns and column in frame.index.names:
        values = frame.index.get_level_values(column)
    elif is_anndata(source.table) and column not in frame.columns:
        if column not in (obs := obs_of(source.table)):
            raise ValueError(
                f"{argument}: {column!r} is not a column of obs. {suggestion(column, obs.columns)}"
                if hasattr(source.table, "obs")
                else f"{argument}: adata.raw has no obs. Pass adata.raw.to_adata()."
            )
        values = obs[column]
    else:
        taken = [_find_column(source, column, argument)]
        values = frame[taken[0]]
    values = values.to_list() if type(values).__module__.startswith("polars.") else values
    return pd.Series(values, dtype=object).to_numpy(), taken


def labels_by_row(source: Source, column: Any, argument: str) -> tuple[np.ndarray, list[Node]]:
    labels, taken = values_by_row(source, column, argument)
    if (gaps := pd.isna(labels)).any():
        check_rows(source.frame[gaps], source.title)
        raise ValueError(
            f"{argument} is missing at index {plain(source.frame.index[gaps.argmax()])!r}. Fill it "
            "in or drop the row. If the label is 'None' or 'NA', load the file with "
            "keep_default_na=False."
        )
    return labels, taken


def aligned(source: Source, values: Any, argument: str) -> Any:
    """Match a pandas object to a table's rows by index, as pandas does, and others by position."""
    index, rows = source.frame.index, len(source.frame)
    has_index = isinstance(source.table, pd.DataFrame) or is_anndata(source.table)
    if (
        has_index
        and isinstance(values, pd.Series | pd.DataFrame)
        and not values.index.equals(index)
    ):
        is_found = index.isin(values.index)
        if values.index.is_unique and is_found.all():
            return values.reindex(index)
        # Row numbers that are not the table's say nothing but the position.
        if is_found.all() or not values.index.equals(pd.RangeIndex(len(values))):
            why = "repeats" if is_found.all() else f"lacks {plain(index[~is_found][0])!r}"
            raise ValueError(
                f"{argument} cannot be aligned with {source.title}: its index {why}. Give both the "
                f"same index, or pass {argument}.to_numpy() to match the rows by position."
            )
    count = values.shape[0] if hasattr(values, "shape") else len(values)
    if count != rows:
        raise ValueError(
            f"{argument} has {count} labels for the {rows} rows of {source.title}. Give one each, "
            "or the name of one column."
        )
    return values


def _find_column(source: Source, name: Any, argument: str) -> Node:
    columns = source.frame.columns
    if name in columns:
        return name
    if not isinstance(name, Integral) or not -len(columns) <= int(name) < len(columns):
        raise ValueError(
            f"{argument}: {name!r} is not a column of {source.title}. " + suggestion(name, columns)
        )
    return columns[name]


def without_columns(source: Source, taken: list[Node], *, has_names: bool) -> pd.DataFrame:
    frame = source.frame.drop(columns=list(set(taken))) if taken else source.frame
    return frame if has_names or not taken else as_frame(frame.to_numpy(), source.title)[0]
