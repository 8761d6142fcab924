"""Working out which test the user means, whether it came as a name, class, factory or object."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Collection, Mapping
from dataclasses import replace
from difflib import get_close_matches
from numbers import Real
from typing import Any

from ..data.datasets import Study
from ..graphs.nodes import suggestion
from .chisq import ChiSq, GSq
from .custom import Custom
from .fastkci import FastKci
from .fisherz import FisherZ, MvFisherZ
from .kci import Kci
from .oracle import DSeparation, SigmaSeparation
from .protocol import CIT_MODULE, IndependenceTest, registered_tests
from .rank_fisherz import FisherZOnRanks
from .rcit import Rcit
from .residual import Residual
from .user_test import UserTest

DEFAULT_TEST = Residual.name
TESTS: dict[str, type[IndependenceTest]] = {
    kind.name: kind
    for kind in (
        *(Residual, FisherZOnRanks, FisherZ, MvFisherZ, ChiSq, GSq),
        *(Kci, FastKci, Rcit, SigmaSeparation, DSeparation),
    )
}


def choose_test(
    test: Any, options: Mapping[str, Any], arguments: Collection[str]
) -> IndependenceTest:
    """Read `independence_test_method`. `arguments` are what a stray option may have meant."""
    if isinstance(test, Real):
        raise TypeError(
            f"The second argument is the independence test, as in fci(), but it is {test!r}. "
            f"Write alpha={test!r}."
        )
    options, title = dict(options), getattr(test, "__name__", "custom")
    if isinstance(test, str) and test in registered_tests():
        test, title = registered_tests()[test], test
    if isinstance(test, type):
        test = _name_of_class(test, options) or test
    if isinstance(test, str):
        kind = _by_name(test)
        _check_options(options, kind.option_names, kind.name, arguments)
        return kind(options)
    if objects := _objects(test):
        each = list(objects.values() if isinstance(objects, Mapping) else objects)
        chosen = _recognised(each, UserTest(type(each[0]).__name__, objects=objects))
        _check_options(options, (), chosen.title, arguments)
        return chosen
    if not callable(test):
        raise TypeError(
            "independence_test_method must be a test's name, a CIT_Base subclass, a function "
            f"data -> test, or one test object for each dataset, not {test!r}."
        )
    if options:
        _check_factory_options(options, test, title, arguments)
    return Custom(user_test=UserTest(title, test, options))


def factory_options(test: Any, options: Collection[str]) -> set[str]:
    """Return the options that the user's own class or function names as its arguments."""
    factory = registered_tests().get(test) if isinstance(test, str) else test
    if not options or not callable(factory) or _objects(factory):
        return set()
    return set(inspect.signature(factory).parameters).intersection(options) - {"cache_path"}


def takes_option(test: Any, option: str) -> bool:
    """Return whether the user's own class or function would accept an option."""
    factory = registered_tests().get(test) if isinstance(test, str) else test
    if (
        not callable(factory)
        or _objects(factory)
        or (isinstance(factory, type) and _name_of_class(factory, {}))
    ):
        return False
    parameters = inspect.signature(factory).parameters.values()
    return any(p.name == option or p.kind is p.VAR_KEYWORD for p in parameters)


def settle_test(test: IndependenceTest, study: Study, *, testwise: bool) -> IndependenceTest:
    """Fit the test to the datasets. A factory may now turn out to make a test that we know."""
    if test.user_test and not test.is_oracle:
        user_test = replace(test.user_test.for_study(study), testwise=testwise)
        test = replace(test, user_test=user_test)
        if user_test.factory:
            made = _recognised([user_test.build(study.datasets[0])], user_test)
            test = test if made.is_oracle else made  # the data were read, so it stays a plain test
    return test.for_study(study)


def _name_of_class(kind: type, options: dict[str, Any]) -> str | None:
    if ChiSq.stands_for(kind):
        return options.pop("method_name", ChiSq.name)
    if (kind.__module__, kind.__name__) == (CIT_MODULE, "MC_FisherZ"):
        return "mc_fisherz"
    return next((name for name, test in TESTS.items() if test.stands_for(kind)), None)


def _by_name(name: str) -> type[IndependenceTest]:
    if name == "mc_fisherz":
        raise ValueError("mc_fisherz works only inside pc(mvpc=True). Use 'mv_fisherz'.")
    if name not in TESTS:
        raise ValueError(
            f"independence_test_method: there is no test {name!r}. "
            + suggestion(name, [*TESTS, *registered_tests()])
        )
    return TESTS[name]


def _objects(test: Any) -> Any:
    """Return the list or dict of test objects that the argument stands for, if it does."""
    cit = sys.modules.get(CIT_MODULE)
    if cit is not None and isinstance(test, cit.CIT_Base):
        return [test]
    if not isinstance(test, list | tuple | Mapping):
        return None
    return (
        test if all(map(callable, test.values() if isinstance(test, Mapping) else test)) else None
    )


def _recognised(built: list[Any], user_test: UserTest) -> IndependenceTest:
    _by_name(_name_of_class(type(built[0]), {}) or DEFAULT_TEST)  # refuses what cannot run here
    for kind in TESTS.values():
        options = [kind.options_of(item) for item in built]
        if all(option is not None for option in options):
            return kind(options[0] or {}, user_test)
    return Custom(user_test=user_test)


def _check_factory_options(
    options: Collection[str], factory: Any, title: str, arguments: Collection[str]
) -> None:
    parameters = inspect.signature(factory).parameters
    if any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        options = [option for option in options if get_close_matches(option, arguments, 1, 0.8)]
    _check_options(options, tuple(parameters)[1:], title, arguments)


def _check_options(
    options: Collection[str], accepted: Collection[str], title: str, arguments: Collection[str]
) -> None:
    for option in options:
        if option not in accepted and option in ("target", "outcome", "y", "response", "label"):
            raise TypeError(
                f"sigma_cd() has no {option!r}. An outcome needs no argument: all columns are "
                "studied alike. If it comes last, say so in tiers=. Use targets= only for the "
                "columns that an experiment set, since it cuts them off from their causes."
            )
        if option not in accepted:
            raise TypeError(
                f"{option!r} is neither an argument of sigma_cd() nor an option of {title}. "
                + suggestion(option, [*accepted, *arguments])
            )
