"""Run the benchmarks: `python -m tests.benchmarks [name ...]`, from the top of the repository.

Rows are kept in .benchmarks/, so a stopped run continues. Delete that folder to measure afresh.
"""

import os
import sys
from importlib import import_module

BENCHMARKS = {
    "five": "exact",
    "optimum": "exact",
    "search": "exact",
    "large": "large",
    "scaling": "resources",
    "startup": "resources",
    "stopping": "resources",
    "parallel": "resources",
    "sampling": "resources",
    "soft": "experiments",
    "selection": "experiments",
}

if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    names = sys.argv[1:] or list(BENCHMARKS)
    if not set(names) <= set(BENCHMARKS):
        sys.exit(f"Choose from: {' '.join(BENCHMARKS)}")
    from causallearn_sigma import solve

    solve([], "ab")  # compile time is measured apart, in `startup`
    for name in names:
        print(f"## {name}\n", flush=True)
        getattr(import_module(f"{__package__}.{BENCHMARKS[name]}"), name)()
