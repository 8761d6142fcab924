"""The evidence of a problem, as columns: the statements, and the tests behind them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from ..graphs.nodes import Node, suggestion
from ..solvers.problem import BIT, MAX_NODES, MAX_STATEMENTS, SCALE, Flags, Ints, members
from .statement import Statement, is_variable
from .weights import WEIGHT_CAP, weigh_tests


def node_mask(positions: Iterable[int]) -> int:
    mask = sum(1 << position for position in set(positions))
    return mask - (1 << 64) if mask >> 63 else mask


@dataclass(frozen=True, eq=False)
class TestLog:
    """The test behind each statement."""

    method: str
    oracle: bool
    alpha: float
    plan: str  # which conditioning sets were used
    complete: bool  # False if the time limit cut the tests short
    labels: tuple[Node, ...]  # of the datasets
    notes: tuple[str, ...]  # what the user should know about the data that were used
    dataset: Ints
    rows: Ints
    log_p: np.ndarray
    alpha_chosen: bool = False  # from the rows and the number of pairs, and not by the user
    guided: bool = False


@dataclass(frozen=True, eq=False)
class Evidence:
    """Statements whose nodes are positions in `nodes`, and whose sets are bit masks of those."""

    nodes: tuple[Node, ...]
    x: Ints
    y: Ints
    given: Ints
    intervened: Ints
    weight: np.ndarray
    tests: TestLog | None = None

    @classmethod
    def from_statements(cls, statements: Iterable[Any], nodes: tuple[Node, ...]) -> Evidence:
        """Read statements. Context and selection nodes need not be listed in `nodes`."""
        position: dict[Node, int] = {}

        def add(node: Node) -> int:
            if len(position) == MAX_NODES:
                raise ValueError(f"There are too many nodes: the limit is {MAX_NODES}. Drop some.")
            return position.setdefault(node, len(position))

        def find(node: Node) -> int:
            return position[node] if node in position or is_variable(node) else add(node)

        @cache
        def mask(group: frozenset[Node]) -> int:
            return node_mask(map(find, group))

        for node in nodes:
            add(node)
        rows: list[tuple[int, ...]] = []
        weights = []
        statements = list(islice(statements, MAX_STATEMENTS + 1))
        if len(statements) > MAX_STATEMENTS:
            raise ValueError(f"statements: the limit is {MAX_STATEMENTS:,}. Pass fewer.")
        for item in statements:
            if not isinstance(item, Statement | list | tuple):
                raise TypeError(f"statements must hold Statement objects, not {item!r}.")
            s = item if isinstance(item, Statement) else Statement(*item)
            try:
                rows.append((find(s.x), find(s.y), mask(s.given), mask(s.intervened)))
            except KeyError as error:
                raise ValueError(
                    f"The statement '{s}' mentions {error.args[0]!r}, which is not in nodes. "
                    + suggestion(error.args[0], nodes)
                ) from None
            weights.append(s.weight)
        x, y, given, intervened = np.array(rows, np.int64).reshape(-1, 4).T
        return cls(tuple(position), x, y, given, intervened, np.array(weights, float))

    def statements(self, positions: Any = slice(None)) -> tuple[Statement, ...]:
        nodes = self.nodes

        @cache
        def group(mask: int) -> frozenset[Node]:
            return frozenset(nodes[v] for v in members(mask))

        columns = (self.x, self.y, self.given, self.intervened, self.weight)
        return tuple(
            Statement(nodes[x], nodes[y], group(given), group(intervened), weight)
            for x, y, given, intervened, weight in zip(
                *(column[positions].tolist() for column in columns), strict=True
            )
        )

    def with_alpha(self, alpha: float) -> Evidence:
        if self.tests is None:
            raise ValueError("alpha: this result came from solve(), so it has no tests to reweigh.")
        weight = weigh_tests(self.tests.log_p, alpha, oracle=self.tests.oracle)
        return replace(
            self, weight=weight, tests=replace(self.tests, alpha=alpha, alpha_chosen=False)
        )

    def renumbered(self, graph: Flags, nodes: Sequence[Node]) -> Flags:
        """Return a graph `[kind, a, b]` on these nodes in this evidence's order."""
        position = {node: k for k, node in enumerate(nodes)}
        order = [position[node] for node in self.nodes]
        return graph[:, order][:, :, order]

    def in_canonical_order(self) -> Evidence:
        """Order the nodes by their evidence, so that ties break alike for any column order."""
        size = len(self.nodes)
        weight = np.round(np.clip(self.weight, -2 * WEIGHT_CAP, 2 * WEIGHT_CAP) * SCALE)
        ends = np.bincount(self.x, weight, size) + np.bincount(self.y, weight, size)

        def key(v: int) -> tuple[float, float, float, str]:
            given, cut = (
                weight[(sets & BIT[v]) != 0].sum() for sets in (self.given, self.intervened)
            )
            return ends[v], given, cut, repr(self.nodes[v])

        return self._reordered(sorted(range(size), key=key))

    def _reordered(self, order: Sequence[int]) -> Evidence:
        moved_to = np.argsort(order)

        def move(masks: Ints) -> Ints:
            distinct, inverse = np.unique(masks, return_inverse=True)
            moved = np.zeros_like(distinct)
            for old, new in enumerate(moved_to):
                moved |= np.where(distinct & BIT[old], BIT[new], 0)
            return moved[inverse]

        return replace(
            self,
            nodes=tuple(self.nodes[v] for v in order),
            x=moved_to[self.x],
            y=moved_to[self.y],
            given=move(self.given),
            intervened=move(self.intervened),
        )
