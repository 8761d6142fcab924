"""The modular structural causal model, and sampling from it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from ..graphs.mixed import MixedGraph
from ..graphs.nodes import Node, listing, node_set, suggestion
from .mechanisms import Mechanism, Neuron, neural

TOLERANCE = 1e-10
MAX_ITERATIONS = 5000
SLOWER = 1, 4, 16  # a damped loop that overshoots is tried with steps so much shorter
CHUNK_ROWS = 16384  # a loop iterates over this many rows at a time, which stay in the cache

Columns = dict[Node, np.ndarray]


class ConvergenceError(ValueError):
    """Iterating a loop's equations did not lead to a solution."""


def _standard_normal(rng: np.random.Generator, rows: int) -> np.ndarray:
    return rng.normal(0, 1, rows)


def _column(values: Any, rows: int, what: str) -> np.ndarray:
    values = np.asarray(values, float)
    if values.shape not in ((), (rows,)):
        raise ValueError(f"{what} gave shape {values.shape}. Return one value a row, {(rows,)}.")
    return np.broadcast_to(values, rows)


def _draw(distribution: Any, rng: np.random.Generator, rows: int, what: str) -> np.ndarray:
    if distribution is None or isinstance(distribution, Real):
        values = rng.normal(0, float(distribution), rows) if distribution else 0.0
    elif hasattr(distribution, "rvs"):
        values = distribution.rvs(size=rows, random_state=rng)
    elif callable(distribution):
        values = distribution(rng, rows)
    else:
        raise TypeError(
            f"{what} is {distribution!r}. Give a standard deviation, a scipy distribution, "
            "or a function (rng, n) -> array."
        )
    return _column(values, rows, what)


class MSCM:
    """A system of equations with independent latent causes, in which every loop has one solution.

    Parameters
    ----------
    mechanisms : dict of Mechanism
        Each node's equation.
    latents : dict or iterable, default ()
        Each hidden cause's distribution: a normal's standard deviation, a frozen scipy
        distribution, or a function `(rng, n) -> array`.
    hidden : node or iterable, default ()
        Nodes that are solved for but not reported, such as a network's hidden units.

    Examples
    --------
    >>> model = MSCM({"a": Mechanism(["b"], np.tanh), "b": Mechanism(["a"], lambda a: a / 2)})
    >>> model.graph
    MixedGraph(['a', 'b'], directed=[('a', 'b'), ('b', 'a')], bidirected=[])
    >>> model.sample(3, do={"a": 2.0}, seed=0)["a"].tolist()
    [2.0, 2.0, 2.0]
    """

    _damping = 0.0  # the share of its last value that a node of a loop keeps in each iteration

    def __init__(
        self,
        mechanisms: Mapping[Node, Mechanism],
        latents: Mapping[Node, Any] | Iterable[Node] = (),
        hidden: Any = (),
    ) -> None:
        self._mechanisms = dict(mechanisms)
        if not isinstance(latents, Mapping):
            latents = dict.fromkeys([latents] if isinstance(latents, str) else latents, 1.0)
        self._latents = dict(latents)
        self.hidden = node_set(hidden, self._mechanisms, "hidden")
        self.nodes = tuple(v for v in self._mechanisms if v not in self.hidden)
        everything = [*self._latents, *self._mechanisms]
        for node, mechanism in self._mechanisms.items():
            if not isinstance(mechanism, Mechanism):
                raise TypeError(f"Node {node!r} needs a Mechanism(parents, function) or neural().")
            if node in self._latents:
                raise ValueError(f"{node!r} is both a node and a latent. Rename one of them.")
            if strangers := set(mechanism.parents).difference(everything):
                parent = min(strangers, key=str)
                raise ValueError(
                    f"Parent {parent!r} of {node!r} is neither a node nor a latent. "
                    + suggestion(parent, everything)
                )
        edges = [(p, v) for v, m in self._mechanisms.items() for p in m.parents if p != v]
        self._full_graph = MixedGraph(everything, edges)

    @property
    def mechanisms(self) -> Mapping[Node, Mechanism]:
        """Each node's equation."""
        return MappingProxyType(self._mechanisms)

    @property
    def latents(self) -> Mapping[Node, Any]:
        """Each hidden cause's distribution."""
        return MappingProxyType(self._latents)

    @property
    def graph(self) -> MixedGraph:
        """The induced causal graph of the reported nodes."""
        return self._full_graph.latent_projection([*self._latents, *self.hidden])

    def __repr__(self) -> str:
        return f"<MSCM of {self.graph}>"

    def marginalize(self, nodes: Any) -> MSCM:
        """Return the same system with these nodes no longer reported.

        Parameters
        ----------
        nodes : node or iterable
            One node, or several.
        """
        hidden = self.hidden | node_set(nodes, self.nodes, "nodes")
        return self._with(self._mechanisms, hidden)

    def intervene(self, do: Any) -> MSCM:
        """Return the system under a perfect intervention.

        Parameters
        ----------
        do : dict or iterable
            Each target's fixed number or distribution. Targets that are merely listed are drawn
            from N(0, 1).
        """
        targets = node_set(list(do) if isinstance(do, Mapping) else do, self._mechanisms, "do")
        mechanisms = dict(self._mechanisms)
        for target in targets:
            setting: Any = do[target] if isinstance(do, Mapping) else _standard_normal
            fixed = isinstance(setting, Real)
            mechanisms[target] = neural(
                {}, setting if fixed else 0.0, "linear", noise=None if fixed else setting
            )
        return self._with(mechanisms, self.hidden)

    def _with(self, mechanisms: Mapping[Node, Mechanism], hidden: Any) -> MSCM:
        model = MSCM(mechanisms, self._latents, hidden)
        model._damping = self._damping
        return model

    def _groups(self) -> list[list[Node]]:
        """Return the nodes by strongly connected component, causes first."""
        components = self._full_graph.components
        groups = [[v for v in self._mechanisms if v in component] for component in components]
        return [group for group in groups if group]

    def _is_loop(self, group: list[Node]) -> bool:
        return len(group) > 1 or group[0] in self._mechanisms[group[0]].parents

    def is_contractive(self) -> bool:
        """Return whether the weights guarantee that iteration finds each loop's one solution.

        They do if the matrix of a loop's largest slopes has a spectral radius below 1, or if its
        weights, scaled by the activations' slopes, have a 2-norm below 1. The first test covers
        the row sums and the column sums. False means only that there is no guarantee.
        """
        return all(self._contracts(group) for group in self._groups() if self._is_loop(group))

    def _contracts(self, loop: list[Node]) -> bool:
        slopes, signed = np.zeros((2, len(loop), len(loop)))
        all_inside = True
        for row, node in enumerate(loop):
            parents, neuron = self._mechanisms[node].parents, self._mechanisms[node].function
            if not isinstance(neuron, Neuron):
                raise TypeError(
                    f"The slopes of {node!r} are unknown: only neural() mechanisms can be checked. "
                    "sample() raises ConvergenceError if a loop does not settle."
                )
            weights = (*neuron.weights, *neuron.outer)
            for k, (parent, slope) in enumerate(zip(parents, neuron.slopes, strict=True)):
                if parent in loop:
                    all_inside &= k < len(neuron.weights)
                    slopes[row, loop.index(parent)] += slope
                    signed[row, loop.index(parent)] += math.copysign(slope, weights[k])
        radius = np.abs(np.linalg.eigvals(slopes)).max()
        return bool(min(radius, np.linalg.norm(signed, 2) if all_inside else 1) < 1 - 1e-12)

    def sample(
        self, n: int, do: Any = (), seed: Any = None, *, tolerance: float = TOLERANCE
    ) -> pd.DataFrame:
        """Draw independent rows.

        Parameters
        ----------
        n : int
            The number of rows.
        do : dict or iterable, default ()
            An intervention, as in `intervene`.
        seed : int or numpy.random.Generator, optional
            The source of randomness.
        tolerance : float, default 1e-10
            Each loop is iterated from a random start until no value moves by more than this,
            relative to its size where that exceeds 1.
        """
        if not isinstance(n, Integral) or n < 0:
            raise ValueError(f"n must be a whole number of rows, not {n!r}.")
        model, rng = self.intervene(do), np.random.default_rng(seed)
        values = {u: _draw(d, rng, n, f"Latent {u!r}") for u, d in model.latents.items()}
        for group in model._groups():
            noise = {
                v: _draw(model.mechanisms[v].noise, rng, n, f"The noise of {v!r}") for v in group
            }
            if not model._is_loop(group):
                values[group[0]] = model._apply(group[0], values, noise[group[0]])
                continue
            values.update({v: rng.standard_normal(n) for v in group})
            for first in range(0, n, CHUNK_ROWS):
                rows = slice(first, first + CHUNK_ROWS)
                chunk = {v: column[rows] for v, column in values.items()}
                model._settle(group, chunk, {v: noise[v][rows] for v in group}, tolerance)
                for v in group:
                    values[v][rows] = chunk[v]
            # What takes few values went round the loop as its mean plus noise.
            values |= {
                v: finish(*(values[p] for p in model.mechanisms[v].parents), noise[v])
                for v in group
                if (finish := getattr(model.mechanisms[v].function, "after_loop", None))
            }
        return pd.DataFrame({v: values[v] for v in self.nodes})

    def _apply(self, node: Node, values: Columns, noise: np.ndarray) -> np.ndarray:
        mechanism = self._mechanisms[node]
        inputs = [values[p] for p in mechanism.parents] + ([] if mechanism.additive else [noise])
        output = _column(mechanism.function(*inputs), len(noise), f"The mechanism of {node!r}")
        return output + (noise if mechanism.additive else 0.0)

    def _settle(self, loop: list[Node], values: Columns, noise: Columns, tolerance: float) -> None:
        start = dict(values)
        for slower in SLOWER if self._damping else SLOWER[:1]:
            damping = 1 - (1 - self._damping) / slower
            values.update(start)
            with np.errstate(over="ignore", invalid="ignore"):
                if self._iterate(loop, values, noise, tolerance, damping):
                    return
        raise ConvergenceError(
            f"The loop of {listing(loop)} does not converge. Weaken its feedback: for neural "
            "mechanisms it is enough that each node's absolute weights sum to less than 1."
        )

    def _iterate(
        self, loop: list[Node], values: Columns, noise: Columns, tolerance: float, damping: float
    ) -> bool:
        for _ in range(MAX_ITERATIONS):
            # All at once: updating in turn can diverge where the whole map is a contraction.
            new = {v: self._apply(v, values, noise[v]) for v in loop}
            moves = [np.abs(new[v] - values[v]) / np.maximum(np.abs(new[v]), 1) for v in loop]
            largest = np.max([move.max() for move in moves])
            values.update({v: new[v] + damping * (values[v] - new[v]) for v in loop})
            if largest <= tolerance or not np.isfinite(largest):
                break
        return bool(largest <= tolerance)
