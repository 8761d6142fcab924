"""Root causes, beside the largest z-score: `python -m tests.benchmarks.incidents [FOLDER]`.

The method was tuned on simulated systems with seeds from 1000 up.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from causallearn_sigma import MixedGraph, fit_model

from .tables import print_table

SEEDS, SIZE, USUAL_ROWS, BATCHES = range(100), 10, 600, (1, 4, 100)


def linear(rng, total, fault):
    return total + rng.normal(size=len(total)) + 5 * fault


def curved(rng, total, fault):
    return 2 * np.tanh(total) + 0.6 * rng.normal(size=len(total)) + 3 * fault


def autocorrelated(rng, total, fault):
    noise = lfilter([0.6], [1, -0.8], rng.normal(size=len(total) + 20))[20:]
    return total + noise + 5 * fault


def latencies(rng, total, fault):
    return total + np.exp(0.7 * rng.normal(size=len(total))) + 10 * fault


def counts(rng, total, fault):
    return rng.poisson(2 + total / 2 + 12 * fault)


def availabilities(rng, total, fault):
    """A share of failed calls. Most services add none of their own."""
    is_flaky = rng.random(len(total)) < 0.03
    return total + np.where(fault, 30, is_flaky * 5) * rng.uniform(0.5, 1.5, len(total))


def categories(rng, total, fault):
    return (rng.random((2, len(total))) < expit(total - 2 + 6 * fault)).sum(axis=0)


SYSTEMS = {
    "linear": linear,
    "curved": curved,
    "autocorrelated": autocorrelated,
    "heavy tails": latencies,
    "heavy tails and gaps": latencies,
    "counts": counts,
    "constant until it fails": availabilities,
    "categories": categories,
}


def system(name, seed):
    """Return a graph in which all act on the last variable, and what draws its rows."""
    rng = np.random.default_rng([11, seed])
    names, links = [f"s{k}" for k in range(SIZE)], np.triu(rng.random((SIZE, SIZE)) < 0.1, 1)
    links[np.arange(SIZE - 1), rng.integers(np.arange(1, SIZE), SIZE)] = True
    weights = links * rng.uniform(0.4, 1, links.shape)

    def rows(count, faulty=None):
        values = np.zeros((SIZE, count))
        for k in range(SIZE):
            total = weights[:, k] @ values
            values[k] = SYSTEMS[name](rng, total, names[k] == faulty)
            if name == "constant until it fails" and k % 4 != 1 and names[k] != faulty:
                values[k] = total
        table = pd.DataFrame(values.T, columns=names)
        if name == "categories":
            return table.map(lambda code: "bca"[int(code)])
        is_lost = (rng.random(table.shape) < 0.15) & (table.columns != faulty)
        return table.mask(is_lost) if "gaps" in name else table

    return MixedGraph(names, [(names[a], names[b]) for a, b in np.argwhere(links)]), rows


def by_z_score(usual, batch):
    usual, batch = (own.select_dtypes("number") for own in (usual, batch))
    scores = (batch.mean() - usual.mean()).abs() / (usual.std() + 1e-9)
    return scores.sort_values(ascending=False, kind="stable").index.tolist()


def measure(name, seed):
    """Return, for each size of batch: a false alarm, and whether each ranking is right."""
    graph, rows = system(name, seed)
    usual, faulty, found = rows(USUAL_ROWS), graph.nodes[seed % SIZE], []
    model = fit_model(graph, usual, show_progress=False)
    for count in BATCHES:
        batch, symptom = rows(count, faulty), None if name == "categories" else graph.nodes[-1]
        ours = model.root_causes(batch)
        rankings = ours.index, model.root_causes(batch, outcome=symptom).index
        alarm = model.root_causes(rows(count)).probability.max() > 0.5
        blames_others = ours.probability.drop(faulty).max() > 0.9
        firsts = (faulty in list(own[:1]) for own in (*rankings, by_z_score(usual, batch)))
        found.append([alarm, blames_others, *firsts])
    return found


def simulated(seeds=SEEDS, names=SYSTEMS):
    lines = []
    for name in names:
        shares = np.mean([measure(name, seed) for seed in seeds], axis=0).T
        lines.append([name, *(", ".join(f"{share:.0%}" for share in own) for own in shares)])
    header = ["false alarm", "another is over 90%", "first", "with outcome=", "z-score"]
    print_table([f"batches of {BATCHES} rows", *header], lines)


def petshop(folder):
    lines = []
    for metric in "latency", "availability":
        table = pd.read_csv(Path(folder) / f"petshop-{metric}.csv.gz")
        edges = pd.read_csv(Path(folder) / f"petshop-{metric}.edges.csv")[["cause", "effect"]]
        usual, places = table[table.incident == "none"].drop(columns=["incident", "root"]), []
        graph = MixedGraph(usual.columns, edges.to_numpy().tolist())
        model = fit_model(graph, usual, show_progress=False)
        for _, batch in table[table.incident != "none"].groupby("incident"):
            rows = batch[usual.columns]
            ours = (list(model.root_causes(rows, outcome=own).index) for own in (None, "PetSite"))
            places.append(
                [own.index(batch.root.iloc[0]) for own in (*ours, by_z_score(usual, rows))]
            )
        cells = [f"{(own < 1).sum()}, {(own < 3).sum()}" for own in np.transpose(places)]
        lines.append([metric, len(places), *cells, f"{_false_alarms(graph, usual):.1%}"])
    header = ["incidents", "first, in the first three", "with outcome=", "z-score", "false alarms"]
    print_table(["petshop", *header], lines)


def _false_alarms(graph, usual, rows=4, folds=3):
    """Fit without a third of the time in turn, and judge that in batches."""
    alarms = []
    for held in np.array_split(usual.index, folds):
        model = fit_model(graph, usual.drop(held), show_progress=False)
        batches = (usual.loc[held[k : k + rows]] for k in range(0, len(held) - rows + 1, rows))
        alarms += [model.root_causes(batch).probability.max() > 0.5 for batch in batches]
    return np.mean(alarms)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    simulated()
    for folder in sys.argv[1:]:
        petshop(folder)
