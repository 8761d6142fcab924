"""Random neural models, as in Forré and Mooij's experiment."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np

from ..graphs.nodes import Node
from .mechanisms import Mechanism, neural, uniform_in_ball
from .model import MSCM

BIAS_MEAN, BIAS_DEVIATION = -0.5, 0.2


def random_mscm(
    nodes: int = 5,
    latents: int = 2,
    edge_probability: float = 0.3,
    *,
    acyclic: bool = False,
    noise: Any = 1.0,
    activation: str = "tanh",
    hidden_units: int = 0,
    p: float = 1.0,
    seed: Any = None,
) -> MSCM:
    """Draw a model with nodes `X1`, `X2`, ... and standard normal latents `U1`, `U2`, ...

    Parameters
    ----------
    nodes, latents : int, default 5 and 2
        How many. A latent gets at least two children, and is added outside the activation.
    edge_probability : float, default 0.3
        Of each edge, from latents too. A node that drew no parent is given one, which may be itself
        and is then dropped.
    acyclic : bool, default False
        Draw no loops.
    noise : float, distribution or None, default 1.0
        Each node's own. None leaves only the latents.
    activation : str, default "tanh"
        Such as `"tanh"`, `"relu"` or `"linear"`.
    hidden_units : int, default 0
        How many units stand between each node and its parents.
    p : float, default 1.0
        A node's weights are uniform in the unit L_p ball. `p <= 1` makes every loop a contraction.
    seed : int or numpy.random.Generator, optional
        The source of randomness.

    Raises
    ------
    ValueError
        If a count or a probability is out of its range.

    References
    ----------
    Forré and Mooij, "Constraint-based Causal Discovery for Non-Linear Structural Causal Models with
    Cycles and Latent Confounders", UAI 2018.

    Examples
    --------
    >>> random_mscm(3, seed=0).sample(10, seed=0).shape
    (10, 3)
    """
    for name, value, least in (
        ("nodes", nodes, 2 if latents else 1),
        ("latents", latents, 0),
        ("hidden_units", hidden_units, 0),
    ):
        if not isinstance(value, Integral) or value < least:
            raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}.")
    if not 0 <= edge_probability <= 1:
        raise ValueError(f"edge_probability must be between 0 and 1, not {edge_probability!r}.")
    rng = np.random.default_rng(seed)
    names = [f"X{v + 1}" for v in range(nodes)] + [f"U{u + 1}" for u in range(latents)]
    causes = _random_structure(rng, nodes, latents, edge_probability, acyclic)

    def unit(inside: list[str], outside: list[str], own_noise: Any) -> Mechanism:
        weights = uniform_in_ball(len(inside) + len(outside), p, seed=rng).tolist()
        return neural(
            dict(zip(inside, weights, strict=False)),
            rng.normal(BIAS_MEAN, BIAS_DEVIATION),
            activation,
            outer=dict(zip(outside, weights[len(inside) :], strict=True)),
            noise=own_noise,
        )

    mechanisms: dict[Node, Mechanism] = {}
    hidden: dict[Node, Mechanism] = {}
    for v in range(nodes):
        parents = [names[k] for k in np.flatnonzero(causes[:nodes, v])]
        if parents and hidden_units:
            layer = {f"{names[v]}.{k + 1}": unit(parents, [], None) for k in range(hidden_units)}
            hidden.update(layer.items())
            parents = list(layer)
        shared = [names[nodes + k] for k in np.flatnonzero(causes[nodes:, v])]
        mechanisms[names[v]] = unit(parents, shared, noise)
    return MSCM(mechanisms | hidden, names[nodes:], list(hidden))


def _random_structure(
    rng: np.random.Generator, nodes: int, latents: int, probability: float, acyclic: bool
) -> np.ndarray:
    """Return whether each node, then each latent, is a cause of each node."""
    allowed = np.ones((nodes + latents, nodes), bool)
    if acyclic:
        rank = rng.permutation(nodes)
        allowed[:nodes] = rank[:, None] <= rank
    causes = (rng.random(allowed.shape) < probability) & allowed
    for v in np.flatnonzero(~causes.any(axis=0)):
        causes[rng.choice(np.flatnonzero(allowed[:, v])), v] = True
    for children in causes[nodes:]:
        while children.sum() < 2:
            children[rng.integers(nodes)] = True
    np.fill_diagonal(causes[:nodes], False)
    return causes
