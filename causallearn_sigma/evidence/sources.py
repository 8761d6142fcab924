"""The tables that tests run on: each dataset, and each soft condition pooled with a baseline.

Every statement is given all the other context nodes. For two variables that means testing within
one dataset, and for a context node it means comparing its condition with the baseline alone.
So no test sees a mixture of conditions, and no indicator is collinear with others.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node, node_set
from ..options import Testing
from ..runtime import Runtime, Watch
from . import checks
from .adapters import Tester, fisher_scale
from .datasets import Dataset, Study
from .methods import Method
from .oracle import OracleTester, as_mixed_graph, observed_nodes
from .statement import Context
from .targets import Soft


@dataclass(frozen=True, eq=False)
class Source:
    label: Node
    columns: tuple[Node, ...]  # a context node comes last
    intervened: frozenset[Node]
    fixed: frozenset[Node]  # constant here, and so always given
    tester: Tester | OracleTester

    @property
    def context(self) -> Context | None:
        return self.columns[-1] if isinstance(self.columns[-1], Context) else None


def comparisons(study: Study) -> list[tuple[Dataset, Dataset]]:
    baselines = [d for d in study.datasets if d.is_observational]
    return [(base, d) for d in study.datasets if d.is_context for base in baselines]


def build_sources(
    study: Study, method: Method, testing: Testing, seed: int, runtime: Runtime
) -> list[Source]:
    if method.oracle:
        return _oracle_sources(study, method)
    if method.discrete:
        checks.check_categories(study, method.name)
    testwise = testing.missing == "testwise" or method.takes_missing
    largest_set = testing.depth or 0
    ready = ready_tests(study, method)
    tasks = [
        (
            d,
            _column_order(study, method, d),
            method,
            testwise,
            largest_set,
            seed,
            ready.get(d.label),
        )
        for d in study.datasets
    ]
    sources = list(runtime.map(_dataset_source, tasks, runtime.watch))
    for baseline, dataset in comparisons(study):
        shared = [v for v in _column_order(study, method, dataset) if v in baseline.columns]
        if not shared:
            continue
        marks = np.repeat([0.0, 1.0], [len(baseline.values), len(dataset.values)])
        pooled = np.column_stack(
            [np.vstack([baseline.select(shared), dataset.select(shared)]), marks]
        )
        columns = (*shared, Context(dataset.label))
        values = fisher_scale(pooled, method) if method.fisher else pooled
        title = f"{dataset.title} pooled with {baseline.title}"
        tester = Tester(method, values, columns, title, seed, testwise)
        sources.append(Source(dataset.label, columns, frozenset(), frozenset(), tester))
    return sources


def _column_order(study: Study, method: Method, dataset: Dataset) -> tuple[Node, ...]:
    if method.ready:
        return dataset.columns
    measured = [v for v in study.variables if v in dataset.columns]
    # The user's own test may know columns by position. Ours should not depend on it.
    return tuple(measured if method.is_custom else sorted(measured, key=str))


def _dataset_source(
    dataset: Dataset,
    columns: tuple[Node, ...],
    method: Method,
    testwise: bool,
    largest_set: int,
    seed: int,
    ready: Any,
    watch: Watch,
) -> Source:
    checks.check_size(dataset, method, largest_set)
    if not (testwise or method.is_custom):
        checks.refuse_missing(dataset, method.name)
    fixed = checks.fixed_columns(dataset)
    checks.refuse_linear_functions(dataset)
    values = dataset.select(columns)
    if method.fisher:
        values = fisher_scale(values, method)
    if method.ranks:
        checks.refuse_collinear(values, columns, dataset.title, "a monotone function")
    ready = None if method.takes_missing else ready  # ours is the same test, in log space
    tester = Tester(method, values, columns, dataset.title, seed, testwise, ready)
    return Source(dataset.label, columns, dataset.perfect_targets, fixed, tester)


def ready_tests(study: Study, method: Method) -> Mapping[Node, Any]:
    if not method.ready:
        return {}
    labels, ready = [d.label for d in study.datasets], method.ready
    tests = dict(ready if isinstance(ready, Mapping) else zip(labels, ready, strict=False))
    if len(ready) != len(labels) or set(tests) != set(labels) or comparisons(study):
        raise ValueError(
            f"independence_test_method: a test object is tied to one table, so give one for each "
            f"of the {len(labels)} dataset(s). Soft and Unknown conditions need a class or factory."
        )
    for dataset in study.datasets:
        shape = np.shape(getattr(tests[dataset.label], "data", dataset.values))
        if shape != dataset.values.shape:
            raise ValueError(
                f"The test object for {dataset.title} was built on data of shape {shape}, "
                f"not {dataset.values.shape}. Build it on that dataset."
            )
    return tests


def _oracle_sources(study: Study, method: Method) -> list[Source]:
    options = dict(method.options)
    if method.ready:
        test = next(
            iter(method.ready.values() if isinstance(method.ready, Mapping) else method.ready)
        )
        options = {name: getattr(test, name) for name in method.accepts or ()}
    variables = study.variables
    if method.name == "d_separation":
        options = {"true_graph": options.get("true_dag"), "observed": range(len(variables))}
    graph = as_mixed_graph(options.get("true_graph"), (method.accepts or ())[0])
    observed = options.get("observed")
    if observed is None and set(variables) <= set(graph.nodes):
        observed = variables
    node = dict(zip(variables, observed_nodes(graph, observed, len(variables)), strict=True))
    for dataset in study.datasets:
        if dataset.is_context:
            node[Context(dataset.label)] = Context(dataset.label)
            graph = _with_context(graph, dataset, node)
    given = node_set(options.get("selected", ()), graph.nodes, "selected")
    given |= {v for v in graph.nodes if isinstance(v, Context)}

    def source(dataset: Dataset, columns: Sequence[Node]) -> Source:
        nodes, cut = [node[v] for v in columns], [node[v] for v in dataset.perfect_targets]
        tester = OracleTester(graph.intervene(cut), nodes, given.difference(nodes))
        return Source(dataset.label, tuple(columns), dataset.perfect_targets, frozenset(), tester)

    return [source(d, d.columns) for d in study.datasets] + [
        source(d, [*(v for v in d.columns if v in base.columns), Context(d.label)])
        for base, d in comparisons(study)
    ]


def _with_context(graph: MixedGraph, dataset: Dataset, node: Mapping[Node, Node]) -> MixedGraph:
    """Return the true graph with a node for the condition."""
    context = Context(dataset.label)
    if context in graph.nodes:
        return graph
    if not isinstance(dataset.intervention, Soft):
        raise ValueError(
            f"The oracle cannot know the targets of {dataset.title}. Give true_graph a node "
            f"{context!r} whose children they are."
        )
    edges = [(context, node[target]) for target in dataset.intervention.targets]
    return MixedGraph([*graph.nodes, context], [*graph.directed, *edges], graph.bidirected)
