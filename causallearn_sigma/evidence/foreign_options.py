"""Arguments of `fci()` and `pc()` that a ported call may still carry."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

_COLLIDERS = "Colliders need no rule, since all tests are weighed at once: see result.explain()."
_MISSING = "For missing values, pass missing='testwise'."

# The value that asks for nothing, and what to do for any other.
_EQUIVALENTS: dict[str, tuple[Any, str]] = {
    "max_path_length": (-1, "No paths are listed here. To bound the work, use depth or effort."),
    "max_k": (None, "Use depth, the size of the largest conditioning set."),
    "stable": (True, "The result never depends on the order of the columns."),
    "uc_rule": (0, _COLLIDERS),
    "uc_priority": (2, _COLLIDERS),
    "mvpc": (False, _MISSING),
    "correction_name": ("MV_Crtn_Fisher_Z", _MISSING),
    "cache_path": (
        None,
        "cache_path can mix up datasets. Keep the tests with result.save(), and reuse them with "
        "result.refit().",
    ),
}


def without_foreign_options(options: Mapping[str, Any], taken: set[str]) -> dict[str, Any]:
    """Return the options for the test. `taken` are those that the user's factory takes itself."""
    foreign = [name for name in options if name in _EQUIVALENTS and name not in taken]
    for name in foreign:
        neutral, equivalent = _EQUIVALENTS[name]
        if options[name] is not None and options[name] != neutral:
            raise TypeError(f"sigma_cd() has no {name}={options[name]!r}. {equivalent}")
    return {name: value for name, value in options.items() if name not in foreign}
