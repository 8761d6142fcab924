"""The choices behind the guided plan, and what following `suggest()` saves."""

import contextlib
import io

import numpy as np

from causallearn_sigma.data.reading import read_study
from causallearn_sigma.evidence.first_guess import find_guesses
from causallearn_sigma.graphs.general_graph import marked_edges
from causallearn_sigma.support.runtime import Runtime

from . import families
from .common import discover, timed
from .peers import flop
from .scoring import scores, scores_of_result
from .tables import print_table


def our_guess(case):
    study = read_study(case.data[0], None, None, None, allow_gaps=False)
    names, allowed = study.variables, np.ones((len(study.variables),) * 2, bool)
    parents = find_guesses(study.datasets, names, allowed, 0.008, 0, Runtime(), {}).graphs[0]
    return [(names[a], "-->", names[b]) for a, b in np.argwhere(parents)]


def boss(case):
    from causallearn.search.PermutationBased.BOSS import boss

    with contextlib.redirect_stdout(io.StringIO()):
        return marked_edges(
            boss(case.data[0].to_numpy(), node_names=list(case.data[0]), verbose=False)
        )


def guesses():
    cases, lines = [families.FAMILIES["dense"](seed) for seed in range(5)], []
    our_guess(cases[0])
    for name, method in (
        ("ours, four runs", our_guess),
        ("flopsearch", flop),
        ("causal-learn's boss", boss),
    ):
        edges, seconds = zip(*(timed(method, case) for case in cases), strict=True)
        f1 = np.mean(
            [scores(case.truth, own)["f1"] for case, own in zip(cases, edges, strict=True)]
        )
        lines.append([name, f"{f1:.3f}", f"{np.median(seconds):.2f}"])
    print_table(["score search", "F1", "s"], lines)


def plans():
    """Below six variables the guided plan has to be forced."""
    from causallearn_sigma.evidence import gatherer

    lines, usual = [], gatherer.ALL_SETS_UP_TO
    for size in (5, 6, 7):
        cases = [
            make(seed, size) for make in (families.weak, families.saturating) for seed in range(8)
        ]
        line = [size]
        for gatherer.ALL_SETS_UP_TO in (size, 0):
            rows = [
                scores_of_result(c.truth, discover(c.data, targets=c.targets, prove="none"))
                for c in cases
            ]
            line.append(
                " / ".join(f"{np.mean([row[k] for row in rows]):.3f}" for k in ("f1", "ap"))
            )
        lines.append(line)
    gatherer.ALL_SETS_UP_TO = usual
    print_table(["variables", "all sets: F1 / AP", "guided"], lines)


def noise():
    tables = np.random.default_rng(0).normal(size=(20, 1000, 20))
    results, seconds = zip(*(timed(discover, table) for table in tables), strict=True)
    edges = np.mean([len(result.edges) for result in results])
    print_table(
        ["edges in 20 columns of noise", "s"], [[f"{edges:.2f}", f"{np.median(seconds):.1f}"]]
    )


def campaign(seed, follow, experiments=6):
    """Return the number of true arrows shown after each knockout."""
    case, rng, done, found = families.knockouts(seed), np.random.default_rng(seed), [0], []
    for _ in range(experiments + 1):
        result = discover(
            [case.data[k] for k in done], targets=[case.targets[k] for k in done], prove="none"
        )
        found.append(scores_of_result(case.truth, result)["true_arrows"])
        left = [v for v in result.nodes if [v] not in (case.targets[k] for k in done)]
        target = result.suggest(left)["targets"][0][0] if follow else rng.choice(left)
        done.append(case.targets.index([target]))
    return found


def suggestions():
    followed, random = (np.sum([campaign(seed, f) for seed in range(12)], axis=0) for f in (1, 0))
    counts = np.arange(len(random))
    needed = np.interp(random, np.maximum.accumulate(followed), counts, right=np.inf).round(1)
    lines = [
        ["at random", *random],
        ["as suggested", *followed],
        ["suggested ones that match random", *needed],
    ]
    print_table(["knockouts", *counts], lines)
