"""Noticing a column that was computed from others as a product or a ratio, such as a BMI."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...graphs.nodes import Node
from ..columns import BINARY, NOMINAL
from .stack import StackedColumns

MOST_LEFT = 1e-3  # of a logarithm's variance; rounding leaves less, and a law of nature more
MOST_FACTORS, POWER_ERROR, ROWS_PER_COLUMN = 3, 0.03, 5


def formula_faults(stack: StackedColumns) -> Iterator[tuple[list[Node], str]]:
    sample = stack.sample
    positive = [
        v
        for v, column in enumerate(stack.kinds)
        if column.kind not in (BINARY, NOMINAL) and np.nanmin(sample[v], initial=np.inf) > 0
        if np.isnan(sample[v]).mean() < 0.2
    ]
    logs = np.log(sample[positive])
    logs = logs[:, ~np.isnan(logs).any(axis=0)]
    if len(positive) < 3 or logs.shape[1] < ROWS_PER_COLUMN * len(positive):
        return
    matrix = np.cov(logs) + 1e-14 * np.eye(len(logs))
    left = 1 / np.linalg.inv(matrix).diagonal() / matrix.diagonal()
    told: set[int] = set()
    for k in reversed(
        np.flatnonzero(left < MOST_LEFT).tolist()
    ):  # computed columns tend to be last
        if k not in told and (powers := _powers(matrix, k)):
            told |= {k, *powers}
            names = [stack.names[positive[u]] for u in (k, *powers)]
            yield (
                names,
                (
                    f"{names[0]!r} is computed from other columns: but for a constant, it is "
                    f"{_product(names[1:], list(powers.values()))}. Each of them then "
                    "determines the others' noise, so arrows among and around them cannot be "
                    "trusted. Drop one of them."
                ),
            )


def _powers(matrix: np.ndarray, k: int) -> dict[int, float]:
    """Return the whole or half powers of the two or three columns that make up column k, if any."""
    others = [u for u in range(len(matrix)) if u != k]
    slopes = np.linalg.lstsq(matrix[np.ix_(others, others)], matrix[others, k], rcond=1e-12)[0]
    powers = np.round(2 * slopes) / 2
    found = {u: float(power) for u, power in zip(others, powers, strict=True) if power}
    miss = np.insert(-powers, k, 1)
    is_exact = miss @ matrix @ miss < MOST_LEFT * matrix[k, k]
    is_whole = (np.abs(slopes - powers)[powers != 0] < POWER_ERROR).all()
    return found if 2 <= len(found) <= MOST_FACTORS and is_exact and is_whole else {}


def _product(names: list[Node], powers: list[float]) -> str:
    def factors(sign: int) -> list[str]:
        chosen = ((v, abs(p)) for v, p in zip(names, powers, strict=True) if p * sign > 0)
        return [f"{v}" + f"^{power:g}" * (power != 1) for v, power in chosen]

    return " / ".join([" × ".join(factors(1)) or "1", *factors(-1)])
