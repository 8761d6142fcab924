"""The simulated families, each with two hidden causes, and the public data with known graphs."""

import itertools
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

from causallearn_sigma import MSCM, Mechanism, MixedGraph, neural, random_mscm

from .common import simulate

LATENTS = ["U1", "U2"]
BOTH_HIDDEN_FROM = 8  # variables; two hidden causes tie nearly all pairs of a smaller graph


class Case(NamedTuple):
    truth: MixedGraph
    data: list
    targets: list
    effects: object = None  # a function that returns the true total effects, as [cause, outcome]
    options: dict = {}  # noqa: RUF012 - for `sigma_cd`


def linear_effects(slopes, spreads=1.0):
    """`slopes` are `[effect, cause]`, hidden causes last. Columns were divided by `spreads`."""
    pushes = np.linalg.inv(np.eye(len(slopes)) - slopes)[:-2, :-2]
    return (pushes / pushes.diagonal()).T * np.divide.outer(*[spreads * np.ones(len(pushes))] * 2)


def simulated_effects(sample, step=0.25):
    """Set each variable to its usual values less a step, and plus one, with the same noise."""
    usual, found = sample({}), []
    for v in usual:
        values, own = np.random.default_rng(0).permutation(usual[v]), step * usual[v].std()
        low, high = (sample({v: values + way}).mean() for way in (-own, own))
        found.append((high - low) / 2 / own)
    return np.array(found).round(12)


def model_effects(model, rows=8000):
    def sample(do):
        return model.sample(rows, {v: lambda *_, own=own: own for v, own in do.items()}, seed=0)

    return simulated_effects(sample)


def random_parents(rng, size, degree, backward=0.0):
    """Return each node's parents, hidden ones included. Edges turned backward make loops."""
    names = [f"X{v + 1}" for v in range(size)]
    parents = {v: [] for v in names}
    for a, b in itertools.combinations(rng.permutation(names).tolist(), 2):
        if rng.random() < min(degree / (size - 1), 0.5):
            a, b = (b, a) if rng.random() < backward else (a, b)
            parents[b].append(a)
    for latent in LATENTS if size >= BOTH_HIDDEN_FROM else LATENTS[: rng.binomial(2, size / 10)]:
        for v in rng.choice(names, 2, replace=False).tolist():
            parents[v].append(latent)
    return parents


def signed(rng, low, high, count):
    return rng.uniform(low, high, count) * rng.choice([-1, 1], count)


def linear_model(rng, size, degree=3, activation="linear"):
    while True:
        weights = {
            v: dict(zip(own, signed(rng, 0.25, 0.8, len(own)).tolist(), strict=True))
            for v, own in random_parents(rng, size, degree, backward=0.1).items()
        }
        matrix = np.array([[own.get(v, 0) for v in weights] for own in weights.values()])
        matrix = matrix if activation == "linear" else np.abs(matrix)
        if np.abs(np.linalg.eigvals(matrix)).max() < 0.9:
            return MSCM({v: neural(own, 0, activation) for v, own in weights.items()}, LATENTS)


def saturate(weights, bias, *parents):
    return 1.5 * np.tanh(sum(w * x for w, x in zip(weights, parents, strict=True)) + bias)


def saturating_model(rng, size):
    def mechanism(parents):
        function = partial(saturate, signed(rng, 0.7, 1.6, len(parents)), rng.normal(0, 0.5))
        return Mechanism(parents, function, 0.6) if parents else neural({})

    return MSCM({v: mechanism(own) for v, own in random_parents(rng, size, 2.5).items()}, LATENTS)


def observed(model, rng, rows, interventions):
    """Return a baseline, and datasets in which one variable is drawn anew with a shifted mean."""
    targets = [[], *([model.nodes[v]] for v in rng.permutation(len(model.nodes))[:interventions])]
    shifted = [{v: lambda rng, n: rng.normal(1, 1, n) for v in own} for own in targets]
    data = [model.sample(rows, do, rng) for do in shifted]
    return Case(model.graph, data, targets, partial(model_effects, model))


def weak(seed, size=20, interventions=0):
    return Case(*simulate(size, interventions, 2000, seed))


def papers_loops(seed, size=8):
    """The paper's own simulator: tanh networks with loops and hidden causes."""
    rng = np.random.default_rng([20, size, seed])
    return observed(random_mscm(size, 2, 0.2, seed=rng), rng, 2000, 0)


def half_knocked_out(seed):
    """Six of twelve variables are knocked out. Only the effects of the other six count."""
    case = screen(seed)
    is_scored = np.where(np.arange(12) < 6, np.nan, 1)[:, None]
    return Case(case.truth, case.data[:7], case.targets[:7], lambda: case.effects() * is_scored)


def linear(seed, size=20, interventions=0, degree=3):
    rng = np.random.default_rng([1, degree, size, seed])
    return observed(linear_model(rng, size, degree), rng, 1000, interventions)


def saturating(seed, size=10, interventions=0):
    rng = np.random.default_rng([2, size, seed])
    return observed(saturating_model(rng, size), rng, 2000, interventions)


def knockouts(seed, size=8, activation="linear", batch=0.0, rows=300):
    """A baseline, and each variable in turn held at -2. A batch effect moves what is measured."""
    rng = np.random.default_rng([3, size, seed])
    model = linear_model(rng, size, activation=activation)
    targets = [[], *([v] for v in model.nodes)]
    data = [model.sample(rows if do else 300, dict.fromkeys(do, -2.0), rng) for do in targets]
    return Case(model.graph, [table + rng.normal(0, batch, size) for table in data], targets)


def screen(seed, size=12, rows=100, controls=400, batch=0.0, lowered=False, two_cycles=0):
    """Each variable in turn is held at -2, or lowered by 3 while it still listens to its causes."""
    rng = np.random.default_rng([6, size, seed])
    model = linear_model(rng, size)
    names, slopes = list(model.nodes), slopes_of(model)
    slopes = with_two_cycles(rng, slopes, two_cycles) if two_cycles else slopes
    targets = [[]] * bool(controls) + [[v] for v in names]
    data = []
    for own in targets:
        matrix, noise = slopes.copy(), rng.normal(size=(rows if own else controls, size + 2))
        for t in map(names.index, own):
            matrix[t] *= lowered
            noise[:, t] = noise[:, t] - 3 if lowered else -2
        values = np.linalg.solve(np.eye(size + 2) - matrix, noise.T).T[:, :size]
        values[:, [names.index(v) for v in own if not lowered]] = -2
        data.append(pd.DataFrame(values + rng.normal(0, batch, size), columns=names))
    return Case(graph_of(model, slopes), data, targets, partial(linear_effects, slopes))


def pooled_guides(seed, size=25, rows=6000, each=3, lowered=True):
    """Return a screen's graph, its cells, and a table of the few guides that each cell has."""
    rng = np.random.default_rng([24, size, seed])
    model = linear_model(rng, size)
    names, slopes = list(model.nodes), slopes_of(model)
    hit = np.pad(rng.random((rows, size)).argsort(axis=1) < each, ((0, 0), (0, 2)))
    noise, cut = rng.normal(size=hit.shape) - 3 * hit, hit & (not lowered)
    systems = np.eye(size + 2) - slopes * ~cut[:, :, None]
    values = np.linalg.solve(systems, np.where(cut, -2, noise)[:, :, None])[:, :size, 0]
    guides = pd.DataFrame(hit[:, :size].astype(int), columns=names)
    return model.graph, pd.DataFrame(values, columns=names), guides


def sparse_system(rng, size, degree=3):
    """Return the graph and the slopes of the linear family, made without a loop over all pairs."""
    names, rank = [f"X{v + 1}" for v in range(size)], rng.permutation(size)
    while True:
        ends = np.unique(np.sort(rng.integers(size, size=(degree * size // 2, 2))), axis=0)
        ends = ends[ends[:, 0] != ends[:, 1]]
        cause, effect = rank[np.where(rng.random((len(ends), 1)) < 0.1, ends[:, ::-1], ends)].T
        slopes, tied = np.zeros((size + 2, size + 2)), rng.permutation(size)[:4].reshape(2, 2)
        slopes[effect, cause] = signed(rng, 0.25, 0.8, len(cause))
        slopes[tied, [[size], [size + 1]]] = signed(rng, 0.25, 0.8, (2, 2))
        if np.abs(np.linalg.matrix_power(slopes, 64)).max() < 0.9**64:
            named = np.array(names)
            edges = named[np.transpose([cause, effect])].tolist()
            return MixedGraph(names, edges, named[tied].tolist()), slopes


def wide_table(seed, size, rows=1000):
    rng = np.random.default_rng([26, size, seed])
    truth, slopes = sparse_system(rng, size)
    values = (
        rng.normal(size=(rows, size + 2)) @ np.linalg.inv(np.eye(size + 2) - slopes).T[:, :size]
    )
    return truth, pd.DataFrame(values, columns=truth.nodes)


def wide_screen(seed, size, rows=50, controls=400):
    """The screen family as one table of single precision, with each gene held at -2 in turn."""
    rng = np.random.default_rng([27, size, seed])
    truth, slopes = sparse_system(rng, size)
    pushes = np.linalg.inv(np.eye(size + 2) - slopes).T[:, :size].astype(np.float32)
    values = rng.standard_normal((controls + rows * size, size + 2), np.float32) @ pushes
    for v, own in enumerate(np.split(values[controls:], size)):
        own -= np.outer(own[:, v] + 2, pushes[v] / pushes[v, v])
        own[:, v] = -2
    labels = np.repeat(["none", *truth.nodes], [controls] + [rows] * size)
    return truth, pd.DataFrame(values, columns=truth.nodes, copy=False).assign(gene=labels)


def feedback(seed, size=6):
    """Tanh systems with two-cycles, in which some variables are randomized or held in turn."""
    rng = np.random.default_rng([16, size, seed])
    model = linear_model(rng, size, min(2.5, size / 2), "tanh")
    names, slopes = [*model.nodes, *LATENTS], np.sign(slopes_of(model))
    slopes *= rng.uniform(0.4, 0.9, slopes.shape)
    slopes[:, size:] *= rng.random(2) < 0.6
    slopes = with_two_cycles(rng, slopes, rng.integers(1, 2 + size // 3), np.abs, most=0.9)
    slopes /= max(np.abs(np.linalg.eigvals(np.abs(slopes))).max() / 0.9, 1)
    weights = [{names[u]: row[u] for u in np.flatnonzero(row)} for row in slopes[:size]]
    model = MSCM(dict(zip(model.nodes, map(neural, weights), strict=True)), LATENTS)
    targets = [
        [],
        *([names[v]] for v in rng.permutation(size)[: rng.integers(1, min(size, 6) + 1)]),
    ]
    rows, is_held = int(rng.choice([500, 2000, 5000])), rng.random() < 0.3
    data = [model.sample(rows, dict.fromkeys(do, -2.0) if is_held else do, rng) for do in targets]
    return Case(model.graph, data, targets, partial(model_effects, model))


def graph_of(model, slopes):
    names = list(model.nodes)
    edges = [(names[a], names[b]) for b, a in np.argwhere(slopes[:-2, :-2])]
    return MixedGraph(names, edges, model.graph.bidirected)


def slopes_of(model):
    """Return a linear model's slopes as `[effect, cause]`, with the hidden causes last."""
    names = [*model.nodes, *LATENTS]
    slopes = np.zeros((len(names), len(names)))
    for v, own in model.mechanisms.items():
        if own.parents:
            causes = list(map(names.index, own.parents))
            slopes[names.index(v), causes] = own.function(*np.eye(len(causes)))
    return slopes


def genes(seed, size=10):
    """Steady states of Hill regulation with a few hubs: a wild type, and one row a knockout."""
    rng = np.random.default_rng([7, size, seed])
    names, order = [f"G{v + 1}" for v in range(size)], rng.permutation(size)
    reach = rng.pareto(1.2, size) + 0.3
    acts = np.zeros((size, size), bool)  # [effect, cause]
    for rank, v in enumerate(order):
        odds = reach * np.where(np.argsort(order) < rank, 1, 0.1) * (np.arange(size) != v)
        count = min(rng.poisson(1.8), 4)
        acts[v, rng.choice(size, count, replace=False, p=odds / odds.sum())] = True
    half, steep = rng.uniform(0.1, 0.9, acts.shape), rng.uniform(1, 4, acts.shape)
    pull, rest = signed(rng, 0.2, 0.8, acts.shape) * acts, rng.uniform(0.3, 0.8, size)
    free = 1 - np.eye(size + 1, size, -1)
    state, gain = 0.5 * free, free * rng.lognormal(0, 0.07, free.shape)
    effect, cause = np.nonzero(acts)
    for _ in range(200):
        bound = 1 / (1 + (half[acts] / np.maximum(state[:, cause], 1e-9)) ** steep[acts])
        drive = rest + (pull[acts] * (bound - 0.5)) @ np.eye(size)[effect]
        state += 0.3 * (gain * np.clip(drive, 0.02, 1) - state)
    seen = np.abs(state * rng.lognormal(0, 0.08, free.shape) + rng.normal(0, 0.02, free.shape))
    truth = MixedGraph(names, [(names[a], names[b]) for b, a in np.argwhere(acts)])
    data = [pd.DataFrame([row], columns=names) for row in seen * free]
    return Case(truth, data, [[], *([v] for v in names)])


NOISES = (  # each of variance 1
    lambda rng, n: rng.uniform(-1, 1, n) * 3**0.5,
    lambda rng, n: rng.laplace(size=n) / 2**0.5,
    lambda rng, n: rng.exponential(size=n) - 1,
    lambda rng, n: (rng.gumbel(size=n) - 0.577) / 1.283,
    lambda rng, n: rng.standard_t(5, n) * 0.6**0.5,
)
SCALES = np.exp, np.tanh, lambda x: x + x**3 / 3, lambda x: np.round(2 * x), lambda x: x


def standard(table):
    return (table - table.mean()) / table.std()


def with_two_cycles(rng, slopes, count, gain=np.array, most=0.6):
    """Answer some edges with one that points back."""
    edges = np.argwhere(slopes[:-2, :-2])
    for effect, cause in edges[rng.permutation(len(edges))[:count]]:
        trial = slopes.copy()
        trial[cause, effect] = signed(rng, 0.25, most, 1)[0]
        slopes = trial if np.abs(np.linalg.eigvals(gain(trial))).max() < 0.9 else slopes
    return slopes


def shaped(seed, size=12, rows=1000, two_cycles=0, gaussian=False, memory=0.0):
    """Linear with loops, standardized. Each noise is uniform, Laplace, skewed or t."""
    rng = np.random.default_rng([8, size, seed])
    model = linear_model(rng, size)
    names, slopes = list(model.nodes), with_two_cycles(rng, slopes_of(model), two_cycles)
    draws = [NOISES[k](rng, rows) for k in rng.integers(len(NOISES), size=size + 2)]
    noise = lfilter([1], [1, -memory], rng.normal(size=(size + 2, rows)) if gaussian else draws)
    table = pd.DataFrame(np.linalg.solve(np.eye(size + 2) - slopes, noise)[:size].T, columns=names)
    effects = partial(linear_effects, slopes, table.std().to_numpy())
    return Case(graph_of(model, slopes), [standard(table)], [[]], effects)


def remeasured(seed, size=12, *, change, **options):
    """The shaped family, each column then recorded as `change(rng, column)`."""
    case, rng = shaped(seed, size, **options), np.random.default_rng([9, seed])
    return case._replace(data=[case.data[0].apply(partial(change, rng))])


def rescaled(rng, column):
    return SCALES[rng.integers(len(SCALES))](column)


def blurred(rng, column):
    return column + rng.normal(0, 0.5, len(column))


def rounded(rng, column):
    return np.round(column * 2) / 2


def bent(seed, size=12, rows=1000, added=True):
    """Acyclic. Each edge is a smooth curve, and Gaussian noise is added, or else goes in first."""
    rng = np.random.default_rng([10, size, seed])
    parents = random_parents(rng, size, 2.5)
    truth = MSCM({v: neural(dict.fromkeys(own, 1.0)) for v, own in parents.items()}, LATENTS).graph
    table, curves, scales = {u: rng.normal(size=rows) for u in LATENTS}, {}, {}

    def curve(x):
        pace, phase, weights = rng.normal(size=6), rng.uniform(0, 2 * np.pi, 6), rng.normal(size=6)
        raw, size = np.cos(np.outer(x, pace) + phase) @ weights, rng.uniform(0.5, 1.2)
        return lambda x: (
            (np.cos(np.outer(x, pace) + phase) @ weights - raw.mean()) / raw.std() * size
        )

    for (v,) in truth.components:
        curves[v] = {u: curve(table[u]) for u in parents[v]}
        drive = sum(own(table[u]) for u, own in curves[v].items()) + rng.normal(0, 0.6, rows)
        if not added:
            drive = np.exp(0.3 * rng.normal(size=rows)) * expit(2 * drive)
        table[v], scales[v] = standard(drive), (drive.mean(), drive.std())

    def sample(do, rows=8000):
        noise = np.random.default_rng(0).normal(size=(size + 2, rows))
        values = dict(zip(LATENTS, noise, strict=False))
        for (v, (mean, spread)), own in zip(scales.items(), noise[2:], strict=True):
            drive = sum(f(values[u]) for u, f in curves[v].items()) + 0.6 * own
            values[v] = do.get(v, (drive - mean) / spread)
        return pd.DataFrame(values)[list(truth.nodes)]

    effects = partial(simulated_effects, sample) if added else None
    return Case(truth, [pd.DataFrame(table)[list(truth.nodes)]], [[]], effects)


def signals(seed, size=8, rows=3000):
    """Skewed bursts that spread along positive edges, seen blurred in time and with error."""
    rng = np.random.default_rng([11, size, seed])
    model = linear_model(rng, size, degree=2, activation="tanh")
    names, slopes = list(model.nodes), np.abs(slopes_of(model)) * 0.8
    slopes[:, size:] *= rng.random()
    slopes = with_two_cycles(rng, slopes, rng.integers(3))
    bursts = rng.gamma(rng.uniform(0.1, 0.6), size=(size + 2, rows))
    bursts = lfilter([1], [1, -rng.uniform(0.2, 0.8)], bursts)
    values = standard(pd.DataFrame(np.linalg.solve(np.eye(size + 2) - slopes, bursts)[:size].T))
    values += rng.normal(0, rng.uniform(0.1, 0.6), values.shape)
    return Case(graph_of(model, slopes), [values.set_axis(names, axis=1)], [[]])


def factors(seed, size=15, rows=1000):
    """The shaped family, in which a few more hidden causes each touch half of the variables."""
    case, rng = shaped(seed, size, rows, gaussian=seed % 2 == 0), np.random.default_rng([12, seed])
    loads = signed(rng, 0.2, 0.9, (2, size)) * (rng.random((2, size)) < 0.4)
    table, names = case.data[0] + rng.gamma(4, 0.5, (rows, 2)) @ loads, case.truth.nodes
    tied = [(names[a], names[b]) for a, b in np.argwhere(np.triu(loads.T @ loads != 0, 1))]
    truth = MixedGraph(names, case.truth.directed, [*case.truth.bidirected, *tied])
    return Case(truth, [table], [[]])


def twins(seed, size=12, rows=2000):
    """The shaped family, in which some hidden variables each have two readings with error."""
    rng = np.random.default_rng([19, size, seed])
    case = shaped(seed, max(size, 4), rows, gaussian=seed % 3 == 0)
    table, truth = case.data[0].copy(), case.truth
    directed, tied = list(truth.directed), list(truth.bidirected)
    for k in range(1 + size // 8):
        causes = rng.permutation(truth.nodes)[: rng.integers(3)].tolist()
        level = NOISES[rng.integers(len(NOISES))](rng, rows)
        level = level + table[causes].to_numpy() @ signed(rng, 0.3, 1.5, len(causes))
        for name in (f"A{k}", f"B{k}"):
            spread = rng.lognormal(-1.5, 0.7) * np.exp(rng.uniform(0, 0.3) * np.tanh(level))
            table[name] = level + spread * rng.normal(size=rows)
            directed += [(cause, name) for cause in causes]
        tied.append((f"A{k}", f"B{k}"))
    return Case(MixedGraph(table.columns, directed, tied), [table], [[]])


def regulation(seed, size=20, rows=500):
    """A few hubs switch the others steeply, with little noise of their own, and all are measured
    with error. Variables that share a hub are then near copies of each other.
    """
    rng = np.random.default_rng([13, size, seed])
    names, reach = [f"G{v + 1}" for v in range(size)], rng.pareto(1.0, size) + 0.2
    values, edges, noise = [], [], rng.uniform(0.02, 0.15)
    for v in range(size):
        count = min(v, rng.choice([0, 1, 1, 1, 2, 2, 3]))
        causes = rng.choice(v, count, False, reach[:v] / reach[:v].sum()) if count else []
        drive = sum(signed(rng, 1, 4, 1) * standard(values[u]) + rng.normal() for u in causes)
        values.append(expit(drive) + rng.normal(0, noise, rows) if count else rng.random(rows))
        edges += [(names[u], names[v]) for u in causes]
    seen = np.array(values) * rng.lognormal(0, rng.uniform(0.02, 0.3), (size, rows))
    return Case(MixedGraph(names, edges), [pd.DataFrame(seen.T, columns=names)], [[]])


def sensors(seed, size=16, rows=1500, conditions=False):
    """Independent inputs drive noisy sensors, by effects from faint to overwhelming."""
    rng = np.random.default_rng([14, size, seed])
    names, inputs = [f"X{v + 1}" for v in range(size)], rng.integers(size // 4, size // 2 + 1)
    acts = rng.random((size, size)) < np.where(np.arange(size) < inputs, 2.5 / inputs, 0.3 / size)
    acts = np.tril(acts, -1) & (np.arange(size) >= inputs)[:, None]
    slopes, ambient = acts * rng.lognormal(-0.5, 1.5, acts.shape), rng.random(size) < 0.2
    ambient[:inputs] = False
    targets = [[], *([v] for v in names[:inputs] if conditions)]
    data = []
    for own in targets:
        count = rows // 3 if own else rows
        noise = rng.normal(size=(size, count)) + np.outer(ambient, rng.normal(size=count))
        noise[:inputs] = (
            rng.uniform(-2, 2, (inputs, count)) + 3 * np.isin(names[:inputs], own)[:, None]
        )
        noise[inputs:] += rng.normal(0, 0.1, (size - inputs, 1))
        values = np.linalg.solve(np.eye(size) - slopes, noise)
        data.append(pd.DataFrame(values.T, columns=names))
    edges = [(names[a], names[b]) for b, a in np.argwhere(acts)]
    tied = itertools.combinations(np.array(names)[ambient].tolist(), 2)
    return Case(MixedGraph(names, edges, tied), data, targets)


def settings(seed, size=16):
    """The sensors under conditions, with switches that each set one sensor's gain and offset."""
    rng, case = np.random.default_rng([18, size, seed]), sensors(seed, size, conditions=True)
    effects = sorted({b for _, b in case.truth.directed} - {a for a, _ in case.truth.directed})
    switched = {f"S{k + 1}": str(rng.choice(effects)) for k in range(rng.integers(1, 6))}
    reference, spread = case.data[0], case.data[0].std()
    parts = np.array_split(np.arange(len(reference)), len(switched) + 1)
    data = [reference.iloc[parts[0]], *case.data[1:], *(reference.iloc[own] for own in parts[1:])]
    targets = [*case.targets, *([s] for s in switched)]
    data = [
        table.assign(**{s: int(s in own) for s in switched})
        for table, own in zip(data, targets, strict=True)
    ]
    for table, v in zip(data[-len(switched) :], switched.values(), strict=True):
        table[v] = table[v] * rng.lognormal(0, 0.5) + spread[v] * rng.normal(0, 2)
    edges = [*case.truth.directed, *switched.items()]
    return Case(MixedGraph(data[0].columns, edges, case.truth.bidirected), data, targets)


def mixed(seed, size=12, rows=2000):
    """Acyclic, with continuous, ordinal, binary and nominal variables."""
    rng = np.random.default_rng([4, size, seed])
    parents = random_parents(rng, size, 2.5)
    truth = MSCM({v: neural(dict.fromkeys(own, 1.0)) for v, own in parents.items()}, LATENTS).graph
    effects, table = {u: rng.normal(size=rows) for u in LATENTS}, {}
    for (v,) in truth.components:
        weights = signed(rng, 0.4, 0.9, len(parents[v]))
        drive = rng.normal(size=rows) + sum(
            w * effects[u] for w, u in zip(weights, parents[v], strict=True)
        )
        levels = rng.choice([0, 0, 2, 4, 5])
        if levels:
            cuts = np.quantile(drive, np.cumsum(rng.dirichlet([8] * levels))[:-1])
            codes = np.searchsorted(cuts, drive)
            effect = rng.permutation(levels)[codes] if levels == 4 else codes
            words = np.array(list("abcd"))[rng.permutation(4)][codes] if levels == 4 else codes
            table[v] = words.astype(bool) if levels == 2 else words
        else:
            table[v], effect = drive, np.tanh(drive) if rng.random() < 0.5 else drive
        effects[v] = (effect - effect.mean()) / effect.std()
    return Case(truth, [pd.DataFrame(table)[list(truth.nodes)]], [[]])


def discrete(seed, size=20, rows=5000, evenness=0.5):
    """Acyclic, with two to four levels and tables of chances that are often lopsided."""
    rng = np.random.default_rng([5, size, seed])
    parents = random_parents(rng, size, 2.5)
    truth = MSCM({v: neural(dict.fromkeys(own, 1.0)) for v, own in parents.items()}, LATENTS).graph
    table = {u: rng.integers(2, size=rows) for u in LATENTS}
    for (v,) in truth.components:
        cells = np.unique(
            [np.zeros(rows), *map(table.get, parents[v])], axis=1, return_inverse=True
        )[1].ravel()
        chances = rng.dirichlet(
            [evenness if parents[v] else 3] * rng.integers(2, 5), cells.max() + 1
        )
        chances = 0.97 * chances + 0.03 / chances.shape[1]
        table[v] = (rng.random((rows, 1)) > chances.cumsum(axis=1)[cells, :-1]).sum(axis=1)
    return Case(truth, [pd.DataFrame(table)[list(truth.nodes)]], [[]])


def small_discrete(seed):
    """Five to eight variables of two or three uneven levels, with faint effects and strong ones."""
    rng = np.random.default_rng([9, seed])
    rows, table, edges = rng.choice([1000, 5000, 10_000]), {}, []
    for k in range(rng.integers(5, 9)):
        name, levels = f"X{k + 1}", rng.choice([2, 2, 3])
        drive = rng.normal(0, 1.2, levels) + rng.gumbel(size=(rows, levels))
        for parent in rng.permutation(list(table))[: rng.choice(3, p=[0.2, 0.5, 0.3])].tolist():
            drive += 0.25 * 8 ** rng.random() * rng.normal(size=(3, levels))[table[parent]]
            edges.append((parent, name))
        table[name] = drive.argmax(axis=1)
    return Case(MixedGraph(list(table), edges), [pd.DataFrame(table)], [[]])


def counts(seed, size=12, rows=1500):
    """Acyclic. Each variable is a Poisson count whose logarithm of the mean follows its causes."""
    rng = np.random.default_rng([30, size, seed])
    parents = random_parents(rng, size, 2.5)
    truth = MSCM({v: neural(dict.fromkeys(own, 1.0)) for v, own in parents.items()}, LATENTS).graph
    signals, table = {u: rng.normal(size=rows) for u in LATENTS}, {}
    for (v,) in truth.components:
        weights = signed(rng, 0.15, 0.45, len(parents[v]))
        drive = sum(w * signals[u] for w, u in zip(weights, parents[v], strict=True))
        table[v] = rng.poisson(np.exp(rng.uniform(1, 3) + drive + rng.normal(0, 0.25, rows)))
        signals[v] = standard(np.log1p(table[v]))
    return Case(truth, [pd.DataFrame(table)[list(truth.nodes)]], [[]])


def thresholds(seed, size=12, rows=1000):
    """With loops. Each effect sets in past a threshold, and the noise is logistic."""
    rng = np.random.default_rng([31, size, seed])
    model = linear_model(rng, size, activation="tanh")
    names, slopes = list(model.nodes), slopes_of(model)
    starts, noise = rng.normal(-0.3, 0.5, slopes.shape), rng.logistic(0, 0.5, (size + 2, rows))
    values = noise
    for _ in range(100):
        values = noise + (1.5 * slopes[..., None] * np.maximum(values - starts[..., None], 0)).sum(
            axis=1
        )
    return Case(model.graph, [pd.DataFrame(values[:size].T, columns=names)], [[]])


FAMILIES = {
    "counts": counts,  # these two were written once tuning had ended
    "thresholds": thresholds,
    "weak": weak,
    "linear": linear,
    "dense": partial(linear, degree=4),
    "linear, 50": partial(linear, size=50),
    "saturating": saturating,
    "linear Gaussian": partial(shaped, gaussian=True),
    "shaped": shaped,
    "shaped, two-cycles": partial(shaped, two_cycles=3),
    "shaped, series": partial(shaped, memory=0.6, rows=2000),
    "shaped, 150 rows": partial(shaped, rows=150),
    "shaped, noisy sensors": partial(remeasured, change=blurred),
    "shaped, rounded": partial(remeasured, change=rounded),
    "shaped, rescaled": partial(remeasured, change=rescaled),
    "distorted": partial(remeasured, change=rescaled, gaussian=True),
    "signals": signals,
    "many hidden causes": factors,
    "regulation": regulation,
    "sensors": sensors,
    "bent": bent,
    "bent, noise within": partial(bent, added=False),
    "short and wide": partial(shaped, size=80, rows=50, gaussian=True),
    "mixed": mixed,
    "discrete": discrete,
    "discrete, small": small_discrete,
    "weak, 5 randomized": partial(weak, interventions=5),
    "linear, 5 randomized": partial(linear, interventions=5),
    "knockouts": knockouts,
    "knockouts, tanh": partial(knockouts, activation="tanh"),
    "knockouts, batches": partial(knockouts, batch=0.3),
    "screen": screen,
    "screen, batches": partial(screen, batch=0.3),
    "screen, knockdowns": partial(screen, lowered=True),
    "screen, no control": partial(screen, controls=0),
    "screen, five rows": partial(screen, rows=5, controls=20),
    "screen, two-cycles": partial(screen, two_cycles=3),
    "feedback": feedback,
    "genes, 10": genes,
    "genes, 100": partial(genes, size=100),
}


def public(folder, name, conditions=False):
    """Read NAME.csv.gz, whose true direct edges are in NAME.edges.csv."""
    table = pd.read_csv(Path(folder) / f"{name}.csv.gz")
    labels = table.pop("condition") if "condition" in table else pd.Series("reference", table.index)
    edges = pd.read_csv(Path(folder) / f"{name}.edges.csv")
    truth = MixedGraph(table.columns, edges.to_numpy()[:, :2].tolist())
    kept = labels.unique() if conditions else ["reference"]
    targets = [[] if label == "reference" else [label] for label in kept]
    slopes = pd.DataFrame(0.0, *[[*table, *LATENTS]] * 2)
    for cause, effect, slope in edges.to_numpy() if "slope" in edges else ():
        slopes.loc[effect, cause] = slope
    data = [table[labels == label] for label in kept]
    return Case(truth, data, targets, partial(linear_effects, slopes.to_numpy()))
