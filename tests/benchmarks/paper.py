"""Forré and Mooij's experiment, and its extension to larger graphs with nested loops.

    python -m tests.benchmarks.paper [--models 100] [--prove all] [--jobs 2] [--figures docs/images]

Finished models are kept in .benchmarks/, so a stopped run continues.
"""

import argparse
import itertools
import math
from pathlib import Path

import networkx as nx
import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy import stats
from sklearn.metrics import precision_recall_curve, roc_auc_score, roc_curve
from tqdm import tqdm

from causallearn_sigma import MSCM, Statement, neural, random_mscm, solve

from .baselines import subsets
from .common import RESULTS, Journal, discover
from .tables import print_table

ROWS, ALPHA, CAP = 10_000, 0.001, 1000
CLASSES = {"sigma": {}, "d": {"separation": "d"}, "acyclic": {"acyclic": True}}
KINDS = ("directed", "bidirected")
PUBLISHED = {
    ("sigma", 0): (0.61, 0.62),
    ("sigma", 1): (0.73, 0.70),
    ("sigma", 3): (0.85, 0.79),
    ("sigma", 5): (0.92, 0.86),
    ("d", 5): (0.92, 0.86),
    ("acyclic", 5): (0.81, 0.81),
}
COLOURS = ("#000000", "#E69F00", "#56B4E9", "#009E73", "#D55E00", "#0072B2")


def noiseless_sample(model, do, rng):
    """Iterate all equations from a random start, and stop each row once it moves by under 1e-7.

    What is left of the start is all that varies in some columns, so these details matter.
    """
    inputs = {u: rng.normal(size=ROWS) for u in [*model.latents, *do]}
    values, active = rng.normal(size=(len(model.nodes), ROWS)), np.arange(ROWS)
    while len(active):
        known = dict(zip(model.nodes, values[:, active], strict=True))
        known |= {name: column[active] for name, column in inputs.items()}
        new = np.empty((len(model.nodes), len(active)))
        for k, (v, mechanism) in enumerate(model.mechanisms.items()):
            new[k] = known[v] if v in do else mechanism.function(*map(known.get, mechanism.parents))
        moved = np.abs(new - values[:, active]).max(axis=0)
        values[:, active] = new
        active = active[moved >= 1e-7]
    return values.T


def noiseless_statements(values, nodes, do):
    """Rank with ties in row order, and t-test the correlation of least-squares residuals."""
    scores = stats.norm.ppf(stats.rankdata(values, "ordinal", axis=0) / (ROWS + 1))
    for given in subsets(range(len(nodes))):
        rest = [v for v in range(len(nodes)) if v not in given]
        if len(rest) < 2:
            break
        design, freedom = scores[:, given], ROWS - 2 - len(given)
        residuals = scores - design @ np.linalg.lstsq(design, scores, rcond=None)[0]
        with np.errstate(all="ignore"):
            r = np.corrcoef(residuals.T)
            p = 2 * stats.t.sf(np.abs(r) * np.sqrt(freedom / (1 - r**2)), freedom)
            weights = np.clip(np.nan_to_num(np.log(p / ALPHA)), -CAP, CAP)
        for x, y in itertools.combinations(rest, 2):
            yield Statement(nodes[x], nodes[y], [nodes[v] for v in given], do, weights[x, y])


def possible_edges(nodes):
    directed = [("directed", pair) for pair in itertools.permutations(nodes, 2)]
    return directed + [("bidirected", pair) for pair in itertools.combinations(nodes, 2)]


def confidences(result):
    tables = {kind: getattr(result, kind) for kind in KINDS}
    return [tables[kind].loc[pair] for kind, pair in possible_edges(result.nodes)]


def truths(graph):
    return [pair in getattr(graph, kind) for kind, pair in possible_edges(graph.nodes)]


def one_model(noise, seed, prove):
    rng = np.random.default_rng(seed)
    model = random_mscm(5, 2, 0.3, noise=noise or None, seed=rng)
    targets = [[], *([model.nodes[v]] for v in rng.permutation(5))]
    if noise:
        data = [model.sample(ROWS, do, rng) for do in targets]
        statements = discover(
            data, "rank_fisherz", ALPHA, -1, targets=targets, prove="none", effort=0.01
        ).statements
    else:
        samples = [(noiseless_sample(model, do, rng), model.nodes, do) for do in targets]
        statements = [s for sample in samples for s in noiseless_statements(*sample)]
    row = {"unproved": 0}
    for k, (name, options) in itertools.product(range(6), CLASSES.items()):
        used = [s for s in statements if list(s.intervened) in targets[: k + 1]]
        result = solve(used, model.nodes, prove=prove, show_progress=False, **options)
        row[f"{name} {k}"] = confidences(result)
        row["unproved"] += not result.optimal
    return {**row, "truth": truths(model.graph)}


def has_nested_loops(graph):
    """Whether a cycle of four or more nodes has a shorter cycle among its nodes."""
    cycles = [set(cycle) for cycle in nx.simple_cycles(nx.DiGraph(graph.directed))]
    return any(inner < outer for outer in cycles if len(outer) > 3 for inner in cycles)


def strengthened(model):
    """Keep the signs, but give each node's parents equal weights that sum to 0.95."""
    mechanisms = {}
    for v, mechanism in model.mechanisms.items():
        neuron, count = mechanism.function, len(mechanism.function.weights)
        weights = [math.copysign(0.95 / count, w) for w in neuron.weights]
        mechanisms[v] = neural(
            dict(zip(mechanism.parents, weights, strict=False)),
            neuron.bias,
            outer=dict(zip(mechanism.parents[count:], neuron.outer, strict=True)),
        )
    return MSCM(mechanisms, model.latents)


def one_nested_model(size, weights, seed):
    rng = np.random.default_rng([size, seed])
    while not has_nested_loops((model := random_mscm(size, 2, 1.2 / (size - 1), seed=rng)).graph):
        pass
    model = strengthened(model) if weights == "strong" else model
    targets = [[], *([model.nodes[v]] for v in rng.permutation(size)[:3])]
    data = [model.sample(ROWS, do, rng) for do in targets]
    sigma = discover(data, "rank_fisherz", ALPHA, targets=targets, prove="none", effort=0.3)
    row = {"sigma": confidences(sigma), "d": confidences(sigma.refit(separation="d"))}
    return {**row, "truth": truths(model.graph)}


def run_all(name, function, keys, jobs):
    journal = Journal(name)
    todo = [key for key in keys if key not in journal.rows]
    rows = Parallel(jobs, return_as="generator")(delayed(function)(*key) for key in todo)
    for row, key in zip(
        tqdm(rows, name, len(keys), initial=len(keys) - len(todo)), todo, strict=True
    ):
        journal.add(key, row)
    return journal.rows


def pooled(rows, column, kind):
    """Return the truths and confidences of one kind of edge. Directed ones are the first 2/3."""
    split = len(rows[0]["truth"]) * 2 // 3
    part = slice(split) if kind == "directed" else slice(split, None)
    return [np.concatenate([row[name][part] for row in rows]) for name in ("truth", column)]


def area(rows, column, kind):
    return roc_auc_score(*pooled(rows, column, kind))


def interval(rows, statistic):
    """Return a 95% bootstrap interval, resampling whole models."""
    draws = np.random.default_rng(0).integers(len(rows), size=(400, len(rows)))
    return np.percentile([statistic([rows[k] for k in draw]) for draw in draws], [2.5, 97.5])


def plot(rows, path):
    figure = Figure((11, 5.6), layout="constrained")
    series = {
        "σ-separation, by interventions": [(f"sigma {k}", str(k)) for k in range(6)],
        "5 interventions, by model class": [(f"{name} 5", name) for name in CLASSES],
    }
    for axes, (title, curves) in zip(figure.subplots(2, 4), series.items(), strict=True):
        for k, kind in enumerate(KINDS):
            roc, precision = axes[2 * k : 2 * k + 2]
            for colour, (column, label) in zip(COLOURS, curves, strict=False):
                roc.plot(*roc_curve(*pooled(rows, column, kind))[:2], color=colour, label=label)
                precision.plot(
                    *precision_recall_curve(*pooled(rows, column, kind))[1::-1], color=colour
                )
            roc.set(title=f"{kind}: ROC", xlabel="false positive rate", ylabel="true positive rate")
            precision.set(title=f"{kind}: precision-recall", xlabel="recall", ylabel="precision")
            precision.set_ylim(0, 1.03)
        axes[0].legend(title=title.replace(", ", ",\n"), ncols=2, fontsize=8, title_fontsize=8)
    figure.savefig(path, dpi=90)


def reproduce(models, prove, jobs, figures):
    done = run_all(
        "paper",
        one_model,
        [(noise, seed, prove) for seed in range(models) for noise in (0, 1)],
        jobs,
    )
    without, with_noise = ([done[noise, seed, prove] for seed in range(models)] for noise in (0, 1))
    lines = []
    for name, k in itertools.product(CLASSES, range(6)):
        areas = [
            [area(rows, f"{name} {k}", kind) for kind in KINDS] for rows in (without, with_noise)
        ]
        cells = [" / ".join(f"{a:.2f}" for a in PUBLISHED.get((name, k), ()))]
        lines.append([name, k, *cells, *(" / ".join(f"{a:.3f}" for a in pair) for pair in areas)])
    print_table(["class", "interventions", "published", "no own noise", "own noise"], lines)
    print("Optima not proved:", sum(row["unproved"] for row in without + with_noise), "\n")
    plot(without, figures / "paper-no-noise.png")
    plot(with_noise, figures / "paper-noise.png")


def nested(models, jobs):
    cases = list(itertools.product((8, 10), ("random", "strong")))
    keys = [(*case, seed) for case in cases for seed in range(models)]
    done, lines = run_all("nested", one_nested_model, keys, jobs), []
    for case, kind in itertools.product(cases, KINDS):
        rows = [done[(*case, seed)] for seed in range(models)]
        sigma, d = area(rows, "sigma", kind), area(rows, "d", kind)
        low, high = interval(rows, lambda part, k=kind: area(part, "sigma", k) - area(part, "d", k))
        lines.append(
            [*case, kind, f"{sigma:.3f}", f"{d:.3f}", f"{sigma - d:+.3f} ({low:+.3f}, {high:+.3f})"]
        )
    print_table(["variables", "weights", "edges", "σ", "d", "σ − d (95% interval)"], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=100)
    parser.add_argument("--nested-models", type=int, default=20)
    parser.add_argument("--prove", choices=["optimum", "all"], default="optimum")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--figures", type=Path, default=RESULTS)
    options = parser.parse_args()
    solve([], "ab")  # compile once, before the workers start
    reproduce(options.models, options.prove, options.jobs, options.figures)
    nested(options.nested_models, options.jobs)
