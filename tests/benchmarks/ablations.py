"""Each part of the search, switched off in turn. The scoreboard does that for the posterior."""

from contextlib import nullcontext
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

from .common import Journal, discover, timed
from .families import FAMILIES, weak
from .tables import print_table

SEEDS = range(1000, 1012)


def side_by_side(seed):
    """Three systems in one table."""
    tables = [weak(seed + 100 * k, 12).data[0].add_suffix(f".{k}") for k in range(3)]
    return discover(pd.concat(tables, axis=1), alpha=1e-4)


# The call, and the name in `solvers` that is replaced.
SEARCHES = {
    "starting again while runs disagree": (
        lambda seed: discover(FAMILIES["distorted"](seed).data),
        "budgets.PERSISTENCE",
        0,
    ),
    "searching in parts": (side_by_side, "search.parts.LEAST_NODES", np.inf),
    "proving by levels": (
        lambda seed: discover(weak(seed, 10).data, prove="optimum", time_limit=20),
        "proofs.nested.OUTERMOST",
        0,
    ),
}


def loss_and_seconds(name, is_kept, seed):
    call, target, value = SEARCHES[name]
    with nullcontext() if is_kept else patch(f"causallearn_sigma.solvers.{target}", value):
        return timed(lambda: call(seed).loss)


def search_ablations():
    journal, lines = Journal("search_ablations"), []
    for name in SEARCHES:
        for key in product([name], (True, False), SEEDS):
            if key not in journal.rows:
                journal.add(key, loss_and_seconds(*key))
        kept, without = (
            np.array([journal.rows[name, is_kept, seed] for seed in SEEDS]).T
            for is_kept in (True, False)
        )
        worse, better = (without[0] > kept[0]).sum(), (without[0] < kept[0]).sum()
        lines.append([name, worse, better, f"{without[1].sum() / kept[1].sum():.2f}"])
    print_table(["without", "higher losses", "lower losses", "time, as a ratio"], lines)
