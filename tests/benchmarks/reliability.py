"""Plot stated probability against frequency: `python -m tests.benchmarks.reliability FIGURE`.

It reads the rows that `accuracy` and `screens` have kept, so run those first.
"""

import sys
from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

from .accuracy import PUBLIC
from .common import Journal
from .families import FAMILIES
from .tables import print_table

BINS = 0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.001
FEWEST_EDGES, ENOUGH_EDGES = 5, 50  # in a bin that is drawn, and in one that is judged
SIMULATED = "simulated tables", "simulated screens"


def reliability(stated, true):
    """Return each bin's mean probability, frequency of true edges and count."""
    bins = np.digitize(stated, BINS) - 1
    count, *sums = (np.bincount(bins, own, len(BINS) - 1) for own in (None, stated, true))
    return *(own / np.maximum(count, 1) for own in sums), count


def pairs_by_source():
    pairs = defaultdict(list)
    for (name, method, _), row in Journal("accuracy").rows.items():
        if method == "ours":
            pairs[name if name in PUBLIC else SIMULATED[0]] += row["pairs"]
    for (name, *seed), row in Journal("screens").rows.items():
        if seed:
            pairs[SIMULATED[1]] += row["pairs"]
        elif not seed and "knockdowns" not in name:  # those repeat the knockouts
            pairs["DREAM4" if "dream" in name else "light tunnel, experiments"] += row["pairs"]
    public = {name: own for name, own in pairs.items() if name not in SIMULATED}
    together = [pair for own in public.values() for pair in own]
    return {name: pairs[name] for name in SIMULATED} | {"all public data": together} | public


def by_family():
    pairs = defaultdict(list)
    for journal in "accuracy", "screens":
        for (name, *key), row in Journal(journal).rows.items():
            if name in FAMILIES and (journal == "screens" or key[0] == "ours"):
                pairs[name] += row["pairs"]
    for name, own in pairs.items():
        stated, true, count = reliability(*np.transpose(own))
        worst = (np.abs(stated - true) * (count >= ENOUGH_EDGES)).argmax()
        yield name, f"{stated[worst]:.2f} → {true[worst]:.2f} ({count[worst]})"


def main(path):
    found = {name: reliability(*np.transpose(own)) for name, own in pairs_by_source().items()}
    figure = Figure((10, 10.4), layout="constrained")
    axes = figure.subplots(4, 4, sharex=True, sharey=True)
    for ax, (name, (stated, true, count)) in zip(axes.flat, found.items(), strict=False):
        drawn = count >= FEWEST_EDGES
        ax.plot([0, 1], [0, 1], color="0.75", linewidth=1)
        ax.plot(stated[drawn], true[drawn], "o-")
        for x, y, n in zip(stated[drawn], true[drawn], count[drawn], strict=True):
            offset = (-4, 6) if x > 0.2 else (12, 6)
            ax.annotate(n, (x, y), offset, textcoords="offset points", ha="right", fontsize=7)
        ax.set(title=name, xlim=(-0.05, 1.05), ylim=(-0.05, 1.12))
    for ax in axes.flat[len(found) :]:
        ax.set_visible(False)
    figure.supxlabel("stated probability of an arrow (the numbers count the arrows)")
    figure.supylabel("share that is true; below the line is overconfident")
    figure.savefig(path, dpi=90)
    lines = [
        [name, *(f"{p:.2f} → {f:.2f} ({n:,})" if n else "" for p, f, n in zip(*own, strict=True))]
        for name, own in found.items()
    ]
    print_table(["stated → true (arrows)", *(f"from {low:g}" for low in BINS[:-1])], lines)
    print_table(["family", "worst bin, stated → true"], list(by_family()))


if __name__ == "__main__":
    main(sys.argv[1])
