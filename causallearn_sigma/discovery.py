"""The flow of a call: datasets → statements → problem → solution → result."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from typing import Any

from .evidence.datasets import Study, read_study
from .evidence.gather import gather
from .evidence.knowledge import read_knowledge
from .evidence.methods import resolve_method
from .evidence.record import Evidence
from .evidence.statement import Context, Statement, is_variable
from .evidence.targets import Soft
from .graphs.nodes import Node, check_nodes
from .hypotheses import Hypotheses
from .options import Settings, check_choice, check_positive, check_whole, start_runtime
from .results.result import Result, fit

DEFAULT_TEST = "rank_fisherz"


def sigma_cd(
    dataset: Any,
    independence_test_method: Any = DEFAULT_TEST,
    alpha: float = 0.05,
    depth: int | None = None,
    *,
    targets: Any = None,
    regime: Any = None,
    separation: str = "sigma",
    acyclic: bool = False,
    confounders: bool = True,
    selection: int = 0,
    missing: str = "error",
    background_knowledge: Any = None,
    node_names: Iterable[Node] | None = None,
    solver: str = "auto",
    prove: str = "auto",
    effort: float = 1.0,
    time_limit: float | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    show_progress: bool = True,
    verbose: bool = False,
    **test_options: Any,
) -> Result:
    """Find the causal graphs that best fit the data, allowing cycles and hidden confounders.

    Parameters
    ----------
    dataset
        An array or DataFrame with a row a sample, or a list or dict of them. Columns are aligned
        by name, and datasets may measure different variables.
    independence_test_method
        A name that causal-learn's `CIT` knows, a `CIT_Base` subclass, a function `data -> test`,
        or a test object for each dataset. `indep_test=` is an alias.
    alpha
        A test weighs `log p - log alpha`: for independence above alpha, for dependence below.
    depth
        Test every conditioning set up to this size; -1 for all. None tests all sets on small
        problems, and sets from each pair's neighbourhood on larger ones.
    targets
        For each dataset, what was intervened on: a list of names or column positions, `[]` for
        nothing, `Soft([...])` or `Unknown()`. A dict if `regime` is given.
    regime
        The column that splits one table into conditions.
    separation, acyclic, confounders
        The model class: `"sigma"` or `"d"`, and whether to allow cycles and hidden causes.
    selection
        The number of selection nodes to allow.
    missing
        `"testwise"` lets each test use the rows that are complete for it.
    background_knowledge
        causal-learn's `BackgroundKnowledge`, a feature that must hold, or a list of these.
    node_names
        Names for the columns. Those of an array are otherwise `X1`, `X2`, ...
    solver
        What proves the search's answer: clingo (`"asp"`), the compiled branch and bound
        (`"search"`), or whichever suits the problem (`"auto"`).
    prove
        `"auto"` proves what the work budget allows. `"optimum"`, `"signs"` and `"all"` take as
        long as they need; `"none"` only searches.
    effort
        Scales the work budgets.
    time_limit
        Seconds after which the best answer so far is returned, marked as unproved.
    seed, n_jobs
        One seed gives one answer, for any number of joblib workers.
    show_progress, verbose
        Show progress bars on long work; report each stage.
    **test_options
        Passed to the test.
    """
    runtime = start_runtime(time_limit, n_jobs, show_progress, verbose)
    settings = Settings(solver, prove, effort, seed)
    test = chosen_test(independence_test_method, test_options)
    method = resolve_method(test, test_options, ARGUMENTS)
    check_positive("alpha", alpha, below=1)
    if depth is not None:
        check_whole("depth", depth, -1)
    check_whole("selection", selection, 0)
    check_choice("missing", missing, ("error", "testwise"))
    study = read_study(dataset, targets, regime, node_names, method)
    knowledge = read_knowledge(background_knowledge, study.variables)
    hypotheses = Hypotheses(separation, acyclic, confounders, knowledge, _soft_targets(study))
    hypotheses.check_names(study.variables)
    evidence = gather(
        study,
        method,
        alpha=float(alpha),
        depth=depth,
        testwise=missing == "testwise",
        selection=selection,
        seed=settings.seed,
        runtime=runtime,
    )
    return fit(study.variables, evidence, hypotheses, settings, runtime)


ARGUMENTS = (*list(inspect.signature(sigma_cd).parameters)[:-1], "indep_test")


def solve(
    statements: Iterable[Statement],
    nodes: Iterable[Node],
    *,
    separation: str = "sigma",
    acyclic: bool = False,
    confounders: bool = True,
    background_knowledge: Any = None,
    solver: str = "auto",
    prove: str = "auto",
    effort: float = 1.0,
    time_limit: float | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    show_progress: bool = True,
    verbose: bool = False,
) -> Result:
    """Find the graphs on `nodes` that best fit weighted statements. Options are `sigma_cd`'s.

    >>> evidence = [Statement("a", "b", weight=-3), Statement("a", "b", intervened="b", weight=2),
    ...             Statement("a", "b", intervened="a", weight=-4)]
    >>> solve(evidence, "ab").directed
         a    b
    a  0.0  4.0
    b -2.0  0.0
    """
    runtime = start_runtime(time_limit, n_jobs, show_progress, verbose)
    settings = Settings(solver, prove, effort, seed)
    nodes = check_nodes(nodes)
    variables = tuple(filter(is_variable, nodes))
    if len(variables) < 2:
        raise ValueError(f"nodes needs at least two variables, but has {len(variables)}.")
    knowledge = read_knowledge(background_knowledge, variables)
    hypotheses = Hypotheses(separation, acyclic, confounders, knowledge)
    return fit(
        variables, Evidence.from_statements(statements, nodes), hypotheses, settings, runtime
    )


def chosen_test(test: Any, options: dict[str, Any]) -> Any:
    """Take `pc()`'s spelling of the test out of the options, if it was used."""
    if "indep_test" in options and not (isinstance(test, str) and test == DEFAULT_TEST):
        raise TypeError("Give the test once: indep_test is an alias of independence_test_method.")
    return options.pop("indep_test", test)


def _soft_targets(study: Study) -> tuple[tuple[Context, tuple[Node, ...]], ...]:
    return tuple(
        (Context(d.label), d.intervention.targets)
        for d in study.datasets
        if isinstance(d.intervention, Soft)
    )
