"""The smallest factor: a hidden cause of two, of any shape, as behind two readings of one thing.

One weighted sum of the two noises then holds most of that cause, and their difference none of it.
An arrow is the limit in which the sum is one of the two.
"""

from __future__ import annotations

import math

import numpy as np

from ...solvers.compiled.jit import inner, over_rows
from .noise import add, dot, fill, negentropy

ANGLES = 24


@over_rows
def _moment(u: np.ndarray, v: np.ndarray, of_u: int, of_v: int) -> float:
    total = 0.0
    for row in range(len(u)):
        a, b = min(max(u[row], -4.0), 4.0), min(max(v[row], -4.0), 4.0)
        a_part = a * a * a * (a if of_u == 4 else 1) if of_u > 2 else a * a if of_u == 2 else a
        b_part = b * b * b * (b if of_v == 4 else 1) if of_v > 2 else b * b if of_v == 2 else b
        total += (a_part if of_u else 1.0) * (b_part if of_v else 1.0)
    return total / len(u)


@inner
def _contrast(moments: np.ndarray, c: float, s: float) -> float:
    """Return the negentropy of a direction as its skewness and kurtosis give it (Comon, 1994)."""
    skew = c * c * (c * moments[0] + 3 * s * moments[1]) + s * s * (
        3 * c * moments[2] + s * moments[3]
    )
    fourth = c**3 * (c * moments[4] + 4 * s * moments[5]) + 6 * c * c * s * s * moments[6]
    fourth += s**3 * (4 * c * moments[7] + s * moments[8])
    return skew * skew / 12 + (fourth - 3) ** 2 / 48


@inner
def shared_shape(
    one: np.ndarray, other: np.ndarray, used: np.ndarray, spare: np.ndarray, counts: np.ndarray
) -> tuple[float, float]:
    """Return the negentropies of the best sum of two centred noises, and of what that leaves."""
    rows, u, v = len(one), spare[1], spare[2]
    fill(u, 0.0)
    add(u, one, math.sqrt(rows / max(dot(one, one), 1e-300)))
    along, whole = dot(u, other) / rows, max(dot(other, other) / rows, 1e-300)
    across = math.copysign(math.sqrt(max(whole - along * along, 1e-12 * whole)), along)
    fill(v, 0.0)
    add(v, other, 1 / across)
    add(v, u, -along / across)
    for k in range(9):
        order, of_v = (3, k) if k < 4 else (4, k - 4)
        counts[k] = _moment(u, v, order - of_v, of_v)
    widest, best, most = math.atan2(abs(across), abs(along)), 0.0, -1.0
    for k in range(1, ANGLES):
        c, s = math.cos(widest * k / ANGLES), math.sin(widest * k / ANGLES)
        contrast = _contrast(counts, c, s) + _contrast(counts, -s, c)
        best, most = (s / c, contrast) if contrast > most else (best, most)
    add(u, v, best)
    add(v, u, -best / (1 + best * best))
    return negentropy(u, used, rows, spare[0], counts), negentropy(v, used, rows, spare[0], counts)
