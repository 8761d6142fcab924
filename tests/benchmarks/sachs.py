"""The Sachs case study: `python -m tests.benchmarks.sachs sachs.csv consensus.txt [figure.png]`.

The table has a column for each protein and a `condition` column. The consensus network has a line
such as `1. raf --> mek` for each edge.
"""

import re
import sys
from pathlib import Path

import pandas as pd

from causallearn_sigma import MixedGraph, Soft, Unknown, compare
from causallearn_sigma.graphs.general_graph import marked_edges

from .common import discover, run_fci, timed
from .scoring import scores, scores_of_result
from .tables import print_table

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
    def cells(row):
        ranks = [f"{row[measure]:.2f}" for measure in ("ap", "area", "f1")]
        return [*ranks, f"{row['true_arrows']} of {row['arrows']}"]

    lines = []
    for name, targets in READINGS.items():
        result, seconds = timed(discover, table, regime="condition", targets=targets)
        lines.append([name, *cells(scores_of_result(truth, result)), f"{seconds:.0f}"])
        print(result, end="\n\n")
    unperturbed = table["condition"].isin([name for name, v in USUAL_TARGETS.items() if not v])
    for name, rows in (("FCI, unperturbed", table[unperturbed]), ("FCI, all pooled", table)):
        edges, seconds = timed(run_fci, rows.drop(columns="condition"))
        lines.append([name, *cells(scores(truth, edges)), f"{seconds:.0f}"])
    print_table(["targets", "AP", "ROC area", "F1", "`-->` in the consensus", "s"], lines)


def across_seeds(table):
    calls = {name: (table, {"regime": "condition", "targets": v}) for name, v in READINGS.items()}
    calls["all rows pooled"], lines = (table.drop(columns="condition"), {}), []
    for name, (data, options) in calls.items():
        results = [discover(data, seed=seed, **options) for seed in range(5)]
        losses = ", ".join(sorted({f"{result.loss:.3f}" for result in results}))
        graphs = {frozenset(marked_edges(result.G)) for result in results}
        lines.append([name, losses, len(graphs)])
    print_table(["targets", "least losses of five seeds", "different graphs"], lines)


if __name__ == "__main__":
    sachs = pd.read_csv(sys.argv[1])
    edges = re.findall(r"(\w+) --> (\w+)", Path(sys.argv[2]).read_text())
    across_seeds(sachs)
    against_consensus(sachs, MixedGraph(sachs.columns.drop("condition"), edges))
    for path in sys.argv[3:]:
        compare(sachs, regime="condition", targets=USUAL_TARGETS).draw().savefig(path, dpi=100)
