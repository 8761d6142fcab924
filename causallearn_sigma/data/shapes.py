"""Which columns have a shape that may tell a cause from its effect."""

from __future__ import annotations

import numpy as np

FEWEST_VALUES, LARGEST_SPIKE = 25, 0.1  # of a column; ties have a shape of their own
FEW_GAPS = 0.01  # of a column; more may have cut a tail off, and so lent it a shape


def has_few_ties(values: np.ndarray) -> bool:
    sizes = np.unique(values, return_counts=True)[1]
    return len(sizes) >= FEWEST_VALUES and sizes.max() <= LARGEST_SPIKE * len(values)
