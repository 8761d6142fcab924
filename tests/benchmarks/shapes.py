"""When the shape of the noise misleads, and what it costs.

`python -m tests.benchmarks.shapes FOLDER` scores the Tübingen pairs.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from causallearn_sigma.graphs.general_graph import marked_edges

from . import families
from .common import Journal, discover, timed
from .scoring import both_ways
from .speed import answered
from .tables import print_table

FAULTS = {
    "as generated": "shaped",
    "measured with error": "shaped, noisy sensors",
    "rounded": "shaped, rounded",
    "on other scales": "shaped, rescaled",
    "Gaussian, on other scales": "distorted",
    "with two-cycles": "shaped, two-cycles",
    "with many hidden causes": "many hidden causes",
    "noise within the curve": "bent, noise within",
}


def arrows_of(result):
    return {(a, b) for a, edge, b in both_ways(marked_edges(result.G)) if edge == "-->"}


def arrows_by_shape(family, seed):
    case = families.FAMILIES[family](seed)
    result, true = discover(case.data[0]), set(case.truth.directed)
    marked = result.edge_table.query("rests_on_shape")
    shown = arrows_of(result)
    starred = shown & set(zip(marked["source"], marked["target"], strict=True))
    cycles, true_cycles = ({pair for pair in own if pair[::-1] in own} for own in (shown, true))
    return {
        "edges": len(true),
        "starred": len(starred),
        "false": len(starred - true),
        "cycles": len(cycles) // 2,
        "true cycles": len(cycles & true_cycles) // 2,
        "all cycles": len(true_cycles) // 2,
    }


def misleading_shapes(models=20):
    journal, lines = Journal("shapes"), []
    for name, family in FAULTS.items():
        rows = [journal.measure(arrows_by_shape, family, seed) for seed in range(models)]
        total = pd.DataFrame(rows).sum().astype(int)
        cycles = "{} of {} ({})".format(*total[["true cycles", "cycles", "all cycles"]])
        lines.append([name, *total[["edges", "starred", "false"]], cycles])
    header = ["columns", "true edges", "arrows by shape", "of them false", "two-cycles true (all)"]
    print_table(header, lines)


def both_times(size, seed):
    """The quicker of two rounds counts, since a process's first call is slower."""
    table = families.shaped(seed, size).data[0]
    seconds = [timed(answered, table, shapes=shapes)[1] for shapes in (True, False) * 2]
    return {"True": min(seconds[::2]), "False": min(seconds[1::2])}


def time_of_shapes():
    journal, lines = Journal("shapes"), []
    for size, models in {8: 10, 20: 10, 50: 5, 200: 1, 500: 1}.items():
        rows = [journal.measure(both_times, size, seed) for seed in range(models)]
        lines.append([size, f"{np.median([row['True'] / row['False'] for row in rows]):.2f}"])
    print_table(["variables", "time with shapes / without"], lines)


def pairs(folder):
    found = []
    for _, rows in pd.read_csv(Path(folder) / "pairs.csv.gz").groupby("pair"):
        try:
            result = discover(rows[["cause", "effect"]])
        except ValueError as error:
            print(error)
            continue
        lead = np.subtract(*(result.probabilities.iloc[k, 1 - k] for k in (0, 1)))
        arrows = arrows_of(result)
        right, wrong = (pair in arrows for pair in (("cause", "effect"), ("effect", "cause")))
        found.append((rows["weight"].iloc[0], (np.sign(lead) + 1) / 2, right, wrong))
    weight, leans, right, wrong = np.transpose(found)
    print_table(
        ["pairs", "likelier direction right, weighted", "`-->` right", "`-->` wrong"],
        [[len(found), f"{np.average(leans, weights=weight):.0%}", right.sum(), wrong.sum()]],
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    pairs(sys.argv[1])
