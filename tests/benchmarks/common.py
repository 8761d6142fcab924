"""Models, scores and bookkeeping that the benchmarks share."""

import contextlib
import io
import json
import multiprocessing
import resource
import time
from pathlib import Path

import numpy as np
from causallearn.search.ConstraintBased.FCI import fci

from causallearn_sigma import random_mscm, sigma_cd
from causallearn_sigma.graphs.general_graph import marked_edges

RESULTS = Path(".benchmarks")
ALPHA = 0.05


def simulate(size, interventions, rows, seed):
    """Return the true graph, the datasets and their targets."""
    rng = np.random.default_rng([size, seed])
    model = random_mscm(size, 2, min(0.3, 1.2 / (size - 1)), seed=rng)
    targets = [[], *([model.nodes[v]] for v in rng.permutation(size)[:interventions])]
    return model.graph, [model.sample(rows, do, rng) for do in targets], targets


def discover(*arguments, **options):
    return sigma_cd(*arguments, show_progress=False, **options)


def run_fci(table, alpha=ALPHA, test="rank_fisherz", **options):
    with contextlib.redirect_stdout(io.StringIO()):
        graph, _ = fci(
            table.to_numpy(), test, alpha, show_progress=False, node_names=list(table), **options
        )
    return marked_edges(graph)


def timed(function, *arguments, **options):
    began = time.perf_counter()
    value = function(*arguments, **options)
    return value, time.perf_counter() - began


def _measured(function, arguments):
    row = function(*arguments)
    return {**row, "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024}


def in_own_process(function, *arguments):
    """Return the function's row, with the peak memory of a copy of this process that ran it."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(_measured, (function, arguments))


class Journal:
    """Rows of results on disk, so that an interrupted run continues where it stopped."""

    def __init__(self, name, folder=RESULTS):
        Path(folder).mkdir(parents=True, exist_ok=True)
        self.path = Path(folder) / f"{name}.jsonl"
        self.rows = {}
        for line in self.path.read_text().splitlines() if self.path.exists() else ():
            with contextlib.suppress(ValueError):  # a line cut short
                key, row = json.loads(line)
                self.rows[tuple(key)] = row

    def add(self, key, row):
        self.rows[key] = row
        with self.path.open("a") as file:
            file.write("\n" + json.dumps([key, row]))

    def measure(self, function, *arguments):
        key = (function.__name__, *arguments)
        if key not in self.rows:
            self.add(key, in_own_process(function, *arguments))
        return self.rows[key]
