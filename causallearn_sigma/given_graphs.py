"""`fit_model` and `check_graph`: data beside a graph of the user's own."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from .citests.catalogue import DEFAULT_TEST
from .data.datasets import MIN_ROWS, Study
from .data.intake import Description, Recipe, read_data
from .data.repair import CONSTANT, MASKING, SET_ASIDE
from .discovery import request_like_sigma_cd
from .effects.identifier import Graphs
from .effects.model import FittedModel
from .evidence.graph_check import GraphCheck, implied_tests
from .factors.constructs import with_constructs
from .graphs.mixed import MixedGraph, as_mixed_graph
from .graphs.nodes import Node, listing, suggestion
from .mechanisms.fitting import fit, rows_of
from .solvers.connections import reach
from .solvers.problem import BIDIRECTED, DIRECTED, EDGE_ROWS, Flags
from .support.options import check_positive, start_runtime


def fit_model(
    graph: Any, data: Any, *, show_progress: bool = True, **description: Any
) -> FittedModel:
    """Fit mechanisms to a graph of your own, which is taken to be true.

    Parameters
    ----------
    graph : MixedGraph, networkx graph, GeneralGraph or dagitty text
        It may have loops and hidden causes. A networkx node with `observed="no"` is hidden.
    data : table or tables
        As for `sigma_cd`.
    show_progress : bool, default True
        Show a progress bar on long work.
    **description
        `targets`, `regime`, `control`, `batch`, `groups`, `sample_weight`, `counts`, `kinds`,
        `constructs`, `repair` and `node_names`, as for `sigma_cd`. Each equation uses the rows
        that are complete for it.

    Returns
    -------
    FittedModel
        The same kind of object as `result.model`.

    Raises
    ------
    ValueError
        If a node is no column, or an edge has a circle.

    Examples
    --------
    >>> from causallearn_sigma import MSCM, neural
    >>> system = MSCM({"a": neural({}), "b": neural({"a": 2.0}, activation="linear")})
    >>> model = fit_model(system.graph, system.sample(5000, seed=0))
    >>> round(model.effect("a", "b").estimate, 1)
    2.0
    """
    if description.get("missing", "testwise") in ("testwise", None):
        description.pop("missing", None)
    if wrong := sorted(description.keys() - Description._fields):
        raise TypeError(
            f"fit_model() takes no {wrong[0]!r}. {suggestion(wrong[0], Description._fields)}"
        )
    read = Description(**description)
    mixed = as_mixed_graph(graph, "graph")
    study = read_data(data, read, allow_constants=True, wanted=mixed.nodes)
    recipe, study = Recipe.of(study, read), with_constructs(study, read.constructs)
    study, edges = _matched(mixed, study)
    if (rows := sum(len(d.values) for d in study.datasets)) < MIN_ROWS:
        raise ValueError(f"data has {rows} rows, and a fit needs at least {MIN_ROWS}. Add rows.")
    masked = {own.column for own in study.repairs if own.problem in MASKING}
    if gappy := [v for v in study.incomplete if v not in masked]:
        warnings.warn(
            f"Values are missing in {listing(gappy)}, so each equation uses the rows "
            "that are complete for it. This assumes that the gaps depend only on recorded values.",
            stacklevel=2,
        )
    listed, size = np.argwhere([edges[DIRECTED], np.triu(edges[BIDIRECTED])]), len(study.variables)
    fitted = fit(
        study, rows_of(study), [listed], start_runtime(show_progress=show_progress), is_given=True
    )
    paths = reach(edges[DIRECTED]) * (1 - np.eye(size))
    present, tiers = np.ones((1, len(listed)), bool), np.zeros(size, np.int64)
    graphs = Graphs(listed, present, paths, tiers, tiers > 0, True)
    return FittedModel(fitted, graphs, recipe.measuring(study), study)


def check_graph(
    graph: Any,
    data: Any,
    independence_test_method: Any = DEFAULT_TEST,
    alpha: float = 0.05,
    **options: Any,
) -> GraphCheck:
    """Test the independences that a graph implies under σ-separation.

    Each pair that the graph separates gets one test, and so does each variable that should not
    shift in a condition. The graph is rejected if any test fails after Šidák's correction.

    Parameters
    ----------
    graph : MixedGraph, networkx graph or GeneralGraph
        As for `fit_model`.
    data, independence_test_method
        As for `sigma_cd`.
    alpha : float, default 0.05
        The chance of rejecting a true graph.
    **options
        Those of `sigma_cd` that describe the data or the test, and `separation`.

    Returns
    -------
    GraphCheck
        `rejected`, the `table` of tests that fail, and the `suggested_edges`.

    Raises
    ------
    ValueError
        If a node is no column, or an edge has a circle.

    Examples
    --------
    >>> from causallearn_sigma import MSCM, MixedGraph, neural
    >>> system = MSCM({"a": neural({}), "b": neural({"a": 1.0}), "c": neural({"b": 1.0})})
    >>> check_graph(MixedGraph("abc", ["ab"]), system.sample(1000, seed=0)).rejected
    True
    """
    check_positive("alpha", alpha, below=1)
    mixed = as_mixed_graph(graph, "graph")
    request, runtime = request_like_sigma_cd(
        data, independence_test_method, _wanted=mixed.nodes, **{"shapes": False, **options}
    )
    study, edges = _matched(mixed, request.study)
    return implied_tests(replace(request, study=study), edges, alpha, runtime)


def _matched(mixed: MixedGraph, study: Study) -> tuple[Study, Flags]:
    """Return the study of the graph's variables, and its edges among those as `[kind, a, b]`."""
    constant = {str(own.column) for own in study.repairs if own.problem == CONSTANT}
    mixed = mixed.intervene(flat := [v for v in mixed.nodes if str(v) in constant])
    mixed = MixedGraph(
        mixed.nodes, [e for e in mixed.directed if e[0] not in flat], mixed.bidirected
    )
    mixed = mixed.latent_projection(flat) if flat else mixed
    by_text = {str(v): v for v in study.variables}  # causal-learn's names are always text
    for node in mixed.nodes:
        if str(node) not in by_text:
            raise ValueError(
                f"graph: {node!r} is not a column of the data. {suggestion(node, study.header)} "
                f"If it was not measured, pass MixedGraph(...).latent_projection([{node!r}])."
            )
    named: set[Node] = {by_text[str(v)] for v in mixed.nodes}
    mended = {own.column for own in study.repairs if own.problem in SET_ASIDE}
    for repair in study.repairs:  # there is no summary to tell of them
        warnings.warn(f"Repair: {repair.action}", stacklevel=3)
    if others := [v for v in study.header if v not in named and v not in mended]:
        warnings.warn(
            f"The graph has no node for {listing(others)}, so those columns are not used.",
            stacklevel=3,
        )
    if len(named) < len(study.variables):
        study = study.of_variables([v for v in study.variables if v in named])
    at = {str(v): k for k, v in enumerate(study.variables)}
    edges = np.zeros((EDGE_ROWS, len(at), len(at)), bool)
    for kind, pairs in (DIRECTED, mixed.directed), (BIDIRECTED, mixed.bidirected):
        edges[kind, [at[str(a)] for a, _ in pairs], [at[str(b)] for _, b in pairs]] = True
    edges[BIDIRECTED] |= edges[BIDIRECTED].T
    return study, edges
