"""All of a study's rows as one table, since a fault may be too rare to show in any one dataset."""

from __future__ import annotations

import numpy as np

from ..datasets import Study

SAMPLE_ROWS = 2000  # more see rarer values, and take longer


def spread_out(size: int, most: int) -> np.ndarray:
    """Return at most so many positions, in order, at uneven steps that follow no period."""
    if size <= most:
        return np.arange(size)
    golden = (5**0.5 - 1) / 2
    return np.unique((np.arange(most) * golden % 1 * size).astype(np.int64))


class StackedColumns:
    """Arrays are `[variable, row]`. What a dataset does not measure, or holds fixed, is NaN."""

    def __init__(self, study: Study) -> None:
        self.names, self.datasets = study.variables, study.datasets
        self.kinds = [self.datasets[0].kinds[name] for name in self.names]
        self.ends = np.cumsum([len(d.values) for d in self.datasets])
        self.rows = int(self.ends[-1])
        self.values = self._stacked()
        self.sample = self.values[:, spread_out(self.rows, SAMPLE_ROWS)]

    def _stacked(self) -> np.ndarray:
        first = self.datasets[0]
        if len(self.datasets) == 1 and first.columns == self.names and not first.targets:
            return first.values.T
        at = {name: v for v, name in enumerate(self.names)}
        values = np.full((len(at), self.rows), np.nan)
        for d, end in zip(self.datasets, self.ends, strict=True):
            part = values[:, end - len(d.values) : end]
            part[slice(None) if d.columns == self.names else [at[v] for v in d.columns]] = (
                d.values.T
            )
            part[[at[v] for v in d.targets | d.settings if v in d.constants]] = np.nan
        return values

    def owners(self, rows: np.ndarray) -> np.ndarray:
        """Return the position of each row's dataset."""
        return np.searchsorted(self.ends, rows, "right")
