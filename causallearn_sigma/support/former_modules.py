"""The module names under which earlier releases pickled classes that have since moved."""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

PACKAGE = __name__.partition(".")[0]
HOMES = {
    "effects.basis": "mechanisms.terms",
    "effects.encoding": "mechanisms.version_5",
    "effects.equations": "mechanisms.version_5",
    "evidence.cit": "citests.cit_classes",
    "evidence.fisher": "citests.partial_correlation",
    "evidence.statement": "statements.statement",
    "evidence.targets": "data.targets",
    "fitting.marks": "searching.marks",
    "gathering.graph_check": "evidence.graph_check",
    "results.marks": "searching.marks",
    "tables.columns": "data.columns",
    "tables.datasets": "data.datasets",
    "tables.targets": "data.targets",
}
RENAMED = {
    "Encoding": "EncodingOfVersion5",
    "Equation": "EquationOfVersion5",
    "FisherZ": "PartialCorrelation",
}


class FormerModule(ModuleType):
    """Imports its new home only when a name is looked up, since some homes are slow to import."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        home = HOMES[self.__name__.partition(".")[2]]
        return getattr(import_module(f".{home}", PACKAGE), RENAMED.get(name, name))


def register_former_modules() -> None:
    for name in (f"{PACKAGE}.{former}" for former in HOMES):
        sys.modules[name] = FormerModule(name)
