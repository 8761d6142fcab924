"""Each rule that reweighs the tests, switched off in turn on the families that it is for."""

from contextlib import ExitStack
from itertools import product
from unittest.mock import patch

import numpy as np

from causallearn_sigma.evidence import weights
from causallearn_sigma.gathering.shifts import weights as shift_weights

from .common import Journal, discover
from .families import FAMILIES
from .scoring import scores, scores_of_result
from .tables import print_table

SEEDS = range(1000, 1010)
TABLES, DISCRETE = ("saturating", "distorted"), ("discrete, small",)
DATASETS, SCREENS = ("weak, 5 randomized",), ("screen, five rows", "knockouts, batches")
RULES = {
    "a dependence counts more": (TABLES, weights, {"DEPENDENCE_FACTOR": 1}),
    "the best separator counts more": (TABLES, weights, {"SEPARATOR_FACTOR": 1}),
    "inseparable discrete pairs count more": (DISCRETE, weights, {"INSEPARABLE_FACTOR": 1}),
    "few discrete columns get a larger alpha": (DISCRETE, weights, {"DISCRETE_FALSE_EDGES": 0}),
    "several datasets get a milder threshold": (DATASETS, weights, {"RELIEF_SHARE": 0}),
    "no shift counts by its power": (SCREENS, shift_weights, {"HALF_POWER": 0}),
    "a foreseen shift is a likelihood ratio": (
        SCREENS,
        shift_weights,
        {"FORESEEN_SHARE": 1e-300},
    ),
    "a shift answers for several datasets": (DATASETS, shift_weights, {"VOTE_POWER": 0}),
}


def measure(rule, family, seed):
    """Return the AP of the probabilities and of the confidences, and the links' F1."""
    case = FAMILIES[family](seed)
    with ExitStack() as stack:
        if rule:
            stack.enter_context(patch.multiple(RULES[rule][1], **RULES[rule][2]))
        result = discover(case.data, targets=case.targets, prove="none", effort=0.5)
    of_confidences = scores(case.truth, [], result.directed.stack().to_dict())["ap"]
    row = scores_of_result(case.truth, result)
    return [row["ap"], row["f1"], of_confidences]


def ablations():
    journal, lines = Journal("ablations"), []
    for rule, (names, *_) in RULES.items():
        cases = list(product(names, SEEDS))
        for key in ((own, *case) for own in ("", rule) for case in cases):
            if key not in journal.rows:
                journal.add(key, measure(*key))
        change = np.array(
            [np.subtract(journal.rows[(rule, *k)], journal.rows[("", *k)]) for k in cases]
        )
        errors = change.std(axis=0, ddof=1) / len(cases) ** 0.5
        lines.append([rule, *map("{:+.3f} ± {:.3f}".format, change.mean(axis=0), errors)])
    print_table(["without the rule that", "AP", "F1", "AP of the confidences"], lines)
