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
from .compiled.equivalents import KEY, NODE_FACTS, reverse_covered
from .compiled.graph import Block
from .compiled.loss import LOSS, Views
from .compiled.moves import MOST_CHANGES
from .compiled.scores import Workspace
from .workspace import integers, workspace

LOG = 2048  # changes of one annealing
STEPS_AT_ONCE = 2000  # between two looks at the clock
ANNEALING_STEPS, HOTTEST = 300, 3.0
WORK_PER_STEP = 14.0  # beyond it, large blocks shorten a chain: by counts, and not by the clock


class Plan(NamedTuple):
    annealings: int  # of the burn-in
    steps: int  # after it
    draws: int

    @property
    def length(self) -> int:
        return self.annealings * ANNEALING_STEPS + self.steps


def _as_words(sets: Flags) -> Ints:
    padded = np.pad(sets, ((0, 0), (0, 0), (0, -sets.shape[-1] % 64)))
    return np.packbits(padded, axis=-1, bitorder="little").view("<i8").astype(np.int64, order="C")


def writable(value: Any) -> Any:
    """joblib and Dask hand over read-only arrays, for which numba would compile all again."""
    if isinstance(value, tuple):
        return type(value)(*map(writable, value))
    is_locked = isinstance(value, np.ndarray) and not value.flags.writeable
    return np.array(value) if is_locked or isinstance(value, np.memmap) else value


class MarkovChain:
    def __init__(
        self, target: Target, rules: Rules, graph: Flags, seed: int, space: Workspace | None = None
    ) -> None:
        """Chains that run in turn may share a workspace, and with it the scores already known."""
        self.target, size = target, len(graph[0])
        self.space = space or workspace(target.likelihood, size)
        place, width = target.windows.place, target.windows.lanes.masks.shape[1]
        graphs = integers(place.shape[1], GRAPH_ROWS, width)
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
            Block(
                integers(size),
                integers(size),
                integers(size),
                integers(3, sets.shape[2]),
                integers(size + 1),
            ),
            Views(
                graphs,
                integers(len(graphs), 3),
                vectors(1, width, LOOP + 1),
                Rules(*map(np.array, rules)),
            ),
            integers(size + 2 * LOG + 1),
            integers(size),
            integers(MOST_CHANGES, 3),
            integers(LOG, 3),
            np.full(1, seed, np.int64),
            integers(3),
        )
        self._advance(integers(1), 0, 0)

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

    def run(self, plan: Plan, warmth: float, control: TaskControl) -> list[Ints]:
        """Return each draw's edges, as positions in an array `[kind, a, b]`."""
        draws = list[Ints]()
        if len(self.target.near.owner):  # else the knowledge leaves one graph
            self._burn_in(plan.annealings, warmth, control)
            draws = self._draw(plan, control)
        graph = self.graph
        graph[BIDIRECTED] = np.triu(graph[BIDIRECTED])
        return draws or [np.flatnonzero(graph)] * plan.draws

    def _burn_in(self, annealings: int, warmth: float, control: TaskControl) -> None:
        """Cool the whole graph from a `warmth`, and then anneal one neighbourhood at a time."""
        most_work = WORK_PER_STEP * annealings * ANNEALING_STEPS
        out = np.empty(3 * self.at.sets.shape[1] ** 2 // 2 + 1, np.int64)
        for temperature in np.geomspace(warmth, 1, annealings) if warmth > 1 else ():
            if not (control.expired or self.at.tallies[WORK] > most_work / 2):
                self._advance(out, 1, ANNEALING_STEPS, float(temperature))
        at_once = STEPS_AT_ONCE // ANNEALING_STEPS
        for done in range(0, annealings, at_once):
            if not (control.expired or self.at.tallies[WORK] > most_work):
                times = min(at_once, annealings - done)
                self._advance(out, times, ANNEALING_STEPS, HOTTEST, is_local=True)
                control.advance(times * ANNEALING_STEPS)

    def _draw(self, plan: Plan, control: TaskControl) -> list[Ints]:
        draws, size = list[Ints](), self.at.sets.shape[1]
        steps = planned = -(-plan.steps // plan.draws)
        at_once = min(max(STEPS_AT_ONCE // steps, 1), plan.draws)
        out = np.empty(at_once * (3 * size * size // 2 + 1), np.int64)
        while len(draws) < plan.draws and not (draws and control.expired):
            times, before = min(at_once, plan.draws - len(draws)), self.at.tallies[WORK]
            written = out[: self._advance(out, times, 1 if control.expired else steps)].copy()
            ends = np.flatnonzero(written == END_OF_DRAW).tolist()
            draws += [written[a + 1 : b] for a, b in zip([-1, *ends], ends, strict=False)]
            each = max((self.at.tallies[WORK] - before) / (times * steps), WORK_PER_STEP)
            steps = max(int(planned * WORK_PER_STEP / each), 1)
            control.advance(times * planned)
        return draws


def turned(target: Target, draws: list[Ints], seed: int) -> list[Ints]:
    """Return for each draw one of the graphs with its independences."""
    edges, ends = np.concatenate(draws), np.cumsum([0, *map(len, draws)], dtype=np.int64)
    nodes, arrows = integers(NODE_FACTS, len(target.allowed)), integers(np.diff(ends).max(), 2)
    rng = np.random.default_rng(seed)
    nodes[KEY], random = (
        rng.integers(1 << 62, size=len(target.allowed)),
        rng.integers(1 << 32, size=1),
    )
    extra = target.penalties.extra + target.penalties.by_lags[0]
    reverse_covered(edges, ends, arrows, nodes, target.allowed, extra, random)
    return np.split(edges, ends[1:-1])


def compile_chain(target: Target, rules: Rules, graph: Flags, runtime: Runtime) -> None:
    compile_kernel(advance, lambda: MarkovChain(target, rules, graph, 0), runtime)
    compile_kernel(reverse_covered, lambda: turned(target, [integers(1) + 1], 0), runtime)
