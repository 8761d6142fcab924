"""The Sachs case study: `python -m tests.benchmarks.sachs sachs.csv consensus.txt [figure.png]`.

The table has a column for each protein and a `condition` column. The consensus network has a line
such as `1. raf --> mek` for each edge.
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from causallearn_sigma import MixedGraph, Soft, Unknown, compare

from .common import adjacency_f1, directed_area, discover, fci_ranking, print_table, run_fci, timed

USUAL_TARGETS = {
    "baseline": [],
    "icam2": [],
    "aktinhib": ["akt"],
    "g0076": ["pkc"],
    "psitect": ["pip2"],
    "u0126": ["mek"],
    "ly": ["pip3"],
    "pma": ["pkc"],
    "b2camp": ["pka"],
}
READINGS = {
    "perfect": USUAL_TARGETS,
    "soft": {name: Soft(v) if v else [] for name, v in USUAL_TARGETS.items()},
    "unknown": {name: Unknown() if v else [] for name, v in USUAL_TARGETS.items()},
}


def against_consensus(table, truth):
    lines = []
    for name, targets in READINGS.items():
        result, seconds = timed(discover, table, regime="condition", targets=targets)
        area = directed_area(truth, lambda a, b, directed=result.directed: directed.loc[a, b])
        arrows = [
            (a, b) for a, b, kind in result.to_networkx().edges(keys=True) if kind == "directed"
        ]
        agree, reverse = (sum(pair[::way] in truth.directed for pair in arrows) for way in (1, -1))
        counts = f"{agree} / {reverse} / {len(arrows)}"
        lines.append(
            [name, f"{area:.2f}", f"{adjacency_f1(truth, result.G):.2f}", counts, f"{seconds:.0f}"]
        )
    print(result, end="\n\n")
    unperturbed = table["condition"].isin([name for name, v in USUAL_TARGETS.items() if not v])
    for name, rows in (("FCI, unperturbed", table[unperturbed]), ("FCI, all pooled", table)):
        pag, seconds = timed(run_fci, rows.drop(columns="condition"))
        scores = directed_area(truth, fci_ranking(pag)), adjacency_f1(truth, pag)
        lines.append([name, *(f"{score:.2f}" for score in scores), "", f"{seconds:.0f}"])
    header = [
        "targets",
        "directed ROC area",
        "adjacency F1",
        "`-->` agreeing / reversed / all",
        "s",
    ]
    print_table(header, lines)


def across_seeds(table):
    lines = []
    for name, data, options in (
        ("by condition", table, {"regime": "condition", "targets": USUAL_TARGETS}),
        ("pooled", table.drop(columns="condition"), {}),
    ):
        results = [discover(data, seed=seed, **options) for seed in range(5)]
        tables = [result.edge_table for result in results]
        signs = np.array([np.sign(t["confidence"]) * (t["status"] != "unstable") for t in tables])
        losses = ", ".join(f"{loss:.3f}" for loss in sorted({result.loss for result in results}))
        lines.append([name, losses, ((signs > 0).any(axis=0) & (signs < 0).any(axis=0)).sum()])
    print_table(["data", "least losses of five seeds", "edges both confirmed and ruled out"], lines)


if __name__ == "__main__":
    sachs = pd.read_csv(sys.argv[1])
    edges = re.findall(r"(\w+) --> (\w+)", Path(sys.argv[2]).read_text())
    across_seeds(sachs)
    against_consensus(sachs, MixedGraph(sachs.columns.drop("condition"), edges))
    for path in sys.argv[3:]:
        compare(sachs, regime="condition", targets=USUAL_TARGETS).draw().savefig(path, dpi=100)
