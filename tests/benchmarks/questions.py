"""Follow-up questions against simulations: `python -m tests.benchmarks.questions [FOLDER]`.

Development used the seeds below 500.
"""

import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit, ndtr

from causallearn_sigma import MSCM, Mechanism, MixedGraph, fit_model

from .common import discover
from .tables import print_table
from .treatments import public_trials

ARROWS = ["ax", "sx", "xm", "am", "km", "mk", "wk", "xy", "sy", "ay", "my", "xe", "ae", "me"]
GRAPH, TIERS = MixedGraph("aswxmkye", ARROWS), [list(tier) for tier in ("asw", "x", "mk", "ye")]


def clinic(is_dose=False, back=0.4):
    """x acts on y and on an event e, directly and through a loop of m and k. The noises are
    latents, so one seed gives the same patients under every intervention."""
    equations = {
        "a": ("", lambda u: u),
        "s": ("", lambda u: 1.0 * (u > 0)),
        "w": ("", lambda u: u),
        "x": (
            "as",
            lambda a, s, u: (
                0.6 * a + 0.5 * s + u if is_dose else 1.0 * (0.6 * a + 0.5 * s + u > 0.4)
            ),
        ),
        "m": ("xak", lambda x, a, k, u: 0.8 * x + 0.4 * a + back * k + u),
        "k": ("mw", lambda m, w, u: 0.6 * m + w + u),
        "y": ("xsam", lambda x, s, a, m, u: np.tanh(x) + 0.7 * x * s + 0.5 * a + 0.6 * m + u),
        "e": ("xam", lambda x, a, m, u: 1.0 * (ndtr(u) < expit(0.5 * (x + a + m) - 1.5))),
    }
    mechanisms = {v: Mechanism([*own, f"u{v}"], f, noise=0) for v, (own, f) in equations.items()}
    return MSCM(mechanisms, [f"u{v}" for v in equations])


def at(column):
    return lambda *_: np.asarray(column)


@cache
def truths(is_dose, back=0.4, rows=400_000):
    def world(**do):
        return clinic(is_dose, back).sample(rows, do, seed=0)

    seen, before, after = world(), world(x=0), world(x=1)
    gains, kept, (low, high) = (
        after.y - before.y,
        world(x=1, m=at(before.m)),
        (before.e.mean(), after.e.mean()),
    )
    return {
        "by": [gains[seen.s == label].mean() for label in (0, 1)],
        "among": [gains[seen.a > 0].mean()],
        "on the treated": [] if is_dose else [gains[seen.x == 1].mean()],
        "ratio": [high / low],
        "odds": [high / (1 - high) / low * (1 - low)],
        "through": [(after.y - kept.y).mean(), (kept.y - before.y).mean(), gains.mean()],
        "two causes": [world(x=1, k=1).y.mean() - world(x=0, k=0).y.mean()],
        "response": [world(k=value).y.mean() for value in (-1, 0, 2)],
    }


def answers(model, is_dose):
    """Return a table of `estimate`, `low` and `high` for each of the truths."""

    def table(outcome="y", **options):
        return model.effect("x", outcome, between=(0, 1), **options).table

    found = {
        "by": table(by="s"),
        "among": table(among={"a": lambda a: a > 0}),
        "ratio": table("e", scale="ratio"),
        "odds": table("e", scale="odds"),
        "through": table(through="m"),
        "two causes": model.effect(["x", "k"], "y", between=([0, 0], [1, 1])).table,
        "response": model.response("k", "y", values=[-1, 0, 2]),
    }
    return found if is_dose else {**found, "on the treated": table(among={"x": 1})}


def behind_a_door(seed, rows=2000):
    u, a, b, c = np.random.default_rng(seed).normal(size=(4, rows))
    table = pd.DataFrame({"x": 1 * (u + a > 0)}).assign(m=lambda t: 0.8 * t.x + b)
    graph = MixedGraph("xmy", ["xm", "my"], ["xy"])
    return fit_model(graph, table.assign(y=0.5 * table.m + 2 * u + c), show_progress=False)


def hits(table, truth):
    """Return whether each has an estimate, and whether its interval holds the truth."""
    return [table.estimate.notna().mean(), ((table.low <= truth) & (truth <= table.high)).mean()]


def measure(seed, is_drawn, back, known):
    warnings.simplefilter("ignore")
    table = clinic(is_dose := seed % 2, back).sample(2000, seed=seed)
    model = (
        discover(table, tiers=TIERS).model
        if is_drawn
        else fit_model(GRAPH, table, show_progress=False)
    )
    found = {k: hits(own, known[is_dose][k]) for k, own in answers(model, is_dose).items()}
    other = model.counterfactual(table[:50], {"k": 1}, 0.9).xs("y", axis=1, level=1)
    found["counterfactual"] = hits(other, clinic(is_dose, back).sample(2000, {"k": 1}, seed).y[:50])
    if not is_drawn:
        found["front door"] = hits(behind_a_door(seed).effect("x", "y").table, 0.4)
    return pd.DataFrame(found).T


def coverage(first=500, counts=(120, 40, 20)):
    """With k → m at -0.5, the loop's two arrows nearly cancel in the tests."""
    columns, cases = [], {"true graph": 0.4, "from tiers": 0.4, "a loop that cancels": -0.5}
    for (name, back), count in zip(cases.items(), counts, strict=True):
        given = name != "true graph", back, [truths(False, back), truths(True, back)]
        found = Parallel(-1)(delayed(measure)(seed, *given) for seed in range(first, first + count))
        means = pd.concat(found).groupby(level=0, sort=False).mean()
        columns.append(means.apply(lambda own: f"{own[1]:.0%} ({own[0]:.0%} answered)", axis=1))
    print_table(["", *cases], pd.concat(columns, axis=1).fillna("").itertuples())


def on_the_treated(folder):
    outcomes, errors = pd.read_csv(f"{folder}/acic-outcomes.csv.gz"), []
    truth = outcomes[outcomes.t == 1].groupby("set").true_effect.mean()
    for trial, own in zip(public_trials(folder, "acic"), truth, strict=True):
        errors.append(trial.model().effect("x", "y", among={"x": 1}).table.iloc[0] - own)
    errors = pd.DataFrame(errors)
    rmse, covered = (errors.estimate**2).mean() ** 0.5, hits(errors, 0)[1]
    print(f"acic, on the treated: RMSE {rmse:.3f}, {covered:.0%} covered")


if __name__ == "__main__":
    coverage()
    for folder in sys.argv[1:]:
        on_the_treated(folder)
