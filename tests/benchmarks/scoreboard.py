"""What a change is judged by: `python -m tests.benchmarks.scoreboard [FOLDER]`.

It scores the probabilities of arrows in four groups of families. With `--name` the rows are kept
under that name, and `--against` prints the differences from such a run. Tune with `--tuning`.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import average_precision_score

from .common import Journal, discover, timed
from .families import FAMILIES, public
from .scoring import stated_and_true
from .screens import DREAM, dream
from .tables import print_table
from .untidy import UNTIDY

SEEDS, FIRST_TUNING_SEED, SURE = 6, 1000, 0.9
SIMULATED = {
    "tidy": [
        *("shaped", "shaped, two-cycles", "shaped, 150 rows", "bent", "saturating", "thresholds"),
        *("linear Gaussian", "distorted", "weak", "dense", "mixed", "discrete, small", "counts"),
    ],
    "untidy": [*UNTIDY, "sensors", "signals"],
    "screens": [
        *("knockouts, tanh", "screen, batches", "screen, knockdowns", "screen, no control"),
        *("screen, five rows", "screen, two-cycles", "weak, 5 randomized", "feedback", "genes, 10"),
    ],
}
PUBLIC = {
    "NetSim": ["netsim-1", "netsim-2"],
    "fMRI with feedback": ["fmri-network1_amp", "fmri-network5_cont", "fmri-network8_amp_amp"],
    "light tunnel": ["light-tunnel"],
    "SynTReN": ["syntren-1", "syntren-2"],
    "Tetrad linear": [f"tetrad-linear-{k}" for k in (1, 2, 3)],
    **{name: [name] for name in ("ecoli70", "magic-niab", "child", "alarm")},
}


def cases(folder, seeds):
    """Yield each case's group, family and own name, and what makes it."""
    for name, files in PUBLIC.items() if folder else ():
        yield from ((("public", name, file), partial(public, folder, file)) for file in files)
    if folder:
        yield ("screens", "tunnel, conditions", 0), partial(public, folder, "light-tunnel", True)
        for file in DREAM:
            yield ("screens", "DREAM4", file), partial(dream, folder, file, False)
    for group, names in SIMULATED.items():
        for name in names:
            yield from (((group, name, s), partial((FAMILIES | UNTIDY)[name], s)) for s in seeds)


def measure(make_case):
    warnings.simplefilter("ignore")
    case = make_case()
    result, seconds = timed(discover, case.data, targets=case.targets)
    stated, true = np.array(stated_and_true(case.truth, result)).T
    return {
        "AP": average_precision_score(true, stated),
        "Brier": ((stated - true) ** 2).sum() / true.sum(),
        "sure": int((stated > SURE).sum()),
        "true": int(true[stated > SURE].sum()),
        "seconds": seconds,
    }


def table_of(journal, keys):
    index = pd.MultiIndex.from_tuples(keys, names=["group", "family", "case"])
    return pd.DataFrame([journal.rows[key] for key in keys], index)


def _mean(values):
    """Groups count alike, and so do the families of a group. Return the standard error too."""
    families = values.groupby(["group", "family"])
    weights = 1 / families.transform("size")
    weights /= weights.groupby("group").transform("sum") * values.index.unique("group").size
    return weights @ values, (weights**2 @ families.transform("var").fillna(0)) ** 0.5


def line(name, own, other):
    cells = [f"{_mean(own[k])[0]:.3f}" for k in ("AP", "Brier")]
    cells += [f"{own['true'].sum()} of {own.sure.sum()}", f"{own.seconds.sum():.0f}"]
    for k in ("AP", "Brier") if other is not None else ():
        cells.append("{:+.3f} ± {:.3f}".format(*_mean(own[k] - other[k].loc[own.index])))
    return [name, *cells]


def scoreboard(folder=None, name="", against=None, *, tuning=False, families=False):
    first, journal = FIRST_TUNING_SEED * tuning, Journal(f"scoreboard{name}")
    makers = dict(cases(folder, range(first, first + SEEDS)))
    waiting = [key for key in makers if key not in journal.rows]
    rows = Parallel(-1, return_as="generator")(delayed(measure)(makers[key]) for key in waiting)
    for key, row in zip(waiting, rows, strict=True):
        journal.add(key, row)
    table = table_of(journal, list(makers))
    other = None if against is None else table_of(Journal(f"scoreboard{against}"), list(makers))
    parts = [*table.groupby("family", sort=False)] * families
    parts += [*table.groupby("group", sort=False), ("all", table)]
    header = ["", "AP", "Brier", "sure arrows true", "s"]
    header += ["change in AP", "in Brier"] * (against is not None)
    print_table(header, [line(*part, other) for part in parts])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="holds the public data")
    parser.add_argument("--name", default="")
    parser.add_argument("--against")
    parser.add_argument("--tuning", action="store_true", help="use the tuning seeds")
    parser.add_argument("--families", action="store_true", help="print a line for each")
    scoreboard(**vars(parser.parse_args()))
