"""A study's linear mechanisms on each scale, and how well they fit the search's best graph."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

import numpy as np
import pandas as pd

from ..data.columns import CONTINUOUS
from ..data.scales import standardized
from ..mechanisms.rows import Rows
from ..solvers.problem import Flags, Ints
from .compiled.scores import Likelihood
from .likelihood import moments_of, no_likelihood, sample_of
from .priors import links_of
from .rough_effects import rough_terms
from .terms import LOGARITHMS, MEASURED, RANKS, has_long_tails, terms_of

SHAPE_ROWS = 2500  # more see fainter shapes, and slow each fit
RANK_MARGIN = 5.0  # in log-likelihood; less lets chance decide, and ranks lose the noise's shape
LOG_MARGIN = 0.1  # logarithms depend on where 0 is, so they must fit better by this share

Examiner = Callable[[Likelihood, Flags], tuple[float, np.ndarray]]  # the score and `report`


class Scales:
    def __init__(self, rows: Rows, graph: Flags, row_weight: float, examine: Examiner) -> None:
        """`row_weight` is the effective sample size of one row."""
        self.rows, self.graph, self.row_weight, self.examine = rows, graph, row_weight, examine
        self.blank, self.kept = no_likelihood(len(rows.values)), _distinct(rows)
        names = [MEASURED, RANKS] + [LOGARITHMS] * has_long_tails(rows)
        is_recorded = np.isin(np.arange(len(rows.values)), rows.imputed, invert=True)
        self.rough = rough_terms(rows, links_of(graph) & np.outer(is_recorded, is_recorded))
        self.terms = {scale: terms_of(rows, scale, self.rough) for scale in names}
        self._linear: dict[str, Likelihood] = {}
        self.fit = {
            scale: examine(model, graph)[0] - examine(model, graph & False)[0]
            for scale, model in zip(names, map(self.linear, names), strict=True)
        }
        self.fit[RANKS] -= RANK_MARGIN
        if self.fit.get(LOGARITHMS, np.inf) < (1 + LOG_MARGIN) * self.fit[MEASURED]:
            del self.fit[LOGARITHMS]

    def linear(self, scale: str) -> Likelihood:
        if scale not in self._linear:
            everything = np.arange(len(self.rows.condition))
            moments = moments_of(self.rows, self.terms[scale], everything, self.row_weight)
            self._linear[scale] = self.blank._replace(moments=moments)
        return self._linear[scale]

    def imputation(self, number: int) -> Scales:
        """Return the same with another draw of the columns that nobody recorded."""
        assert self.rows.imputations is not None
        other, drawn = copy(self), standardized(self.rows.imputations[number].T).T
        other.terms, other._linear = {}, {}
        for scale, terms in self.terms.items():
            other.terms[scale] = terms._replace(values=terms.values.copy())
            other.terms[scale].values[terms.first[list(self.rows.imputed)]] = np.nan_to_num(drawn)
        return other

    def best(self, *, keeps_shape: bool = False) -> str:
        """Ranks make every column normal, and so leave no shape to read."""
        return max((k for k in self.fit if k != RANKS or not keeps_shape), key=self.fit.__getitem__)

    def shaped(self, scale: str, freedom: Ints, weight: float = 1.0) -> Likelihood:
        row_weight = weight / self.rows.inflation
        sample = sample_of(self.rows, self.terms[scale], self.kept, row_weight, freedom)
        return self.linear(scale)._replace(sample=sample)

    def on_sample(self, likelihood: Likelihood, scale: str) -> Likelihood:
        """Fit the lines to the rows that the curves are fitted to."""
        if len(self.kept) == len(self.rows.condition):
            return likelihood
        moments = moments_of(self.rows, self.terms[scale], self.kept, self.row_weight)
        return likelihood._replace(moments=moments)


def _distinct(rows: Rows) -> Ints:
    """Copies of a row, as in a bootstrap, would vouch for each other's density."""
    chosen = rows.sampled(SHAPE_ROWS)
    if CONTINUOUS not in rows.kinds:
        return chosen
    keys = pd.util.hash_pandas_object(pd.DataFrame(rows.values[:, chosen].T), index=False)
    return chosen[~keys.duplicated().to_numpy()]
