"""Reading rows that a model has not seen, and mending them as its own were."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import MISSING_MARKS
from ..data.frames import as_frame
from ..data.imputed import Factor, Item
from ..data.intake import Recipe
from ..data.labels import bare
from ..data.repair import CODE, ERROR_CELL
from ..data.repairs.cells import mended_cells
from ..graphs.nodes import Node, listing
from ..mechanisms.encoding import Encoding

PLAIN_CODES = -999, -9999, -99999
NEW_LABEL = -1.0  # the code of a label that the model has never seen


def read_rows(
    rows: Any, encoding: Encoding, recipe: Recipe | None
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Return `[variable, row]`, and the error variances of the constructs that items measure."""
    recipe = recipe or Recipe((), (), None, ())
    labels, constructs = (*recipe.row_labels, *recipe.aside), recipe.constructs
    if isinstance(rows, pd.Series) or (
        isinstance(rows, Mapping) and not any(map(np.ndim, rows.values()))
    ):
        rows = pd.DataFrame([dict(rows)])
    rows = pd.DataFrame(rows) if isinstance(rows, Mapping) else rows
    frame, has_names = as_frame(rows[None] if getattr(rows, "ndim", 2) == 1 else rows, "rows")
    names = [v for v in encoding.variables if not isinstance(v, Factor)]
    if not has_names and frame.shape[1] == len(names):
        frame = frame.set_axis(pd.Index(names, tupleize_cols=False), axis=1)
    limits = encoding.limits[encoding.first_columns]
    frame = mended_rows(
        frame, zip(encoding.variables, encoding.labels, limits, strict=True), recipe
    )
    for name in (v for v in recipe.spare if v in names and v not in frame.columns):
        frame = frame.reindex(columns=[*frame.columns, name])
    errors = {}
    for name, mean, items in (own for own in constructs if own[0] in names):
        items = [Item(*item) for item in items]
        if name not in frame.columns or name in (item.name for item in items):
            scores, errors[names.index(name)] = _measured(frame, items)
            frame = frame.drop(columns=[item.name for item in items])
            frame[name] = mean + scores
    if absent := [v for v in names if v not in frame.columns]:
        raise ValueError(f"rows lacks {listing(absent)}. Give every variable, as NaN if unknown.")
    if frame.empty:
        raise ValueError("rows is empty. Pass at least one row.")
    if others := [v for v in frame.columns if v not in names and v not in labels]:
        warnings.warn(
            f"rows: the model has no variable {listing(others)}, so it is not used.", stacklevel=3
        )
    values = [_numbers(frame[v], v, own) for v, own in zip(names, encoding.labels, strict=False)]
    return np.array(values), errors


def mended_rows(
    frame: pd.DataFrame, columns: Iterable[tuple[Node, tuple[str, ...], Any]], recipe: Recipe
) -> pd.DataFrame:
    """A far value is what is looked for here, so only a known code or a plain one is a gap.

    `columns` are the names, each with its labels and its usual range.
    """
    if recipe.repairs is None:
        return frame
    frame, found = frame.copy(deep=False), list[str]()
    codes = {own.details[0] for own in recipe.mended if own.problem == CODE}.union(PLAIN_CODES)
    for name, labels, (low, high) in (own for own in columns if own[0] in frame):
        (column,), repairs = mended_cells(name, [frame[name]], are_labels=bool(labels))
        if known := {bare(label).casefold(): label for label in labels}:
            column = column.astype(object).map(
                lambda x, known=known, own=labels: (
                    x if x in own else known.get(bare(x).casefold(), x)
                )
            )
        else:
            if column.dtype.kind not in "biuf":
                is_mark = column.map(lambda x: bare(x).casefold() in MISSING_MARKS).astype(bool)
                numbers = pd.to_numeric(column.astype(object), errors="coerce")
                column = numbers if (numbers.notna() | is_mark | column.isna()).all() else column
            is_code = column.isin(
                [
                    code
                    for code in codes
                    if not 2 * low - high <= code <= 2 * high - low
                    or code in _own_codes(recipe, name)
                ]
            )
            found += [
                f"In {name!r}, {is_code.sum():,} cell(s) with a code count as missing."
            ] * bool(is_code.any())
            column = column.mask(is_code) if is_code.any() else column
        frame[name] = column
        found += [own.action for own in repairs if own.problem == ERROR_CELL]
    if found:
        warnings.warn(f"rows: {' '.join(found)}", stacklevel=4)
    return frame


def _own_codes(recipe: Recipe, name: Node) -> list[float]:
    return [own.details[0] for own in recipe.mended if own[:2] == (name, CODE)]


def _numbers(column: pd.Series, name: Node, labels: tuple[str, ...]) -> np.ndarray:
    def number(entry: Any) -> float:
        if labels:
            return labels.index(str(entry)) if str(entry) in labels else NEW_LABEL
        if not isinstance(entry, Real | np.bool_):
            raise ValueError(f"rows: give {name!r} numbers, not {entry!r}.")
        return float(entry)

    if column.dtype.kind in "biuf" and not labels:
        values = column.to_numpy(float, na_value=np.nan)
    else:
        codes, found = pd.factorize(column)
        values = np.append(list(map(number, found)), np.nan)[codes]
    if np.isinf(values).any():
        raise ValueError(f"rows: {name!r} is infinite. Correct the value, or make it NaN.")
    return values


def _measured(frame: pd.DataFrame, items: Sequence[Item]) -> tuple[np.ndarray, np.ndarray]:
    """Return Bartlett's scores, which are unbiased, and the variance of their errors."""
    if absent := [item.name for item in items if item.name not in frame.columns]:
        raise ValueError(f"rows lacks {listing(absent)}. Give every item, as NaN if unknown.")
    values = np.array([_numbers(frame[item.name], *item[:2]) for item in items]).T
    values[(values == NEW_LABEL) & [bool(item.levels) for item in items]] = np.nan
    means, loadings, noises = np.array([item[2:] for item in items]).T
    precision = ~np.isnan(values) @ (loadings**2 / noises)
    variance = 1 / np.where(precision > 0, precision, np.nan)
    return np.nan_to_num(values - means) @ (loadings / noises) * variance, np.nan_to_num(variance)
