"""Simulated studies of the effect of x on y, each with a difficulty of ordinary data."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from causallearn_sigma import MixedGraph, fit_model

from .common import discover


class Trial(NamedTuple):
    table: pd.DataFrame
    effect: float
    covariates: tuple = ()
    mediators: tuple = ()
    options: dict = {}  # noqa: RUF012
    is_discovered: bool = False  # from its tiers, instead of a given graph

    def model(self):
        before, between = list(self.covariates), list(self.mediators)
        if self.is_discovered:
            tiers = list(filter(None, [before, ["x"], between, ["y"]]))
            return discover(self.table, tiers=tiers, **self.options).model
        arrows = [("x", "y"), *((z, v) for z in before for v in "xy")]
        arrows += [pair for m in between for pair in (("x", m), (m, "y"))]
        graph = MixedGraph([*before, "x", *between, "y"], arrows)
        return fit_model(graph, self.table, show_progress=False, **self.options)


def coin(rng, chances):
    return 1 * (rng.random(len(chances)) < chances)


def sites(rng, n):
    site = rng.integers(20, size=n)
    return {"site": site}, rng.normal(size=20)[site]


def labels(rng, n):
    label = rng.integers(50, size=n)
    return {"label": np.char.add("L", label.astype(str))}, rng.normal(size=50)[label]


def product(rng, n):
    z, w = rng.normal(size=(2, n))
    return {"z": z, "w": w}, z * w


def cycle(rng, n):
    hour = rng.uniform(0, 24, n)
    return {"hour": hour}, 1.4 * np.sin(np.pi * hour / 6)


def jump(rng, n):
    age = rng.uniform(20, 90, n)
    return {"age": age}, 2.0 * (age > 65) - 0.7


def line(rng, n):
    columns = rng.normal(size=(5, n))
    return {f"z{k}": own for k, own in enumerate(columns)}, columns.sum(axis=0) / 5**0.5


CONFOUNDERS = sites, labels, product, cycle, jump, line


def confounded(confounder, rng, n=2000, *, binary=False, effect=0.5):
    columns, c = confounder(rng, n)
    x = coin(rng, expit(0.8 * c.clip(-3, 3))) if binary else c + rng.normal(size=n)
    y = effect * x + c + rng.normal(size=n)
    return Trial(pd.DataFrame({**columns, "x": x, "y": y}), effect, tuple(columns))


def uneven(rng, n=2000, *, event=False):
    """The effect has opposite signs in two groups, of which one is seldom treated."""
    z = rng.integers(2, size=n)
    x = coin(rng, np.where(z, 0.5, 0.05))
    y, effect = x * np.where(z, 1, -2) + z + rng.normal(size=n), -0.5
    if event:
        y, effect = coin(rng, 0.5 + x * np.where(z, 0.2, -0.4) + 0.1 * z), -0.1
    return Trial(pd.DataFrame({"z": z, "x": x, "y": y}), effect, ("z",))


def uneven_dose(rng, n=2000):
    z = rng.integers(2, size=n)
    x = z + np.where(z, 1, 0.4) * rng.normal(size=n)
    y = x * np.where(z, 1, -2) + z + rng.normal(size=n)
    return Trial(pd.DataFrame({"z": z, "x": x, "y": y}), -0.5, ("z",))


def bent_dose(rng, n=2000):
    z = rng.normal(size=n)
    x = 0.6 * z + 0.8 * rng.normal(size=n)
    y = np.exp(x / 2) + z + rng.normal(size=n)
    return Trial(pd.DataFrame({"z": z, "x": x, "y": y}), np.exp(1 / 8) / 2, ("z",))


def faint_mediators(rng, n=2000):
    x = rng.normal(size=n)
    columns = {f"m{k}": 0.07 * x + rng.normal(size=n) for k in range(6)}
    y = 0.2 * x + 0.7 * sum(columns.values()) + rng.normal(size=n)
    table = pd.DataFrame({"x": x, **columns, "y": y})
    return Trial(table, 0.494, (), tuple(columns), {"confounders": False}, True)


def only_tiers(rng, n=300):
    return confounded(line, rng, n, binary=bool(rng.integers(2)))._replace(is_discovered=True)


def few_treated(rng, n=2000, treated=4):
    x = 1 * (np.arange(n) < treated)
    return Trial(pd.DataFrame({"x": x, "y": coin(rng, np.full(n, 0.045))}), 0.0)


def no_overlap(rng, n=2000):
    z = rng.normal(size=n)
    table = pd.DataFrame({"z": z, "x": 1 * (z > 0), "y": np.tanh(4 * z) + rng.normal(size=n)})
    return Trial(table, 0.0, ("z",))


def lost_outcomes(rng, n=2000):
    x = rng.integers(2, size=n)
    m = x + rng.normal(size=n)
    y = np.where(coin(rng, expit(2 * m - 2)), np.nan, m + rng.normal(size=n))
    return Trial(pd.DataFrame({"x": x, "m": m, "y": y}), 1.0, (), ("m",))


def lost_covariates(rng, n=2000):
    trial = confounded(line, rng, n, binary=True)
    is_lost = coin(rng, expit(trial.table.y - 1.5)) > 0
    return trial._replace(table=trial.table.assign(z0=trial.table.z0.mask(is_lost)))


def mixed(rng, n=2000):
    """Two kinds of confounder, an effect that differs by group, and at times lost outcomes."""
    columns, c = {"group": rng.integers(2, size=n)}, np.zeros(n)
    for k in rng.choice(len(CONFOUNDERS), 2, replace=False):
        own, amount = CONFOUNDERS[k](rng, n)
        columns, c = columns | own, c + rng.uniform(0.4, 0.8) * amount
    pull, effects = c + rng.uniform(-1, 1) * (columns["group"] - 0.5), rng.normal(size=2)
    x = coin(rng, expit(pull.clip(-2.5, 2.5))) if rng.integers(2) else pull + rng.normal(size=n)
    m = 0.5 * x + rng.normal(size=n)
    y = effects[columns["group"]] * x + 0.6 * m + c + rng.normal(size=n)
    y = np.where(coin(rng, expit(m - 1.5) * rng.integers(2)), np.nan, y)
    table = pd.DataFrame({**columns, "x": x, "m": m, "y": y})
    return Trial(table, effects.mean() + 0.3, tuple(columns), ("m",))


TRIALS = {
    "mixed": mixed,
    "linear, a dose": partial(confounded, line),
    "linear, a treatment": partial(confounded, line, binary=True),
    "linear, 100 rows": partial(confounded, line, n=100),
    "opposite effects in two groups": uneven,
    "the same, on an event": partial(uneven, event=True),
    "the same, of a dose": uneven_dose,
    "a curved effect": bent_dose,
    "20 numbered sites confound": partial(confounded, sites),
    "50 labels confound": partial(confounded, labels),
    "a product confounds": partial(confounded, product),
    "a cycle confounds": partial(confounded, cycle),
    "a jump confounds": partial(confounded, jump),
    "faint mediators, from tiers": faint_mediators,
    "300 rows, from tiers": only_tiers,
    "four treated rows": few_treated,
    "no overlap": no_overlap,
    "outcomes lost by a mediator": lost_outcomes,
    "a covariate lost by the outcome": lost_covariates,
}
