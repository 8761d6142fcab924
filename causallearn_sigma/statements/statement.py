"""One weighted claim about independence, and the extra nodes that it may mention."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

from ..graphs.nodes import Node, one_or_several


@dataclass(frozen=True)
class Context:
    """The node of an intervention with unknown targets. Its children are the targets.

    Parameters
    ----------
    condition : label
        The label of the condition's dataset.
    """

    condition: Node

    def __str__(self) -> str:
        return f"condition {self.condition}"


@dataclass(frozen=True)
class Selection:
    """A node that decides which rows are recorded. It has no children, and is always given.

    Parameters
    ----------
    number : int
        Which of the selection nodes, from 1.
    """

    number: int

    def __str__(self) -> str:
        return f"selection {self.number}"


@dataclass(frozen=True, init=False)
class Shift:
    """A condition with known targets, as one end of a statement. It takes up no node.

    `Statement(y, shift, given)` says that `y`, given those nodes, is distributed in the condition
    as in the baseline. That holds if a new parent of the targets would be separated from `y`.

    Parameters
    ----------
    condition : label
        The label of the condition's dataset.
    targets : node or iterable
        What the condition acts on.
    wording : str, optional
        What was done, as it is to be printed.

    Examples
    --------
    >>> print(Statement("c", Shift("knockout", ["a"], "a is held at −2"), weight=-9))
    c shifts when a is held at −2 (weight -9)
    """

    condition: Node
    targets: tuple[Node, ...]
    wording: str

    def __init__(self, condition: Node, targets: Any, wording: str = "") -> None:
        targets = tuple(sorted(set(one_or_several(targets)), key=str))
        if not targets:
            raise ValueError(f"The Shift of {condition!r} needs a target. List what was changed.")
        object.__setattr__(self, "condition", condition)
        object.__setattr__(self, "targets", targets)
        object.__setattr__(self, "wording", wording or f"{set_text(targets)} is intervened on")

    def __str__(self) -> str:
        return f"condition {self.condition}"


class Noise(Shift):
    """A variable's own noise, which acts on it as a soft intervention would."""

    @classmethod
    def of(cls, variable: Node) -> Noise:
        return cls(f"noise of {variable}", (variable,))

    def __str__(self) -> str:
        return str(self.condition)


def is_variable(node: Node) -> bool:
    return not isinstance(node, Context | Selection | Shift)


def set_text(nodes: Iterable[Node]) -> str:
    return "{" + ", ".join(sorted(map(str, nodes))) + "}"


@dataclass(frozen=True, init=False, slots=True)
class Statement:
    """`x` is independent of `y` given some nodes, under a perfect intervention on some nodes.

    Parameters
    ----------
    x, y : node
        The two ends. One may be a `Context` or a `Shift`.
    given : node or iterable, default ()
        The nodes that are conditioned on.
    intervened : node or iterable, default ()
        The nodes that are cut off from their causes.
    weight : float, default 1.0
        Positive for independence, negative for dependence, and infinite for a hard constraint. It
        counts to the nearest thousandth.

    Examples
    --------
    >>> print(Statement("a", "b", given=["c"], weight=-2.5))
    a and b are dependent given {c} (weight -2.5)
    """

    x: Node
    y: Node
    given: frozenset[Node]
    intervened: frozenset[Node]
    weight: float

    def __init__(
        self, x: Node, y: Node, given: Any = (), intervened: Any = (), weight: float = 1.0
    ) -> None:
        if (type(weight) is not float and not isinstance(weight, Real)) or math.isnan(weight):
            raise ValueError(f"The weight of the statement on {x!r} and {y!r} must be a number.")
        given = given if type(given) is frozenset else frozenset(one_or_several(given))
        intervened = (
            intervened if type(intervened) is frozenset else frozenset(one_or_several(intervened))
        )
        if x == y or x in given or y in given:
            raise ValueError(
                f"A statement needs two different nodes outside `given`, "
                f"not {x!r} and {y!r} given {set_text(given)}."
            )
        if isinstance(x, Shift):
            x, y = y, x
        if isinstance(y, Shift) and not is_variable(x):
            raise ValueError(f"A Shift must be paired with a variable, not with {x!r}.")
        assign = object.__setattr__
        assign(self, "x", x)
        assign(self, "y", y)
        assign(self, "given", given)
        assign(self, "intervened", intervened)
        assign(self, "weight", float(weight))

    def __str__(self) -> str:
        return self._text()

    def _text(self, hidden: frozenset[Node] = frozenset()) -> str:
        """Return the statement in words, without the `hidden` nodes of its two sets."""
        given, intervened = self.given - hidden, self.intervened - hidden
        text = f"{self.x} and {self.y} are {'independent' if self.weight > 0 else 'dependent'}"
        if isinstance(self.y, Noise):
            (cause,), verb = self.y.targets, "fits" if self.weight > 0 else "does not fit"
            claim = f"{verb} {cause} → " if cause in given else f"shows that {cause} affects "
            given, intervened = given - {cause}, intervened - given
            text = f"the shape of the noise {claim}{self.x}" + "," * bool(given)
        elif isinstance(self.y, Shift):
            verb = "does not shift" if self.weight > 0 else "shifts"
            text = f"{self.x} {verb} when {self.y.wording}" + "," * bool(given)
        if given:
            text += f" given {set_text(given)}"
        if intervened:
            text += f" under intervention on {set_text(intervened)}"
        return f"{text} (weight {self.weight:g})"
