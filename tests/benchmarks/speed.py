"""Default calls from 8 to 500 variables, beside `fci()` and FCIT, and on a million rows."""

from unittest.mock import patch

import numpy as np

from . import families
from .common import Journal, discover, timed
from .peers import PEERS
from .scoring import scores, scores_of_result
from .tables import how_many, print_table, spread

MODELS = {8: 10, 20: 10, 50: 10, 200: 3, 500: 1}
PEERS_UP_TO = 200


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
        for name in ("FCI", "FCIT") if size <= PEERS_UP_TO else ():
            theirs = [journal.measure(peer, name, size, seed) for seed in range(models)]
            ratio = np.median(
                [a["seconds"] / b["seconds"] for a, b in zip(rows, theirs, strict=True)]
            )
            line += [
                spread(theirs, "seconds", digits),
                f"{ratio:.1f}",
                f"{np.nanmean([r['f1'] for r in theirs]):.3f}",
            ]
        lines.append(line + [""] * (11 - len(line)))
    peers = [f"{name}{what}" for name in ("FCI", "FCIT") for what in (", s", " ratio", " F1")]
    print_table(["variables", "models", "ours, s", "MB", "F1", *peers], lines)


def by_route(in_windows, seed):
    case = families.linear(seed, 64)
    with patch("causallearn_sigma.solvers.engine.WORD_NODES", 0 if in_windows else 64):
        result, seconds = timed(discover, case.data[0])
    return {"seconds": seconds, **scores_of_result(case.truth, result)}


def routes():
    """The widest table that can be solved both in one piece and in windows."""
    journal, lines = Journal("routes"), []
    for name, in_windows in (("one piece", False), ("windows", True)):
        rows = [journal.measure(by_route, in_windows, seed) for seed in range(5)]
        means = (f"{np.mean([row[k] for row in rows]):.3f}" for k in ("f1", "ap"))
        lines.append([name, spread(rows, "seconds", 1), *means])
    print_table(["64 variables", "s", "F1", "AP"], lines)


def long_table():
    table = families.linear_model(np.random.default_rng(0), 10).sample(10**6, seed=0)
    return {"seconds": timed(discover, table)[1]}


def testing_alone(seed):
    """With next to no search, what is left is the guide and the tests."""
    return {"seconds": timed(discover, linear_case(20, seed).data[0], prove="none", effort=1e-4)[1]}


def long_tables():
    journal = Journal("rows")
    long, short = journal.measure(long_table), [journal.measure(testing_alone, s) for s in range(5)]
    header = ["10⁶ rows of 10 variables, s", "MB", "guide and tests at 20 variables, s"]
    print_table(
        header, [[f"{long['seconds']:.0f}", f"{long['megabytes']:.0f}", spread(short, "seconds")]]
    )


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
