"""Shares of a whole, which depend on each other through the total that nobody recorded.

Their logarithms are those of the amounts, less that of the total. So the total is drawn given a
sparse system of the amounts, and that is fitted given the total, in turn.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.columns import CONTINUOUS
from ..data.compositions import parts_of_a_whole
from ..data.datasets import Study
from ..graphs.nodes import listing
from ..posterior.terms import MEASURED
from .columns import Columns, stacked, with_columns
from .imputing import white_noise
from .search import FactorSearch

ROUNDS, FIRST_ROUNDS = 10, 3  # the first have no arrows
MOST_NAMED = 8


def with_amounts(study: Study, search: FactorSearch, most_rows: int) -> Study:
    """Put the logarithms of drawn amounts in the place of any shares."""
    if not len(parts := parts_of_a_whole(stacked(study, most_rows).values)):
        return study
    rows = stacked(study)
    values, shares = rows.values.copy(), rows.values[parts]
    least = np.where(shares > 0, shares, np.inf).min(axis=1, keepdims=True)
    logs = np.log(np.maximum(shares, least / 2))  # a zero is a share too small to see
    values[parts], kinds = logs, [CONTINUOUS if v in parts else k for v, k in enumerate(rows.kinds)]
    is_input = np.zeros(len(values), bool)
    columns = Columns.of(replace(rows, values=values, kinds=kinds), MEASURED, is_input)
    if not columns.has_rows:
        return study
    moves = np.zeros(len(columns.owner))  # what a unit of the total does to each term
    moves[np.searchsorted(columns.owner, parts)] = 1 / np.nanstd(logs, axis=1)
    noise, total = white_noise(columns, 1, search.rng, is_typical=True)[0], np.zeros(logs.shape[1])
    for step in range(ROUNDS):
        amounts = replace(columns, terms=columns.terms + np.outer(moves, total))
        system = amounts.system()
        system = search.improved(system, 1) if step >= FIRST_ROUNDS else system
        weights = system.errors(moves) / system.noise
        precision = weights @ system.errors(moves)
        total = noise / precision**0.5 - weights @ system.errors(columns.terms) / precision
    logs += total
    names = [study.variables[v] for v in parts]
    note = (
        f"{listing(names, MOST_NAMED)} are shares of one whole. Their edges are those among the "
        "amounts behind them, whose total is taken to be unknown."
    )
    study = with_columns(study, rows, names, logs).noting(note)
    return replace(study, shapeless=study.shapeless.union(names))
