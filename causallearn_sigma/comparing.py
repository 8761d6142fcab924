"""Running FCI and PC on the same tests as `sigma_cd`."""

from __future__ import annotations

import contextlib
import io
import math
import threading
import time
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from .data.datasets import BY_ROW, Dataset, Study, joined
from .discovery import answer, request_like_sigma_cd
from .evidence.independences.tested_tables import tested_tables
from .evidence.request import Request
from .graphs.features import Direct, Not
from .graphs.nodes import listing
from .results.comparison import Comparison
from .results.scores import read_truth
from .support.runtime import Runtime, TaskControl

_BRIDGE = "causallearn_sigma.compare"
# The bridge's name, stdout and the warning filters belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()


def compare(data: Any, *arguments: Any, truth: Any = None, **options: Any) -> Comparison:
    """Run `sigma_cd`, `fci` and `pc` with the same test, alpha, names and knowledge, quietly.

    FCI and PC get the observational rows only, and their own default of 0.05 if no alpha is given.

    Parameters
    ----------
    data, *arguments, **options
        As for `sigma_cd`. `time_limit` and the model class apply to `sigma_cd` alone.
    truth : MixedGraph, GeneralGraph or networkx graph, optional
        The true graph, which adds scores.

    Raises
    ------
    ValueError, TypeError
        On bad input, as `sigma_cd` does.

    References
    ----------
    Spirtes, Glymour and Scheines, "Causation, Prediction, and Search", 2000, for FCI and PC.

    Examples
    --------
    >>> from causallearn_sigma import MSCM, neural
    >>> table = MSCM({"a": neural({}), "b": neural({"a": 2.0})}).sample(300, seed=0)
    >>> compare(table).table["fci"].tolist()
    ['o-o']
    """
    from causallearn.search.ConstraintBased.FCI import fci
    from causallearn.search.ConstraintBased.PC import pc

    request, runtime = request_like_sigma_cd(
        data, *arguments, **{"show_progress": False, **options}
    )
    true_graph = (
        None if truth is None else read_truth(truth, request.study.variables, request.study.header)
    )
    notes: list[str] = []
    dataset = _observational_part(request, notes)
    names = [str(v) for v in dataset.columns]
    shared = {
        "alpha": request.evidence_options.alpha or 0.05,
        "node_names": names,
        "show_progress": False,
    }
    shared["background_knowledge"] = _edge_knowledge(request, notes)
    depth = -1 if request.evidence_options.depth is None else int(request.evidence_options.depth)

    began, started = time.perf_counter(), runtime.started
    result = answer(request, runtime)
    graphs, seconds = {"sigma_cd": result.G}, {"sigma_cd": time.perf_counter() - began}
    seconds["sigma_cd"] -= runtime.started - started  # which compiling has moved on

    def run_fci() -> Any:
        return fci(dataset.values, _BRIDGE, depth=depth, **shared)[0]

    def run_pc() -> Any:
        most = None if depth < 0 else depth
        return pc(dataset.values, indep_test=_BRIDGE, max_k=most, **shared).G

    for method, run in (("fci", run_fci), ("pc", run_pc)):
        with (
            _ONE_AT_A_TIME,
            _bridged(request, dataset),
            contextlib.redirect_stdout(io.StringIO()),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "The number of features")
            began = time.perf_counter()
            graphs[method] = run()
            seconds[method] = time.perf_counter() - began
    return Comparison(result, graphs, seconds, tuple(notes), true_graph)


def _observational_part(request: Request, notes: list[str]) -> Dataset:
    study = request.study
    parts = [d for d in study.datasets if d.is_observational]
    has_objects = request.test.has_objects
    parts = parts[:1] if has_objects else parts  # a test object knows only its own rows
    columns = tuple(v for v in study.variables if all(v in d.columns for d in parts))
    if not parts or len(columns) < 2:
        raise ValueError(
            "compare() needs observational data on at least two variables for FCI and PC. "
            "Give a dataset the targets [], or call sigma_cd() alone."
        )
    values = np.vstack([d.select(columns) for d in parts])
    if len(study.datasets) > 1:
        used = ", ".join(d.title for d in parts)
        rows = "" if request.test.is_oracle else f" ({len(values):,} rows)"
        notes.append(f"FCI and PC got only the observational data: {used}{rows}.")
    if absent := [v for v in study.variables if v not in columns]:
        notes.append(f"FCI and PC did not see {listing(absent)}, which those data lack.")
    if has_objects:
        return parts[0]
    by_row: dict[str, Any] = {
        name: joined([getattr(d, name) for d in parts]) for name in BY_ROW[1:]
    }
    return replace(
        parts[0], title="the observational data", columns=columns, values=values, **by_row
    )


def _edge_knowledge(request: Request, notes: list[str]) -> Any:
    from causallearn.graph.GraphNode import GraphNode
    from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge

    knowledge = BackgroundKnowledge()
    for feature in request.hypotheses.knowledge:
        edge = feature.part if isinstance(feature, Not) else feature
        if not isinstance(edge, Direct):
            notes.append(f"FCI and PC cannot use this knowledge: {feature}.")
        elif edge is feature:
            knowledge.add_required_by_node(GraphNode(str(edge.a)), GraphNode(str(edge.b)))
        else:
            knowledge.add_forbidden_by_node(GraphNode(str(edge.a)), GraphNode(str(edge.b)))
    tiers, exogenous = request.hypotheses.tiers, request.hypotheses.exogenous
    for number, group in enumerate(tiers):
        for v in group:
            knowledge.add_node_to_tier(GraphNode(str(v)), number)
    # Both methods take a pair that is forbidden both ways for one without any edge.
    others = (v for v in request.study.variables if v not in exogenous)
    for cause, effect in product(others, exogenous):
        knowledge.add_forbidden_by_node(GraphNode(str(cause)), GraphNode(str(effect)))
    if exogenous:
        notes.append("FCI and PC know of exogenous only that no other column causes those.")
    return knowledge if request.hypotheses.knowledge or tiers or exogenous else None


@contextlib.contextmanager
def _bridged(request: Request, dataset: Dataset) -> Iterator[None]:
    """Offer our adapter under a name, which is the only form of test that `fci()` takes."""
    from causallearn.utils import cit

    study, control = Study(request.study.variables, (dataset,)), TaskControl()
    options, seed = request.evidence_options, request.settings.seed
    (source,) = tested_tables(study, request.test, options, 0, seed, Runtime())
    column: Mapping[int, int] = {
        k: source.dataset.columns.index(v) for k, v in enumerate(dataset.columns)
    }

    class Bridge(cit.CIT_Base):
        method = request.test.title

        def __call__(self, X: int, Y: int, condition_set: Any = None) -> float:
            _, _, given, key = self.get_formatted_XYZ_and_cachekey(X, Y, condition_set)
            if key not in self.pvalue_cache:
                x, y = sorted((column[X], column[Y]))
                log_p = source.prepared.run([(x, y, tuple(column[v] for v in given))], control)[0][
                    0
                ]
                # A test that cannot be decided removes no edge.
                self.pvalue_cache[key] = 0.0 if math.isnan(log_p) else math.exp(log_p)
            return self.pvalue_cache[key]

    cit.register_ci_test(_BRIDGE, Bridge)
    try:
        yield
    finally:
        del cit._custom_ci_tests[_BRIDGE]
