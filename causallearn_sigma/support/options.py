"""Checking the arguments that say how to solve."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..graphs.nodes import listing
from .runtime import Runtime

POSTERIOR, PAPER = METHODS = "posterior", "paper"
PAPER_ALPHA = 0.001


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {listing(choices)}, not {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")


def check_whole(name: str, value: Any, least: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        bound = f", at least {least}" if math.isfinite(least) else ""
        raise ValueError(f"{name} must be a whole number{bound}, not {value!r}.")


def check_positive(name: str, value: Any, below: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        bound = f" and below {below:g}" if math.isfinite(below) else ", and finite"
        raise ValueError(f"{name} must be a number above 0{bound}, not {value!r}.")


@dataclass(frozen=True)
class Settings:
    """The options that decide how much is searched and proved."""

    solver: str = "auto"
    prove: str = "auto"
    effort: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, ("auto", "asp", "search"))
        check_choice("prove", self.prove, ("auto", "none", "optimum", "signs", "all"))
        check_positive("effort", self.effort)
        check_whole("seed", self.seed, 0)
        object.__setattr__(self, "effort", float(self.effort))
        object.__setattr__(self, "seed", int(self.seed))


@dataclass(frozen=True)
class EvidenceOptions:
    """The options that decide which tests are run, and what they weigh."""

    alpha: float | None
    depth: int | None
    selection: int
    missing: str
    shifts: bool | None = None
    shapes: bool = False
    method: str = POSTERIOR

    @classmethod
    def of(cls, method: str | None, alpha: Any, depth: Any, *others: Any) -> EvidenceOptions:
        if method is None:
            method = POSTERIOR if alpha is None or depth is None else PAPER
        check_choice("method", method, METHODS)
        if method == PAPER:
            alpha, depth = PAPER_ALPHA if alpha is None else alpha, -1 if depth is None else depth
        return replace(cls(alpha, depth, *others), method=method)

    @property
    def apart(self) -> bool:
        """Whether this is the paper's procedure, which tests each dataset by itself."""
        return self.method == PAPER

    def __post_init__(self) -> None:
        if self.alpha is not None:
            check_positive("alpha", self.alpha, below=1)
        if self.depth is not None:
            check_whole("depth", self.depth, -1)
        check_whole("selection", self.selection, 0)
        check_choice("missing", self.missing, ("error", "testwise"))
        if self.shifts is not None:
            check_flag("shifts", self.shifts)
        check_flag("shapes", self.shapes)


def runtime_options(runtime: Runtime) -> dict[str, Any]:
    names = ("time_limit", "n_jobs", "show_progress", "verbose")
    return {name: getattr(runtime, name) for name in names}


def start_runtime(
    time_limit: float | None = None,
    n_jobs: int | None = 1,
    show_progress: bool = True,
    verbose: bool = False,
) -> Runtime:
    if time_limit is not None and time_limit != math.inf:
        check_positive("time_limit", time_limit)
    if n_jobs is not None:
        check_whole("n_jobs", n_jobs, -math.inf)
        n_jobs = int(n_jobs)
    if n_jobs == 0:
        raise ValueError("n_jobs cannot be 0. Use 1, a larger number, or -1 for all cores.")
    check_flag("show_progress", show_progress)
    check_flag("verbose", verbose)
    return Runtime(time_limit, n_jobs, show_progress, verbose)
