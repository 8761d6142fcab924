"""Screens beside the z-score and GIES: `python -m tests.benchmarks.screens [FOLDER]`."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from causallearn_sigma import MixedGraph

from . import families
from .common import Journal, discover, timed
from .peers import PEERS
from .scoring import scores, scores_of_result, stated_and_true
from .tables import print_table

SEEDS = range(20)
SIMULATED = [name for name in families.FAMILIES if name.startswith(("screen", "genes", "knock"))]
DREAM = ["dream4-10-1", "dream4-10-2", "dream4-100-2"]
COLUMNS = "F1", "AP", "z-score's AP", "GIES's AP", "`-->` true (edges)", "s"
GIES_UP_TO = 32  # variables


def z_scores(case):
    """Rank k → y by how far y's mean in k's condition is from its means in the conditions."""
    means, ranking = np.array([table.mean() for table in case.data]), {}
    for j, y in enumerate(case.data[0]):
        kept = [k for k, own in enumerate(case.targets) if y not in own]
        z = np.abs(means[:, j] - means[kept, j].mean()) / (means[kept, j].std() or 1)
        for k in kept:
            ranking |= {(t, y): max(z[k], ranking.get((t, y), 0)) for t in case.targets[k]}
    return ranking


def dream(folder, name, knockdowns):
    table = pd.read_csv(Path(folder) / f"{name}.csv.gz")
    table = table[(table["kind"] != "knockdown") | knockdowns]
    edges = pd.read_csv(Path(folder) / f"{name}.edges.csv").to_numpy().tolist()
    genes = table.columns.drop(["gene", "kind"])
    targets = [[] if gene == "none" else [gene] for gene in table["gene"]]
    rows = [table[genes].iloc[[k]] for k in range(len(table))]
    return families.Case(MixedGraph(genes, edges), rows, targets)


def measure(case):
    result, seconds = timed(discover, case.data, targets=case.targets)
    row = {**scores_of_result(case.truth, result), "seconds": seconds, "gies": np.nan}
    row["pairs"] = stated_and_true(case.truth, result) if len(case.truth.nodes) <= 100 else []
    row["z"] = scores(case.truth, [], z_scores(case))["ap"]
    if len(case.truth.nodes) <= GIES_UP_TO and min(map(len, case.data)) > 1:
        edges = PEERS["GIES"](case)
        row["gies"] = np.nan if edges is None else scores(case.truth, edges)["ap"]
    return row


def line(name, rows):
    total = pd.DataFrame(rows)
    means = [f"{total[k].mean():.3f}".replace("nan", "") for k in ("f1", "ap", "z", "gies")]
    arrows = "{} of {} ({})".format(*total[["true_arrows", "arrows", "causes"]].sum())
    return [name, *means, arrows, f"{total['seconds'].median():.1f}"]


def screens(folder=None):
    journal, lines = Journal("screens"), []

    def measured(key, make_case, *arguments):
        if key not in journal.rows:
            journal.add(key, measure(make_case(*arguments)))
        return journal.rows[key]

    for name in SIMULATED:
        seeds = SEEDS[:3] if "100" in name else SEEDS
        lines.append(line(name, [measured((name, s), families.FAMILIES[name], s) for s in seeds]))
    for name, more in ((name, more) for name in DREAM * bool(folder) for more in (False, True)):
        title = name + ", with knockdowns" * more
        lines.append(line(title, [measured((title,), dream, folder, name, more)]))
    for name in ("light-tunnel", "light-tunnel-settings") if folder else ():
        lines.append(line(name, [measured((name,), families.public, folder, name, True)]))
    print_table(["data", *COLUMNS], lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    screens(*sys.argv[1:])
