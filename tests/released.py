"""Samples of what a release saves and answers. `python -m tests.released FOLDER` writes them.

The samples in tests/data/release-0.1.0 were written by that release, and are never rewritten.
"""

import inspect
import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import causallearn_sigma as cs

from .examples import FOUR_CYCLE, collider_table, edge_texts, true_statements


def studies():
    """Calls of the paper's procedure: a named test, alpha and depth, and no held target."""
    model = cs.random_mscm(5, seed=3)
    targets = [[], ["X1"], ["X2", "X4"]]
    data = [model.sample(1500, do, seed) for seed, do in enumerate(targets)]
    table = collider_table()
    gappy = table.mask(np.random.default_rng(0).random(table.shape) < 0.1)
    binned = (collider_table(3000) > 0).astype(int)
    return {
        "randomized": lambda: cs.sigma_cd(data, "rank_fisherz", 0.001, -1, targets=targets),
        "shallow": lambda: cs.sigma_cd(data, "fisherz", 0.05, 1, targets=targets, prove="all"),
        "missing": lambda: cs.sigma_cd(gappy, "mv_fisherz", 0.01, -1),
        "discrete": lambda: cs.sigma_cd(binned, "gsq", 0.01, 2),
        "kernel": lambda: cs.sigma_cd(table[:60], "kci", 0.05, 1),
    }


def objects():
    table = collider_table(200)
    conditions = {"base": table, "drug": collider_table(200, 1) + np.array([0, 0, 1, 1])}
    conditions["soft"] = collider_table(200, 2) + np.array([1, 0, 1, 1])
    targets = {"base": [], "drug": cs.Unknown(), "soft": cs.Soft("a")}
    result = cs.sigma_cd(conditions, targets=targets, background_knowledge=~cs.Direct("d", "a"))
    graph = cs.MixedGraph("abcd", ["ab", "bc", "cb"], ["cd"])
    return {
        "result": result,
        "weak result": cs.sigma_cd(collider_table(25, 4)),
        "solved": cs.solve(true_statements(FOUR_CYCLE, [(), [1]]), FOUR_CYCLE.nodes),
        "G": result.G,
        "graph": graph,
        "connection graph": graph.to_connection_graph().condition("b"),
        "walk": graph.open_walk("a", "d", "c"),
        "statement": cs.Statement("a", cs.Context("drug"), [cs.Selection(1)], "b", -2.5),
        "targets": targets,
        "feature": (cs.Ancestor("a", "b") & ~cs.HasCycle()) | cs.Confounded("a", "c"),
        "confidence": result.confidence(cs.Direct("c", "d")),
        "explanation": result.explain("c", "d"),
        "model": cs.random_mscm(4, hidden_units=2, seed=1).intervene(["X1"]),
        "comparison": cs.compare(table, truth=cs.MixedGraph("abcd", ["ac", "bc", "cd"])),
    }


def describe(value):
    """Return what a user can read off a value, as plain JSON."""
    if isinstance(value, cs.Result):
        tables = (value.edge_table, value.target_table, value.tests.drop(columns="log_p"))
        return [edge_texts(value.G), value.loss, value.exact, *map(describe, tables)]
    if isinstance(value, pd.DataFrame):
        return value.to_csv(index=False).splitlines()
    if isinstance(value, cs.MSCM):
        return describe(value.sample(3, seed=0).round(6))
    if isinstance(value, cs.ConnectionGraph):
        return repr([value.nodes, value.directed, value.bidirected, value.undirected])
    if hasattr(value, "graphs"):
        return [describe(value.table), describe(value.scores.round(6)), describe(value.result)]
    return str(value)


def interface():
    """Return the arguments of every public name and member, and of the classes returned."""
    made = objects()
    owners = {name: getattr(cs, name) for name in cs.__all__}
    owners |= {k: type(made[k]) for k in ("G", "comparison", "confidence", "explanation", "walk")}
    owners["resampled"] = type(cs.bootstrap(collider_table(50), resamples=1))
    found = {}
    for name, owner in owners.items():
        ours = [kind for kind in getattr(owner, "__mro__", ()) if is_ours(kind)]
        members = [m for kind in ours for m in (*vars(kind), *inspect.get_annotations(kind))]
        public = {m for m in members if not m.startswith("_")}
        found[name] = arguments(owner) if name in cs.__all__ and name != "Result" else []
        found |= {f"{name}.{m}": arguments(getattr(owner, m, None)) for m in sorted(public)}
    return found


def is_ours(value):
    return str(getattr(value, "__module__", "")).startswith("causallearn_sigma")


def arguments(function):
    if not is_ours(function):
        return []
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, p.default is p.empty] for p in parameters]


if __name__ == "__main__":
    folder, made = Path(sys.argv[1]), objects()
    made["result"].save(folder / "result.json")
    (folder / "objects.pickle").write_bytes(pickle.dumps(made, 4))
    expected = {
        "objects": {name: describe(value) for name, value in made.items()},
        "studies": {name: describe(call())[1:] for name, call in studies().items()},
        "interface": interface(),
    }
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
