"""What the options for soft interventions and selection bias recover, and what they prevent."""

from dataclasses import replace

import numpy as np
from sklearn.metrics import roc_auc_score

from causallearn_sigma import MSCM, Soft, Unknown, random_mscm

from .common import discover
from .tables import print_table

MODELS, ROWS, ALPHA = 20, 5000, 0.01
SEARCH = {"alpha": ALPHA, "prove": "none", "effort": 0.2}
CHANGES = {
    "mean": lambda rng, n: rng.normal(0.5, 1, n),
    "variance": lambda rng, n: rng.normal(0, 1.5, n),
}


def confirmed(result, truth):
    """Return the numbers of true and of false confirmed edges."""
    table = result.edge_table.query("confidence > 0 and status != 'unstable'")
    right = sum((a, b) in getattr(truth, kind) for a, b, kind, *_ in table.itertuples(index=False))
    return np.array([right, len(table) - right])


def soft():
    lines, recovery = [], []
    for change, noise in CHANGES.items():
        counts, is_target, confidence = {}, [], []
        for seed in range(MODELS):
            rng = np.random.default_rng(seed)
            model = random_mscm(5, 2, 0.3, seed=rng)
            targets = [model.nodes[v] for v in rng.permutation(5)[:3]]
            changed = [
                MSCM(
                    {**model.mechanisms, v: replace(model.mechanisms[v], noise=noise)},
                    model.latents,
                )
                for v in targets
            ]
            data = [system.sample(ROWS, seed=rng) for system in (model, *changed)]
            results = {
                "as perfect": discover(data, targets=[[], *targets], **SEARCH),
                "pooled": discover(np.vstack(data), **SEARCH),
                "`Soft`": discover(data, targets=[[], *map(Soft, targets)], **SEARCH),
                "`Unknown`": discover(data, targets=[[]] + [Unknown()] * 3, **SEARCH),
            }
            for name, result in results.items():
                counts[name] = counts.get(name, 0) + confirmed(result, model.graph)
            table = results["`Unknown`"].target_table
            is_target += [
                targets[k - 1] == v
                for k, v in zip(table["condition"], table["target"], strict=True)
            ]
            confidence += table["confidence"].where(table["status"] != "unstable", 0).tolist()
        lines += [[change, name, *count] for name, count in counts.items()]
        true, found = np.array(is_target), np.array(confidence) > 0
        area = roc_auc_score(true, confidence)
        recovery.append(
            [
                change,
                f"{area:.2f}",
                f"{(true & found).sum()} of {true.sum()}",
                (found & ~true).sum(),
            ]
        )
    print_table(["change of", "treated", "true confirmed edges", "false confirmed edges"], lines)
    print_table(
        ["change of", "ROC area of targets", "true targets confirmed", "false ones"], recovery
    )


def selection():
    counts, drives, confidence = {0: 0, 1: 0}, [], []
    for seed in range(MODELS):
        rng = np.random.default_rng(seed)
        model = random_mscm(5, 2, 0.3, seed=rng)
        order = [model.nodes[v] for v in rng.permutation(5)]
        drivers, targets = order[:2], [[], *([v] for v in rng.permutation(order)[:3].tolist())]
        data = [model.sample(2 * ROWS, do, rng) for do in targets]
        data = [rows[rows[drivers].sum(axis=1) + rng.normal(size=len(rows)) > 0] for rows in data]
        for k in counts:
            result = discover(data, targets=targets, selection=k, **SEARCH)
            counts[k] += confirmed(result, model.graph)
        drives += [v in drivers for v in model.nodes]
        confidence += result.selection.tolist()
    areas = {0: "", 1: f"{roc_auc_score(drives, confidence):.2f}"}
    header = ["`selection`", "true confirmed edges", "false confirmed edges", "ROC area of drivers"]
    print_table(header, [[k, *count, areas[k]] for k, count in counts.items()])
