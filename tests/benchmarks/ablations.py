"""Each rule and each overlapping mechanism, switched off in turn on the families that it is for."""

from contextlib import ExitStack, nullcontext
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd

from .common import Journal, discover, timed
from .families import FAMILIES, weak
from .scoring import scores, scores_of_result, stated_and_true
from .tables import print_table

SEEDS = range(1000, 1012)
TABLES, DISCRETE = ("saturating", "distorted"), ("discrete, small",)
DATASETS, SCREENS = ("weak, 5 randomized",), ("screen, five rows", "knockouts, batches")
LOOPS, SHAPES = ("linear Gaussian", "shaped, two-cycles"), ("shaped, 150 rows", "saturating")
MISLEADING = "bent, noise within", "sensors", "regulation", "signals", "many hidden causes"
EXPERIMENTS = "screen, two-cycles", "linear, 5 randomized"
WEIGHTS, SHIFTS = "statements.weights.", "evidence.shifts.weights."
# The families, and the name in the package that is replaced.
RULES = {
    "a dependence counts more": (TABLES, WEIGHTS + "DEPENDENCE_FACTOR", 1),
    "the best separator counts more": (TABLES, WEIGHTS + "SEPARATOR_FACTOR", 1),
    "inseparable discrete pairs count more": (DISCRETE, WEIGHTS + "INSEPARABLE_FACTOR", 1),
    "few discrete columns get a larger alpha": (DISCRETE, WEIGHTS + "DISCRETE_FALSE_EDGES", 0),
    "several datasets get a milder threshold": (DATASETS, WEIGHTS + "RELIEF_SHARE", 0),
    "no shift counts by its power": (SCREENS, SHIFTS + "HALF_POWER", 0),
    "a predicted shift is a likelihood ratio": (SCREENS, SHIFTS + "PREDICTED_SHARE", 1e-300),
    "a shift answers for several datasets": (DATASETS, SHIFTS + "VOTE_POWER", 0),
}
MECHANISMS = {
    "statements on shapes": (SHAPES, "evidence.shapes.source.Shapes.findings", lambda _: []),
    "starts with loops": (
        EXPERIMENTS,
        "posterior.sampler.with_loops",
        lambda _, arrows, *rest: arrows,
    ),
    "a start from unmixing": (LOOPS, "posterior.models.unmixed_arrows", lambda _: None),
    "the charge for gains beyond the tests": (MISLEADING, "posterior.odds.BORNE_MARGIN", np.inf),
    "less power in failed mechanisms": (MISLEADING, "posterior.models.FAILED_POWER", 1.0),
    "more draws without shapes if they fail": (
        MISLEADING,
        "posterior.sampler.MOST_PLAIN_SHARE",
        0.04,
    ),
    "and if no test confirms them": (MISLEADING, "posterior.sampler.UNCONFIRMED_SHARE", 0.04),
    "lagging chains follow the best": (
        ("dense", "shaped, two-cycles"),
        "posterior.sampler.LAG",
        np.inf,
    ),
    "odds from knockouts": (("genes, 10",), "posterior.models.knockout_odds", lambda _: 0),
}
COLUMNS = "AP", "F1", "Brier score, for each edge", "false arrows", "AP of the confidences"


def measure(name, family, seed, with_confidences):
    case = FAMILIES[family](seed)
    with ExitStack() as stack:
        if name:
            _, target, value = (RULES | MECHANISMS)[name]
            stack.enter_context(patch(f"causallearn_sigma.{target}", value))
        result = discover(case.data, targets=case.targets, prove="none")
        ranking = result.directed.stack().to_dict() if with_confidences else {}
    row, (stated, true) = (
        scores_of_result(case.truth, result),
        np.array(stated_and_true(case.truth, result)).T,
    )
    brier, false = ((stated - true) ** 2).sum() / true.sum(), row["arrows"] - row["true_arrows"]
    return [row["ap"], row["f1"], brier, false, scores(case.truth, [], ranking)["ap"]]


def ablations():
    journal, lines = Journal("ablations"), []
    for name, (families, *_) in (RULES | MECHANISMS).items():
        cases = list(product(families, SEEDS, [name in RULES]))
        for key in ((own, *case) for own in ("", name) for case in cases):
            if key not in journal.rows:
                journal.add(key, measure(*key))
        change = np.array(
            [np.subtract(journal.rows[(name, *k)], journal.rows[("", *k)]) for k in cases]
        )
        errors = change.std(axis=0, ddof=1) / len(cases) ** 0.5
        lines.append([name, *map("{:+.3f} ± {:.3f}".format, change.mean(axis=0), errors)])
    print_table(["without", *COLUMNS], lines)


def side_by_side(seed):
    """Three systems in one table."""
    tables = [weak(seed + 100 * k, 12).data[0].add_suffix(f".{k}") for k in range(3)]
    return discover(pd.concat(tables, axis=1), alpha=1e-4)


# The call, and the name in `solvers` that is replaced.
SEARCHES = {
    "starting again while runs disagree": (
        lambda seed: discover(FAMILIES["distorted"](seed).data),
        "budgets.PERSISTENCE",
        0,
    ),
    "searching in parts": (side_by_side, "search.parts.LEAST_NODES", np.inf),
    "proving by levels": (
        lambda seed: discover(weak(seed, 10).data, prove="optimum", time_limit=20),
        "proofs.nested.OUTERMOST",
        0,
    ),
}


def loss_and_seconds(name, is_kept, seed):
    call, target, value = SEARCHES[name]
    with nullcontext() if is_kept else patch(f"causallearn_sigma.solvers.{target}", value):
        return timed(lambda: call(seed).loss)


def search_ablations():
    journal, lines = Journal("search_ablations"), []
    for name in SEARCHES:
        for key in product([name], (True, False), SEEDS):
            if key not in journal.rows:
                journal.add(key, loss_and_seconds(*key))
        kept, without = (
            np.array([journal.rows[name, is_kept, seed] for seed in SEEDS]).T
            for is_kept in (True, False)
        )
        worse, better = (without[0] > kept[0]).sum(), (without[0] < kept[0]).sum()
        lines.append([name, worse, better, f"{without[1].sum() / kept[1].sum():.2f}"])
    print_table(["without", "higher losses", "lower losses", "time, as a ratio"], lines)
