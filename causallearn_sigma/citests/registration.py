"""Registering our tests with causal-learn as soon as its test module is imported.

That module takes seconds to import, so importing this package must not import it.
"""

from __future__ import annotations

import importlib
import sys
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_THEIRS = "causallearn.utils.cit"
_OURS = f"{__package__}.cit_classes"


class _RegisteringLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        importlib.import_module(_OURS)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == _THEIRS else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _RegisteringLoader(name, spec.loader.path)
        return spec


def register_tests() -> None:
    if _THEIRS in sys.modules:
        importlib.import_module(_OURS)
    else:
        sys.meta_path.insert(0, _Finder())
