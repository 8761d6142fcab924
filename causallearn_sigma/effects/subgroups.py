"""For whom an effect holds: the rows that are asked about, and whether groups of them differ."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtri

from ..solvers.problem import Flags
from .effect import Effect
from .estimation import Verdict
from .identifier import Graphs
from .query import EffectQuery
from .sentences import in_units, told

AFFECTED = 0.5  # the probability of a path from which a column cannot define a group
MOST_GROUPS, MOST_RANGES, ROWS_PER_RANGE, FEWEST_ROWS = 30, 5, 250, 10


def check_unaffected(graphs: Graphs, asked: EffectQuery, v: int, argument: str) -> None:
    x, y, names = asked.cause, asked.outcome, asked.encoding.variables
    is_later = 0 < graphs.tiers[x] < graphs.tiers[v] and not graphs.is_exogenous[v]
    if v in (x, y) or is_later or graphs.paths[[x, y], v].max() >= AFFECTED:
        raise ValueError(
            f"{argument}: {names[x]!r} or {names[y]!r} may affect {names[v]!r}, so its groups "
            "would not be alike under both settings. For a mediator, use through=. If it comes "
            "first, say so in tiers=."
        )


def among(asked: EffectQuery, graphs: Graphs, wanted: Mapping[int, Any]) -> tuple[EffectQuery, str]:
    """Return the question about these rows alone, and their description."""
    encoding, is_kept, words = asked.encoding, np.ones(len(asked.rows.condition), bool), []
    for v, value in wanted.items():
        name, column = encoding.variables[v], asked.rows.values[v]
        if callable(value):
            is_seen, flags = ~np.isnan(column), np.zeros(len(column), bool)
            flags[is_seen] = value(encoding.labelled(v, column[is_seen]))
            words.append(f"{name} is as asked")
        else:
            values = value if isinstance(value, list | set) else [value]
            numbers = [encoding.number(v, own, "among") for own in values]
            flags = np.isin(column, numbers)
            words.append(f"{name} is {' or '.join(encoding.label(v, x) for x in numbers)}")
        if v != asked.cause:
            check_unaffected(graphs, asked, v, "among")
            asked, is_kept = replace(asked, groups=asked.groups | {v}), is_kept & flags
            continue
        treated, levels = np.unique(column[flags]), encoding.levels[v]
        arms = levels if len(levels) == 2 else () if encoding.is_number[v] else asked.between or ()
        if len(treated) != 1 or treated[0] not in arms:
            raise ValueError(
                f"among: {name!r} is the cause, so it must have two values, or labels that "
                "between= compares. Name one of those two."
            )
        asked = replace(asked, treated=float(treated[0]))
    if is_kept.sum() < FEWEST_ROWS:
        raise ValueError(
            f"among: {is_kept.sum()} row(s) are in this group, and it needs {FEWEST_ROWS}. For a "
            "range, pass a function, such as lambda age: age > 60."
        )
    return _within(asked, is_kept), " and ".join(words)


def _within(asked: EffectQuery, is_kept: Flags) -> EffectQuery:
    return replace(asked, rows=asked.rows.at(np.flatnonzero(is_kept)))


def _groups(asked: EffectQuery, v: int) -> Iterator[tuple[Any, Flags]]:
    encoding, column = asked.encoding, asked.rows.values[v]
    values = np.unique(seen := column[~np.isnan(column)])
    if encoding.labels[v] or not encoding.is_number[v] or len(values) <= MOST_RANGES:
        if len(values) > MOST_GROUPS:
            raise ValueError(
                f"by: {encoding.variables[v]!r} has {len(values)} labels, and the limit is "
                f"{MOST_GROUPS}. Merge some, or ask for one with among=."
            )
        for x in values.tolist():
            yield (
                encoding.label(v, x) if encoding.labels[v] else int(x) if x % 1 == 0 else x,
                column == x,
            )
    else:
        count = int(np.clip(len(seen) // ROWS_PER_RANGE, 2, MOST_RANGES))
        tops = np.unique(np.quantile(seen, np.arange(1, count + 1) / count, method="lower"))
        for flags in np.searchsorted(tops, column) == np.arange(len(tops))[:, None]:
            yield f"{column[flags].min():.4g} to {column[flags].max():.4g}", flags
    if len(seen) < len(column):
        yield "(missing)", np.isnan(column)


def by_group(
    whole: Effect, asked: EffectQuery, v: int, judge: Callable[[EffectQuery], Verdict]
) -> Effect:
    """Add each group's own estimate, and Cochran's test that they are all the same."""
    parts, sizes, name = [], [], asked.encoding.variables[v]
    for label, flags in _groups(asked, v):
        is_enough = flags.sum() >= FEWEST_ROWS
        chosen = judge(_within(asked, flags)).chosen if is_enough else None
        numbers = (
            (chosen.size.estimate, *chosen.interval(whole.level))
            if chosen
            else (math.nan, -math.inf, math.inf)
        )
        parts.append((label, *in_units(asked, numbers)))
        if chosen and chosen.size.error:  # the interval allows for few degrees of freedom
            sizes.append([chosen.size.estimate, np.ptp(chosen.interval(0.95)) / 2 / ndtri(0.975)])
    lines = [
        f"Where {name} is {label}, it is {told(own, whole.level, asked.scale)}."
        for label, *own in parts
    ]
    p_value = math.nan
    if len(sizes) > 1:
        estimates, errors = np.transpose(sizes)
        mean = np.average(estimates, weights=errors**-2)
        p_value = float(chdtrc(len(sizes) - 1, (((estimates - mean) / errors) ** 2).sum()))
        finding = "differ" if p_value < 0.05 else "are not shown to differ"
        lines.append(f"These {finding} (p {f'= {p_value:.2g}' if p_value > 1e-4 else '< 0.0001'}).")
    sentences = (*whole.sentences, *lines)
    return replace(
        whole, sentences=sentences, p_value=p_value, _parts=tuple(parts), _parted_by=name
    )
