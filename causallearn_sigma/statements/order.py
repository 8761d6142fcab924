"""Reading `tiers` and `exogenous`, and the edges and paths that they rule out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..data.conditions import find_variable
from ..graphs.nodes import Node
from ..solvers.problem import ANCESTOR, BIDIRECTED, DIRECTED, Flags, Ints
from .statement import is_variable

Tiers = tuple[tuple[Node, ...], ...]


def read_columns(names: Any, variables: Sequence[Node], argument: str) -> tuple[Node, ...]:
    """Read one name, or several."""
    is_one = isinstance(names, str) or not isinstance(names, Iterable)
    is_one |= isinstance(names, tuple) and names in variables
    listed = () if names is None else [names] if is_one else names
    found = dict.fromkeys(find_variable(name, variables, argument) for name in listed)
    return tuple(sorted(found, key=str) if isinstance(names, set | frozenset) else found)


def read_tiers(tiers: Any, variables: Sequence[Node]) -> Tiers:
    if tiers is None:
        return ()
    if isinstance(tiers, str | Mapping | set | frozenset) or not isinstance(tiers, Iterable):
        raise TypeError(
            "tiers must list groups of columns, the earliest first, such as "
            f"[['sex', 'age'], ['treatment'], ['outcome']], not {tiers!r}."
        )
    groups = tuple(read_columns(group, variables, "tiers") for group in tiers)
    for name, count in Counter(v for group in groups for v in group).items():
        if count > 1:
            raise ValueError(f"tiers lists {name!r} in {count} groups. Keep it in one.")
    return tuple(filter(None, groups))


def without(columns: Collection[Node], tiers: Tiers) -> Tiers:
    kept = (tuple(v for v in group if v not in columns) for group in tiers)
    return tuple(filter(None, kept))


def tier_numbers(tiers: Tiers, nodes: Sequence[Node]) -> Ints:
    """Count from 1. A node in no tier has 0."""
    number = {v: k for k, group in enumerate(tiers, 1) for v in group}
    return np.array([number.get(v, 0) for v in nodes], np.int64)


def no_cells(size: int) -> Flags:
    return np.zeros((ANCESTOR + 1, size, size), bool)


def against_tiers(tiers: Tiers, nodes: Sequence[Node], *, with_paths: bool) -> Flags:
    """Return `[kind, a, b]`. A path can run backward only through a column that is in no tier."""
    cells, number = no_cells(len(nodes)), tier_numbers(tiers, nodes)
    cells[DIRECTED] = (number[:, None] > number) & (number > 0)
    cells[ANCESTOR] = cells[DIRECTED] & with_paths
    return cells


def against_exogenous(exogenous: Sequence[Node], nodes: Sequence[Node]) -> Flags:
    """Return `[kind, a, b]`. Whatever relates two exogenous columns lies outside the table."""
    cells, inputs = no_cells(len(nodes)), set(exogenous)
    is_input, is_column = np.array([(v in inputs, is_variable(v)) for v in nodes]).T
    cells[DIRECTED] = np.outer(is_column, is_input) & ~np.eye(len(nodes), dtype=bool)
    cells[BIDIRECTED] = np.outer(is_column & ~is_input, is_input)
    cells[BIDIRECTED] |= cells[BIDIRECTED].T
    return cells
