"""Time series against their peers: `python -m tests.benchmarks.series FOLDER [FIRST_SEED]`.

FOLDER has the public data. Tuning used the seeds from 0. PCMCI+ needs tigramite.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, logit
from scipy.stats import f as f_distribution
from sklearn.metrics import average_precision_score

from causallearn_sigma import MixedGraph, lagged, sigma_cd

from .common import timed
from .families import Case
from .tables import print_table

KINDS = "lags", "loops", "curves", "seasons", "hidden driver", "walks", "shocks", "spells"
IN_RUNS = {"groups": "run", "time": "step"}
PUBLIC = {
    "dream4-series-1": (IN_RUNS, 1),
    "dream4-series-2": (IN_RUNS, 1),
    "stock-returns": ({}, 3),
    "rivers": ({"time": "time"}, 3),
}
SURE, LAGS, STEPS = 0.85, 5, 6
MOST_FOR_ALL_PEERS = 10  # series; on the wider public ones, the others take many minutes


def responses(slopes, steps):
    """Return `[step, cause, outcome]` for slopes `[lag, cause, outcome]`."""
    within = np.linalg.inv(np.eye(slopes.shape[1]) - slopes[0])
    paths = [within]
    for _ in range(steps):
        paths.append(sum(p @ own for p, own in zip(paths[::-1], slopes[1:], strict=False)) @ within)
    return np.array(paths)


def simulated(kind, seed, size=8, rows=600):
    """Return a table and its slopes."""
    rng = np.random.default_rng([KINDS.index(kind), seed])
    while True:
        slopes = np.zeros((LAGS + 1, size, size))
        slopes[1] = np.diag(rng.uniform(0.1, 0.7, size))
        pairs = rng.permutation(np.argwhere(~np.eye(size, dtype=bool)))[: size + 2]
        for a, b in pairs:
            slopes[rng.integers(1, LAGS + 1), a, b] = rng.choice([-1, 1]) * rng.uniform(0.15, 0.5)
        if kind == "loops":
            a, b, c, d = rng.permutation(size)[:4]
            slopes[0, [a, b, c], [b, a, d]] = rng.choice([-1, 1], 3) * rng.uniform(0.3, 0.6, 3)
        if np.abs(responses(slopes, 150)[-10:]).max() < 0.01:
            break
    if kind == "walks":
        slopes[:, :, :3] = 0
        slopes[1, range(3), range(3)] = 1
    time, values = np.arange(rows + 100), np.zeros((rows + 100, size))
    noise = rng.exponential(size=values.shape) - 1 if seed % 2 else rng.normal(size=values.shape)
    if kind == "seasons":
        noise += rng.uniform(0, 2, size) * np.sin(
            time[:, None] * np.pi / 12 + rng.normal(size=size)
        )
        noise += np.outer(time / rows, rng.normal(0, 2, size))
    if kind == "hidden driver":
        driver = np.convolve(rng.normal(size=len(time)), 0.7 ** np.arange(30))[: len(time)]
        noise += np.outer(driver, rng.uniform(0.3, 0.7, size) * (rng.random(size) < 0.75))
    if kind == "spells":  # calm and wild ones, partly shared
        slow = lfilter([0.2], [1, -0.97], rng.normal(size=(len(time), size + 1)), axis=0)
        noise *= np.exp(slow[:, 1:] + slow[:, :1])
    if kind == "shocks":  # only what is new in a cause passes on
        slopes *= 2 - np.eye(size)
        own, passed = slopes[1].diagonal(), slopes * (1 - np.eye(size))
        noise = noise + sum(np.roll(noise, k, axis=0) @ passed[k] for k in range(1, LAGS + 1))
        values = np.transpose([lfilter([1], [1, -a], e) for a, e in zip(own, noise.T, strict=True)])
        return pd.DataFrame(values[100:]).add_prefix("x"), slopes
    is_bent = (rng.random((size, size)) < 0.5) & (kind == "curves")
    within = np.linalg.inv(np.eye(size) - slopes[0])
    for t in range(LAGS, len(time)):
        past = values[t - LAGS : t][::-1, :, None]
        curved = np.where(is_bent, 3 * np.tanh(past**2 / 3), 2 * np.tanh(past))
        past = np.where(np.eye(size, dtype=bool) | (kind != "curves"), past, curved)
        values[t] = ((past * slopes[1:]).sum(axis=(0, 1)) + noise[t]) @ within
    return pd.DataFrame(values[100:]).add_prefix("x"), slopes


def gene_runs(seed, size=10, runs=5, steps=21):
    """Return short noisy runs of genes that regulate each other in continuous time, and the truth.

    In the first half of each run, something unrecorded drives a third of the genes.
    """
    rng = np.random.default_rng([len(KINDS), seed])
    truth = np.zeros((size, size), bool)
    truth[tuple(rng.permutation(np.argwhere(~np.eye(size, dtype=bool)))[: 3 * size // 2].T)] = True
    slopes = truth * rng.choice([-1, 1], truth.shape) * rng.uniform(3, 8, truth.shape)
    rates, levels = rng.uniform(0.3, 1.2, size), rng.normal(0, 0.7, size)
    pushes = rng.normal(0, 2, (runs, size)) * (rng.random((runs, size)) < 1 / 3)
    now, found = np.full((runs, size), 0.5), []
    for tick in range(-200, 10 * steps):
        found += [now] * (tick >= 0 and tick % 10 == 0)
        drive = levels + (now - 0.5) @ slopes + pushes * (0 <= tick < 5 * steps)
        noise = 0.05 * np.sqrt(now * rates / 10) * rng.normal(size=now.shape)
        now = (now + (expit(drive) - now) * rates / 10 + noise).clip(0)
    values = np.swapaxes(found, 0, 1).reshape(-1, size)
    values = values * rng.lognormal(0, 0.08, values.shape) + rng.normal(0, 0.02, values.shape)
    run, step = np.divmod(np.arange(len(values)), steps)
    return pd.DataFrame(values).add_prefix("x").assign(run=run, step=step), truth


def portfolios(seed, size=20, rows=3000):
    """Return series with three strong factors, whose shocks pass on a step later, and the truth."""
    rng, slopes = np.random.default_rng(seed), np.zeros((2, size, size))
    loadings, noise = (
        np.c_[rng.uniform(1.5, 2.5, size), rng.normal(0, 0.8, (size, 2))],
        rng.normal(size=(rows, size)),
    )
    pairs = rng.permutation(np.argwhere(~np.eye(size, dtype=bool)))
    slopes[1][tuple(pairs[:14].T)] = rng.uniform(0.6, 1, 14)
    slopes[0][tuple(pairs[14:17].T)] = rng.uniform(0.3, 0.6, 3) * (seed % 2)
    values = rng.normal(size=(rows, 3)) @ loadings.T + noise + np.roll(noise, 1, 0) @ slopes[1]
    values = values @ np.linalg.inv(np.eye(size) - slopes[0])
    return pd.DataFrame(values).add_prefix("x"), slopes.any(axis=0)


def case_of(kind, seed):
    table, slopes = simulated(kind, seed)
    arrows = [(f"x{a}", f"x{b}") for a, b in np.argwhere(slopes.any(axis=0)) if a != b]
    return Case(MixedGraph(list(table), arrows), table, None, options={"lags": "auto"})


SERIES = {f"series, {kind}": partial(case_of, kind) for kind in KINDS}


def granger(runs, lags):
    """The F test of each series' lags, given the lags of all others."""
    now = np.vstack([run[lags:] for run in runs])
    past = np.vstack([np.hstack([run[lags - k : -k] for k in range(1, lags + 1)]) for run in runs])
    now, past, size = now - now.mean(axis=0), past - past.mean(axis=0), now.shape[1]
    inverse = np.linalg.pinv(past.T @ past)
    slopes, freedom = inverse @ past.T @ now, len(now) - past.shape[1] - 1
    noise = ((now - past @ slopes) ** 2).sum(axis=0) / freedom
    gains = [
        (slopes[a::size] * np.linalg.solve(inverse[a::size, a::size], slopes[a::size])).sum(axis=0)
        for a in range(size)
    ]
    return -f_distribution.logsf(np.array(gains) / lags / noise, lags, freedom).clip(-1e3)


def pcmci(runs, lags):
    from tigramite.data_processing import DataFrame
    from tigramite.independence_tests.parcorr import ParCorr
    from tigramite.pcmci import PCMCI

    frame = DataFrame(dict(enumerate(runs)), analysis_mode="multiple")
    found = PCMCI(frame, ParCorr()).run_pcmciplus(tau_max=lags, pc_alpha=0.01)
    scores = -np.log(found["p_matrix"].clip(1e-300))
    scores[..., 0] *= np.where(found["graph"][..., 0] == "<--", 0, 1)
    return scores.max(axis=2)


def varlingam(runs, lags):
    from causallearn.search.FCMBased.lingam import VARLiNGAM

    model = VARLiNGAM(lags, criterion=None)
    model.fit(np.vstack(runs))
    return np.abs(model.adjacency_matrices_).max(axis=0).T


def scored(table, truth, options, lags, peers):
    """Return the precisions, the true and all sure arrows, the seconds, and our result."""
    result, seconds = timed(sigma_cd, table, lags="auto", show_progress=False, **options)
    values = table[list(result.nodes)]
    values = ((values - values.mean()) / values.std()).interpolate(limit_direction="both")
    by_run = table[options["groups"]] if "groups" in options else np.zeros(len(table))
    runs = [run.to_numpy() for _, run in values.groupby(by_run)]
    theirs = [timed(peer, runs, lags) for peer in peers]
    pairs, ours = ~np.eye(len(truth), dtype=bool), result.probabilities.to_numpy()
    precisions = [
        average_precision_score(truth[pairs], own[pairs]) for own in (ours, *(s for s, _ in theirs))
    ]
    sure = (ours >= SURE) & pairs
    return precisions, [truth[sure].sum(), sure.sum()], [seconds, *(t for _, t in theirs)], result


def coverage(result, slopes):
    """The share of the responses that are not nil, that the 90% intervals cover."""
    tables = [result.model.impulse_response(v, STEPS) for v in result.nodes]
    low, high = np.array([own[["low", "high"]].to_numpy() for own in tables]).transpose(2, 0, 1)
    truth = responses(slopes, STEPS).transpose(1, 2, 0).reshape(low.shape)
    is_open = (np.abs(truth) > 0.02) & (truth != 1)
    return ((low <= truth) & (truth <= high))[is_open].mean()


def on_simulations(seeds, peers):
    for kind in KINDS:
        found, covered = [], []
        for table, slopes in (simulated(kind, seed) for seed in seeds):
            found.append(scored(table, slopes.any(axis=0), {}, LAGS, peers))
            covered.append(coverage(found[-1][3], slopes))
        yield line(kind, found, "" if kind in ("curves", "shocks") else f"{np.mean(covered):.0%}")
    yield line("gene runs", [scored(*gene_runs(seed), IN_RUNS, 1, peers) for seed in seeds], "")
    found = [scored(*portfolios(seed), {}, 3, peers[:1]) for seed in seeds]
    yield padded(line("portfolios", found, ""), peers)


def on_public(folder, peers):
    for name, (options, lags) in PUBLIC.items():
        table = pd.read_csv(folder / f"{name}.csv.gz")
        names = [v for v in table if v not in options.values()]
        truth = truth_of(folder, name, names)
        able = peers if len(names) <= MOST_FOR_ALL_PEERS else peers[:1]
        yield padded(line(name, [scored(table, truth, options, lags, able)], ""), peers)


def padded(cells, peers):
    """Leave blank the peers that were not run."""
    return [*cells[:-3], *[""] * (len(peers) + 5 - len(cells)), *cells[-3:]]


def by_columns(folder):
    """A pair's probability is that of its likeliest column of `lagged`."""
    for name, (options, lags) in PUBLIC.items():
        series = pd.read_csv(folder / f"{name}.csv.gz")
        table, knowledge = lagged(series, lags, **options)
        names = [v for v in series if v not in options.values()]
        found = sigma_cd(table, background_knowledge=knowledge, show_progress=False).probabilities
        pairs = ~np.eye(len(names), dtype=bool)
        ours = found[names].to_numpy().reshape(-1, *pairs.shape).max(axis=0)[pairs]
        truth = truth_of(folder, name, names)[pairs]
        sure = f"{truth[ours >= SURE].sum()} of {(ours >= SURE).sum()}"
        yield [name, f"{average_precision_score(truth, ours):.2f}", sure]


def with_knockouts(folder):
    """The two studies are independent, so their odds are multiplied."""
    for k in 1, 2:
        series, screen = (
            pd.read_csv(folder / f"dream4-{own}-{k}.csv.gz") for own in ("series", 10)
        )
        screen = screen[screen.kind != "knockdown"].drop(columns="kind")
        results = (
            sigma_cd(series, lags="auto", groups="run", time="step", show_progress=False),
            sigma_cd(screen, regime="gene", control="none", show_progress=False),
        )
        truth = truth_of(folder, f"dream4-10-{k}", list(results[0].nodes))
        pairs = ~np.eye(len(truth), dtype=bool)
        odds = [logit(own.probabilities.to_numpy()[pairs].clip(1e-6, 1 - 1e-6)) for own in results]
        found = (average_precision_score(truth[pairs], own) for own in (*odds, sum(odds)))
        yield [f"dream4-{k}", *(f"{own:.2f}" for own in found)]


def truth_of(folder, name, names):
    edges = pd.read_csv(folder / f"{name}.edges.csv").astype(str)
    truth = np.zeros((len(names),) * 2, bool)
    truth[list(map(names.index, edges.cause)), list(map(names.index, edges.effect))] = True
    return truth


def speed():
    short, long = (simulated("lags", 1, 25, rows)[0] for rows in (4000, 40_000))
    ours, longer = (timed(sigma_cd, own, lags=3, show_progress=False)[1] for own in (short, long))
    theirs = timed(pcmci, [short.to_numpy()], 3)[1]
    print(f"{ours / theirs:.1f} of PCMCI+'s time; ten times the steps take {longer / ours:.1f}")


def line(name, found, covered):
    precisions, sure, seconds = (np.array([own[k] for own in found]) for k in range(3))
    times = " / ".join(f"{own:.1f}" for own in seconds.mean(axis=0))
    counts = "{} of {}".format(*sure.sum(axis=0))
    return [name, *(f"{own:.2f}" for own in precisions.mean(axis=0)), counts, covered, times]


def main(folder, first=500, peers=(granger, pcmci, varlingam), count=6):
    warnings.simplefilter("ignore")
    header = ["", "ours", *(peer.__name__ for peer in peers), "sure arrows", "covered", "seconds"]
    print_table(header, on_simulations(range(int(first), int(first) + count), peers))
    print_table(header, on_public(Path(folder), peers))
    print_table(["lagged", "ours", "sure arrows"], by_columns(Path(folder)))
    print_table(["", "series", "knockouts", "joined"], with_knockouts(Path(folder)))
    speed()


if __name__ == "__main__":
    main(*sys.argv[1:])
