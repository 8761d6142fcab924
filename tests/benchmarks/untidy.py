"""Acyclic systems that break the mechanisms' assumptions, one at a time and several together."""

from functools import partial

import numpy as np
import pandas as pd

from causallearn_sigma import MixedGraph

from .families import LATENTS, NOISES, Case, random_parents, signed, standard

FLAWS = {
    "spread": "noise whose spread follows the causes",
    "products": "products of parents",
    "inside": "noise inside a curve",
    "error": "measurement error",
    "broad": "a hidden cause of half the columns",
    "curved": "hidden causes through curves",
}
CURVES = np.tanh, lambda x: np.exp(x / 2), lambda x: np.logaddexp(0, 2 * x), np.arcsinh


def untidy(seed, flaws=None, size=12, rows=1000):
    """Without `flaws`, three are picked at random."""
    rng = np.random.default_rng([40, size, seed, *(flaws or "").encode()])
    flaws = [flaws] if flaws else rng.choice(list(FLAWS), 3, replace=False).tolist()
    parents, hidden = random_parents(rng, size, 2.5), [*LATENTS, "broad"]
    for v in rng.permutation(list(parents))[: size // 2].tolist() if "broad" in flaws else ():
        parents[v].append("broad")
    arrows = [(u, v) for v, own in parents.items() for u in own]
    whole = MixedGraph([*parents, *hidden], arrows)
    is_gaussian, values = rng.random() < 0.5, {}
    for (v,) in whole.components:
        noise = rng.normal(size=rows) if is_gaussian else NOISES[rng.integers(5)](rng, rows)
        inputs = [
            standard(np.cos(1.3 * values[u] + rng.uniform(0, np.pi)))
            if u in hidden and "curved" in flaws
            else values[u]
            for u in parents.get(v, ())
        ]
        drive = sum(w * x for w, x in zip(signed(rng, 0.3, 0.8, len(inputs)), inputs, strict=True))
        if "products" in flaws and len(inputs) > 1:
            drive = drive + signed(rng, 0.3, 0.8, 1) * inputs[0] * inputs[-1]
        if "spread" in flaws and inputs:
            noise = noise * np.exp(signed(rng, 0.3, 0.7, 1) * np.tanh(inputs[0]))
        value = standard(drive + 0.8 * noise)
        values[v] = standard(CURVES[rng.integers(4)](value)) if "inside" in flaws else value
    table = pd.DataFrame(values)[list(parents)]
    if "error" in flaws:
        table += rng.normal(0, rng.uniform(0.2, 0.6, size), table.shape)
    tied = [
        (a, b)
        for a in parents
        for b in parents
        if a < b and set(hidden) & set(parents[a]) & set(parents[b])
    ]
    return Case(MixedGraph(parents, [e for e in arrows if e[0] in parents], tied), [table], [[]])


UNTIDY = {name: partial(untidy, flaws=flaw) for flaw, name in FLAWS.items()}
UNTIDY["three of those"] = untidy
