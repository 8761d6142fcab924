"""From a pair's figures to the probabilities of its eight states.

A pair may have an arrow either way, both or none, and each with or without a hidden cause. A
logistic model with one small hidden layer scores the states, in the same way from either end.
`python -m tests.benchmarks.fitting` rebuilds its coefficients.
"""

from __future__ import annotations

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ...searching.solved import Solved
from ...solvers.problem import BIDIRECTED, DIRECTED
from .figures import figures_of

# [state, edge]: whether it has a → b, b → a, and a hidden cause.
STATES = (np.arange(8)[:, None] >> np.arange(3) & 1).astype(bool)
# Which output scores each state, when the pair is read forward and when it is read backward.
FORWARD, BACKWARD = (
    (np.arange(5)[:, None] == own).astype(np.float32)
    for own in ([-1, 0, -1, 1, 2, 3, -1, 4], [-1, -1, 0, 1, 2, -1, 3, 4])
)
# Simulations cannot vouch for the last percent on real data.
LEAST_STATE, DOUBT = 1e-7, 0.01
PAIRS_AT_ONCE = 20_000


class Coefficients(NamedTuple):
    inner: np.ndarray  # [figure and a constant, unit]
    outer: np.ndarray  # [unit, output]
    straight: np.ndarray  # [figure and a constant, output]

    def units(self, figures: np.ndarray) -> np.ndarray:
        return np.tanh(figures @ self.inner[:-1] + self.inner[-1])

    def outputs(self, figures: np.ndarray, units: np.ndarray) -> np.ndarray:
        return units @ self.outer + figures @ self.straight[:-1] + self.straight[-1]

    def scores(self, forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
        """Return the log-odds `[pair, state]` against no edge."""
        one, other = (self.outputs(own, self.units(own)) for own in (forward, backward))
        return one @ FORWARD + other @ BACKWARD


class Probabilities(NamedTuple):
    """Matrices among the variables."""

    directed: np.ndarray
    hidden: np.ndarray
    linked: np.ndarray


@cache
def fitted_coefficients() -> Coefficients:
    saved = json.loads(files(__package__).joinpath("coefficients.json").read_text())
    return Coefficients(*(np.array(saved[name]) for name in Coefficients._fields))


def allowed_states(solved: Solved, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return `[pair, state]`: False where a hard constraint rules it out."""
    arrow, hidden = (solved.matrix(kind)[0] for kind in (DIRECTED, BIDIRECTED))
    edges = np.column_stack([arrow[a, b], arrow[b, a], hidden[a, b]])[:, None]
    allowed = ~np.where(STATES, edges == -np.inf, edges == np.inf).any(axis=2)
    return allowed & ~(STATES[:, 0] & STATES[:, 1] & solved.hypotheses.forbids_cycles)


def state_probabilities(scores: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    chances = softmax(np.where(allowed, scores, -np.inf), axis=1)
    # The doubt goes to the other states in proportion to the roots of their chances.
    others = np.sqrt(chances + LEAST_STATE) * allowed
    chances = (1 - DOUBT) * chances + DOUBT * others / others.sum(axis=1, keepdims=True)
    return chances


def probabilities_of(solved: Solved, coefficients: Coefficients | None = None) -> Probabilities:
    coefficients, size = coefficients or fitted_coefficients(), len(solved.variables)
    figures, (a, b) = figures_of(solved), np.triu_indices(size, 1)
    scores = [
        coefficients.scores(figures.of(a[part], b[part]), figures.of(b[part], a[part]))
        for first in range(0, len(a), PAIRS_AT_ONCE)
        for part in [slice(first, first + PAIRS_AT_ONCE)]
    ]
    chances = state_probabilities(np.concatenate(scores), allowed_states(solved, a, b))
    events = np.column_stack([STATES, STATES.any(axis=1)])
    # As a ratio, so that what is required comes out as exactly 1.
    present, absent = chances @ events, chances @ ~events
    forward, backward, tied, any_edge = (present / (present + absent)).round(12).T
    directed, hidden, linked = np.zeros((3, size, size))
    directed[a, b], directed[b, a], hidden[a, b], linked[a, b] = forward, backward, tied, any_edge
    return Probabilities(directed, hidden + hidden.T, linked + linked.T)
