"""Keeping compiled kernels in numba's cache, and reading a warm cache that is read-only.

numba ignores a folder that it cannot write to, as in many images. What such a folder holds is
copied to the one that numba does use.
"""

from __future__ import annotations

import atexit
import hashlib
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import numba
from numba.misc.appdirs import AppDirs

config: Any = numba.config  # its settings are made as it loads

_HERE = Path(__file__).parent


@cache
def source_digest(folder: Path) -> str:
    """numba notices changes to a cached function's own file only, not to those of its callees."""
    sources = sorted({*folder.glob("*.py"), *_HERE.glob("*.py"), _HERE.parent / "problem.py"})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def with_cache(build: Callable[..., Any]) -> tuple[Any, Path | None]:
    """Return `build(cache=True)`, and its cache's folder if that outlasts this process."""
    chosen, lasts = config.CACHE_DIR, True
    try:
        kernel = build(cache=True)
    except RuntimeError:  # none of numba's folders is writable
        config.CACHE_DIR, lasts = _temporary_folder(), False
        try:
            kernel = build(cache=True)
        finally:
            config.CACHE_DIR = chosen
    folder, home = Path(kernel.stats.cache_path), Path(kernel.py_func.__code__.co_filename).parent
    # Inside a chosen folder, numba takes a subfolder that is named after the source's.
    shared = Path(chosen or AppDirs(appname="numba", appauthor=False).user_cache_dir)
    preferred = [home / "__pycache__"] * (not chosen) + sorted(shared.glob(f"{home.name}_*"))
    for other in preferred[: preferred.index(folder) if folder in preferred else None]:
        with suppress(OSError):  # it is then compiled instead
            _copy_missing(other, folder, kernel.py_func.__qualname__)
    return kernel, folder if lasts else None


@cache
def _temporary_folder() -> str:
    folder = tempfile.mkdtemp(prefix="causallearn-sigma-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _copy_missing(source: Path, target: Path, name: str) -> None:
    """numba checks for itself that what is copied suits this processor and this Python."""
    for index in source.glob(f"*.{name}-*.nbi"):
        if not (target / index.name).exists():
            for file in (*source.glob(f"{index.stem}.*.nbc"), index):
                unfinished = target / f"{file.name}.{uuid4().hex}"  # workers may start together
                shutil.copyfile(file, unfinished)
                unfinished.replace(target / file.name)
