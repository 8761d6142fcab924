"""Reading one table as people load it, and saying what went wrong when it was loaded badly."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..graphs.nodes import Node, listing, plain


def as_frame(table: Any, title: str) -> tuple[pd.DataFrame, bool]:
    """Return a table as a DataFrame, and whether its columns came with names."""
    if isinstance(table, pd.DataFrame):
        _check_header(table, title)
        return _without_arrow_categories(table), True
    if is_anndata(table):
        return _from_anndata(table, title), True
    if isinstance(table, np.ma.MaskedArray):
        table = np.where(np.ma.getmaskarray(table), np.nan, table.data)
    if isinstance(table, np.ndarray) and table.dtype.names:
        return as_frame(pd.DataFrame(table), title)
    if isinstance(table, str | bytes) or hasattr(table, "__fspath__"):
        raise TypeError(f"{title} is a file name. Load it first, as with pandas.read_csv().")
    is_polars = type(table).__module__.startswith("polars.")
    table = table.toarray() if hasattr(table, "toarray") else table
    if is_polars and hasattr(table, "collect"):
        raise TypeError(f"{title} is a LazyFrame, which has no rows yet. Pass table.collect().")
    if is_polars and hasattr(table, "get_columns"):
        return as_frame(pd.DataFrame({c.name: _from_polars(c) for c in table.get_columns()}), title)
    if hasattr(table, "to_pandas") and not is_polars:
        return as_frame(table.to_pandas(), title)
    array = table if isinstance(table, np.ndarray) else np.array(table, object)
    if array.ndim != 2:
        raise ValueError(
            f"{title} must be a table with a row a sample and a column a variable: a 2-D array or "
            f"a DataFrame. Got {type(table).__name__} with shape {array.shape}."
        )
    return pd.DataFrame(np.asarray(array), columns=default_names(array.shape[1]), copy=False), False


def is_anndata(table: Any) -> bool:
    return hasattr(table, "X") and hasattr(table, "var_names")


def obs_of(table: Any) -> pd.DataFrame:
    """Return an AnnData's `obs`. Its `raw` has none."""
    return table.obs if hasattr(table, "obs") else pd.DataFrame(index=table.obs_names)


def _from_anndata(table: Any, title: str) -> pd.DataFrame:
    names = pd.Index(table.var_names)
    if names.has_duplicates:
        raise ValueError(
            f"{title} has more than one gene named {names[names.duplicated()][0]!r}. Call "
            "adata.var_names_make_unique() first."
        )
    if table.X is None:
        raise ValueError(f"{title} has no X. Choose a layer, as in adata.X = adata.layers[name].")
    values = table.X if hasattr(table.X, "toarray") else table.X[:]  # which may lie on disk
    values = values.toarray() if hasattr(values, "toarray") else np.asarray(values)
    return pd.DataFrame(values, obs_of(table).index, names, copy=False)


def _without_arrow_categories(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn Arrow's dictionaries into pandas' categories, which keeps their order."""
    coded = [
        k
        for k, dtype in enumerate(frame.dtypes)
        if hasattr(getattr(dtype, "pyarrow_dtype", None), "ordered")
    ]
    frame = frame.copy(deep=False) if coded else frame
    for k in coded:
        frame.isetitem(k, frame.iloc[:, k].array.__arrow_array__().to_pandas().array)
    return frame


def _from_polars(column: Any) -> Any:
    """Convert a column without pyarrow, which polars' own conversion needs."""
    kind = str(column.dtype.base_type())
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return pd.Categorical(column.to_list()) if kind == "Categorical" else column.to_numpy()


def default_names(count: int) -> list[str]:
    return [f"X{k + 1}" for k in range(count)]


def _check_header(frame: pd.DataFrame, title: str) -> None:
    names = list(frame.columns)
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"{title} has more than one column named {name!r}. Rename or drop one.")
    unnamed = [name for name in names if isinstance(name, str) and name.startswith("Unnamed: ")]
    filled = [name for name in unnamed if frame[name].notna().any()]
    if len(filled) > 1 and len(unnamed) >= len(names) - 1:
        raise ValueError(
            f"{title} has no column names, only {listing(names, 3)}: a title line was probably "
            "read as the header. Load it with skiprows=."
        )
    if len(names) == 1:
        first = " ".join(map(str, [names[0], *frame.iloc[:1, 0]]))
        for separator in "\t;,| ":
            if first.count(separator) >= (2 if separator != " " else 3):
                raise ValueError(
                    f"{title} has one column, {names[0]!r}, that seems to hold whole lines. "
                    f"Load the file with sep={separator!r}, and skiprows= if it has a title line."
                )


def refuse_unnamed(names: Iterable[Node], title: str) -> None:
    for name in (v for v in names if isinstance(v, str) and v.startswith("Unnamed: ")):
        remedy = "index_col=0" if name == "Unnamed: 0" else "usecols="
        raise ValueError(
            f"Column {name!r} of {title} had no header, and is probably a saved index or a stray "
            f"separator. Load the file with {remedy}, or drop or name the column."
        )


def check_rows(frame: pd.DataFrame, title: str) -> None:
    empty = frame.index[frame.isna().all(axis=1)]
    if len(empty):
        raise ValueError(
            f"{title} has {len(empty)} empty row(s), the first at index {plain(empty[0])!r}. "
            "Remove them with table.dropna(how='all')."
        )
