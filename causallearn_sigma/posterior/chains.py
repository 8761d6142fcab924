"""One Markov chain: its arrays, its burn-in and its draws, in slices that answer Ctrl-C."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..solvers.compilation import compile_kernel
from ..solvers.compiled.facts import Rules
from ..solvers.compiled.reach import LOOP
from ..solvers.lanes import vectors
from ..solvers.problem import BIDIRECTED, DIRECTED, EDGE_ROWS, GRAPH_ROWS, Flags, Ints, pack
from ..support.runtime import Runtime, TaskControl
from .compiled.chain import END_OF_DRAW, WORK, Position, Target, advance
from .compiled.curves import KNOTS, MOST_COLUMNS, Design
from .compiled.equations import FACTOR, MOST_EQUATIONS, MOST_TERMS, Equations
from .compiled.equivalents import KEY, NODE_FACTS, reverse_covered
from .compiled.graph import Block
from .compiled.hidden import CorrelatedErrors
from .compiled.linear import Loops
from .compiled.loss import LOSS, Views
from .compiled.moves import MOST_CHANGES
from .compiled.noise import MOST_BINS
from .compiled.scores import Likelihood, Memory, Workspace
from .compiled.shapes import Noises
from .compiled.tallies import MOST_CELLS
from .likelihood import KNOT_REACH

POOL, LOG = 1 << 19, 2048  # products of one block; changes of one annealing
STEPS_AT_ONCE = 2000  # between two looks at the clock
NOISE_KNOTS = np.linspace(-KNOT_REACH, KNOT_REACH, KNOTS)
ANNEALING_STEPS, HOTTEST = 300, 3.0


class Plan(NamedTuple):
    first_temperature: float  # of the whole graph, from which it cools before the annealings
    annealings: int
    steps: int  # between two draws
    draws: int
    most_work: float  # for each step; large blocks shorten a chain beyond that
    has_equivalents: bool = False  # whether graphs with the same independences fit alike


class Run(NamedTuple):
    draws: list[Ints]  # each one's edges, as positions in an array `[kind, a, b]`
    last: Flags
    work: int  # that its blocks took


def _ints(*shape: int) -> Ints:
    return np.zeros(shape, np.int64)


def workspace(data: Likelihood, size: int, *, reports: bool = False) -> Workspace:
    most, conditions = MOST_EQUATIONS, len(data.moments.counts)
    rows, slots = data.sample.values.shape[1], 1 << (max(size, 32) * 4000).bit_length()
    square, line, sample = (most, most), most + 1, data.sample
    inputs = np.empty((len(sample.values) + 2 * most, rows))
    inputs[: len(sample.values)] = sample.values
    return Workspace(
        Equations(
            _ints(most, FACTOR + 1),
            _ints(most, MOST_TERMS),
            _ints(len(data.moments.products)),
            np.zeros((most, MOST_TERMS)),
            _ints(*square),
            _ints(*square),
            np.zeros(square),
            np.empty(POOL),
            _ints(conditions),
            _ints(conditions + 1),
        ),
        Loops(
            np.zeros(square),
            np.zeros(line),
            np.zeros(line),
            _ints(most, MOST_TERMS),
            np.zeros((4, line)),
        ),
        CorrelatedErrors(
            np.zeros(square),
            np.zeros(square),
            np.zeros(line),
            _ints(line),
            np.zeros(line),
            np.zeros(most**2),
            conditions > 1,
        ),
        Design(
            inputs,
            np.vstack([sample.knots, np.tile(NOISE_KNOTS, (2 * most, 1))]),
            sample.first_row,
            _ints(most + MOST_TERMS),
            np.zeros(most + MOST_TERMS),
            np.empty((MOST_COLUMNS, rows)),
            np.zeros(MOST_COLUMNS**2),
            np.zeros((2, MOST_COLUMNS)),
            np.zeros(rows),
            np.zeros((3, rows)),
        ),
        Noises(
            np.empty((most, rows)),
            _ints(most),
            np.zeros(most),
            _ints(most),
            np.zeros(most),
            np.zeros(most),
            _ints(most),
            np.zeros(MOST_BINS + 3),
        ),
        Memory(_ints(slots), np.empty(slots), np.empty(slots, np.int64), np.empty(slots)),
        _ints(size),
        np.zeros(size),
        _ints(size) - 1,
        _ints((size + 63) // 64),
        np.zeros(len(data.categories.weights), np.int32),
        np.empty(MOST_CELLS),
        np.zeros(1),
        np.zeros((size * reports, 2 + rows)),
    )


def _as_words(sets: Flags) -> Ints:
    padded = np.pad(sets, ((0, 0), (0, 0), (0, -sets.shape[-1] % 64)))
    return np.packbits(padded, axis=-1, bitorder="little").view("<i8").astype(np.int64, order="C")


def _writable(value: Any) -> Any:
    """joblib and Dask hand over read-only arrays, for which numba would compile all again."""
    if isinstance(value, tuple):
        return type(value)(*map(_writable, value))
    is_locked = isinstance(value, np.ndarray) and not value.flags.writeable
    return np.array(value) if is_locked or isinstance(value, np.memmap) else value


class MarkovChain:
    def __init__(
        self, target: Target, rules: Rules, graph: Flags, seed: int, space: Workspace | None = None
    ) -> None:
        """Chains that run in turn may share a workspace, and with it the scores already known."""
        self.target, size = _writable(target), len(graph[0])
        self.space = space or workspace(target.likelihood, size)
        place, width = target.windows.place, target.windows.lanes.masks.shape[1]
        graphs = _ints(place.shape[1], GRAPH_ROWS, width)
        for view, positions in zip(graphs, place.T, strict=True):
            nodes = np.flatnonzero(positions >= 0)[
                np.argsort(positions[positions >= 0], kind="stable")
            ]
            view[:EDGE_ROWS, : len(nodes)] = pack(graph[:, nodes][:, :, nodes])
        sets = _as_words(np.array([graph[DIRECTED].T, graph[BIDIRECTED], graph[DIRECTED]]))
        self.at = Position(
            sets,
            np.zeros((2, size)),
            np.tile(np.arange(size, dtype=np.int64), (2, 1)),
            Block(_ints(size), _ints(size), _ints(size), _ints(3, sets.shape[2]), _ints(size + 1)),
            Views(
                graphs,
                _ints(len(graphs), 3),
                vectors(1, width, LOOP + 1),
                Rules(*map(np.array, rules)),
            ),
            _ints(size + 2 * LOG + 1),
            _ints(size),
            _ints(MOST_CHANGES, 3),
            _ints(LOG, 3),
            np.full(1, seed, np.int64),
            _ints(3),
        )
        self._advance(_ints(1), 0, 0)

    def _advance(
        self, out: Ints, times: int, steps: int, temperature: float = 1.0, *, is_local: bool = False
    ) -> int:
        return advance(self.target, self.at, self.space, out, times, steps, temperature, is_local)

    @property
    def graph(self) -> Flags:
        sets = np.unpackbits(self.at.sets.astype("<i8").view(np.uint8), axis=-1, bitorder="little")
        return sets[:EDGE_ROWS, :, : sets.shape[1]].swapaxes(1, 2).astype(bool)

    @property
    def score(self) -> float:
        return float(self.at.scores[0].sum())

    @property
    def log_weight(self) -> float:
        return self.score - float(self.at.views.losses[:, LOSS].sum()) * self.target.per_loss

    def run(self, plan: Plan, control: TaskControl) -> Run:
        """Work beyond the plan's is saved by taking fewer steps, so one seed gives one answer."""
        size, draws = self.at.sets.shape[1], list[Ints]()
        can_move = len(self.target.near.owner) > 0
        most_work = plan.most_work * plan.annealings * ANNEALING_STEPS
        steps, draws_at_once = plan.steps, max(STEPS_AT_ONCE // plan.steps, 1)
        out = np.empty(draws_at_once * (3 * size * size // 2 + 1), np.int64)
        for temperature in np.geomspace(
            plan.first_temperature,
            1,
            plan.annealings if plan.first_temperature > 1 and can_move else 0,
        ):
            if not (control.expired or self.at.tallies[WORK] > most_work / 2):
                self._advance(out, 1, ANNEALING_STEPS, float(temperature))
        at_once = STEPS_AT_ONCE // ANNEALING_STEPS
        for done in range(0, plan.annealings * can_move, at_once):
            if control.expired or self.at.tallies[WORK] > most_work:
                break
            times = min(at_once, plan.annealings - done)
            self._advance(_ints(1), times, ANNEALING_STEPS, HOTTEST, is_local=True)
            control.advance(times * ANNEALING_STEPS)
        while can_move and len(draws) < plan.draws and not (draws and control.expired):
            times, before = min(draws_at_once, plan.draws - len(draws)), self.at.tallies[WORK]
            written = out[: self._advance(out, times, steps if not control.expired else 1)]
            draws += [
                draw[:-1].copy()
                for draw in np.split(written, np.flatnonzero(written == END_OF_DRAW)[:-1] + 1)
            ]
            each = max((self.at.tallies[WORK] - before) / (times * steps), plan.most_work)
            steps = max(int(plan.steps * plan.most_work / each), 1)
            control.advance(times * plan.steps)
        graph = self.graph
        graph[BIDIRECTED] = np.triu(graph[BIDIRECTED])
        draws = draws or [np.flatnonzero(graph)] * plan.draws
        if plan.has_equivalents and not control.expired:
            draws = self.equivalents(draws)
        return Run(draws, self.graph, int(self.at.tallies[WORK]))

    def equivalents(self, draws: list[Ints]) -> list[Ints]:
        size, target = self.at.sets.shape[1], self.target
        edges, ends = np.concatenate(draws), np.cumsum([0, *map(len, draws)], dtype=np.int64)
        nodes, arrows = _ints(NODE_FACTS, size), _ints(np.diff(ends).max(), 2)
        nodes[KEY] = np.random.default_rng(0).integers(1 << 62, size=size)
        rules = target.allowed, target.penalties.extra
        reverse_covered(edges, ends, arrows, nodes, *rules, self.at.random)
        return np.split(edges, ends[1:-1])


def compile_chain(target: Target, rules: Rules, graph: Flags, runtime: Runtime) -> None:
    compile_kernel(advance, lambda: MarkovChain(target, rules, graph, 0), runtime)
    compile_kernel(
        reverse_covered,
        lambda: MarkovChain(target, rules, graph, 0).equivalents([_ints(1) + 1]),
        runtime,
    )
