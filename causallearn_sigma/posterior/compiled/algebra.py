"""Cholesky factors of small matrices that lie, row by row, in a flat array."""

from __future__ import annotations

import math

import numpy as np

from ...solvers.compiled.jit import inner

LEAST_SHARE = 1e-9  # of a term's variance; with less left, it repeats earlier terms and is skipped


@inner
def factor_row(matrix: np.ndarray, at: int, stride: int, i: int) -> None:
    """Turn row `i` of a lower triangle into that of its factor. The diagonal is kept inverted."""
    row = at + i * stride
    whole = matrix[row + i]
    for j in range(i + 1):
        left = matrix[row + j]
        for k in range(j):
            left -= matrix[row + k] * matrix[at + j * stride + k]
        if j < i:
            matrix[row + j] = left * matrix[at + j * stride + j]
        else:
            matrix[row + i] = 1 / math.sqrt(left) if left > LEAST_SHARE * whole + 1e-12 else 0.0


@inner
def forward_row(factor: np.ndarray, at: int, stride: int, i: int, vector: np.ndarray) -> float:
    """Solve for entry `i` in place. Return its square, which is what term `i` explains."""
    left = vector[i]
    for k in range(i):
        left -= factor[at + i * stride + k] * vector[k]
    vector[i] = left * factor[at + i * stride + i]
    return vector[i] * vector[i]


@inner
def backward(factor: np.ndarray, at: int, stride: int, size: int, vector: np.ndarray) -> None:
    for i in range(size - 1, -1, -1):
        left = vector[i]
        for k in range(i + 1, size):
            left -= factor[at + k * stride + i] * vector[k]
        vector[i] = left * factor[at + i * stride + i]


@inner
def solve(factor: np.ndarray, at: int, size: int, vector: np.ndarray) -> float:
    """Solve in place, and return the sum of squares that is explained."""
    explained = 0.0
    for i in range(size):
        explained += forward_row(factor, at, size, i, vector)
    backward(factor, at, size, size, vector)
    return explained
