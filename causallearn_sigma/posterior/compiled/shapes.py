"""What curves and non-Gaussian noise add to a block's linear Gaussian likelihood.

Of two spouses, one takes the other's noise as an input, since that stands in for their hidden
cause. So a hidden cause can bend as an arrow can, and no arrow wins merely by being more flexible.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...mechanisms.treatments import HELD, UNTOUCHED
from ...solvers.compiled.jit import inner
from ...solvers.problem import Ints
from .curves import MOST_INPUTS, OF_SUM, Design, centre, fit_curves, multiply, shift
from .equations import LOOP, NODE, SPOUSE_COUNT, WIDTH, Equations, Moments, treat
from .graph import PARENTS, SPOUSES, has
from .noise import add, dot, fill, negentropy
from .pairs import shared_shape

LINEAR, WITH_PRODUCTS, ANY_SHAPE = range(3)
# Log odds for a hidden cause that leaves normal errors, as measuring does. They make up for its
# prior and for the statements on shapes, which take the better of two readings for the cause.
NORMAL_ERRORS = 6.0
NOISE_SLOPES = 2.0  # a noise that is not Gaussian costs as much as so many slopes


class Sample(NamedTuple):
    """Rows, sorted by *stratum*: one condition within one batch or group."""

    values: np.ndarray  # [term, row]
    knots: np.ndarray  # [term, KNOTS]
    first_row: Ints  # [stratum]
    condition: Ints  # [stratum]
    row_weight: float  # of a row, in independent rows
    freedom: Ints  # [node]: how far its mechanism may be from linear and Gaussian


class Noises(NamedTuple):
    """Scratch space, by equation."""

    values: np.ndarray  # [equation, row]: what is left in the end
    forms: Ints  # the best form of each by itself, and what it gains there
    promises: np.ndarray
    kept: Ints  # its form in the block
    curve_gains: np.ndarray
    noise_gains: np.ndarray  # by its not being Gaussian; below 0 until it is fitted
    is_curved: Ints
    counts: np.ndarray  # [bin]


@inner
def _use_rows(
    data: Moments, sample: Sample, work: Equations, sets: Ints, j: int, used: np.ndarray
) -> float:
    """Mark the rows in which an equation holds, and return how many they are."""
    count, rows = treat(data, sets, work.facts[j, NODE], work.treatment, work.treated, 0), 0.0
    for k in range(len(sample.condition)):
        is_free = work.treatment[sample.condition[k]] != HELD
        fill(used[sample.first_row[k] : sample.first_row[k + 1]], 1.0 * is_free)
        rows += (sample.first_row[k + 1] - sample.first_row[k]) * is_free
    for k in range(count):
        work.treatment[work.treated[k]] = UNTOUCHED
    return rows


@inner
def _open_form(facts: Ints, inside: Ints, is_curved: Ints, size: int, j: int, form: int) -> int:
    """Keep `j` linear within its loop if the rest of a cycle through it is curved already.

    Curves all the way round could each explain the others, which the determinant would then undo.
    """
    is_below, outside, closes = 2, 0, False
    is_curved[j] |= is_below
    for _ in range(size):
        for u in range(size):
            for i in range(facts[u, WIDTH] if is_curved[u] == 1 else 0):
                if inside[u, i] >= 0 and is_curved[inside[u, i]] & is_below:
                    is_curved[u] |= is_below
    for i in range(1, facts[j, WIDTH] - 1):
        if inside[j, i] >= 0:
            closes |= is_curved[inside[j, i]] & is_below != 0
        elif i <= MOST_INPUTS:
            outside |= 1 << (i - 1)
    for u in range(size):
        is_curved[u] &= 1
    is_curved[j] = not closes
    return form & outside if closes else form


@inner
def _project(noise: np.ndarray, design: Design, first: int, end: int) -> None:
    """Take some of the inputs out of a noise, and note their slopes."""
    for i in range(first, end):
        design.weights[i] = 0.0
    for _ in range(1 if end - first < 2 else 4):
        for i in range(first, end):
            multiply(design.spare[0], design.values[design.inputs[i]], design.used)
            step = dot(noise, design.spare[0]) / max(dot(design.spare[0], design.spare[0]), 1e-12)
            add(noise, design.spare[0], -step)
            design.weights[i] -= step


@inner
def _next(facts: Ints, noises: Noises, size: int, way: int) -> int:
    """Go by the fewest spouses, as the linear fit does, and then by the most to gain."""
    best, least = -1, math.inf
    for j in range(size):
        rank = 1e9 * facts[j, SPOUSE_COUNT] + (
            way * j if facts[j, SPOUSE_COUNT] else -noises.promises[j]
        )
        if noises.noise_gains[j] < 0 and rank < least:
            best, least = j, rank
    return best


@inner
def _hear_spouses(
    sample: Sample, work: Equations, design: Design, noises: Noises, sets: Ints, size: int, j: int
) -> tuple[int, float]:
    """Add the noises of `j`'s fitted spouses to its inputs, and take them out of its own.

    The linear fit has gained by them already, before their curves were taken out. Return the
    number of inputs, and the log of the ratio of what was left then to what is left now.

    A spouse without a shape is not heard: what is left would take on its few values.
    """
    facts, noise, causes = work.facts, noises.values[j], work.facts[j, WIDTH] - 2
    lines, ratio, first = causes, 0.0, len(sample.values)
    for is_curved in range(2):
        lines = causes
        for u in range(size):
            v, other = facts[j, NODE], facts[u, NODE]
            is_heard = noises.noise_gains[u] >= 0 and sample.freedom[other] >= sample.freedom[v]
            if is_heard and has(sets, SPOUSES, v, other):
                design.inputs[lines] = first + 2 * u + is_curved
                lines += 1
        multiply(noise, design.values[first + 2 * j], design.used)
        _project(noise, design, causes, lines)
        ratio += (1 - 2 * is_curved) * math.log(dot(noise, noise) + 1e-12)
    return lines, ratio


@inner
def _fit_in_turn(
    data: Moments,
    sample: Sample,
    work: Equations,
    design: Design,
    noises: Noises,
    sets: Ints,
    inside: Ints,
    size: int,
    slope: float,
    way: int,
) -> float:
    facts, gain, first = work.facts, 0.0, len(sample.values)
    for j in range(size):
        noises.is_curved[j], noises.noise_gains[j], noises.curve_gains[j] = 0, -1.0, 0.0
    for _ in range(size):
        j = _next(facts, noises, size, way)
        noise, form, causes = noises.values[j], noises.forms[j], facts[j, WIDTH] - 2
        rows, lines = _use_rows(data, sample, work, sets, j, design.used), causes
        for i in range(causes):
            design.inputs[i], design.weights[i] = work.terms[j, i + 1], work.weights[j, i + 1]
        multiply(noise, design.values[first + 2 * j], design.used)
        if facts[j, SPOUSE_COUNT]:
            lines, ratio = _hear_spouses(sample, work, design, noises, sets, size, j)
            gain += 0.5 * rows * sample.row_weight * ratio
        noises.noise_gains[j], curved = 0.0, lines
        freedom = sample.freedom[facts[j, NODE]] if rows else LINEAR
        if freedom:
            if facts[j, LOOP] >= 0:  # there a parent and its noise together would give `j` away
                curved = causes
                form = _open_form(facts, inside, noises.is_curved, size, j, form) if form else 0
            elif causes < lines <= MOST_INPUTS and freedom == ANY_SHAPE:
                form |= (1 << lines) - (1 << causes) | OF_SUM * (form != 0)
            found = fit_curves(design, curved, noise, form, rows * sample.row_weight, slope)
            noises.curve_gains[j], noises.kept[j] = found
        if freedom == ANY_SHAPE:
            shape = negentropy(noise, design.used, rows, design.spare[0], noises.counts)
            noises.noise_gains[j] = max(shape * sample.row_weight - NOISE_SLOPES * slope, 0.0)
        gain += noises.curve_gains[j] + noises.noise_gains[j]
        if facts[j, SPOUSE_COUNT]:
            whole = design.values[first + 2 * j + 1]
            multiply(whole, noise, design.used)
            for i in range(causes, lines):
                add(whole, design.values[design.inputs[i]], -design.weights[i])
            shift(whole, 0.0, math.sqrt(rows / max(dot(whole, whole), 1e-12)))
    return gain


@inner
def _as_one_cause(
    data: Moments,
    sample: Sample,
    work: Equations,
    design: Design,
    noises: Noises,
    sets: Ints,
    slope: float,
) -> float:
    first = len(sample.values)
    for j in range(2):
        rows = _use_rows(data, sample, work, sets, j, design.used)
        v, other = work.facts[j, NODE], work.facts[1 - j, NODE]
        if (
            sample.freedom[v] != ANY_SHAPE
            or rows < len(design.used)
            or has(sets, PARENTS, v, other)
        ):
            return -math.inf
    pair = design.values[first], design.values[first + 2]
    of_sum, of_rest = shared_shape(*pair, design.used, design.spare, noises.counts)
    gain = of_sum * sample.row_weight - NOISE_SLOPES * slope
    if gain <= 0 or of_rest * sample.row_weight > NOISE_SLOPES * slope:
        return -math.inf
    return gain + NORMAL_ERRORS * min(gain / slope / NOISE_SLOPES, 1.0)


@inner
def shape_gain(
    data: Moments,
    sample: Sample,
    work: Equations,
    design: Design,
    noises: Noises,
    sets: Ints,
    inside: Ints,
    size: int,
    slope: float,
) -> float:
    gain, ways = -math.inf, 1
    for j in range(size):
        _use_rows(data, sample, work, sets, j, design.used)
        noise = design.values[len(sample.values) + 2 * j]
        fill(noise, 0.0)
        for i in range(1, work.facts[j, WIDTH]):
            add(noise, sample.values[work.terms[j, i]], work.weights[j, i])
        centre(design, noise)
        ways = 2 if work.facts[j, SPOUSE_COUNT] else ways  # either spouse may go first
    for way in range(ways):
        parts = data, sample, work, design, noises
        gain = max(gain, _fit_in_turn(*parts, sets, inside, size, slope, 1 - 2 * way))
    if size == 2 and ways == 2:
        gain = max(gain, _as_one_cause(data, sample, work, design, noises, sets, slope))
    return gain
