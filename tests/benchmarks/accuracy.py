"""Default calls beside the best peers: `python -m tests.benchmarks.accuracy [FOLDER]`.

FOLDER holds the public data. The package was tuned on seeds from 1000 up, and these are below 40.
"""

import argparse
import itertools
import math
import warnings

import numpy as np
import pandas as pd

from .common import Journal, discover, timed
from .families import FAMILIES, public
from .peers import PEERS
from .scoring import scores, scores_of_result
from .tables import print_table

SEEDS = range(20)
LATER_SEEDS = range(20, 40)  # for two families, whose first seeds informed the margin of <->
USUAL = ["ours", "FCI", "FCIT", "BOSS-FCI", "FLOP"]
METHODS = {
    "mixed": ["ours", "FCI, residual", "FCIT", "FLOP"],
    "discrete": [],  # for tuning only; child and alarm are reported
    "discrete, small": ["ours", "ours, chisq", "FCI, chisq"],
    "weak, 5 randomized": ["ours"],
    "linear, 5 randomized": ["ours"],
    "knockouts": ["ours", "ours, no shifts", "GIES"],
    "knockouts, tanh": ["ours", "GIES"],
    "knockouts, batches": ["ours", "ours, no shifts", "GIES"],
}
FMRI = ["fmri-network1_amp", "fmri-network5_cont", "fmri-network8_amp_amp"]
PUBLIC = {
    "Tetrad linear": ([f"tetrad-linear-{k}" for k in (1, 2, 3)], USUAL),
    "fMRI feedback": (FMRI, [*USUAL, "FASK"]),
    "light tunnel, reference": (["light-tunnel"], USUAL),
    "light tunnel, 11 conditions": (["light-tunnel"], ["ours", "ours, shifts", "GIES"]),
    "child": (["child"], ["ours", "ours, chisq", "FCI, chisq"]),
    "alarm": (["alarm"], ["ours", "ours, chisq", "FCI, chisq"]),
}
OPTIONS = {
    "ours": {},
    "ours, chisq": {"indep_test": "chisq"},
    "ours, shifts": {"shifts": True},
    "ours, no shifts": {"shifts": False},
}
LEVELS = [0, 2, 4, 6, 10, 20, 40, math.inf]


def measure(case, method):
    if method not in OPTIONS:
        edges, seconds = timed(PEERS[method], case)
        return None if edges is None else {**scores(case.truth, edges), "seconds": seconds}
    result, seconds = timed(discover, case.data, targets=case.targets, **OPTIONS[method])
    table = result.edge_table
    confirmed = table[(table["confidence"] > 0) & (table["status"] != "unstable")]
    true = {"directed": set(case.truth.directed), "bidirected": set(case.truth.bidirected)}
    claims = [(kind, value, (a, b) in true[kind]) for a, b, kind, value, _ in confirmed.to_numpy()]
    unstable = (table["status"] == "unstable").mean()
    return {
        **scores_of_result(case.truth, result),
        "seconds": seconds,
        "unstable": unstable,
        "claims": claims,
    }


def measured(journal, key, make_case):
    if key not in journal.rows:
        journal.add(key, measure(make_case(), key[1]))
    return journal.rows[key]


def mean(rows, column):
    values = np.array([row[column] for row in rows])
    error = f" ± {values.std(ddof=1) / len(values) ** 0.5:.3f}" if len(values) > 3 else ""
    return f"{values.mean():.3f}{error}"


def line(name, method, rows):
    """A peer that failed on a model is scored on the others."""
    rows = [row for row in rows if row]
    total = {k: sum(row[k] for row in rows) for k in rows[0] if k != "claims"}
    return [
        *(name, method, len(rows), mean(rows, "f1"), mean(rows, "ap")),
        f"{total['untied_ap'] / len(rows):.3f}" if "untied_ap" in total else "",
        f"{total['true_arrows']} of {total['arrows']} ({total['causes']} exist)",
        f"{total['true_hidden']} of {total['hidden']}",
        f"{total['unstable'] / len(rows):.1%}" if "unstable" in total else "",
    ]


def calibration(rows):
    claims = pd.DataFrame(
        [c for row in rows for c in row["claims"]], columns=["kind", "value", "true"]
    )
    lines = []
    for low, high in itertools.pairwise(LEVELS):
        own = claims[claims["value"].between(low, high, "left")]
        by_kind = (own[own["kind"] == kind]["true"] for kind in ("directed", "bidirected"))
        lines.append([f"{low} to {high}", *(f"{true.sum()} of {len(true)}" for true in by_kind)])
    print_table(["confidence", "`-->` true", "`<->` true"], lines)


def accuracy(folder=None, only=""):
    """`only` is "ours" or "peers", so that two processes can share the work."""
    journal, lines, ours = Journal("accuracy"), [], []

    def chosen(methods):
        return [method for method in methods if only != ("peers" if method in OPTIONS else "ours")]

    for name, family in FAMILIES.items():
        for method in chosen(METHODS.get(name, USUAL)):
            rows = [
                measured(journal, (name, method, s), lambda f=family, s=s: f(s))
                for s in (LATER_SEEDS if "randomized" in name else SEEDS)
            ]
            lines.append(line(name, method, rows))
            ours += rows if method == "ours" and "batches" not in name else []
    for name, (files, methods) in PUBLIC.items() if folder else ():
        for method in chosen(methods):
            cases = {f: lambda f=f, n=name: public(folder, f, "conditions" in n) for f in files}
            rows = [measured(journal, (name, method, f), case) for f, case in cases.items()]
            lines.append(line(name, method, rows))
    header = [
        "data",
        "method",
        "sets",
        "F1",
        "AP",
        "AP, untied",
        "`-->` true",
        "`<->` true",
        "unstable",
    ]
    print_table(header, lines)
    calibration(ours)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--only", choices=["ours", "peers"], default="")
    warnings.filterwarnings("ignore", "Strong autocorrelation")
    discover(FAMILIES["weak"](0, 6).data[0])  # compiles
    accuracy(**vars(parser.parse_args()))
