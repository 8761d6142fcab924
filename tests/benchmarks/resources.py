"""What starting up, stopping and running in parallel cost."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from functools import partial

from .common import discover, simulate, timed
from .families import linear
from .tables import print_table

FIRST_CALL = "cs.sigma_cd(cs.random_mscm(12, 2, 0.1, seed=0).sample(500, seed=0))"


def startup():
    def run(code, cache):
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", f"import causallearn_sigma as cs; {code}"]
        return timed(subprocess.run, command, env=environment, check=True, capture_output=True)[1]

    with tempfile.TemporaryDirectory() as cache:
        times = [
            min(run("", cache) for _ in range(3)),
            *(run(FIRST_CALL, cache) for _ in range(2)),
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
    table = linear(0, 200).data[0]
    (one, alone), (two, together) = (timed(discover, table, n_jobs=n_jobs) for n_jobs in (1, 2))
    same = "yes" if one.edge_table.equals(two.edge_table) else "no"
    print_table(
        ["200 variables: `n_jobs=1`, s", "`n_jobs=2`, s", "ratio", "same result"],
        [[f"{alone:.1f}", f"{together:.1f}", f"{alone / together:.2f}", same]],
    )
