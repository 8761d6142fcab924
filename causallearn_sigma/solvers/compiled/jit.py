"""The decorators that mark the kernels, which are compiled when they are first called."""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import config, njit

from .caching import source_digest, with_cache
from .shortcuts import quick_entry, quick_inner

if config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise RuntimeError(
        "The solver uses processor instructions that only compiled code has, and numba's "
        "compiler is switched off. Unset the environment variable NUMBA_DISABLE_JIT."
    )

_plain = partial(njit, error_model="numpy")
_INNER: list[Callable[..., Any]] = []
_OVER_ROWS: list[Callable[..., Any]] = []
_FIRST_CALL = threading.Lock()


def inner(function: Callable[..., Any]) -> Any:
    """Mark a function that only other kernels call."""
    _INNER.append(function)
    return function


def over_rows(function: Callable[..., Any]) -> Any:
    """Mark an inner function whose sums may be taken in any order, and so several at once."""
    _OVER_ROWS.append(function)
    return inner(function)


class Kernel:
    """A function that Python calls. It releases the GIL.

    Kernels never raise, so an error in the first call is the cache's or a shortcut's. The call is
    then tried without them.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        digest = source_digest(Path(function.__code__.co_filename).parent)
        function.__qualname__ += f"_{digest}"  # which names its files in the cache
        self._function = function
        self._compiled: Any = None
        self.cache_folder: Path | None = None  # where it is kept for later processes

    @property
    def is_ready(self) -> bool:
        return self._compiled is not None

    def __call__(self, *arguments: Any) -> Any:
        if self._compiled is None:
            with _FIRST_CALL:
                if self._compiled is None:
                    return self._first_call(arguments)
        return self._compiled(*arguments)

    def _first_call(self, arguments: tuple[Any, ...]) -> Any:
        for shortcuts, cached in ((True, True), (True, False), (False, True)):
            with suppress(Exception):
                return self._attempt(arguments, shortcuts=shortcuts, cached=cached)
        return self._attempt(arguments, shortcuts=False, cached=False)

    def _attempt(self, arguments: tuple[Any, ...], *, shortcuts: bool, cached: bool) -> Any:
        _link(self._function, shortcuts)
        decorate = partial(quick_entry, _plain) if shortcuts else _plain
        build = partial(decorate, self._function, nogil=True)
        compiled, self.cache_folder = with_cache(build) if cached else (build(), None)
        try:
            result = compiled(*arguments)
        except (pickle.UnpicklingError, EOFError):  # a cache file was cut short
            compiled.recompile()  # type: ignore[union-attr]  # which empties its cache
            result = compiled(*arguments)
        self._compiled = compiled
        return result


def _link(caller: Callable[..., Any], shortcuts: bool) -> None:
    """Put numba's versions of the inner functions under the names by which a caller finds them."""
    names = caller.__globals__
    for name in caller.__code__.co_names:
        callee = getattr(names.get(name), "py_func", names.get(name))
        if any(callee is function for function in _INNER):
            names[name] = _for_kernels(callee, shortcuts)
            _link(callee, shortcuts)  # type: ignore[arg-type]


@cache
def _for_kernels(function: Callable[..., Any], shortcuts: bool) -> Any:
    jit = partial(_plain, fastmath={"reassoc", "contract"} if function in _OVER_ROWS else False)
    return quick_inner(jit, function) if shortcuts else jit(function)
