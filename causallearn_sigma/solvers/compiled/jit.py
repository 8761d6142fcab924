"""The decorators that compile the kernels and keep them in numba's cache."""

from __future__ import annotations

import hashlib
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from numba import njit, types
from numba.core import config
from numba.core.compiler import Compiler

if config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise RuntimeError(
        "The solver uses processor instructions that only compiled code has, and numba's "
        "compiler is switched off. Unset the environment variable NUMBA_DISABLE_JIT."
    )

# numba notices changes to a cached function's own file only, not to the files of its callees.
_HERE = Path(__file__).parent
_SOURCES = [*sorted(_HERE.glob("*.py")), _HERE.parent / "problem.py"]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]

# Without numba's runtime no references are counted, which would dominate these small functions.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INNER_OPTIONS: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}


class _OnlyForLinking(Compiler):
    """Leaves optimizing to the kernel that links this function in.

    numba optimizes anew at each level of calls, which doubles LLVM's time. Should it rename the
    step that is skipped here, compiling merely takes that long again.
    """

    def compile_extra(self, func: Any) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(func.__name__)
        library.enable_object_caching()
        library._optimize_final_module = lambda: None
        return super().compile_extra(func)


def inner(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call."""
    kernel = njit(pipeline_class=_OnlyForLinking, **_INNER_OPTIONS)(function)
    template_for = kernel.get_call_template
    # numba would compile it once more for each constant that it is called with.
    kernel.get_call_template = lambda given, named: template_for(
        tuple(map(types.unliteral, given)), named
    )
    return kernel


def entry(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        kernel = njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return njit(nogil=True, **_OPTIONS)(function)
    with suppress(OSError):  # it is then compiled instead
        _seed_cache(Path(kernel.stats.cache_path), function.__qualname__)
    return kernel


def _seed_cache(cache: Path, name: str) -> None:
    """Copy in what was compiled on installing. numba ignores it if it suits another setup."""
    for index in (_HERE / "prebuilt").glob(f"*.{name}-*.nbi"):
        if not (cache / index.name).exists():
            for file in (*index.parent.glob(f"{index.stem}.*.nbc"), index):
                unfinished = cache / f"{file.name}.{uuid4().hex}"  # workers may start together
                shutil.copyfile(file, unfinished)
                unfinished.replace(cache / file.name)
