"""How time grows with the data, and what starting up and running in parallel cost."""

import contextlib
import math
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial

import numpy as np

from causallearn_sigma import bootstrap, random_mscm

from .common import discover, simulate, timed
from .tables import print_table


def best_of_three(function, *arguments, **options):
    return min(timed(function, *arguments, **options)[1] for _ in range(3))


def scaling():
    """A fixed, small search keeps the solver's share from hiding that of the data."""
    options, lines = {"prove": "none", "effort": 0.1}, []
    for rows in (10**4, 10**5, 10**6):
        _, data, targets = simulate(5, 5, rows, 0)
        seconds = best_of_three(discover, data, targets=targets, **options)
        lines.append(
            [f"{rows:,}", f"{seconds:.3f}", f"{seconds / (rows * math.log(rows)) * 1e9:.0f}"]
        )
    print_table(["rows in each of 6 datasets", "s", "ns / (n ln n)"], lines)
    model, rng, lines = random_mscm(7, 2, 0.2, seed=0), np.random.default_rng(0), []
    for count in (2, 8, 32):
        targets = [[v for k, v in enumerate(model.nodes) if code >> k & 1] for code in range(count)]
        data = [model.sample(10**4, do, rng) for do in targets]
        seconds = best_of_three(discover, data, targets=targets, **options)
        lines.append([count, f"{seconds:.3f}", f"{seconds / count * 1000:.0f}"])
    print_table(["datasets of 10,000 rows", "s", "ms / dataset"], lines)


def startup():
    def run(code, cache):
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", f"import causallearn_sigma as cs; {code}"]
        return timed(subprocess.run, command, env=environment, check=True, capture_output=True)[1]

    with tempfile.TemporaryDirectory() as cache:
        times = [
            min(run("", cache) for _ in range(3)),
            *(run("cs.solve([], 'ab')", cache) for _ in range(2)),
        ]
    header = ["start Python and import, s", "and first call ever, s", "and first call, cached, s"]
    print_table(header, [[f"{seconds:.2f}" for seconds in times]])


def stopping():
    lines, delay = [], 4.0
    for size, options in (
        (50, {}),
        (50, {"n_jobs": 2}),
        (9, {"prove": "all", "effort": 0.01}),
        (9, {"prove": "all", "effort": 0.01, "solver": "asp"}),
        (8, {"indep_test": "kci"}),
    ):
        _, data, targets = simulate(size, 5, 500, 0)
        call = partial(discover, data, targets=targets, **options)
        late = timed(call, time_limit=delay)[1] - delay
        threading.Timer(delay, signal.raise_signal, [signal.SIGINT]).start()
        began = time.perf_counter()
        with contextlib.suppress(KeyboardInterrupt):
            call()
        lines.append(
            [size, f"`{options}`", f"{time.perf_counter() - began - delay:.2f}", f"{late:.2f}"]
        )
    print_table(["variables", "options", "s after Ctrl-C", "s after `time_limit`"], lines)


def parallel():
    def call(size, interventions, rows, seed, function=discover, **options):
        _, data, targets = simulate(size, interventions, rows, seed)
        return lambda n_jobs: function(data, targets=targets, n_jobs=n_jobs, **options)

    runs = {
        "search, 30 variables": call(30, 5, 2000, 0, effort=0.5),
        "all proofs, 6 variables": call(6, 3, 1000, 3, prove="all"),
        "kci tests, 5 variables": call(5, 2, 700, 0, indep_test="kci", depth=-1),
        "150 resamples, 5 variables": call(
            5, 3, 2000, 0, bootstrap, resamples=150, show_progress=False
        ),
    }
    lines = []
    for name, run in runs.items():
        (one, alone), (two, together) = timed(run, 1), timed(run, 2)
        tables = [
            getattr(result, "edge_table", getattr(result, "table", None)) for result in (one, two)
        ]
        same = "yes" if tables[0].equals(tables[1]) else "no"
        lines.append([name, f"{alone:.1f}", f"{together:.1f}", f"{alone / together:.2f}", same])
    print_table(["work", "`n_jobs=1`, s", "`n_jobs=2`, s", "ratio", "same result"], lines)


def sampling():
    times = [timed(random_mscm(seed=seed).sample, 10**6, seed=seed)[1] for seed in range(10)]
    print_table(
        ["10⁶ rows of a five-node model, s"], [[f"{np.median(times):.2f} ({max(times):.2f})"]]
    )
