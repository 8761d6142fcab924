"""Default calls beside `fci()` and FCIT, and on wide and long tables and large screens."""

import tempfile
from pathlib import Path

import numpy as np

from causallearn_sigma import load
from causallearn_sigma.graphs.general_graph import marked_edges

from . import families
from .common import Journal, discover, timed
from .peers import PEERS
from .scoring import scores, scores_of_result
from .tables import how_many, print_table, spread

MODELS = {8: 5, 20: 5, 50: 5, 200: 2}
SCALES = {
    "200 variables": (families.wide_table, 200),
    "2,000 variables": (families.wide_table, 2000),
    "150 variables, 20,000 rows": (families.wide_table, 150, 20_000),
    "150 variables, 250,000 rows": (families.wide_table, 150, 250_000),
    "screen of 300 genes": (families.wide_screen, 300),
    "screen of 1,000 genes": (families.wide_screen, 1000),
}


def linear_case(size, seed):
    """The linear family, with 2,000 rows up to 20 variables and its usual 1,000 beyond."""
    case = families.linear(seed, size)
    if size > 20:
        return case
    rng = np.random.default_rng([1, 3, size, seed])
    return families.observed(families.linear_model(rng, size), rng, 2000, 0)


def answered(table, **options):
    """The graph and the probabilities are computed when they are first read."""
    result = discover(table, **options)
    return result, result.G, result.probabilities


def ours(size, seed):
    case = linear_case(size, seed)
    (result, *_), seconds = timed(answered, case.data[0])
    return {"seconds": seconds, **scores_of_result(case.truth, result)}


def peer(name, size, seed):
    PEERS[name](families.linear(0))  # Java starts and warms up off the clock
    case = linear_case(size, seed)
    edges, seconds = timed(PEERS[name], case)
    return {"seconds": seconds, "f1": np.nan if edges is None else scores(case.truth, edges)["f1"]}


def speed():
    journal, lines = Journal("speed"), []
    for size, models in MODELS.items():
        rows = [journal.measure(ours, size, seed) for seed in range(models)]
        digits = 2 if size <= 20 else 1
        line = [size, models, spread(rows, "seconds", digits), spread(rows, "megabytes", 0)]
        line.append(f"{np.mean([row['f1'] for row in rows]):.3f}")
        for name in ("FCI", "FCIT"):
            theirs = [journal.measure(peer, name, size, seed) for seed in range(models)]
            ratio = np.median(
                [a["seconds"] / b["seconds"] for a, b in zip(rows, theirs, strict=True)]
            )
            line += [
                spread(theirs, "seconds", digits),
                f"{ratio:.1f}",
                f"{np.nanmean([r['f1'] for r in theirs]):.3f}",
            ]
        lines.append(line)
    peers = [f"{name}{what}" for name in ("FCI", "FCIT") for what in (", s", " ratio", " F1")]
    print_table(["variables", "models", "ours, s", "MB", "F1", *peers], lines)


def at_scale(name, n_jobs=1):
    make, *sizes = SCALES[name]
    truth, table = make(0, *sizes)
    options = {"regime": "gene", "control": "none"} if "gene" in table else {}
    (result, *_), seconds = timed(answered, table, n_jobs=n_jobs, **options)
    true = {frozenset(edge) for edge in truth.directed + truth.bidirected}
    found = {frozenset((a, b)) for a, _, b in marked_edges(result.G)}
    row = {"seconds": seconds, "f1": 2 * len(true & found) / (len(true) + len(found))}
    row["checksum"] = float(result.probabilities.to_numpy().sum())
    row["effects"] = timed(lambda: (str(result), result.model.effects()))[1]
    row["draw"] = timed(result.draw, around=truth.nodes[0])[1]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "result.json"
        return row | {"files": timed(lambda: (result.save(path), load(path)))[1]}


def scales():
    journal, lines = Journal("scales"), []
    for name in SCALES:
        row = journal.measure(at_scale, name)
        times = (f"{row[k]:.1f}" for k in ("seconds", "effects", "draw", "files"))
        lines.append([name, f"{row['f1']:.3f}", *times, f"{row['megabytes'] / 1024:.1f}"])
    header = ["F1", "call, s", "summary and effects, s", "picture, s", "save and load, s", "GB"]
    print_table(["data", *header], lines)


def optimum_of_ten(seed):
    result, seconds = timed(
        discover, families.weak(seed, 10).data[0], prove="optimum", time_limit=60
    )
    return {"seconds": seconds, "proved": result.optimal}


def ten():
    found = [Journal("ten").measure(optimum_of_ten, seed) for seed in range(20)]
    print_table(
        ["least loss proved at ten variables", "s"],
        [[how_many(found, "proved"), spread(found, "seconds", 1)]],
    )
