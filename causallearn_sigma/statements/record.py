"""The evidence of a problem, as columns: the statements, and the tests behind them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..graphs.nodes import Node, suggestion
from ..solvers.limits import MAX_NODES, MAX_STATEMENTS
from ..solvers.masks import from_lists, listed, mask_array, node_mask, nodes_of
from ..solvers.problem import SCALE, Flags, Ints
from .statement import Noise, Shift, Statement, is_variable
from .weights import WEIGHT_CAP, weigh_tests

POOLED = "pooled"  # the label of datasets that are tested as one table


class ShapeFinding(NamedTuple):
    """A statement from the shape of the noise, with its test."""

    statement: Statement
    dataset: int
    rows: int
    log_p: float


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
    shapes: tuple[ShapeFinding, ...] | None = None  # None if the noise was not looked at
    uses_shapes: bool = False  # whether those are among the statements
    procedure: str = ""  # `sigma_cd`'s method; results from before the draws have none
    drifts: tuple[float, ...] = ()  # of each dataset's means; infinite where they were not compared
    inflation_factor: float = 1.0  # what the χ² of each pair was divided by
    cleared: float = 0.0  # the least weight of the independence of variables that have no statement


@dataclass(frozen=True, eq=False)
class Evidence:
    """Statements whose nodes are positions in `nodes`, and whose sets are bit masks of those.

    A `y` past the nodes is a position in `shifts`.
    """

    nodes: tuple[Node, ...]
    x: Ints
    y: Ints
    given: np.ndarray  # of Python integers
    intervened: np.ndarray
    weight: np.ndarray
    tests: TestLog | None = None
    shifts: tuple[Shift, ...] = ()

    @classmethod
    def from_statements(cls, statements: Iterable[Any], nodes: tuple[Node, ...]) -> Evidence:
        """Read statements. Context and selection nodes need not be listed in `nodes`."""
        position: dict[Node, int] = {}
        shifts: dict[Shift, int] = {}

        def add(node: Node) -> int:
            if len(position) == MAX_NODES:
                raise ValueError(f"There are too many nodes: the limit is {MAX_NODES}. Drop some.")
            return position.setdefault(node, len(position))

        def find(node: Node) -> int:
            plain = node in position or is_variable(node) or isinstance(node, Shift)
            return position[node] if plain else add(node)

        def find_end(node: Node) -> int:
            if not isinstance(node, Shift):
                return find(node)
            mask(frozenset(node.targets))
            return -1 - shifts.setdefault(node, len(shifts))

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
                rows.append((find(s.x), find_end(s.y), mask(s.given), mask(s.intervened)))
            except KeyError as error:
                raise ValueError(
                    f"The statement '{s}' mentions {error.args[0]!r}, which is not in nodes. "
                    + suggestion(error.args[0], nodes)
                ) from None
            weights.append(s.weight)
        x, y = (np.array([row[k] for row in rows], np.int64) for k in (0, 1))
        given, cut = (mask_array(row[k] for row in rows) for k in (2, 3))
        y = np.where(y < 0, len(position) - 1 - y, y)
        return cls(tuple(position), x, y, given, cut, np.array(weights, float), None, tuple(shifts))

    def statements(self, positions: Any = slice(None)) -> tuple[Statement, ...]:
        nodes = (*self.nodes, *self.shifts)

        @cache
        def group(mask: int) -> frozenset[Node]:
            return frozenset(nodes[v] for v in nodes_of(mask))

        columns = (self.x, self.y, self.given, self.intervened, self.weight)
        return tuple(
            Statement(nodes[x], nodes[y], group(given), group(intervened), weight)
            for x, y, given, intervened, weight in zip(
                *(column[positions].tolist() for column in columns), strict=True
            )
        )

    def least_change(self, variable: Node, condition: Node) -> int | None:
        """Return the position of the statement that shows a variable's shift least, if any."""
        ends = [len(self.nodes) + k for k, s in enumerate(self.shifts) if s.condition == condition]
        about = np.flatnonzero(self.x == self.nodes.index(variable))
        about = about[np.isin(self.y[about], ends) & (self.weight[about] != 0)]
        return int(about[self.weight[about].argmax()]) if len(about) else None

    def change_of(self, variable: Node, condition: Node) -> float:
        """Return the weight for a shift of the variable, in the test that shows it least."""
        least = self.least_change(variable, condition)
        return 0.0 if least is None else -float(self.weight[least])

    def with_alpha(self, alpha: float) -> Evidence:
        if self.tests is None:
            raise ValueError("alpha: this result came from solve(), so it has no tests to reweigh.")
        weight = weigh_tests(self.tests.log_p, alpha, oracle=self.tests.oracle)
        weight[(self.weight == 0) & (self.y >= len(self.nodes))] = 0  # no target was seen to move
        tests = replace(self.tests, alpha=alpha, alpha_chosen=False)
        return replace(self, weight=np.where(self.is_shape, self.weight, weight), tests=tests)

    @property
    def is_shape(self) -> Flags:
        """Whether each statement is on the shape of the noise."""
        return np.array([isinstance(end, Noise) for end in (*self.nodes, *self.shifts)])[self.y]

    def with_shapes(self, wanted: bool) -> Evidence:
        """Put the findings on shapes among the statements, or set them aside."""
        tests = self.tests
        if tests is None or (wanted and tests.shapes is None):
            raise ValueError(
                "shapes: the noise was not looked at for this result. "
                "Call sigma_cd() with shapes=True."
            )
        found, kept = tests.shapes if wanted and tests.shapes else (), ~self.is_shape
        added = Evidence.from_statements([finding.statement for finding in found], self.nodes)
        shifts = tuple(end for end in self.shifts if not isinstance(end, Noise))
        added = replace(added, y=added.y + len(shifts))

        def joined(column: np.ndarray, more: Any) -> np.ndarray:
            return np.concatenate([column[kept], np.array(more, column.dtype)])

        log = {
            name: joined(getattr(tests, name), [getattr(finding, name) for finding in found])
            for name in ("dataset", "rows", "log_p")
        }
        x, y, given, intervened, weight = (
            joined(getattr(self, name), getattr(added, name))
            for name in ("x", "y", "given", "intervened", "weight")
        )
        tests = replace(tests, uses_shapes=wanted, **log)  # type: ignore[arg-type]
        return Evidence(self.nodes, x, y, given, intervened, weight, tests, shifts + added.shifts)

    def renumbered(self, graph: Flags, nodes: Sequence[Node]) -> Flags:
        """Return a graph `[kind, a, b]` on these nodes in this evidence's order."""
        position = {node: k for k, node in enumerate(nodes)}
        order = [position[node] for node in self.nodes]
        return graph[:, order][:, :, order]

    def in_canonical_order(self) -> Evidence:
        """Order the nodes by their evidence, so that ties break alike for any column order."""
        size = len(self.nodes)
        weight = np.round(np.clip(self.weight, -2 * WEIGHT_CAP, 2 * WEIGHT_CAP) * SCALE)
        ends = np.bincount(self.x, weight, size) + np.bincount(self.y, weight, size)[:size]
        sets = [listed(masks, size) for masks in (self.given, self.intervened)]
        given, cut = (np.bincount(v, weight[k], size) for k, v in sets)
        order = sorted(range(size), key=lambda v: (ends[v], given[v], cut[v], repr(self.nodes[v])))
        moved_to = np.argsort([*order, *range(size, size + len(self.shifts))], kind="stable")
        return replace(
            self,
            nodes=tuple(self.nodes[v] for v in order),
            x=moved_to[self.x],
            y=moved_to[self.y],
            given=from_lists(sets[0][0], moved_to[sets[0][1]], len(self.x)),
            intervened=from_lists(sets[1][0], moved_to[sets[1][1]], len(self.x)),
        )
