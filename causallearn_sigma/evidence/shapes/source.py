"""From the linked pairs of a graph to statements on which way they point.

A variable's own noise acts like a soft intervention on it, so the solvers need nothing new. For
x → y, y does not follow x's noise once x is given, and x does follow y's once y is given. In a
two-cycle, each follows the other's.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from ...data.datasets import Dataset
from ...graphs.nodes import Node
from ...solvers.problem import BIDIRECTED, DIRECTED, Flags
from ...statements.record import ShapeFinding
from ...statements.source import Scope
from ...statements.statement import Noise, Statement
from ...support.runtime import Runtime, TaskControl
from .pair_test import PASSES, Shape, ShapeTest

LEAST_Z, MOST_WEIGHT = 2.0, 20.0  # a heavier shape would override the tests of independence
# A hidden cause can pass for a two-cycle, so both directions must fail plainly.
PLAINLY_FAILS = -9.0
MOST_GIVEN = 10
TURNS = 3  # each tests the pairs whose causes the last one changed
LEAST_SHARED = 300  # pairs, from which workers are worth starting
TIME_SHARE = 0.7  # of a time limit, so that some is left for the search

Ask = tuple[int, int, int, tuple[int, ...]]  # a dataset, two variables, and those given


def speaks_for(shape: Shape) -> bool:
    """Return whether x → y is likelier, passes its check, and is no artefact of the scales."""
    return shape.z > LEAST_Z and shape.forward > PASSES > shape.rescaled


def shows_two_cycle(shape: Shape) -> bool:
    one_way = max(shape.forward, shape.backward)
    fits = shape.cycle_z > LEAST_Z and shape.cycle > PASSES
    return fits and one_way < PLAINLY_FAILS and shape.rescaled < PASSES


class Shapes:
    """Variables are positions in `nodes`."""

    def __init__(
        self,
        datasets: Sequence[tuple[Dataset, frozenset[Node]]],
        targets: Collection[Node],
        shapeless: Collection[Node],
        scope: Scope,
        runtime: Runtime,
    ) -> None:
        """Each dataset comes with the variables that are constant in it, and so always given.

        Between two `targets`, the experiments tell the direction, and no assumption is needed.
        """
        self.nodes, self.variables, self.labels = scope.nodes, scope.variables, scope.labels
        self.runtime, self._is_target = runtime, np.array([v in targets for v in scope.nodes])
        datasets = sorted(datasets, key=lambda pair: (bool(pair[0].cut), -len(pair[0].values)))
        self.tests = [ShapeTest(d) for d, _ in datasets]
        self.fixed = [fixed for _, fixed in datasets]
        position = {node: k for k, node in enumerate(scope.nodes)}
        self._columns = [
            {position[v]: k for k, v in enumerate(d.columns) if v not in d.constants}
            for d, _ in datasets
        ]
        self._shapeless = shapeless
        self.gaussian: Collection[int] = ()  # between two of these there is no shape to read
        self._known: dict[Ask, Shape | None] = {}
        self._current: list[tuple[Ask, Shape]] = []

    def _dataset_for(self, x: int, y: int) -> int | None:
        if self.nodes[x] in self._shapeless or self.nodes[y] in self._shapeless:
            return None
        if x in self.gaussian and y in self.gaussian:
            return None
        for k, (test, column) in enumerate(zip(self.tests, self._columns, strict=True)):
            if all(
                v in column and self.nodes[v] not in test.dataset.cut and test.has_shape(column[v])
                for v in (x, y)
            ):
                return k
        return None

    def check(self, graph: Flags) -> bool:
        """Shapes alone call for no further round."""
        self.turned(graph)
        return False

    def turned(self, graph: Flags) -> Flags:
        """Test a graph's linked pairs, each given its causes. Return it with its edges turned."""
        graph, measured = graph.copy(), slice(self.variables)
        directed = graph[DIRECTED, measured, measured]
        linked = np.triu(directed | directed.T | graph[BIDIRECTED, measured, measured], 1)
        linked &= ~np.outer(self._is_target[measured], self._is_target[measured])
        pairs = [(self._dataset_for(x, y), x, y) for x, y in np.argwhere(linked).tolist()]
        for _ in range(TURNS):
            one_way = directed & ~directed.T  # a partner in a two-cycle is an effect too
            asks = [(k, x, y, self._causes(one_way, k, x, y)) for k, x, y in pairs if k is not None]
            self._run(asks)
            asks = [self._widened(ask, directed) for ask in asks]
            self._run(asks)
            self._current = [(ask, shape) for ask in asks if (shape := self._known.get(ask))]
            before = directed.copy()
            for (_, x, y, _), shape in self._current:
                if shows_two_cycle(shape):
                    directed[x, y] = directed[y, x] = True
                elif abs(shape.z) > LEAST_Z and shape.rescaled < PASSES:
                    directed[x, y], directed[y, x] = shape.z > 0, shape.z < 0
            if (before == directed).all():
                break
        return graph

    def _causes(self, directed: Flags, k: int, x: int, y: int) -> tuple[int, ...]:
        count = directed[:, [x, y]].sum(axis=1)
        causes = sorted(np.flatnonzero(count).tolist(), key=lambda v: -count[v])
        usable = [v for v in causes if v in self._columns[k] and v not in (x, y)]
        return tuple(sorted(usable[:MOST_GIVEN]))

    def _widened(self, ask: Ask, directed: Flags) -> Ask:
        """Two causes that are left out look like a two-cycle, so give all that were ever likely."""
        (k, x, y, given), shape = ask, self._known.get(ask)
        if not shape or shape.cycle_z <= LEAST_Z:
            return ask
        earlier = [v for known in self._known if known[:3] == ask[:3] for v in known[3]]
        wider = dict.fromkeys([*given, *(v for v in earlier if not directed[[x, y], v].any())])
        return k, x, y, tuple(sorted(list(wider)[:MOST_GIVEN]))

    def _run(self, asks: list[Ask]) -> None:
        if not (asks := [ask for ask in asks if ask not in self._known]):
            return
        runtime = self.runtime if len(asks) >= LEAST_SHARED else self.runtime.serial()
        count, batches = runtime.workers, []
        for k in sorted({ask[0] for ask in asks}):
            of_table = [ask for ask in asks if ask[0] == k]
            batches += [of_table[first::count] for first in range(min(count, len(of_table)))]
        tasks = (
            (self.tests[k], [(at[x], at[y], [at[v] for v in given]) for _, x, y, given in batch])
            for batch in batches
            for k, at in [(batch[0][0], self._columns[batch[0][0]])]
        )
        with runtime.stage("Reading the noise", len(asks)) as control:
            control = control.until(runtime.deadline(TIME_SHARE))
            found = runtime.map(_answers, tasks, control, prefer="processes")
            for batch, shapes in zip(batches, found, strict=True):
                self._known.update(zip(batch, shapes, strict=False))

    def _both_ways(self) -> Iterator[tuple[Ask, Shape]]:
        for (k, x, y, given), shape in self._current:
            yield (k, x, y, given), shape
            yield (k, y, x, given), shape.reversed()

    def findings(self) -> Iterator[ShapeFinding]:
        for (k, a, b, given), shape in self._both_ways():
            x, y, dataset = self.nodes[a], self.nodes[b], self.tests[k].dataset
            rest = {*(self.nodes[v] for v in given), *self.fixed[k], *self.nodes[self.variables :]}
            # Given variables are held still in the fit, so no loop runs through them.
            cut, claims = dataset.cut | {self.nodes[v] for v in given}, []
            if shows_two_cycle(shape):
                cut |= {*self.nodes[: self.variables]} - {x, y}  # no detour is to explain it
                claims = [(y, x, rest, -_weight(shape.cycle_z), shape.backward)]
            elif speaks_for(shape):
                claims = [
                    (y, x, {x, *rest}, _weight(shape.z), shape.forward),
                    (x, y, {y, *rest}, -_weight(shape.z), shape.backward),
                ]
            for end, noisy, held, weight, log_p in claims:
                statement = Statement(end, Noise.of(noisy), held, cut, weight)
                yield ShapeFinding(statement, self.labels.index(dataset.label), shape.rows, log_p)


def _weight(z: float) -> float:
    return round(min(z * z, MOST_WEIGHT), 3)


def _answers(
    test: ShapeTest, queries: Sequence[tuple[int, int, list[int]]], control: TaskControl
) -> list[Shape | None]:
    found = []
    for query in queries:
        if control.expired:
            break
        found.append(test.answer(*query))
        control.advance(1)
    return found
