"""The flow of a call: tables → datasets → statements → problem → solution → draws → result."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from .citests.catalogue import DEFAULT_TEST
from .data.datasets import Study
from .data.intake import Description
from .evidence.request import Knowledge, Request, Testing, read_request
from .evidence.solving import solve_request
from .graphs.nodes import Node, check_nodes
from .innovations.design import LagDesign
from .innovations.instruments import step_study
from .innovations.timing import check_lags, in_time, refuse_unnamed_series
from .results.over_time import OverTime, with_factors_past
from .results.posterior import Posterior
from .results.result import Result
from .results.unrolled import unrolled
from .searching.hypotheses import Hypotheses
from .searching.search import search
from .series.past import draw_past
from .statements.knowledge import read_knowledge
from .statements.record import Evidence
from .statements.statement import Statement, is_variable
from .support.options import PAPER, Settings, start_runtime
from .support.runtime import Runtime


def sigma_cd(
    dataset: Any,
    independence_test_method: Any = DEFAULT_TEST,
    alpha: float | None = None,
    depth: int | None = None,
    *,
    method: str | None = None,
    targets: Any = None,
    regime: Any = None,
    control: Any = None,
    batch: Any = None,
    groups: Any = None,
    sample_weight: Any = None,
    counts: Any = None,
    constructs: Any = None,
    repair: bool = True,
    lags: int | str | None = None,
    time: Node = None,
    tiers: Any = None,
    exogenous: Any = None,
    separation: str = "sigma",
    acyclic: bool = False,
    confounders: bool = True,
    selection: int = 0,
    missing: str | None = None,
    kinds: Any = None,
    shifts: bool | None = None,
    shapes: bool | None = None,
    background_knowledge: Any = None,
    node_names: Iterable[Node] | None = None,
    solver: str = "auto",
    prove: str = "auto",
    effort: float = 1.0,
    time_limit: float | None = None,
    seed: int = 0,
    n_jobs: int | None = 1,
    show_progress: bool = True,
    verbose: bool = False,
    **test_options: Any,
) -> Result:
    """Find the causal graphs that best fit the data, allowing cycles and hidden confounders.

    Parameters
    ----------
    dataset
        An array, DataFrame, sparse matrix or AnnData with a row a sample, or a list or dict of
        them. Columns are aligned by name, and datasets may measure different variables.
    independence_test_method
        The default, `"residual"`, takes any mix of columns and non-linear effects. Otherwise a
        name that causal-learn's `CIT` knows, a `CIT_Base` subclass, a function `data -> test`,
        or a test object for each dataset. `indep_test=` is an alias.
    alpha
        A test weighs `log p - log alpha`: for independence above alpha, for dependence below.
        None chooses it from the numbers of rows and of pairs.
    depth
        Test every conditioning set up to this size; -1 for all. None tests all sets on small
        problems, else those that a quick score search and the best graph make claims about.
    method
        `"posterior"` draws whole graphs by how well they fit the rows and the tests, and reads `G`
        from their probabilities. `"paper"` is the procedure of Forré and Mooij (2018): it tests
        each dataset by itself, by default on all sets with an alpha of 0.001, and reads `G` from
        the confidences. None is the second if both `alpha` and `depth` are given, else the first.
    targets
        For each dataset, what was intervened on: a list of names or column positions, `[]` for
        nothing, `Soft([...])` or `Unknown()`. A dict if `regime` is given.
    regime
        The column that splits one table into conditions. Without `targets` the table is a screen:
        a label that names a column is a soft target, `"A+B"` has two, and any other label is
        `Unknown()`. It may also be a table of 0 and 1, with a row a cell and a column a guide.
    control
        The label, or list of labels, of a screen's rows in which nothing was done.
    batch
        The column that names each row's batch. Conditions are then compared within batches.
    groups
        The column that says whose each row is, such as a patient's, if there are several each.
        Each group gets an intercept of its own, and the tests allow for the groups.
    sample_weight, counts
        The column of survey weights, or that of the number of rows that each row stands for. Only
        the default test takes them.
    constructs
        Which items measure what, as in `{"anxiety": ["q1", "q2", "q3"]}`. Each construct takes
        the place of its three or more items, and their measurement error is allowed for.
    repair
        Whether to mend the table: codes for missing values, copied rows, spellings, and columns
        that cannot be variables. `result.repairs` says what was done. The paper's procedure and a
        test of your own always take the values as they are.
    lags, time
        For a time series, how many earlier steps may act, or `"auto"`; and the column that orders
        the rows, by default the index. `groups` then tells several series apart. An edge is one
        at any lag, and `result.lag_table` says at which.
    tiers
        Groups of columns, the earliest first: no later group causes an earlier one, directly or
        not. Columns that are not listed are free.
    exogenous
        Inputs, settings and randomized treatments. Nothing in the table causes them, and they
        share no hidden cause with the other columns. Two that are related get a `<->`.
    separation, acyclic, confounders
        The model class: `"sigma"` or `"d"`, and whether to allow cycles and hidden causes,
        factors among them.
    selection
        The number of selection nodes to allow.
    missing
        `"testwise"` lets each test use the rows that are complete for it, and `"error"` refuses
        missing values. None is the first, with a warning, for the default test, else the second.
    kinds
        Overrides how columns are read: a dict of `"continuous"`, `"ordinal"`, `"binary"` or
        `"nominal"` by name, or one of these for all.
    shifts
        Whether to use what moves between conditions with known targets. None does, except for
        randomized targets in the paper's procedure.
    shapes
        Whether to tell cause from effect by the shape of the noise, which assumes that noise is
        added to each variable. None does with the default test, except in the paper's
        procedure.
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
        Scales the work budgets, and the number of chains. With 4, the probabilities depend about
        half as much on the seed.
    time_limit
        Seconds after which the best answer so far is returned, marked as unproved.
    seed, n_jobs
        One seed gives one answer, for any number of joblib workers. With `n_jobs=None`,
        joblib's `parallel_config` decides.
    show_progress, verbose
        Show progress bars on long work; report each stage.
    **test_options
        Passed to the test.

    Returns
    -------
    Result
        The graph `G`, a probability for every edge, and in `model` the effects.

    Raises
    ------
    ValueError, TypeError
        On bad input, or knowledge that contradicts itself. The message names the remedy.
    TimeoutError
        If `time_limit` passes before any graph is found that meets the hard constraints.

    References
    ----------
    Forré and Mooij, "Constraint-based Causal Discovery for Non-Linear Structural Causal Models with
    Cycles and Latent Confounders", UAI 2018.

    Examples
    --------
    >>> from causallearn_sigma import MSCM, neural
    >>> table = MSCM({"a": neural({}), "b": neural({"a": 2.0})}).sample(300, seed=0)
    >>> print(*sigma_cd(table, exogenous=["a"]).edges)
    a --> b
    """
    runtime = start_runtime(time_limit, n_jobs, show_progress, verbose)
    description = Description(
        targets,
        regime,
        node_names,
        kinds,
        control,
        batch,
        groups,
        sample_weight,
        counts,
        constructs,
        repair,
    )
    read = partial(  # tables → datasets
        read_request,
        testing=Testing(
            independence_test_method,
            test_options,
            ARGUMENTS,
            method,
            alpha,
            depth,
            selection,
            missing,
            shifts,
            shapes,
        ),
        knowledge=Knowledge(
            separation, acyclic, confounders, background_knowledge, tiers, exogenous
        ),
        settings=Settings(solver, prove, effort, seed),
        runtime=runtime,
    )
    if lags is not None:
        with runtime.local_threads():
            return _answer_series(dataset, description, lags, time, read, runtime)
    if time is not None:
        raise ValueError("time orders the rows of a series. Pass lags too, such as lags='auto'.")
    request = read(dataset, description)
    with runtime.local_threads():
        return answer(request, runtime)


ARGUMENTS = tuple(inspect.signature(sigma_cd).parameters)[:-1]


def request_like_sigma_cd(
    *arguments: Any, _wanted: Iterable[Node] | None = None, **options: Any
) -> tuple[Request, Runtime]:
    """Read a call for `compare` or `bootstrap`, which take the arguments of `sigma_cd`."""
    bound = inspect.signature(sigma_cd).bind(*arguments, **options)
    bound.apply_defaults()
    given = bound.arguments

    def take(*names: str) -> list[Any]:
        return [given[name] for name in names]

    if given["lags"] is not None or given["time"] is not None:
        raise ValueError("Only sigma_cd() takes lags and time. Pass the table of lagged() instead.")
    runtime = start_runtime(*take("time_limit", "n_jobs", "show_progress", "verbose"))
    test, test_options = take("independence_test_method", "test_options")
    request = read_request(
        given["dataset"],
        Description(*take(*Description._fields)),
        Testing(test, test_options, ARGUMENTS, *take(*Testing._fields[3:])),
        Knowledge(*take(*Knowledge._fields)),
        Settings(*take("solver", "prove", "effort", "seed")),
        runtime,
        _wanted,
    )
    return request, runtime


def answer(request: Request, runtime: Runtime) -> Result:
    if of_series := unrolled(request, runtime):
        return Result(of_series)
    solved, rows = solve_request(request, runtime)  # → statements → solution
    # A test of the user's own may mean something by the rows that no mechanism of ours does.
    study = None if request.test.is_oracle else rows
    recipe = request.recipe if study and not request.test.is_users_own else None
    return Result(Posterior.of(solved, study, recipe, runtime))  # → draws


def _answer_series(
    data: Any,
    description: Description,
    lags: Any,
    time: Node,
    read: Callable[..., Request],
    runtime: Runtime,
) -> Result:
    """The graph within a step is drawn from what the past leaves, and the lags beside it."""
    check_lags(lags)
    table, description, timing = in_time(data, description, time)
    designs: list[LagDesign] = []

    def innovate(study: Study) -> Study:
        refuse_unnamed_series(study.repairs)
        designs[:] = designs or [LagDesign(study, timing, lags)]
        return step_study(designs[0])

    def draw_step() -> Posterior:
        request = read(table, description, innovate=innovate)
        options, test = request.evidence_options, request.test
        if options.apart or options.selection or test.is_users_own or test.is_oracle:
            raise ValueError(
                f"lags does not go with method={PAPER!r}, selection or a test of your own. For "
                "those, pass the table and the knowledge of lagged()."
            )
        return answer(request, runtime)._posterior

    step = with_factors_past(draw_step(), design := designs[0], draw_step)
    assert step.fitted
    allowed = np.tile(step.directed > 0, (design.lags, 1, 1))
    past = draw_past(design, step.fitted, allowed, np.random.default_rng(step.solved.settings.seed))
    return Result(OverTime.around(step, past))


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
    n_jobs: int | None = 1,
    show_progress: bool = True,
    verbose: bool = False,
) -> Result:
    """Find the graphs that best fit weighted statements.

    Parameters
    ----------
    statements : iterable of Statement
        The evidence. Its weights have no known scale, so the result has no probabilities.
    nodes : iterable
        The variables.
    separation, acyclic, confounders, background_knowledge
        The model class, as for `sigma_cd`.
    solver, prove, effort, time_limit, seed, n_jobs, show_progress, verbose
        How to solve, as for `sigma_cd`.

    Raises
    ------
    ValueError
        If the hard statements and the knowledge conflict. It lists a conflicting set.

    References
    ----------
    Forré and Mooij, "Constraint-based Causal Discovery for Non-Linear Structural Causal Models with
    Cycles and Latent Confounders", UAI 2018.

    Examples
    --------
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
    evidence = Evidence.from_statements(statements, nodes)
    return Result(Posterior(search(variables, evidence, hypotheses, (), settings, runtime)))
