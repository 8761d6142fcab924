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
    "graph_checks": "effects",
    "speed": "speed",
    "scales": "speed",
    "ten": "speed",
    "misleading_shapes": "shapes",
    "time_of_shapes": "shapes",
    "few_rows": "levels",
    "levels": "levels",
    "levels_of_related_rows": "levels",
    "guesses": "planning",
    "plans": "planning",
    "noise": "planning",
    "suggestions": "planning",
    "startup": "resources",
    "stopping": "resources",
    "parallel": "resources",
    "search_ablations": "ablations",
    "soft": "experiments",
    "selection": "experiments",
}

if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    names = sys.argv[1:] or list(BENCHMARKS)
    if not set(names) <= set(BENCHMARKS):
        sys.exit(f"Choose from: {' '.join(BENCHMARKS)}")
    from causallearn_sigma import random_mscm, sigma_cd

    # Compile time is measured apart, in `startup`.
    sigma_cd(random_mscm(6, seed=0).sample(100, seed=0))
    for name in names:
        print(f"## {name}\n", flush=True)
        getattr(import_module(f"{__package__}.{BENCHMARKS[name]}"), name)()
