"""Our tests, as classes that `fci()` and `pc()` can use. Importing this registers them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from causallearn.utils.cit import NO_SPECIFIED_PARAMETERS_MSG, CIT_Base, register_ci_test

from ..data.reading import read_study
from ..data.rows import in_own_order
from ..data.scales import normal_scores
from ..graphs.mixed import as_mixed_graph
from ..graphs.nodes import node_set
from ..support.runtime import TaskControl
from .oracle import observed_nodes
from .partial_correlation import PartialCorrelation
from .prepared import PreparedTest
from .residual import Residual


class RankFisherZ(CIT_Base):
    """Fisher's z test after mapping each column's ranks to normal quantiles: `"rank_fisherz"`.

    Parameters
    ----------
    data : array
        A row for each sample.
    **options
        As for causal-learn's `CIT_Base`.
    """

    def __init__(self, data: np.ndarray, **options: Any) -> None:
        super().__init__(np.asarray(data, float), **options)
        self.check_cache_method_consistent("rank_fisherz", NO_SPECIFIED_PARAMETERS_MSG)
        if not np.isfinite(self.data).all():
            column = np.argmin(np.isfinite(self.data).all(axis=0))
            raise ValueError(
                f"Column {column} holds NaN or infinity, which rank_fisherz cannot take. "
                "Drop those rows, or use 'mv_fisherz'."
            )
        self._test = PartialCorrelation(normal_scores(self.data))

    def log_p(self, X: int, Y: int, condition_set: Any = None) -> float:
        """Return the logarithm of the p-value, which stays finite where that rounds to 0.

        Parameters
        ----------
        X, Y : int
            The positions of two columns.
        condition_set : iterable of int, optional
            Those of the given columns.
        """
        (x,), (y,), given, _ = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
        log_p = float(self._test.log_p([(x, y, tuple(given))])[0])
        if math.isnan(log_p):
            raise ValueError(
                f"rank_fisherz cannot test columns {x} and {y} given {given}: there are too few "
                "rows, or one of these columns is constant or collinear and should be dropped."
            )
        return log_p

    def __call__(self, X: int, Y: int, condition_set: Any = None) -> float:
        return math.exp(self.log_p(X, Y, condition_set))


class ResidualTest(CIT_Base):
    """The default test, for any mix of columns and non-linear effects: `"residual"`.

    Each test uses the rows that are complete for it. One that the rows cannot decide answers 0, so
    that it removes no edge.

    Parameters
    ----------
    data : array
        A row for each sample.
    kinds : dict, optional
        How to read columns, as in `{0: "nominal"}`. By default, one with at most ten different
        values is ordinal.
    **options
        As for causal-learn's `CIT_Base`.
    """

    def __init__(self, data: Any, kinds: Any = None, **options: Any) -> None:
        study = read_study(data, None, None, None, kinds, allow_gaps=True)
        dataset = in_own_order(study.datasets[0], reorders=False)[0]
        super().__init__(dataset.values, **options)
        self.check_cache_method_consistent("residual", repr(kinds))
        self.kinds = [dataset.kinds[name] for name in dataset.columns]
        self._test = PreparedTest(Residual(), dataset, seed=0, testwise=True)

    def log_p(self, X: int, Y: int, condition_set: Any = None) -> float:
        """Return the logarithm of the p-value, or NaN if the rows cannot decide.

        Parameters
        ----------
        X, Y : int
            The positions of two columns.
        condition_set : iterable of int, optional
            Those of the given columns.
        """
        (x,), (y,), given, _ = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
        return float(self._test.run([(x, y, tuple(given))], TaskControl())[0][0])

    def __call__(self, X: int, Y: int, condition_set: Any = None) -> float:
        key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)[3]
        if key not in self.pvalue_cache:
            log_p = self.log_p(X, Y, condition_set)
            self.pvalue_cache[key] = 0.0 if math.isnan(log_p) else math.exp(log_p)
        return self.pvalue_cache[key]


class SigmaOracle(CIT_Base):
    """A perfect test: 1 where `true_graph` σ-separates, else 0. Its name is `"sigma_separation"`.

    Parameters
    ----------
    data : array
        Only its columns are read.
    true_graph : MixedGraph, GeneralGraph or networkx graph
        The graph that answers.
    observed : sequence, optional
        The nodes that the columns stand for, by default the graph's first ones. The others are
        hidden.
    selected : node or iterable, default ()
        Nodes that are always conditioned on.
    **options
        As for causal-learn's `CIT_Base`.
    """

    def __init__(
        self,
        data: np.ndarray,
        true_graph: Any = None,
        observed: Any = None,
        selected: Any = (),
        **options: Any,
    ) -> None:
        super().__init__(np.asarray(data), **options)
        self.check_cache_method_consistent("sigma_separation", NO_SPECIFIED_PARAMETERS_MSG)
        self.true_graph = as_mixed_graph(true_graph, "true_graph")
        if observed is None and set(getattr(data, "columns", [self])) <= set(self.true_graph.nodes):
            observed = data.columns  # type: ignore[attr-defined]
        self.observed = observed_nodes(self.true_graph, observed, self.num_features)
        self.selected = node_set(selected, self.true_graph.nodes, "selected")

    def __call__(self, X: int, Y: int, condition_set: Any = None) -> float:
        (x,), (y,), given, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
        if key not in self.pvalue_cache:
            nodes = [*self.selected, *(self.observed[v] for v in given)]
            separated = self.true_graph.is_separated([self.observed[x]], [self.observed[y]], nodes)
            self.pvalue_cache[key] = float(separated)
        return self.pvalue_cache[key]


register_ci_test("residual", ResidualTest)
register_ci_test("rank_fisherz", RankFisherZ)
register_ci_test("sigma_separation", SigmaOracle)
