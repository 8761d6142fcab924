"""Rebuild the coefficients of the probabilities: `python -m tests.benchmarks.fitting`.

It uses simulations only. With `--left-out`, it instead scores each world by a fit on the others.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from causallearn_sigma.evidence.hints import NO_HINTS
from causallearn_sigma.results.probabilities import model
from causallearn_sigma.results.probabilities.figures import figures_of

from .tables import print_table
from .worlds import FIRST_SEED, WORLDS, seeds_of, solved

UNITS, STEPS = 16, 400
FITS = 4  # from different starts; their mean is steadier on evidence unlike any that was seen
DECAY = model.Coefficients(inner=3.0, outer=3.0, straight=1.0)
FOLDS = 11
FAR_PAIRS = 60  # of each call; pairs that nothing speaks for are many, and much alike
BINS = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.001])
ENOUGH_EDGES = 100  # in a bin, whose frequency then errs by 0.05 at most


class Examples(NamedTuple):
    forward: np.ndarray
    backward: np.ndarray
    allowed: np.ndarray
    state: np.ndarray
    weight: np.ndarray


def joined(parts):
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def examples_of(truth, solved, rng):
    figures, names = figures_of(solved), solved.variables
    a, b = np.triu_indices(len(names), 1)
    arrows, hidden = set(truth.directed), set(map(frozenset, truth.bidirected))
    pairs = [(names[i], names[j]) for i, j in zip(a, b, strict=True)]
    state = np.array(
        [(p in arrows) + 2 * (p[::-1] in arrows) + 4 * (set(p) in hidden) for p in pairs]
    )
    shifts = figures.directed["shift z"]
    far = (state == 0) & (figures.mutual["closest call"][a, b] < -0.3)
    far &= np.maximum(shifts[a, b], shifts[b, a]) < 0.3
    share = min(FAR_PAIRS / max(far.sum(), 1), 1)
    allowed = model.allowed_states(solved, a, b)
    kept = (~far | (rng.random(len(a)) < share)) & allowed[np.arange(len(a)), state]
    a, b = a[kept], b[kept]
    # A large call counts for more than a small one, but not in proportion.
    weight = np.where(far, 1 / share, 1)[kept] * min(15 / len(names), 2) ** 0.5
    return Examples(figures.of(a, b), figures.of(b, a), allowed[kept], state[kept], weight)


def examples_of_world(world):
    parts = []
    for seed in seeds_of(world):
        (truth, _, result), rng = solved(world, seed), np.random.default_rng(seed)
        solved, tests = result._solved, result._solved.evidence.tests
        parts.append(examples_of(truth, solved, rng))
        if not tests.shapes and seed % 3 == 0:  # as in a file that holds no hints
            tests = replace(tests, hints=NO_HINTS, uses_shapes=False)
            bare = replace(solved, evidence=replace(solved.evidence, tests=tests))
            parts.append(examples_of(truth, bare, rng))
    return joined(parts)


def fit(examples, seed=0, steps=STEPS):
    """Maximize the weighted likelihood, less a ridge penalty."""
    width, rng = examples.forward.shape[1] + 1, np.random.default_rng(seed)
    shapes = (width, UNITS), (UNITS, len(model.FORWARD)), (width, len(model.FORWARD))
    start = [rng.normal(0, 0.1, shape) for shape in shapes]
    ends = np.cumsum([np.prod(shape) for shape in shapes])[:-1]
    truth, weight = np.eye(8, dtype=np.float32)[examples.state], examples.weight.astype(np.float32)

    def unpacked(flat):
        parts = np.split(flat.astype(np.float32), ends)
        return model.Coefficients(*map(np.reshape, parts, shapes))

    def loss(flat):
        own = unpacked(flat)
        ways = (examples.forward, model.FORWARD), (examples.backward, model.BACKWARD)
        units = [own.units(x) for x, _ in ways]
        scores = sum(own.outputs(x, u) @ way for (x, way), u in zip(ways, units, strict=True))
        log_p = log_softmax(np.where(examples.allowed, scores, -1e4), axis=1)
        error = (np.exp(log_p) - truth) * weight[:, None]
        slopes = [decay * part for decay, part in zip(DECAY, own, strict=True)]
        value = sum(float((s * part).sum()) / 2 for s, part in zip(slopes, own, strict=True))
        for (x, way), u in zip(ways, units, strict=True):
            outer = error @ way.T
            inner = outer @ own.outer.T * (1 - u * u)
            slopes[0] += np.vstack([x.T @ inner, inner.sum(axis=0)])
            slopes[1] += u.T @ outer
            slopes[2] += np.vstack([x.T @ outer, outer.sum(axis=0)])
        value -= log_p[np.arange(len(truth)), examples.state] @ examples.weight
        return value, np.concatenate([s.ravel() for s in slopes], dtype=float)

    flat = np.concatenate([part.ravel() for part in start], dtype=float)
    return unpacked(minimize(loss, flat, jac=True, method="L-BFGS-B", options={"maxiter": steps}).x)


def averaged(fits):
    inner, outer, straight = zip(*fits, strict=True)
    return model.Coefficients(np.hstack(inner), np.vstack(outer) / len(fits), np.mean(straight, 0))


def arrows(examples, coefficients):
    """Return each arrow's probability, whether it is true, and its weight."""
    scores = coefficients.scores(examples.forward, examples.backward)
    stated = model.state_probabilities(scores, examples.allowed) @ model.STATES[:, :2]
    return stated.ravel(), model.STATES[examples.state, :2].ravel(), examples.weight.repeat(2)


def reliability(stated, true, weight=None):
    """Return each bin's mean probability, frequency of true edges and count."""
    weight, bins = np.ones(len(stated)) if weight is None else weight, np.digitize(stated, BINS) - 1
    total, *sums = (np.bincount(bins, own * weight, len(BINS) - 1) for own in (1, stated, true))
    return *(own / np.maximum(total, 1e-9) for own in sums), np.bincount(bins, minlength=len(total))


def left_out(worlds):
    """Yield each world with its arrows, as a fit that has not seen it does. A few go at a time."""
    for fold in (list(worlds)[k::FOLDS] for k in range(FOLDS)):
        found = fit(joined(own for name, own in worlds.items() if name not in fold), steps=200)
        yield from ((name, arrows(worlds[name], found)) for name in fold)


def reliability_line(name, found):
    stated, true, count = reliability(*found)
    gaps = (true - stated)[count >= ENOUGH_EDGES]
    return [name, len(gaps), f"{gaps[np.abs(gaps).argmax()]:+.2f}"]


def main(arguments):
    worlds = {name: examples_of_world(name) for name in WORLDS}
    if arguments.left_out:
        found = dict(left_out(worlds))
        found["all together"] = list(map(np.concatenate, zip(*found.values(), strict=True)))
        lines = [reliability_line(name, own) for name, own in found.items()]
        return print_table(["world", "bins", "largest gap, frequency less probability"], lines)
    examples = joined(worlds.values())
    coefficients = averaged([fit(examples, seed) for seed in range(FITS)])
    saved = {
        name: own.astype(float).round(4).tolist() for name, own in coefficients._asdict().items()
    }
    saved["figures"] = figures_of(solved("weak", FIRST_SEED)[2]._solved).names
    Path(model.__file__).with_name("coefficients.json").write_text(json.dumps(saved) + "\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--left-out", action="store_true")
    main(parser.parse_args())
