"""What starting up, stopping and running in parallel cost."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

from joblib import parallel_config

from .common import discover, simulate, timed
from .speed import at_scale
from .tables import print_table

FIRST_CALL = "cs.sigma_cd(cs.random_mscm(12, 2, 0.1, seed=0).sample(500, seed=0))"


def startup():
    """Install a copy of this clone, and call it with an empty cache and with a warm one."""

    def seconds(*arguments, **options):
        command = [sys.executable, *arguments]
        return timed(subprocess.run, command, check=True, capture_output=True, **options)[1]

    with tempfile.TemporaryDirectory() as folder:
        clone, site = Path(folder, "clone"), Path(folder, "site")

        def run(code, cache):
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(site)}
            code = f"import causallearn_sigma as cs; {code}"
            return seconds("-c", code, env=environment, cwd=folder)

        shutil.copytree(".", clone, ignore=shutil.ignore_patterns(".*", "build"))
        times = {"install": seconds("-m", "pip", "install", "--no-deps", "--target", site, clone)}
        times["first call ever, compiling"] = run(FIRST_CALL, "first")
        times["first call of a later process"] = run(FIRST_CALL, "first")
        times["of which starting Python and importing"] = min(run("", "first") for _ in range(3))
        times["warm"] = run("from causallearn_sigma.__main__ import warm; warm()", "second")
    print_table(["step", "s"], [[step, f"{own:.1f}"] for step, own in times.items()])


def stopping():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    lines, delay = [], 1.0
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
    """The screen of 300 genes. The times include starting joblib's workers, but not Dask's."""
    from distributed import Client

    name = "screen of 300 genes"
    rows = {"one worker": at_scale(name), "two workers": at_scale(name, 2)}
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None), parallel_config("dask"):
        rows["two Dask workers"] = at_scale(name, -1)
    alone, lines = rows["one worker"], []
    for name, row in rows.items():
        speed_up, same = alone["seconds"] / row["seconds"], row["checksum"] == alone["checksum"]
        lines.append([name, f"{row['seconds']:.0f}", f"{speed_up:.2f}", same])
    print_table(["", "s", "speed-up", "same answer"], lines)
