"""The arrays that the kernels fit a block in, made once for many chains."""

from __future__ import annotations

import numpy as np

from ..solvers.problem import Ints
from .compiled.curves import KNOTS, MOST_COLUMNS, Design
from .compiled.equations import FACTOR, MOST_EQUATIONS, MOST_TERMS, Equations
from .compiled.hidden import CorrelatedErrors
from .compiled.linear import Loops
from .compiled.noise import MOST_BINS
from .compiled.scores import Likelihood, Memory, Workspace
from .compiled.shapes import Noises
from .compiled.tallies import MOST_CELLS

POOL = 1 << 19  # products of one block
NOISE_KNOTS = np.linspace(-2.3, 2.3, KNOTS)  # also those of a weighted sum; both are standardized


def integers(*shape: int) -> Ints:
    return np.zeros(shape, np.int64)


def workspace(data: Likelihood, size: int, *, reports: bool = False) -> Workspace:
    most, conditions = MOST_EQUATIONS, len(data.moments.counts)
    rows, slots = data.sample.values.shape[1], 1 << (max(size, 32) * 4000).bit_length()
    square, line, sample = (most, most), most + 1, data.sample
    inputs = np.empty((len(sample.values) + 2 * most, rows))
    inputs[: len(sample.values)] = sample.values
    return Workspace(
        Equations(
            integers(most, FACTOR + 1),
            integers(most, MOST_TERMS),
            integers(len(data.moments.products)),
            np.zeros((most, MOST_TERMS)),
            integers(*square),
            integers(*square),
            np.zeros(square),
            np.empty(POOL),
            integers(conditions),
            integers(conditions + 1),
            np.empty(MOST_TERMS**2),
        ),
        Loops(
            np.zeros(square),
            np.zeros(line),
            np.zeros(line),
            integers(most, MOST_TERMS),
            np.zeros((4, line)),
        ),
        CorrelatedErrors(
            np.zeros(square),
            np.zeros(square),
            np.zeros(line),
            integers(line),
            np.zeros(line),
            np.zeros(most**2),
            conditions > 1,
        ),
        Design(
            inputs,
            np.vstack([sample.knots, np.tile(NOISE_KNOTS, (2 * most, 1))]),
            sample.first_row,
            integers(most + MOST_TERMS),
            np.zeros(most + MOST_TERMS),
            np.empty((MOST_COLUMNS, rows)),
            np.zeros(MOST_COLUMNS**2),
            np.zeros((2, MOST_COLUMNS)),
            np.zeros(rows),
            np.zeros((3, rows)),
        ),
        Noises(
            np.empty((most, rows)),
            integers(most),
            np.zeros(most),
            integers(most),
            np.zeros(most),
            np.zeros(most),
            integers(most),
            np.zeros(MOST_BINS + 3),
        ),
        Memory(integers(slots), np.empty(slots), np.empty(slots, np.int64), np.empty(slots)),
        integers(size),
        np.zeros(size),
        integers(size) - 1,
        integers((size + 63) // 64),
        np.zeros(len(data.categories.weights), np.int32),
        np.empty(MOST_CELLS),
        np.zeros(1),
        np.zeros((size * reports, 2 + rows)),
    )
