"""The sign and the size of each arrow, for summaries and pictures."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..mechanisms.equations import Mechanisms
from .unidentified import MOST_OPEN, open_slopes

BOTH_WAYS = 0.25  # a curve rises and falls if its lesser swing is this share of its greater one
MOST_DISSENT = 0.15  # the share of an arrow's graphs that may give it the other sign


class Arrow(NamedTuple):
    """What an arrow does, in the graphs that have it."""

    sign: str  # "+" or "-"; "±" if it rises and falls, "?" if it is open, "" beside a category
    effect: float  # the mean slope, in the columns' own units
    strength: float  # the mean size of the slope, in standard deviations


def arrows_of(fitted: Mechanisms) -> dict[tuple[int, int], Arrow]:
    """Return the arrows that any graph has, by their variables."""
    encoding, owner = fitted.encoding, fitted.encoding.owner
    sums: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros(7))
    for block, graphs in zip(fitted.blocks, fitted.users(), strict=True):
        for equation, flags in open_slopes(block):
            swings = equation.linearized.swings
            for column, rise, fall, is_open in zip(
                equation.basis.parents, *swings, flags, strict=True
            ):
                # A slope that is not identified counts only if no other is at hand.
                sizes = np.array([1, rise, fall, min(rise, fall), rise > fall])
                sizes *= 1e-9 if is_open else 1
                sums[column, equation.column] += len(graphs) * np.append(sizes, [1, is_open])
    squares: dict[tuple[int, int], float] = defaultdict(float)
    arrows = {}
    for (a, b), (count, rise, fall, lesser, rising, having, unknown) in sums.items():
        pair = int(owner[a]), int(owner[b])
        squares[pair] += ((rise + fall) / count) ** 2 / len(encoding.columns(pair[1]))
        sign, dissent = ("+", count - rising) if rise > fall else ("-", rising)
        if lesser > BOTH_WAYS * (rise + fall - lesser):
            sign = "±"
        elif dissent > MOST_DISSENT * count:
            sign = "?"
        effect = (rise - fall) / count * encoding.scale[b] / encoding.scale[a]
        if unknown > MOST_OPEN * having:
            sign, effect = "?", np.nan
        if not np.isnan(encoding.indicates[[a, b]]).all():
            sign, effect = "", np.nan
        arrows[pair] = Arrow(sign, float(effect), squares[pair] ** 0.5)
    return arrows
