"""What a change is judged by: `python -m tests.benchmarks.scoreboard [FOLDER]`.

It scores the probabilities of arrows in six groups of families. With `--name` the rows are kept
under that name, and `--against` prints the differences from such a run. Tune with `--tuning`.
`--without` switches off some of the rules below.
"""

import argparse
import warnings
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import average_precision_score

from .accuracy import PUBLIC
from .common import Journal, discover, timed
from .families import FAMILIES, public
from .hidden import HIDDEN
from .scoring import stated_and_true
from .screens import DREAM, dream
from .series import SERIES
from .tables import print_table
from .untidy import UNTIDY

SEEDS, FIRST_TUNING_SEED, SURE = 6, 1000, 0.9
SIMULATED = {
    "tidy": [
        *("shaped", "shaped, two-cycles", "shaped, 150 rows", "bent", "saturating", "thresholds"),
        *("linear Gaussian", "distorted", "weak", "dense", "mixed", "discrete, small", "counts"),
    ],
    "untidy": [*UNTIDY, "sensors", "signals"],
    "hidden": list(HIDDEN),
    "screens": [
        *("knockouts, tanh", "screen, batches", "screen, knockdowns", "screen, no control"),
        *("screen, five rows", "screen, two-cycles", "weak, 5 randomized", "feedback", "genes, 10"),
    ],
    "series": list(SERIES),
}
# The names in the package that are replaced.
RULES = {
    "reweighing": {
        "evidence.independences.weighing.default_weights": lambda weight, *_: weight,
        "statements.weights.DISCRETE_FALSE_EDGES": 0,
        "evidence.shifts.weights.PREDICTED_SHARE": 1e-300,
        "evidence.shifts.weights.VOTE_POWER": 0,
    },
    "check": {"posterior.models.USUAL_MISFIT": 1 - 1e-9},
    "charge": {"posterior.odds.BORNE_MARGIN": np.inf},
    "shape-statements": {"posterior.distribution.SHAPE_WEIGHT": 0},
    "knockouts": {"posterior.models.knockout_odds": lambda _: 0},
    "rough-effects": {"posterior.scales.rough_terms": lambda *_: {}},
    "reagents": {"posterior.reagents.MOST_ODDS": 0},
    "equivalents": {"posterior.distribution.turned": lambda _, graphs, seed: graphs},
    "starts": {
        "posterior.starts.with_loops": lambda _, arrows, *rest: arrows,
        "posterior.models.unmixed_arrows": lambda _: None,
    },
}


def cases(folder, seeds):
    """Yield each case's group, family and own name, and what makes it."""
    for name, (files, _) in PUBLIC.items() if folder else ():
        yield from ((("public", name, file), partial(public, folder, file)) for file in files)
    if folder:
        yield ("screens", "tunnel, conditions", 0), partial(public, folder, "light-tunnel", True)
        for file in DREAM:
            yield ("screens", "DREAM4", file), partial(dream, folder, file, False)
    for group, names in SIMULATED.items():
        for name in names:
            yield from (
                ((group, name, s), partial((FAMILIES | UNTIDY | HIDDEN | SERIES)[name], s))
                for s in seeds
            )


def measure(make_case, without):
    warnings.simplefilter("ignore")
    case = make_case()
    with ExitStack() as stack:
        for name, value in (item for rule in without for item in RULES[rule].items()):
            stack.enter_context(patch(f"causallearn_sigma.{name}", value))
        result, seconds = timed(discover, case.data, targets=case.targets, **case.options)
    stated, true = np.array(stated_and_true(case.truth, result)).T
    return {
        "AP": average_precision_score(true, stated),
        "Brier": ((stated - true) ** 2).sum() / true.sum(),
        "sure": int((stated > SURE).sum()),
        "true": int(true[stated > SURE].sum()),
        "seconds": seconds,
    }


def table_of(journal, keys):
    index = pd.MultiIndex.from_tuples(keys, names=["group", "family", "case"])
    return pd.DataFrame([journal.rows[key] for key in keys], index)


def _mean(values):
    """Groups count alike, and so do the families of a group. Return the standard error too."""
    families = values.groupby(["group", "family"])
    weights = 1 / families.transform("size")
    weights /= weights.groupby("group").transform("sum") * values.index.unique("group").size
    return weights @ values, (weights**2 @ families.transform("var").fillna(0)) ** 0.5


def line(name, own, other):
    cells = [f"{_mean(own[k])[0]:.3f}" for k in ("AP", "Brier")]
    cells += [f"{own['true'].sum()} of {own.sure.sum()}", f"{own.seconds.sum():.0f}"]
    for k in ("AP", "Brier") if other is not None else ():
        cells.append("{:+.3f} ± {:.3f}".format(*_mean(own[k] - other[k].loc[own.index])))
    return [name, *cells]


def scoreboard(folder=None, name="", against=None, *, tuning=False, families=False, without=()):
    first, journal = FIRST_TUNING_SEED * tuning, Journal(f"scoreboard{name}")
    makers = dict(cases(folder, range(first, first + SEEDS)))
    waiting = [key for key in makers if key not in journal.rows]
    rows = Parallel(-1, return_as="generator")(
        delayed(measure)(makers[key], without) for key in waiting
    )
    for key, row in zip(waiting, rows, strict=True):
        journal.add(key, row)
    table = table_of(journal, list(makers))
    other = None if against is None else table_of(Journal(f"scoreboard{against}"), list(makers))
    parts = [*table.groupby("family", sort=False)] * families
    parts += [*table.groupby("group", sort=False), ("all", table)]
    header = ["", "AP", "Brier", "sure arrows true", "s"]
    header += ["change in AP", "in Brier"] * (against is not None)
    print_table(header, [line(*part, other) for part in parts])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", help="holds the public data")
    parser.add_argument("--name", default="")
    parser.add_argument("--against")
    parser.add_argument("--tuning", action="store_true", help="use the tuning seeds")
    parser.add_argument("--families", action="store_true", help="print a line for each")
    parser.add_argument("--without", nargs="+", default=(), choices=RULES)
    scoreboard(**vars(parser.parse_args()))
