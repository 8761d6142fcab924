"""Hidden factors beside the peers: `python -m tests.benchmarks.factors [FOLDER]`."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from . import peers
from .common import discover
from .families import standard
from .hidden import DENSE, dense_factors
from .tables import print_table
from .untidy import UNTIDY

SEEDS, UNTIDY_SEEDS, SURE = 15, 6, 0.9
DEMOCRACY = {"industry": "x1 x2 x3", "in1960": "y1 y2 y3 y4", "in1965": "y5 y6 y7 y8"}


def f1(truth, found):
    true, found = ({frozenset(pair) for pair in pairs} for pairs in (truth.directed, found))
    return 2 * len(true & found) / (len(true) + len(found))


def above(table, least):
    return {pair for pair, chance in table.stack().items() if chance > least}


def without_components(case, count):
    """The peer is told how many to remove. A little noise keeps the table from being singular."""
    table = standard(case.data[0])
    axes = np.linalg.svd(table, full_matrices=False)[2][:count]
    noise = np.random.default_rng(0).normal(0, 0.3, (len(table), count)) @ axes
    return case._replace(data=[table - table.to_numpy() @ axes.T @ axes + noise])


def on_dense(count, seed):
    warnings.simplefilter("ignore")
    case = dense_factors(seed, count)
    result = discover(case.data[0])
    arrows, sure = result.probabilities, above(result.probabilities, SURE)
    found = peers.fci(case), peers.flop(case), peers.flop(without_components(case, count))
    return [
        f1(case.truth, above(arrows + arrows.T, 0.5)),
        *(f1(case.truth, [(a, b) for a, mark, b in own if mark != "<->"]) for own in found),
        result.factors.shape[1] == count,
        len(sure & set(case.truth.directed)),
        len(sure),
    ]


def on_untidy(name, seed):
    warnings.simplefilter("ignore")
    case = UNTIDY[name](seed)
    named = set(map(frozenset, above(discover(case.data[0]).hidden_probabilities, 0.5)))
    true = set(map(frozenset, case.truth.bidirected))
    return len(true), len(named), len(true & named)


def democracy(folder):
    import semopy

    table = pd.read_csv(Path(folder) / "democracy.csv.gz")
    constructs = {name: items.split() for name, items in DEMOCRACY.items()}
    model = discover(table, constructs=constructs, tiers=list(constructs)).model
    lines = [f"{name} =~ {' + '.join(items)}" for name, items in constructs.items()]
    peer = semopy.Model("\n".join([*lines, "in1960 ~ industry", "in1965 ~ industry + in1960"]))
    peer.fit(table)
    direct, rows = model.effects().set_index(["cause", "outcome"]).direct, []
    for outcome, _, cause, slope, error, *_ in peer.inspect().head(3).to_numpy():
        effect = model.effect(cause, outcome)
        total = f"{effect.estimate:.2f} ({effect.low:.2f} to {effect.high:.2f})"
        theirs = f"{slope:.2f} ({slope - 1.645 * error:.2f} to {slope + 1.645 * error:.2f})"
        rows.append([f"{cause} → {outcome}", theirs, f"{direct[cause, outcome]:.2f}", total])
    print_table(["", "semopy, direct", "`effects`, direct", "`effect`, total"], rows)


def main(folder=None):
    rows = []
    for name, count in DENSE.items():
        found = np.array(Parallel(-1)(delayed(on_dense)(count, seed) for seed in range(SEEDS)))
        right, true, sure = found[:, 4:].sum(axis=0).astype(int)
        means = (f"{mean:.2f}" for mean in found[:, :4].mean(axis=0))
        rows.append([name, *means, f"{right} of {SEEDS}", f"{true} of {sure}"])
    methods = ["F1: ours", "FCI", "FLOP", "FLOP without components"]
    print_table(["", *methods, "number right", "sure arrows true"], rows)
    cases = [(name, seed) for name in UNTIDY for seed in range(UNTIDY_SEEDS)]
    true, named, both = np.sum(Parallel(-1)(delayed(on_untidy)(*case) for case in cases), axis=0)
    print(f"Untidy families: {both} of {true} confounded pairs are named, among {named} in all.")
    if folder:
        democracy(folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
