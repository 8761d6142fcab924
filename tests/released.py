"""Samples of what a release saves and answers.

`python -m tests.released FOLDER`, with this file in a checkout of the release, adds the samples
that the folder lacks. Those in tests/data/release-* are never rewritten.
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

EDGE_COLUMNS = ["source", "target", "kind", "confidence", "status"]  # later ones may follow
TARGET_COLUMNS = ["condition", "target", "confidence", "status"]
SAVED = {"result": "result.json", "knockout result": "knockout-result.json"}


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


def more_objects():
    table = collider_table(200)
    result = cs.sigma_cd(table)
    made = {
        "bootstrap": cs.bootstrap(table, "fisherz", 0.01, -1, resamples=4),
        "statements": result.statements,
        "best graph": result.best_graph,
        "pag": result.pag,
    }
    if hasattr(cs, "Shift"):  # which came with held targets, and with more than 64 nodes
        held = table.assign(c=-2.0, d=table["d"] - table["c"] - 2)
        made["knockout result"] = cs.sigma_cd([table, held], targets=[[], ["c"]])
        made["shift"] = cs.Statement("d", cs.Shift("drug", ["c"]), ["a"], weight=-4)
        collider = [(0, 64, -5), (1, 64, -5), (0, 1, 2)]
        statements = [cs.Statement(x, y, weight=weight) for x, y, weight in collider]
        made["wide result"] = cs.solve(statements, range(65))
    return made


def models():
    """Fitted models: with curves in a loop, with a hidden cause, with labels, and from draws."""
    rng = np.random.default_rng(0)
    causes = {"i": {}, "j": {}, "x": {"i": 1.2, "y": 0.7}, "y": {"j": 1.2, "x": -0.9}}
    loop = cs.MSCM({v: cs.neural(own, noise=0.4 if own else 1) for v, own in causes.items()})
    i, u, e, f, g = rng.normal(size=(5, 1500))
    hidden = pd.DataFrame({"i": i, "x": i + u + e, "y": 0.5 * (i + u + e) - u + f})
    kind = pd.cut(i + e, [-9, -1, 0.5, 9], labels=False)
    labelled = pd.DataFrame({"i": i, "kind": np.array(["a", "c", "b"])[kind], "x": 1 * (i + f > 0)})
    labelled["grade"] = (labelled.x + g).round().clip(-1, 2)
    labelled["y"] = (kind == 1) + labelled.grade + i**2 + u
    arrows = [("i", "kind"), ("kind", "y"), ("x", "grade"), ("grade", "y"), "ix", "iy"]
    return {
        "loop": cs.fit_model(loop.graph, loop.sample(3000, seed=0)),
        "hidden cause": cs.fit_model(cs.MixedGraph("ixy", ["ix", "xy"], ["xy"]), hidden),
        "labels": cs.fit_model(cs.MixedGraph(labelled, arrows), labelled),
        "drawn": cs.sigma_cd(hidden.assign(x=np.tanh(2 * i) + e / 3, y=i + f), exogenous="i"),
    }


def numbers_of(model):
    """Return what a model, or a result's, answers without its rows."""
    model = getattr(model, "model", model)
    tables = {
        "effects": model.effects().sort_values(["cause", "outcome"]).iloc[:, 2:],
        "predict": model.predict({"i": 1.0}),
        "shift": model.predict(shift={"i": 1.0}),
        "sample": model.sample(5, seed=0).select_dtypes("number"),
        "mscm": model.mscm.sample(5, seed=0),
    }
    return {name: table.to_numpy(float).tolist() for name, table in tables.items()}


def later_results():
    """Results with lags, a factor and a repair, and an effect by group."""
    noise = np.random.default_rng(0).normal(size=(300, 7))
    series = pd.DataFrame({"a": noise[:, 0], "b": noise[:, 1] + np.roll(noise[:, 0], 2)})
    shared = pd.DataFrame(noise[:, :6] + 1.5 * noise[:, 6:], columns=list("abcdef")).assign(unit=1)
    return {
        "series": cs.sigma_cd(series, lags=2),
        "factor": cs.sigma_cd(shared),
        "by group": models()["labels"].effect("grade", "y", by="kind"),
    }


def describe(value):
    """Return what a user can read off a value, as plain JSON."""
    if isinstance(value, cs.Result) and len(value.nodes) > 64:
        return [
            edge_texts(value.G),
            value.loss,
            describe(value.edge_table[EDGE_COLUMNS].query("confidence != 0")),
        ]
    if isinstance(value, cs.Result):
        tables = (
            value.edge_table[EDGE_COLUMNS],
            value.target_table[TARGET_COLUMNS],
            value.tests.drop(columns="log_p"),
        )
        return [edge_texts(value.G), value.loss, value.exact, *map(describe, tables)]
    if type(value) is tuple:
        return list(map(describe, value))
    if isinstance(value, pd.DataFrame):
        return value.to_csv(index=False).splitlines()
    if isinstance(value, cs.MSCM):
        return describe(value.sample(3, seed=0).round(6))
    if isinstance(value, cs.ConnectionGraph):
        return repr([value.nodes, value.directed, value.bidirected, value.undirected])
    if hasattr(value, "resamples"):
        return [describe(value.table), value.resamples, describe(value.result)]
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


def write_missing(folder):
    index = folder / "expected.json"
    expected = json.loads(index.read_text()) if index.exists() else {}
    for name, make in (("objects", objects), ("more-objects", more_objects)):
        if name not in expected:
            made = make()
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(made, 4))
            expected[name] = {key: describe(value) for key, value in made.items()}
            for key in made.keys() & SAVED.keys():
                made[key].save(folder / SAVED[key])
    if not (folder / "tests.pickle").exists():
        rank = cs.RankFisherZ(collider_table(50).to_numpy())
        oracle = cs.SigmaOracle(
            np.zeros((1, 3)), true_graph=cs.MixedGraph(range(3), [(0, 1), (1, 2)])
        )
        (folder / "tests.pickle").write_bytes(pickle.dumps((rank, rank(0, 1, [2]), oracle), 4))
    if hasattr(cs, "fit_model") and "models" not in expected:
        made = models()
        others = made["labels"].mscm, made["labels"].effect("x", "y")
        (folder / "models.pickle").write_bytes(pickle.dumps((made, *others), 4))
        made["drawn"].save(folder / "drawn-result.json")
        expected["models"] = {key: numbers_of(value) for key, value in made.items()}
        expected["effect"] = str(others[1])
    if hasattr(cs.Result, "lag_table") and "later" not in expected:
        made = later_results()
        (folder / "later.pickle").write_bytes(pickle.dumps(made, 4))
        expected["later"] = {key: str(value) for key, value in made.items()}
    if "studies" not in expected:
        expected["studies"] = {name: describe(call())[1:] for name, call in studies().items()}
        expected["interface"] = interface()
    index.write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    write_missing(Path(sys.argv[1]))
