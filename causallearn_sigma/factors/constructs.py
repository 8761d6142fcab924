"""Constructs that items measure with error, as columns of drawn values.

The values are drawn from a confirmatory factor model, given the items and all other columns, so
that they relate to those as the constructs themselves do (plausible values: Mislevy, 1991).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.columns import NOMINAL
from ..data.datasets import Study
from ..data.imputed import IMPUTATIONS, Construct, Item
from ..graphs.nodes import Node, listing
from ..posterior.terms import MEASURED
from ..statements.order import read_columns
from ..support.runtime import Runtime
from .columns import FEWEST_ROWS, Columns, stacked, with_imputations
from .imputing import draw_values, redrawn
from .search import FactorSearch, principal_loadings
from .system import FactorSystem, compile_refits

FEWEST_ITEMS = 3
LEAST_RELIABILITY, LEAST_MARKER = 0.3, 0.3  # of a construct; and the loading that gives it a unit
ALWAYS, ROUNDS, STEPS = -50.0, 3, 15  # the penalty of a slope that is never dropped


def with_constructs(study: Study, constructs: Any, runtime: Runtime | None = None) -> Study:
    """Put each construct in the place of its items."""
    if not (items := _read(constructs, study)):
        return study
    compile_refits(runtime := runtime or Runtime())
    rows, search = stacked(study), FactorSearch(runtime.control)
    columns = Columns.of(rows, MEASURED, np.zeros(len(rows.values), bool))
    if not columns.has_rows:
        raise ValueError(
            f"constructs need at least {FEWEST_ROWS} rows in which nothing is held. Add such rows."
        )
    positions = [[study.variables.index(v) for v in own] for own in items.values()]
    equations = [np.searchsorted(columns.owner, own) for own in positions]
    system = _fitted(columns, equations, search)
    reliabilities = system.reliabilities()
    found = [
        _described(name, study, rows.values[at], system, k, equations[k], reliabilities[k], at)
        for k, (name, at) in enumerate(zip(items, positions, strict=True))
    ]
    draws = [draw_values(columns, system, search.rng, is_typical=True, follows_conditions=True)]
    levels, units, markers = np.array([own[1] for own in found]).T[..., None]
    at = markers.astype(int), np.arange(len(items))[:, None]
    usual = system.loadings[at]
    for _ in range(IMPUTATIONS):  # the unit is an item's, and as much in doubt as its loading
        other = redrawn(system, columns, search.rng)
        values = draw_values(columns, other, search.rng, follows_conditions=True)
        draws.append(values * other.loadings[at] / usual)
    hidden = [(name,) for name in items]  # apart from an item of the same name
    study = with_imputations(
        study, rows, hidden, levels + units * draws, np.ones((IMPUTATIONS, len(items)), bool)
    )
    place = {own[0]: (name,) for name, own in items.items()}
    gone = {v for own in items.values() for v in own}
    kept = [place.get(v, v) for v in study.variables[: -len(items)] if v in place or v not in gone]
    study = _renamed(study.of_variables(kept), {(name,): name for name in items})
    imputed = study.imputed._replace(
        inflation=float(reliabilities.min() ** -2), constructs=tuple(own[0] for own in found)
    )
    header = (place[v][0] if v in place else v for v in study.header if v in place or v not in gone)
    study = replace(
        study, header=tuple(header), imputed=imputed, shapeless=study.shapeless.union(items)
    )
    return study.noting(*(own[2] for own in found))


def _read(constructs: Any, study: Study) -> dict[Node, tuple[Node, ...]]:
    if constructs is None:
        return {}
    if not isinstance(constructs, Mapping):
        raise TypeError(
            "constructs must be a dict such as {'anxiety': ['q1', 'q2', 'q3']}, not "
            f"{constructs!r}."
        )
    if study.datasets[0].is_placeholder:
        raise ValueError("constructs: an oracle has no values to measure them by. Leave them out.")
    items = {k: read_columns(own, study.header, "constructs") for k, own in constructs.items()}
    for repair in (own for own in study.repairs if own.column not in (None, *study.variables)):
        if any(repair.column in own for own in items.values()):
            raise ValueError(f"constructs: {repair.action} Leave it out, or list it in kinds.")
    counts = Counter(v for own in items.values() for v in own)
    for name, own in items.items():
        listed = constructs[name]
        if isinstance(listed, list | tuple) and len(listed) > len(own) > 1:
            counts.update(v for v in own if list(map(str, listed)).count(str(v)) > 1)
        if repeated := [v for v in own if counts[v] > 1]:
            raise ValueError(
                f"constructs lists {listing(repeated)} more than once. Keep one of each."
            )
        if len(own) < FEWEST_ITEMS:
            raise ValueError(
                f"constructs: {name!r} needs at least {FEWEST_ITEMS} items, to tell it from their "
                f"errors, but has {len(own)}. Add items, or keep them as ordinary columns."
            )
        if any(str(v) == str(name) and v not in counts for v in study.variables):
            raise ValueError(f"constructs: {name!r} is also a column. Give it another name.")
        for v in own:
            _check_item(v, name, study)
    if len(study.variables) - len(counts) + len(items) < 2:
        raise ValueError("constructs leaves one variable, and a graph needs two. Add a column.")
    return items


def _check_item(item: Node, name: Node, study: Study) -> None:
    if study.datasets[0].kinds[item].kind == NOMINAL:
        raise ValueError(
            f"constructs: the item {item!r} of {name!r} has labels in no order. Give them one with "
            "pandas.Categorical(column, [lowest, ..., highest], ordered=True)."
        )
    is_constant = all(item in d.constants or item not in d.measured for d in study.datasets)
    if is_constant or any(item in d.targets for d in study.datasets):
        why = "never varies within a dataset" if is_constant else "is a target"
        raise ValueError(
            f"constructs: {item!r} {why}, so it cannot measure {name!r}. Leave it out."
        )


def _fitted(columns: Columns, equations: list[np.ndarray], search: FactorSearch) -> FactorSystem:
    """An item follows only its construct. Another column may follow all, and has a sparse graph."""
    system = columns.system()
    is_item = np.isin(np.arange(system.size), np.concatenate(equations))
    system.prior[is_item, :-1] = system.prior[:, np.append(is_item[system.line], False)] = np.inf
    system.prior[:, -1] = ALWAYS
    for own in equations:
        loadings = np.zeros(system.size)
        loadings[own] = principal_loadings(system.covariance[own[:, None], own])
        system.add_factor(loadings, ~is_item | np.isin(np.arange(system.size), own))
    for step in range(ROUNDS * STEPS):
        if step % STEPS == 1 and (~is_item).sum() > 1:
            search.reorder(system)
        system.sweep(2)
    return system


def _described(
    name: Node,
    study: Study,
    values: np.ndarray,
    system: FactorSystem,
    k: int,
    equations: np.ndarray,
    reliability: float,
    positions: list[int],
) -> tuple[Construct, tuple[float, float, int], str]:
    """Return how it is measured; its mean, signed spread and unit's equation; and a note.

    It rises with most of its items, and has the units of the first of those.
    """
    loadings, names = system.loadings[equations, k], [study.variables[v] for v in positions]
    if not reliability > LEAST_RELIABILITY or np.sort(np.abs(loadings))[-2] < LEAST_MARKER / 2:
        raise ValueError(
            f"constructs: the items of {name!r} have too little in common to measure one thing. "
            f"Check {listing(names)}, or keep them as ordinary columns."
        )
    sign = np.sign(np.sign(loadings).sum() or loadings[0])
    marker = int(np.argmax(sign * loadings >= min(LEAST_MARKER, (sign * loadings).max())))
    means, spreads = np.nanmean(values, axis=1), np.nanstd(values, axis=1)
    unit = sign * abs(loadings[marker]) * spreads[marker]
    facts = np.array([means, loadings * spreads / unit, system.noise[equations] * spreads**2]).T
    kinds = study.datasets[0].kinds
    items = tuple(
        Item(v, kinds[v].levels, *own) for v, own in zip(names, facts.tolist(), strict=True)
    )
    reverse = [v for v, loading in zip(names, loadings, strict=True) if sign * loading < 0]
    note = (
        f"Construct {name!r}: {len(names)} items, reliability {reliability:.2f}, in the units of "
        f"{names[marker]!r}" + f"; reverse-keyed: {listing(reverse)}" * bool(reverse) + "."
    )
    return (
        Construct(name, float(means[marker]), items),
        (means[marker], unit, equations[marker]),
        note,
    )


def _renamed(study: Study, names: Mapping[Any, Node]) -> Study:
    def renamed(nodes: Any) -> tuple[Node, ...]:
        return tuple(names.get(v, v) for v in nodes)

    kinds = study.datasets[0].kinds
    kinds = dict(zip(renamed(kinds), kinds.values(), strict=True))
    return replace(
        study,
        variables=renamed(study.variables),
        datasets=tuple(replace(d, columns=renamed(d.columns), kinds=kinds) for d in study.datasets),
        imputed=study.imputed._replace(nodes=renamed(study.imputed.nodes)),
    )
