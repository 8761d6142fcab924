"""A call's arguments, checked and read once, so that `compare` and `bootstrap` can share them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .evidence.datasets import Study, read_study
from .evidence.knowledge import read_knowledge
from .evidence.methods import DEFAULT_TEST, Method, resolve_method
from .evidence.statement import Context
from .evidence.targets import Soft
from .hypotheses import Hypotheses
from .options import Settings, Testing, start_runtime
from .runtime import Runtime


@dataclass(frozen=True, eq=False)
class Request:
    study: Study
    method: Method
    testing: Testing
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
    method = resolve_method(options.pop("indep_test", test), options, sorted(spellings))
    testing = Testing(*take("alpha", "depth", "selection", "missing"))
    dataset, targets, regime, names = take("dataset", "targets", "regime", "node_names")
    study = read_study(dataset, targets, regime, names, method, testing.missing == "testwise")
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
    )
    hypotheses.check_names(study.variables)
    return Request(study, method, testing, hypotheses, settings), runtime
