"""All of a study's rows as one table, since a fault may be too rare to show in any one dataset."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from ..datasets import Study

MOST_PREDICTORS = 8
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

    @cached_property
    def ranks(self) -> np.ndarray:
        ranks = pd.DataFrame(self.sample.T).rank(pct=True).to_numpy().T - 0.5
        return np.nan_to_num(ranks)

    def told(self, v: int, is_usual: np.ndarray) -> tuple[np.ndarray, float]:
        """Return what the other columns predict of one's rank, and how well in the usual rows.

        The prediction is for the sample, standardized in those rows.
        """
        ranks = self.ranks - self.ranks[:, is_usual].mean(axis=1, keepdims=True)
        own, others = ranks[v, is_usual], np.delete(ranks, v, axis=0)
        order = np.argsort(-np.abs(others[:, is_usual] @ own), kind="stable")
        others = others[order[: min(MOST_PREDICTORS, len(own) // 20 + 1)]]
        predicted = np.linalg.lstsq(others[:, is_usual].T, own, rcond=None)[0] @ others
        share = predicted[is_usual].var() / max(own.var(), 1e-12) - len(others) / len(own)
        return predicted / max(predicted[is_usual].std(), 1e-12), float(max(share, 0))

    def owners(self, rows: np.ndarray) -> np.ndarray:
        """Return the position of each row's dataset."""
        return np.searchsorted(self.ends, rows, "right")
