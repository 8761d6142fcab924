"""How often the default test rejects independences that are true, and finds effects that exist."""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from causallearn_sigma.citests import residual
from causallearn_sigma.citests.partial_correlation import PartialCorrelation
from causallearn_sigma.citests.regression import TermTable
from causallearn_sigma.data.columns import NOMINAL, kind_of_numbers
from causallearn_sigma.discovery import request_like_sigma_cd

from . import families
from .common import discover
from .scoring import scores_of_result
from .tables import print_table


def through(effect, count=1):
    def draw(rng, n):
        z = rng.normal(size=(count, n))
        return [*(effect(*z) + rng.normal(size=(2, n))), *z]

    return draw


def growing_variance(rng, n):
    z = rng.normal(size=n)
    return [*(z + np.exp(z / 2) * rng.normal(size=(2, n))), z]


def heavy_tails(rng, n):
    z = rng.lognormal(size=n)
    return [*(z + rng.standard_t(3, (2, n))), z]


def labels(rng, drive, levels):
    """Labels in no order, whose chances follow `drive`."""
    scores = np.outer(drive, np.linspace(-1, 1, levels)) + rng.gumbel(size=(len(drive), levels))
    return rng.permutation(levels)[scores.argmax(axis=1)] + 0.5


def rating(rng, drive):
    return np.clip(np.round(drive + rng.normal(size=len(drive))), -2, 2)


def category_given(rng, n):
    z = rng.integers(3, size=n)
    return [*(np.array([0, 2, 0.5])[z] + rng.normal(size=(2, n))), z + 0.5]


def rare_labels(rng, n):
    z = np.minimum(rng.geometric(0.3, n), 15)
    return [*(np.sin(z * 2) + rng.normal(size=(2, n))), z + 0.5]


def ends(make_x, make_y, make_z=lambda rng, n: rng.normal(size=(2, n))):
    def draw(rng, n):
        z = make_z(rng, n)
        drive = (z - z.mean(axis=1, keepdims=True)).sum(axis=0) * 0.7
        return [make_x(rng, drive), make_y(rng, drive), *z]

    return draw


def amount(rng, drive):
    return drive + rng.normal(size=len(drive))


def flag(rng, drive, offset=0):
    return (rng.random(len(drive)) < expit(drive + offset)) * 1.0


def rare(rng, drive):
    return flag(rng, drive, -4.3)


def counts(rng, drive):
    return rng.poisson(np.exp(0.5 * drive + 1.5)) * (rng.random(len(drive)) < 0.3)


def four_labels(rng, drive):
    return labels(rng, drive, 4)


def ratings(rng, n):
    return np.array([rating(rng, np.zeros(n)) for _ in range(3)])


def behind(effect, make_z):
    def draw(rng, n):
        z = make_z(rng, n)
        return [*(effect(z) + rng.normal(size=(2, n))), z]

    return draw


def ages(rng, n):
    return rng.uniform(20, 90, n)


SITES = np.random.default_rng(0).normal(size=20)
NULLS = {
    "a jump at age 65": behind(lambda age: 3 * (age > 65), ages),
    "a fast cycle": behind(lambda age: np.sin(age / 3), ages),
    "20 numbered sites": behind(SITES.take, lambda rng, n: rng.integers(20, size=n)),
    "z1 + z2": through(np.add, 2),
    "sum of four": through(lambda *z: sum(z), 4),
    "2 tanh z": through(lambda z: 2 * np.tanh(z)),
    "z²": through(np.square),
    "2 tanh(z1 + z2)": through(lambda a, b: 2 * np.tanh(a + b), 2),
    "z1·z2": through(np.multiply, 2),
    "variance grows with z": growing_variance,
    "lognormal z, t₃ noise": heavy_tails,
    "three labels given": category_given,
    "rare labels given": rare_labels,
    "labels and an amount": ends(four_labels, amount),
    "labels and labels": ends(four_labels, four_labels),
    "ratings and a flag": ends(rating, flag),
    "ratings given three ratings": ends(rating, rating, ratings),
    "labels given three ratings": ends(four_labels, four_labels, ratings),
    "amounts given three ratings": ends(amount, amount, ratings),
    "rare flags": ends(rare, rare),
    "rare flags, nothing given": ends(rare, rare, lambda rng, n: np.zeros((0, n))),
    "zero-heavy counts": ends(counts, counts),
}


def weak_line(rng, n):
    x, noise, z = rng.normal(size=(3, n))
    return [x + z, x * 3 / np.sqrt(n) + noise + z, z]


def square(rng, n):
    x, noise = rng.normal(size=(2, n))
    return [x, 0.3 * x**2 + noise]


def p_values(draw, rows, repeats, seed=0, fisher=False):
    """Labels are drawn as halves, to tell them from numbers."""
    rng, log_p = np.random.default_rng([seed, rows]), []
    for _ in range(repeats):
        values = np.array(draw(rng, rows), float).T
        query = 0, 1, tuple(range(2, values.shape[1]))
        kinds = [NOMINAL if (c % 1 == 0.5).all() else kind_of_numbers(c) for c in values.T]
        if fisher:
            log_p.append(PartialCorrelation(values).log_p([query])[0])
        else:
            log_p.append(residual.log_p(TermTable(values, kinds), *query))
    return np.exp(log_p)


def levels(sizes=((200, 500), (2000, 300), (20_000, 100)), seed=1):
    header = [f"{rows:,} rows" for rows, _ in sizes]
    lines = []
    for name, draw in NULLS.items():
        found = [p_values(draw, *size, seed) for size in sizes]
        lines.append(
            [name, *(f"{(p < 0.05).mean():.1%} / {(p < 0.001).mean():.1%}" for p in found)]
        )
    print_table(["true independence", *header], lines)
    lines = []
    for name, draw in (("a line, three standard errors", weak_line), ("0.3 x²", square)):
        found = [[(p_values(draw, *size, seed, f) < 0.05).mean() for f in (0, 1)] for size in sizes]
        lines.append([name, *(f"{ours:.2f} / {theirs:.2f}" for ours, theirs in found)])
    print_table(["effect: ours / Fisher's z", *header], lines)


def series(memory):
    def draw(rng, rows):
        x, y, z = lfilter([1], [1, -memory], rng.normal(size=(3, rows + 100)))[:, 100:]
        return pd.DataFrame({"x": x + z, "y": y + z, "z": z}), {}

    return draw


def grouped(size, memory=0.0, slopes=0.0):
    """Each group has its own levels. Its rows may drift, and x's effect may vary about 0."""

    def draw(rng, rows):
        shape = (3, rows // size, size)
        x, y, z = lfilter([1], [1, -memory], rng.normal(size=shape))
        y += slopes * rng.normal(size=(shape[1], 1)) * x
        values = np.array([x + z, y + z, z]) + 2 * rng.normal(size=(3, shape[1], 1))
        table = pd.DataFrame(values.reshape(3, -1).T, columns=list("xyz"))
        return table.assign(who=np.arange(len(table)) // size), {"groups": "who"}

    return draw


RELATED = {
    "20 rows": (series(0), 20),
    "AR(1) 0.3": (series(0.3), 500),
    "AR(1) 0.6": (series(0.6), 500),
    "AR(1) 0.9": (series(0.9), 500),
    "AR(1) 0.9, 200 rows": (series(0.9), 200),
    "groups of 2": (grouped(2), 500),
    "groups of 5": (grouped(5), 500),
    "groups of 50": (grouped(50), 1000),
    "groups of 10 that drift": (grouped(10, memory=0.8), 500),
    "groups of 50 that drift": (grouped(50, memory=0.8), 1000),
    "groups of 20, slopes of their own": (grouped(20, slopes=0.4), 1000),
}


def share_rejected(draw, rows, repeats, seed):
    """Test x against y given z, on tables that are read as `sigma_cd` reads them."""
    rng, rejected = np.random.default_rng([seed, rows]), 0
    for _ in range(repeats):
        table, options = draw(rng, rows)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (dataset,) = request_like_sigma_cd(table, **options)[0].study.datasets
        rejected += residual.log_p(TermTable.of(dataset), 0, 1, (2,)) < np.log(0.05)
    return rejected / repeats


def surveyed(chance, coin=False):
    """x and y follow z. A row is in the survey with some chance, and weighs its inverse."""

    def draw(rng, rows):
        x, y, z = rng.normal(size=(3, 3 * rows))
        x, y = x + z, (y + z > 0) * 1.0 if coin else y + z
        table = pd.DataFrame({"x": x, "y": y, "z": z, "w": 1 / chance(rng, x, y, z)})
        return table[rng.random(3 * rows) < 1 / table["w"]], {"sample_weight": "w"}

    return draw


WEIGHTED = {
    "weights from 1 to 10, at random": surveyed(lambda rng, x, y, z: 0.1 ** rng.random(len(x))),
    "weights 1 or 10, by one end": surveyed(lambda rng, x, y, z: np.where(x > 0.5, 1, 0.1)),
    "weights 1 or 10, by both ends": surveyed(lambda rng, x, y, z: np.where(x + y > 1, 1, 0.1)),
    "weights 1 or 10, by a binary end": surveyed(lambda rng, x, y, z: 0.1 + 0.9 * y, coin=True),
}
RELATED |= {name: (draw, 600) for name, draw in WEIGHTED.items()}


def levels_of_related_rows(repeats=1000, seed=1):
    lines = [[name, f"{share_rejected(*own, repeats, seed):.1%}"] for name, own in RELATED.items()]
    print_table(["rows", "true independences rejected at 5%"], lines)


def few_rows(models=40):
    """The default test beside Fisher's z, which is made for these linear Gaussian tables."""
    lines = []
    for size, rows in ((10, 20), (20, 50), (80, 50), (20, 200)):
        cases = [families.shaped(seed, size, rows, gaussian=True) for seed in range(models)]
        f1 = [
            np.mean([scores_of_result(c.truth, discover(c.data[0], test))["f1"] for c in cases])
            for test in ("residual", "fisherz")
        ]
        lines.append([size, rows, *(f"{own:.3f}" for own in f1)])
    print_table(["variables", "rows", "F1", "F1 with `fisherz`"], lines)
