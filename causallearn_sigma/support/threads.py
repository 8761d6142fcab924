"""Spreading work on long columns over this machine's threads, which share the arrays.

The pieces do not depend on the number of threads, and so neither does any result.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import combinations_with_replacement
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

LONG = 8000  # values; on fewer, NumPy is done before another thread can take over the interpreter
PIECE = 16  # columns that are worked on at once, so that their copies fit the processor's cache
BLOCK = 256  # and that are multiplied at once

_count = ContextVar("threads", default=1)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    token = _count.set(count)
    try:
        yield
    finally:
        _count.reset(token)


def each(function: Callable[..., T], *arguments: Iterable[Any], length: int) -> list[T]:
    """Do as `map` does. `length` is that of the arrays which one call works on."""
    if _count.get() == 1 or length < LONG:
        return list(map(function, *arguments))
    with ThreadPoolExecutor(_count.get()) as threads:
        return list(threads.map(function, *arguments))


def pieces(count: int, size: int = PIECE) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]


def products_of(rows: np.ndarray) -> np.ndarray:
    """Return `rows @ rows.T`."""
    found = np.empty((len(rows), len(rows)), rows.dtype)

    def fill(pair: tuple[slice, ...]) -> None:
        found[pair] = rows[pair[0]] @ rows[pair[1]].T
        found[pair[::-1]] = found[pair].T

    each(fill, combinations_with_replacement(pieces(len(rows), BLOCK), 2), length=rows.shape[1])
    return found
