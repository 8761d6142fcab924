"""Refusing data on which a test would fail, or would quietly give a wrong answer."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpotrf

from ..graphs.nodes import Node, listing
from ..support.threads import each, pieces
from .compositions import parts_of_a_whole
from .datasets import MIN_ROWS, Dataset
from .labels import refuse_all
from .repairs.subjects import numbers_the_rows
from .scales import COLLINEAR, covariance, standardized

SPARE_ROWS = 4  # a test needs this many more rows than it has conditioning variables


def check_size(dataset: Dataset, largest_set: int) -> None:
    rows = len(dataset.values)
    needed = max(MIN_ROWS, min(largest_set, len(dataset.columns) - 2) + SPARE_ROWS)
    if rows < needed:
        remedy = "lower depth" if rows >= MIN_ROWS else "leave it out"
        if 0 < rows < MIN_ROWS and not dataset.is_observational:
            remedy += ". So few rows can be used only beside other conditions, and with shifts on"
        raise ValueError(
            f"There are too few rows in {dataset.title}: {rows}, where the tests need {needed}. "
            f"Add rows, or {remedy}."
        )


def refuse_matrix(dataset: Dataset) -> None:
    values = dataset.values
    is_square = len(values) == len(dataset.columns) > 2 and (values.diagonal() > 0).all()
    if is_square and np.allclose(values, values.T, 1e-4, 0, equal_nan=True) and np.ptp(values):
        raise ValueError(
            f"The values of {dataset.title} are square and symmetric, as a correlation or "
            "covariance matrix is. Pass the table that it was computed from, with a row a sample."
        )


def refuse_single_rows(pool: Dataset) -> None:
    raise ValueError(
        f"There are too few rows in {pool.title}: {len(pool.values)} in "
        f"{len(pool.values) - pool.freedom} conditions, and nothing is compared between them. Pass "
        "them as one table if they are alike, or give their targets and leave shifts on."
    )


def refuse_missing(dataset: Dataset, test: str) -> None:
    refuse_all(
        [
            f"Column {name!r} of {dataset.title} has {gaps} missing value(s) (NaN), which {test} "
            "cannot take unless you pass missing='testwise'. Each test then uses its complete rows."
            for name, gaps in zip(
                dataset.columns, np.isnan(dataset.values).sum(axis=0), strict=True
            )
            if gaps
        ]
    )


def refuse_collinear(values: np.ndarray, names: Sequence[Node], title: str, how: str) -> None:
    """Refuse a column that earlier ones determine. `values` are on a moderate scale."""
    complete = values[~np.isnan(values).any(axis=1)] if np.isnan(values).any() else values
    if len(complete) < MIN_ROWS:
        return
    matrix = covariance(complete)
    varying = np.flatnonzero(np.diagonal(matrix) > COLLINEAR)
    spread = np.sqrt(np.diagonal(matrix)[varying])
    matrix = matrix[np.ix_(varying, varying)] / spread / spread[:, None]
    # The share of each column's variance that the earlier ones leave, up to the first with none.
    factor, failed = dpotrf(matrix, lower=True) if len(varying) else (matrix, 0)
    left = np.diagonal(factor)[: failed - 1 if failed else None] ** 2
    for k in range(1, len(varying)):
        # With few rows, any column is a combination of enough others; then only twins count.
        enough = k + SPARE_ROWS < len(complete)
        if enough and k < len(left) and left[k] > 1000 * COLLINEAR:
            continue
        others = np.arange(k) if enough else np.abs(matrix[k, :k]).argmax(keepdims=True)
        weights = np.linalg.solve(matrix[np.ix_(others, others)], matrix[others, k])
        if 1 - matrix[k, others] @ weights < 10 * COLLINEAR:
            causes = [names[v] for v in varying[others[np.abs(weights) > 1e-4]]]
            raise ValueError(
                f"Column {names[varying[k]]!r} of {title} is collinear: it is {how} of "
                f"{listing(causes)}. Tests cannot separate such columns, so drop one of them."
            )


def refuse_linear_functions(dataset: Dataset) -> None:
    values = dataset.values
    scaled = each(standardized, (values[:, k] for k in pieces(values.shape[1])), length=len(values))
    try:
        refuse_collinear(np.hstack(scaled), dataset.columns, dataset.title, "a linear function")
    except ValueError:
        # Dropping one of a set of shares would leave the others just as dependent.
        if len(parts := parts_of_a_whole(dataset.values.T)):
            raise ValueError(
                f"Columns {listing((dataset.columns[v] for v in parts), 8)} have a constant sum. "
                "Shares of a whole depend on each other by arithmetic alone, which only a default "
                "call of sigma_cd() allows for. Use that, or pass the amounts themselves."
            ) from None
        raise


def refuse_continuous(name: Node, values: np.ndarray, test: str) -> None:
    levels = np.unique(values[~np.isnan(values)])
    most = max(10, math.isqrt(len(values)))
    if (levels != np.round(levels)).any():
        most = min(most, 20)
    if len(levels) > min(most, max(2, len(values) // 2)):
        raise ValueError(
            f"Column {name!r} has {len(levels)} different values in {len(values)} rows, so it "
            f"looks continuous, and {test} needs categories. Bin it, as with pandas.qcut(), "
            "use the default test, or drop it if it is an identifier."
        )


def refuse_labels(dataset: Dataset) -> None:
    """Refuse columns of labels, for a test that would read their codes as amounts."""
    refuse_all(
        [
            f"Column {name!r} of {dataset.title} holds labels, such as {label!r}, which this test "
            f"would take for numbers. Use the default test or 'chisq', or pass regime={name!r} if "
            "it names conditions."
            for name in dataset.columns
            if (label := dataset.kinds[name].label) is not None
        ]
    )


def refuse_identifiers(datasets: Sequence[Dataset]) -> None:
    faults = {
        name: f"Column {name!r} of {dataset.title} numbers the rows, so it looks like an "
        "identifier or a date. Drop it, or list it in kinds as 'continuous'."
        for dataset in datasets
        for name, column in zip(dataset.columns, dataset.values.T, strict=True)
        if not dataset.kinds[name].declared and numbers_the_rows(name, column)
    }
    refuse_all(list(faults.values()))
