"""The simulated calls that the probabilities are fitted on. Many break the method's assumptions."""

import warnings
from functools import partial

import numpy as np

from causallearn_sigma import load, random_mscm

from . import families
from .common import RESULTS, discover
from .families import FAMILIES

FIRST_SEED, SEEDS = 2000, 20
SIZES = 4, 5, 6, 7, 15, 15, 15, 16, 18, 22  # those in between take longest
OPTIONS = (
    *[{}] * 10,
    *[{"shapes": False}] * 2,
    {"indep_test": "rank_fisherz"},
    {"alpha": 0.01},
    {"alpha": 0.05, "depth": 2},
    {"confounders": False},
    {"acyclic": True},
)
OF_ANY_SIZE = (
    *("weak", "saturating", "linear Gaussian", "shaped", "shaped, two-cycles", "shaped, series"),
    *("shaped, 150 rows", "shaped, noisy sensors", "shaped, rescaled", "distorted", "signals"),
    *("bent", "bent, noise within", "many hidden causes", "regulation", "mixed", "discrete"),
    *("screen", "screen, batches", "screen, knockdowns", "screen, no control", "screen, five rows"),
    *("screen, two-cycles", "knockouts, tanh", "feedback"),
)
TINY = (
    *("linear Gaussian", "shaped", "bent", "saturating", "distorted", "shaped, noisy sensors"),
    "shaped, two-cycles",
)


def acyclic_linear(seed, size):
    """No loops, and hidden causes too faint to count: what most other methods assume."""
    rng = np.random.default_rng([15, size, seed])
    parents = families.random_parents(rng, size, min(rng.uniform(1.5, 4), size / 2))
    mechanisms = {
        v: families.neural(
            {u: families.signed(rng, 0.2, 1, 1)[0] for u in own if u in parents}, 0, "linear"
        )
        for v, own in parents.items()
    }
    return families.observed(families.MSCM(mechanisms), rng, int(rng.choice([200, 1000, 5000])), 0)


def papers(seed, size):
    """The paper's random models, which are full of faint loops, under some interventions."""
    rng = np.random.default_rng([17, size, seed])
    model = random_mscm(size, 2, 0.35, seed=rng)
    targets = [[], *([model.nodes[v]] for v in rng.permutation(size)[: rng.integers(size + 1)])]
    rows = int(rng.choice([2000, 10_000]))
    return families.Case(model.graph, [model.sample(rows, do, rng) for do in targets], targets)


WORLDS = {name: (FAMILIES[name], SIZES) for name in OF_ANY_SIZE} | {
    "acyclic linear": (acyclic_linear, SIZES),
    **{f"{name}, tiny": (FAMILIES[name], (2, 3, 3, 3, 4)) for name in TINY},
    "sensors": (families.sensors, (8, 16, 20)),
    "sensors, conditions": (partial(families.sensors, conditions=True), (8, 16, 20)),
    "twins": (families.twins, (4, 5, 13, 14, 18)),
    "settings": (families.settings, (8, 16, 20)),
    "randomized": (partial(families.linear, interventions=3), SIZES),
    "feedback, small": (families.feedback, (3, 4, 5)),
    "the paper's": (papers, (3, 4, 5, 6)),
    "genes": (families.genes, (8, 15, 15, 20, 30)),
    "genes, wide": (families.genes, (20, 40, 70)),
    "short and wide": (FAMILIES["short and wide"], (20, 40, 70)),
    "wide": (families.shaped, (25, 30, 66)),
}


def seeds_of(world):
    """A tiny table has so few pairs that it takes many more."""
    return range(FIRST_SEED, FIRST_SEED + SEEDS * (12 if world.endswith("tiny") else 1))


def call_of(world, seed):
    """Return a case and the options to run it with."""
    (family, sizes), rng = WORLDS[world], np.random.default_rng([seed, *world.encode()])
    size, options = int(rng.choice(sizes)), OPTIONS[rng.integers(len(OPTIONS))]
    case = family(seed, size=size)
    is_plain = len(case.data) == 1 and world != "mixed"
    if (not is_plain and options.keys() & {"indep_test", "depth"}) or (
        "depth" in options and size > 16
    ):
        options = {}
    return case, options


def solved(world, seed):
    """Return the true graph, the options and the result, which is kept on disk."""
    (case, options), path = call_of(world, seed), RESULTS / "worlds" / f"{world} {seed}.json"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            discover(case.data, targets=case.targets, **options).save(path)
    return case.truth, options, load(path)
