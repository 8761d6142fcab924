"""One effect, beside a regression and DoubleML: `python -m tests.benchmarks.treatments [FOLDER]`.

The estimator was tuned on seeds from 1000 up.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import t as student

from .common import Journal, discover, timed
from .tables import print_table
from .trials import TRIALS, Trial

SEEDS, MIXED_SEEDS = range(200), range(1000)


def regression(trial):
    """Return the slope of least squares on the complete rows, and its 90% interval."""
    table = trial.table[["y", "x", *trial.covariates]].dropna()
    design = pd.get_dummies(table.drop(columns="y"), drop_first=True).assign(one=1).to_numpy(float)
    inverse = np.linalg.pinv(design.T @ design)
    slopes, spare = inverse @ design.T @ table.y, len(design) - design.shape[1]
    error = (((table.y - design @ slopes) ** 2).sum() / spare * inverse[0, 0]) ** 0.5
    return slopes[0] + np.array([0, -1, 1]) * error * student.ppf(0.95, spare)


def double_ml(trial):
    """Its learners are like ours: stacks of a penalized spline regression and boosted trees."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn import ensemble, linear_model
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import SplineTransformer

    table = pd.get_dummies(trial.table, drop_first=True, dtype=float)
    ridge = make_pipeline(SplineTransformer(), linear_model.RidgeCV(np.geomspace(0.01, 1000, 11)))
    logistic = make_pipeline(SplineTransformer(), linear_model.LogisticRegression(max_iter=1000))
    trees = {"early_stopping": True, "random_state": 0}
    of_outcome = [("ridge", ridge), ("trees", ensemble.HistGradientBoostingRegressor(**trees))]
    of_cause = [("ridge", logistic), ("trees", ensemble.HistGradientBoostingClassifier(**trees))]
    np.random.seed(0)  # it draws its folds from there
    fitted = DoubleMLIRM(
        DoubleMLData(table, "y", "x"),
        ensemble.StackingRegressor(of_outcome, linear_model.RidgeCV(), cv=2),
        ensemble.StackingClassifier(of_cause, linear_model.LogisticRegression(), cv=2),
    ).fit()
    return [fitted.coef[0], *fitted.confint(level=0.9).iloc[0]]


def ours(trial, model=None):
    effect = (model or trial.model()).effect("x", "y")
    return [effect.estimate, effect.low, effect.high]


def measure(trial):
    model = trial.model()
    row = model.effects("x", "y").iloc[0]
    found = ours(trial, model), [row.total, row.low, row.high], regression(trial)
    return (np.array(found) - trial.effect).tolist()


def summary(name, rows):
    errors, lows, highs = np.transpose(rows, (2, 1, 0))
    cells = [f"{np.isfinite(errors[0]).mean():.0%}"]
    for error, low, high in zip(errors, lows, highs, strict=True):
        error, low, high = (own[np.isfinite(error)] for own in (error, low, high))
        bias, covered = error / (high - low + 1e-12) * 3.29, (low <= 0) & (high >= 0)
        cells.append(f"{bias.mean():+.2f}, {covered.mean():.0%}" if len(error) else "")
    width = np.median((highs[0] - lows[0]) / (highs[2] - lows[2]))
    return [name, *cells, f"{width:.2f}" * bool(np.isfinite(width))]


def simulated(seeds=None, names=TRIALS):
    journal, lines = Journal("trials"), []
    for name in names:
        own = seeds or (MIXED_SEEDS if name == "mixed" else SEEDS)
        for seed in (seed for seed in own if (name, seed) not in journal.rows):
            journal.add((name, seed), measure(TRIALS[name](np.random.default_rng([7, seed]))))
        lines.append(summary(name, [journal.rows[name, seed] for seed in own]))
    header = ["answered", "effect: bias in SE, covered", "effects", "regression", "width"]
    print_table(["study", *header], lines)


def public_trials(folder, name):
    if name == "ihdp":
        sets = [table for _, table in pd.read_csv(Path(folder) / "ihdp.csv.gz").groupby("set")]
    else:
        columns = pd.read_csv(Path(folder) / "acic-covariates.csv.gz")
        outcomes = pd.read_csv(Path(folder) / "acic-outcomes.csv.gz").groupby("set")
        sets = [columns.join(own.reset_index(drop=True)) for _, own in outcomes]
    for table in sets:
        own = table.drop(columns=["set", "true_effect"]).rename(columns={"t": "x"})
        yield Trial(own, table.true_effect.mean(), tuple(own.columns.drop(["x", "y"])))


def public(folder):
    lines = []
    for name in "ihdp", "acic":
        trials = list(public_trials(folder, name))
        methods = {"ours": ours, "a regression": regression, "DoubleML": double_ml}
        if name == "acic":
            methods["ours, from tiers"] = ours
        for method, estimate in methods.items():
            found, seconds = [], 0
            for trial in trials:
                own = trial._replace(is_discovered="tiers" in method)
                numbers, taken = timed(estimate, own, *[own.model()] if estimate is ours else ())
                found, seconds = [*found, np.subtract(numbers, trial.effect)], seconds + taken
            errors, low, high = np.transpose(found)
            figures = np.median(np.abs(errors)), np.sqrt(np.mean(errors**2))
            covered = f"{((low <= 0) & (high >= 0)).sum()} of {len(trials)}"
            cells = [*(f"{own:.2f}" for own in figures), covered, f"{seconds / len(trials):.1f}"]
            lines.append([name, method, *cells])
    print_table(["data", "method", "median error", "RMSE", "covered", "seconds"], lines)


def studies(folder):
    """Print the careful estimate on the studies whose answer is known."""
    nhefs, nsw, cps = (
        pd.read_csv(Path(folder) / f"{k}.csv.gz") for k in ("nhefs", "nsw", "nsw-cps")
    )
    order = [["sex", "race", "age"], list(nhefs.columns[3:-2]), ["qsmk"], ["wt82_71"]]
    before = list(nsw.columns[1:-1])
    for table, cause, outcome, knowledge in (
        (nhefs, "qsmk", "wt82_71", {"tiers": order}),
        (nsw, "treat", "re78", {"exogenous": ["treat"], "tiers": [[*before, "treat"], ["re78"]]}),
        (cps, "treat", "re78", {"tiers": [before, ["treat"], ["re78"]]}),
    ):
        print(discover(table, **knowledge).model.effect(cause, outcome), end="\n\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    simulated()
    for real in (studies, public) if sys.argv[1:] else ():
        real(sys.argv[1])
