"""Default calls beside the best peers: `python -m tests.benchmarks.accuracy [FOLDER]`.

FOLDER holds the public data. The package was tuned on seeds from 1000 up, and these are below 20.
"""

import argparse
import warnings
from functools import partial

import numpy as np

from .common import Journal, discover
from .families import FAMILIES, public
from .peers import better_ap, measure_peer
from .scoring import scores_of_result, stated_and_true
from .tables import print_table

SEEDS, GADGET_MODELS = range(20), 10
USUAL = ["ours", "FCI", "FCIT", "FLOP"]
SHAPED = [*USUAL, "FASK", "DirectLiNGAM"]
DISCRETE = ["ours", "FCI, chisq"]
SIMULATED = {
    **dict.fromkeys(["shaped", "bent", "saturating", "linear Gaussian", "distorted"], SHAPED),
    **dict.fromkeys(["shaped, two-cycles", "weak", "dense", "linear, 50"], USUAL),
    "mixed": ["ours", "FCI", "FCIT", "FLOP"],
    "discrete, small": DISCRETE,
    **dict.fromkeys(["counts", "thresholds"], USUAL),
}
SIMULATED["linear Gaussian"] = [*SHAPED, "Gadget"]
FMRI = ["fmri-network1_amp", "fmri-network5_cont", "fmri-network8_amp_amp"]
PUBLIC = {
    "NetSim": (["netsim-1", "netsim-2"], SHAPED),
    "fMRI with feedback": (FMRI, SHAPED),
    "light tunnel": (["light-tunnel"], SHAPED),
    "SynTReN": (["syntren-1", "syntren-2"], SHAPED),
    "Tetrad linear": ([f"tetrad-linear-{k}" for k in (1, 2, 3)], SHAPED),
    "ecoli70": (["ecoli70"], [*USUAL, "Gadget"]),
    "magic-niab": (["magic-niab"], [*USUAL, "Gadget"]),
    "child": (["child"], DISCRETE),
    "alarm": (["alarm"], DISCRETE),
}


def measure(case, method):
    if method != "ours":
        return measure_peer(method, case)
    result = discover(case.data, targets=case.targets)
    return {**scores_of_result(case.truth, result), "pairs": stated_and_true(case.truth, result)}


def studies(folder):
    """Yield each kind of data, with its methods and a maker for each of its cases."""
    for name, methods in SIMULATED.items():
        yield name, methods, {seed: partial(FAMILIES[name], seed) for seed in SEEDS}
    for name, (files, methods) in PUBLIC.items() if folder else ():
        yield name, methods, {file: partial(public, folder, file) for file in files}


def rows_of(journal, name, method, cases):
    """A peer that failed on a model is scored on the others."""
    cases = dict(list(cases.items())[: GADGET_MODELS if method == "Gadget" else None])
    for key, make_case in cases.items():
        if (name, method, key) not in journal.rows:
            journal.add((name, method, key), measure(make_case(), method))
    return [row for key in cases if (row := journal.rows[name, method, key])]


def mean(rows, column):
    values = np.array([row[column] for row in rows])
    error = f" ± {values.std(ddof=1) / len(values) ** 0.5:.3f}" if len(values) > 3 else ""
    return f"{values.mean():.3f}{error}"


def line(name, method, rows):
    def total(column):
        return sum(row[column] for row in rows)

    return [
        *(f"{name} ({total('causes')})", method, len(rows), mean(rows, "f1")),
        mean(rows, "ap" if method == "ours" else better_ap(rows)),
        f"{total('true_arrows')} of {total('arrows')}",
        f"{total('true_hidden')} of {total('hidden')}",
    ]


def accuracy(folder=None, only=""):
    """`only` is "ours" or "peers", so that two processes can share the work."""
    journal = Journal("accuracy")
    lines = [
        line(name, method, rows_of(journal, name, method, cases))
        for name, methods, cases in studies(folder)
        for method in methods
        if only != ("peers" if method == "ours" else "ours")
    ]
    print_table(["data (edges)", "method", "sets", "F1", "AP", "`-->` true", "`<->` true"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--only", choices=["ours", "peers"], default="")
    warnings.simplefilter("ignore")
    accuracy(**vars(parser.parse_args()))
