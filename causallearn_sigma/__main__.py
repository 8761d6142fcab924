"""The command `python -m causallearn_sigma warm`."""

from __future__ import annotations

import argparse
import sys

from .discovery import sigma_cd
from .mscm.random_models import random_mscm
from .support.runtime import Runtime


def warm() -> None:
    """Compile the whole solver into numba's cache, so that no later call has to."""
    from .solvers.compilation import NO_CACHE
    from .solvers.proofs.branch_and_bound import compile_prover, explore
    from .solvers.scorer import compile_search, walk
    from .solvers.search.orders import compile_orders, move_nodes

    steps = (compile_orders, move_nodes), (compile_search, walk), (compile_prover, explore)
    for compile_one, kernel in steps:
        compile_one(Runtime(show_progress=True))
        if kernel.cache_folder is None:
            sys.exit(f"The solver cannot be kept. {NO_CACHE}")
    sigma_cd(random_mscm(3, seed=0).sample(50, seed=0))  # which compiles the samplers
    print(f"The compiled solver is in {kernel.cache_folder}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m causallearn_sigma")
    parser.add_argument("command", choices=["warm"], help=warm.__doc__)
    parser.parse_args()
    warm()
