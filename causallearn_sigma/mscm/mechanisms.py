"""Neural mechanisms, and random weights that make their loops contractions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..graphs.nodes import Node, suggestion

LEAK = 0.01


class Activation(NamedTuple):
    function: Callable[[Any], Any]
    slope: float  # the largest absolute derivative


ACTIVATIONS = {
    "tanh": Activation(np.tanh, 1.0),
    "relu": Activation(lambda x: np.maximum(x, 0), 1.0),
    "leaky_relu": Activation(lambda x: np.maximum(x, LEAK * x), 1.0),
    "logistic": Activation(lambda x: 0.5 + 0.5 * np.tanh(0.5 * x), 0.25),
    "softplus": Activation(lambda x: np.logaddexp(x, 0), 1.0),
    "linear": Activation(lambda x: x, 1.0),
}


@dataclass(frozen=True)
class Mechanism:
    """A node's equation: `function(*parents) + noise`, on whole columns at once.

    Parameters
    ----------
    parents : sequence
        The nodes and latents that the function takes.
    function : callable
        Takes a column for each parent.
    noise : float or distribution, default 1.0
        A standard deviation, or a distribution as `MSCM` describes.
    additive : bool, default True
        If False, the noise is passed to the function as its last argument.
    """

    parents: Sequence[Node]
    function: Callable[..., Any]
    noise: Any = 1.0
    additive: bool = True

    def __post_init__(self) -> None:
        parents = (self.parents,) if isinstance(self.parents, str) else tuple(self.parents)
        object.__setattr__(self, "parents", parents)
        if not callable(self.function):
            raise TypeError(f"function must be callable with one array a parent: {self.function!r}")


@dataclass(frozen=True)
class Neuron:
    """The function `activation(bias + Σ weights · inputs) + Σ outer · the remaining inputs`."""

    weights: tuple[float, ...]
    bias: float
    activation: str
    outer: tuple[float, ...]

    def __call__(self, *inputs: np.ndarray) -> Any:
        inside = sum((w * x for w, x in zip(self.weights, inputs, strict=False)), self.bias)
        outside = zip(self.outer, inputs[len(self.weights) :], strict=True)
        return sum((w * x for w, x in outside), ACTIVATIONS[self.activation].function(inside))

    @property
    def slopes(self) -> list[float]:
        """The most that each input can change the output, per unit."""
        slope = ACTIVATIONS[self.activation].slope
        return [slope * abs(w) for w in self.weights] + [abs(w) for w in self.outer]


def neural(
    weights: dict[Node, float],
    bias: float = 0.0,
    activation: str = "tanh",
    *,
    outer: dict[Node, float] | None = None,
    noise: Any = 1.0,
) -> Mechanism:
    """Return the mechanism `activation(bias + Σ weights · parents) + Σ outer · parents + noise`.

    Parameters
    ----------
    weights : dict
        The weight of each parent inside the activation.
    bias : float, default 0.0
        Added inside the activation.
    activation : str, default "tanh"
        Such as `"tanh"`, `"relu"` or `"linear"`.
    outer : dict, optional
        The weight of each parent outside it.
    noise : float or distribution, default 1.0
        A standard deviation, or a distribution as `MSCM` describes.

    Raises
    ------
    ValueError
        If the activation is unknown.

    Examples
    --------
    >>> neural({"rain": 0.8, "deer": -0.7}).parents
    ('rain', 'deer')
    """
    if activation not in ACTIVATIONS:
        raise ValueError(
            f"Unknown activation {activation!r}. {suggestion(activation, ACTIVATIONS)}"
        )
    outer = outer or {}
    neuron = Neuron(tuple(weights.values()), bias, activation, tuple(outer.values()))
    return Mechanism((*weights, *outer), neuron, noise)


def uniform_in_ball(dimension: int, p: float = 1.0, *, seed: Any = None) -> np.ndarray:
    """Draw a point uniformly from the unit L_p ball.

    Parameters
    ----------
    dimension : int
        The length of the point.
    p : float, default 1.0
        The norm.
    seed : int or numpy.random.Generator, optional
        The source of randomness.

    Examples
    --------
    >>> bool(abs(uniform_in_ball(3, 1, seed=0)).sum() <= 1)
    True
    """
    if not p > 0:
        raise ValueError(f"p must be positive, not {p!r}.")
    rng = np.random.default_rng(seed)
    if math.isinf(p):
        return rng.uniform(-1, 1, dimension)
    # If |y|^p is Gamma(1/p), then y has a density proportional to exp(-|y|^p).
    powers = rng.gamma(1 / p, size=dimension)
    signs = rng.choice([-1.0, 1.0], dimension)
    return signs * (powers / (powers.sum() + rng.exponential())) ** (1 / p)
