"""Working out which independence test the user means, and checking its options."""

from __future__ import annotations

import inspect
import math
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from ..graphs.nodes import suggestion

DEFAULT_TEST = "rank_fisherz"
CIT_MODULE = "causallearn.utils.cit"
ROUNDING_FLOOR = float(np.finfo(float).eps)  # what `1 - cdf` can resolve
SAMPLING_FLOOR = 2e-4  # what a null distribution of 5,000 draws can resolve


@dataclass(frozen=True)
class Method:
    """An independence test, and what is known about it."""

    name: str
    accepts: tuple[str, ...] | None = ()  # its options; None if unknown
    fisher: bool = False
    ranks: bool = False
    discrete: bool = False
    slow: bool = False
    oracle: bool = False
    takes_missing: bool = False
    most_rows: float = math.inf
    floor: float = ROUNDING_FLOOR  # stands in for a p-value of 0
    options: Mapping[str, Any] = field(default_factory=dict)
    factory: Callable[..., Any] | None = None  # the user's class or function
    ready: Sequence[Any] | Mapping[Any, Any] = ()  # the user's test objects, one a dataset

    @property
    def is_custom(self) -> bool:
        return self.accepts is None

    def build(self, values: np.ndarray) -> Any:
        from causallearn.utils.cit import CIT

        return (self.factory or partial(CIT, method=self.name))(values, **self.options)


_KERNEL_OPTIONS = (
    *("kernelX", "kernelY", "kernelZ", "kwidthx", "kwidthy", "kwidthz"),
    *("null_ss", "approx", "use_gp", "est_width", "polyd"),
)
BUILT_IN = {
    method.name: method
    for method in (
        Method("rank_fisherz", fisher=True, ranks=True),
        Method("fisherz", fisher=True),
        Method("mv_fisherz", fisher=True, takes_missing=True),
        Method("chisq", discrete=True, floor=float(np.finfo(float).tiny)),
        Method("gsq", discrete=True, floor=float(np.finfo(float).tiny)),
        Method("kci", _KERNEL_OPTIONS, slow=True, most_rows=15_000),
        Method("fastkci", ("K", "J", "use_gp"), slow=True, floor=SAMPLING_FLOOR),
        Method("rcit", ("approx", "num_f", "num_f2", "rcit"), slow=True),
        Method("sigma_separation", ("true_graph", "observed", "selected"), oracle=True),
        Method("d_separation", ("true_dag",), oracle=True),
    )
}
_CLASS_NAMES = {
    "RankFisherZ": "rank_fisherz",
    "FisherZ": "fisherz",
    "MV_FisherZ": "mv_fisherz",
    "MC_FisherZ": "mc_fisherz",
    "Chisq_or_Gsq": "chisq",
    "KCI": "kci",
    "FastKCI": "fastkci",
    "RCIT": "rcit",
    "SigmaOracle": "sigma_separation",
    "D_Separation": "d_separation",
}


def built_in_name(test: Any) -> str | None:
    """Return the name of a built-in test's class or instance. A subclass is the user's own."""
    kind = test if isinstance(test, type) else type(test)
    ours = kind.__module__ in (CIT_MODULE, f"{__package__}.cit")
    name = _CLASS_NAMES.get(kind.__name__) if ours else None
    return getattr(test, "method", name) if name == "chisq" else name


def _is_ready(test: Any) -> bool:
    cit = sys.modules.get(CIT_MODULE)
    return cit is not None and isinstance(test, cit.CIT_Base)


def resolve_method(test: Any, options: Mapping[str, Any], arguments: Collection[str]) -> Method:
    """Read `independence_test_method`. `arguments` are what a stray option may have meant."""
    method = _identify(test)
    options = dict(options)
    if method.discrete and method.factory is not None:
        method = BUILT_IN.get(options.pop("method_name", "chisq"), method)
    for option in options:
        _check_option(option, method, arguments)
    if options.get("approx") in (False, "perm"):
        method = replace(method, floor=SAMPLING_FLOOR)
    return replace(method, options={**method.options, **options})


def _identify(test: Any) -> Method:
    if isinstance(test, Real):
        raise TypeError(
            f"The second argument is the independence test, as in fci(), but it is {test!r}. "
            f"Write alpha={test!r}."
        )
    if isinstance(test, str):
        # Until causal-learn's slow test module is imported, nothing can have been registered.
        registered = getattr(sys.modules.get(CIT_MODULE), "_custom_ci_tests", {})
        if test not in registered:
            return _by_name(test, registered)
        method = _identify(registered[test])
        return replace(method, name=test) if method.is_custom else method
    ready = [test] if _is_ready(test) else test
    if isinstance(ready, list | tuple | Mapping) and ready:
        objects = list(ready.values() if isinstance(ready, Mapping) else ready)
        if all(map(callable, objects)):
            names = {built_in_name(item) for item in objects}
            name = names.pop() if len(names) == 1 else None
            method = _by_name(name) if name else Method(type(objects[0]).__name__, None)
            return replace(method, ready=ready)
    if callable(test):
        name = built_in_name(test)
        method = _by_name(name) if name else Method(getattr(test, "__name__", "custom"), None)
        return replace(method, factory=test)
    raise TypeError(
        "independence_test_method must be a test's name, a CIT_Base subclass, a function "
        f"data -> test, or one test object for each dataset, not {test!r}."
    )


def _by_name(name: str, registered: Collection[str] = ()) -> Method:
    if name == "mc_fisherz":
        raise ValueError("mc_fisherz works only inside pc(mvpc=True). Use 'mv_fisherz'.")
    if name not in BUILT_IN:
        raise ValueError(
            f"independence_test_method: there is no test {name!r}. "
            + suggestion(name, [*BUILT_IN, *registered])
        )
    return BUILT_IN[name]


def _check_option(option: str, method: Method, arguments: Collection[str]) -> None:
    if option == "cache_path":
        raise TypeError(
            "cache_path can mix up datasets, so it is not supported. Keep the tests with "
            "result.save(), and reuse them with result.refit()."
        )
    accepted = () if method.ready else method.accepts
    if accepted is None and method.factory is not None:
        parameters = inspect.signature(method.factory).parameters
        accepted = tuple(parameters)[1:]
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        if takes_any and not get_close_matches(option, arguments, 1, 0.8):
            return
    if option not in (accepted or ()):
        raise TypeError(
            f"{option!r} is neither an argument of sigma_cd() nor an option of {method.name}. "
            + suggestion(option, [*(accepted or ()), *arguments])
        )
