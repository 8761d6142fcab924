"""A call's arguments, checked and read once, so that `compare` and `bootstrap` can share them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ..citests.catalogue import (
    DEFAULT_TEST,
    choose_test,
    factory_options,
    settle_test,
    takes_option,
)
from ..citests.protocol import IndependenceTest
from ..data.compositions import without_one_share
from ..data.datasets import Study
from ..data.intake import Description, Recipe, read_data
from ..data.repair import MASKING
from ..data.targets import Soft
from ..data.weights import WEIGHINGS
from ..factors.constructs import with_constructs
from ..graphs.nodes import Node, listing
from ..innovations.steadying import steadied
from ..searching.hypotheses import Hypotheses
from ..statements.knowledge import read_knowledge
from ..statements.order import read_columns, read_tiers
from ..statements.statement import Context
from ..support.options import METHODS, EvidenceOptions, Settings
from ..support.runtime import Runtime
from .foreign_options import without_foreign_options


class Testing(NamedTuple):
    """The arguments that say which tests to run, as the user gave them."""

    test: Any
    options: Mapping[str, Any]
    known_names: Collection[str]  # of the call's arguments, which an option may be a slip for
    method: str | None
    alpha: float | None
    depth: int | None
    selection: int
    missing: str | None
    shifts: bool | None
    shapes: bool | None


class Knowledge(NamedTuple):
    """And those that say which graphs are allowed."""

    separation: str
    acyclic: bool
    confounders: bool
    background_knowledge: Any
    tiers: Any
    exogenous: Any


@dataclass(frozen=True, eq=False)
class Request:
    study: Study
    recipe: Recipe
    test: IndependenceTest
    evidence_options: EvidenceOptions
    hypotheses: Hypotheses
    settings: Settings
    seeks_factors: bool = False
    # If `study` has only what is new in each row: the one that was read, and the model's rows.
    recorded: tuple[Study, Study] | None = None


def read_request(
    dataset: Any,
    description: Description,
    testing: Testing,
    knowledge: Knowledge,
    settings: Settings,
    runtime: Runtime,
    wanted: Iterable[Node] | None = None,
    innovate: Callable[[Study], Study] | None = None,
) -> Request:
    test, options, method = testing.test, dict(testing.options), testing.method
    if "indep_test" in options and not (isinstance(test, str) and test == DEFAULT_TEST):
        raise TypeError("Give the test once: indep_test is an alias of independence_test_method.")
    test = options.pop("indep_test", test)
    if method not in (None, *METHODS) and takes_option(test, "method"):  # as before it was ours
        method, options["method"] = None, method
    options = without_foreign_options(options, factory_options(test, options))
    test = choose_test(test, options, sorted({*testing.known_names, "indep_test"}))
    missing, shapes = testing.missing, testing.shapes
    if missing is None:
        missing = "testwise" if test.gaps_by_default else "error"
    evidence_options = EvidenceOptions.of(
        method, testing.alpha, testing.depth, testing.selection, missing, testing.shifts
    )
    if shapes is None:
        shapes = test.name == DEFAULT_TEST and not evidence_options.apart
    evidence_options = replace(evidence_options, shapes=shapes)
    if shapes and test.is_oracle:
        raise ValueError("shapes: an oracle has no data whose noise has a shape. Leave shapes out.")
    testwise = evidence_options.missing == "testwise" or test.takes_gaps
    for name in WEIGHINGS:
        if getattr(description, name) is not None and (test.name != DEFAULT_TEST or test.user_test):
            raise ValueError(
                f"{name}: {test.title} counts every row once. Use the default test"
                + (
                    ", or repeat the rows with table.loc[table.index.repeat(counts)]."
                    * (name == "counts")
                    or "."
                )
            )
    if (
        evidence_options.apart or test.user_test or test.is_oracle
    ):  # which may know rows by position
        description = description._replace(repair=False)
    steadies = not (
        innovate or evidence_options.apart or test.is_users_own or description.constructs
    )
    with runtime.local_threads():
        study = read_data(
            dataset,
            description,
            allow_gaps=testwise or (description.repair and testing.missing is None),
            wanted=wanted,
            innovate=innovate,
            steadies=steadies,
            unrolls=steadies and test.name == DEFAULT_TEST and not testing.selection,
            names_only=test.is_oracle,
            corrects=test.name == DEFAULT_TEST or not evidence_options.apart,
            reorders=not test.user_test,  # the user's own code may know rows by position
            softens=not evidence_options.apart,
        )
    masked = {own.column for own in study.repairs if own.problem in MASKING}
    if masked and testing.missing is None:
        testwise, evidence_options = True, replace(evidence_options, missing="testwise")
    seeks_factors = bool(
        knowledge.confounders
        and not (evidence_options.apart or testing.selection or test.is_oracle or test.is_users_own)
    )
    recipe = Recipe.of(study, description)
    study = with_constructs(study, description.constructs, runtime)
    recorded = None
    if study.drifts:
        with runtime.local_threads():
            new, kept = steadied(study)
        study, recorded = new, (study, kept)
    test = settle_test(
        test, without_one_share(study) if seeks_factors else study, testwise=testwise
    )
    hypotheses = Hypotheses(
        knowledge.separation,
        knowledge.acyclic,
        knowledge.confounders,
        read_knowledge(knowledge.background_knowledge, study.header),
        tuple(
            (Context(d.label), d.intervention.targets)
            for d in study.datasets
            if isinstance(d.intervention, Soft)
        ),
        read_tiers(knowledge.tiers, study.header),
        read_columns(knowledge.exogenous, study.header, "exogenous"),
    ).without(set(study.header) - set(study.variables))
    hypotheses.check_names(study.variables)
    hypotheses = hypotheses.given(study.clocks)
    if (
        testing.missing is None
        and test.gaps_by_default
        and (gappy := [v for v in study.incomplete if v not in masked])
    ):
        warnings.warn(
            f"Values are missing in {listing(gappy)}, so each test uses only the rows "
            "that are complete for it. Pass missing='testwise' to accept that.",
            stacklevel=3,
        )
    return Request(
        study,
        recipe.measuring(study),
        test,
        evidence_options,
        hypotheses,
        settings,
        seeks_factors and not recorded,
        recorded,
    )
