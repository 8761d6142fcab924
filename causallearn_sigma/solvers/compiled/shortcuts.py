"""What makes the kernels quicker to compile and to run, by way of numba's private parts.

Any of it may raise with another numba. `jit.py` then compiles the same kernels without.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from numba import types

# Without numba's runtime no references are counted, which would dominate these small functions.
OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}


def quick_entry(jit: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    return jit(function, **OPTIONS, **options)


def quick_inner(jit: Callable[..., Any], function: Callable[..., Any]) -> Any:
    kernel = jit(function, pipeline_class=_only_for_linking(), no_cpython_wrapper=True, **OPTIONS)
    template_for = kernel.get_call_template
    # numba would compile it once more for each constant that it is called with.
    kernel.get_call_template = lambda given, named: template_for(
        tuple(map(types.unliteral, given)), named
    )
    return kernel


def _leave_to_callers(library: Any) -> None:
    """Keep a copy for linking, and emit no machine code.

    The process would else run that code, which is not optimized, in place of the callers' own.
    """
    library._finalized = True
    library._get_module_for_linking()
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"


@cache
def _only_for_linking() -> type:
    """Return a compiler that leaves optimizing to the kernel that links a function in.

    numba optimizes anew at each level of calls, which doubles LLVM's time.
    """
    from numba.core.compiler import Compiler

    class OnlyForLinking(Compiler):
        def compile_extra(self, func: Any) -> Any:
            library = self.state.targetctx.codegen().create_library(func.__name__)
            library.enable_object_caching()
            library._optimize_final_module = partial(_leave_to_callers, library)
            self.state.library = library
            return super().compile_extra(func)

    return OnlyForLinking
