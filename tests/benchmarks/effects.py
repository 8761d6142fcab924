"""Total effects beside the peers: `python -m tests.benchmarks.effects [FOLDER]`.

R² is 1 less the squared error over the effects' squared size, in standard deviations, over all
ordered pairs. With the true graph it is over the effects that the model calls identified. The
package was tuned on seeds from 1000 up.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from causallearn_sigma import check_graph, fit_model

from . import families
from .common import Journal, discover, timed
from .peers import PEERS
from .scoring import both_ways
from .tables import print_table

SEEDS = range(20)
SIMULATED = {
    **{name: families.FAMILIES[name] for name in ("linear Gaussian", "shaped", "bent")},
    "never knocked out": families.half_knocked_out,
    "the paper's tanh loops": families.papers_loops,
}
PUBLIC = "ecoli70", "magic-niab"


def any_order(names, edges, rng):
    """Return the parents in a random graph of a pattern, by taking away sinks (Dor and Tarsi)."""
    into = {v: set() for v in names}
    for a, edge, b in both_ways(edges):
        into[b] |= {a} if edge in ("-->", "---") else set()

    def is_sink(v):
        linked = [u for u in into if v in into[u]]
        are_linked = (a in into[b] or b in into[a] for a in linked for b in into[v] - {a})
        return into[v] >= set(linked) and all(are_linked)

    parents = {}
    while into:
        sink = next(filter(is_sink, rng.permutation(list(into)).tolist()), next(iter(into)))
        parents[sink] = sorted(into.pop(sink))
        into = {v: own - {sink} for v, own in into.items()}
    return parents


def ida(peer, case, graphs=20):
    """Average the effects over the graphs of a peer's pattern (Maathuis et al., 2009)."""
    names, edges, rng = list(case.data[0]), PEERS[peer](case) or (), np.random.default_rng(0)
    scatters, found = [len(table) * table.cov() for table in case.data], []
    for _ in range(graphs):
        slopes = pd.DataFrame(0.0, names, names)
        for v, own in any_order(names, edges, rng).items():
            scatter = sum(k for k, cut in zip(scatters, case.targets, strict=True) if v not in cut)
            slopes.loc[own, v] = np.linalg.solve(scatter.loc[own, own], scatter.loc[own, v])
        found.append(np.linalg.inv(np.eye(len(names)) - slopes.to_numpy()))
    return np.mean(found, axis=0)


def direct_lingam(case):
    from causallearn.search.FCMBased.lingam import DirectLiNGAM

    slopes = DirectLiNGAM().fit(case.data[0].to_numpy()).adjacency_matrix_
    return np.linalg.inv(np.eye(len(slopes)) - slopes).T


def plain_slope(case):
    covariance = case.data[0].cov().to_numpy()
    return covariance / covariance.diagonal()[:, None]


OTHERS = {
    "FLOP with IDA": partial(ida, "FLOP"),
    "GIES with IDA": partial(ida, "GIES"),
    "DirectLiNGAM": direct_lingam,
    "plain slope": plain_slope,
}


def matrices(model, names):
    table = model.effects().set_index(["cause", "outcome"])
    return [table[k].unstack().loc[names, names].to_numpy() for k in ("total", "low", "high")]


def measure(case, peers=OTHERS):
    names, spread = list(case.data[0]), case.data[0].std().to_numpy()
    unit = np.divide.outer(spread, spread)
    true = np.where(np.eye(len(names)), np.nan, case.effects() * unit)
    is_real = np.abs(true) > 1e-9
    row = {"size": np.nansum(true**2), "real": int(is_real.sum())}
    result, seconds = timed(discover, case.data, targets=case.targets)
    row["time"] = timed(lambda: result.model.effects())[1] / seconds
    given = fit_model(case.truth, case.data, targets=case.targets, show_progress=False)
    for name, model in ("ours", result.model), ("true graph", given):
        total, low, high = (own * unit for own in matrices(model, names))
        is_told = is_real & np.isfinite(total)
        row[name] = np.nansum((np.nan_to_num(total) - true) ** 2)  # no answer counts as 0
        row[f"{name} told"] = int(is_told.sum())
        row[f"{name} untold size"] = (true[is_real & ~is_told] ** 2).sum()
        row[f"{name} covers"] = int(((low <= true) & (true <= high) & is_told).sum())
        row[f"{name} width"] = (high - low)[is_told].sum()
    for name, method in peers.items():
        is_slow = name.startswith("GIES") and len(names) > 20
        row[name] = np.nan if is_slow else np.nansum((method(case) * unit - true) ** 2)
    return row


def line(name, rows, peers=OTHERS):
    table = pd.DataFrame(rows)
    total = table.sum(skipna=False)
    fits = [f"{1 - total[k] / total['size']:.2f}" for k in ("ours", *peers)]
    untold = total["true graph untold size"]
    fits.append(f"{1 - (total['true graph'] - untold) / (total['size'] - untold):.2f}")
    intervals = [
        f"{total[f'{k} told'] / total['real']:.0%}, {total[f'{k} covers'] / total[f'{k} told']:.0%}"
        f" ({total[f'{k} width'] / total[f'{k} told']:.2f})"
        for k in ("ours", "true graph")
    ]
    return [
        name,
        *(own.replace("nan", "") for own in fits),
        *intervals,
        f"{table['time'].median():.2f}",
    ]


def graph_checks(models=100):
    """Count the true graphs that `check_graph` rejects at 0.05."""
    lines = []
    for name in ("linear Gaussian", "shaped, two-cycles", "saturating", "bent", "mixed"):
        cases = map(families.FAMILIES[name], range(models))
        checks = (check_graph(own.truth, own.data, show_progress=False) for own in cases)
        lines.append([name, f"{sum(own.rejected for own in checks)} of {models}"])
    print_table(["family", "true graphs rejected"], lines)


def light_tunnel(folder):
    """Fit on the reference rows; predict the other conditions' means, and name what changed."""
    case = families.public(folder, "light-tunnel", conditions=True)
    reference, inputs = case.data[0], [v for (v,) in case.targets[1:]]
    model, errors, sizes, first = discover(reference, exogenous=inputs).model, 0, 0, 0
    for table, target in zip(case.data[1:], inputs, strict=True):
        predicted = model.predict({target: table[target].mean()})["mean"]
        errors += (((predicted - table.mean()) / reference.std()).drop(target) ** 2).sum()
        sizes += (((reference.mean() - table.mean()) / reference.std()).drop(target) ** 2).sum()
        first += model.root_causes(table).index[0] == target
    print(f"Light tunnel: R² {1 - errors / sizes:.3f}; ranked first in {first} of {len(inputs)}\n")


def left_out_genes(folder, folds=3):
    """Foretell how the other genes move when a gene is cut whose cells were left out."""
    cells = pd.read_csv(Path(folder) / "perturb-seq.csv.gz")
    genes, squares = sorted(set(cells["gene"]) & set(cells.columns)), np.zeros(3)
    for fold in range(folds):
        is_left_out = cells["gene"].isin(genes[fold::folds])
        seen = cells[~is_left_out].drop(columns="gene")
        effects = discover(cells[~is_left_out], regime="gene").model.effects()
        total = effects.pivot(index="cause", columns="outcome", values="total")
        for gene, own in cells[is_left_out].groupby("gene"):
            moved = own[seen.columns].mean() - seen.mean()
            guesses = 0, total.loc[gene], seen.cov()[gene] / seen[gene].var()
            errors = (((moved - moved[gene] * k) / seen.std()).drop(gene) for k in guesses)
            squares += [(own**2).sum() for own in errors]
    print("Perturb-seq: R² {:.3f}; a plain slope {:.3f}\n".format(*1 - squares[1:] / squares[0]))


def effects(folder=None):
    journal, lines = Journal("effects"), []
    cases = {name: {s: partial(make, s) for s in SEEDS} for name, make in SIMULATED.items()}
    cases |= {k: {0: partial(families.public, folder, k)} for k in PUBLIC if folder}
    for name, makers in cases.items():
        for key in (key for key in makers if (name, key) not in journal.rows):
            journal.add((name, key), measure(makers[key]()))
        lines.append(line(name, [journal.rows[name, key] for key in makers]))
    header = ["R²", "ours", *OTHERS, "true graph", "told, covered (width)", "true graph", "time"]
    print_table(header, lines)
    for real in (light_tunnel, left_out_genes) if folder else ():
        real(folder)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    effects(*sys.argv[1:])
