"""A call's arguments, checked and read once, so that `compare` and `bootstrap` can share them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..citests.catalogue import (
    DEFAULT_TEST,
    choose_test,
    factory_options,
    settle_test,
    takes_option,
)
from ..citests.protocol import IndependenceTest
from ..data.datasets import Study
from ..data.intake import Description, Recipe, read_data
from ..data.targets import Soft
from ..data.weights import WEIGHINGS
from ..graphs.nodes import listing
from ..searching.hypotheses import Hypotheses
from ..statements.knowledge import read_knowledge
from ..statements.order import read_columns, read_tiers
from ..statements.statement import Context
from ..support.options import METHODS, EvidenceOptions, Settings, start_runtime
from ..support.runtime import Runtime
from .foreign_options import without_foreign_options


@dataclass(frozen=True, eq=False)
class Request:
    study: Study
    recipe: Recipe
    test: IndependenceTest
    evidence_options: EvidenceOptions
    hypotheses: Hypotheses
    settings: Settings


def read_request(arguments: Mapping[str, Any]) -> tuple[Request, Runtime]:
    """Read all the arguments of `sigma_cd`, by name."""

    def take(*names: str) -> list[Any]:
        return [arguments[name] for name in names]

    runtime = start_runtime(*take("time_limit", "n_jobs", "show_progress", "verbose"))
    settings = Settings(*take("solver", "prove", "effort", "seed"))
    test, options = arguments["independence_test_method"], dict(arguments["test_options"])
    if "indep_test" in options and not (isinstance(test, str) and test == DEFAULT_TEST):
        raise TypeError("Give the test once: indep_test is an alias of independence_test_method.")
    spellings = {*arguments, "indep_test"} - {"test_options"}
    test = options.pop("indep_test", test)
    method = arguments["method"]
    if method not in (None, *METHODS) and takes_option(test, "method"):  # as before it was ours
        method, options["method"] = None, method
    options = without_foreign_options(options, factory_options(test, options))
    test = choose_test(test, options, sorted(spellings))
    alpha, depth, selection, missing, shifts = take(
        "alpha", "depth", "selection", "missing", "shifts"
    )
    if missing is None:
        missing = "testwise" if test.gaps_by_default else "error"
    evidence_options = EvidenceOptions.of(method, alpha, depth, selection, missing, shifts)
    shapes = arguments["shapes"]
    if shapes is None:
        shapes = test.name == DEFAULT_TEST and not evidence_options.apart
    evidence_options = replace(evidence_options, shapes=shapes)
    if shapes and test.is_oracle:
        raise ValueError("shapes: an oracle has no data whose noise has a shape. Leave shapes out.")
    testwise = evidence_options.missing == "testwise" or test.takes_gaps
    description = Description(*take(*Description._fields))
    for name in WEIGHINGS:
        if arguments[name] is not None and (test.name != DEFAULT_TEST or test.user_test):
            raise ValueError(
                f"{name}: {test.title} counts every row once. Use the default test"
                + (
                    ", or repeat the rows with table.loc[table.index.repeat(counts)]."
                    * (name == "counts")
                    or "."
                )
            )
    with runtime.local_threads():
        study = read_data(
            arguments["dataset"],
            description,
            allow_gaps=testwise,
            names_only=test.is_oracle,
            corrects=test.name == DEFAULT_TEST or not evidence_options.apart,
            reorders=not test.user_test,  # the user's own code may know rows by position
            softens=not evidence_options.apart,
        )
    test = settle_test(test, study, testwise=testwise)
    hypotheses = Hypotheses(
        arguments["separation"],
        arguments["acyclic"],
        arguments["confounders"],
        read_knowledge(arguments["background_knowledge"], study.variables),
        tuple(
            (Context(d.label), d.intervention.targets)
            for d in study.datasets
            if isinstance(d.intervention, Soft)
        ),
        read_tiers(arguments["tiers"], study.variables),
        read_columns(arguments["exogenous"], study.variables, "exogenous"),
    )
    hypotheses.check_names(study.variables)
    if arguments["missing"] is None and test.gaps_by_default and study.incomplete:
        warnings.warn(
            f"Values are missing in {listing(study.incomplete)}, so each test uses only the rows "
            "that are complete for it. Pass missing='testwise' to accept that.",
            stacklevel=3,
        )
    recipe = Recipe.of(study, description)
    return Request(study, recipe, test, evidence_options, hypotheses, settings), runtime
