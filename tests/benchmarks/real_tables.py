"""Real data as a user would take them: `python -m tests.benchmarks.real_tables FOLDER [NAME ...]`.

FOLDER has the tables of cmu-phil/example-causal-datasets, and the other public data in known/.
"""

import io
import sys
import warnings
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

from . import families
from .common import discover, timed
from .scoring import scores_of_result
from .tables import print_table

# No later group causes an earlier one. These are model-labelled, from the tables' descriptions.
ORDERS = {
    "abalone": ["Rings", "*"],
    "airfoil": ["Chord Attack Velocity", "Displacement", "Pressure"],
    "auto-mpg": [
        "modelyear origin",
        "cylinders displacement horsepower weight",
        "acceleration mpg",
    ],
    "college-plans": ["sex ses", "pe cp"],
    "galton": ["father mother Gender", "Height"],
}
PATHWAY = {
    "STAT1": ["IFNGR1", "IFNGR2", "JAK1", "JAK2"],
    "HLA-B": ["STAT1"],
    "HLA-E": ["STAT1"],
}


def table_of(folder, name):
    if path := next(Path(folder).glob(f"{name}*.txt"), None):
        return pd.read_csv(path, sep="\t", na_values="*").drop(columns="family", errors="ignore")
    return pd.read_csv(Path(folder) / "known" / f"{name}.csv.gz")


def drawn(result):
    for graph in result, result.likely_graph():
        graph.draw().figure.savefig(io.BytesIO(), dpi=30)
    pyplot.close("all")


def answered(table, **options):
    result = discover(table, **options)
    return result, result.G


def small_tables(folder):
    """Time them against 12 simulated columns, compare five seeds, and score the known order."""
    usual = np.median([timed(answered, families.shaped(seed).data[0])[1] for seed in range(5)])
    lines, forward = [], np.zeros(4)
    for name in (*ORDERS, "nhefs", "nsw"):
        table = table_of(folder, name)
        results, seconds = zip(
            *(timed(answered, table, seed=seed) for seed in range(5)), strict=True
        )
        chances = np.array([result.probabilities for result, _ in results])
        result = results[0][0]
        drawn(result)
        groups = [own.split() for own in ORDERS.get(name, ())]
        groups = [table.columns.drop(groups[0]) if own == ["*"] else own for own in groups]
        pairs = [pair for early, late in combinations(groups, 2) for pair in product(early, late)]
        ways = np.reshape(
            [[result.probabilities.loc[a, b], result.probabilities.loc[b, a]] for a, b in pairs],
            (-1, 2),
        )
        own = np.append(ways.sum(axis=0), (ways > 0.8).sum(axis=0))
        forward += own
        spread, share = (
            np.ptp(chances, axis=0).max(),
            f"{own[0] / own[:2].sum():.0%}" if pairs else "",
        )
        steadier = [answered(table, seed=seed, effort=4)[0].probabilities for seed in range(5)]
        lines.append(
            [
                name,
                f"{np.median(seconds):.1f}",
                f"{np.median(seconds) / usual:.1f}",
                f"{spread:.2f}",
                f"{np.ptp(steadier, axis=0).max():.2f}",
                share,
            ]
        )
    spreads = "most that five seeds differ", "with effort=4"
    print_table(["table", "s", "over 12 simulated columns", *spreads, "forward"], lines)
    share, sure = forward[0] / forward[:2].sum(), forward[2:].astype(int)
    print(f"Forward: {share:.0%}; of the arrows above 80%, {sure[0]} of {sure.sum()}")


def light_tunnel(folder):
    case = families.public(Path(folder) / "known", "light-tunnel", conditions=True)
    result = discover(case.data[0], exogenous=[v for (v,) in case.targets[1:]])
    drawn(result)
    row = scores_of_result(case.truth, result)
    print(f"With its inputs exogenous, {row['true_arrows']} of {row['arrows']} arrows are true.")


def real_screen(folder):
    result = discover(table_of(folder, "perturb-seq"), regime="gene")
    drawn(result)
    print(result)
    for effect, causes in PATHWAY.items():
        print(effect, "←", *(f"{v} {result.probabilities.loc[v, effect]:.0%}" for v in causes))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    discover(families.shaped(0, 6).data[0])  # loads the compiled code off the clock
    for name in sys.argv[2:] or ("small_tables", "light_tunnel", "real_screen"):
        globals()[name](sys.argv[1])
