"""Which mechanisms changed in new rows, and how much of a symptom starts at each.

A root cause is a variable whose distribution *given its parents* has changed (Budhathoki et al.,
"Why Did the Distribution Change?", AISTATS 2021; Li et al., "Causal Inference-Based Root Cause
Analysis for Online Service Systems with Intervention Recognition", KDD 2022).
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.sparse import csc_matrix, identity
from scipy.sparse.linalg import spsolve
from scipy.special import expit, softmax

from ..data.imputed import Factor
from ..mechanisms.equations import Equation, Mechanisms
from ..mechanisms.families import Positive
from .changes import log_bayes_factor
from .new_rows import Batch, NewRows

EXPECTED_CHANGES = 0.3  # before the rows are seen; more raises more false alarms
OCCAM = 2.0  # in log odds: what a graph pays for the size of each change that it needs
HARDLY_MOVED = 0.3  # in standard deviations


def root_causes(
    fitted: Mechanisms, rows: np.ndarray, errors: dict[int, np.ndarray], outcome: int | None
) -> pd.DataFrame:
    """The graphs are weighed anew: one that needs fewer changes explains the rows better."""
    encoding, first = fitted.encoding, fitted.encoding.first_columns
    new = NewRows(fitted, rows, errors)
    factors, sizes = np.full((2, len(fitted.graphs), len(new.values)), [[[0.0]], [[np.nan]]])
    for block, graphs in zip(fitted.blocks, fitted.users(), strict=True):
        # Slopes that the rows cannot tell apart predict the same for rows like them.
        noticed = block.errors - block.errors @ block.unidentified.T @ block.unidentified
        for equation, own in block.split(noticed):
            if len((batch := new.batch(equation)).values):
                factors[graphs, equation.column] = log_bayes_factor(fitted, equation, own, batch)
                sizes[graphs, equation.column] = _own_change(equation, batch, len(block.equations))
    # Any one of a category's labels may have changed.
    odds = np.logaddexp.reduceat(factors, first, axis=1) - np.log(np.bincount(encoding.owner))
    odds += (prior := np.log(EXPECTED_CHANGES / len(first)))
    weights = softmax((prior - OCCAM) * expit(odds).sum(axis=1))
    is_seen = ~np.isnan(sizes[0, first])
    chances = np.where(is_seen, weights @ expit(odds), np.nan).clip(0, 1)
    units = np.where(encoding.is_number, encoding.scale[first], np.nan)
    table = {"probability": chances, "size": (weights @ sizes)[first] * units}
    keys = [-(weights @ odds), -chances.round(6)]
    if outcome is not None:
        own = np.nan_to_num(sizes) * expit(odds)[:, encoding.owner]
        reach = [_reach(new, graph, change, first[outcome]) for graph, change in enumerate(own)]
        parts = np.add.reduceat(weights @ (own * reach), first)
        table["contribution"] = parts * encoding.scale[first[outcome]] + 0.0
        keys.append(-np.abs(parts))
    is_factor, order = (
        np.array([isinstance(v, Factor) for v in encoding.variables]),
        np.lexsort(keys),
    )
    index = pd.Index(encoding.shown_names, name="variable", tupleize_cols=False)
    return pd.DataFrame(table, index).iloc[order[(~is_factor | (chances >= 0.5))[order]]]


def _own_change(equation: Equation, batch: Batch, joined: int) -> float:
    values, means = batch.values, equation.mean(batch.parents)
    if joined > 1 and isinstance(equation.family, Positive):
        # A noise that multiplies may go with the parents, so only its own mean is known to be 1.
        sizes, due = (own - equation.family.link.zero for own in (values, means))
        if (factor := (sizes / np.maximum(due, 1e-12)).mean()) > 1e-6:
            return float(sizes.mean() * (1 - 1 / factor))
    return float((values - means).mean())


def _reach(new: NewRows, graph: int, own: np.ndarray, outcome: int) -> np.ndarray:
    """Return `[column]`: what a unit of its change did to the outcome, in these rows.

    What is not a column's `own` change is laid to its parents, so far as they are unusual. That
    makes each slope a secant, which holds along curves, and for a parent that used to be constant.
    """
    size, moves, entries = len(own), new.means(), []
    varies = np.ptp(new.fitted.encoding.limits, axis=1) > 0
    for column, equation in new.fitted.equations(graph).items():
        parents, usual = equation.basis.parents, equation.linearized.slopes(equation.coefficients)
        moved, doubts = moves[parents], new.doubts(equation).mean(axis=1) + 1e-300
        expected = equation.mean(new.filled[parents]).mean()
        of_noise = equation.scatter.spread**2 / new.values.shape[1]
        left = (moves[column] - own[column] - expected) * doubts.sum() / (doubts.sum() + of_noise)
        passed = (expected + left - usual @ moved) * doubts / doubts.sum()
        slopes = usual + passed * moved / (moved**2 + HARDLY_MOVED**2 * varies[parents] + 1e-18)
        entries.append([slopes, parents, np.full(len(parents), column)])
    slopes, causes, effects = np.hstack(entries)
    matrix = csc_matrix((slopes, (causes.astype(int), effects.astype(int))), (size, size))
    system = identity(size, format="csc") * (1 + 1e-9) - matrix
    return np.nan_to_num(spsolve(system, (np.arange(size) == outcome) * 1.0))
