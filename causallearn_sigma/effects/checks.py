"""Two checks of an adjustment: the covariates' balance, and a placebo outcome."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .estimation import Estimation, Reading
from .identifier import ADJUSTMENT, Estimator, Graphs
from .query import EffectQuery, Weighing
from .robustness import partial_shares
from .sentences import in_units, told


def balance(asked: EffectQuery, weighing: Weighing) -> list[tuple[str, float, float]]:
    """Return each covariate's difference before and after weighting, the worst after it first."""
    encoding, found = asked.encoding, []
    for column, values in zip(weighing.columns, weighing.covariates, strict=False):
        v, level = encoding.owner[column], encoding.indicates[column]
        name = (
            f"{encoding.variables[v]}{'' if np.isnan(level) else f' = {encoding.label(v, level)}'}"
        )
        found.append((name, weighing.before @ values, weighing.after @ values))
    return sorted(found, key=lambda own: -abs(own[2]))


def placebo(graphs: Graphs, asked: EffectQuery, given: frozenset[int]) -> Iterator[str]:
    """Take the earlier column that is most like the outcome in its place (Imbens, 2015)."""
    x, names, shares = asked.cause, asked.encoding.variables, partial_shares(asked, sorted(given))
    is_earlier = graphs.is_exogenous | ((graphs.tiers > 0) & (graphs.tiers < graphs.tiers[x]))
    if not (earlier := [v for v in shares if is_earlier[v] and asked.encoding.is_number[v]]):
        return
    v = max(earlier, key=lambda own: shares[own][1])
    asked, estimator = replace(asked, outcome=v), Estimator(ADJUSTMENT, given - {v})
    size = Estimation(graphs, asked, 0.0, np.zeros((0, len(asked.rows.imputed)), bool)).size(
        estimator
    )
    if not size or math.isnan(size.estimate):
        return
    numbers = in_units(asked, (size.estimate, *Reading(estimator, size, 1).interval(0.95)))
    yield (
        f"{names[x]} cannot have changed {names[v]}, which came first. Adjusted for the other "
        f"covariates, its apparent effect on that is {told(numbers, 0.95)}."
    )
    yield (
        "That shows no sign of a cause that is left out."
        if numbers[1] <= 0 <= numbers[2]
        else f"So either {names[v]} itself acts on {names[x]}, which the estimate allows for, or "
        "both have a hidden cause, which may bias it."
    )
